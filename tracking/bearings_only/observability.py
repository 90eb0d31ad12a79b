"""Whether the observer's path lets bearings tell range at all."""

import numpy as np

from tracking.bearings_only.log import BearingLog

_STRAIGHT_WITHIN = 0.01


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


def observer_has_turned(log: BearingLog) -> bool:
    """Whether the observer has left a straight line at constant speed."""
    return path_departure(log) > _STRAIGHT_WITHIN
