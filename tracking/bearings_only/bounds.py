"""Cramér-Rao bounds for bearings-only tracking."""

import math
from collections.abc import Sequence

import numpy as np

from tracking.bearings_only import cartesian
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction

#: The cost of a long log is capped by these: the times at which the bound is worked out, the
#: bearings of each sensor that stand for all, and the latest manoeuvres that count as unknowns.
_CHECKPOINTS = 128
_SAMPLES = 512
_TURNS_KEPT = 4
#: An eigenvalue under this share of the largest is rounding error: 450 float64 epsilons.
_NULL_EIGENVALUE = 1e-13
#: A gradient may lean this far into the null space and still count as observable. Empirical.
_NULL_LEAKAGE = 1e-3

#: When the target changed its velocity, and the velocity (2,) that it had before.
VelocityChange = tuple[float, Floats]


def information(
    log: BearingLog,
    sigma_rad: Floats,
    time_s: Floats,
    state: Floats,
    turns: Sequence[VelocityChange] = (),
) -> Floats:
    """The Fisher information that the bearings up to each time hold about its `state` (t, 4).

    The target has held its velocity since the last of `turns`, which come latest first. Each adds
    two unknowns, so the shape is (t, m, m) with m = 4 + 2 turns. Velocities are in metres per
    duration of the log, to keep the matrix well scaled. A long log is sampled evenly.
    """
    rows = np.concatenate([r[:: math.ceil(len(r) / _SAMPLES)] for r in log.sensor_rows()])
    stands_for = (np.bincount(log.sensor) / np.bincount(log.sensor[rows]))[log.sensor[rows]]
    lag = (log.time_s[rows] - time_s[:, None])[..., None]
    offset = state[:, None, :2] + lag * state[:, None, 2:] - log.observer_m[rows]
    levers, velocity = [np.ones(1), lag / log_duration(log)], state[:, None, 2:]
    for turn_s, before in turns:
        earlier = np.minimum(log.time_s[rows] - turn_s, 0)[:, None]
        offset, velocity = offset + earlier * (before - velocity), before
        levers.append(earlier / log_duration(log))
    weight = (lag <= 0) * (np.sqrt(stands_for) / sigma_rad[rows])[:, None]
    square = np.maximum(np.sum(offset**2, axis=-1, keepdims=True), 1e-30)
    slope = np.nan_to_num(offset[..., ::-1] * [1, -1] * weight / square, posinf=0, neginf=0)
    design = np.concatenate([slope * lever for lever in levers], axis=-1)
    return np.nan_to_num(design.transpose(0, 2, 1) @ design, posinf=0, neginf=0)


def log_duration(log: BearingLog) -> float:
    """The time unit of `information`."""
    return float(log.time_s[-1] - log.time_s[0]) or 1.0


def least_sigma(fisher: Floats, gradient: Floats) -> Floats:
    """The bound on a quantity whose `gradient` (t, g) is in the first g unknowns.

    It is infinite where the quantity depends on a direction that the bearings cannot see.
    """
    values, vectors = np.linalg.eigh(fisher)
    along = np.einsum("ti,tij->tj", gradient, vectors[:, : gradient.shape[1]])
    null = values <= _NULL_EIGENVALUE * values[:, -1:]
    leakage = _NULL_LEAKAGE * np.linalg.norm(gradient, axis=1, keepdims=True)
    observable = ~null | (np.abs(along) <= leakage)
    variance = np.sum(along**2 / np.where(null, np.inf, values), axis=1)
    return np.where(observable.all(axis=1), np.sqrt(variance), np.inf)


def steady_range_bound(
    log: BearingLog,
    sigma_rad: Floats,
    time_s: Floats,
    state: Floats,
    turns: Sequence[VelocityChange] = (),
    *,
    still: bool = False,
) -> Floats:
    """The least range error [m] at each time, with no prior; infinite where it is unobservable.

    Parameters
    ----------
    log : BearingLog
        Only its times and observer positions matter.
    sigma_rad : ndarray, shape (n,)
        Each bearing's noise; infinite to leave it out.
    time_s, state : ndarray, shapes (t,) and (t, 4)
        Some of the log's times, and the target's state at each [m, m/s].
    turns : sequence of (float, ndarray)
        The target's changes of velocity, latest first, as for `information`.
    still : bool
        Whether the target is known to stand still.

    Returns
    -------
    ndarray, shape (t,)
    """
    fisher = information(log, sigma_rad, time_s, state * ([1, 1, 0, 0] if still else 1), turns)
    observer_m = log.observer_m[np.searchsorted(log.time_s, time_s)]
    along = direction(bearing_of(state[:, :2] - observer_m))
    return least_sigma(fisher[:, :2, :2] if still else fisher, along)


def known_at(
    log: BearingLog, estimate: Estimate, time_s: float
) -> tuple[Floats, list[VelocityChange]]:
    """The noise and the last few turns that an estimate had found by some time.

    Outliers, and bearings from before these turns, get infinite noise.
    """
    began = [each.time_s for each in estimate.manoeuvres if each.detected_s <= time_s]
    began.sort(reverse=True)
    oldest_s = began[_TURNS_KEPT] if len(began) > _TURNS_KEPT else -math.inf
    sigma = np.where(estimate.outlier | (log.time_s < oldest_s), np.inf, estimate.noise_rad)
    rows = np.searchsorted(estimate.time_s, began[:_TURNS_KEPT])
    return sigma, list(zip(began, estimate.state[rows, 2:], strict=False))


def range_bound(log: BearingLog, estimate: Estimate) -> Floats:
    """`steady_range_bound` along an estimated track. A long track repeats values between checks."""
    count = len(estimate.time_s)
    checks = np.linspace(0, count - 1, min(count, _CHECKPOINTS)).round().astype(int)
    detected_s = [each.detected_s for each in estimate.manoeuvres]
    changes = np.unique(np.searchsorted(estimate.time_s[checks], detected_s))
    bounds = []
    for rows in filter(len, np.split(checks, changes)):
        time_s, state = estimate.time_s[rows], estimate.state[rows]
        sigma, turns = known_at(log, estimate, time_s[0])
        bounds.append(steady_range_bound(log, sigma, time_s, state, turns, still=estimate.still))
    return np.concatenate(bounds)[np.searchsorted(checks, np.arange(count), side="right") - 1]


def posterior_bound(
    log: BearingLog,
    truth: Floats,
    first_covariance: Floats,
    accel_sigma_mps2: float,
    turn_accel_mps2: Floats | None = None,
) -> Floats:
    """The bound on the covariance at each distinct time, shape (t, 4, 4), given a prior.

    It is a Kalman filter's covariance when linearised about the `truth` (n, 4), with the log's
    sigmas. `turn_accel_mps2` (n,) tells it of the turns on the way to each row.
    """
    rows, P, work = log.rows(log.sigma_rad), first_covariance.copy(), np.zeros((4, 4))
    bound = np.empty((len(log), 4, 4))
    bound[0] = P
    for k in range(1, len(log)):
        accel = 0.0 if turn_accel_mps2 is None else turn_accel_mps2[k]
        kind, step = cartesian.EXTENDED, rows.step_s[k]
        cartesian.predict(truth[k - 1].copy(), P, kind, accel, accel_sigma_mps2, step, work)
        cartesian.update(truth[k].copy(), P, kind, rows.observer_m[k], 0.0, rows.sigma_rad[k], work)
        bound[k] = P
    return bound[log.time_edges()[1]]
