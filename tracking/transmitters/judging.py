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

from tracking.bearings_only.fix import correlation_length
from tracking.transmitters.handovers import (
    Handovers,
    count_handovers,
    is_clear_jump,
    meeting,
    stuck_sources,
)
from tracking.transmitters.mixture import Fit, Sightings, normal_equations
from tracking.transmitters.reflections import (
    LEAST_BEARINGS,
    keeps_schedule,
    without_reflectors,
)
from tracking.transmitters.schedule import by_cycle
from tracking.transmitters.search import WHITE, usual_correlation
from tracking.transmitters.turns import ROW_BY_ROW, Indices, Turns, owners

#: Two sources alternate if they change over this often, as in A B A B.
_ALTERNATING = 3
#: Sources keep returning if they have this many turns each, or this share repeat one order.
_MANY_TURNS, _IN_ORDER = 4, 0.75
#: Sources keep a rota if this share of their bearings are in their own slots.
_ON_TIME = 0.72
#: The share of handovers that must be jumps: of still sources that keep returning, and of others.
_SOME_JUMPS, _MOST_JUMPS = 0.3, 0.6
#: Slight jumps count if a turn goes on with less than this chance, or with so many clear ones each.
_RESTLESS, _CLEAR_AMONG_SLIGHT = 0.6, 0.25
#: Several transmitters explain this share of the bearings that are not noise.
_LEAST_EXPLAINED = 0.5
#: Sources that are heard only once must explain this share, in turns of this length [s].
_EXPLAINED_IF_ONCE, _LONG_TURN_S = 0.9, 25.0
#: A source has no place if its range's SD is over this share of it, or it is this many travels off.
_VAGUE, _FAR = 0.5, 15.0
#: A lone transmitter has this share of the bearings that are not noise, or, if it comes first,
#: the lesser share and this many.
_LONE, _LONE_IF_FIRST, _FIRST_ROWS = 0.55, 0.25, 40
#: A stretch of this length [s] may be a lone source's own, as it moves, if it stays this near or
#: the source fits poorly.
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
    scattered = (heard < 0) & (noise | (fit.posterior[:, -1] < 0.5))
    heard = np.where(np.isin(heard, stuck_sources(data, fit, heard)), -1, heard)
    group = _in_cycle(data, fit, heard)
    if group is not None:
        return Verdict(group, group < 0)
    owner = without_reflectors(data.log, heard)
    reflector = np.isin(np.arange(len(fit)), np.setdiff1d(heard, owner))
    explained = int(np.sum(owner >= 0)) / max(int(np.sum(~scattered)), 1)
    if explained >= _LEAST_EXPLAINED:
        group = _out_of_cycle(data, fit, owner, explained)
    if group is None or len(set(group) - {-1}) < 2:
        group = _lone(data, fit, np.where(scattered, -1, np.where(heard < 0, len(fit), heard)))
    return None if group is None else Verdict(group, reflector & (group < 0))


def clear_jumps(data: Sightings, fit: Fit) -> int:
    """How often the bearing jumps from one source to another."""
    return count_handovers(data, fit, owners(fit), np.arange(len(fit))).clear


def stands_still(data: Sightings, fit: Fit, source: int) -> bool:
    """Whether a steady velocity would not fit a source's bearings clearly better."""
    east, north = data.offsets(fit.mixture.places_m[[source]])
    root_weight = np.sqrt(fit.inlier[:, source]) / fit.sigma_rad[:, source]
    slopes = np.hstack([north, -east]) / (east**2 + north**2 + 1e-300) * root_weight[:, None]
    time = (data.log.time_s - data.log.time_s.mean()) / (np.ptp(data.log.time_s) or 1.0)
    design = np.hstack([slopes, slopes * time[:, None]])
    errors = fit.residual_rad[:, source] * root_weight
    fitted = design @ np.linalg.lstsq(design, errors)[0]
    shared = correlation_length((errors - fitted)[fit.inlier[:, source] > 0.5])
    return float(fitted @ fitted) / shared < _MOVING_CHI2


def _in_cycle(data: Sightings, fit: Fit, heard: Indices) -> Indices | None:
    """Each source's transmitter, if they take regular slots in a fixed order."""
    rota, rows = fit.mixture.rota, heard >= 0
    repeats = rota is not None and rota.regular and len(rota.begin_s) >= rota.size
    if rota and repeats and np.mean(heard[rows] == rota.sources(data.log.time_s[rows])) > _ON_TIME:
        group: Indices | None = np.arange(len(fit))
    else:
        group = by_cycle(data.log, heard, len(fit))
    if group is None or len(names := set(group) - {-1}) < 2:
        return None
    met = count_handovers(data, fit, heard, group)
    if len(names) == np.sum(group >= 0) and usual_correlation(fit) < WHITE:
        return (
            group if met.clear >= 2 or met.clear + met.slight + met.waited > _ALTERNATING else None
        )
    return group if met.clear >= _ALTERNATING and _mostly_clear(met) else None


def _jumps(fit: Fit, met: Handovers) -> int:
    """Errors that drift make slight jumps too, but not at every other row, nor among clear ones."""
    among_clear = (
        met.clear >= max(_CLEAR_AMONG_SLIGHT * met.slight, 2) and usual_correlation(fit) < WHITE
    )
    return met.clear + met.slight * (fit.mixture.stay < _RESTLESS or among_clear)


def _mostly_clear(met: Handovers) -> bool:
    return met.clear >= max(_MOST_JUMPS * (met.clear + met.slight + met.seamless), 1)


def _out_of_cycle(data: Sightings, fit: Fit, owner: Indices, explained: float) -> Indices | None:
    """Each source's transmitter, if the turns show several in some other way."""
    index, white = np.arange(len(fit)), usual_correlation(fit) < WHITE
    apart = np.where(np.isin(index, owner), index, -1)
    met = count_handovers(data, fit, owner, apart)
    if not white and met.clear < _ALTERNATING:
        return None  # a poor fit puts its handovers wherever the noise makes a jump
    jumps = _mostly_clear(met) or (
        white and met.clear >= 2 and met.clear + met.slight >= _ALTERNATING
    )
    if jumps and keeps_schedule(Turns.of(data.log, owner)):
        return apart
    group = _joined(data, fit, owner, apart)
    label, met = np.where(owner >= 0, group[owner], -1), count_handovers(data, fit, owner, group)
    turns = Turns.of(data.log, label)
    names, sizes = np.unique(group[group >= 0], return_counts=True)
    firm = np.isin(group, names[sizes == 1]) & _has_place(data, fit)
    alternating, all_still = np.isin(group, _alternating(data, label, names)), (sizes == 1).all()
    count = _jumps(fit, met) + met.waited * white
    jumps = count >= _SOME_JUMPS * (sum(met) - met.interrupted) if all_still else _mostly_clear(met)
    if jumps and count >= _ALTERNATING and _keep_returning(turns, len(names)):
        return np.where(alternating | firm, group, -1)
    long = np.average(turns.durations_s >= _LONG_TURN_S, weights=turns.sizes)
    if min(long, explained) < _EXPLAINED_IF_ONCE or not (all_still and _mostly_clear(met)):
        return None
    return np.where(firm | (alternating & firm[alternating].any()), group, -1)


def _joined(data: Sightings, fit: Fit, owner: Indices, apart: Indices) -> Indices:
    """Group the sources that hand over to each other with no jump: they are one moving target."""
    linked = np.zeros((len(fit), len(fit)), bool)
    for pair in itertools.combinations(apart[apart >= 0], 2):
        met = count_handovers(data, fit, owner, np.where(np.isin(apart, pair), apart, -1))
        smooth = met.seamless + met.slight
        returning = _jumps(fit, met) >= _ALTERNATING
        linked[pair] = smooth > 2 * met.clear and 2 * smooth >= sum(met) and not returning
    return np.where(apart >= 0, connected_components(linked, directed=False)[1], -1)


def _keep_returning(turns: Turns, count: int) -> bool:
    """Whether `count` groups have many turns each, or follow one order more than once."""
    own = turns.log.sensor[turns.first] == 0
    if (
        np.median(np.unique(turns.source[own], return_counts=True)[1] if own.any() else 0)
        >= _MANY_TURNS
    ):
        return True
    order = turns.source[own & (turns.sizes >= ROW_BY_ROW)]
    order = order[np.diff(order, prepend=-1) != 0]
    again = order[count:] == order[:-count]
    return len(again) >= min(count, _ALTERNATING) and again.mean() >= _IN_ORDER


def _alternating(data: Sightings, label: Indices, names: Indices) -> list[int]:
    """The groups that come back after another, which then comes back too."""
    found: list[int] = []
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
        once = np.mean(rows[: counts[source]] == source) >= _EXPLAINED_IF_ONCE
        if not (
            source < len(fit)
            and once
            and counts[source] >= max(_LONE_IF_FIRST * len(rows), _FIRST_ROWS)
        ):
            return None
    if counts[source] < 2 * LEAST_BEARINGS:
        return None
    turns = Turns.of(log, np.where(heard < 0, -1, heard != source))
    after = turns.followers
    ends = turns.last[after - 1], turns.first[after]
    clear = meeting(log, *ends) & is_clear_jump(data, fit, *ends)
    other = np.where(turns.source[after] == 1, after, after - 1)
    near = np.abs(fit.residual_rad[turns.rows, source]) < _NEAR_RAD
    lingers = np.add.reduceat(near, turns.edges[:-1], dtype=int) > turns.sizes / 2
    doubtful = (turns.source == 1) & ~np.isin(np.arange(len(lingers)), other[clear])
    doubtful &= turns.sizes >= LEAST_BEARINGS
    lingers |= correlation_length(fit.residual_rad[heard == source, source]) >= WHITE
    doubtful |= (turns.source == 1) & lingers & (turns.durations_s > _LINGERING_S)
    left = turns.sizes[turns.source == 1].sum()
    if turns.sizes[doubtful].sum() > max(left / 3, LEAST_BEARINGS):
        return None
    return np.where(np.arange(len(fit)) == source, 0, -1)
