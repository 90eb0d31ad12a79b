"""The file that ``--array`` names: where each antenna stands, and what its channel does."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from recordings.atomic import replacing
from recordings.exports.tables import Columns, write_csv
from recordings.facts import Facts
from recordings.text import read_table

_PLACE = "east_m", "north_m"
_COLUMNS = {
    "east_m": ["east_m", "east", "right_m", "right", "x_m", "x"],
    "north_m": ["north_m", "north", "ahead_m", "ahead", "y_m", "y"],
    "phase_deg": ["phase_deg", "phase"],
    "gain_db": ["gain_db", "gain"],
    "frequency_hz": ["frequency_hz"],
}
_MOST_DB = 60  # beyond this a channel is dead


@dataclass(frozen=True, slots=True)
class Antennas:
    """An array.

    Attributes
    ----------
    positions_m : shape (n, 2)
        East and north of each element.
    gains : shape (n,)
        What each channel multiplies a signal by, at `frequency_hz`; None if they are alike.
    """

    positions_m: NDArray[np.float64]
    gains: NDArray[np.complex128] | None = None
    frequency_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class ArrayFacts(Facts):
    """The array that a run's bearings assumed: east [m], north [m] and gain, real and imaginary."""

    elements: tuple[list[float], ...] = ()

    @classmethod
    def of_antennas(cls, antennas: Antennas) -> Self:
        """The facts that describe an array."""
        gains = np.ones(len(antennas.positions_m)) if antennas.gains is None else antennas.gains
        rows = np.column_stack([antennas.positions_m, gains.real, gains.imag])
        return cls(elements=tuple(rows.tolist()))

    def antennas(self) -> Antennas | None:
        """That array; None if the run was given none, or is older than this record."""
        rows = np.array(self.elements)
        return Antennas(rows[:, :2], rows[:, 2] + 1j * rows[:, 3]) if len(rows) else None


def read_antennas(path: Path, n_elements: int) -> list[Antennas]:
    """The array at each frequency that the file lists, or once if it lists none."""
    table = read_table(path, _COLUMNS, required=_PLACE, unnamed=_PLACE)
    positions_m = np.column_stack([table.numbers(name) for name in _PLACE])
    phase_deg, gain_db, frequencies_hz = (
        table.numbers(name, low, high) if name in table else np.zeros(len(table))
        for name, low, high in (
            ("phase_deg", -720, 720),
            ("gain_db", -_MOST_DB, _MOST_DB),
            ("frequency_hz", 1e4, 1e12),
        )
    )
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    arrays = []
    for frequency_hz in np.unique(frequencies_hz).tolist() or [0.0]:
        rows, where = (
            frequencies_hz == frequency_hz,
            f" at {frequency_hz:.0f} Hz" * (frequency_hz > 0),
        )
        if rows.sum() != n_elements:
            raise ValueError(
                f"{path} has {rows.sum()} positions{where} for {n_elements} antenna channels; "
                "give one row for each, in channel order"
            )
        if len(np.unique(positions_m[rows], axis=0)) < n_elements:
            raise ValueError(f"{path} puts two antennas in one place; give each its own position")
        own = gains[rows] if (gains[rows] != 1).any() else None
        arrays.append(Antennas(positions_m[rows], own, frequency_hz or None))
    return arrays


def write_antennas(path: Path, arrays: Sequence[Antennas]) -> None:
    """Write an array as it was calibrated at one or more frequencies."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, list(_COLUMNS), map(_columns, arrays))


def _columns(antennas: Antennas) -> Columns:
    assert antennas.gains is not None and antennas.frequency_hz
    values = (
        *antennas.positions_m.T.round(7),  # finely, so that a line stays a line
        np.angle(antennas.gains, deg=True).round(2),
        (20 * np.log10(np.abs(antennas.gains))).round(2),
        np.full(len(antennas.gains), round(antennas.frequency_hz)),
    )
    return dict(zip(_COLUMNS, values, strict=True))
