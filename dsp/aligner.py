"""Keep one surveillance channel in step with the reference.

The offset is how many samples late the channel started: what the reference heard at sample ``n``,
it heard at ``n - offset``. Each interval is probed at its end, and at its start too if anything has
changed. A search over the whole allowed span runs only when the channels have come apart.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.alignment import SEGMENT, Delay, find_matches, measure_delay

#: Takes a first sample and a count, and gives zeros where the channel has no samples.
Reader = Callable[[int, int], NDArray[np.complex64]]

#: The coherence, or the share of its usual value, above which two stretches are surely the same
#: signal. Empirical: no repeat within a signal, such as a cyclic prefix, matches this well.
SURE_COHERENCE = 0.7
#: The fewest samples that `measure_delay` takes.
MIN_PROBE_SAMPLES = 8 * SEGMENT

# The rest are empirical too, from simulated FM with pauses and slips.
_PROBE_SAMPLES = 8192  # 32 of `measure_delay`'s segments: a few hundredths of a sample on music
_TEMPLATE_SAMPLES = 1 << 16  # searched for; a quarter second of FM outlasts a note
_SLIP_SAMPLES = 0.6  # a slip is at least one sample, and a smaller change is noise or drift
_SLIP_SIGMAS = 4  # noise exceeds this once in 16 000 probes
_BETTER_MATCH = 1.2  # a looped programme matches in several places, and the nearest is to win
_REMEASURE_SAMPLES = 1.5  # beyond this delay, the segments' window begins to bias it
_MAX_SIGMA_SAMPLES = 0.5  # a vaguer measurement cannot show a slip of one sample
_PATIENT_SEARCHES = 3  # failed searches before they become rare
_SEARCH_EVERY = 16  # intervals, once searches keep failing
_REMEMBERED = 4  # measurements that are averaged


class LockState(IntEnum):
    """How an interval stands, from best to worst. From `SLIP` on it cannot be used."""

    LOCKED = 0
    HELD = 1  # nothing to align on, such as a silent programme, so the last offset stands
    UNLOCKED = 2  # the channels have shown no common signal
    SLIP = 3
    LOST = 4  # the lock broke and has not come back


class OffsetMeasurement(NamedTuple):
    """One measurement of the offset [samples], with its standard deviation."""

    offset: float
    sigma: float
    coherence: float


@dataclass(frozen=True, slots=True)
class Lock:
    """All that the aligner remembers: its last few measurements, and its run of failed searches."""

    measurements: tuple[OffsetMeasurement, ...] = ()
    failures: int = 0

    @property
    def offset(self) -> float:
        """The measurements' weighted mean; 0 before the first."""
        weights = [measurement.sigma**-2 for measurement in self.measurements]
        total = sum(
            w * measurement.offset
            for w, measurement in zip(weights, self.measurements, strict=True)
        )
        return total / sum(weights) if weights else 0.0

    @property
    def coherence(self) -> float:
        """The best of the measurements; 1 before the first."""
        return max((measurement.coherence for measurement in self.measurements), default=1.0)


@dataclass(frozen=True, slots=True)
class LockCheck:
    """The state of one interval. `slip` is the change of offset that it revealed [samples]."""

    state: LockState
    coherence: float
    slip: float = 0.0


class Aligner:
    """Follows one channel's offset. The readers take a first sample and a count."""

    def __init__(self, reference: Reader, channel: Reader, max_offset: int, lock: Lock) -> None:
        self._reference, self._channel, self._max_offset = reference, channel, max_offset
        self.lock = lock

    def check(self, number: int, start: int, stop: int) -> LockCheck:
        """Judge interval `number`, the reference's samples `start` to `stop`, and follow a slip."""
        before = self.lock
        may_search = before.failures < _PATIENT_SEARCHES or number % _SEARCH_EVERY == 0
        # A weak lock may be on a repeat within the programme, so it is doubted now and then.
        doubt = number.bit_count() == 1 and before.coherence < SURE_COHERENCE
        length = min(_PROBE_SAMPLES, max((stop - start) // 2, MIN_PROBE_SAMPLES))
        size = min(_TEMPLATE_SAMPLES, max(stop - start, length)) if may_search else 0
        if before.measurements and not (before.failures or doubt):  # the usual case needs one probe
            tail, _, coherence = self._locate(stop - length, length, (0, 0), False)
            if tail and self._agrees(tail):
                self._accept(tail)
                return LockCheck(LockState.LOCKED, coherence)
        head, head_held, _ = self._locate(start, length, (start, size), doubt)
        head_slip = self._accept(head)
        tail, tail_held, coherence = self._locate(stop - length, length, (stop - size, size), False)
        tail_slip = self._accept(tail)
        broken = (head is None and not head_held) or (tail is None and not tail_held)
        failures = (
            min(before.failures + 1, _PATIENT_SEARCHES) if tail is None and not tail_held else 0
        )
        self.lock = replace(self.lock, failures=failures)
        if not self.lock.measurements:
            return LockCheck(LockState.UNLOCKED if broken else LockState.HELD, coherence)
        slip = head_slip + tail_slip
        if tail_slip:
            return LockCheck(LockState.SLIP, coherence, slip)
        if broken and before.measurements:
            return LockCheck(LockState.LOST, coherence, slip)
        return LockCheck(LockState.LOCKED if head or tail else LockState.HELD, coherence, slip)

    def in_step(self, first: int, length: int) -> bool:
        """Whether a stretch fits the lock as clearly as those that made it. It changes nothing."""
        whole = round(self.lock.offset)
        delay = self._probe(first, length, whole)
        found = self._measure(first, length, whole, delay)
        coherent = delay.coherence > SURE_COHERENCE * self.lock.coherence
        return coherent and (found is None or self._agrees(found))

    def _locate(
        self, first: int, length: int, template: tuple[int, int], doubt: bool
    ) -> tuple[OffsetMeasurement | None, bool, float]:
        """A measurement at one end, or else whether the offset may stand; and the coherence.

        `template` is the first sample and the size of what to search for; size 0 forbids a search.
        """
        whole, usual = round(self.lock.offset), self.lock.coherence
        delay = self._probe(first, length, whole)
        coherent = delay.coherence > SURE_COHERENCE * usual
        if coherent and math.isnan(delay.samples):
            return None, True, delay.coherence
        best = self._measure(first, length, whole, delay)
        if best and not doubt and (coherent or self._agrees(best)):
            return best, False, best.coherence
        for whole in self._candidates(*template):
            found = self._measure(first, length, whole, self._probe(first, length, whole))
            if found and found.coherence > _BETTER_MATCH * (best.coherence if best else 0):
                best = found
                if best.coherence > SURE_COHERENCE * usual and not doubt:
                    break
        settled = self.lock.measurements and self.lock.failures < _PATIENT_SEARCHES
        if best and settled and best.coherence < usual / 2 and not self._agrees(best):
            best = None  # more likely a repeated note than the channel's new place
        return best, False, best.coherence if best else delay.coherence

    def _probe(self, first: int, length: int, whole: int) -> Delay:
        first = max(first, whole)  # the channel has no samples before its own start
        return measure_delay(self._reference(first, length), self._channel(first - whole, length))

    def _measure(
        self, first: int, length: int, whole: int, delay: Delay
    ) -> OffsetMeasurement | None:
        if (
            abs(delay.samples) > _REMEASURE_SAMPLES
        ):  # measure again from nearer, where the window costs nothing
            whole -= round(delay.samples)
            delay = self._probe(first, length, whole)
        if math.isnan(delay.samples) or delay.sigma > _MAX_SIGMA_SAMPLES:
            return None
        return OffsetMeasurement(whole - delay.samples, delay.sigma, delay.coherence)

    def _candidates(self, first: int, size: int) -> Iterator[int]:
        """Offsets worth a probe: around the present one, nearest first, and then around zero."""
        span = self._max_offset
        for centre in dict.fromkeys([round(self.lock.offset), 0] if size else []):
            # Near the start, a late channel holds no match for the stretch in question.
            for start in dict.fromkeys([max(first, centre + span), first]):
                stretch = self._channel(start - centre - span, size + 2 * span)
                places = find_matches(self._reference(start, size), stretch)
                yield from (centre + step for step in sorted((span - p for p in places), key=abs))

    def _agrees(self, measurement: OffsetMeasurement) -> bool:
        if not self.lock.measurements:
            return False
        spread = math.hypot(measurement.sigma, min(known.sigma for known in self.lock.measurements))
        return abs(measurement.offset - self.lock.offset) < _SLIP_SAMPLES + _SLIP_SIGMAS * spread

    def _accept(self, measurement: OffsetMeasurement | None) -> float:
        """Remember a measurement, and return the slip that it shows."""
        if measurement is None:
            return 0.0
        if self._agrees(measurement):
            self.lock = Lock((*self.lock.measurements, measurement)[-_REMEMBERED:])
            return 0.0
        slip = measurement.offset - self.lock.offset if self.lock.measurements else 0.0
        self.lock = Lock((measurement,))
        return slip


def whole_offsets(offsets: Sequence[float]) -> list[int]:
    """Whole offsets that leave all channels as nearly the same fraction as they can."""
    fraction = offsets[0] - round(offsets[0])
    return [round(offset - fraction) for offset in offsets]
