"""Fits in which the sources take their turns in a fixed order.

A short turn fixes its source poorly, so adding sources one by one may pair the wrong turns.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import replace

import numpy as np

from tracking.bearings_only.log import Floats
from tracking.transmitters.mixture import BIAS_SD_RAD, Fit, Rota, Sightings, explain, refine
from tracking.transmitters.schedule import regular_slots
from tracking.transmitters.search import (
    BRIEF_ROUNDS,
    FULL_ROUNDS,
    WHITE,
    correlation_length,
    crossings,
    source_cost,
)
from tracking.transmitters.turns import ROW_BY_ROW, Turns, owners

_LONGEST_ORDER = 8
#: An order is tried further if it explains this share of what the free fit does.
_IN_ORDER = 0.58
#: It stands by itself if, twice over, each slot has this share of its bearings from its source,
#: and the sources are mostly this many sigmas apart.
_PRESENT, _APART_SIGMAS = 0.1, 3.0
#: Errors that drift may make the noise this many times greater, and lose this share of bearings.
_DRIFTING, _DRIFTED_OFF = 2.0, 0.05
#: A group's place is sought from this many bearings, none of which counts for a greater miss.
_GROUP_ROWS, _GROUP_MISS_RAD = 80, math.radians(10)


def in_order(data: Sightings, fit: Fit, rng: np.random.Generator) -> Fit:
    """The best of a fit and those in which a few sources take its turns one after another."""
    log, heard = data.log, owners(fit)
    turns = Turns.of(log, np.where(log.sensor == 0, heard, -1))
    slots, long = regular_slots(turns), turns.sizes >= ROW_BY_ROW
    if len(fit) < 2 or np.sum(turns.sizes[long]) <= len(turns.rows) / 2:
        return fit
    begin_s = log.time_s[turns.first[long]][np.diff(turns.source[long], prepend=-1) != 0][1:]
    if slots:
        first, last = slots.numbers(log.time_s[[0, -1]])
        begin_s = slots.start_s + slots.length_s * np.arange(first + 1, last + 1)
    best, best_bonus, standing = fit, 0.0, []
    for count in range(2, min(len(fit) + 1, len(begin_s), _LONGEST_ORDER) + 1):
        tried = _fitted(data, fit, Rota(begin_s, count), rng)
        if tried is None:
            continue
        bonus = min((len(begin_s) - count) * math.log(count), source_cost(data))
        if _advantage(data, tried, best) + bonus > best_bonus:
            best, best_bonus = tried, bonus
        if slots and _stands_by_itself(data, tried, Rota(begin_s, count)):
            standing.append(tried)
    return max(standing, key=lambda each: each.score) if best is fit and standing else best


def _fitted(data: Sightings, fit: Fit, rota: Rota, rng: np.random.Generator) -> Fit | None:
    """A fit with one source for each place in the rota, if the bearings mostly keep to it."""
    group, bias_rad = rota.sources(data.log.time_s), np.zeros_like(data.scatter_rad)
    if len(np.unique(group)) < rota.size:
        return None
    places_m = [_place(data, np.flatnonzero(group == each), rng) for each in range(rota.size)]
    start = replace(
        fit.mixture.with_places(np.array(places_m)),
        bias_rad=bias_rad,
        sigma_rad=np.maximum(fit.mixture.sigma_rad, BIAS_SD_RAD),
        rota=rota,
    )
    tried = refine(data, explain(data, start), BRIEF_ROUNDS)
    if np.mean(owners(tried) == group) < _IN_ORDER * np.mean(owners(fit) >= 0):
        return None
    return refine(data, tried, FULL_ROUNDS)


def _place(data: Sightings, rows: np.ndarray, rng: np.random.Generator) -> Floats:
    own, bias_rad = data.some(np.sort(rng.permutation(rows)[:_GROUP_ROWS])), 0 * data.scatter_rad
    tried_m = crossings(own, bias_rad, np.ones(len(own.log)), rng)
    misses = np.minimum(np.abs(own.residuals(tried_m, bias_rad)), _GROUP_MISS_RAD)
    return tried_m[np.sum(misses**2, axis=0).argmin()]


def _advantage(data: Sightings, tried: Fit, best: Fit) -> float:
    """How much better one fit is than another, after the cost of their sources."""
    length = correlation_length(best)
    as_whole = np.mean(owners(tried) >= 0) > np.mean(owners(best) >= 0) - _DRIFTED_OFF
    if as_whole and (tried.mixture.sigma_rad < _DRIFTING * best.mixture.sigma_rad).all():
        length = max(length, correlation_length(tried))
    return (tried.score - best.score) / length + source_cost(data) * (len(best) - len(tried))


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
    return bool(distinct and correlation_length(fit) < WHITE)
