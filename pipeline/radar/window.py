"""Random access to the recent samples of a stream that can only be read in order."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from dsp.band import Band
from recordings.source import SAMPLE_TYPES, Block, Source


def band_of(sample_type: str, shift: float = 0.0, factor: int = 1) -> Band:
    """The `Band` for blocks of a `SAMPLE_TYPES` key."""
    kind = SAMPLE_TYPES[sample_type]
    return Band(shift, factor, zero=kind.zero, full_scale=kind.full_scale)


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

    def read(self, band: Band, channel: int, start: int, count: int) -> NDArray[np.complex64]:
        """A stretch of one channel in `band`, shape (count,); zeros where the source has none."""
        return band.stretch(self.fetch(*band.span(start, count)), channel, start, count)
