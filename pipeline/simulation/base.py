"""What either simulator hands over to be written."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from recordings.exports import Columns
from recordings.source import Source

#: The ends of the names of the files that every simulation writes.
RECORDING, TRUTH = ".sigmf-meta", ".truth.csv"


@dataclass(frozen=True, slots=True)
class CsvTable:
    """The headings of a CSV file, and its rows in pieces."""

    names: Sequence[str]
    pieces: Iterable[Columns]


class Simulation(Protocol):
    """A scene that is ready to be written. Files are known by the ends of their names."""

    def recordings(self) -> dict[str, Source]:
        """The samples, with `RECORDING` first."""

    def tables(self) -> dict[str, CsvTable]:
        """`TRUTH`, and any logs that go with the samples."""

    def describe(self) -> list[str]:
        """Lines that say what was simulated."""

    def next_command(self, meta_path: Path) -> list[str]:
        """The arguments of the command that processes the recording at `meta_path`."""


def stated(**fields: Any) -> dict[str, Any]:
    """The keywords that are not None, so that a scene keeps its own values for the others."""
    return {name: value for name, value in fields.items() if value is not None}
