"""Cramér-Rao bounds for bearings-only tracking."""

import numpy as np

from tracking.bearings_only import cartesian
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction

_CHECKPOINTS = 128
_SAMPLES = 512


def steady_range_bound(
    log: BearingLog, sigma_rad: Floats, time_s: Floats, state: Floats, *, still: bool = False
) -> Floats:
    """The least range error [m] that the bearings up to each time allow, with no prior.

    Each `state` (t, 4) is taken to have held its velocity all along, and with `still` that velocity
    is known. The bound is infinite where range is unobservable. A long log is sampled evenly.
    """
    rows = np.concatenate([r[:: -(-len(r) // _SAMPLES)] for r in log.sensor_rows()])
    stands_for = np.bincount(log.sensor) / np.bincount(log.sensor[rows])
    lag = log.time_s[rows] - time_s[:, None]
    offset = state[:, None, :2] + lag[..., None] * state[:, None, 2:] - log.observer_m[rows]
    now = log.observer_m[np.searchsorted(log.time_s, time_s)]
    with np.errstate(all="ignore"):
        weight = (lag <= 0) * np.sqrt(stands_for[log.sensor[rows]]) / sigma_rad[rows]
        slope = offset[..., ::-1] * [1, -1] * (weight / np.sum(offset**2, axis=-1))[..., None]
    span = np.maximum(time_s - log.time_s[0], 1e-300)[:, None, None]
    design = (
        slope
        if still
        else np.concatenate([slope, slope * np.minimum(lag, 0)[..., None] / span], -1)
    )
    design = np.nan_to_num(design, posinf=0, neginf=0)
    values, vectors = np.linalg.eigh(design.transpose(0, 2, 1) @ design)
    along = np.einsum("ti,tij->tj", direction(bearing_of(state[:, :2] - now)), vectors[:, :2])
    blind = values <= 1e-13 * values[:, -1:]
    variance = np.sum(along**2 / np.where(blind, np.inf, values), axis=1)
    return np.where((blind & ~(np.abs(along) < 1e-6)).any(axis=1), np.inf, np.sqrt(variance))


def range_bound(log: BearingLog, estimate: Estimate, *, still: bool) -> Floats:
    """`steady_range_bound` along an estimated track. A long track repeats values between checks."""
    count = len(estimate.time_s)
    checks = np.unique(np.linspace(0, count - 1, min(count, _CHECKPOINTS)).round().astype(int))
    sigma = np.where(estimate.outlier, np.inf, estimate.noise_rad)
    state = estimate.state[checks] * ([1, 1, 0, 0] if still else 1)
    bound = steady_range_bound(log, sigma, estimate.time_s[checks], state, still=still)
    return bound[np.searchsorted(checks, np.arange(count), side="right") - 1]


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
