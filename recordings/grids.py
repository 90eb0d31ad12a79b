"""Positions that a table gives on a map grid, and the way from there to WGS84 and back."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recordings import utm_zones
from recordings.bearing_tables import BearingMeta
from recordings.navigation import columns
from recordings.navigation.log import Floats, Places
from recordings.text import TextTable

#: The columns that `read_positions` takes.
GRID_COLUMNS = {
    **columns.PLACE_COLUMNS,
    "utm_zone": ["utm_zone", "zone_utm", "grid_zone", "utm_zone_number", "zone_number", "zone"],
    "band": ["band", "utm_band", "zone_letter", "lat_band", "latitude_band"],
    "hemisphere": ["hemisphere", "hemi"],
    "datum": ["datum", "map_datum"],
}

_OLD_DATUM = re.compile(r"(?i)NAD.?(19)?27|ED.?(19)?50|AGD|OSGB|SAD|Arc ?19|Cape|Tokyo|Pulkovo")


@dataclass(frozen=True, kw_only=True, slots=True)
class GridChoice:
    """What the user says about east and north columns.

    Attributes
    ----------
    crs
        Their grid, or "none" for plain metres. If it is UTM, a zone column still gives the zones.
    hemisphere
        "north" or "south", for zones that do not settle it.
    insistent
        False if `crs` is only for a table that does not say otherwise.
    zoned
        Whether the zone column is surely of UTM, whatever its heading.
    """

    crs: str | None = None
    hemisphere: str | None = None
    insistent: bool = True
    zoned: bool = False

    @classmethod
    def of(cls, meta: BearingMeta) -> Self:
        """The choice that reads another file's positions as a run's bearings were read."""
        return cls(crs=(commonest(meta.grids) or None) if meta.origin else "none", insistent=False)


@dataclass(frozen=True, kw_only=True, slots=True)
class Positions:
    """A table's positions: in WGS84 if their grid is known.

    Attributes
    ----------
    grids
        The CRS that each row was given in; "" for none.
    grid_north_deg : shape (n,)
        The true bearing of grid north at each row that was read from a grid; else 0.
    notes
        What was recognised or assumed, for the user.
    """

    places: Places
    grids: list[str]
    grid_north_deg: Floats
    notes: tuple[str, ...] = ()


def commonest(grids: Sequence[str]) -> str:
    """The CRS that is named most often; "" if none is."""
    return next((crs for crs, _ in Counter(grids).most_common() if crs), "")


def utm_zone(crs: str) -> str:
    """A grid's zone and hemisphere, such as ``22N``; "" if it is not UTM."""
    return _system(crs).utm_zone or ""


def to_grid(lat_deg: float, lon_deg: float, crs: str) -> tuple[float, float]:
    """A WGS84 position's easting and northing, in the grid's own unit."""
    easting, northing = _to_wgs84(crs).transform(lon_deg, lat_deg, direction="INVERSE")
    return easting, northing


@dataclass(frozen=True, slots=True)
class GridFrame:
    """A run's frame, where its metres are a grid's own. It answers as a `LocalFrame` does."""

    crs: str

    def from_map(self, east_m: Any, north_m: Any) -> tuple[Floats, Floats]:
        """Latitude and longitude [deg]."""
        lon, lat = _to_wgs84(self.crs).transform(np.asarray(east_m), np.asarray(north_m))
        return np.asarray(lat), np.asarray(lon)

    def true_north(self, east_m: Any, north_m: Any) -> Floats:
        """The angle of true north from the grid's [rad]."""
        from pyproj import Geod

        lat, lon = self.from_map(east_m, north_m)
        ahead = self.from_map(east_m, np.add(north_m, 1))
        return -np.radians(Geod(ellps="WGS84").inv(lon, lat, *ahead[::-1])[0])


def read_positions(table: TextTable, choice: GridChoice) -> Positions | None:
    """Each row's position from `GRID_COLUMNS`; None if the table has no such columns."""
    crs = None if (choice.crs or "").lower() == "none" else choice.crs
    as_written = _system(crs).is_geographic if crs else choice.crs is not None
    places = columns.read_places(table, as_written=as_written)
    if places is None:
        return None
    plain = Positions(places=places, grids=[""] * len(table), grid_north_deg=np.zeros(len(table)))
    if places.geodetic:
        if crs and choice.insistent:
            raise ValueError("--crs is for east and north columns; name them with --east-column")
        grids = _grids_beside_degrees(table, places.points[:, 0]) or plain.grids
        return Positions(places=places, grids=grids, grid_north_deg=plain.grid_north_deg)
    utm = crs if crs and utm_zone(crs) else None
    overruled = choice.crs and not utm and (choice.insistent or not crs)
    if not overruled and (choice.zoned or utm_zones.has_zones(table, places.points)):
        return _from_zones(table, places.points, replace(choice, crs=utm))
    return _from_grids(places.points, [crs] * len(table)) if crs else plain


@functools.cache
def _system(crs: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import ProjError

    try:
        return CRS.from_user_input(crs)
    except ProjError:
        raise _not_a_grid(crs) from None


@functools.cache
def _to_wgs84(crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(_system(crs), "EPSG:4326", always_xy=True)


def _not_a_grid(crs: str) -> ValueError:
    return ValueError(
        f"--crs {crs} is not a map grid that holds these positions; give one like EPSG:32630"
    )


def _from_grids(points: Floats, grids: list[str], notes: tuple[str, ...] = ()) -> Positions:
    from pyproj import Geod
    from pyproj.exceptions import ProjError

    degrees, north_deg = np.empty_like(points), np.zeros(len(points))
    for crs in set(grids):
        rows = np.array([each == crs for each in grids])
        east, north = points[rows].T
        try:
            lon, lat = _to_wgs84(crs).transform(east.tolist(), north.tolist(), errcheck=True)
        except ProjError:
            raise _not_a_grid(crs) from None
        if _system(crs).is_projected:
            ahead = _to_wgs84(crs).transform(east.tolist(), (north + 1).tolist())
            north_deg[rows] = Geod(ellps="WGS84").inv(lon, lat, *ahead)[0]
        elif not _system(crs).is_geographic or np.abs(lat).max() > 90 or np.abs(lon).max() > 360:
            raise _not_a_grid(crs)
        degrees[rows] = np.column_stack([lat, lon])
    grids = grids if _system(grids[0]).is_projected else [""] * len(grids)
    places = Places(degrees, geodetic=True)
    return Positions(places=places, grids=grids, grid_north_deg=north_deg, notes=notes)


def _wgs84_utm(number: int, south: bool) -> str:
    return f"EPSG:{(32700 if south else 32600) + number}"


def _grids_beside_degrees(table: TextTable, lat_deg: Floats) -> list[str]:
    """The zones of a table that gives each position both ways."""
    if "utm_zone" not in table or not columns.is_filled(table, "east_m"):
        return []
    zones = map(utm_zones.zone_number, table.cells["utm_zone"])
    return [
        _wgs84_utm(zone, lat < 0) if zone else "" for zone, lat in zip(zones, lat_deg, strict=True)
    ]


def _from_zones(table: TextTable, points: Floats, choice: GridChoice) -> Positions:
    crs = choice.crs
    zones = utm_zones.read_zones(table, points)
    numbers = [number for number, _ in zones]
    hemisphere = choice.hemisphere or (crs and {"N": "north", "S": "south"}[utm_zone(crs)[-1]])
    south, assumed = utm_zones.hemispheres(table, zones, points[:, 1], hemisphere)
    if crs and choice.insistent and int(utm_zone(crs)[:-1]) not in numbers:
        problem = f"is not the zone of --crs {crs}; leave that out, or give --zone-column none"
        raise table.error(0, "utm_zone", problem)
    sides = list(zip(numbers, south, strict=True))
    codes = {side: _on_datum_of(crs, *side) if crs else _wgs84_utm(*side) for side in set(sides)}
    listed = ", ".join(f"{n} {'south' if is_south else 'north'}" for n, is_south in sorted(codes))
    datum = f"the datum of {crs}" if crs else "WGS84"
    notes = [f"{table.headings['utm_zone']} gives UTM zone {listed}, on {datum} (--zone-column)"]
    if assumed:
        notes.append("The northern hemisphere was assumed (--hemisphere)")
    positions = _from_grids(points, [codes[side] for side in sides], tuple(notes))
    utm_zones.warn_of_bands(table, zones, positions.places.points[:, 0])
    if not crs and "datum" in table:
        for row, cell in enumerate(table.cells["datum"]):
            if _OLD_DATUM.match(cell):
                raise table.error(row, "datum", "is not WGS84; name its grid with --crs EPSG:CODE")
    return positions


def _on_datum_of(crs: str, number: int, south: bool) -> str:
    """Another zone of the same family of UTM grids."""
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    side = "S" if south else "N"
    if utm_zone(crs) == f"{number}{side}":
        return crs
    grid = ProjectedCRS(UTMConversion(str(number), side), geodetic_crs=_system(crs).geodetic_crs)
    code = grid.to_epsg()
    return f"EPSG:{code}" if code else str(grid.to_wkt())
