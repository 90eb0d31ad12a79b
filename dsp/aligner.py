"""Keep one surveillance channel in step with the reference.

The offset is how many samples late the channel started: what the reference heard at sample ``n``,
it heard at ``n - offset``. Each interval is probed at its end, and at its start too if anything has
changed. A search over the whole allowed span runs only when the channels have come apart.

On a clock of its own, a channel also has a carrier offset, and its offset drifts. Each probe
measures the first, which foretells the second; and the offsets have the last word on that.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from dsp.alignment import SEGMENT
from dsp.channel_pair import ChannelPair, Guess, Reader
from dsp.clock.model import MAX_DRIFT
from dsp.lock import Lock, OffsetMeasurement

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
_PATIENT_SEARCHES = 3  # failed searches before they become rare
_SEARCH_EVERY = 16  # intervals, once searches keep failing
_REMEMBERED = 4  # measurements that are averaged
# A drift is told from a slip at these shares of the way, where a slip is off the line by a third
# of its size or more. A drift may be off it by the last share.
_BETWEEN, _OFF_LINE = (1 / 3, 1 / 2, 2 / 3), 0.25


class LockState(IntEnum):
    """How an interval stands, from best to worst. From `SLIP` on it cannot be used."""

    LOCKED = 0
    HELD = 1  # nothing to align on, such as a silent programme, so the last offset stands
    UNLOCKED = 2  # the channels have shown no common signal
    SLIP = 3
    LOST = 4  # the lock broke and has not come back


@dataclass(frozen=True, slots=True)
class LockCheck:
    """The state of one interval. `slip` is the change of offset that it revealed [samples]."""

    state: LockState
    coherence: float
    slip: float = 0.0


class Aligner:
    """Follows one channel's offset, and its clock too if `lock` has a `period`.

    The readers take a first sample and a count.
    """

    def __init__(self, reference: Reader, channel: Reader, max_offset: int, lock: Lock) -> None:
        self._pair, self._max_offset = ChannelPair(reference, channel, lock.period), max_offset
        self.lock = lock

    def check(self, number: int, start: int, stop: int) -> LockCheck:
        """Judge interval `number`, the reference's samples `start` to `stop`, and follow a slip."""
        before = self.lock
        may_search = before.failures < _PATIENT_SEARCHES or number % _SEARCH_EVERY == 0
        # A weak lock may be on a repeat within the programme, so it is doubted now and then.
        doubt = number.bit_count() == 1 and before.coherence < SURE_COHERENCE
        length = probe_samples(stop - start)
        size = min(_TEMPLATE_SAMPLES, max(stop - start, length)) if may_search else 0
        if before.measurements and not (before.failures or doubt):  # the usual case needs one probe
            tail, _, coherence = self._locate(stop - length, length, (0, 0), False)
            if tail and self._agrees(tail):
                self._accept(tail)
                return LockCheck(LockState.LOCKED, coherence)
        head, head_held, _ = self._locate(start, length, (start, size), doubt)
        head_slip = self._accept(head)
        tail, tail_held, coherence = self._locate(stop - length, length, (stop - size, size), False)
        drifted = head and tail and self._follow_drift(head, tail, length)
        tail_slip = 0.0 if drifted else self._accept(tail)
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
        """Whether a stretch fits the lock as clearly as those that made it.

        Only on a separate clock does that change the lock, which has to move along.
        """
        guess = self._expected(first + length / 2)
        probe = self._pair.probe(first, length, guess)
        found = self._pair.measure(first, length, guess, probe)
        coherent = probe.delay.coherence > SURE_COHERENCE * self.lock.coherence
        fits = coherent and (found is None or self._agrees(found))
        if fits and self.lock.is_separate:
            self._accept(found)
        return fits

    def _expected(self, at: float) -> Guess:
        return Guess(round(self.lock.offset_at(at)), self.lock.shift)

    def _locate(
        self, first: int, length: int, template: tuple[int, int], doubt: bool
    ) -> tuple[OffsetMeasurement | None, bool, float]:
        """A measurement at one end, or else whether the offset may stand; and the coherence.

        `template` is the first sample and the size of what to search for; size 0 forbids a search.
        """
        guess, usual = self._expected(first + length / 2), self.lock.coherence
        probe = self._pair.probe(first, length, guess)
        delay = probe.delay
        coherent = delay.coherence > SURE_COHERENCE * usual
        if coherent and math.isnan(delay.samples):
            self.lock = replace(self.lock, shift=probe.shift)
            return None, True, delay.coherence
        best = self._pair.measure(first, length, guess, probe)
        if best and not doubt and (coherent or self._agrees(best)):
            return best, False, best.coherence
        for candidate in self._candidates(*template, first + length / 2):
            found = self._pair.measure(first, length, candidate)
            if found and found.coherence > _BETTER_MATCH * (best.coherence if best else 0):
                best = found
                if best.coherence > SURE_COHERENCE * usual and not doubt:
                    break
        settled = self.lock.measurements and self.lock.failures < _PATIENT_SEARCHES
        if best and settled and best.coherence < usual / 2 and not self._agrees(best):
            best = None  # more likely a repeated note than the channel's new place
        may_move = self.lock.shift or not self.lock.measurements
        if not best and template[1] and may_move and probe.tone > SURE_COHERENCE * usual:
            self.lock = replace(self.lock, shift=probe.tone_shift)  # silence, on a separate clock
            return None, True, probe.tone
        return best, False, best.coherence if best else delay.coherence

    def _candidates(self, first: int, size: int, at: float) -> Iterator[Guess]:
        """Guesses for sample `at`: around the present offset, nearest first, then around zero."""
        span, lock = self._max_offset, self.lock
        places = [
            (start, size, centre, span)
            for centre in dict.fromkeys([self._expected(at).whole, 0] if size else [])
            # Near the start, a late channel holds no match for the stretch in question.
            for start in dict.fromkeys([max(first, centre + span), first])
        ]
        for place in places if lock.is_separate else ():
            yield from self._pair.shifted_matches(*place, at)
        for place in places if not (lock.is_separate and lock.measurements) else ():
            yield from self._pair.matches(*place)
        for place in places if not (lock.is_separate or lock.period is None) else ():
            yield from self._pair.shifted_matches(*place, at)

    def _follow_drift(self, head: OffsetMeasurement, tail: OffsetMeasurement, length: int) -> bool:
        """If an unforeseen change from `head` to `tail` came about evenly, take it for drift."""
        span = tail.at - head.at
        if self.lock.period is None or self._agrees(tail):
            return False
        change = tail.offset - self.lock.carried(head, tail.at, tail.shift)
        if self.lock.extra_drift and abs(change) < _SLIP_SAMPLES:  # it was the lock that drifted
            self.lock = replace(self.lock, measurements=(head, tail), shift=tail.shift)
            return True
        if abs(change) >= MAX_DRIFT * span:
            return False
        line = [head]
        for share in _BETWEEN:
            at, shift = head.at + share * span, head.shift + share * (tail.shift - head.shift)
            offset = self.lock.carried(head, at, shift) + share * change
            if found := self._pair.measure(
                round(at - length / 2), length, Guess(round(offset), shift)
            ):
                most = min(_OFF_LINE * abs(change), _SLIP_SAMPLES + _SLIP_SIGMAS * found.sigma)
                if abs(found.offset - offset) > most:
                    return False
                line.append(found)
        if len(line) < len(_BETWEEN):
            return False
        self.lock = replace(self.lock, measurements=(*line, tail)[-_REMEMBERED:], shift=tail.shift)
        return True

    def _change(self, measurement: OffsetMeasurement) -> float:
        """How far a measurement is from what the lock foretells."""
        lock = replace(self.lock, shift=measurement.shift)
        return measurement.offset - lock.offset_at(measurement.at)

    def _agrees(self, measurement: OffsetMeasurement) -> bool:
        if not self.lock.measurements:
            return False
        spread = math.hypot(measurement.sigma, min(self.lock.sigmas_at(measurement.at)))
        return abs(self._change(measurement)) < _SLIP_SAMPLES + _SLIP_SIGMAS * spread

    def _accept(self, measurement: OffsetMeasurement | None) -> float:
        """Remember a measurement, and return the slip that it shows."""
        if measurement is None:
            return 0.0
        known, slip = self.lock.measurements, 0.0
        if known and not self._agrees(measurement):
            known, slip = (), self._change(measurement)
        known = (*known, measurement)[-_REMEMBERED:]
        self.lock = Lock(known, 0, measurement.shift, self.lock.period)
        return slip


def probe_samples(n_samples: int) -> int:
    """The length of the probes at the ends of an interval."""
    return min(_PROBE_SAMPLES, max(n_samples // 2, MIN_PROBE_SAMPLES))


def whole_offsets(offsets: Sequence[float]) -> list[int]:
    """Whole offsets that leave all channels as nearly the same fraction as they can."""
    fraction = offsets[0] - round(offsets[0])
    return [round(offset - fraction) for offset in offsets]
