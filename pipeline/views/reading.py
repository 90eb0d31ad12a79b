"""Read a run for display: what is current, within a limit on rows, with reasons for the rest."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.spans.parts import start_of
from pipeline.spans.runs import JoinedRuns
from recordings.run_folder import RunFolder
from recordings.site import RECORD
from recordings.stage_file import PIECE_ROWS, StageReader

Rows = NDArray[Any]
Columns = dict[str, NDArray[Any]]

#: What the page needs to draw the path of a track or an aircraft.
PATH_COLUMNS = ("time_s", "range_m", "doppler_hz", "east_m", "north_m")
_DROPPED = {"display": "maps", "detections": "detections"}


class StageFiles(ExitStack):
    """Opens a run's current stage files on demand, and remembers why any other cannot be shown."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder = folder
        self.problems: dict[str, str] = {}
        self._readers: dict[str, StageReader | None] = {}

    def exists(self, *stages: str) -> bool:
        """Whether any of the stages has a file, current or not."""
        return any(self.folder.file(stage).is_file() for stage in stages)

    def get(self, stage: str) -> StageReader | None:
        """A stage's file; None if it is absent, stale or damaged."""
        if stage not in self._readers:
            self._readers[stage] = None
            try:
                if self.exists(stage):
                    self._readers[stage] = self.enter_context(self.folder.open(stage))
            except ValueError as error:
                self.problems[stage] = f"{error}."
        return self._readers[stage]

    def all_problems(self) -> list[str]:
        """Also those of the single runs, if several are joined."""
        joined = self.folder.problems if isinstance(self.folder, JoinedRuns) else None
        return list(dict.fromkeys([*self.problems.values(), *(joined or {}).values()]))

    def first(self, *stages: str) -> StageReader | None:
        """The first of the stages that is current."""
        return next(filter(None, map(self.get, stages)), None)

    def why_not(self, stage: str, absent: str) -> str | None:
        """A sentence on why a stage is not shown and which command would add it."""
        if self.get(stage) is not None:
            return None
        run = self.folder.newest.path
        in_site = any((path / RECORD).is_file() for path in (run, run.parent.parent))
        if in_site and stage in _DROPPED and stage not in self.problems:
            return f"The {_DROPPED[stage]} of this time were dropped, to save room on the disk."
        return self.problems.get(stage, f"{absent} `{self.folder.command(stage)}`")


def start_unix_s(reader: StageReader) -> float | None:
    """The instant of ``time_s`` 0, if it is known."""
    return start_of(reader.header)


def last_time_s(reader: StageReader, table: str) -> float | None:
    """The time of a table's last row."""
    count = reader.count(table)
    return float(reader.read(table, count - 1)["time_s"][0]) if count else None


def row_at(reader: StageReader, table: str, time_s: float) -> int:
    """The index of the first row at or after a time, in a table that is in time order."""
    if time_s == -math.inf:
        return 0
    rows = range(reader.count(table))
    return bisect_left(rows, time_s, key=lambda i: reader.read(table, i, i + 1)["time_s"][0])


def tail_start(reader: StageReader, table: str, since_s: float) -> int:
    """A row before which all are older than `since_s`, in a table that may step back a little."""
    start = reader.count(table) if since_s > -math.inf else 0
    while (
        start and (reader.read(table, max(start - PIECE_ROWS, 0), start)["time_s"] >= since_s).any()
    ):
        start = max(start - PIECE_ROWS, 0)
    return start


def pieces_since(reader: StageReader, table: str, start: int, since_s: float) -> Iterator[Rows]:
    """The rows from index `start` on that are not older than `since_s`. At least one piece."""
    for first in range(start, max(reader.count(table), start + 1), PIECE_ROWS):
        rows = reader.read(table, first, first + PIECE_ROWS)
        yield rows[rows["time_s"] >= since_s]


class Subsampler:
    """Keeps a repeatable random share of rows, so that about `limit` of `count` remain."""

    def __init__(self, count: int, limit: int) -> None:
        self.share = min(limit / max(count, 1), 1.0)
        self._rng = np.random.default_rng(0)

    def __call__(self, rows: Rows) -> Rows:
        return rows if self.share == 1 else rows[self._rng.random(len(rows)) < self.share]


def thinned(
    reader: StageReader, table: str, start: int, since_s: float, limit: int
) -> tuple[Rows, float]:
    """About `limit` at most of the rows of `pieces_since`, and the share that they are."""
    subsampler = Subsampler(reader.count(table) - start, limit)
    parts = [subsampler(rows) for rows in pieces_since(reader, table, start, since_s)]
    return np.concatenate(parts), subsampler.share


def columns(rows: Rows, names: Sequence[str]) -> Columns:
    """Some fields of structured rows; times in double precision and the rest in single."""
    with np.errstate(over="ignore"):
        return {name: rows[name].astype("f8" if name.endswith("_s") else "f4") for name in names}


def spans(keys: NDArray[Any]) -> dict[int, tuple[int, int]]:
    """The start and stop of each value in sorted integers."""
    values, starts, counts = np.unique(keys, return_index=True, return_counts=True)
    bounds = zip(starts.tolist(), (starts + counts).tolist(), strict=True)
    return dict(zip(values.tolist(), bounds, strict=True))
