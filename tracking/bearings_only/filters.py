"""Every estimator behind one function."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracking.bearings_only.auto import auto_filter, fix_filter
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog
from tracking.bearings_only.options import FilterOptions
from tracking.bearings_only.paper_filters import (
    Job,
    motion_bank,
    noise_bank,
    polar_filter,
    single_filter,
)


class _Filter(NamedTuple):
    run: Callable[[Job], Estimate]
    options: frozenset[str]


_RANGE = frozenset({"range_prior_m", "range_limits_m"})
_MOTION = _RANGE | {"speed_prior_mps", "speed_limits_mps", "closing", "accel_sigma_mps2"}
_PLAIN = _MOTION | {"bearing_sigma_rad"}
_LEVELS = _MOTION | {"noise_models_rad", "unscented"}
_TURNS = _PLAIN | {"turn_accel_mps2"}
_BANK = _PLAIN | {"plant_noise", "range_filters"}
_GLR = {"glr_threshold", "glr_history", "glr_false_alarms_per_hour"}
_FIELD = {"bias_sigma_rad", "outlier_share"}

_FILTERS = {
    "auto": _Filter(auto_filter, _PLAIN | _FIELD),
    **dict.fromkeys(("ekf", "ukf", "plkf"), _Filter(single_filter, _PLAIN)),
    "mp-ekf": _Filter(polar_filter, _PLAIN | {"plant_noise"}),
    "rp-ekf": _Filter(polar_filter, _BANK),
    "rp-ekf-glr": _Filter(polar_filter, _BANK | _GLR),
    **dict.fromkeys(("smm", "gpb1", "gpb2", "imm"), _Filter(noise_bank, _LEVELS)),
    **dict.fromkeys(("imm-ekf", "imm-ukf"), _Filter(motion_bank, _TURNS)),
    "mmpf": _Filter(motion_bank, _TURNS | {"particles", "rao_blackwell"}),
    **dict.fromkeys(("aux-mmpf", "jms-pf"), _Filter(motion_bank, _TURNS | {"particles"})),
    "fix": _Filter(fix_filter, _RANGE | _FIELD | {"bearing_sigma_rad"}),
}

FILTERS = tuple(_FILTERS)
_DEFAULTS = FilterOptions()


def _find(method: str) -> _Filter:
    if method not in _FILTERS:
        raise ValueError(f"there is no filter named {method}; choose from {', '.join(FILTERS)}")
    return _FILTERS[method]


def unused_options(method: str, options: FilterOptions) -> list[str]:
    """The names of the options that are set but mean nothing to this filter."""
    used = _find(method).options
    return [name for name in options.given() if name not in used]


def estimate_track(
    log: BearingLog,
    method: str = "auto",
    options: FilterOptions = _DEFAULTS,
    *,
    seed: int | np.random.Generator = 0,
) -> Estimate:
    """Estimate one target's track from its bearings.

    Parameters
    ----------
    log : BearingLog
        The target's n bearings.
    method : str
        One of `FILTERS`. Each takes the defaults of the paper that it comes from.
    options : FilterOptions
        In SI units and radians. Those that do not apply to `method` are ignored.
    seed : int or numpy.random.Generator
        For the particle filters; the others use no random numbers.

    Returns
    -------
    Estimate
        For each of the t distinct times, the state (t, 4) as east, north [m] and their rates [m/s],
        its covariance (t, 4, 4), and the range and its sigma (t,) [m].

    See Also
    --------
    track_bearings : The same and `assess` in one call, on arrays in degrees.

    Examples
    --------
    >>> import numpy as np
    >>> from tracking.bearings_only import BearingLog, estimate_track
    >>> observer_m = [[0, 0], [1000, 0], [0, 1000]]
    >>> bearing_rad = np.radians([45, 0, 90])
    >>> log = BearingLog.from_arrays([0, 60, 120], bearing_rad, observer_m, sigma_rad=1e-4)
    >>> estimate_track(log, "fix").state[-1, :2].round()
    array([1000., 1000.])
    """
    chosen = _find(method)
    if options is not _DEFAULTS and (unused := unused_options(method, options)):
        options = replace(options, **dict.fromkeys(unused))
    return chosen.run(Job(method, log, options, seed))
