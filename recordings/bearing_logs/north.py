"""Which north a sheet's bearings are measured from: true, magnetic or the grid's."""

import logging
import re

import numpy as np

from recordings.bearing_logs.mapping import ColumnMapping
from recordings.grids import Positions
from recordings.navigation import columns
from recordings.navigation.log import Floats
from recordings.text import TextTable

_MAGNETIC = r"magnetic|mag|m"
_TRUE = r"true|t"

_log = logging.getLogger(__name__)


def to_true_north(
    table: TextTable, mapping: ColumnMapping, positions: Positions | None
) -> tuple[Floats, list[str]]:
    """The angle to add to each row's bearing [deg], and notes on it for the user."""
    magnetic, true = _says(table, _MAGNETIC), _says(table, _TRUE)
    if magnetic and true:
        raise ValueError(f"{table.path} has both true and magnetic bearings; convert one kind")
    compass = magnetic or _says(table, "compass")
    turn_deg, notes = np.zeros(len(table)), []
    if columns.is_filled(table, "declination_deg") and not mapping.declination_given:
        heading = table.headings["declination_deg"]
        if compass or "declination_deg" in mapping.headings:
            turn_deg = _declinations(table)
            notes.append(f"{heading} was added to the bearings (--declination-column)")
        elif not true:
            _log.warning(
                f"{table.path}: {heading} was not applied; if the bearings are magnetic, "
                f"give --declination-column {heading!r}"
            )
    elif magnetic and not mapping.declination_given:
        _log.warning(f"{table.path}: the bearings are magnetic; give --declination DEG")
    if positions is None or not positions.grid_north_deg.any():
        if mapping.north == "grid" and positions and positions.places.geodetic:
            raise ValueError(f"{table.path} is on no grid, so leave out --north grid")
        return turn_deg, notes
    astronomical = true or compass or notes or mapping.declination_given or mapping.grid.crs
    north = mapping.north or ("grid" if _says(table, "grid") or not astronomical else "true")
    apart = f"{np.abs(positions.grid_north_deg).max():.1f}°"
    other = "true" if north == "grid" else "grid"
    notes.append(f"Bearings are taken from {north} north, {apart} from {other} north (--north)")
    return turn_deg + positions.grid_north_deg * (north == "grid"), notes


def _says(table: TextTable, words: str) -> bool:
    """Whether one of the words is in the bearings' heading, or follows a bearing."""
    heading = re.sub("(?i)(bearing|azimuth|brg)", " ", table.headings["bearing_deg"])
    if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", heading):
        return True
    worded = (cell for cell in table.cells["bearing_deg"].tolist() if cell[-1:].isalpha())
    return any(re.search(rf"(?i)(?<![a-z])({words})$", cell) for cell in worded)


def _declinations(table: TextTable) -> Floats:
    """East is positive, as in a longitude: ``-18.5`` or ``18°30' W``."""
    degrees = table.longitudes("declination_deg")
    return columns.signed_degrees(table, "declination_deg", degrees, "west")
