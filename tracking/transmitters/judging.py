"""From the sources of a mixture to transmitters.

A moving target is fitted as a row of still sources, and so are errors that drift. So a log is
split only on evidence that neither gives: a schedule, sources that keep coming back, or long
turns with a clear jump between each two.

Constants with no stated origin are empirical.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from tracking.transmitters.handovers import Handovers, count_handovers, is_clear_jump, meeting
from tracking.transmitters.mixture import Fit, Sightings, normal_equations
from tracking.transmitters.reflections import LEAST_BEARINGS, keeps_schedule, without_reflectors
from tracking.transmitters.search import correlation_length, shared_error_length
from tracking.transmitters.turns import Indices, Turns, owners, regular_slots

Pair = tuple[int, int]

#: Two sources alternate if they change over this often, as in A B A B.
_ALTERNATING = 3
#: Without clear jumps, and in no fixed order, sources must have this many turns each.
_MANY_TURNS = 3
#: Errors that are shared by fewer bearings than this are white, and cannot pass for slight jumps.
_WHITE = 1.5
#: Several transmitters explain this share of the bearings that are not noise, and this share of
#: theirs must be of those that alternate.
_LEAST_EXPLAINED, _LEAST_ALTERNATING = 0.5, 0.6
#: Sources that are heard only once must explain this share, in turns of this length [s].
_EXPLAINED_IF_ONCE, _LONG_TURN_S = 0.9, 25.0
#: A source has no place if its range's SD is over this share of it, or it is this many travels off.
_VAGUE, _FAR = 0.5, 15.0
#: A lone transmitter has this share of the bearings that are not noise, or less if it comes first.
_LONE, _LONE_IF_FIRST = 0.55, 0.25
#: Bearings that stay this near a lone transmitter's for this long [s] may be its own, as it moves.
_NEAR_RAD, _LINGERING_S = math.radians(25), 100.0
#: The χ² of two degrees that a still source's velocity exceeds once in 20 000.
_MOVING_CHI2 = 20.0


@dataclass(frozen=True, slots=True)
class Verdict:
    """For each source: its transmitter's number or -1, and whether it is a reflector."""

    transmitter: Indices
    reflector: NDArray[np.bool_]


def judge(data: Sightings, fit: Fit, noise: NDArray[np.bool_]) -> Verdict | None:
    """Group the sources; None if they are one target that may move.

    `noise` marks the bearings that point anywhere.
    """
    heard = owners(fit)
    owner = without_reflectors(data.log, heard)
    reflector = np.isin(np.arange(len(fit)), np.setdiff1d(heard, owner))
    scattered = (heard < 0) & (noise | (fit.posterior[:, -1] < 0.5))
    explained = np.sum(owner >= 0) / max(np.sum(~scattered), 1)
    group = _several(data, fit, owner, explained) if explained >= _LEAST_EXPLAINED else None
    if group is None:
        group = _lone(data, fit, np.where(scattered, -1, np.where(heard < 0, len(fit), heard)))
    return None if group is None else Verdict(group, reflector & (group < 0))


def stands_still(data: Sightings, fit: Fit, source: int) -> bool:
    """Whether a steady velocity would not fit a source's bearings clearly better."""
    east, north = data.offsets(fit.mixture.places_m[[source]])
    root_weight = np.sqrt(fit.inlier[:, source]) / fit.sigma_rad[:, source]
    slopes = np.hstack([north, -east]) / (east**2 + north**2 + 1e-300) * root_weight[:, None]
    time = (data.log.time_s - data.log.time_s.mean()) / (np.ptp(data.log.time_s) or 1.0)
    design = np.hstack([slopes, slopes * time[:, None]])
    errors = fit.residual_rad[:, source] * root_weight
    fitted = design @ np.linalg.lstsq(design, errors)[0]
    shared = shared_error_length((errors - fitted)[fit.inlier[:, source] > 0.5])
    return float(fitted @ fitted) / shared < _MOVING_CHI2


def _several(data: Sightings, fit: Fit, owner: Indices, explained: float) -> Indices | None:
    """Each source's transmitter, if there is more than one."""
    sources = np.unique(owner[owner >= 0]).tolist()
    if len(sources) < 2:
        return None
    pairs = itertools.combinations(sources, 2)
    met = {pair: count_handovers(data, fit, owner, pair) for pair in pairs}
    total, turns = Handovers(*np.sum(list(met.values()), axis=0)), Turns.of(data.log, owner)
    white = correlation_length(fit) < _WHITE
    jumps = total.clear + white * total.slight
    if 2 * jumps > total.clear + total.slight + total.seamless and keeps_schedule(turns):
        group = _joined(len(fit), sources, _same_slot(turns))
    else:
        group = _joined(len(fit), sources, [p for p in met if _is_seamless(met[p], white)])
        between = {(a, b): each for (a, b), each in met.items() if group[a] != group[b]}
        label = np.where(owner >= 0, group[owner], -1)
        group = _unscheduled(data, fit, group, label, between, explained)
    return group if len(set(group) - {-1}) > 1 else None


def _is_seamless(met: Handovers, white: bool) -> bool:
    smooth = met.seamless + (0 if white and met.slight >= _ALTERNATING else met.slight)
    return smooth > 2 * met.clear and 2 * smooth >= sum(met)


def _joined(count: int, sources: list[int], links: list[Pair]) -> Indices:
    linked = np.zeros((count, count), bool)
    for pair in links:
        linked[pair] = True
    group = connected_components(linked, directed=False)[1].astype(np.intp)
    return np.where(np.isin(np.arange(count), sources), group, -1)


def _same_slot(turns: Turns) -> list[Pair]:
    """Pairs of sources that have the same place in a cycle of slots: one transmitter that moves."""
    slots, time_s = regular_slots(turns), turns.log.time_s
    if slots is None:
        return []
    long = turns.durations_s > slots.length_s / 4
    number = slots.numbers((time_s[turns.first] + time_s[turns.last])[long] / 2)
    own = {each: number[turns.source[long] == each] for each in set(turns.source[long].tolist())}
    cycle = np.gcd.reduce(np.concatenate([[0], *(each - each[0] for each in own.values())]))
    if cycle < 2:
        return []
    place = {source: each[0] % cycle for source, each in own.items()}
    return [
        (a, b)
        for a, b in itertools.combinations(own, 2)
        if place[a] == place[b] and (own[a].max() <= own[b].min() or own[b].max() <= own[a].min())
    ]


def _unscheduled(
    data: Sightings,
    fit: Fit,
    group: Indices,
    label: Indices,
    between: dict[Pair, Handovers],
    explained: float,
) -> Indices:
    """The groups that are transmitters although they keep to no slots; -1 for the others."""
    nothing = np.full(len(group), -1)
    if not between:
        return nothing
    turns, total = Turns.of(data.log, label), Handovers(*np.sum(list(between.values()), axis=0))
    names, sizes = np.unique(group[group >= 0], return_counts=True)
    firm = np.isin(group, names[sizes == 1]) & _has_place(data, fit)
    alternating = np.isin(group, _alternating(data, label, names))
    if np.isin(label, group[alternating]).sum() >= _LEAST_ALTERNATING * np.sum(label >= 0):
        first = turns.source[data.log.sensor[turns.first] == 0]
        in_order = (
            len(first) >= 2 * len(names) and (first[len(names) :] == first[: -len(names)]).all()
        )
        often = len(first) >= _MANY_TURNS * len(names) or (
            in_order and len(names) == len(set(first))
        )
        regular = often and (sizes == 1).all() and total.seamless <= total.slight + total.waited
        if 2 * total.clear > max(total.seamless + total.slight, 2) or regular:
            return np.where(alternating | firm, group, -1)
        return nothing
    long = np.average(turns.durations_s >= _LONG_TURN_S, weights=turns.sizes) >= _EXPLAINED_IF_ONCE
    clear = 2 * total.clear > max(len(turns.followers), 2 * total.seamless)
    sure = long and clear and explained >= _EXPLAINED_IF_ONCE and (sizes == 1).all()
    return np.where(firm, group, -1) if sure else nothing


def _alternating(data: Sightings, label: Indices, names: Indices) -> list[int]:
    """The groups that come back after another, which then comes back too."""
    found = []
    for pair in itertools.combinations(names.tolist(), 2):
        turns = Turns.of(data.log, np.where(np.isin(label, pair), label, -1))
        changes = np.bincount(data.log.sensor[turns.first[turns.followers]], minlength=1)
        found += pair if changes.max() >= _ALTERNATING else ()
    return found


def _has_place(data: Sightings, fit: Fit) -> NDArray[np.bool_]:
    """Whether each source's bearings meet. They do not after a receiver has lost sync."""
    information, _, range_m = normal_equations(data, fit)
    variance = np.linalg.inv(information).diagonal()[: 2 * len(fit)].reshape(-1, 2).sum(axis=1)
    return (np.sqrt(variance) < _VAGUE * range_m) & (range_m < _FAR * data.extent_m)


def _lone(data: Sightings, fit: Fit, heard: Indices) -> Indices | None:
    """Each source's transmitter, if one stands still and the other bearings clearly leave it.

    `heard` is -1 for scattered bearings, and one past the last source for other stretches.
    """
    log, rows = data.log, heard[heard >= 0]
    counts = np.bincount(rows, minlength=len(fit) + 1)
    source = int(counts[:-1].argmax())
    if counts[source] < _LONE * len(rows):
        source = int(np.bincount(rows[: 2 * LEAST_BEARINGS]).argmax())
        once = np.count_nonzero(np.diff(rows == source)) < _ALTERNATING
        if not (source < len(fit) and once and counts[source] >= _LONE_IF_FIRST * len(rows)):
            return None
    if counts[source] < 2 * LEAST_BEARINGS:
        return None
    turns = Turns.of(log, np.where(heard < 0, -1, heard != source))
    after = turns.followers
    ends = turns.last[after - 1], turns.first[after]
    clear = meeting(log, *ends) & is_clear_jump(data, *ends)
    other = np.where(turns.source[after] == 1, after, after - 1)
    near = np.abs(fit.residual_rad[turns.rows, source]) < _NEAR_RAD
    lingers = np.add.reduceat(near, turns.edges[:-1], dtype=int) > turns.sizes / 2
    doubtful = (turns.source == 1) & ~np.isin(np.arange(len(lingers)), other[clear])
    doubtful |= (turns.source == 1) & lingers & (turns.durations_s > _LINGERING_S)
    left = turns.sizes[turns.source == 1].sum()
    if turns.sizes[doubtful].sum() > max(left / 3, LEAST_BEARINGS):
        return None
    return np.where(np.arange(len(fit)) == source, 0, -1)
