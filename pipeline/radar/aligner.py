"""Keep one surveillance channel in step with the reference.

The offset is how many samples late the channel started: what the reference heard at sample ``n``,
it heard at ``n - offset``. Each interval is probed at its end, and at its start too if anything has
changed. A search over the whole allowed span runs only when the channels have come apart.
"""

import math
from collections.abc import Callable, Iterator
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
_BETTER = 1.2  # a looped programme matches in several places, and the nearest is to win
_PATIENCE = 3  # failed searches before they become rare
_REMEMBERED = 4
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

    @property
    def coherence(self) -> float:
        """The best of the readings; 1 before the first."""
        return max((reading.coherence for reading in self.readings), default=1.0)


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
        may_search = before.failures < _PATIENCE or number % _SEARCH_EVERY == 0
        # A weak lock may be on a repeat within the programme, so it is doubted now and then.
        doubt = number.bit_count() == 1 and before.coherence < _SURE_COHERENCE
        length = min(_PROBE, max((stop - start) // 2, 2048))
        size = min(_TEMPLATE, max(stop - start, length)) if may_search else 0
        if before.readings and not (before.failures or doubt):  # the usual case needs one probe
            tail, _, coherence = self._locate(stop - length, length, (0, 0), False)
            if tail and self._agrees(tail):
                self._accept(tail)
                return Verdict(Status.LOCKED, coherence)
        head, head_held, _ = self._locate(start, length, (start, size), doubt)
        head_slip = self._accept(head)
        tail, tail_held, coherence = self._locate(stop - length, length, (stop - size, size), False)
        tail_slip = self._accept(tail)
        broken = (head is None and not head_held) or (tail is None and not tail_held)
        failures = min(before.failures + 1, _PATIENCE) if tail is None and not tail_held else 0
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
        self, first: int, length: int, template: tuple[int, int], doubt: bool
    ) -> tuple[Reading | None, bool, float]:
        """A reading at one end, or else whether the offset may stand; and the coherence.

        `template` is the first sample and the size of what to search for; size 0 forbids a search.
        """
        whole, usual = round(self.lock.offset), self.lock.coherence
        delay = self._probe(first, length, whole)
        coherent = delay.coherence > _SURE_COHERENCE * usual
        if coherent and math.isnan(delay.samples):
            return None, True, delay.coherence
        best = self._reading(first, length, whole, delay)
        if best and not doubt and (coherent or self._agrees(best)):
            return best, False, best.coherence
        for whole in self._candidates(*template):
            found = self._reading(first, length, whole, self._probe(first, length, whole))
            if found and found.coherence > _BETTER * (best.coherence if best else 0):
                best = found
                if best.coherence > _SURE_COHERENCE * usual and not doubt:
                    break
        settled = self.lock.readings and self.lock.failures < _PATIENCE
        if best and settled and best.coherence < usual / 2 and not self._agrees(best):
            best = None  # more likely a repeated note than the channel's new place
        return best, False, best.coherence if best else delay.coherence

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

    def _candidates(self, first: int, size: int) -> Iterator[int]:
        """Offsets worth a probe: around the present one, nearest first, and then around zero."""
        span = self._max_offset
        for centre in dict.fromkeys([round(self.lock.offset), 0] if size else []):
            # Near the start, a late channel holds no match for the stretch in question.
            for start in dict.fromkeys([max(first, centre + span), first]):
                stretch = self._channel(start - centre - span, size + 2 * span)
                places = find_matches(self._reference(start, size), stretch)
                yield from (centre + step for step in sorted((span - p for p in places), key=abs))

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
