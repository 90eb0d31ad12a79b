"""What flows between the radar stages, and what each stage must be able to do."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from recordings.radar_tables import SCAN, Status
from recordings.stage_file import Header, StageReader, StageWriter, Table


@dataclass(slots=True)
class Interval:
    """One interval on its way through the stages.

    Attributes
    ----------
    row : shape (1,)
        Its `SCAN` row, which each stage fills in further.
    arrays
        What the stages have made of it, by table name.
    raw
        The source's blocks, and each channel's first sample in them, until replay converts them.
    """

    row: NDArray[Any]
    arrays: dict[str, Any] = field(default_factory=dict)
    raw: Any = None

    @property
    def skipped(self) -> bool:
        """Whether there is nothing to process."""
        return bool(self.row["status"][0] >= Status.SLIP)


class Stage(ABC):
    """A transform of one interval, independent of all others, and the file that holds its result.

    Attributes
    ----------
    name
        The file's name in a run folder.
    needs
        The earlier stages whose arrays it reads.
    tables
        The arrays that it adds to an interval, each one row per interval that is not skipped.
    kept
        Whether those arrays outlive the interval's turn on a thread.
    """

    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]]
    header: Header
    tables: dict[str, Table]
    kept = True

    _scratch = threading.local()

    @abstractmethod
    def __call__(self, interval: Interval) -> None:
        """Add this stage's arrays to an interval that is not skipped."""

    def new_array(self, table: str) -> NDArray[Any]:
        """Room for one row, reused if it can be: fresh memory costs as much as an FFT pass."""
        layout = self.tables[table]
        arrays = {} if self.kept else self._scratch.__dict__
        if table not in arrays or arrays[table].shape != layout.shape:
            arrays[table] = np.empty(layout.shape, layout.dtype)
        return arrays[table]

    def file_tables(self) -> dict[str, Table]:
        """The tables of this stage's file."""
        return {"scans": Table(SCAN), **self.tables}

    def store(self, writer: StageWriter, interval: Interval) -> None:
        """Append an interval to this stage's file."""
        if not interval.skipped:
            for table in self.tables:
                writer.append(table, interval.arrays[table][None])
        writer.append("scans", interval.row)

    def restore(self, reader: StageReader) -> Iterator[Interval]:
        """Read back the intervals that `store` wrote."""
        position = 0
        for interval in stored_rows(reader):
            if not interval.skipped:
                for table in self.tables:
                    interval.arrays[table] = reader.read(table, position, position + 1)[0]
                position += 1
            yield interval


def stored_rows(reader: StageReader) -> Iterator[Interval]:
    """A file's intervals, as yet without their arrays."""
    for rows in reader.pieces("scans"):
        for i in range(len(rows)):
            yield Interval(rows[i : i + 1].copy())
