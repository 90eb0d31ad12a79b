"""``auto`` and ``fix``: estimators that take their scale and their noise from the log itself.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import replace

import numpy as np

from tracking.bearings_only import gaussian_sum
from tracking.bearings_only.auto_priors import (
    first_hypotheses,
    first_velocities,
    search_limits,
    standing_still,
    typical_speed,
)
from tracking.bearings_only.bounds import log_duration
from tracking.bearings_only.drift import drift_evidence
from tracking.bearings_only.estimate import Estimate, Manoeuvre, gather, manoeuvre_between
from tracking.bearings_only.fix import Fix, locate, motion_statistic
from tracking.bearings_only.gaussian_sum import (
    INLIER,
    SQUARE,
    FilterPass,
    GaussianSumParameters,
    run_gaussian_sum,
)
from tracking.bearings_only.hypotheses import STILL, ManoeuvrePrior
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import LEAST_FOUND_RAD, noise_from_jitter, stated_noise
from tracking.bearings_only.observability import observer_has_turned
from tracking.bearings_only.options import PEACH
from tracking.bearings_only.paper_filters import Job
from tracking.bearings_only.priors import stated

#: The prior number of manoeuvres in a log of at least `_SHORT_LOG` bearings; fewer in a shorter.
_MANOEUVRES_PER_LOG, _SHORT_LOG = 0.2, 40
#: Hypotheses branch about this often in a log, which bounds the cost, but at least every so many
#: bearings, which bounds the error in a manoeuvre's time.
_BRANCHINGS_PER_LOG, _LONGEST_STRIDE = 64, 32
#: The filter restarts after outliers for one part in this many of the log, within these counts.
_RESTART_PARTS, _RESTART_LIMITS = 10, (10, 100)
#: How far a hypothesis may move out, against the greatest first range.
_RANGE_GROWTH = 8
#: The share of outliers that is first assumed, and the most that is ever: inliers must outvote.
_OUTLIER_SHARE, _MOST_OUTLIERS = 0.02, 0.5

#: A noise level gets a pass of its own if the scatter exceeds the stated noise by the first factor,
#: or the fix's noise is under the second times the last guess.
_NOISIER, _QUIETER = 1.7, 0.6
#: Passes are repeated at most this often: until the log of the noise changes by less than the
#: tolerance, and the share of outliers grows by less than the factor.
_REFITS, _NOISE_TOLERANCE, _OUTLIER_GROWTH = 6, 0.06, 4
#: Standard errors by which the noise found must exceed the stated one to overrule it. A sigma from
#: n samples has a relative standard error of 1/√(2n).
_OVERRULE_SIGMAS = 3

#: A moving target has four unknowns, which so few noisy bearings hardly test.
_TOO_FEW_TO_TRACK = 7
#: `motion_statistic` above this counts against standing still. A still target's averages 2.
_MOTION_ALLOWANCE = 3
#: The probability of standing still above which the fix is reported.
_SURELY_STILL = 0.97
#: The prior log odds of drifting errors. They can mimic much, so they must fit clearly better.
_DRIFT_LOG_ODDS = -5.0
_MODES = ("still", "moving")


def _parameters(job: Job, manoeuvres_per_log: float) -> GaussianSumParameters:
    count = len(job.log)
    stride = min(max(count // _BRANCHINGS_PER_LOG, 1), _LONGEST_STRIDE)
    hazard = manoeuvres_per_log * stride / max(count, _SHORT_LOG)
    return GaussianSumParameters(
        outlier_share=_OUTLIER_SHARE,
        prior=ManoeuvrePrior(hazard, typical_speed(job.log), 1.0 / log_duration(job.log)),
        stride=stride,
        restart_after=int(np.clip(count // _RESTART_PARTS, *_RESTART_LIMITS)),
        accel_sigma=PEACH.accel_sigma(job.options),
        greatest_range_m=_RANGE_GROWTH * float(search_limits(job.log, job.options)[1]),
    )


def _refitted_noise(log: BearingLog, run: FilterPass, stated_rad: Floats | None) -> Floats:
    """The noise that a pass's innovations show. A stated one stands unless clearly exceeded."""
    sigma = run.sigma_rad.copy()
    for rows in log.sensor_rows():
        weight = run.events[rows, INLIER].sum()
        # Two more of the expected size: one for row 0, which has no innovation, and one as a prior.
        square = (run.events[rows, SQUARE].sum() + 2) / (weight + 1)
        sigma[rows] *= math.sqrt(square)
        if stated_rad is not None:
            margin = 1 + _OVERRULE_SIGMAS / math.sqrt(2 * weight + 1)
            clearly = sigma[rows[0]] > stated_rad[rows[0]] * margin
            sigma[rows] = sigma[rows] if clearly else stated_rad[rows]
    return sigma if stated_rad is not None else np.maximum(sigma, LEAST_FOUND_RAD)


def _best_pass(job: Job, stated_rad: Floats | None, fix: Fix) -> FilterPass:
    """Filter the log with each likely noise, then refine the noise and the share of outliers."""
    log, parameters = job.log, _parameters(job, _MANOEUVRES_PER_LOG)
    starts = first_hypotheses(log, job.options, first_velocities(log, job.options))
    # Standing still takes two parameters fewer, which alone would let a slow target pass for it.
    log_penalty = min(0, _MOTION_ALLOWANCE - motion_statistic(log, fix))
    starts.weight[starts.tags[:, STILL] > 0] *= math.exp(log_penalty)
    jitter = noise_from_jitter(log)
    guesses = [jitter if stated_rad is None else stated_rad]
    if stated_rad is not None and np.median(jitter / stated_rad) > _NOISIER:
        guesses.append(stated_rad * np.median(jitter / stated_rad))
    if np.median(fix.sigma_rad / guesses[-1]) < _QUIETER:
        guesses.append(fix.sigma_rad)
    runs = [run_gaussian_sum(log, sigma, starts, parameters) for sigma in guesses]
    best = max(runs, key=lambda run: run.evidence)
    for _ in range(_REFITS):
        sigma = _refitted_noise(log, best, stated_rad)
        share = float(np.clip(1 - best.events[:, INLIER].mean(), _OUTLIER_SHARE, _MOST_OUTLIERS))
        change = np.abs(np.log(sigma / best.sigma_rad)).max()
        if change < _NOISE_TOLERANCE and share < _OUTLIER_GROWTH * parameters.outlier_share:
            break
        parameters = parameters._replace(outlier_share=share)
        best = run_gaussian_sum(log, sigma, starts, parameters)
    return best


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


def _as_estimate(job: Job, run: FilterPass) -> Estimate:
    inlier = run.events[:, INLIER]
    restarts = np.flatnonzero(run.events[:, gaussian_sum.RESTART])
    return replace(
        gather(job.method, job.log, run.history, run.sigma_rad, _MODES),
        normalised_innovation=np.sqrt(run.events[:, SQUARE] / np.maximum(inlier, 1e-300)),
        outlier=inlier < 0.5,
        manoeuvres=_manoeuvres(job.log, run),
        restarts_s=tuple(job.log.time_s[restarts].tolist()),
    )


def _ending_in(estimate: Estimate, fix: Fix) -> Estimate:
    """The estimate with the fix as its last row."""
    estimate.state[-1], estimate.covariance[-1] = [*fix.position_m, 0, 0], 0
    estimate.covariance[-1, :2, :2] = fix.covariance
    return replace(
        estimate,
        noise_rad=fix.sigma_rad,
        normalised_innovation=fix.inlier_probability * fix.residual_rad / fix.sigma_rad,
        outlier=fix.inlier_probability < 0.5,
        manoeuvres=(),
        restarts_s=(),
        still=True,
    )


def _still_estimate(job: Job, fix: Fix) -> Estimate:
    starts = first_hypotheses(job.log, job.options, [standing_still(1.0)])
    run = run_gaussian_sum(job.log, fix.sigma_rad, starts, _parameters(job, 0.0))
    return _ending_in(_as_estimate(job, run), fix)


def fix_filter(job: Job) -> Estimate:
    """``fix``: a running estimate of a still target, and in the last row its fix."""
    fix = locate(job.log, stated_noise(job.log, job.options), search_limits(job.log, job.options))
    estimate = _still_estimate(job, fix)
    return replace(estimate, mode_names=(), mode_probability=estimate.mode_probability[:, :0])


def auto_filter(job: Job) -> Estimate:
    """``auto``: weigh still against moving, with every range, speed and manoeuvre in play."""
    log, stated_rad = job.log, stated_noise(job.log, job.options)
    limits_m = search_limits(log, job.options)
    fix = locate(log, stated_rad, limits_m)
    told_moving = stated(job.options.speed_prior_mps, job.options.speed_limits_mps) is not None
    if len(log) <= _TOO_FEW_TO_TRACK and not told_moving:
        note = "There are too few bearings to tell motion, so the target is taken to stand still."
        return replace(_still_estimate(job, fix), notes=(note,))
    run = _best_pass(job, stated_rad, fix)
    estimate = _as_estimate(job, run)
    if told_moving or not observer_has_turned(log):
        return estimate
    if estimate.mode_probability[-1, 0] > _SURELY_STILL:
        return _ending_in(estimate, fix)
    drift = drift_evidence(log, fix, run.sigma_rad, run.outlier_share, limits_m)
    if drift + _DRIFT_LOG_ODDS > run.evidence:
        note = "A still target with drifting bearing errors fits better than any moving one."
        return replace(_still_estimate(job, fix), notes=(note,))
    return estimate
