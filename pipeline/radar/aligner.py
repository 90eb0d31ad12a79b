"""Keep one surveillance channel in step with the reference.

The offset is how many samples late the channel started: what the reference heard at sample ``n``,
it heard at ``n - offset``. Each interval is probed at both ends. A search over the whole allowed
span runs only when the probes show that the channels have come apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.alignment import Delay, find_matches, measure_delay
from recordings.radar_tables import Status

Reader = Callable[[int, int], NDArray[np.complex64]]

_PROBE = 8192
_TEMPLATE = 1 << 16
_SLIP_SAMPLES = 0.6  # a smaller change is noise or drift
_SURE_COHERENCE = 0.7  # no repeat within a signal, such as a cyclic prefix, matches this well
_REMEMBERED = 6
_SEARCH_EVERY = 16  # intervals, once searches keep failing


class Reading(NamedTuple):
    """One measurement of the offset [samples], with its standard deviation."""

    offset: float
    sigma: float
    coherence: float


@dataclass(frozen=True, slots=True)
class Lock:
    """All that the aligner remembers: its last few readings, and its run of failed searches."""

    readings: tuple[Reading, ...] = ()
    failures: int = 0

    @property
    def offset(self) -> float:
        """The readings' weighted mean; 0 before the first."""
        weights = [reading.sigma**-2 for reading in self.readings]
        total = sum(w * reading.offset for w, reading in zip(weights, self.readings, strict=True))
        return total / sum(weights) if weights else 0.0


@dataclass(frozen=True, slots=True)
class Verdict:
    """The state of one interval. `slip` is the change of offset that it revealed [samples]."""

    status: Status
    coherence: float
    slip: float = 0.0


class Aligner:
    """Follows one channel's offset. The readers take a first sample and a count."""

    def __init__(self, reference: Reader, channel: Reader, max_offset: int, lock: Lock) -> None:
        self._reference, self._channel, self._max_offset = reference, channel, max_offset
        self.lock = lock

    def check(self, number: int, start: int, stop: int) -> Verdict:
        """Judge interval `number`, the reference's samples `start` to `stop`, and follow a slip."""
        before = self.lock
        may_search = before.failures < 3 or number % _SEARCH_EVERY == 0
        length = min(_PROBE, max((stop - start) // 2, 2048))
        head, head_held, _ = self._locate(start, length, start, stop, may_search)
        head_slip = self._accept(head)
        tail, tail_held, coherence = self._locate(stop - length, length, start, stop, may_search)
        tail_slip = self._accept(tail)
        broken = (head is None and not head_held) or (tail is None and not tail_held)
        failures = min(before.failures + 1, 3) if tail is None and not tail_held else 0
        self.lock = replace(self.lock, failures=failures)
        if not self.lock.readings:
            return Verdict(Status.UNLOCKED if broken else Status.HELD, coherence)
        slip = head_slip + tail_slip
        if tail_slip:
            return Verdict(Status.SLIP, coherence, slip)
        if broken and before.readings:
            return Verdict(Status.LOST, coherence, slip)
        return Verdict(Status.LOCKED if head or tail else Status.HELD, coherence, slip)

    def _locate(
        self, first: int, length: int, start: int, stop: int, may_search: bool
    ) -> tuple[Reading | None, bool, float]:
        """A reading at one end, or else whether the offset may stand; and the coherence."""
        whole = round(self.lock.offset)
        delay = self._probe(first, length, whole)
        usual = max((reading.coherence for reading in self.lock.readings), default=1.0)
        coherent = delay.coherence > _SURE_COHERENCE * usual
        if coherent and math.isnan(delay.samples):
            return None, True, delay.coherence
        reading = self._reading(first, length, whole, delay)
        if reading and (coherent or self._agrees(reading) or not may_search):
            return reading, False, reading.coherence
        if may_search:
            size = min(_TEMPLATE, max(stop - start, length))
            for whole in self._search(min(first, stop - size), size):
                found = self._reading(first, length, whole, self._probe(first, length, whole))
                if found and found.coherence > 0.9 * (reading.coherence if reading else 0):
                    return found, False, found.coherence
        return reading, False, delay.coherence

    def _probe(self, first: int, length: int, whole: int) -> Delay:
        first = max(first, whole)  # the channel has no samples before its own start
        return measure_delay(self._reference(first, length), self._channel(first - whole, length))

    def _reading(self, first: int, length: int, whole: int, delay: Delay) -> Reading | None:
        if abs(delay.samples) > 1.5:  # measure again from nearer, where the window costs nothing
            whole -= round(delay.samples)
            delay = self._probe(first, length, whole)
        if math.isnan(delay.samples) or delay.sigma > 0.5:
            return None
        return Reading(whole - delay.samples, delay.sigma, delay.coherence)

    def _search(self, first: int, size: int) -> list[int]:
        """Candidate offsets, nearest to the present one first."""
        whole, span = round(self.lock.offset), self._max_offset
        stretch = self._channel(first - whole - span, size + 2 * span)
        places = find_matches(self._reference(first, size), stretch)
        return sorted((whole + span - place for place in places), key=lambda o: abs(o - whole))

    def _agrees(self, reading: Reading) -> bool:
        if not self.lock.readings:
            return False
        spread = math.hypot(reading.sigma, min(known.sigma for known in self.lock.readings))
        return abs(reading.offset - self.lock.offset) < _SLIP_SAMPLES + 4 * spread

    def _accept(self, reading: Reading | None) -> float:
        """Remember a reading, and return the slip that it shows."""
        if reading is None:
            return 0.0
        if self._agrees(reading):
            self.lock = Lock((*self.lock.readings, reading)[-_REMEMBERED:])
            return 0.0
        slip = reading.offset - self.lock.offset if self.lock.readings else 0.0
        self.lock = Lock((reading,))
        return slip
