"""An observer's heading at each fix of its navigation log, and how far to trust it."""

import math

import numpy as np

from tracking.geodesy import Floats

# White noise of variance v leaves a value v (1 + 1/4 + 1/4) from the mean of its two neighbours.
_RESIDUAL_VARIANCE_RATIO = 1.5
# These are empirical. A heading's variance is the mean over a window of fixes, which steadies it.
# A corner in the window adds at most some medians, and a fix keeps a share of its own residual.
_WINDOW_FIXES, _MOST_MEDIANS, _LEAST_OWN_SHARE = 9, 3, 1 / 4
_TRAVEL_HALF_SPAN_S = 1  # empirical: longer averages the positions' noise, but cuts corners
MOVING_MPS = 0.7  # half of walking pace; below it, the direction of travel is only GPS noise
PARKED_SIGMA_DEG = 3.0  # empirical: how far a vehicle may turn as it stops


def fill_headings(time_s: Floats, heading_deg: Floats) -> tuple[Floats, Floats]:
    """Fill and unwrap headings, and judge their error by how far each is from its neighbours.

    That one measure covers both a noisy compass and the corners that interpolation cuts.

    Parameters
    ----------
    time_s : ndarray, shape (n,)
        Rising times [s].
    heading_deg : ndarray, shape (n,)
        Clockwise from north [deg]; NaN where not logged, but not everywhere.

    Returns
    -------
    heading_deg, sigma_deg : ndarray, shape (n,)
        Headings with no jump at 360°, and their standard deviations [deg].
    """
    known = np.isfinite(heading_deg)
    times, values = time_s[known], np.unwrap(heading_deg[known], period=360)
    variance = np.zeros(len(times))
    if len(times) > 2:
        share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
        residual = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        own = np.pad(residual**2 / _RESIDUAL_VARIANCE_RATIO, 1, mode="edge")
        window = np.full(_WINDOW_FIXES, 1 / _WINDOW_FIXES)
        nearby = np.convolve(np.pad(own, _WINDOW_FIXES // 2, mode="reflect"), window, mode="valid")
        capped = np.minimum(nearby, _MOST_MEDIANS * np.median(own) + own)
        variance = np.maximum(capped, _LEAST_OWN_SHARE * own)
    return np.interp(time_s, times, values), np.sqrt(np.interp(time_s, times, variance))


def headings_from_travel(
    time_s: Floats, points_m: Floats, course_deg: Floats
) -> tuple[Floats, Floats]:
    """Headings from the logged course or else the path. A vehicle that stops keeps its heading.

    Parameters
    ----------
    time_s : ndarray, shape (n,)
        Rising times [s].
    points_m : ndarray, shape (n, 2)
        East and north [m].
    course_deg : ndarray, shape (n,)
        Course over the ground, clockwise from north [deg]; NaN where not logged.

    Returns
    -------
    heading_deg, sigma_deg : ndarray, shape (n,)
        As from `fill_headings`. The headings are NaN if the vehicle never moves.
    """
    index = np.arange(len(time_s))
    before = np.searchsorted(time_s, time_s - _TRAVEL_HALF_SPAN_S)
    after = np.searchsorted(time_s, time_s + _TRAVEL_HALF_SPAN_S, "right") - 1
    before = np.minimum(before, index - 1).clip(0)
    after = np.maximum(after, index + 1).clip(0, index[-1])
    east, north = (points_m[after] - points_m[before]).T
    moving = np.hypot(east, north) > MOVING_MPS * (time_s[after] - time_s[before])
    if not moving.any():
        return np.full(len(time_s), math.nan), np.zeros(len(time_s))
    course = np.where(np.isfinite(course_deg), course_deg, np.degrees(np.arctan2(east, north)))
    last_moved = np.maximum.accumulate(np.where(moving, index, moving.argmax()))
    heading, sigma = fill_headings(time_s, course[last_moved])
    return heading, np.where(moving, sigma, np.hypot(sigma, PARKED_SIGMA_DEG))
