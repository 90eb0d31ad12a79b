"""A table of fixed towers, which gives a place to each bearing that names one."""

import difflib
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from recordings.grids import GRID_COLUMNS, GridChoice, Positions, read_positions
from recordings.navigation.log import Floats, Places
from recordings.text import TextTable, read_table

MAX_TOWERS = 100_000
#: The headings under which a sheet of bearings, or the table itself, may name a tower.
TOWER_HEADINGS = [
    *(f"{word}{end}" for word in ("tower", "station", "sensor") for end in ("", "_id", "_name")),
    *("tower_no", "station_no", "site", "site_id", "site_name", "point", "point_id", "location"),
]
_COLUMNS = {
    "name": [*TOWER_HEADINGS, "name", "id"],
    **GRID_COLUMNS,
    "offset_deg": [
        f"{start}{word}{unit}"
        for word in ("offset", "correction")
        for start in ("", "bearing_", "azimuth_", "antenna_")
        for unit in ("_deg", "_degrees", "")
    ],
}
_HINT = "a table of towers needs a name, and lat and lon or easting and northing"


@dataclass(frozen=True, kw_only=True, slots=True)
class Towers:
    """Each tower's name, its place, and the angle to add to its bearings [deg]."""

    path: Path
    names: list[str]
    positions: Positions
    offsets_deg: Floats

    def locate(self, table: TextTable, choice: GridChoice) -> tuple[list[str], Positions, Floats]:
        """The tower's name, position and offset for each row, from its ``sensor`` column.

        A row that names no known tower must have a position of its own.
        """
        numbers = {_key(name): number for number, name in enumerate(self.names)}
        written = table.labels("sensor")
        found = {name: numbers.get(_key(name), -1) for name in set(written)}
        which = np.array([found[name] for name in written])
        names = [self.names[found[name]] if found[name] >= 0 else name for name in written]
        own = which < 0
        offsets_deg = np.where(own, 0.0, self.offsets_deg[which])
        places, grids = self.positions.places, np.array(self.positions.grids, object)[which]
        points, north_deg = places.points[which], self.positions.grid_north_deg[which]
        if own.any():
            others = self._own_positions(table.rows(own), choice)
            points[own], north_deg[own] = others.places.points, others.grid_north_deg
            grids[own] = others.grids
        positions = replace(
            self.positions,
            places=Places(points, places.geodetic),
            grids=grids.tolist(),
            grid_north_deg=north_deg,
        )
        return names, positions, offsets_deg

    def _own_positions(self, table: TextTable, choice: GridChoice) -> Positions:
        placed = np.zeros(len(table), bool)
        for name in table.cells.keys() & {"east_m", "lat_deg"}:
            placed |= table.cells[name] != ""
        positions = read_positions(table, choice) if placed.all() else None
        if positions is None:
            row = int(placed.argmin())
            raise table.error(row, "sensor", self._unknown(str(table.cells["sensor"][row])))
        if positions.places.geodetic != self.positions.places.geodetic:
            raise ValueError(
                f"only one of {table.path} and {self.path} places its rows on the Earth; "
                "give both a UTM zone column, or give --crs"
            )
        return positions

    def _unknown(self, name: str) -> str:
        if not name:
            return "has no value; fill it in or delete the row"
        near = difflib.get_close_matches(name, self.names, 5, 0)
        more = ", ..." * (len(self.names) > len(near))
        return f"is not in {self.path} ({', '.join(near)}{more}); correct it, or add it there"


def read_towers(path: Path, choice: GridChoice, encoding: str | None = None) -> Towers:
    """Read a table of names and places, with an optional ``offset_deg``."""
    table = read_table(
        path, _COLUMNS, required=["name"], hint=_HINT, encoding=encoding, max_rows=MAX_TOWERS
    )
    positions = read_positions(table, choice) if len(table) else None
    if positions is None:
        raise ValueError(f"{path} places no tower; {_HINT}")
    names = table.labels("name")
    offsets_deg = np.nan_to_num(table.numbers("offset_deg", -360, 360, optional=True))
    facts = np.column_stack([positions.places.points, offsets_deg])
    first: dict[str, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, "name", "has no value; fill it in or delete the row")
        earlier = first.setdefault(_key(name), row)
        if (facts[earlier] != facts[row]).any():
            problem = f"is also on line {table.lines[earlier]}, with other figures; rename one"
            raise table.error(row, "name", problem)
    added = f", whose {table.headings['offset_deg']} is added to" if offsets_deg.any() else ", for"
    note = f"Places are from {path.name}{added} each tower's bearings (--towers)"
    positions = replace(positions, notes=(note, *positions.notes))
    return Towers(path=path, names=names, positions=positions, offsets_deg=offsets_deg)


def _key(name: str) -> str:
    """A name without its case, its spaces, and the zeros that a spreadsheet drops."""
    key = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    return str(int(key)) if key.isdecimal() else key
