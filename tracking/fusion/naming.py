"""Keep an aircraft's name from its first candidates on, and across a spell of being lost."""

import itertools
import math
from collections.abc import Collection, Iterable

from tracking.fusion.history import Trail
from tracking.gaussian import Floats

# How long a lost aircraft is looked for, and how far it may be from where it was heading. The
# allowances grow as under a steady acceleration. All are empirical.
_FOUND_AGAIN_S = 60.0
_STRAY_M, _STRAY_MPS, _STRAY_MPS2 = 1500.0, 40.0, 2.0


class Names:
    """Hands out serials. A name is the first serial that an aircraft was given."""

    def __init__(self, step_s: float) -> None:
        self._step_s = step_s
        self._serials = itertools.count()
        self._by_track: dict[int, int] = {}
        self._lost: list[Trail] = []

    def new(self) -> int:
        """A serial that has not been used."""
        return next(self._serials)

    def of(self, tracks: Iterable[int], taken: Collection[int]) -> int | None:
        """The name that some tracks last had as candidates, unless it is `taken`."""
        known = (self._by_track[track] for track in tracks if track in self._by_track)
        return next((name for name in known if name not in taken), None)

    def remember(self, by_track: dict[int, int], alive: Collection[int]) -> None:
        """Note the names of candidates, and forget those of tracks that are not `alive`."""
        self._by_track = {t: name for t, name in self._by_track.items() if t in alive} | by_track

    def lose(self, trail: Trail) -> None:
        """Look out for an aircraft that was last held at the step `trail.held`."""
        oldest = trail.held - 2 * _FOUND_AGAIN_S / self._step_s
        self._lost = [each for each in self._lost if each.held > oldest]
        self._lost += [trail] * (trail.first <= trail.held)

    def rewind(self) -> None:
        """Take each lost aircraft back to its last row that was given out."""
        for trail in self._lost:
            trail.held = min(trail.held, trail.reported)
        self._lost = [trail for trail in self._lost if trail.first <= trail.held]

    def found(self, motion: Floats, now: int, name: int | None) -> Trail | None:
        """The lost aircraft that has a `name`, or else was heading for a `motion` at a step."""
        strays = [-1.0 if t.name == name else self._stray(t, motion, now) for t in self._lost]
        if not strays or min(strays) >= 1:
            return None
        return self._lost.pop(strays.index(min(strays)))

    def _stray(self, trail: Trail, motion: Floats, now: int) -> float:
        """How far an aircraft is from where it was heading, as a share of what is allowed."""
        gap_s, last = (now - trail.held) * self._step_s, trail.states[trail.held - trail.first]
        miss_m = math.dist(last[:2] + gap_s * (last[3:5] + motion[3:5]) / 2, motion[:2])
        return max(
            miss_m / (_STRAY_M + _STRAY_MPS2 * gap_s**2 / 4),
            math.dist(last[3:5], motion[3:5]) / (_STRAY_MPS + _STRAY_MPS2 * gap_s),
            1.0 if gap_s > _FOUND_AGAIN_S else 0.0,
        )
