"""From a receiver's raw blocks to complex samples at the station's frequency and rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dsp.channeliser import STOPBAND, Channeliser
from dsp.samples import Samples

Pieces = list[tuple[int, NDArray[Any]]]

_CHUNK = 1 << 16  # input samples that are filtered at a time, to stay in cache


class RawBlock(Protocol):
    """Simultaneous raw samples: `raw` has shape (n_channels, n, 2), from `first_sample` on."""

    @property
    def first_sample(self) -> int: ...
    @property
    def end_sample(self) -> int: ...
    @property
    def raw(self) -> NDArray[Any]: ...


@dataclass(frozen=True, slots=True)
class SplitStretches:
    """A band's samples that a `dsp.splitter.Splitter` has made: by channel, the first and all."""

    channels: dict[int, tuple[int, NDArray[np.complex64]]]

    def view(self, channel: int, start: int, count: int) -> NDArray[np.complex64]:
        """Some of them, shape (count,)."""
        first, samples = self.channels[channel]
        if not first <= start <= first + len(samples) - count:
            raise ValueError(f"samples {start} to {start + count} of {channel} were not split")
        return samples[start - first : start - first + count]


#: What a band's samples are taken from.
Feed = Sequence[RawBlock] | SplitStretches


class Band:
    """Scales, shifts and decimates. It keeps no state, so any thread can make any stretch.

    Parameters
    ----------
    shift, factor
        The station's offset [cycles per raw sample], and the decimation.
    zero, full_scale
        ``(value - zero) / full_scale`` brings a raw I or Q into -1 to 1.
    """

    def __init__(
        self, shift: float = 0.0, factor: int = 1, *, zero: float = 0.0, full_scale: float = 1.0
    ) -> None:
        self._zero, self._scale = zero * (1 + 1j), 1 / full_scale
        self._channeliser = Channeliser(shift, factor) if shift or factor > 1 else None
        self._margin = self._channeliser.margin if self._channeliser else 0
        self._dc_tone = np.empty(0, np.complex64)
        self.shift, self.factor = shift, factor
        #: Where the receiver's DC lies in the band [cycles per sample].
        self.dc_frequency = -shift * factor

    def span(self, start: int, count: int) -> tuple[int, int]:
        """The source's samples from which `count` of the band's, from `start` on, are made."""
        last = (start + count - 1) * self.factor
        return start * self.factor - self._margin, last + self._margin + 1

    def is_whole(self, blocks: Sequence[RawBlock], start: int, count: int) -> bool:
        """Whether `blocks` hold every sample of a stretch; the filter's tails may hang over."""
        first, stop = start * self.factor, (start + count - 1) * self.factor + 1
        held = (min(stop, b.end_sample) - max(first, b.first_sample) for b in blocks)
        return sum(max(length, 0) for length in held) == stop - first

    def wide(self, blocks: Sequence[RawBlock], channel: int, start: int, count: int) -> Samples:
        """The source's samples over a stretch's `span`, as one channel."""
        first, stop = self.span(start, count)
        return self._samples([_pieces(blocks, channel, first, stop)], stop - first)

    def stretch(self, blocks: Feed, channel: int, start: int, count: int) -> NDArray[np.complex64]:
        """A channel from the band's sample `start` on, shape (count,); zeros where it has none."""
        if isinstance(blocks, SplitStretches):
            return blocks.view(channel, start, count).copy()
        wide, (first, _) = self.wide(blocks, channel, start, count), self.span(start, count)
        if self._channeliser is None:
            return wide[:, :][0]
        out, step = np.empty(count, np.complex64), max(_CHUNK // self.factor, 64)
        for done in range(0, count, step):
            part = out[done : done + step]
            low, high = self.span(start + done, len(part))
            self._channeliser(wide[:, low - first : high - first][0], start + done, part)
        return out

    def without_dc(
        self, blocks: Feed, starts: Mapping[int, int], count: int
    ) -> tuple[Samples, NDArray[np.bool_]]:
        """Whole stretches, by channel and start, less the receiver's DC offset.

        Also returns whether each channel's samples are all finite.
        """
        if isinstance(blocks, SplitStretches):
            if abs(self.dc_frequency) > STOPBAND:  # the filter has taken it out
                rows = [blocks.view(c, start, count) for c, start in starts.items()]
                pairs = [[(0, row.view(np.float32).reshape(-1, 2))] for row in rows]
                with np.errstate(invalid="ignore", over="ignore"):
                    return Samples(pairs, count), np.isfinite([np.vdot(row, row) for row in rows])
        elif self._channeliser is None:
            pieces = [_pieces(blocks, c, start, start + count) for c, start in starts.items()]
            samples = self._samples(pieces, count)
            return samples, samples.remove_means()
        tone = self._dc_tone
        if len(tone) != count:
            turns = self.dc_frequency * np.arange(count)
            tone = self._dc_tone = np.exp(2j * np.pi * turns).astype(np.complex64)
        narrow = np.array([self.stretch(blocks, c, start, count) for c, start in starts.items()])
        with np.errstate(invalid="ignore", over="ignore"):
            levels = narrow @ tone.conj() / count
            return Samples.of(narrow - np.outer(levels, tone)), np.isfinite(levels)

    def _samples(self, pieces: Sequence[Pieces], count: int) -> Samples:
        return Samples(pieces, count, self._zero, self._scale)


def _pieces(blocks: Sequence[RawBlock], channel: int, first: int, stop: int) -> Pieces:
    """Each block's share of samples `first` to `stop`, placed from `first`."""
    return [
        (
            max(block.first_sample - first, 0),
            block.raw[channel, max(first - block.first_sample, 0) : stop - block.first_sample],
        )
        for block in blocks
        if block.first_sample < stop and block.end_sample > first
    ]
