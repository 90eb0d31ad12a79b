"""``auto`` and ``fix``: estimators that take their scale and their errors from the log itself.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from tracking.bearings_only import gaussian_sum
from tracking.bearings_only.auto_passes import (
    MANOEUVRES_PER_LOG,
    ROUGHLY,
    Passes,
    filter_parameters,
)
from tracking.bearings_only.auto_priors import (
    first_hypotheses,
    first_velocities,
    search_limits,
    standing_still,
)
from tracking.bearings_only.error_model import FEW_BEARINGS, hidden_bias_rad
from tracking.bearings_only.estimate import Estimate, Manoeuvre, gather, manoeuvre_between
from tracking.bearings_only.fix import Fix, locate
from tracking.bearings_only.gaps import usual_step_s
from tracking.bearings_only.gaussian_sum import INLIER, SQUARE, FilterPass, run_gaussian_sum
from tracking.bearings_only.hypotheses import STILL
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import noise_from_jitter, stated_noise
from tracking.bearings_only.observability import observer_has_turned
from tracking.bearings_only.paper_filters import Job
from tracking.bearings_only.priors import stated
from tracking.bearings_only.shared_errors import Biases
from tracking.bearings_only.stations import by_station, without_bias
from tracking.bearings_only.still_or_moving import StillCase
from tracking.bearings_only.track_biases import Course, carried_covariance

#: A noise level gets a pass of its own if the scatter exceeds the stated noise by the first factor,
#: or the fix's noise is under the second times the last guess.
_NOISIER, _QUIETER = 1.7, 0.6
#: A moving target has four unknowns, which so few noisy bearings hardly test.
_TOO_FEW_TO_TRACK = 7
#: The track is that of a steady course unless process noise has these log odds over it. The ellipse
#: allows for either.
_WANDER_MARGIN = 4.0
#: Passes less probable than this do not widen the ellipses.
_LEAST_RIVAL = 0.25
_MODES = ("still", "moving")


@dataclass(frozen=True, slots=True)
class _Moving:
    """The case for a moving one: the best pass, and every pass with its log posterior."""

    passes: Passes
    run: FilterPass
    rivals: list[tuple[float, FilterPass]]

    @property
    def evidence(self) -> float:
        """The log probability of the bearings and of a target that moves."""
        fits, moving = np.array([(fit, run.history.modes[-1, 1]) for fit, run in self.rivals]).T
        return float(logsumexp(fits + np.log(np.maximum(moving, 1e-300))))


def fix_filter(job: Job) -> Estimate:
    """``fix``: a running estimate of a still target, and in the last row its fix."""
    job = replace(job, log=by_station(job.log))
    estimate = _still_estimate(job, _locate(job))
    return replace(estimate, mode_names=(), mode_probability=estimate.mode_probability[:, :0])


def auto_filter(job: Job) -> Estimate:
    """``auto``: weigh still against moving, with every range, speed and manoeuvre in play."""
    job = replace(job, log=by_station(job.log))
    log, options, fix = job.log, job.options, _locate(job)
    told_moving = stated(options.speed_prior_mps, options.speed_limits_mps) is not None
    if (len(log) <= _TOO_FEW_TO_TRACK or fix.hand_held) and not told_moving:
        note = "There are too few bearings to tell motion, so the target is taken to stand still."
        return replace(_still_estimate(job, fix), notes=(note,))
    starts = first_hypotheses(log, options, first_velocities(log, options))
    still = StillCase.of(log, options, fix)
    starts.weight[starts.tags[:, STILL] > 0] *= math.exp(still.penalty)
    passes = Passes(log, options, stated_noise(log, options), starts)
    guess = _first_pass(passes, fix)
    steady = passes.settled(guess, ROUGHLY)
    may_be_still = not told_moving and observer_has_turned(log)
    moving = _Moving(passes, steady, [(passes.evidence(steady), steady)])
    # Errors that are white about a fix leave nothing for process noise to explain.
    if not may_be_still or still.drifts or moving.evidence > still.evidence:
        moving = _moving(passes, steady, np.minimum(guess.sigma_rad, steady.sigma_rad))
    if not may_be_still or (fixed := still.against(moving.evidence, moving.run)) is None:
        return _moving_estimate(job, moving)
    note = "A still target with drifting bearing errors fits better than any moving one."
    return replace(_still_estimate(job, fixed), notes=(note,) if still.drifts else ())


def _locate(job: Job) -> Fix:
    log, options = job.log, job.options
    return locate(
        log,
        stated_noise(log, options),
        search_limits(log, options),
        bias_sigma_rad=options.bias_sigma_rad,
        outlier_share=options.outlier_share,
    )


def _first_pass(passes: Passes, fix: Fix) -> FilterPass:
    """The best of a pass with each likely noise."""
    stated_rad, jitter = passes.stated_rad, noise_from_jitter(passes.log)
    guesses = [jitter if stated_rad is None else stated_rad]
    if stated_rad is not None and np.median(jitter / stated_rad) > _NOISIER:
        guesses.append(stated_rad * np.median(jitter / stated_rad))
    if np.median(fix.sigma_rad / guesses[-1]) < _QUIETER:
        guesses.append(fix.sigma_rad)
    parameters = filter_parameters(passes.log, passes.options, MANOEUVRES_PER_LOG)
    return max((passes.run(sigma, parameters) for sigma in guesses), key=lambda run: run.evidence)


def _moving(passes: Passes, steady: FilterPass, sigma_rad: Floats) -> _Moving:
    """Find the biases and the process noise, starting from a pass with neither."""
    if passes.options.accel_sigma_mps2 is None:
        density = passes.usual_density()
        usual = passes.run(sigma_rad, steady.parameters._replace(accel_density=density))
        passes, usual = passes.with_biases(usual)
        if passes.biases is not None:
            usual = passes.settled(usual, ROUGHLY)
            steady = passes.run(usual.sigma_rad, usual.parameters._replace(accel_density=0.0))
        none, *others = passes.rivals(steady, usual)
        others.sort(key=lambda rival: -rival[0])
        rivals = [*others, none] if others[0][0] > none[0] + _WANDER_MARGIN else [none, *others]
    else:
        rivals = [(passes.evidence(steady), steady)]
    fit, first = rivals[0]
    before = passes.evidence(first)
    passes, best = passes.with_biases(first)
    best = passes.settled(best)
    gain = passes.evidence(best) - before
    return _Moving(passes, best, [(fit + gain, best), *rivals[1:]])


def _manoeuvres(log: BearingLog, run: FilterPass) -> tuple[Manoeuvre, ...]:
    return tuple(
        manoeuvre_between(
            log,
            run.history,
            log.time_s[0] + run.events[k, gaussian_sum.MANOEUVRE_S],
            int(k),
            run.events[k, gaussian_sum.CERTAINTY],
        )
        for k in np.flatnonzero(run.events[:, gaussian_sum.CERTAINTY])
    )


def _as_estimate(job: Job, run: FilterPass, covariance: Floats, biases: Biases) -> Estimate:
    """A pass's result, with `covariance` (n, 4, 4) in place of its own."""
    log, inlier = job.log, run.events[:, INLIER]
    return replace(
        gather(job.method, log, run.history._replace(covariance=covariance), run.sigma_rad, _MODES),
        normalised_innovation=np.sqrt(run.events[:, SQUARE] / np.maximum(inlier, 1e-300)),
        outlier=inlier < 0.5,
        bias_rad=biases.mean_rad[log.sensor],
        sigma_bias_rad=np.sqrt(np.diag(biases.covariance))[log.sensor],
    )


def _moving_estimate(job: Job, moving: _Moving) -> Estimate:
    log, run, biases = job.log, moving.run, moving.passes.biases
    if biases is None:
        count, sigma_rad = log.sensor.max() + 1, job.options.bias_sigma_rad
        if sigma_rad is None:
            sigma_rad = hidden_bias_rad(float(np.median(run.sigma_rad)), count)
            sigma_rad *= len(log) > FEW_BEARINGS
        biases = Biases(np.zeros(count), sigma_rad**2 * np.eye(count))
    covariance = _over_process_noises(moving)
    if log.sensor.any():
        covariance += carried_covariance(log, moving.passes.course(run), biases.covariance)
    else:  # one sensor's bias turns the whole track about it
        across = (run.history.state[:, :2] - log.observer_m)[:, ::-1] * [1, -1]
        covariance[:, :2, :2] += biases.covariance * across[:, :, None] * across[:, None]
    restarts = np.flatnonzero(run.events[:, gaussian_sum.RESTART])
    return replace(
        _as_estimate(job, run, covariance, biases),
        manoeuvres=_manoeuvres(log, run),
        restarts_s=tuple(log.time_s[restarts].tolist()),
        accel_sigma_mps2=math.sqrt(run.parameters.accel_density / usual_step_s(log)),
    )


def _over_process_noises(moving: _Moving) -> Floats:
    """The mean square error (n, 4, 4) of the best pass, over all that may be the right one."""
    weights = softmax([fit for fit, _ in moving.rivals])
    weights[1:] *= weights[1:] >= min(_LEAST_RIVAL, weights.max())
    total = np.zeros_like(moving.run.history.covariance)
    for weight, (_, rival) in zip(weights / weights.sum(), moving.rivals, strict=True):
        if weight:
            apart = rival.history.state - moving.run.history.state
            total += weight * (rival.history.covariance + apart[:, :, None] * apart[:, None])
    return total


def _still_estimate(job: Job, fix: Fix) -> Estimate:
    """The running estimate, widened as the fix is, and the fix as its last row."""
    log, options = job.log, job.options
    starts = first_hypotheses(log, options, [standing_still(1.0)])
    corrected = without_bias(log, fix.shared.biases.mean_rad[log.sensor])
    run = run_gaussian_sum(corrected, fix.sigma_rad, starts, filter_parameters(log, options, 0.0))
    course = Course(np.tile(fix.position_m, (len(log), 1)), fix.sigma_rad, 0.0, 0.0)
    covariance = run.history.covariance * fix.correlation_length
    covariance += carried_covariance(log, course, fix.shared.biases.covariance)
    estimate = _as_estimate(job, run, covariance, fix.shared.biases)
    estimate.state[-1], estimate.covariance[-1] = [*fix.position_m, 0, 0], 0
    estimate.covariance[-1, :2, :2] = fix.covariance
    return replace(
        estimate,
        normalised_innovation=fix.inlier_probability * fix.residual_rad / fix.sigma_rad,
        outlier=fix.inlier_probability < 0.5,
        still=True,
        hand_held=fix.hand_held,
    )
