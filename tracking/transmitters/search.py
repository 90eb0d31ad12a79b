"""How many still sources a log holds, and where: add them while they pay, then try doing without.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import replace

import numpy as np

from tracking.bearings_only.fix import correlation_length
from tracking.bearings_only.log import Floats, direction
from tracking.transmitters.chain import UNIFORM, bell
from tracking.transmitters.mixture import (
    FARTHEST,
    Fit,
    Mixture,
    Sightings,
    explain,
    improve,
    refine,
)
from tracking.transmitters.turns import owners

#: The most sources that are fitted, reflectors among them.
MAX_SOURCES = 12
#: What a source must add to the log likelihood beyond the Bayesian information criterion's ln n.
_EXTRA_NATS = 5.0
#: Crossings of this many pairs of bearings are scored against this many; the best few are refined.
_CROSSINGS, _SCORED_ROWS, _TRIED = 300, 400, 3
#: Bearings that do not cross ahead give a place on the first, within this factor of the travel.
_BLIND_SPAN = 10.0
#: A crossing is rough, so it is scored with at least this noise.
_ROUGH_RAD = math.radians(1)
#: The worth of a bearing that fits a crossing but is explained already, against its gain if not.
_TIE_BREAK = 0.1
BRIEF_ROUNDS, FULL_ROUNDS = 5, 25
#: Starts from which the chain can learn that turns are long, or that they end at every row.
_STEADY_STAY, _RESTLESS_STAY, _FEW_ERRORS = 0.93, 0.3, np.array([0.9, 0.05, 0.05])
#: That is tried as well while fewer than this share of the bearings are true ones.
_MOSTLY_TRUE = 0.6
#: Noise above this, or this many times the scatter, may be several sources in one direction.
_CROWDED_RAD, _OVER_SCATTER = math.radians(5), 1.3
#: How often the search may go from dropping sources back to adding them.
_PASSES = 3
#: The most bearings that are taken to share an error.
_LONGEST_CORRELATION = 12.0
#: Errors that are shared by fewer bearings than this are white.
WHITE = 1.5


def source_cost(data: Sightings) -> float:
    """The gain in log likelihood that a source must bring."""
    return math.log(len(data.log)) + _EXTRA_NATS


def find_sources(data: Sightings, rng: np.random.Generator, least: int = 1) -> Fit:
    """The mixture of at least `least` sources that best repays their cost."""
    empty = Mixture(
        places_m=np.zeros((0, 2)),
        bias_rad=np.zeros_like(data.scatter_rad),
        sigma_rad=data.scatter_rad,
        shares=np.ones(1),
        stay=_STEADY_STAY,
        errors=_FEW_ERRORS,
    )
    fit = _grown(data, explain(data, empty), rng, least)
    count = len(fit) + 1
    while len(fit) < count and (length := usual_correlation(fit)) > 1:
        count, fit = len(fit), pruned(data, fit, length * source_cost(data), least)
    return fit


def _grown(data: Sightings, fit: Fit, rng: np.random.Generator, least: int) -> Fit:
    cost = source_cost(data)
    for _ in range(_PASSES):
        while len(fit) < MAX_SOURCES:
            more = _with_another(data, fit, rng)
            if more.score < fit.score + cost:
                sharp = _sharpened(data, fit, rng)
                if sharp.score > fit.score + cost * (len(sharp) - len(fit)):
                    more = sharp
                elif len(fit) >= least:
                    break
            fit = more
        grown = len(fit)
        fit = pruned(data, fit, cost, least)
        if len(fit) == grown:
            break
    return fit


def _sharpened(data: Sightings, fit: Fit, rng: np.random.Generator) -> Fit:
    """A fit with less noise and two more sources, if its noise may be a crowd of close ones."""
    sigma_rad = fit.mixture.sigma_rad
    crowded = (sigma_rad > np.minimum(_OVER_SCATTER * data.scatter_rad, _CROWDED_RAD)).any()
    if not (crowded and 0 < len(fit) <= MAX_SOURCES - 2):
        return fit
    sharp = replace(
        fit.mixture, sigma_rad=np.minimum(sigma_rad, data.scatter_rad).clip(max=_CROWDED_RAD / 2)
    )
    for _ in range(2):
        places_m = np.vstack([sharp.places_m, _candidates(data, explain(data, sharp), rng)[0]])
        sharp = replace(sharp.with_places(places_m), stay=_RESTLESS_STAY, errors=_FEW_ERRORS)
    return refine(data, explain(data, sharp), FULL_ROUNDS)


def usual_correlation(fit: Fit) -> float:
    """How many successive bearings of a usual source share an error, and so repeat its evidence."""
    owner, lengths = owners(fit), []
    for source in range(len(fit)):
        errors = (fit.residual_rad / fit.sigma_rad)[owner == source, source]
        lengths.append(correlation_length(errors))
    return min(float(np.median(lengths)), _LONGEST_CORRELATION)


def pruned(data: Sightings, fit: Fit, cost: float, least: int) -> Fit:
    """The fit without the sources that the others can stand in for, to within `cost` each."""
    while len(fit) > least:
        fewer = max((_without(data, fit, index) for index in range(len(fit))), key=_score)
        fewer = refine(data, fewer, FULL_ROUNDS)
        if fewer.score < fit.score - cost:
            break
        fit = fewer
    return fit


def _score(fit: Fit) -> float:
    return fit.score


def _without(data: Sightings, fit: Fit, index: int) -> Fit:
    """Drop a source, and offer its bearings to the one that comes nearest to them."""
    others = np.delete(np.arange(len(fit)), index)
    mixture = fit.mixture.with_places(fit.mixture.places_m[others])
    own = fit.inlier[:, index]
    heir = int(np.argmin(own @ np.abs(fit.residual_rad[:, others])))
    plain = explain(data, mixture)
    merged = plain
    for _ in range(BRIEF_ROUNDS):
        inlier = fit.inlier[:, others]
        inlier[:, heir] += own
        moved = improve(data, replace(merged, inlier=inlier))
        merged = explain(data, replace(mixture, places_m=moved.places_m, bias_rad=moved.bias_rad))
    return max(plain, merged, key=_score)


def _with_another(data: Sightings, fit: Fit, rng: np.random.Generator) -> Fit:
    tried = []
    for place_m in _candidates(data, fit, rng):
        mixture = fit.mixture.with_places(np.vstack([fit.mixture.places_m, place_m]))
        steady = replace(mixture, stay=max(mixture.stay, _STEADY_STAY))
        restless = replace(mixture, stay=_RESTLESS_STAY, errors=_FEW_ERRORS)
        starts = [steady, replace(steady, errors=_FEW_ERRORS), restless]
        start = max((explain(data, each) for each in starts), key=_score)
        tried.append(refine(data, start, BRIEF_ROUNDS))
        # What has passed for scatter may be other sources, which only shows once they are fitted.
        if start.mixture is not restless and mixture.errors[0] < _MOSTLY_TRUE:
            restless = replace(restless, errors=mixture.errors)
            tried.append(refine(data, explain(data, restless), BRIEF_ROUNDS))
    return refine(data, max(tried, key=_score), FULL_ROUNDS)


def _candidates(data: Sightings, fit: Fit, rng: np.random.Generator) -> Floats:
    """A few unlike places that would explain most of what is poorly explained, shape (m, 2)."""
    mixture, count = fit.mixture, len(data.log)
    sigma = np.maximum(mixture.sigma_rad[data.log.sensor] * data.spread, _ROUGH_RAD)[:, None]
    density = bell(fit.residual_rad, sigma).max(axis=1, initial=UNIFORM)
    places_m = crossings(data, mixture.bias_rad, 1 / density, rng)
    rows = np.sort(rng.permutation(count)[:_SCORED_ROWS])
    residual = data.some(rows).residuals(places_m, mixture.bias_rad)
    own = np.log(np.maximum(bell(residual, sigma[rows]) / UNIFORM, 1))
    gain = np.maximum(own - np.log(density[rows, None] / UNIFORM), _TIE_BREAK * own)
    chosen = []
    for _ in range(_TRIED):
        chosen.append(int(gain.sum(axis=0).argmax()))
        gain = gain - 0.5 * np.minimum(gain, gain[:, chosen[-1:]])
    return places_m[list(dict.fromkeys(chosen))]


def crossings(
    data: Sightings, bias_rad: Floats, weight: Floats, rng: np.random.Generator
) -> Floats:
    """Where pairs of bearings cross. The first is drawn by weight, and so is half of the second."""
    log, shape = data.log, (2, _CROSSINGS)
    rows = rng.choice(len(log), shape, p=weight / weight.sum())
    rows[1, ::4] = rng.integers(len(log), size=len(rows[1, ::4]))
    mirrored = np.isfinite(log.mirror_rad[rows]) & (rng.random(shape) < 0.5)
    angle = np.where(mirrored, log.mirror_rad[rows], log.bearing_rad[rows])
    first, second = angle - bias_rad[log.sensor[rows]]
    start_m, other_m = log.observer_m[rows]
    across_m = np.sum((other_m - start_m) * direction(second + math.pi / 2), axis=1)
    with np.errstate(all="ignore"):
        range_m = across_m / np.sin(first - second)
    blind_m = data.extent_m * _BLIND_SPAN ** rng.uniform(-1, 1, _CROSSINGS)
    range_m = np.where((range_m > 0) & (range_m < FARTHEST * data.extent_m), range_m, blind_m)
    return start_m + range_m[:, None] * direction(first)
