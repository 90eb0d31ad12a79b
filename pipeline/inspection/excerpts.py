"""Read a bounded amount of a source, however long it is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.source import SAMPLE_TYPES, Block, Source, StreamInfo

#: Samples, over all channels, of a recording that is examined from end to end.
WHOLE_PAIRS = 1 << 26
#: The number of places at which a longer one is examined.
N_SPANS = 6

_EXCERPTS = 24
_EXCERPT_SAMPLES = 1 << 14
_MAX_KEPT_BYTES = 128 << 20

Span = tuple[int, int]


class _Stored(Source):
    def __init__(self, info: StreamInfo, blocks: Sequence[Block]) -> None:
        self.info = replace(info, n_samples=blocks[-1].end_sample if blocks else 0)
        self._blocks = blocks

    def blocks(self, start: int = 0) -> Iterator[Block]:
        return (block for block in self._blocks if block.end_sample > start)


class FirstSeconds(Source):
    """Passes a live stream on, and keeps its first `seconds`, up to 128 MiB, to be examined."""

    def __init__(self, source: Source, seconds: float = 4.0) -> None:
        self.info = info = source.info
        self._source = source
        self._kept: list[Block] = []
        frame_bytes = 2 * info.n_channels * np.dtype(SAMPLE_TYPES[info.sample_type].dtype).itemsize
        self._room = min(seconds * info.rate_hz, _MAX_KEPT_BYTES / frame_bytes)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        for block in self._source.blocks(start):
            if self._room > 0:
                self._kept.append(block)
                self._room -= block.raw.shape[1]
            yield block

    def fill(self) -> Source:
        """Read the stream for no other purpose than to keep its opening, and return that."""
        for _ in self.blocks():
            if self._room <= 0:
                break
        return self.kept()

    def kept(self) -> Source:
        """What has been kept so far, as a source that can be read again and again."""
        return _Stored(self.info, list(self._kept))

    def close(self) -> None:
        self._source.close()


@dataclass(frozen=True, kw_only=True, slots=True)
class SampleSurvey:
    """What one pass over the examined spans found.

    Attributes
    ----------
    excerpts
        Short runs of raw samples from all along the spans.
    n_read, n_lost, n_gaps
        Samples per channel that were there and that were missing, and the gaps.
    first_invalid
        By channel, the position of the first NaN or infinity.
    """

    excerpts: list[Block]
    n_read: int
    n_lost: int
    n_gaps: int
    first_invalid: dict[int, int]

    def joined(self) -> NDArray[Any]:
        """All the excerpts end to end, shape (n_channels, n, 2)."""
        return np.ascontiguousarray(np.concatenate([block.raw for block in self.excerpts], axis=1))


def choose_spans(info: StreamInfo) -> list[Span]:
    """The whole of a short recording; else spans from its start to its end."""
    length, budget = info.n_samples or 0, WHOLE_PAIRS // info.n_channels
    if length <= budget:
        return [(0, length)]
    size = budget // N_SPANS
    starts = [(length - size) * k // (N_SPANS - 1) for k in range(N_SPANS)]
    return [(start, start + size) for start in starts]


def pieces(source: Source, start: int, stop: int) -> Iterator[Block]:
    """The source's blocks, trimmed to samples `start` to `stop`."""
    for block in source.blocks(start):
        first = max(start, block.first_sample)
        if first < min(stop, block.end_sample):
            yield Block(first, block.raw[:, first - block.first_sample : stop - block.first_sample])
        if block.end_sample >= stop:
            return


def survey_samples(source: Source, spans: Sequence[Span]) -> SampleSurvey:
    """Pass once over `spans`."""
    excerpts, n_read, n_lost, n_gaps = [], 0, 0, 0
    first_invalid: dict[int, int] = {}
    stride = max(sum(stop - start for start, stop in spans) // _EXCERPTS, _EXCERPT_SAMPLES)
    for start, stop in spans:
        position = start
        for block in pieces(source, start, stop):
            if block.first_sample > position > 0:
                n_lost, n_gaps = n_lost + block.first_sample - position, n_gaps + 1
            length = block.raw.shape[1]
            for offset in range(-(n_read % stride), length, stride):
                part = block.raw[:, max(offset, 0) : max(offset + _EXCERPT_SAMPLES, 0)]
                if part.size:
                    excerpts.append(Block(block.first_sample + max(offset, 0), part.copy()))
            first_invalid = _invalid(block) | first_invalid
            position, n_read = block.end_sample, n_read + length
        if position < stop:
            n_lost, n_gaps = n_lost + stop - position, n_gaps + 1
    return SampleSurvey(
        excerpts=excerpts, n_read=n_read, n_lost=n_lost, n_gaps=n_gaps, first_invalid=first_invalid
    )


def _invalid(block: Block) -> dict[int, int]:
    if block.raw.dtype.kind != "f" or np.isfinite(block.raw).all():
        return {}
    bad = ~np.isfinite(block.raw).all(axis=2)
    return {c: block.first_sample + int(row.argmax()) for c, row in enumerate(bad) if row.any()}
