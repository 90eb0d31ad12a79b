"""A table's column of UTM zones, as sheets write them: ``22``, ``22N``, ``22U`` or ``22 south``."""

import itertools
import logging
import re
from collections import Counter
from typing import Any

import numpy as np

from recordings.navigation.log import Floats
from recordings.text import TextTable
from recordings.text.layout import heading_key
from recordings.text.numerals import is_blank

#: A zone's number, and the band or hemisphere after it; "" for none.
Zone = tuple[int, str]

_ZONE = re.compile(r"(?:UTM)? ?(?:ZONE)? ?(\d\d?)(?:\.0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?")
_BANDS = "CDEFGHJKLMNPQRSTUVWX"  # of 8° each from 80° south, but X has 12°
_BAND_S_NORTHINGS_M = 3.53e6, 4.44e6  # 32° to 40° north, or else 58° to 50° south
#: The zones with land from 50° to 58° south: Patagonia, and the islands of the Southern Ocean.
_SUBANTARCTIC_ZONES = {18, 19, 20, 21, 24, 25, 26, 31, 43, 57, 58, 59}
_MOST_NORTHERN_M = 9.35e6  # UTM ends at 84° north
_UTM_LIMITS_M = {"east_m": (5e4, 9.5e5), "north_m": (0.0, 1e7)}
_ZONES_APART_M = 20e3  # the figures of neighbours in two zones differ by over 70 km

_log = logging.getLogger(__name__)


def zone_number(cell: str) -> int | None:
    """The number of the zone in a cell, if it holds one."""
    match = _ZONE.fullmatch(cell.upper())
    return int(match[1]) if match and 1 <= int(match[1]) <= 60 else None


def read_zones(table: TextTable, points: Floats) -> list[Zone]:
    """Each row's ``utm_zone``, if its easting and northing in `points` can lie there."""
    zones = _with_bands(table).parsed("utm_zone", _parse_zone)
    _check_figures(table, np.array([number for number, _ in zones]), points)
    return zones


def has_zones(table: TextTable, points: Floats) -> bool:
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


def hemispheres(
    table: TextTable, zones: list[Zone], northings_m: Floats, given: str | None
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


def warn_of_bands(table: TextTable, zones: list[Zone], lat_deg: Floats) -> None:
    """Point out the first row that lies well outside the band that it names."""
    for row, (_, letter) in enumerate(zones):
        if len(letter) == 1 and letter not in "NS":
            middle_deg = 8 * _BANDS.index(letter) - 76
            if abs(lat_deg[row] - middle_deg) > (9 if letter == "X" else 5):
                problem = f"is not the band of latitude {lat_deg[row]:.1f}°; check the northing"
                _log.warning(str(table.error(row, "utm_zone", problem)))
                return


def _parse_zone(cell: str) -> Zone:
    match = _ZONE.fullmatch(cell.upper())
    if not match or zone_number(cell) is None:
        raise ValueError("is not a UTM zone; write it like 22 or 22U, or give --zone-column none")
    return int(match[1]), match[2] or ""


def _with_bands(table: TextTable) -> TextTable:
    """Join a column of bands to the zones. On a bird, Band is a ring's number instead."""
    bands, zones = table.texts("band"), table.labels("utm_zone")
    if not {*bands} <= {*_BANDS} or not all(map(str.isdigit, zones)):
        return table
    return table.with_cells("utm_zone", [a + b for a, b in zip(zones, bands, strict=True)])


def _row_in_wrong_zone(numbers: Any, points: Floats) -> int | None:
    """A row whose zone differs from the others' while its figures do not."""
    zones = [zone for zone, _ in Counter(numbers.tolist()).most_common()]
    middles = {zone: np.median(points[numbers == zone], axis=0) for zone in zones}
    for usual, rarer in itertools.combinations(zones, 2):
        if np.hypot(*(middles[usual] - middles[rarer])) < _ZONES_APART_M:
            return int(np.argmax(numbers == rarer))
    return None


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
