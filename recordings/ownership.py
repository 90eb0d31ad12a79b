"""Whose each row of bearings.h5 is, once tma has separated transmitters and left out noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from recordings.bearing_tables import BearingMeta, Bearings
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.tma_tables import LEFT_OUT, TmaFacts


@dataclass(frozen=True, slots=True)
class Ownership:
    """The targets' names, and each bearing's place among them unless its own label stands."""

    names: tuple[str, ...]
    owners: NDArray[np.int32] | None = None

    @classmethod
    def of(cls, labelled: StageReader, tma: StageReader | None) -> Self:
        """From a run's tma.h5 if it is current, and any file that has the bearings' names."""
        if tma is not None and (names := TmaFacts.of(tma.header).owner_names):
            # A live fix shares no rows out, and lists their own labels first.
            return cls(names, tma.read("owners") if tma.count("owners") else None)
        return cls(BearingMeta.of(labelled.header).targets)

    @classmethod
    def of_run(cls, run: RunFolder, bearings: StageReader) -> Self:
        """From a run whose bearings.h5 is open."""
        if not run.has("tma", strict=True):
            return cls.of(bearings, None)
        with run.open("tma") as tma:
            return cls.of(bearings, tma)

    def of_rows(self, rows: NDArray[Any], start: int) -> NDArray[np.int32]:
        """The target of each of the file's rows from `start` on, or `LEFT_OUT`."""
        if self.owners is None:
            return rows["target"]
        known = self.owners[start : start + len(rows)]  # a live run may have added more
        return np.pad(known, (0, len(rows) - len(known)), constant_values=LEFT_OUT)

    def pieces(self, bearings: StageReader) -> Iterator[tuple[NDArray[Any], NDArray[np.int32]]]:
        """The file's rows a piece at a time, with their targets."""
        start = 0
        for rows in bearings.pieces("bearings"):
            yield rows, self.of_rows(rows, start)
            start += len(rows)

    def by_target(self, rows: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """All the file's rows, by target, but for those that were left out."""
        rows = rows.copy()
        rows["target"] = self.of_rows(rows, 0)
        return Bearings(
            rows[rows["target"] != LEFT_OUT], BearingMeta(targets=self.names)
        ).by_target()
