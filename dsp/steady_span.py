"""The part of a short recording in which every channel keeps step with the reference.

Two dongles often drop samples in the first tenths of a second. A long recording loses one interval
to that. One that holds a single interval must use what follows the slip.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from dsp.aligner import MIN_PROBE_SAMPLES, Aligner, LockState, whole_offsets
from dsp.channel_pair import Reader
from dsp.clock.model import Clock
from dsp.lock import Lock

# Below this coherence the direct signal is under the noise, where a few samples out of step do no
# harm, and a short probe's coherence is too noisy to find them.
_STRONG_COHERENCE = 0.3
_ANCHOR_SAMPLES = 1 << 14  # two of the aligner's probes
_STEP_SAMPLES = 2 * MIN_PROBE_SAMPLES  # the span's ends are found to this
_SPARE_SAMPLES = 2  # on a separate clock, another lock may round the offsets otherwise
#: Where to look for a lock, as shares of the recording. Most of a recording includes its middle.
_ANCHORS = (1 / 2, 3 / 4, 1 / 4)


@dataclass(frozen=True, slots=True)
class SteadySpan:
    """The reference's samples `start` to `stop`, and each channel's offset there [samples].

    Attributes
    ----------
    slip_sample, slip
        Where the opening offset last held, and by how much the span's differs from it; 0 if none.
    clocks, slack
        What is known of each channel's clock, and how far a separate one takes an offset from
        that at the span's middle [samples].
    """

    start: int
    stop: int
    offsets: tuple[float, ...]
    slip_sample: int = 0
    slip: float = 0.0
    clocks: tuple[Clock | None, ...] = ()
    slack: int = 0

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    @classmethod
    def at_offset(cls, offset: float, n_channels: int, n_samples: int) -> Self:
        """All that `n_channels` channels of `n_samples` share with the reference at one offset."""
        whole = round(offset)
        return cls(max(whole, 0), n_samples + min(whole, 0), (offset,) * n_channels)

    def is_cut(self, n_samples: int) -> bool:
        """Whether a break, and not just the channels' offsets, ends it early or starts it late."""
        slack = 2 + 2 * self.slack  # each channel's offset may have been rounded either way
        first, stop = max(0, *self.offsets), n_samples + min(0, *self.offsets)
        return self.start > first + slack or self.stop < stop - slack

    def describe(self, rate_hz: float, decimation: int = 1) -> str:
        """A line on why only this part is used. A slip is given in samples before decimation."""
        why = "the channels do not keep step throughout"
        if self.slip:
            when_s = self.slip_sample / rate_hz
            why = f"the channels slip by {self.slip * decimation:+.0f} samples near {when_s:.2f} s"
        return f"{why}; using {self.start / rate_hz:.2f} to {self.stop / rate_hz:.2f} s"


def find_steady_span(
    reference: Reader,
    channels: Sequence[Reader],
    n_samples: int,
    max_offset: int,
    period: float | None = None,
) -> SteadySpan:
    """The longest stretch in which all channels have samples, and none slips or drops out.

    Parameters
    ----------
    n_samples
        Each channel's length.
    max_offset
        How far to search for an offset, either way [samples].
    period
        As in a `Lock`.
    """
    fresh = Lock(period=period)
    found = [_one_channel(reference, other, n_samples, max_offset, fresh) for other in channels]
    spans, locks = [span for span, _ in found], [lock for _, lock in found]
    start, stop = max(span.start for span in spans), min(span.stop for span in spans)
    for c, lock in enumerate(locks):
        low, high = _within(start, stop, lock, n_samples)
        if lock.is_separate and high - low >= _STEP_SAMPLES:  # see the drift from end to end
            aligner = Aligner(reference, channels[c], max_offset, lock)
            if aligner.check(0, low, high).state < LockState.SLIP:
                locks[c] = aligner.lock
    slack = max(lock.slack(n_samples) + _SPARE_SAMPLES * lock.is_separate for lock in locks)
    offsets = tuple(lock.offset_at((start + stop) / 2) for lock in locks)
    for _ in range(2):  # to cut the span moves its middle
        wholes = whole_offsets(offsets)
        start, stop = max(start, max(wholes) + slack), min(stop, n_samples + min(wholes) - slack)
        offsets = tuple(lock.offset_at((start + stop) / 2) for lock in locks)
    worst, clocks = max(spans, key=lambda span: abs(span.slip)), [lock.clock for lock in locks]
    return SteadySpan(start, stop, offsets, worst.slip_sample, worst.slip, tuple(clocks), slack)


def _within(start: int, stop: int, lock: Lock, n: int) -> tuple[int, int]:
    """The part of a stretch for which a channel of `n` samples has some."""
    return max(start, round(lock.offset_at(start))), min(stop, n + round(lock.offset_at(stop)))


def _one_channel(
    reference: Reader, channel: Reader, n: int, max_offset: int, fresh: Lock
) -> tuple[SteadySpan, Lock]:
    def locked_on(start: int, stop: int) -> tuple[Aligner, LockState]:
        aligner = Aligner(reference, channel, max_offset, fresh)
        return aligner, aligner.check(0, start, stop).state

    whole, state = locked_on(0, n)
    size, best = min(_ANCHOR_SAMPLES, n // 2), SteadySpan(0, 0, (whole.lock.offset,))
    strong, lock = False, whole.lock
    for share in _ANCHORS if n >= 4 * _STEP_SAMPLES else ():
        first = int(share * n) - size // 2
        aligner, anchored = locked_on(first, first + size)
        if anchored == LockState.LOCKED and 2 * len(best) <= n:
            strong |= aligner.lock.coherence > _STRONG_COHERENCE
            if len(grown := _grown(aligner, first, first + size, n)) > len(best):
                best, lock = grown, aligner.lock
    if state < LockState.SLIP and not (strong and 2 * len(best) > n):
        return SteadySpan(0, n, (whole.lock.offset,)), whole.lock
    if best.start <= _within(0, n, lock, n)[0] + _STEP_SAMPLES * lock.is_separate // 2:
        return best, lock
    opening, state = locked_on(0, min(best.start // 2, size))
    slip = lock.offset_at(best.start) - opening.lock.offset_at(best.start)
    if state != LockState.LOCKED or round(slip) == 0:
        return best, lock
    held = _grown(opening, 0, max(round(opening.lock.offset), 0), best.start).stop
    return replace(best, slip_sample=held + _STEP_SAMPLES, slip=slip), lock


def _grown(aligner: Aligner, start: int, stop: int, n: int) -> SteadySpan:
    """Widen a stretch both ways for as long as it keeps step, and leave the lock at its start.

    A break may lie just inside the last probe that passed, so that one is left out too.
    """
    anchor, step = aligner.lock, _STEP_SAMPLES
    while stop < (high := n + min(round(aligner.lock.offset_at(stop)), 0)):
        if not aligner.in_step(min(stop + step, high) - step, step):
            break
        stop = min(stop + step, high)
    aligner.lock = anchor
    while start > (low := max(round(aligner.lock.offset_at(start)), 0)):
        if not aligner.in_step(max(start - step, low), step):
            break
        start = max(start - step, low)
    start = start + step if start > low else low
    stop = stop - step if stop < high else high
    return SteadySpan(start, stop, (aligner.lock.offset,))
