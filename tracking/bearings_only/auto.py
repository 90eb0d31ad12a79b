"""``auto`` and ``fix``: estimators that take their scale and their noise from the log itself."""

import math
from dataclasses import replace

import numpy as np

from tracking.bearings_only import robust_bank
from tracking.bearings_only.bounds import log_duration
from tracking.bearings_only.estimate import Estimate, Manoeuvre, gather, manoeuvre_between
from tracking.bearings_only.fix import Fix, locate, motion_statistic
from tracking.bearings_only.hypotheses import STILL, Hypotheses, Odds, blank_hypotheses
from tracking.bearings_only.log import BearingLog, Floats, direction
from tracking.bearings_only.noise import LEAST_FOUND_RAD, noise_from_jitter, stated_noise
from tracking.bearings_only.observability import may_be_parked, observer_has_turned
from tracking.bearings_only.options import PEACH, PEACH_RANGE_LIMITS_M, FilterOptions, Pair
from tracking.bearings_only.paper_filters import Job
from tracking.bearings_only.priors import range_cells, stated, velocity_prior
from tracking.bearings_only.robust_bank import INLIER, SQUARE, Pass, Tuning, run_robust_bank
from tracking.bearings_only.wander import wander_evidence

#: The target's velocity SD against the observer's speed, and its probability.
_SPEED_CLASSES = ((0, 0.25), (1 / 4, 0.1), (1, 0.4), (4, 0.16), (16, 0.06), (64, 0.03))
_RANGES_IN_EXTENTS = (1 / 128, 64)
_PARKED_SPEED_MPS = 3.0  # stands in for the speed of an observer that has none
_MANOEUVRES_PER_LOG = 0.2
_WILD_SHARE = 0.02
_TOO_FEW_TO_TRACK = 7
_SURELY_STILL = 0.97
_WANDER_LOG_ODDS = -5.0  # a drifting error can mimic much, so it must fit clearly better
_MODES = ("still", "moving")


def _range_limits(log: BearingLog) -> Pair:
    """Ranges that the observer's own travel could tell apart."""
    extent_m = log.extent_m()
    if extent_m == 0:
        return PEACH_RANGE_LIMITS_M
    low, high = (extent_m * extents for extents in _RANGES_IN_EXTENTS)
    return low, PEACH_RANGE_LIMITS_M[1] if may_be_parked(log) else high


def _search_limits(log: BearingLog, options: FilterOptions) -> Pair:
    centres, spreads, _ = range_cells(options, _range_limits(log))
    return centres[0] - math.sqrt(3) * spreads[0], centres[-1] + math.sqrt(3) * spreads[-1]


def _typical_speed(log: BearingLog) -> float:
    duration_s = float(log.time_s[-1] - log.time_s[0])
    if duration_s == 0 or log.extent_m() == 0:
        return _PARKED_SPEED_MPS
    speed = float(np.median(np.hypot(*log.observer_velocity_mps().T)))
    return max(speed, log.extent_m() / duration_s, _PARKED_SPEED_MPS * may_be_parked(log))


def _velocities(log: BearingLog, options: FilterOptions) -> list[tuple[Floats, Floats, float]]:
    """Each first velocity, across and along the line of sight: mean, covariance and probability."""
    speed = stated(options.speed_prior_mps, options.speed_limits_mps)
    if speed is None and not options.closing:
        scale = _typical_speed(log)
        return [(np.zeros(2), (k * scale) ** 2 * np.eye(2), share) for k, share in _SPEED_CLASSES]
    speed = speed or (_typical_speed(log), _typical_speed(log))
    mean, covariance = velocity_prior(log, replace(options, speed_prior_mps=speed), PEACH)
    turn = direction(log.bearing_rad[0] + np.array([math.pi / 2, 0]))
    still = [(np.zeros(2), np.zeros((2, 2)), 0.3)] if speed[0] < 1.8 * speed[1] else []
    return [(turn @ mean, turn @ covariance @ turn.T, 0.7), *still]


def _starts(job: Job, velocities: list[tuple[Floats, Floats, float]]) -> Hypotheses:
    """One hypothesis for each range cell and velocity, but none that a step would carry past us."""
    centres, spreads, weights = range_cells(job.options, _range_limits(job.log))
    steps = np.diff(np.unique(job.log.time_s))
    step_s = float(np.median(steps)) if len(steps) else 0.0
    cases = [
        (cell, velocity)
        for velocity in velocities
        for cell in range(len(centres))
        if math.sqrt(velocity[1][0, 0]) * step_s < centres[cell] or cell == len(centres) - 1
    ]
    starts = blank_hypotheses(len(cases))
    for c, (cell, (mean, covariance, share)) in enumerate(cases):
        starts.y[c, 1:] = np.array([1.0, *mean]) / centres[cell]
        starts.P[c] = np.outer(starts.y[c], starts.y[c]) * (spreads[cell] / centres[cell]) ** 2
        starts.P[c, 2:, 2:] += covariance / centres[cell] ** 2
        starts.weight[c] = share * weights[cell]
        starts.tags[c, STILL] = not (mean.any() or covariance.any())
    starts.weight[:] /= starts.weight.sum()
    return starts


def _tuning(job: Job, manoeuvres_per_log: float) -> Tuning:
    count = len(job.log)
    stride = min(max(count // 64, 1), 32)
    hazard = manoeuvres_per_log * stride / max(count, 40)
    return Tuning(
        wild_share=_WILD_SHARE,
        odds=Odds(hazard, _typical_speed(job.log), 1.0 / log_duration(job.log)),
        stride=stride,
        patience=min(max(count // 10, 10), 100),
        accel_sigma=PEACH.accel_sigma(job.options),
        greatest_range_m=8 * float(_search_limits(job.log, job.options)[1]),
    )


def _refitted_noise(log: BearingLog, run: Pass, stated_rad: Floats | None) -> Floats:
    """The noise that a pass's misfits show. A stated noise stands unless they clearly exceed it."""
    sigma = run.sigma_rad.copy()
    for rows in log.sensor_rows():
        weight = run.events[rows, INLIER].sum()
        square = (run.events[rows, SQUARE].sum() + 2) / (weight + 1)  # the first row has no misfit
        sigma[rows] *= math.sqrt(square)
        if stated_rad is not None:
            clearly = sigma[rows[0]] > stated_rad[rows[0]] * (1 + 3 / math.sqrt(2 * weight + 1))
            sigma[rows] = sigma[rows] if clearly else stated_rad[rows]
    return sigma if stated_rad is not None else np.maximum(sigma, LEAST_FOUND_RAD)


def _best_pass(job: Job, stated_rad: Floats | None, fix: Fix) -> Pass:
    """Filter the log with each likely noise, then refine the noise and the share of wild ones."""
    log, tuning = job.log, _tuning(job, _MANOEUVRES_PER_LOG)
    starts = _starts(job, _velocities(log, job.options))
    # Standing still takes two parameters fewer, which alone would let a slow target pass for it.
    starts.weight[starts.tags[:, STILL] > 0] *= math.exp(min(0, 3 - motion_statistic(log, fix)))
    jitter = noise_from_jitter(log)
    guesses = [jitter if stated_rad is None else stated_rad]
    if stated_rad is not None and np.median(jitter / stated_rad) > 1.7:
        guesses.append(stated_rad * np.median(jitter / stated_rad))
    if np.median(fix.sigma_rad / guesses[-1]) < 0.6:
        guesses.append(fix.sigma_rad)
    runs = [run_robust_bank(log, sigma, starts, tuning) for sigma in guesses]
    best = max(runs, key=lambda run: run.evidence)
    for _ in range(6):
        sigma = _refitted_noise(log, best, stated_rad)
        wild = float(np.clip(1 - best.events[:, INLIER].mean(), _WILD_SHARE, 0.5))
        if np.abs(np.log(sigma / best.sigma_rad)).max() < 0.06 and wild < 4 * tuning.wild_share:
            break
        tuning = tuning._replace(wild_share=wild)
        best = run_robust_bank(log, sigma, starts, tuning)
    return best


def _manoeuvres(log: BearingLog, run: Pass) -> tuple[Manoeuvre, ...]:
    return tuple(
        manoeuvre_between(
            log,
            run.history,
            log.time_s[0] + run.events[k, robust_bank.MANOEUVRE_S],
            int(k),
            run.events[k, robust_bank.CERTAINTY],
        )
        for k in np.flatnonzero(run.events[:, robust_bank.CERTAINTY])
    )


def _as_estimate(job: Job, run: Pass) -> Estimate:
    sound = run.events[:, INLIER]
    restarts = np.flatnonzero(run.events[:, robust_bank.RESTART])
    return replace(
        gather(job.method, job.log, run.history, run.sigma_rad, _MODES),
        misfit=np.sqrt(run.events[:, SQUARE] / np.maximum(sound, 1e-300)),
        outlier=sound < 0.5,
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
        misfit=fix.trust * fix.miss_rad / fix.sigma_rad,
        outlier=fix.trust < 0.5,
        manoeuvres=(),
        restarts_s=(),
        still=True,
    )


def _still_estimate(job: Job, fix: Fix) -> Estimate:
    starts = _starts(job, [(np.zeros(2), np.zeros((2, 2)), 1.0)])
    run = run_robust_bank(job.log, fix.sigma_rad, starts, _tuning(job, 0.0))
    return _ending_in(_as_estimate(job, run), fix)


def fix_filter(job: Job) -> Estimate:
    """``fix``: a running estimate of a still target, and in the last row its fix."""
    fix = locate(job.log, stated_noise(job.log, job.options), _search_limits(job.log, job.options))
    estimate = _still_estimate(job, fix)
    return replace(estimate, mode_names=(), mode_probability=estimate.mode_probability[:, :0])


def auto_filter(job: Job) -> Estimate:
    """``auto``: weigh still against moving, with every range, speed and manoeuvre in play."""
    log, stated_rad = job.log, stated_noise(job.log, job.options)
    limits_m = _search_limits(log, job.options)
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
    wander = wander_evidence(log, fix, run.sigma_rad, run.wild_share, limits_m)
    if wander + _WANDER_LOG_ODDS > run.evidence:
        note = "A still target with drifting bearing errors fits better than any moving one."
        return replace(_still_estimate(job, fix), notes=(note,))
    return estimate
