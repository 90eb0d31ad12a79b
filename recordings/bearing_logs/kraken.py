"""The CSV log of krakensdr_doa: no header, 17 fields and then a spectrum of 360.

The bearing is clockwise from the array's axis, without the heading. Before July 2024 it was
anticlockwise. The spectrum has always been anticlockwise, so its peak tells the two apart.
"""

import csv
import itertools
import logging
import re
from array import array
from pathlib import Path

import numpy as np

from recordings.bearing_logs.log import LoggedBearings
from recordings.navigation.log import Floats, Places
from recordings.text import open_text
from recordings.text.decoding import as_western, tidy

_FIELDS = 377
_AFTER_STATION = 369  # the station's name is unquoted, so later fields are counted from the end
_ARRAY_FIELD = re.compile(r'[,;\t][ "]*(UCA|ULA|Custom)[ "]*[,;\t]', re.IGNORECASE)

_log = logging.getLogger(__name__)


def is_kraken_log(path: Path, encoding: str | None = None) -> bool:
    """Whether one of the file's first lines has a KrakenSDR record's width and array type."""
    with open_text(path, encoding) as lines:
        return any(
            _separator(line) and _ARRAY_FIELD.search(line[:200])
            for line in itertools.islice(lines, 20)
        )


def _separator(line: str) -> str:
    """The separator of a line that is about as wide as a record; else nothing."""
    filled = line.rstrip(" \t\n,;")  # a spreadsheet pads a title to the full width
    return next((mark for mark in ";\t," if filled.count(mark) > _FIELDS / 2), "")


def read_kraken_log(path: Path, encoding: str | None = None) -> LoggedBearings:
    """Read a log. Each frequency is a target, and each station a sensor."""
    numbers, sensors = _records(path, encoding)
    rows = np.array(numbers).reshape(len(sensors), 8)
    has_fix = (
        np.hypot(rows[:, 3], rows[:, 4]) > 0
    )  # the program writes 0, 0 until its GPS has a fix
    if has_fix.any() and not has_fix.all():
        _log.warning(f"{path}: passed over {(~has_fix).sum()} bearings taken with no GPS fix")
        rows, sensors = rows[has_fix], list(itertools.compress(sensors, has_fix))
    time_ms, logged_deg, frequency_hz, lat, lon, heading_deg, is_line, clockwise_db = rows.T
    bearing_deg = np.where(_anticlockwise(path, clockwise_db), -logged_deg, logged_deg)
    unknown = np.full(len(rows), np.nan)
    return LoggedBearings(
        time_s=time_ms / 1e3,
        clock="utc",
        bearing_deg=bearing_deg,
        mirror_deg=np.where(is_line, 180 - bearing_deg, np.nan),
        sigma_deg=unknown,
        heading_deg=heading_deg,
        snr_db=unknown,
        places=Places(np.column_stack([lat, lon]), geodetic=True) if has_fix.any() else None,
        targets=[f"{hz / 1e6:.10g} MHz" for hz in frequency_hz],
        sensors=sensors,
        relative=True,
        description="KrakenSDR log",
    )


def _records(path: Path, encoding: str | None) -> tuple["array[float]", list[str]]:
    numbers = array("d")
    sensors: list[str] = []
    separator = ""
    with open_text(path, encoding) as lines:
        for number, line in enumerate(lines, 1):
            separator = separator or _separator(line)
            if not separator or not line.strip(" \t\n,;`"):
                continue
            cells = next(
                csv.reader([line.rstrip(" \t\n,;")], delimiter=separator, skipinitialspace=True)
            )
            if len(cells) < _FIELDS and sensors and not line.endswith("\n"):
                _log.warning(f"{path} line {number} is cut short, and was passed over")
                break
            try:
                numbers.extend(_record(cells))
            except ValueError as error:
                raise ValueError(f"{path} line {number}: {error}; correct or delete it") from None
            sensors.append(tidy(as_western(", ".join(cells[7:-_AFTER_STATION]))))
    return numbers, sensors


def _record(cells: list[str]) -> list[float]:
    if len(cells) < _FIELDS:
        raise ValueError(f"a KrakenSDR record has {_FIELDS} fields, and this has {len(cells)}")
    bearing = _number(cells[1], "bearing", -360, 720)
    spectrum = cells[-360:]
    clockwise, anticlockwise = (
        _number(spectrum[round(theta) % 360], "spectrum", -1e9, 1e9)
        for theta in (-bearing, bearing)
    )
    return [
        _number(cells[0], "time in Unix milliseconds", 0, 1e13),
        bearing,
        _number(cells[4], "frequency", 0, 1e12),
        _number(cells[-_AFTER_STATION], "latitude", -90, 90),
        _number(cells[1 - _AFTER_STATION], "longitude", -180, 360),
        _number(cells[2 - _AFTER_STATION], "heading", -360, 720),
        "ULA" in cells[5].upper(),
        clockwise - anticlockwise,
    ]


def _number(cell: str, name: str, low: float, high: float) -> float:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"the {name} {cell.strip()[:40]!r} is not a number") from None
    if not low <= value <= high:
        raise ValueError(f"the {name} {value:g} is not from {low:g} to {high:g}")
    return value


def _anticlockwise(path: Path, clockwise_db: Floats) -> Floats:
    """Which rows are in the older convention. Rows that show neither go with the majority."""
    votes = np.sign(clockwise_db)
    older = np.where(votes == 0, votes.sum() < 0, votes < 0)
    if older.any():
        _log.warning(
            f"{path}: {older.sum()} bearings run anticlockwise, as KrakenSDR logs did before "
            "July 2024; they were converted"
        )
    return older
