"""Truth in CSV: the simulator's, and the OpenSky Network's state vectors."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from recordings.text import TextTable, read_table
from recordings.truth.flights import (
    FOOT_M,
    KNOT_MPS,
    FlightLog,
    Floats,
    SimulatedFlight,
    in_time_order,
)
from recordings.truth.units import HEIGHT_UNITS, SPEED_UNITS, height_unit_m, speed_unit_mps


def _with_units(headings: list[str], units: Iterable[str]) -> list[str]:
    return [*headings, *(f"{heading}_{unit}" for heading in headings for unit in units)]


_SIMULATED = ("target", "time_s", "range_m", "doppler_hz")
_OPENSKY = ("icao24", "time", "lat", "lon")
_COLUMNS = {
    **{name: [name] for name in (*_SIMULATED, "east_m", "north_m", "up_m", "icao24", "callsign")},
    "target": ["target", "target_id"],
    "time": ["time", "timestamp"],
    "lat": ["lat", "latitude", "lat_deg"],
    "lon": ["lon", "longitude", "lon_deg"],
    "height_m": ["height_m"],
    "velocity": _with_units(["velocity", "groundspeed"], SPEED_UNITS),
    "heading": ["heading", "true_track", "track"],
    "vertrate": ["vertrate", "vertical_rate"],
    "geoaltitude": _with_units(["geoaltitude"], HEIGHT_UNITS),
    "baroaltitude": _with_units(["baroaltitude", "altitude"], HEIGHT_UNITS),
    "lastposupdate": ["lastposupdate", "time_position"],
    "onground": ["onground"],
}


def read_truth_table(path: Path, log: FlightLog, zone: str | None) -> list[SimulatedFlight]:
    """Return a simulator's flights, or add OpenSky's to `log`, whichever the file holds."""
    table = read_table(path, _COLUMNS)
    missing = [[name for name in kind if name not in table] for kind in (_SIMULATED, _OPENSKY)]
    if not missing[0]:
        return _simulated(table)
    if missing[1]:
        fewest = min(missing, key=len)
        raise ValueError(
            f"{path} has no column {' or '.join(fewest)}; give a CSV file with "
            f"{', '.join(_SIMULATED)}, OpenSky state vectors, aircraft.json or an SBS-1 log"
        )
    _opensky(table, log, zone)
    return []


def _names(table: TextTable, column: str, names: list[str]) -> list[str]:
    if "" in names:
        raise table.error(names.index(""), column, "has no value; fill it in or delete the row")
    return names


def _simulated(table: TextTable) -> list[SimulatedFlight]:
    names = np.array(_names(table, "target", table.labels("target")))
    rows = np.column_stack(
        [table.numbers(name, -1e10, 1e10) for name in _SIMULATED[1:]]
        + [table.numbers(name, -1e8, 1e8, optional=True) for name in ("east_m", "north_m", "up_m")]
        + _places(table)
    )
    callsigns = dict(zip(names.tolist(), table.texts("callsign"), strict=True))
    flights = []
    for name in sorted(callsigns):
        own, places = np.hsplit(in_time_order(rows[names == name]), [6])
        known = places if places.size and np.isfinite(places).all() else None
        flights.append(SimulatedFlight(name, own, callsigns[name], known))
    return flights


def _places(table: TextTable) -> list[Floats]:
    if not all(name in table for name in ("lat", "lon", "height_m")):
        return []
    lat, lon = table.latitudes("lat", optional=True), table.longitudes("lon", optional=True)
    return [lat, lon, table.numbers("height_m", -1e3, 1e5, optional=True)]


def _opensky(table: TextTable, log: FlightLog, zone: str | None) -> None:
    """Each row repeats the last position heard, so that is dated by ``lastposupdate``."""
    if "geoaltitude" not in table and "baroaltitude" not in table:
        raise ValueError(f"{table.path} has no column geoaltitude or baroaltitude; add one, in m")
    names = _names(table, "icao24", table.texts("icao24"))
    times_s = table.times("time", zone=zone)
    fixed_s, geometric, barometric, *motion = (
        table.numbers(name, optional=True)
        for name in (
            *("lastposupdate", "geoaltitude", "baroaltitude"),
            *("velocity", "heading", "vertrate"),
        )
    )
    fixed_s = np.where(fixed_s > 1e11, fixed_s / 1e3, fixed_s)  # milliseconds
    places = np.column_stack(
        [
            np.where(np.isnan(fixed_s), times_s, fixed_s),
            table.latitudes("lat", optional=True),
            table.longitudes("lon", optional=True),
            np.full(len(table), np.nan),
        ]
    )
    speed_unit = speed_unit_mps(table, names, places, motion[0])
    for column, heights in (("baroaltitude", barometric), ("geoaltitude", geometric)):
        unit_m = height_unit_m(table, column, names, heights, speed_unit)
        places[:, 3] = np.where(np.isnan(heights), places[:, 3], heights * unit_m)
    climb_unit = FOOT_M / 60 if speed_unit == KNOT_MPS else 1.0  # feet a minute go with knots
    motions = np.column_stack([times_s, *motion]) * [1, speed_unit, 1, climb_unit]
    callsigns, grounded = table.texts("callsign"), table.texts("onground")
    for row, name in enumerate(map(str.lower, names)):
        log.callsign(name, callsigns[row])
        if grounded[row].lower() not in ("true", "1", "yes"):
            log.position(name, *places[row].tolist())
            log.velocity(name, *motions[row].tolist())
