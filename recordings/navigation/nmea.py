"""Fixes from NMEA 0183: position in RMC, GGA or GLL, date in RMC or ZDA, heading in HDT or HDG."""

import functools
import logging
import math
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from recordings.navigation.log import NavigationLog, past_midnight
from recordings.text import open_text

SENTENCE = re.compile(r"\$([A-Z]{2}([A-Z]{3}),[^*$\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
POSITION_SENTENCES = ("RMC", "GGA", "GLL")


@dataclass(slots=True)
class NmeaFix:
    """What the sentences of one instant have said so far."""

    time_of_day_s: float
    lat_deg: float
    lon_deg: float
    heading_deg: float = math.nan
    course_deg: float = math.nan
    midnight_s: float = math.nan


def read_nmea(path: Path) -> NavigationLog:
    """Read a receiver's output. Serial lines drop bytes, so damaged sentences only warn."""
    fixes: list[NmeaFix] = []
    damaged = []
    current = None
    with open_text(path) as lines:
        for number, line in enumerate(lines, 1):
            for match in SENTENCE.finditer(line):
                try:
                    _check(match, is_whole=line.endswith("\n"))
                    current = apply_sentence(match[2], match[1].split(",")[1:], fixes, current)
                except (ValueError, IndexError):
                    damaged += [number] if line.endswith("\n") else []
    if damaged:
        logging.getLogger(__name__).warning(
            f"{path}: passed over {len(damaged)} damaged sentences, the first on line {damaged[0]}"
        )
    rows = [[f.time_of_day_s, f.lat_deg, f.lon_deg, f.heading_deg, f.course_deg] for f in fixes]
    return _dated(NavigationLog.from_fixes(rows, "day"), [fix.midnight_s for fix in fixes])


def sentences(line: str) -> Iterator[tuple[str, list[str]]]:
    """The kind and the cells of each sentence on a whole line. A damaged one raises ValueError."""
    for match in SENTENCE.finditer(line):
        _check(match, is_whole=True)
        yield match[2], match[1].split(",")[1:]


def _check(match: re.Match[str], *, is_whole: bool) -> None:
    if match[3] is None:
        if not is_whole:
            raise ValueError("cut short")
    elif functools.reduce(operator.xor, match[1].encode("ascii")) != int(match[3], 16):
        raise ValueError("wrong checksum")


def apply_sentence(
    kind: str, cells: list[str], fixes: list[NmeaFix], current: NmeaFix | None
) -> NmeaFix | None:
    """Apply one sentence, and return the fix that the sentences after it describe."""
    if kind in POSITION_SENTENCES:
        clock, place, valid = {
            "RMC": (cells[0], cells[2:6], cells[1] == "A"),
            "GGA": (cells[0], cells[1:5], cells[5] not in ("", "0")),
            "GLL": (cells[4], cells[0:4], cells[5] == "A"),
        }[kind]
        if not valid:
            return None
        fix = NmeaFix(_seconds(clock), _degrees(place[:2], "NS"), _degrees(place[2:], "EW"))
        if not fixes or fixes[-1].time_of_day_s != fix.time_of_day_s:
            fixes.append(fix)
        current = fixes[-1]
    if current is None:
        return None
    if kind == "RMC":
        current.course_deg = _angle(cells[7])
        current.midnight_s = _midnight(cells[8], "%d%m%y")
    elif kind == "ZDA" and abs(_seconds(cells[0]) - current.time_of_day_s) < 3600:
        current.midnight_s = _midnight("".join(cells[1:4]), "%d%m%Y")
    elif kind == "VTG" and math.isnan(current.course_deg):
        current.course_deg = _angle(cells[0])
    elif kind in ("HDT", "THS") and math.isnan(current.heading_deg):
        current.heading_deg = _angle(cells[0])
    elif kind == "HDG" and math.isnan(current.heading_deg):
        deviation, variation = (
            _angle(size or "0") * (-1 if side == "W" else 1)
            for size, side in (cells[1:3], cells[3:5])
        )
        current.heading_deg = _angle(cells[0]) + deviation + variation
    return current


def _seconds(clock: str) -> float:
    if not re.fullmatch(r"[0-2]\d[0-5]\d[0-6]\d(\.\d*)?", clock):
        raise ValueError("not a time")
    return int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + float(clock[4:])


def _midnight(date: str, layout: str) -> float:
    return datetime.strptime(date, layout).replace(tzinfo=UTC).timestamp() if date else math.nan


def _angle(cell: str) -> float:
    if cell and not 0 <= float(cell) <= 360:
        raise ValueError("not an angle")
    return float(cell or math.nan)


def _degrees(cells: list[str], sides: str) -> float:
    cell, side = cells
    degrees, minutes = divmod(float(cell), 100)
    value = degrees + minutes / 60
    if not 0 <= value <= (90 if sides == "NS" else 180) or side not in tuple(sides):
        raise ValueError("not a coordinate")
    return value if side == sides[0] else -value


def _dated(log: NavigationLog, midnights_s: list[float]) -> NavigationLog:
    """Give each fix the date of the last one that had a date, or else of the first."""
    running_s = past_midnight(log.time_s)
    starts_s = np.array(midnights_s) + log.time_s - running_s
    dated = np.flatnonzero(np.isfinite(starts_s))
    if not len(dated):
        return replace(log, time_s=running_s)
    last = np.maximum(np.searchsorted(dated, np.arange(len(running_s)), side="right") - 1, 0)
    return replace(log, time_s=running_s + starts_s[dated[last]], clock="utc")
