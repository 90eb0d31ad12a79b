"""The part of a short recording in which every channel keeps step with the reference.

Two dongles often drop samples in the first tenths of a second. A long recording loses one interval
to that. One that holds a single interval must use what follows the slip.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from dsp.aligner import MIN_PROBE_SAMPLES, Aligner, Lock, LockState, Reader, whole_offsets

# Below this coherence the direct signal is under the noise, where a few samples out of step do no
# harm, and a short probe's coherence is too noisy to find them.
_STRONG_COHERENCE = 0.3
_ANCHOR_SAMPLES = 1 << 14  # two of the aligner's probes
_STEP_SAMPLES = 2 * MIN_PROBE_SAMPLES  # the span's ends are found to this
#: Where to look for a lock, as shares of the recording. Most of a recording includes its middle.
_ANCHORS = (1 / 2, 3 / 4, 1 / 4)


@dataclass(frozen=True, slots=True)
class SteadySpan:
    """The reference's samples `start` to `stop`, and each channel's offset there [samples].

    Attributes
    ----------
    slip_sample, slip
        Where the opening offset last held, and by how much the span's differs from it; 0 if none.
    """

    start: int
    stop: int
    offsets: tuple[float, ...]
    slip_sample: int = 0
    slip: float = 0.0

    def __len__(self) -> int:
        return max(self.stop - self.start, 0)

    @classmethod
    def at_offset(cls, offset: float, n_channels: int, n_samples: int) -> Self:
        """All that `n_channels` channels of `n_samples` share with the reference at one offset."""
        whole = round(offset)
        return cls(max(whole, 0), n_samples + min(whole, 0), (offset,) * n_channels)

    def is_cut(self, n_samples: int) -> bool:
        """Whether a break, and not just the channels' offsets, ends it early or starts it late."""
        slack = 2  # each channel's offset may have been rounded either way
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
    reference: Reader, channels: Sequence[Reader], n_samples: int, max_offset: int
) -> SteadySpan:
    """The longest stretch in which all channels have samples, and none slips or drops out.

    Parameters
    ----------
    n_samples
        Each channel's length.
    max_offset
        How far to search for an offset, either way [samples].
    """
    spans = [_one_channel(reference, channel, n_samples, max_offset) for channel in channels]
    offsets = tuple(span.offsets[0] for span in spans)
    wholes, worst = whole_offsets(offsets), max(spans, key=lambda span: abs(span.slip))
    start = max(*wholes, *(span.start for span in spans))
    stop = min(n_samples + min(wholes), *(span.stop for span in spans))
    return SteadySpan(start, stop, offsets, worst.slip_sample, worst.slip)


def _one_channel(reference: Reader, channel: Reader, n: int, max_offset: int) -> SteadySpan:
    def locked_on(start: int, stop: int) -> tuple[Aligner, LockState]:
        aligner = Aligner(reference, channel, max_offset, Lock())
        return aligner, aligner.check(0, start, stop).state

    whole, state = locked_on(0, n)
    size, best = min(_ANCHOR_SAMPLES, n // 2), SteadySpan(0, 0, (whole.lock.offset,))
    strong = False
    for share in _ANCHORS if n >= 4 * _STEP_SAMPLES else ():
        first = int(share * n) - size // 2
        aligner, anchored = locked_on(first, first + size)
        if anchored == LockState.LOCKED and 2 * len(best) <= n:
            strong |= aligner.lock.coherence > _STRONG_COHERENCE
            best = max(best, _grown(aligner, first, first + size, n), key=len)
    if state < LockState.SLIP and not (strong and 2 * len(best) > n):
        return SteadySpan(0, n, (whole.lock.offset,))
    if best.start <= max(round(best.offsets[0]), 0):
        return best
    opening, state = locked_on(0, min(best.start // 2, size))
    slip = best.offsets[0] - opening.lock.offset
    if state != LockState.LOCKED or round(slip) == 0:
        return best
    held = _grown(opening, 0, max(round(opening.lock.offset), 0), best.start).stop
    return SteadySpan(best.start, best.stop, best.offsets, held + _STEP_SAMPLES, slip)


def _grown(aligner: Aligner, start: int, stop: int, n: int) -> SteadySpan:
    """Widen a stretch both ways for as long as it keeps step.

    A break may lie just inside the last probe that passed, so that one is left out too.
    """
    whole, step = round(aligner.lock.offset), _STEP_SAMPLES
    low, high = max(whole, 0), n + min(whole, 0)
    while start > low and aligner.in_step(max(start - step, low), step):
        start = max(start - step, low)
    while stop < high and aligner.in_step(min(stop + step, high) - step, step):
        stop = min(stop + step, high)
    start = start + step if start > low else low
    stop = stop - step if stop < high else high
    return SteadySpan(start, stop, (aligner.lock.offset,))
