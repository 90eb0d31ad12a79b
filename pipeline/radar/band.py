"""Random access to a stream's recent samples, at the station's band."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsp.channeliser import Channeliser
from dsp.samples import Channels, Piece, RawChannels
from recordings.source import SAMPLE_TYPES, Block, Source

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

    def fill(
        self, blocks: Sequence[Block], channel: int, start: int, out: NDArray[np.complex64]
    ) -> None:
        """Fill `out` with a channel from the band's sample `start` on; zeros where it has none."""
        if self._channeliser is None:
            self._convert(blocks, channel, start, out)
            return
        step = max(_CHUNK // self.factor, 64)
        for done in range(0, len(out), step):
            part = out[done : done + step]
            first, stop = self.span(start + done, len(part))
            wide = np.empty(stop - first, np.complex64)
            self._convert(blocks, channel, first, wide)
            self._channeliser(wide, start + done, part)

    def without_dc(
        self, blocks: Sequence[Block], starts: Mapping[int, int], count: int
    ) -> tuple[Channels, list[bool]]:
        """Whole stretches, by channel and start, less the receiver's DC offset.

        Also returns whether each channel's samples are all finite.
        """
        if self._channeliser is None:
            pieces = [list(_pieces(blocks, c, start, start + count)) for c, start in starts.items()]
            raw = RawChannels(pieces, count, self._scale)
            return raw, np.isfinite(raw.means).tolist()
        tone = self._dc_tone
        if len(tone) != count:  # the shift has moved DC to this frequency
            turns = -self._channeliser.shift * self.factor * np.arange(count)
            tone = self._dc_tone = np.exp(2j * np.pi * turns).astype(np.complex64)
        samples, finite = np.empty((len(starts), count), np.complex64), []
        for (channel, start), out in zip(starts.items(), samples, strict=True):
            self.fill(blocks, channel, start, out)
            level = np.vdot(tone, out) / count
            finite.append(bool(np.isfinite(level)))
            if finite[-1]:
                out -= level * tone
        return samples, finite

    def _convert(
        self, blocks: Sequence[Block], channel: int, first: int, out: NDArray[np.complex64]
    ) -> None:
        done = 0
        for piece in _pieces(blocks, channel, first, first + len(out)):
            out[done : piece.place], done = 0, piece.stop
            piece.convert(0, self._zero, self._scale, out)
        out[done:] = 0


def _pieces(blocks: Sequence[Block], channel: int, first: int, stop: int) -> Iterator[Piece]:
    """Each block's share of samples `first` to `stop`, placed from `first`."""
    for block in blocks:
        low, high = max(first, block.first_sample), min(stop, block.end_sample)
        if low < high:
            raw = block.raw[channel, low - block.first_sample : high - block.first_sample]
            yield Piece(low - first, raw)


def read(
    window: SampleWindow, band: Band, channel: int, start: int, count: int
) -> NDArray[np.complex64]:
    """A stretch of one channel, shape (count,), with zeros where the source has nothing."""
    out = np.empty(count, np.complex64)
    band.fill(window.fetch(*band.span(start, count)), channel, start, out)
    return out
