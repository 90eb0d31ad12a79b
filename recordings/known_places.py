"""A table of test transmitters: where each really was, and on which day."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from recordings.bearing_logs.frequencies import FREQUENCY_HEADINGS, read_frequencies
from recordings.bearing_logs.mapping import TARGET_HEADINGS
from recordings.grids import GRID_COLUMNS, GridChoice, read_positions
from recordings.navigation.columns import TIME_COLUMNS, is_filled
from recordings.navigation.log import Places
from recordings.text import TextTable, read_table
from recordings.text.numerals import is_blank

_PLACES = "east_m", "north_m", "lat_deg", "lon_deg"
_COLUMNS = {
    **GRID_COLUMNS,
    # Beside the place where a test transmitter was estimated to be, its true one is the one meant.
    **{
        name: [
            *(f"{word}_{each}" for word in ("true", "known") for each in GRID_COLUMNS[name]),
            *GRID_COLUMNS[name],
        ]
        for name in _PLACES
    },
    "name": list(dict.fromkeys([*TARGET_HEADINGS, "name", "id", "beacon"])),
    "frequency": FREQUENCY_HEADINGS,
    "date": [*TIME_COLUMNS["date"], *TIME_COLUMNS["time_utc"]],
}
#: A test transmitter is put out by hand.
_MAX_ROWS = 100_000


@dataclass(frozen=True, slots=True)
class KnownRow:
    """A row's line, the names that its target may have, and its date as written and in ISO 8601."""

    line: int
    names: tuple[str, ...]
    dates: tuple[str, ...]


def read_known_places(path: Path, choice: GridChoice) -> tuple[list[KnownRow], Places]:
    """The rows that give a place, and those places. `choice` is the bearings' own grid."""
    table = read_table(path, _COLUMNS, max_rows=_MAX_ROWS)
    if not (is_filled(table, "name") or is_filled(table, "frequency")):
        raise ValueError(
            f"{path} names no transmitter; give it a column such as name, collar or frequency"
        )
    filled = [[not is_blank(cell) for cell in table.cells[n]] for n in _PLACES if n in table]
    table = table.rows(np.any(filled, axis=0)) if filled else table
    positions = read_positions(table, choice) if len(table) else None
    if positions is None:
        raise ValueError(f"{path} gives no places; give it columns lat and lon, or east and north")
    rows = zip(table.lines.tolist(), _names(table), _dates(table), strict=True)
    return [KnownRow(*row) for row in rows], positions.places


def _names(table: TextTable) -> list[tuple[str, ...]]:
    frequencies = np.full(len(table), "", object)
    if "frequency" in table:
        given = np.array([not is_blank(cell) for cell in table.cells["frequency"]])
        if given.any():
            frequencies[given] = list(map(str, read_frequencies(table.rows(given), "frequency")))
    pairs = zip(table.labels("name"), frequencies, strict=True)
    return [tuple(filter(None, pair)) for pair in pairs]


def _dates(table: TextTable) -> list[tuple[str, ...]]:
    """A row with no date holds on every day."""
    if not is_filled(table, "date"):
        return [()] * len(table)
    texts = table.texts("date")
    days = iter(table.rows(np.array([not is_blank(text) for text in texts])).moments("date"))
    return [() if is_blank(text) else (text, next(days).date().isoformat()) for text in texts]
