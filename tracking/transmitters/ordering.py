"""Fits in which the sources take their turns in a fixed order.

A short turn fixes its source poorly, so adding sources one by one may pair the wrong turns.

Constants with no stated origin are empirical.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.error_model import BIAS_SIGMA_RAD
from tracking.bearings_only.log import BearingLog, Floats
from tracking.transmitters.mixture import Fit, Rota, Sightings, explain, refine
from tracking.transmitters.schedule import likely_slots
from tracking.transmitters.search import (
    BRIEF_ROUNDS,
    FULL_ROUNDS,
    WHITE,
    crossings,
    source_cost,
    usual_correlation,
)
from tracking.transmitters.turns import ROW_BY_ROW, Turns, owners

_LONGEST_ORDER, _GRIDS_TRIED = 8, 3
#: Regular slots are likely to be taken in order: by the cost of one source, and this much more.
_REGULAR_NATS = 2.0
#: A piece of a slot at either end of the log is a turn if it has this share of one.
_LEAST_END_SLOT = 0.1
#: An order is tried further if it explains this share of what the free fit does.
_IN_ORDER = 0.58
#: It stands by itself if, twice over, each slot has this share of its bearings from its source,
#: and the sources are mostly this many sigmas apart.
_PRESENT, _APART_SIGMAS = 0.1, 3.0
#: If more than this share of bearings are then out of turn, each is given these odds.
_FEW_INTRUDERS, _INTRUDER_ODDS = 0.03, 0.005
#: Errors that drift may make the noise this many times greater, and lose this share of bearings.
_DRIFTING, _DRIFTED_OFF = 2.0, 0.05
#: A group's place is sought from this many bearings, none of which counts for a greater miss.
_GROUP_ROWS, _GROUP_MISS_RAD = 80, math.radians(10)
#: How much it counts against a place that the other groups' bearings point at it too.
_OTHERS_WEIGHT = 0.7


def in_order(data: Sightings, fit: Fit, rng: np.random.Generator) -> Fit:
    """The best of a fit and those in which a few sources take its turns one after another."""
    best, best_bonus, standing = fit, 0.0, []
    for rota in _rotas(data.log, fit) if len(fit) > 1 else []:
        tried = _fitted(data, fit, rota, rng)
        if tried is None:
            continue
        repeats = max(len(rota.begin_s) - rota.size, 0)
        bonus = min(repeats * math.log(rota.size), source_cost(data))
        bonus += (source_cost(data) + _REGULAR_NATS) * rota.regular
        if _advantage(data, tried, best) + bonus > best_bonus:
            best, best_bonus = tried, bonus
        if rota.regular and rota.size < len(fit) and _stands_by_itself(data, tried, rota):
            standing.append(_without_intruders(data, tried, rota))
    return max(standing, key=lambda each: each.score) if standing else best


def _rotas(log: BearingLog, fit: Fit) -> Iterator[Rota]:
    """Orders of each likely size, on the likely grids of a fit's turns or else on those turns."""
    turns = Turns.of(log, np.where(log.sensor == 0, owners(fit), -1))
    long = turns.sizes >= ROW_BY_ROW
    if np.sum(turns.sizes[long]) <= len(turns.rows) / 2:
        return
    grids = likely_slots(turns)
    sure = bool(grids) and grids[0].strict
    sizes = range(2, min(len(fit) + 1, _LONGEST_ORDER) + 1)
    for slots in grids[: 1 if sure else _GRIDS_TRIED]:
        margin_s = _LEAST_END_SLOT * slots.length_s
        first, last = slots.numbers(log.time_s[[0, -1]] + [margin_s, -margin_s])
        begin_s = slots.start_s + slots.length_s * np.arange(first + 1, last + 1)
        yield from (Rota(begin_s, size, True) for size in sizes if size <= len(begin_s) + 1)
    if not sure:
        begin_s = log.time_s[turns.first[long]][np.diff(turns.source[long], prepend=-1) != 0][1:]
        yield from (Rota(begin_s, size, False) for size in sizes if size <= len(begin_s))


def _fitted(data: Sightings, fit: Fit, rota: Rota, rng: np.random.Generator) -> Fit | None:
    """A fit with one source for each place in the rota, if the bearings mostly keep to it."""
    group, bias_rad = rota.sources(data.log.time_s), np.zeros_like(data.scatter_rad)
    if len(np.unique(group)) < rota.size:
        return None
    places_m = [_place(data, group == each, rng) for each in range(rota.size)]
    start = replace(
        fit.mixture.with_places(np.array(places_m)),
        bias_rad=bias_rad,
        sigma_rad=np.maximum(fit.mixture.sigma_rad, BIAS_SIGMA_RAD),
        rota=rota,
    )
    tried = refine(data, explain(data, start), BRIEF_ROUNDS)
    if np.mean(owners(tried) == group) < _IN_ORDER * np.mean(owners(fit) >= 0):
        return None
    return refine(data, tried, FULL_ROUNDS)


def _place(data: Sightings, member: NDArray[np.bool_], rng: np.random.Generator) -> Floats:
    """The place that most of some bearings point at, and, unlike a reflector's, few others do."""
    own, rest = (
        data.some(np.sort(rng.permutation(np.flatnonzero(rows))[:_GROUP_ROWS]))
        for rows in (member, ~member)
    )
    bias_rad = np.zeros_like(data.scatter_rad)
    tried_m = crossings(own, bias_rad, np.ones(len(own.log)), rng)
    misses = [
        np.mean(np.minimum(np.abs(rows.residuals(tried_m, bias_rad)), _GROUP_MISS_RAD) ** 2, axis=0)
        for rows in (own, rest)
    ]
    return tried_m[np.argmin(misses[0] - _OTHERS_WEIGHT * misses[1])]


def _advantage(data: Sightings, tried: Fit, best: Fit) -> float:
    """How much better one fit is than another, after the cost of their sources."""
    length = usual_correlation(best)
    as_whole = np.mean(owners(tried) >= 0) > np.mean(owners(best) >= 0) - _DRIFTED_OFF
    if as_whole and (tried.mixture.sigma_rad < _DRIFTING * best.mixture.sigma_rad).all():
        length = max(length, usual_correlation(tried))
    return (tried.score - best.score) / length + source_cost(data) * (len(best) - len(tried))


def _without_intruders(data: Sightings, fit: Fit, rota: Rota) -> Fit:
    """The fit without the reflections that happen to point near a source that is not due."""
    heard = owners(fit)
    if np.mean((heard != rota.sources(data.log.time_s))[heard >= 0]) < _FEW_INTRUDERS:
        return fit
    strict = replace(fit.mixture, rota=rota._replace(out_of_turn=_INTRUDER_ODDS))
    return refine(data, explain(data, strict), FULL_ROUNDS)


def _stands_by_itself(data: Sightings, fit: Fit, rota: Rota) -> bool:
    """Whether an order is plain although multipath, which a free fit would chase, hides much."""
    time_s, heard = data.log.time_s, owners(fit)
    slot = np.searchsorted(rota.begin_s, time_s)
    sizes, own = np.bincount(slot), np.bincount(slot, heard == rota.sources(time_s))
    whole = sizes > np.median(sizes) / 2
    if whole.sum() < 2 * rota.size or (own < _PRESENT * sizes)[whole].any():
        return False
    residual = np.abs(fit.residual_rad / fit.sigma_rad)
    apart = [np.median(residual[heard == each], axis=0) > _APART_SIGMAS for each in range(len(fit))]
    distinct = np.sum(np.array(apart) | np.array(apart).T) == len(fit) * (len(fit) - 1)
    return bool(distinct and usual_correlation(fit) < WHITE)
