"""Gaps in a log: times in which a target may have done anything unseen."""

import numpy as np

from tracking.bearings_only.log import BearingLog

#: A step is a gap if it is this many usual ones, and this share of the log. Empirical.
_GAP_STEPS, _GAP_SHARE = 8, 0.01


def usual_step_s(log: BearingLog) -> float:
    """The median time from one of the first sensor's bearings to its next; 1 if there is none."""
    for time_s in (log.time_s[log.sensor == 0], log.time_s):
        if len(steps := np.diff(np.unique(time_s))):
            return float(np.median(steps))
    return 1.0


def gap_threshold_s(log: BearingLog) -> float:
    """Steps longer than this are gaps."""
    return max(_GAP_STEPS * usual_step_s(log), _GAP_SHARE * float(np.ptp(log.time_s)))


def last_gap_s(log: BearingLog) -> tuple[float, float] | None:
    """When the last gap began and ended, if there is one."""
    rows = np.flatnonzero(np.diff(log.time_s) > gap_threshold_s(log))
    return (float(log.time_s[rows[-1]]), float(log.time_s[rows[-1] + 1])) if len(rows) else None
