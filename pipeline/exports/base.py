"""What each exportable result offers, and the pieces that they share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.exports import Columns, Feature
from recordings.exports.features import utc_texts
from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.text.times import unix_s_of
from tracking.ellipses import ellipse_95
from tracking.geodesy import Floats, LocalFrame


class Export(ABC):
    """One stage's result, as a table and as a map.

    Attributes
    ----------
    always
        The table's first columns. Any others follow, if they hold a value in some row.
    has_map
        False if its site is known to be missing.
    notes
        What the reader should know; complete once `pieces` or `features` is exhausted.
    unread
        Why each file that had to be left out could not be read; complete at the same time.
    """

    always: tuple[str, ...]
    has_map = True

    def __init__(self, run: RunFolder, reader: StageReader) -> None:
        self.run, self.reader, self.header = run, reader, reader.header
        start_utc = RunFacts.of(reader.header).start_utc
        self.start_s = unix_s_of(start_utc)
        self.notes: dict[str, None] = {}
        self.unread: dict[str, None] = {}

    @abstractmethod
    def pieces(self) -> Iterator[Columns]:
        """The table, some rows at a time."""

    @abstractmethod
    def features(self) -> Iterator[Feature]:
        """The map. Raises ValueError, saying what is missing, if the result has no positions."""

    def unix_times(self, time_s: Any) -> Floats | None:
        """Seconds since 1970 UTC, if the start is known."""
        return None if self.start_s is None else self.start_s + np.atleast_1d(time_s)

    def utc_column(self, time_s: Floats) -> list[str]:
        """The ``time_utc`` column, which is empty if the start is not known."""
        return [""] * len(time_s) if self.start_s is None else utc_texts(self.start_s + time_s)


def stage_of(what: str) -> str:
    """The stage whose file holds a result."""
    return {"candidates": "aircraft", "fixes": "tma"}.get(what, what)


def error_ellipse(point: Feature, major_m: float, minor_m: float, angle_rad: float) -> Feature:
    """The 95% outline around a point, from one-sigma semi-axes and the major's true bearing."""
    outline = ellipse_95(major_m, minor_m, angle_rad)
    return replace(
        point,
        shape="area",
        kind="error_ellipse",
        name=f"{point.name}: 95% ellipse",
        points=np.column_stack(LocalFrame(*point.points[0]).from_map(*outline.T)),
        heights_m=None if point.heights_m is None else point.heights_m.repeat(len(outline)),
    )


def fields_of(rows: NDArray[Any], *without: str) -> dict[str, NDArray[Any]]:
    """Structured rows as columns."""
    return {name: rows[name] for name in rows.dtype.names or () if name not in without}


def pick(row: Any, *names: str) -> dict[str, Any]:
    """Some fields of one structured row."""
    return {name: row[name] for name in names}
