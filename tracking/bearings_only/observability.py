"""Whether the observer's path lets bearings tell range at all."""

import numpy as np

from tracking.bearings_only.log import BearingLog

#: A `path_departure` up to this is put down to the jitter of position fixes. Empirical.
_STRAIGHT_WITHIN = 0.01
#: A parked receiver's GPS fixes stay within this extent, and their path is at least this many times
#: as long. Both are empirical, and generous.
_GPS_WANDER_M, _TANGLE = 100.0, 3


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
    """Whether one sensor's path is only a small tangle, as a parked receiver's GPS fixes are."""
    travelled_m = np.hypot(*np.diff(log.observer_m, axis=0).T).sum()
    return not log.sensor.any() and bool(
        log.extent_m() <= min(travelled_m / _TANGLE, _GPS_WANDER_M)
    )


def observer_has_turned(log: BearingLog) -> bool:
    """Whether the observer has left a straight line at constant speed."""
    return path_departure(log) > _STRAIGHT_WITHIN
