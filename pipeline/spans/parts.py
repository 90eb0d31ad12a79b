"""The rows that one run's stage file has within a span of time."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import PIECE_ROWS, Header, StageReader
from recordings.text import format_utc
from recordings.text.times import unix_s_of

Rows = NDArray[Any]

_SMALL_BYTES = 1 << 17  # a table that costs more to open again than to remember
_GROWING_S = 30.0  # a file whose writer was killed has stopped by then
#: A file's time of change is coarse, so a second write within this time may not move it.
SETTLE_S = 0.03


class DroppedError(ValueError):
    """A file has gone since it was first opened. Reading afresh will do without it."""


@dataclass(frozen=True, slots=True)
class TimeSpan:
    """From `first_s` up to but without `last_s`, in seconds since 1970 UTC."""

    first_s: float = -math.inf
    last_s: float = math.inf

    def holds(self, start_s: float, time_s: Rows) -> NDArray[np.bool_]:
        """Which of some times after `start_s` lie within."""
        return (time_s >= self.first_s - start_s) & (time_s < self.last_s - start_s)

    def __str__(self) -> str:
        ends = ("from", self.first_s), ("before", self.last_s)
        told = [f"{word} {format_utc(s, 'seconds')}" for word, s in ends if math.isfinite(s)]
        return " and ".join(told) or "so far"


def start_of(header: Header) -> float | None:
    """The instant of a file's ``time_s`` 0, if it is known."""
    return unix_s_of(RunFacts.of(header).start_utc)


class HeldTables(StageReader):
    """Tables in memory, which read like a file's. `path` is the file that they stand for."""

    def __init__(self, path: Path, header: Header, tables: Mapping[str, Rows]) -> None:
        self.path, self.header, self.tables, self._rows = path, header, list(tables), tables
        self.is_closed = True

    def count(self, table: str) -> int:
        return len(self._rows[table])

    def read(self, table: str, start: int = 0, stop: int | None = None) -> Rows:
        return self._rows[table][start:stop].copy()

    def close(self) -> None:
        """There is no file to release."""


@dataclass(frozen=True, slots=True)
class Block:
    """Rows `start` to `stop` of a table, of which `count` lie in the span."""

    start: int
    stop: int
    count: int


class StagePart:
    """A file as it was when first opened. It may be closed, and opens again when it is read."""

    def __init__(self, open_file: Callable[[], StageReader], span: TimeSpan) -> None:
        self._open_file, self._span = open_file, span
        reader = open_file()
        self._reader: StageReader | None = reader
        self.path, self.header, self.tables = reader.path, reader.header, reader.tables
        self.start_s, self.is_closed = start_of(reader.header), reader.is_closed
        self._is_verified = False
        self.counts = {table: reader.count(table) for table in reader.tables}
        self.no_rows = {table: reader.read(table, 0, 0) for table in reader.tables}
        self._blocks: dict[str, list[Block]] = {}
        self._small: dict[str, Rows] = {}
        self._ends_s: dict[str, tuple[float, float]] = {}
        self._derived: dict[object, StagePart] = {}

    def derived(self, make: Callable[["StagePart"], StageReader]) -> "StagePart":
        """The part whose tables in memory `make` works out from this one, once."""
        if make not in self._derived:
            tables = make(self)
            self._derived[make] = StagePart(lambda: tables, self._span)
        return self._derived[make]

    def close(self) -> None:
        """Release the file."""
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.close()

    def verify(self) -> None:
        """Check every row, unless that has been done."""
        with closing(self):
            if not self._is_verified:
                self._opened().verify()
        self._is_verified = True

    def stored(self, table: str, start: int, stop: int) -> Rows:
        """Rows by their numbers in the file, whatever their times."""
        empty, count = self.no_rows[table], self.counts[table]
        if count * empty.itemsize * math.prod(empty.shape[1:]) > _SMALL_BYTES:
            return self._opened().read(table, start, min(stop, count))
        if table not in self._small:
            self._small[table] = self._opened().read(table, 0, count)
        return self._small[table][start:stop].copy()

    def blocks(self, table: str) -> list[Block]:
        """Where the span's rows are. A table without times is taken whole."""
        if table not in self._blocks:
            count = self.counts.get(table, 0)
            timed = count and "time_s" in (self.no_rows[table].dtype.names or ())
            if timed and self._span != TimeSpan():
                found = [self._block(table, first) for first in range(0, count, PIECE_ROWS)]
            else:
                found = [Block(0, count, count)]
            self._blocks[table] = [block for block in found if block.count]
        return self._blocks[table]

    def read(self, table: str, block: Block, start: int, stop: int) -> Rows:
        """Some of a block's rows that lie in the span, counted from its first."""
        if block.count == block.stop - block.start:
            return self.stored(table, block.start + start, block.start + stop)
        rows = self.stored(table, block.start, block.stop)
        return rows[self._span.holds(self.start_s or 0, rows["time_s"])][start:stop]

    def ends_s(self, table: str) -> tuple[float, float] | None:
        """The instants of the first and last rows in the span; None if there are none."""
        if not (blocks := self.blocks(table)):
            return None
        if table not in self._ends_s:
            ends = (self.stored(table, i, i + 1) for i in (blocks[0].start, blocks[-1].stop - 1))
            first_s, last_s = (float(row["time_s"][0]) + (self.start_s or 0) for row in ends)
            self._ends_s[table] = first_s, last_s
        return self._ends_s[table]

    def _block(self, table: str, first: int) -> Block:
        time_s = self.stored(table, first, first + PIECE_ROWS)["time_s"]
        within = (first + np.flatnonzero(self._span.holds(self.start_s or 0, time_s))).tolist()
        return Block(within[0], within[-1] + 1, len(within)) if within else Block(0, 0, 0)

    def _opened(self) -> StageReader:
        if self._reader is None:
            try:
                self._reader = self._open_file()
            except ValueError:
                if self.path.exists():
                    raise
                raise DroppedError(
                    f"{self.path} was dropped while it was being read; try again"
                ) from None
            if self._reader.header != self.header:
                self.close()
                raise ValueError(f"{self.path} was replaced while it was being read; try again")
        return self._reader


class PartStore:
    """Makes the parts of one span, and remembers each for as long as its file is unchanged."""

    def __init__(self, span: TimeSpan) -> None:
        self.span = span
        self._known: dict[Path, tuple[tuple[int, ...], StagePart]] = {}

    def part(self, folder: RunFolder, stage: str, *, verify: bool = False) -> StagePart | None:
        """None if there is no such file. Raises ValueError if it is damaged or stale.

        With `verify`, one that has stopped growing is checked whole, so that no later read fails.
        """
        path = folder.file(stage)
        try:
            stat = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns
        age_s = abs(time.time() - stat.st_mtime)
        known, part = self._known.get(path, ((), None))
        try:
            if part is None or known != stamp:
                if part:
                    part.close()
                part = StagePart(lambda: folder.open(stage), self.span)
                self._known[path] = stamp if age_s > SETTLE_S else (), part
            if verify and (part.is_closed or age_s > _GROWING_S):
                part.verify()
        except ValueError:
            if path.exists():
                raise
            return None  # dropped just now
        return part

    def close(self) -> None:
        """Release any file that is still open."""
        for _, part in self._known.values():
            part.close()

    def keep_only(self, folders: set[Path]) -> None:
        """Forget the files of all runs but these."""
        self._known = {
            path: known
            for path, known in self._known.items()
            if path.parent in folders or not folders.isdisjoint(path.parents)
        }
