"""What ADS-B receivers write: readsb's and dump1090's aircraft.json, and SBS-1 lines."""

import functools
import logging
import math
import re
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from recordings.json_records import json_records
from recordings.text import open_text
from recordings.truth.flights import FOOT_M, KNOT_MPS, FlightLog

_FEET_PER_MINUTE_MPS = FOOT_M / 60
_SBS_FIELDS = 17
_SBS_LINE = re.compile(r'\s*"?MSG"?,')


def _first_number(plane: dict[str, Any], *keys: str) -> float:
    return next((plane[key] for key in keys if isinstance(plane.get(key), float)), math.nan)


def read_aircraft_json(path: Path, log: FlightLog) -> None:
    """Add a snapshot, several end to end, or the lines of readsb's JSON port."""
    for number, record in enumerate(json_records(path), 1):
        now_s = _first_number(record, "now")
        planes = record.get("aircraft", [record] if "hex" in record else None)
        if not (math.isfinite(now_s) and isinstance(planes, list)):
            raise ValueError(
                f'{path}: record {number} is not from aircraft.json; it needs "now" and "aircraft"'
            )
        for plane in planes:
            if isinstance(plane, dict) and isinstance(plane.get("hex"), str):
                _add_plane(plane, now_s / 1e3 if now_s > 1e11 else now_s, log)


def _add_plane(plane: dict[str, Any], now_s: float, log: FlightLog) -> None:
    if "ground" in (plane.get("alt_baro"), plane.get("altitude")):
        return
    name, value = plane["hex"].strip().lower(), functools.partial(_first_number, plane)
    # An old report is repeated in each snapshot, with an age that is rounded to 0.1 s.
    fixed_s, heard_s = (
        round(now_s - (value(key) if math.isfinite(value(key)) else 0), 2)
        for key in ("seen_pos", "seen")
    )
    height_m = FOOT_M * value("alt_geom", "alt_baro", "altitude")
    log.position(name, fixed_s, value("lat"), value("lon"), height_m)
    climb = _FEET_PER_MINUTE_MPS * value("geom_rate", "baro_rate", "vert_rate")
    log.velocity(name, heard_s, KNOT_MPS * value("gs", "speed"), value("track"), climb)
    if isinstance(plane.get("flight"), str):
        log.callsign(name, plane["flight"])


def looks_like_sbs(path: Path) -> bool:
    """Whether one of a file's first lines is an SBS-1 message."""
    with open_text(path) as lines:
        return any(_SBS_LINE.match(line) for line, _ in zip(lines, range(200), strict=False))


def _sbs_number(cell: str) -> float:
    return float(cell.removesuffix("H")) if cell else math.nan


def _add_message(cells: list[str], zone: tzinfo, log: FlightLog) -> None:
    moment = datetime.fromisoformat(f"{cells[6].replace('/', '-')} {cells[7]}")
    name, time_s = cells[4].lower(), moment.replace(tzinfo=zone).timestamp()
    feet, knots, track, lat, lon, climb = map(_sbs_number, cells[11:_SBS_FIELDS])
    log.callsign(name, cells[10])
    if cells[1] != "2" and cells[21:22] not in (["-1"], ["1"]):  # not on the ground
        log.position(name, time_s, lat, lon, FOOT_M * feet)
        log.velocity(name, time_s, KNOT_MPS * knots, track, _FEET_PER_MINUTE_MPS * climb)


def read_sbs(path: Path, log: FlightLog, zone: tzinfo) -> None:
    """Add the messages of a BaseStation log, whose times are in `zone`."""
    damaged, first = 0, 0
    with open_text(path) as lines:
        for number, line in enumerate(lines, 1):
            if _SBS_LINE.match(line):
                try:
                    _add_message([cell.strip(' "\t\r\n') for cell in line.split(",")], zone, log)
                except (ValueError, IndexError, OverflowError):
                    damaged, first = damaged + 1, first or number
    if damaged:
        logging.getLogger(__name__).warning(
            f"{path}: {damaged} damaged SBS-1 lines were passed over; the first is line {first}"
        )
