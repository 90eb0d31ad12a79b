"""After the tracks: the picture, and the reasons if there are none."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pipeline.radar.summary import RadarSummary
from recordings.run_folder import RunFolder
from recordings.source import Block, Source

_OPENING_BYTES = 48 << 20
_OPENING_S = 8.0


class Opening(Source):
    """Passes a live stream on once, and after that plays its first seconds as a recording."""

    def __init__(self, live: Source) -> None:
        self.info, self._live = live.info, live
        self._blocks: list[Block] = []

    def blocks(self, start: int = 0) -> Iterator[Block]:
        if self._blocks:
            for block in self._blocks:
                if block.end_sample > start:
                    skip = max(start - block.first_sample, 0)
                    yield Block(block.first_sample + skip, block.raw[:, skip:])
            return
        room = _OPENING_BYTES
        for block in self._live.blocks(start):
            if room > 0 and block.first_sample < _OPENING_S * self.info.rate_hz:
                self._blocks.append(block)
                self.info = replace(self.info, n_samples=block.end_sample)
                room -= block.raw.nbytes
            yield block


def wrap_up(
    folder: RunFolder, summary: RadarSummary, source: Source | None, given: Mapping[str, Any]
) -> None:
    """Draw the tracks. If there are none, add what is wrong with `source` to the summary."""
    from pipeline.radar.picture import draw_tracks

    if summary.n_tracks == 0 and source is not None:
        summary.notes += _why_empty(folder, source, given)
    summary.notes.append(f"{'Picture':<13} {draw_tracks(folder)}")


def _why_empty(folder: RunFolder, source: Source, given: Mapping[str, Any]) -> list[str]:
    return []
