"""The time and position columns that navigation logs and bearing logs share."""

import logging
import re
from datetime import UTC, datetime

import numpy as np

from recordings.navigation.log import Clock, Floats, Places, past_midnight
from recordings.text import TextTable
from recordings.text.times import is_clock, on_day

TIME_COLUMNS = {
    "time_s": ["time_s", "t_s", "seconds"],
    "time_utc": ["time_utc", "utc", "datetime_utc", "timestamp_utc", "datetime"],
    "time": ["time", "timestamp", "t"],
    "date": ["date", "date_utc"],
}
PLACE_COLUMNS = {
    "east_m": ["observer_east_m", "east_m", "east", "easting", "easting_m", "x_m", "x"],
    "north_m": ["observer_north_m", "north_m", "north", "northing", "northing_m", "y_m", "y"],
    "lat_deg": [
        *["observer_lat_deg", "observer_lat", "lat_deg", "lat", "latitude", "latitude_deg"],
        *[f"{name}_{side}" for name in ("lat", "latitude") for side in "ns"],
    ],
    "lon_deg": [
        *["observer_lon_deg", "observer_lon", "lon_deg", "lon", "long", "lng"],
        *["longitude", "longitude_deg"],
        *[f"{name}_{side}" for name in ("lon", "long", "longitude") for side in "ew"],
    ],
}
HEADING_COLUMNS = {"heading_deg": ["heading_deg", "heading", "observer_heading_deg", "hdg"]}

_SECONDS_PER = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_METRES_PER = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "yd": 0.9144, "nmi": 1852.0}


def is_filled(table: TextTable, name: str) -> bool:
    """Whether the table has this column, with anything in it."""
    return name in table and bool((table.cells[name] != "").any())


def read_clock(
    table: TextTable, *, zone: str | None = None, day_first: bool | None = None
) -> tuple[Floats, Clock] | None:
    """Each row's time [s] and what it counts from; None if no column of `TIME_COLUMNS` has one."""
    name = next((name for name in TIME_COLUMNS if is_filled(table, name)), None)
    if name is None:
        return None
    if name == "time_s":
        return table.numbers(name, -1e12, 1e12), "own"
    zone = None if "utc" in table.headings[name].lower() else zone
    first = next(cell for cell in table.cells[name] if cell)
    counted = re.fullmatch(r"[+-]?\d{0,8}([.,]\d*)?([eE][+-]?0*\d)?", first) is not None
    if name != "date" and is_filled(table, "date") and (counted or is_clock(first)):
        return table.times(name, date="date", zone=zone, day_first=day_first), "utc"
    if is_clock(first):
        day = datetime(1970, 1, 1)
        moments = table.parsed(name, lambda cell: on_day(day, cell).replace(tzinfo=UTC))
        seconds = np.array([moment.timestamp() for moment in moments])
        _warn_of_twelve_hours(table, name, seconds)
        return past_midnight(seconds), "day"
    padded = name == "time" and any(cell.startswith("0") for cell in table.cells[name])
    if padded and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", cell) for cell in table.cells[name]):
        problem = "may be hours and minutes, or seconds; write 09:05, or head the column time_s"
        raise table.error(0, name, problem)
    if counted and name == "time" and table.numbers(name).max() < 1e8:
        return table.numbers(name) * _unit(table, name, _SECONDS_PER), "own"
    return table.times(name, zone=zone, day_first=day_first), "utc"


def read_places(table: TextTable) -> Places | None:
    """Each row's position from `PLACE_COLUMNS`, in WGS84 if it has both kinds."""
    if is_filled(table, "lat_deg") and "lon_deg" in table:
        points = [
            _signed(table, "lat_deg", table.latitudes("lat_deg"), "south"),
            _signed(table, "lon_deg", table.longitudes("lon_deg"), "west"),
        ]
        unfixed = np.flatnonzero((points[0] == 0) & (points[1] == 0))
        if len(unfixed) and np.abs(points).max() > 5:
            problem = "with longitude 0 is how loggers write no fix; correct it or delete the row"
            raise table.error(int(unfixed[0]), "lat_deg", problem)
        return Places(np.column_stack(points), geodetic=True)
    if "east_m" in table and "north_m" in table:
        points = [
            table.numbers(name, -1e8, 1e8) * _unit(table, name, _METRES_PER)
            for name in ("east_m", "north_m")
        ]
        bare = table.headings["east_m"].lower() == "x"
        if bare and np.abs(points).max() <= 180 and 0 < np.ptp(points, axis=1).max() < 1:
            logging.getLogger(__name__).warning(
                f"{table.path}: x and y were read as metres; if they are degrees, "
                "name the columns lon and lat"
            )
        return Places(np.column_stack(points), geodetic=False)
    return None


def _warn_of_twelve_hours(table: TextTable, name: str, seconds: Floats) -> None:
    back = np.flatnonzero(np.diff(seconds) < -6 * 3600)
    if len(back) and seconds.min() >= 3600 and seconds.max() < 13 * 3600:
        problem = "was read as morning, before the row above; if it is not, use the 24-hour clock"
        logging.getLogger(__name__).warning(str(table.error(int(back[0]) + 1, name, problem)))


def signed_degrees(table: TextTable, name: str, degrees: Floats, negative: str) -> Floats:
    """Apply the hemisphere of a heading such as ``Lon (W)``. `negative` is south or west."""
    if {negative, negative[0]} & set(re.findall("[a-z]+", table.headings[name].lower())):
        bare = [not re.search("[-+−NSEWnsew]", cell) for cell in table.cells[name]]
        return np.where(bare, -degrees, degrees)
    return degrees


def _signed(table: TextTable, name: str, degrees: Floats, negative: str) -> Floats:
    """`signed_degrees` along a route, on which a lost minus sign stands out."""
    degrees = signed_degrees(table, name, degrees, negative)
    usual = np.median(degrees)
    lone = np.flatnonzero(degrees * usual < 0)
    if len(lone) == 1 and 10 * np.ptp(np.abs(degrees)) < abs(usual):
        problem = "has the other sign than every other row, and lies far from them; check it"
        logging.getLogger(__name__).warning(str(table.error(int(lone[0]), name, problem)))
    return degrees


def _unit(table: TextTable, name: str, sizes: dict[str, float]) -> float:
    """The size of the unit that ends a heading such as ``x_km`` or ``Time (min)``; else 1."""
    words = re.findall("[a-z]+", table.headings[name].lower())
    return sizes.get(words[-1], 1.0) if words else 1.0
