"""The time and position columns that navigation logs and bearing logs share."""

import logging
import re
from datetime import UTC, datetime

import numpy as np

from recordings.navigation.log import Clock, Floats, Places, past_midnight
from recordings.text import TextTable
from recordings.text.layout import heading_key
from recordings.text.times import is_clock, on_day

TIME_COLUMNS = {
    "time_s": ["time_s", "t_s", "seconds"],
    "time_utc": ["time_utc", "utc", "datetime_utc", "timestamp_utc", "datetime"],
    "time": [
        *["time", "timestamp", "t", "local_time", "time_local", "time_of_day"],
        *["time_24h", "time_24hr", "time_hhmm", "time_hhmmss"],
    ],
    "date": ["date", "date_utc", "date_local", "date_yyyymmdd", "date_ddmmyyyy", "date_mmddyyyy"],
}
#: The rest of a latitude or longitude that is spread over several columns.
MINUTES_COLUMNS = {
    **{
        f"{name}_{part}": [f"{word}_{end}" for word in words for end in (part, whole)]
        for name, words in (("lat", ("lat", "latitude")), ("lon", ("lon", "long", "longitude")))
        for part, whole in (("min", "minutes"), ("sec", "seconds"))
    },
    "lat_side": ["ns", "lat_ns", "lat_hemisphere", "lat_dir"],
    "lon_side": ["ew", "lon_ew", "lon_hemisphere", "lon_dir", "long_dir"],
}
PLACE_COLUMNS = {
    "east_m": [
        *["observer_east_m", "east_m", "east", "easting", "easting_m", "x_m", "x", "eastings"],
        *["utm_e", "utm_x", "utm_east", "utm_easting", "easting_utm", "x_utm", "e_utm"],
    ],
    "north_m": [
        *[
            "observer_north_m",
            "north_m",
            "north",
            "northing",
            "northing_m",
            "y_m",
            "y",
            "northings",
        ],
        *["utm_n", "utm_y", "utm_north", "utm_northing", "northing_utm", "y_utm", "n_utm"],
    ],
    "lat_deg": [
        *["observer_lat_deg", "observer_lat", "lat_deg", "lat", "latitude", "latitude_deg"],
        *[f"{name}_{side}" for name in ("lat", "latitude") for side in "ns"],
    ],
    "lon_deg": [
        *["observer_lon_deg", "observer_lon", "lon_deg", "lon", "long", "lng"],
        *["longitude", "longitude_deg", "long_deg"],
        *[f"{name}_{side}" for name in ("lon", "long", "longitude") for side in "ew"],
    ],
    **MINUTES_COLUMNS,
}
HEADING_COLUMNS = {"heading_deg": ["heading_deg", "heading", "observer_heading_deg", "hdg"]}

_SECONDS_PER = {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_METRES_PER = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "yd": 0.9144, "nmi": 1852.0}
#: Empirical: a study area in degrees spans less than this, and lies many times as far from 0, 0.
_AREA_DEG, _FAR_FROM_ZERO = 2.0, 10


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
    if day_first is None and "date" in table:
        spelt = re.search("ddmm|mmdd(?=y)", heading_key(table.headings["date"]))
        day_first = spelt[0] == "ddmm" if spelt else None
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


def read_places(table: TextTable, *, as_written: bool = False) -> Places | None:
    """Each row's position from `PLACE_COLUMNS`, in WGS84 if it has both kinds.

    East and north that look like degrees are refused, unless they are wanted `as_written`.
    """
    if is_filled(table, "lat_deg") and "lon_deg" in table:
        points = [
            _signed(table, "lat_deg", with_minutes(table, "lat").latitudes("lat_deg"), "south"),
            _signed(table, "lon_deg", with_minutes(table, "lon").longitudes("lon_deg"), "west"),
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
        if not as_written and len(table):
            _check_not_degrees(table, np.array(points))
        return Places(np.column_stack(points), geodetic=False)
    return None


def with_minutes(table: TextTable, axis: str) -> TextTable:
    """Join the minutes, seconds and hemisphere that have columns of their own to the degrees."""
    degrees, side = f"{axis}_deg", f"{axis}_side"
    names = [name for name in (f"{axis}_min", f"{axis}_sec") if is_filled(table, name)]
    if names and any(re.search(r"[.,]\d*[1-9]", cell) for cell in table.cells[degrees]):
        names = []  # beside decimal degrees, lat_min is a minimum
    if is_filled(table, side) and not any(cell[-1:].isdigit() for cell in table.cells[side]):
        names.append(side)
    if not names:
        return table
    parts = [[cell.removesuffix(".0") for cell in table.cells[name]] for name in (degrees, *names)]
    joined = [" ".join(cells).strip() for cells in zip(*parts, strict=True)]
    return table.with_cells(degrees, joined)


def _check_not_degrees(table: TextTable, points: Floats) -> None:
    """`points` has shape (2, n). Metres in a room can look the same, but they lie around zero."""
    smaller, larger = np.sort(np.abs(points).max(axis=1))
    if smaller > 90 or larger > 360 or np.allclose(points, points.round(1), rtol=0, atol=1e-9):
        return
    east, north = table.headings["east_m"], table.headings["north_m"]
    spread = np.ptp(points, axis=1).max()
    on_a_map = re.search("easting|utm", heading_key(east)) is not None
    in_metres = heading_key(east).endswith("m") and not on_a_map
    if not in_metres and 0 < spread < min(_AREA_DEG, larger / _FAR_FROM_ZERO):
        raise ValueError(
            f"{table.path}: {east} and {north} look like degrees, not metres; "
            "head them lon and lat (or east_m and north_m)"
        )
    if on_a_map or 0 < spread < (larger / _FAR_FROM_ZERO**2 if in_metres else 1):
        logging.getLogger(__name__).warning(
            f"{table.path}: {east} and {north} were read as metres; if they are degrees, "
            "name the columns lon and lat"
        )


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
