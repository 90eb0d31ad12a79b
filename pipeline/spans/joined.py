"""One stage's files from several runs, read as one: on one clock, with one set of ids and names."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from pipeline.spans.parts import Block, Rows, StagePart
from pipeline.spans.reframing import Origin, reframed
from recordings.bearing_tables import BearingMeta
from recordings.radar_facts import MapAxes
from recordings.radar_tables import SCAN, blank_rows
from recordings.stage_file import Header, StageReader
from recordings.text import format_utc

_MOST_OPEN = 4  # files at a time, however many runs there are


@dataclass(frozen=True, slots=True)
class Basis:
    """What joined rows count from. None leaves each as the newest run has it.

    Attributes
    ----------
    start_s
        The instant of ``time_s`` 0, in seconds since 1970 UTC.
    origin
        The latitude and longitude [deg] of the bearings' east 0, north 0.
    """

    start_s: float | None = None
    origin: Origin | None = None

    def header(self, header: Header) -> Header:
        """A file's header, as it is for its joined rows."""
        meta = {} if self.start_s is None else {"start_utc": format_utc(self.start_s)}
        if self.origin and header.meta.get("origin"):
            return replace(header, meta=header.meta | meta | {"origin": list(self.origin)})
        return replace(header, meta=header.meta | meta)


@dataclass(frozen=True, slots=True)
class Share:
    """A run's part of a joined file, and what must be added to its times and its ids."""

    part: StagePart
    shift_s: float = 0.0
    track_base: int = 0
    aircraft_base: int = 0

    def converted(self, rows: Rows, header: Header) -> Rows:
        """The part's rows as they are under the joined `header`. It may change them in place."""
        names = rows.dtype.names or ()
        added = {"time_s": self.shift_s, "detected_s": self.shift_s}
        added |= {"track_id": self.track_base, "aircraft_id": self.aircraft_base}
        for name in added.keys() & names:
            rows[name] += added[name]
        if "observer_east_m" not in names:
            return rows
        own, joined = BearingMeta.of(self.part.header), BearingMeta.of(header)
        for name, before, after in (
            ("target", own.targets, joined.targets),
            ("sensor", own.sensors, joined.sensors),
        ):
            if name in names and before != after:
                numbers = {text: number for number, text in enumerate(after)}
                rows[name] = np.array([numbers[text] for text in before])[rows[name]]
        return reframed(rows, own.origin, joined.origin)


def joined_header(shares: Sequence[Share], basis: Basis) -> Header:
    """The last share's header, with the names of all the targets and sensors."""
    header = basis.header(shares[-1].part.header)
    if header.stage not in ("bearings", "tma"):
        return header
    metas = [BearingMeta.of(share.part.header) for share in shares]
    names = {
        "targets": list(dict.fromkeys(name for meta in metas for name in meta.targets)),
        "sensors": list(dict.fromkeys(name for meta in metas for name in meta.sensors)),
    }
    return replace(header, meta=header.meta | names)


class JoinedReader(StageReader):
    """The shares' tables end to end."""

    def __init__(self, shares: Sequence[Share], basis: Basis) -> None:
        self.shares, last = shares, shares[-1].part
        self.path, self.tables, self.header = last.path, last.tables, joined_header(shares, basis)
        self._no_rows = last.no_rows | {"scans": np.zeros(0, SCAN)}
        self._layouts: dict[str, tuple[list[int], list[tuple[Share, Block]]]] = {}
        self._in_use = [last]

    def count(self, table: str) -> int:
        return self._layout(table)[0][-1]

    def read(self, table: str, start: int = 0, stop: int | None = None) -> Rows:
        starts, blocks = self._layout(table)
        stop = starts[-1] if stop is None else min(stop, starts[-1])
        pieces, number = [], bisect_right(starts, start) - 1
        while start < stop:
            end = min(stop, starts[number + 1])
            share, block = blocks[number]
            pieces.append(self._read(table, share, block, start - starts[number], end - start))
            start, number = end, number + 1
        return pieces[0] if len(pieces) == 1 else np.concatenate([self._no_rows[table], *pieces])

    def close(self) -> None:
        while self._in_use:
            self._in_use.pop().close()

    def _layout(self, table: str) -> tuple[list[int], list[tuple[Share, Block]]]:
        """The joined number of each block's first row, and the blocks."""
        if table not in self._layouts:
            blocks = [(s, block) for s in self.shares for block in self._use(s.part).blocks(table)]
            self._layouts[table] = [0, *accumulate(block.count for _, block in blocks)], blocks
        return self._layouts[table]

    def _read(self, table: str, share: Share, block: Block, first: int, count: int) -> Rows:
        rows = self._use(share.part).read(table, block, first, first + count)
        if rows.dtype != (dtype := self._no_rows[table].dtype):  # from another release
            stored, rows = rows, blank_rows(dtype, len(rows))
            for name in {*(stored.dtype.names or ())} & {*(dtype.names or ())}:
                rows[name] = stored[name]
        return share.converted(rows, self.header)

    def _use(self, part: StagePart) -> StagePart:
        if part not in self._in_use:
            self._in_use.append(part)
            if len(self._in_use) > _MOST_OPEN:
                self._in_use.pop(0).close()
        return part


class JoinedMaps(JoinedReader):
    """A display map for each scan of the shares: a blank one where a run has none that fits.

    Attributes
    ----------
    maps
        The display file of each share's part, if its maps have the axes of the last such file.
    """

    def __init__(
        self, shares: Sequence[Share], displays: Sequence[StagePart | None], basis: Basis
    ) -> None:
        super().__init__(shares, basis)
        last = next(filter(None, reversed(displays)))
        self.path, self.tables, self.header = last.path, last.tables, basis.header(last.header)
        self._no_rows["levels"] = blank = last.no_rows["levels"]
        self.maps = {
            share.part: display
            for share, display in zip(shares, displays, strict=True)
            if display
            and MapAxes.of(display.header) == MapAxes.of(last.header)
            and display.no_rows["levels"].shape == blank.shape
        }
        self._use(last)

    def _layout(self, table: str) -> tuple[list[int], list[tuple[Share, Block]]]:
        return super()._layout("scans")

    def _read(self, table: str, share: Share, block: Block, first: int, count: int) -> Rows:
        if table != "levels":
            return super()._read(table, share, block, first, count)
        levels = np.zeros((count, *self._no_rows[table].shape[1:]), np.uint8)
        if display := self.maps.get(share.part):
            start = block.start + first  # scans are in time order, so a block has no holes
            stored = self._use(display).stored(table, start, start + count)
            levels[: len(stored)] = stored
        return levels
