"""The whole separation of one log.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tracking.bearings_only.error_model import BIAS_SIGMA_RAD
from tracking.bearings_only.log import BearingLog, Floats, as_times, log_order
from tracking.bearings_only.stations import by_station
from tracking.bearings_only.track import log_in_radians
from tracking.transmitters.judging import Verdict, clear_jumps, judge, stands_still
from tracking.transmitters.mixture import (
    Fit,
    Mixture,
    Sightings,
    explain,
    normal_equations,
)
from tracking.transmitters.ordering import in_order
from tracking.transmitters.reflections import LEAST_BEARINGS
from tracking.transmitters.scatter import heard_at_once, may_hold_noise, noise_stretches
from tracking.transmitters.search import MAX_SOURCES, find_sources, pruned, source_cost
from tracking.transmitters.turns import ROW_BY_ROW, Indices, Turns, owners

#: The labels of bearings that are left out: those that point anywhere, at no transmitter, or at a
#: reflector.
NOISE, STRAY, REFLECTED = -1, -2, -3
#: Fewer bearings are neither split nor left out, unless the number of transmitters is given.
FEWEST_TO_SPLIT = 24
#: The sources are found from this many bearings; all are then labelled, this many at a time.
_SEARCHED_ROWS, _LABELLED_ROWS = 1500, 20_000
_STAYS = (0.01, 0.7, 0.95, 0.995)
#: A lone transmitter keeps its outliers, for its filter to weigh, while they are under this share.
_FEW_OUTLIERS = 0.15
_SUSPICIOUS_JUMPS = 3
#: Bearings of one instant can be paired wrongly between stations, so that search is repeated.
_SEARCHES = 4


@dataclass(frozen=True, kw_only=True, slots=True)
class Separation:
    """The k transmitters of a log, numbered as they were first heard.

    Attributes
    ----------
    label : shape (n,)
        Each bearing's transmitter, or else `NOISE`, `STRAY` or `REFLECTED`.
    positions_m : shape (k, 2)
        East and north of each that stands still; NaN for one that was not seen to.
    reflectors_m : shape (r, 2)
        Where the `REFLECTED` bearings point.
    bias_rad, bias_sd_rad : shape (n,)
        What each bearing's sensor adds to it, as all the transmitters show it; NaN if not found.
    may_be_ghosts
        Whether two fixed stations heard them at once, so that other crossings fit as well.
    may_be_several
        Whether it was left as one target although its bearings keep jumping.
    """

    label: Indices
    positions_m: Floats
    reflectors_m: Floats
    bias_rad: Floats
    bias_sd_rad: Floats
    may_be_ghosts: bool = False
    may_be_several: bool = False


def separate_bearings(
    time_s: ArrayLike,
    bearing_deg: ArrayLike,
    observer_m: ArrayLike,
    *,
    sigma_deg: ArrayLike = np.nan,
    mirror_deg: ArrayLike = np.nan,
    sensor: ArrayLike = 0,
    transmitters: int | None = None,
) -> Separation:
    """Find which of several transmitters each bearing belongs to, as ``commensal tma`` does.

    Parameters
    ----------
    time_s, bearing_deg : array_like, shape (n,)
        Times [s], in any order, and bearings clockwise from north [deg].
    observer_m : array_like, shape (n, 2) or (2,)
        Where each bearing was taken, as east and north [m].
    sigma_deg, mirror_deg, sensor : array_like, shape (n,) or scalar
        As for `track_bearings`. Only the ratios of the sigmas count.
    transmitters : int, optional
        Their number, from 1 to 12, if it is known.

    Returns
    -------
    Separation
        ``label`` (n,) numbers each bearing's transmitter from 0, in the order passed, and is
        negative if it is left out. ``positions_m`` (k, 2) is NaN for one that may move.

    Examples
    --------
    >>> import numpy as np
    >>> from commensal import separate_bearings
    >>> time_s = np.arange(240)
    >>> car_m = np.column_stack([10.0 * time_s, np.zeros(240)])
    >>> fox_m = np.array([[500, 900], [1800, -700]])[time_s // 60 % 2]
    >>> found = separate_bearings(time_s, np.degrees(np.arctan2(*(fox_m - car_m).T)), car_m)
    >>> found.label[::60].tolist(), found.positions_m.round().tolist()
    ([0, 1, 0, 1], [[500.0, 900.0], [1800.0, -700.0]])
    """
    if transmitters is not None and transmitters not in range(1, MAX_SOURCES + 1):
        raise ValueError(f"transmitters must be from 1 to {MAX_SOURCES}, got {transmitters}")
    log = log_in_radians(time_s, bearing_deg, observer_m, sigma_deg, mirror_deg, sensor)
    found = separate(log, transmitters and int(transmitters))
    back = np.argsort(log_order(as_times(time_s), sensor)[0])
    return replace(
        found,
        label=found.label[back],
        bias_rad=found.bias_rad[back],
        bias_sd_rad=found.bias_sd_rad[back],
    )


def separate(log: BearingLog, count: int | None = None) -> Separation:
    """Tell apart the transmitters whose bearings are mixed in one log, and leave out its noise.

    Beyond a fixed search, the cost is proportional to the number of bearings.

    Parameters
    ----------
    log : BearingLog
        From one or more sensors, which may move.
    count : int, optional
        How many transmitters there are. With 1, only stretches of noise are sought. Fewer come
        back if the bearings cannot support so many.
    """
    whole = Separation(
        label=np.zeros(len(log), np.intp),
        positions_m=np.full((1, 2), np.nan),
        reflectors_m=np.zeros((0, 2)),
        bias_rad=np.full(len(log), np.nan),
        bias_sd_rad=np.full(len(log), np.nan),
    )
    if len(log) < (FEWEST_TO_SPLIT if count in (None, 1) else 2 * LEAST_BEARINGS):
        return whole
    if count == 1 and not may_hold_noise(log):
        return whole
    log = by_station(log)
    heard = [heard_at_once(log.time_s[rows], log.bearing_rad[rows]) for rows in log.sensor_rows()]
    at_once, scatter = max(heard)[0], np.array([sigma for _, sigma in heard])
    noise = noise_stretches(log, scatter)
    whole = replace(whole, label=np.where(noise, NOISE, 0))
    if count == 1:
        return whole
    rng, data = np.random.default_rng(0), Sightings.of(log, scatter)
    rows = np.sort(rng.permutation(len(log))[:_SEARCHED_ROWS])
    some = data.some(rows)
    fit, verdict = _sources(some, noise[rows], rng, at_once, count)
    if verdict is None:
        return replace(whole, may_be_several=clear_jumps(some, fit) >= _SUSPICIOUS_JUMPS)
    return _labelled(data, some, fit, verdict, noise)


def _sources(
    data: Sightings,
    noise: NDArray[np.bool_],
    rng: np.random.Generator,
    at_once: int,
    count: int | None,
) -> tuple[Fit, Verdict | None]:
    """The sources and what they are, given that there are `count`, or at least `at_once`."""
    searches = (find_sources(data, rng, at_once) for _ in range(_SEARCHES if at_once > 1 else 1))
    fit = max(searches, key=lambda each: each.score - source_cost(data) * len(each))
    fit = in_order(data, fit, rng)
    verdict = judge(data, fit, noise)
    found = 1 if verdict is None else len(set(verdict.transmitter) - {-1})
    if found == count or (count is None and found >= at_once):
        return fit, verdict
    count = count or at_once
    fit = pruned(
        data, fit if len(fit) >= count else find_sources(data, rng, count), math.inf, count
    )
    return fit, Verdict(np.arange(len(fit)), np.zeros(len(fit), bool))


def _labelled(
    data: Sightings, some: Sightings, fit: Fit, verdict: Verdict, noise: NDArray[np.bool_]
) -> Separation:
    source, unexplained = _sources_of_all(data, fit.mixture)
    outcome = np.where(verdict.reflector, REFLECTED, STRAY)
    outcome = np.where(verdict.transmitter >= 0, verdict.transmitter, outcome)
    label = np.where(source >= 0, outcome[source], np.where(noise, NOISE, STRAY))
    names, firsts = np.unique(label[label >= 0], return_index=True)
    names = names[np.argsort(firsts)]
    positions_m = np.full((len(names), 2), np.nan)
    for number, name in enumerate(names):
        own = np.flatnonzero(verdict.transmitter == name)
        if len(own) == 1 and stands_still(some, fit, own[0]):
            positions_m[number] = fit.mixture.places_m[own[0]]
    label = np.where(label >= 0, np.argmax(label[:, None] == names, axis=1), label)
    outliers = (source < 0) & ~unexplained & ~noise
    if len(names) == 1 and outliers.mean() < _FEW_OUTLIERS:
        label[outliers] = 0
    variance = np.linalg.inv(normal_equations(some, fit)[0]).diagonal()[2 * len(fit) :]
    return Separation(
        label=label,
        positions_m=positions_m,
        reflectors_m=fit.mixture.places_m[verdict.reflector],
        bias_rad=_likely_bias(fit.mixture.bias_rad, variance)[data.log.sensor],
        bias_sd_rad=np.sqrt(variance)[data.log.sensor],
        may_be_ghosts=len(names) > 1 and _two_stations_at_once(some.log, owners(fit)),
    )


def _likely_bias(bias_rad: Floats, variance: NDArray[np.floating]) -> Floats:
    """The posterior mean, where at even odds a sensor has no bias at all (Savage-Dickey ratio)."""
    odds_of_none = BIAS_SIGMA_RAD / np.sqrt(variance) * np.exp(-0.5 * bias_rad**2 / variance)
    return bias_rad / (1 + odds_of_none)


def _two_stations_at_once(log: BearingLog, owner: Indices) -> bool:
    places = len(np.unique(log.observer_m, axis=0))
    return places == 2 and bool(np.median(Turns.of(log, owner).sizes) < ROW_BY_ROW)


def _sources_of_all(data: Sightings, mixture: Mixture) -> tuple[Indices, NDArray[np.bool_]]:
    """Each bearing's source or -1, and whether it lies in a stretch that no source explains."""
    count, sources, unexplained = len(data.log), [], []
    stays = _STAYS if count > _SEARCHED_ROWS else (mixture.stay,)
    for start in range(0, count, _LABELLED_ROWS):
        piece = data.some(np.arange(start, min(start + _LABELLED_ROWS, count)))
        fits = (explain(piece, replace(mixture, stay=stay)) for stay in stays)
        fit = max(fits, key=lambda each: each.score)
        stays = (fit.mixture.stay,)
        sources.append(owners(fit))
        unexplained.append(fit.posterior[:, -1] > 0.5)
    return np.concatenate(sources), np.concatenate(unexplained)
