"""Regular slots, and the cycle in which sources take them, as in a fox hunt.

Constants with no stated origin are empirical.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from tracking.bearings_only.log import BearingLog, Floats
from tracking.transmitters.turns import Indices, Turns, usual_step_s

#: A slot holds at least this many usual steps between bearings.
_LEAST_SLOT_STEPS = 4
#: A turn begins on the grid if it is within this many steps, and this share of a slot.
_LATE_STEPS, _LATE_SHARE = 1.0, 0.03
#: Grids are tried through pairs of the first beginnings, up to this many apart.
_FIRST_BEGINNINGS, _MOST_APART = 40, 6
#: A grid of few lines must hold most of the beginnings. With this many on it, this share of its
#: lines and of the beginnings will do.
_SURE_LINES, _LEAST_FILLED, _LEAST_ON_GRID, _FEW_LINES = 5, 0.5, 0.15, 3
#: A strict grid holds this share of them, or the lesser if this many lines in a row are used.
_STRICT_SHARE, _STRICT_IF_UNBROKEN, _UNBROKEN_LINES = 0.85, 0.65, 4
#: The longest cycle, and the share of a source's bearings that must fall in one place of it.
_LONGEST_CYCLE, _PURE = 12, 0.85
#: Sources with one place in the cycle must have this share of all the bearings.
_LEAST_IN_CYCLE = 0.55
#: One source is a place's transmitter if it has this share of its bearings, in this of its slots.
_LEADING, _PRESENT = 0.5, 0.75


class Slots(NamedTuple):
    """A regular grid of turns. It is `strict` if few turns begin off it."""

    length_s: float
    start_s: float
    strict: bool

    def numbers(self, time_s: Floats) -> Indices:
        """The slot of each time."""
        return np.floor((time_s - self.start_s) / self.length_s).astype(np.intp)


def regular_slots(turns: Turns) -> Slots | None:
    """The grid on which the turns begin, if there is one."""
    return next(iter(likely_slots(turns)), None)


def likely_slots(turns: Turns) -> list[Slots]:
    """The grids that many turns begin on, best first, and each of another length."""
    step_s, later = usual_step_s(turns.log), turns.followers
    later = later[(turns.sizes[later] > 2) & (turns.log.sensor[turns.first[later]] == 0)]
    begin_s = turns.log.time_s[turns.first[later]] - step_s / 2
    found = []
    for i, apart in itertools.product(range(_FIRST_BEGINNINGS), range(1, _MOST_APART + 1)):
        if i + apart >= len(begin_s):
            continue
        length_s = begin_s[i + apart] - begin_s[i]
        if length_s < _LEAST_SLOT_STEPS * step_s:
            continue
        slots, lines, span = _fitted(begin_s, length_s, begin_s[i], step_s)
        loose = lines >= max(_SURE_LINES, _LEAST_FILLED * span, _LEAST_ON_GRID * len(begin_s))
        few = lines >= max(_FEW_LINES, _STRICT_IF_UNBROKEN * max(span, len(begin_s)))
        if (slots.strict or loose or few) and _LEAST_FILLED * span <= lines:
            by_chance = 2 * len(begin_s) * (_LATE_STEPS * step_s / slots.length_s + _LATE_SHARE)
            found.append(((by_chance - lines) / math.sqrt(by_chance), slots))
    distinct: list[Slots] = []
    for _, slots in sorted(found):
        if all(abs(slots.length_s / each.length_s - 1) > _LATE_SHARE for each in distinct):
            distinct.append(slots)
    return distinct


def _fitted(
    begin_s: Floats, length_s: float, start_s: float, step_s: float
) -> tuple[Slots, int, int]:
    """A grid refined ever farther from its start; how many of its lines are used, and spanned."""
    near_s, reach = _LATE_STEPS * step_s + _LATE_SHARE * length_s, 2
    while True:
        line = np.rint((begin_s - start_s) / length_s)
        on = np.abs(begin_s - start_s - line * length_s) <= near_s
        used = on & (np.abs(line) <= reach)
        if used.any() and np.ptp(line[used]):
            offsets = line[used] - line[used].mean()
            length_s = float(offsets @ begin_s[used] / (offsets @ offsets))
            start_s = float(np.mean(begin_s[used] - length_s * line[used]))
        if reach >= np.abs(line).max():
            lines = len(np.unique(line[on]))
            unbroken = lines >= _UNBROKEN_LINES and lines > np.ptp(line[on])
            strict = on.mean() >= (_STRICT_IF_UNBROKEN if unbroken else _STRICT_SHARE)
            return Slots(length_s, start_s, bool(strict)), lines, int(np.ptp(line)) + 1
        reach *= 3


def by_cycle(log: BearingLog, owner: Indices, count: int) -> Indices | None:
    """Each of `count` sources' place in a cycle of slots, or -1; None if there is no cycle.

    Sources that share a place are the pieces of a transmitter that moves.
    """
    slots = regular_slots(Turns.of(log, owner))
    if slots is None:
        return None
    source, number = owner[owner >= 0], slots.numbers(log.time_s[owner >= 0])
    for cycle in range(min(_LONGEST_CYCLE, int(np.ptp(number))), 1, -1):
        table = np.zeros((count, cycle))
        np.add.at(table, (source, number % cycle), 1)
        place = np.where(table.max(axis=1) > _PURE * table.sum(axis=1), table.argmax(axis=1), -1)
        fits = place[source] == number % cycle
        heard = np.flatnonzero(table.sum(axis=0) > (1 - _PURE) * len(source) / cycle)
        if fits.mean() < _LEAST_IN_CYCLE or not np.isin(heard, place).all():
            continue
        leaders = [
            _leader(source[own], number[own]) for own in (number % cycle == p for p in heard)
        ]
        if not any(returns and place[leader] >= 0 for leader, returns in filter(None, leaders)):
            continue
        place[~np.isin(place, heard)] = -1
        for leader, _ in filter(None, leaders):
            if place[leader] >= 0:
                place[(place == place[leader]) & (np.arange(count) != leader)] = -1
        if not _holds_a_slot(source, number, place):
            return place
    return None


def _holds_a_slot(source: Indices, number: Indices, place: Indices) -> bool:
    """Whether a source with no place fills a slot, as a reflector would not."""
    slot = np.unique(number, return_inverse=True)[1]
    usual = np.median(np.bincount(slot))
    dropped = (np.bincount(slot, source == each).max() for each in np.flatnonzero(place < 0))
    return any(size > _PURE * usual for size in dropped)


def _leader(source: Indices, number: Indices) -> tuple[int, bool] | None:
    """The source that holds one place of a cycle, and whether it has several slots."""
    leader = int(np.bincount(source).argmax())
    slot = np.unique(number, return_inverse=True)[1]
    sizes, own = np.bincount(slot), np.bincount(slot, source == leader)
    present = own > (1 - _PURE) * sizes.max()
    if own.sum() < _LEADING * len(source) or sizes[present].sum() < _PRESENT * len(source):
        return None
    return leader, bool(present.sum() > 1)
