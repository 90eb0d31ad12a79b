"""Positions on a map grid: UTM zones as sheets write them, and the way to WGS84 and back."""

import functools
import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recordings.bearing_tables import BearingMeta
from recordings.navigation import columns
from recordings.navigation.log import Floats, Places
from recordings.text import TextTable
from recordings.text.layout import heading_key
from recordings.text.numerals import is_blank

#: The columns that `read_positions` takes.
GRID_COLUMNS = {
    **columns.PLACE_COLUMNS,
    "utm_zone": ["utm_zone", "zone_utm", "grid_zone", "utm_zone_number", "zone_number", "zone"],
    "hemisphere": ["hemisphere", "hemi"],
    "datum": ["datum", "map_datum"],
}

_ZONE = re.compile(r"(?:UTM)? ?(?:ZONE)? ?(\d\d?)(?:\.0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?")
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # of 8° each from 80° south, but X has 12°
_BAND_S_NORTHINGS_M = 3.53e6, 4.44e6  # 32° to 40° north, or else 58° to 50° south
#: The zones with land from 50° to 58° south: Patagonia, and the islands of the Southern Ocean.
_SUBANTARCTIC_ZONES = {18, 19, 20, 21, 24, 25, 26, 31, 43, 57, 58, 59}
_MOST_NORTHERN_M = 9.35e6  # UTM ends at 84° north
_UTM_LIMITS_M = {"east_m": (5e4, 9.5e5), "north_m": (0.0, 1e7)}
_ZONES_APART_M = 20e3  # the figures of neighbours in two zones differ by over 70 km
_OLD_DATUM = re.compile(r"(?i)NAD.?(19)?27|ED.?(19)?50|AGD|OSGB|SAD|Arc ?19|Cape|Tokyo|Pulkovo")

_log = logging.getLogger(__name__)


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
    """

    crs: str | None = None
    hemisphere: str | None = None
    insistent: bool = True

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
    if not overruled and _has_zones(table, places.points):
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


def _parse_zone(cell: str) -> tuple[int, str]:
    match = _ZONE.fullmatch(cell.upper())
    if not match or not 1 <= int(match[1]) <= 60:
        raise ValueError("is not a UTM zone; write it like 22 or 22U, or give --zone-column none")
    return int(match[1]), match[2] or ""


def _wgs84_utm(number: int, south: bool) -> str:
    return f"EPSG:{(32700 if south else 32600) + number}"


def _grids_beside_degrees(table: TextTable, lat_deg: Floats) -> list[str]:
    """The zones of a table that gives each position both ways."""
    if "utm_zone" not in table or not columns.is_filled(table, "east_m"):
        return []
    zones = [_ZONE.fullmatch(cell.upper()) for cell in table.cells["utm_zone"]]
    return [
        _wgs84_utm(int(zone[1]), lat < 0) if zone and 1 <= int(zone[1]) <= 60 else ""
        for zone, lat in zip(zones, lat_deg, strict=True)
    ]


def _has_zones(table: TextTable, points: Floats) -> bool:
    """A column headed just Zone may number the parts of a study area, so it must look like UTM."""
    if "utm_zone" not in table or all(map(is_blank, set(table.cells["utm_zone"].tolist()))):
        return False
    if heading_key(table.headings["utm_zone"]) != "zone":
        return True
    found = [_ZONE.fullmatch(cell.upper()) for cell in table.cells["utm_zone"]]
    if 2 * sum(map(bool, found)) < len(found) or np.median(points) < _UTM_LIMITS_M["east_m"][0]:
        return False
    usual = next(filter(None, found))
    numbers = np.array([int((match or usual)[1]) for match in found])
    lettered = any(match[2] for match in found if match)
    return lettered or _row_in_wrong_zone(numbers, points) is None


def _row_in_wrong_zone(numbers: Any, points: Floats) -> int | None:
    """A row whose zone differs from the others' while its figures do not."""
    zones = [zone for zone, _ in Counter(numbers.tolist()).most_common()]
    middles = {zone: np.median(points[numbers == zone], axis=0) for zone in zones}
    for usual, rarer in itertools.combinations(zones, 2):
        if np.hypot(*(middles[usual] - middles[rarer])) < _ZONES_APART_M:
            return int(np.argmax(numbers == rarer))
    return None


def _from_zones(table: TextTable, points: Floats, choice: GridChoice) -> Positions:
    crs = choice.crs
    zones = table.parsed("utm_zone", _parse_zone)
    numbers = np.array([number for number, _ in zones])
    _check_figures(table, numbers, points)
    hemisphere = choice.hemisphere or (crs and {"N": "north", "S": "south"}[utm_zone(crs)[-1]])
    south, assumed = _hemispheres(table, zones, points[:, 1], hemisphere)
    if crs and choice.insistent and int(utm_zone(crs)[:-1]) not in numbers:
        problem = f"is not the zone of --crs {crs}; leave that out, or give --zone-column none"
        raise table.error(0, "utm_zone", problem)
    sides = list(zip(numbers.tolist(), south, strict=True))
    codes = {side: _on_datum_of(crs, *side) if crs else _wgs84_utm(*side) for side in set(sides)}
    listed = ", ".join(f"{n} {'south' if is_south else 'north'}" for n, is_south in sorted(codes))
    datum = f"the datum of {crs}" if crs else "WGS84"
    notes = [f"{table.headings['utm_zone']} gives UTM zone {listed}, on {datum} (--zone-column)"]
    if assumed:
        notes.append("The northern hemisphere was assumed (--hemisphere)")
    positions = _from_grids(points, [codes[side] for side in sides], tuple(notes))
    _warn_of_bands(table, zones, positions.places.points[:, 0])
    if not crs and "datum" in table:
        for row, cell in enumerate(table.cells["datum"]):
            if _OLD_DATUM.match(cell):
                raise table.error(row, "datum", "is not WGS84; name its grid with --crs EPSG:CODE")
    return positions


def _check_figures(table: TextTable, numbers: Any, points: Floats) -> None:
    for (name, (low, high)), values in zip(_UTM_LIMITS_M.items(), points.T, strict=True):
        for row in np.flatnonzero((values < low) | (values > high))[:1].tolist():
            problem = (
                f"is not from {low:,.0f} to {high:,.0f}, as in UTM; is a digit lost, or are the "
                "columns swapped? For plain metres give --crs none"
            )
            raise table.error(row, name, problem)
    if (odd := _row_in_wrong_zone(numbers, points)) is not None:
        problem = "puts this row hundreds of km from others with much the same figures; correct it"
        raise table.error(odd, "utm_zone", problem)


def _hemispheres(
    table: TextTable, zones: list[tuple[int, str]], northings_m: Floats, given: str | None
) -> tuple[list[bool], bool]:
    """Whether each row is south of the equator, and whether north had to be assumed."""
    written = [text[:1].upper() for text in table.texts("hemisphere")]
    letters = {letter for _, letter in zones}
    has_bands = bool(letters - {"", "N", "S", "NORTH", "SOUTH"})
    known: dict[int, bool] = {}
    for row, (number, letter) in enumerate(zones):
        if letter == "S":
            in_band = _BAND_S_NORTHINGS_M[0] < northings_m[row] < _BAND_S_NORTHINGS_M[1]
            if given or written[row] in ("N", "S"):
                known[row] = given == "south" if given else written[row] == "S"
            elif has_bands or not in_band:
                known[row] = not has_bands
            elif number in _SUBANTARCTIC_ZONES:
                problem = "may be band S, north of the equator, or south of it; give --hemisphere"
                raise table.error(row, "utm_zone", problem + " north or south")
        elif letter:
            known[row] = letter == "SOUTH" or letter < "N"
        elif written[row] in ("N", "S"):
            known[row] = written[row] == "S"
        elif northings_m[row] > _MOST_NORTHERN_M:
            known[row] = True
    if given and len(known) == len(zones) and (given == "south") not in known.values():
        raise table.error(0, "utm_zone", f"is not in the {given}; correct it, or the flags")
    rest = given == "south" if given else set(known.values()) == {True}
    return [known.get(row, rest) for row in range(len(zones))], not (given or known)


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


def _warn_of_bands(table: TextTable, zones: list[tuple[int, str]], lat_deg: Floats) -> None:
    for row, (_, letter) in enumerate(zones):
        if len(letter) == 1 and letter not in "NS":
            middle_deg = 8 * _BANDS.index(letter) - 76
            if abs(lat_deg[row] - middle_deg) > (9 if letter == "X" else 5):
                problem = f"is not the band of latitude {lat_deg[row]:.1f}°; check the northing"
                _log.warning(str(table.error(row, "utm_zone", problem)))
                return
