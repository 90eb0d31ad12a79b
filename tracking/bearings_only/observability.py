"""Whether the observer's path lets bearings tell range at all."""

import math

import numpy as np

from tracking.bearings_only.log import BearingLog, bearing_of

#: A `path_departure` up to this is put down to the jitter of position fixes. Empirical.
_STRAIGHT_WITHIN = 0.01
#: A parked receiver's GPS fixes stay within this extent, and their path is at least this many times
#: as long. Both are empirical, and generous.
_GPS_WANDER_M, _TANGLE = 100.0, 3
#: A path is smooth if most of its steps turn by less than the first angle, and bearings swing if
#: they spread by more than the second. Empirical.
_SMOOTH_RAD, _SWING_RAD = math.radians(15), math.radians(10)


def path_departure(log: BearingLog) -> float:
    """How far the observer strays from constant velocity, against how far it goes (RMS over RMS).

    A target's own velocity can explain whatever a constant one does to the bearings, so only this
    departure shows range. Sensors in different places count as one observer that jumps.
    """
    if log.extent_m() == 0:
        return 0.0
    offsets = log.observer_m - log.observer_m.mean(axis=0)
    time = log.time_s - log.time_s.mean()
    velocity = time @ offsets / (time @ time) if time.any() else np.zeros(2)
    return float(np.linalg.norm(offsets - np.outer(time, velocity)) / np.linalg.norm(offsets))


def may_be_parked(log: BearingLog) -> bool:
    """Whether one sensor's path is only a small tangle, as a parked receiver's GPS fixes are.

    A robot's or a walker's may be as small, but it is smooth, and the bearings swing with it.
    """
    steps = np.diff(log.observer_m, axis=0)
    lengths_m = np.hypot(*steps.T)
    if log.sensor.any() or log.extent_m() > min(lengths_m.sum() / _TANGLE, _GPS_WANDER_M):
        return False
    courses = bearing_of(steps[lengths_m > 0])
    smooth = len(courses) > 1 and np.median(np.cos(np.diff(courses))) > math.cos(_SMOOTH_RAD)
    steady = abs(np.exp(1j * log.bearing_rad).mean()) > math.cos(_SWING_RAD)
    return bool(steady or not smooth)


def observer_has_turned(log: BearingLog) -> bool:
    """Whether the observer has left a straight line at constant speed."""
    return path_departure(log) > _STRAIGHT_WITHIN
