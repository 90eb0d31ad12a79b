"""Whether a paper's default prior, which describes ships kilometres away, suits a log."""

import math

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, bearing_of, direction
from tracking.bearings_only.noise import noise_from_jitter
from tracking.bearings_only.observability import observer_has_turned
from tracking.bearings_only.options import (
    PAPERS,
    PEACH_RANGE_LIMITS_M,
    PEACH_VELOCITY_SIGMA_MPS,
    FilterOptions,
)

#: A single filter copes with a first range within this factor of its prior's mean. In Peach 1997,
#: table 3.2, the polar filter does at 4.5 and fails at 10.
_RANGE_FACTOR = 5.0
#: The ranges that an observer's travel is meant to find, as multiples of it. The papers' own
#: encounters lie between 0.05 and 10.
_LEAST_RANGE, _GREATEST_RANGE = 0.02, 10.0
#: The same for the target's speed against the observer's; the papers' lie between 0.7 and 2.2.
_LEAST_SPEED, _GREATEST_SPEED = 0.05, 30.0
#: Lines of bearing meet if half of them pass this many sigmas from a point; 0.67 is expected.
_MEETING_SIGMAS = 2.0


def prior_warning(log: BearingLog, method: str, options: FilterOptions) -> str | None:
    """A sentence if the filter would start from a default range or speed far from the log's."""
    if method not in PAPERS or not log.extent_m():
        return None
    doubt = None
    if options.range_prior_m is None and options.range_limits_m is None:
        doubt = _range_doubt(log, method)
    if not doubt and options.speed_prior_mps is None and options.speed_limits_mps is None:
        doubt = _speed_doubt(log, method)
    return doubt and f"{method} starts from its paper's {doubt}, or use auto."


def _range_doubt(log: BearingLog, method: str) -> str | None:
    mean_m = PAPERS[method].range_m[0]
    low, high, start = mean_m / _RANGE_FACTOR, mean_m * _RANGE_FACTOR, f"{mean_m / 1e3:g} km"
    if method.startswith("rp-"):
        low, high = PEACH_RANGE_LIMITS_M
        start = f"{low / 1e3:g} to {high / 1e3:g} km"
    extent_m, meeting_m = log.extent_m(), _meeting_range_m(log)
    if meeting_m is not None and not low <= meeting_m <= high:
        seen = f"these bearings meet {_figures(meeting_m)} m away"
    elif meeting_m is None and (low > _GREATEST_RANGE * extent_m or high < _LEAST_RANGE * extent_m):
        seen = f"this log spans {_figures(extent_m)} m"
    else:
        return None
    return f"range of {start}, but {seen}; give a range prior"


def _speed_doubt(log: BearingLog, method: str) -> str | None:
    paper_mps = math.hypot(*PAPERS[method].speed_mps or (PEACH_VELOCITY_SIGMA_MPS,))
    own_mps = float(np.hypot(*log.observer_velocity_mps().T).mean())
    if len(log.sensor_rows()) > 1 or _LEAST_SPEED <= paper_mps / (own_mps or 1) <= _GREATEST_SPEED:
        return None  # a station that stands still says nothing about speeds
    return (
        f"speeds of about {paper_mps:.2g} m/s, but the observer moves at {_figures(own_mps)} m/s; "
        "give a speed prior"
    )


def _meeting_range_m(log: BearingLog) -> float | None:
    """The first range of a still target, if the lines of bearing meet in one."""
    if not observer_has_turned(log):
        return None
    across = direction(log.bearing_rad + math.pi / 2)
    place = np.linalg.lstsq(across, np.sum(across * log.observer_m, axis=1))[0]
    residual = wrap_angle(log.bearing_rad - bearing_of(place - log.observer_m))
    if np.median(np.abs(residual) / noise_from_jitter(log)) > _MEETING_SIGMAS:
        return None
    return float(np.hypot(*(place - log.observer_m[0])))


def _figures(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
