"""Rows on their way to a SITE. The stages write here, and know nothing of runs or of the disk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pipeline.monitor.clock import StreamClock
from recordings.stage_file import Header, Table

_ARRAY_BYTES = 300  # what a small array costs besides its values, with its place in a batch


@dataclass(eq=False, slots=True)
class Output:
    """One file of each run, and a `RowWriter` for it.

    Attributes
    ----------
    folder
        Its place within a run.
    is_map
        Whether it is bulky, and can be done without.
    """

    folder: Path
    header: Header
    tables: Mapping[str, Table]
    is_map: bool = False
    rows: list[tuple[str, NDArray[Any]]] = field(default_factory=list)

    def append(self, table: str, rows: NDArray[Any]) -> None:
        """Add rows to the interval in hand."""
        if len(rows):
            self.rows.append((table, rows.copy()))

    def commit(self) -> None:
        """Nothing: every output is committed once the interval is finished."""


@dataclass(eq=False, slots=True)
class Batch:
    """The rows of one interval that are still to be written. Times count from `origin_s`."""

    journal: "Journal"
    origin_s: float
    start_s: float
    rows: dict[Output, list[tuple[str, NDArray[Any]]]]
    has_maps: bool = True

    @property
    def start_utc_s(self) -> float:
        """When the interval began, as Unix time."""
        return self.origin_s + self.start_s

    def n_bytes(self) -> int:
        """About how much memory it holds."""
        parts = (rows for each in self.rows.values() for _, rows in each)
        return _ARRAY_BYTES + sum(rows.nbytes + _ARRAY_BYTES for rows in parts)

    def drop_maps(self) -> None:
        """Keep only what cannot be done without."""
        self.rows = {output: rows for output, rows in self.rows.items() if not output.is_map}
        self.has_maps = False


class Journal:
    """The outputs of one connection to the receiver.

    Attributes
    ----------
    first_id
        What its trackers' id 1 is called in the SITE; None until its first run is begun.
    """

    def __init__(self) -> None:
        self.outputs: list[Output] = []
        self.first_id: int | None = None

    def add(
        self, folder: Path, header: Header, tables: Mapping[str, Table], *, is_map: bool = False
    ) -> Output:
        """Give every run another file."""
        output = Output(folder, header, tables, is_map)
        self.outputs.append(output)
        # An interval counts as finished by its detections, so its tracks are written before them.
        self.outputs.sort(key=lambda each: (each.is_map, each.header.stage == "detections"))
        return output

    def seal(self, start_s: float, clock: StreamClock) -> Batch:
        """Take the rows of the interval that began at `start_s` on the stream's clock."""
        rows = {}
        for output in self.outputs:
            if output.rows:
                rows[output], output.rows = output.rows, []
        for _, table in (part for parts in rows.values() for part in parts):
            if "time_s" in (table.dtype.names or ()):
                table["time_s"] = clock.corrected(table["time_s"])
        return Batch(self, clock.origin_s, float(clock.corrected(start_s)), rows)
