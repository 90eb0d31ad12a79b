"""What bearings show by their likeness to their neighbours alone, whatever the target does.

Constants with no stated origin are empirical.
"""

import math

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import robust_sigma
from tracking.transmitters.chain import UNIFORM, bell, smooth

#: The least and the greatest scatter that is worked with.
LEAST_SIGMA_RAD, GREATEST_SIGMA_RAD = math.radians(0.05), math.radians(15)
#: A step in time of more than this many usual ones is a gap.
_GAP_STEPS = 5
#: Bearings are compared with this many successors, so that several transmitters may alternate.
_LAGS = 5
_MOST_DIFFERENCES, _ROUNDS, _FIRST_QUANTILE = 5000, 30, 0.15
#: A lag is used if its close pairs are at least this share of those at the best lag.
_USEFUL_LAG = 0.7
#: Where there is a signal, these shares of bearings are near a recent one, and loosely near it.
_NEAR, _LOOSE, _LOOSE_RAD = 0.4, 0.35, math.radians(20)
_NOISE_LAGS = (1, 2, 3)
#: The chance at each bearing that the signal comes or goes: noise must last some 25 bearings.
_SWITCH = 1e-3
#: A stretch counts if it is this likely to be noise somewhere.
_SURELY_NOISE = 0.99
_FEWEST_JUMPS = 6
#: Bearings of one instant are distinct if this many times farther apart than from the next's.
_DISTINCT, _FEWEST_INSTANTS, _MOST_AT_ONCE = 2.0, 10, 8


def follows_closely(time_s: Floats) -> NDArray[np.bool_]:
    """Whether each of some rising times comes with no gap after the one before, shape (n,)."""
    step = np.diff(time_s)
    usual = np.median(step[step > 0]) if step.any() else 0.0
    return np.concatenate([[False], step <= _GAP_STEPS * usual])


def _close_pairs(differences: Floats) -> tuple[float, float]:
    """The SD and share of the differences that gather about zero, among uniform ones."""
    size = np.abs(differences[:: 1 + len(differences) // _MOST_DIFFERENCES])
    rounding = float(size[size > 1e-9].min(initial=math.radians(1))) * (np.mean(size < 1e-9) > 0.1)
    floor = max(min(rounding, math.radians(1)) / 2, LEAST_SIGMA_RAD)
    sigma, share = max(3 * float(np.quantile(size, _FIRST_QUANTILE)), floor), 0.5
    for _ in range(_ROUNDS):
        near = share * bell(size, min(sigma, math.sqrt(2) * GREATEST_SIGMA_RAD))
        weight = near / (near + (1 - share) * UNIFORM)
        share = float(np.clip(weight.mean(), 0.01, 0.99))
        sigma = max(math.sqrt(weight @ size**2 / weight.sum()), floor)
    return sigma, share


def scatter_rad(bearing_rad: Floats) -> float:
    """The noise of one sensor's bearings, from those that lie near one of the next few."""
    lags = range(1, min(_LAGS, len(bearing_rad) - 1) + 1)
    fits = [_close_pairs(wrap_angle(bearing_rad[lag:] - bearing_rad[:-lag])) for lag in lags]
    best = max((share / sigma for sigma, share in fits), default=0.0)
    sigma = next((s for s, share in fits if share / s >= _USEFUL_LAG * best), math.inf)
    return float(np.clip(sigma / math.sqrt(2), LEAST_SIGMA_RAD, GREATEST_SIGMA_RAD))


def heard_at_once(time_s: Floats, bearing_rad: Floats) -> tuple[int, float]:
    """How many transmitters one sensor usually reports at one instant, and its noise [rad].

    Times may also repeat because they were rounded. Then an instant's bearings are no farther from
    each other than from the next instant's.
    """
    _, starts, counts = np.unique(time_s, return_index=True, return_counts=True)
    usual = int(np.bincount(counts).argmax())
    starts = starts[counts == usual][:_MOST_DIFFERENCES]
    if not 1 < usual <= _MOST_AT_ONCE or len(starts) < _FEWEST_INSTANTS:
        return 1, scatter_rad(bearing_rad)
    angles = bearing_rad[starts[:, None] + np.arange(usual)]
    within = np.abs(wrap_angle(angles[:, :, None] - angles[:, None])) + np.diag([np.inf] * usual)
    across = np.abs(wrap_angle(angles[1:, :, None] - angles[:-1, None])).min(axis=2)
    if np.median(within.min(axis=2)) <= _DISTINCT * np.median(across):
        return 1, scatter_rad(bearing_rad)
    sigma = robust_sigma(across.ravel()) / math.sqrt(2)
    return usual, float(np.clip(sigma, LEAST_SIGMA_RAD, GREATEST_SIGMA_RAD))


def may_hold_noise(log: BearingLog) -> bool:
    """A quick test that a log must pass to have a stretch of noise."""
    changes = (wrap_angle(np.diff(log.bearing_rad[rows])) for rows in log.sensor_rows())
    return any(np.sum(np.abs(change) > 2 * _LOOSE_RAD) >= _FEWEST_JUMPS for change in changes)


def noise_stretches(log: BearingLog, scatter: Floats) -> NDArray[np.bool_]:
    """Which bearings of one target lie in a stretch where they point anywhere, shape (n,).

    `scatter` is each sensor's [rad].
    """
    noise = np.zeros(len(log), bool)
    for rows, sigma in zip(log.sensor_rows(), scatter, strict=True):
        bearing, signal = log.bearing_rad[rows], np.zeros(len(rows))
        for lag in _NOISE_LAGS:
            change = wrap_angle(bearing - np.roll(bearing, lag))
            signal += _NEAR * bell(change, math.sqrt(1 + lag) * sigma) + _LOOSE * bell(
                change, _LOOSE_RAD
            )
            signal += (1 - _NEAR - _LOOSE) * UNIFORM
        density = np.full((len(rows), 2), UNIFORM)
        joined = follows_closely(log.time_s[rows])
        density[joined, 0] = signal[joined] / len(_NOISE_LAGS)
        stay = np.full(len(rows), 1 - _SWITCH)
        strays = smooth(density, np.array([1 - _SWITCH**0.5, _SWITCH**0.5]), stay).posterior[:, 1]
        stretch = np.cumsum(np.diff(strays > 0.5, prepend=False))
        noise[rows] = np.isin(stretch, stretch[strays > _SURELY_NOISE])
    return noise
