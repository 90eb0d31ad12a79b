"""Which sources are reflectors.

In geometry a reflector is a transmitter. It differs in that it is heard for less of the time, in
short and uneven stretches that break into a transmitter's turns.

Constants with no stated origin are empirical.
"""

import numpy as np

from tracking.bearings_only.log import BearingLog
from tracking.transmitters.schedule import regular_slots
from tracking.transmitters.turns import ROW_BY_ROW, Indices, Turns

#: A source with fewer bearings cannot be told from chance.
LEAST_BEARINGS = 6
#: A source with this share of the bearings is the only transmitter. Less will do if the other
#: sources break in at random, when its turns' SD is over `_UNEVEN` times their mean.
_DOMINANT, _DOMINANT_IF_UNEVEN, _UNEVEN = 0.63, 0.57, 0.65
#: A reflection usually lasts less than the first time, and hardly ever the second [s].
_USUAL_REFLECTION_S, _LONGEST_REFLECTION_S = 45.0, 300.0
#: A source that has this share of its bearings at the same instant as another sends at once.
_AT_ONCE = 0.3
#: A brief source is minor with under this share of the bearings of a usual one, if it breaks
#: in or its turns are as much shorter.
_MINOR = 0.4
#: It breaks in if this share of its turns lie within another's, and its length against theirs is
#: under this share of what the other sources have.
_WITHIN, _BRIEFER = 0.4, 0.6
#: A turn within a regular schedule lasts at most this many slots.
_ONE_SLOT = 1.2


def keeps_schedule(turns: Turns) -> bool:
    """Whether the turns are regular: one slot each, or slots too long for reflections."""
    slots = regular_slots(turns)
    if slots is None or not slots.strict:
        return False
    if np.quantile(turns.durations_s, 0.9) <= _ONE_SLOT * slots.length_s:
        return True
    return slots.length_s >= _USUAL_REFLECTION_S and len(turns.followers) >= 4


def without_reflectors(log: BearingLog, owner: Indices) -> Indices:
    """`owner`, with -1 for the bearings of the sources that are not transmitters."""
    counts = np.bincount(owner + 1)
    owner = np.where(counts[owner + 1] < LEAST_BEARINGS, -1, owner)
    while len(np.unique(owner[owner >= 0])) > 1:
        turns = Turns.of(log, owner)
        suspects = [] if keeps_schedule(turns) else _suspects(turns, owner)
        suspects = [each for each in suspects if not _sends_at_once(log, owner, each)]
        if not suspects:
            break
        owner = np.where(owner == suspects[0], -1, owner)
    return owner


def _suspects(turns: Turns, owner: Indices) -> list[int]:
    """The sources that behave as reflectors do, least first."""
    sources, counts = np.unique(owner[owner >= 0], return_counts=True)
    sources, counts = sources[np.argsort(counts)], np.sort(counts)
    durations_s = turns.durations_s
    mean_s = np.array([durations_s[turns.source == each].mean() for each in sources])
    main = turns.sizes[turns.source == sources[-1]]
    uneven = main.mean() > ROW_BY_ROW and main.std() > _UNEVEN * main.mean()
    share = counts[-1] / counts.sum()
    brief = mean_s < _USUAL_REFLECTION_S
    if share >= _DOMINANT:
        return sources[:-1][mean_s[:-1] < _LONGEST_REFLECTION_S].tolist()
    suspect = counts < _MINOR * counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    within = np.array([_within(turns, each) for each in sources])
    longest_s = np.array([durations_s[turns.source == each].max() for each in sources])
    suspect &= (within >= _WITHIN) | (
        longest_s < _MINOR * np.average(durations_s, weights=turns.sizes)
    )
    suspect[:-1] |= uneven and share >= _DOMINANT_IF_UNEVEN
    if len(sources) > 2:
        brevity = np.array([_brevity(turns, owner, each) for each in sources])
        suspect |= (within >= _WITHIN) & (brevity < _BRIEFER * min(np.quantile(brevity, 0.7), 1))
    return sources[suspect & brief].tolist()


def _brevity(turns: Turns, owner: Indices, source: int) -> float:
    """The length of a source's turns, over that of the others' turns if it were not there."""
    others = Turns.of(turns.log, np.where(owner == source, -1, owner))
    own = turns.source == source
    return float(
        np.average(turns.durations_s[own], weights=turns.sizes[own])
        / np.average(others.durations_s, weights=others.sizes)
    )


def _within(turns: Turns, source: int) -> float:
    """The share of a source's turns that have one other source both before and after."""
    inner = np.intersect1d(turns.followers, turns.followers - 1)
    inner = inner[turns.source[inner] == source]
    return float(np.sum(turns.source[inner - 1] == turns.source[inner + 1]) / max(len(inner), 1))


def _sends_at_once(log: BearingLog, owner: Indices, source: int) -> bool:
    instant = log.time_s + 1j * log.sensor
    others = instant[(owner >= 0) & (owner != source)]
    return bool(np.isin(instant[owner == source], others).mean() > _AT_ONCE)
