"""What a GPS receiver says as it runs, in NMEA 0183 or through gpsd, a line at a time."""

import json
import math
import time
from dataclasses import dataclass
from typing import Any

from recordings.navigation.nmea import POSITION_SENTENCES, NmeaFix, apply_sentence, sentences
from recordings.text import parse_utc

_DAY_S = 86_400
_KNOT_MPS = 1852 / 3600
#: A fix is too poor beyond this horizontal dilution, at which gpsd estimates an error of 150 m.
_WORST_HDOP, _WORST_ERROR_M = 8.0, 150.0
#: A receiver that has given no date by this fix is taken never to give one.
_UNDATED_FIXES = 3
#: gpsd's statuses of no fix, and of dead reckoning alone.
_UNSEEN_STATUSES = (0, 5)
#: Of gpsd's receivers, another takes over once the one in use has had no fix for so many reports.
_TAKEOVER_REPORTS = 10


@dataclass(frozen=True, slots=True)
class GpsFix:
    """A place at a time since 1970 UTC. The course is from true north. NaN means not given."""

    time_s: float
    lat_deg: float
    lon_deg: float
    course_deg: float
    speed_mps: float


@dataclass(frozen=True, slots=True)
class CompassHeading:
    """The way that the vehicle points now."""

    heading_deg: float


@dataclass(frozen=True, slots=True)
class NoFix:
    """The receiver works, but does not know where it is."""


GpsReport = GpsFix | CompassHeading | NoFix


class NmeaDecoder:
    """Reads a receiver's sentences. One fix may be reported again, as more is said of it."""

    def __init__(self) -> None:
        self._fixes: list[NmeaFix] = []
        self._dated_s = math.nan
        self._is_poor = False

    def __call__(self, line: str) -> list[GpsReport]:
        """What a whole line says; nothing if it is damaged."""
        try:
            found = [self._report(kind, cells) for kind, cells in sentences(line)]
        except (ValueError, IndexError):
            return []
        return [report for report in found if report is not None]

    def _report(self, kind: str, cells: list[str]) -> GpsReport | None:
        if kind not in POSITION_SENTENCES:
            blank = NmeaFix(0, 0, 0)
            apply_sentence(kind, cells, [], blank)
            return CompassHeading(blank.heading_deg) if blank.heading_deg > -math.inf else None
        fix = apply_sentence(kind, cells, self._fixes, None)
        del self._fixes[:-_UNDATED_FIXES]
        if kind == "GGA":  # quality 6 is dead reckoning
            self._is_poor = fix is not None and (
                cells[5] == "6" or float(cells[7] or 0) > _WORST_HDOP
            )
        if fix is None or self._is_poor or (kind == "RMC" and cells[11:12] in (["E"], ["N"])):
            return NoFix()
        if (
            math.isnan(fix.midnight_s)
            and math.isnan(self._dated_s)
            and len(self._fixes) < _UNDATED_FIXES
        ):
            return None
        speed_mps = float(cells[6] or math.nan) * _KNOT_MPS if kind == "RMC" else math.nan
        return GpsFix(self._time_s(fix), fix.lat_deg, fix.lon_deg, fix.course_deg, speed_mps)

    def _time_s(self, fix: NmeaFix) -> float:
        """A sentence with no date goes by the last that had one, or else by this computer's."""
        if not math.isnan(fix.midnight_s):
            self._dated_s = fix.midnight_s + fix.time_of_day_s
        near_s = time.time() if math.isnan(self._dated_s) else self._dated_s
        return fix.time_of_day_s + _DAY_S * round((near_s - fix.time_of_day_s) / _DAY_S)


class GpsdDecoder:
    """Reads gpsd's JSON, and keeps to one of its receivers."""

    WATCH = b'?WATCH={"enable":true,"json":true};\n'

    def __init__(self) -> None:
        self._device: object = None
        self._patience = 0

    def __call__(self, line: str) -> list[GpsReport]:
        """What a whole line says; nothing if it is of another class, or damaged."""
        try:
            record = json.loads(line)
            if record["class"] == "ATT" and 0 <= float(record["heading"]) <= 360:
                return [CompassHeading(float(record["heading"]))]
            return self._position(record) if record["class"] == "TPV" else []
        except (ValueError, KeyError, TypeError, RecursionError):
            return []

    def _position(self, record: dict[str, Any]) -> list[GpsReport]:
        if record.get("device") != self._device and self._patience:
            self._patience -= 1
            return []
        is_poor = record.get("status") in _UNSEEN_STATUSES or record.get("eph", 0) > _WORST_ERROR_M
        if record["mode"] < 2 or is_poor:
            return [NoFix()]
        lat, lon, course, speed = (
            float(record.get(name, math.nan)) for name in ("lat", "lon", "track", "speed")
        )
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            return []
        self._device, self._patience = record.get("device"), _TAKEOVER_REPORTS
        return [GpsFix(parse_utc(str(record["time"])).timestamp(), lat, lon, course, speed)]
