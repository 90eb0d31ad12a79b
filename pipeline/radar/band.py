"""Random access to a stream's recent samples, at the station's band."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.channeliser import Channeliser
from dsp.samples import Samples
from recordings.source import SAMPLE_TYPES, Block, Source

Pieces = list[tuple[int, NDArray[Any]]]

_CHUNK = 1 << 16  # input samples that are filtered at a time, to stay in cache


class SampleWindow:
    """The raw blocks of a source between a moving tail and as far ahead as anyone has asked."""

    def __init__(self, source: Source, start: int = 0) -> None:
        self.info = source.info
        self._stream = source.blocks(start)
        self._blocks: deque[Block] = deque()
        self.ended = False
        self.end = start

    def fetch(self, start: int, stop: int) -> list[Block]:
        """The blocks that overlap samples `start` to `stop`, reading on as needed."""
        while self.end < stop and not self.ended:
            block = next(self._stream, None)
            if block is None:
                self.ended = True
            else:
                self._blocks.append(block)
                self.end = block.end_sample
        return [b for b in self._blocks if b.first_sample < stop and b.end_sample > start]

    def next_sample(self, start: int) -> int:
        """The first sample at hand from `start` on."""
        firsts = (max(b.first_sample, start) for b in self._blocks if b.end_sample > start)
        return next(firsts, start)

    def forget(self, before: int) -> None:
        """Let go of the blocks that end before sample `before`."""
        while self._blocks and self._blocks[0].end_sample <= before:
            self._blocks.popleft()


class Band:
    """Turns raw blocks into complex samples at the station's frequency and rate.

    It keeps no state, so any thread can make any stretch, with the same result.
    """

    def __init__(self, sample_type: str, shift: float = 0.0, factor: int = 1) -> None:
        kind = SAMPLE_TYPES[sample_type]
        self._zero, self._scale = kind.zero * (1 + 1j), 1 / kind.full_scale
        self._channeliser = Channeliser(shift, factor) if shift or factor > 1 else None
        self._margin = self._channeliser.margin if self._channeliser else 0
        self._dc_tone = np.empty(0, np.complex64)
        self.factor = factor

    def span(self, start: int, count: int) -> tuple[int, int]:
        """The source's samples from which `count` of the band's, from `start` on, are made."""
        last = (start + count - 1) * self.factor
        return start * self.factor - self._margin, last + self._margin + 1

    def is_whole(self, blocks: Sequence[Block], start: int, count: int) -> bool:
        """Whether `blocks` hold every sample of a stretch; the filter's tails may hang over."""
        first, stop = start * self.factor, (start + count - 1) * self.factor + 1
        held = (min(stop, b.end_sample) - max(first, b.first_sample) for b in blocks)
        return sum(max(length, 0) for length in held) == stop - first

    def stretch(
        self, blocks: Sequence[Block], channel: int, start: int, count: int
    ) -> NDArray[np.complex64]:
        """A channel from the band's sample `start` on, shape (count,); zeros where it has none."""
        first, stop = self.span(start, count)
        wide = self._samples([_pieces(blocks, channel, first, stop)], stop - first)
        if self._channeliser is None:
            return wide[:, :][0]
        out, step = np.empty(count, np.complex64), max(_CHUNK // self.factor, 64)
        for done in range(0, count, step):
            part = out[done : done + step]
            low, high = self.span(start + done, len(part))
            self._channeliser(wide[:, low - first : high - first][0], start + done, part)
        return out

    def without_dc(
        self, blocks: Sequence[Block], starts: Mapping[int, int], count: int
    ) -> tuple[Samples, NDArray[np.bool_]]:
        """Whole stretches, by channel and start, less the receiver's DC offset.

        Also returns whether each channel's samples are all finite.
        """
        if self._channeliser is None:
            pieces = [_pieces(blocks, c, start, start + count) for c, start in starts.items()]
            samples = self._samples(pieces, count)
            return samples, samples.remove_means()
        tone = self._dc_tone
        if len(tone) != count:  # the shift has moved DC to this frequency
            turns = -self._channeliser.shift * self.factor * np.arange(count)
            tone = self._dc_tone = np.exp(2j * np.pi * turns).astype(np.complex64)
        narrow = np.array([self.stretch(blocks, c, start, count) for c, start in starts.items()])
        with np.errstate(invalid="ignore", over="ignore"):
            levels = narrow @ tone.conj() / count
            return Samples.of(narrow - np.outer(levels, tone)), np.isfinite(levels)

    def _samples(self, pieces: Sequence[Pieces], count: int) -> Samples:
        return Samples(pieces, count, self._zero, self._scale)


def _pieces(blocks: Sequence[Block], channel: int, first: int, stop: int) -> Pieces:
    """Each block's share of samples `first` to `stop`, placed from `first`."""
    return [
        (
            max(block.first_sample - first, 0),
            block.raw[channel, max(first - block.first_sample, 0) : stop - block.first_sample],
        )
        for block in blocks
        if block.first_sample < stop and block.end_sample > first
    ]


def read(
    window: SampleWindow, band: Band, channel: int, start: int, count: int
) -> NDArray[np.complex64]:
    """A stretch of one channel, shape (count,), with zeros where the source has nothing."""
    return band.stretch(window.fetch(*band.span(start, count)), channel, start, count)
