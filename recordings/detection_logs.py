"""Detections from other front ends: a CSV file, or blah2's ``.detection``."""

import logging
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.json_records import json_records, looks_like_json
from recordings.radar_tables import DETECTION, SCAN, Scan, blank_rows
from recordings.text import TextTable, read_table

MAX_DETECTIONS = 5_000_000
MAX_PER_SCAN = 5000

_MAX_RANGE_M, _MAX_DOPPLER_HZ, _MAX_TIME_S = 1e8, 1e6, 1e10
_UNIX_TIME_S = 1e9  # later times are taken to count from 1970
_SAME_SCAN_S = 0.02  # empirical: above the jitter of a scan's time stamps, below a scan period
_MAX_FILLED_SCANS = 300  # in one gap; every track has ended long before
_COLUMNS = {
    "time_s": ["time_s", "time_sec", "seconds"],
    "time_utc": ["time_utc", "utc", "datetime", "timestamp"],
    "range_m": ["range_m", "bistatic_range_m"],
    "range_km": ["range_km", "bistatic_range_km"],
    "doppler_hz": ["doppler_hz", "bistatic_doppler_hz", "doppler"],
    **{name: [name] for name in (DETECTION.names or ())[3:]},
}
_HINT = "it needs a header with time_s, range_m, doppler_hz"


@dataclass(frozen=True, slots=True)
class DetectionLog:
    """`DETECTION` rows in time order, the time of every scan that the file mentions, empty ones
    too, and the Unix time of ``time_s`` 0 where that is known.
    """

    path: Path
    rows: NDArray[Any]
    times_s: NDArray[np.float64]
    start_unix_s: float | None

    def period_s(self) -> float:
        """The usual time between scans, which the shortest gaps show; 1 s if there are none."""
        gaps = np.diff(self.times_s)
        gaps = gaps[gaps >= _SAME_SCAN_S]
        if not len(gaps):
            return 1.0
        shortest = np.quantile(gaps, 0.1, method="lower")
        return float(f"{np.median(gaps[gaps < 1.5 * shortest]):.6g}")

    def scans(self, period_s: float) -> Iterator[Scan]:
        """Every scan, with an empty one for each period in which the file says nothing."""
        apart = np.diff(self.times_s, prepend=-np.inf) >= min(_SAME_SCAN_S, period_s / 4)
        times_s = self.times_s[apart]
        edges = np.append(np.searchsorted(self.rows["time_s"], times_s), len(self.rows))
        crowded = int(np.diff(edges).argmax())
        if (most := edges[crowded + 1] - edges[crowded]) > MAX_PER_SCAN:
            raise ValueError(
                f"{self.path} has {most} detections at {times_s[crowded]:g} s, and a scan may have "
                f"{MAX_PER_SCAN}; check its times, or raise the front end's threshold"
            )
        blank = blank_rows(SCAN, 1)
        for i, time_s in enumerate(times_s):
            gap_s = times_s[i + 1] - time_s if i + 1 < len(times_s) else period_s
            count = max(round(gap_s / period_s), 1)
            for k in range(min(count, _MAX_FILLED_SCANS)):
                row = blank.copy()
                row["time_s"] = time_s + k * gap_s / count
                yield Scan(row, self.rows[edges[i] : edges[i if k else i + 1]])


def read_detection_log(path: Path) -> DetectionLog:
    """Read a log of at most 5 million detections; its content tells its format."""
    rows, start_unix_s = _read_blah2(path) if looks_like_json(path) else _read_csv(path)
    if not len(rows):
        raise ValueError(f"{path} holds no scans; give a file with at least one detection")
    times_s = np.unique(rows["time_s"])
    rows = rows[np.isfinite(rows["range_m"])]
    rows = rows[np.lexsort((rows["doppler_hz"], rows["range_m"], rows["time_s"]))]
    fresh = np.ones(len(rows), bool)
    keys = [rows[name] for name in ("time_s", "range_m", "doppler_hz")]
    fresh[1:] = np.any([np.diff(key) != 0 for key in keys], axis=0)
    if not fresh.all():
        logging.getLogger(__name__).warning(
            f"{path} repeats {np.sum(~fresh)} detections exactly; each was read once"
        )
    if start_unix_s is None and times_s[0] >= _UNIX_TIME_S:
        start_unix_s = 0.0
    return DetectionLog(path, rows[fresh], times_s, start_unix_s)


def _csv_times(table: TextTable) -> tuple[NDArray[np.float64], float | None]:
    dated = "time_utc" in table and any(table.texts("time_utc"))
    if "time_s" in table:
        times_s = table.numbers("time_s", -_MAX_TIME_S, _MAX_TIME_S)
        return times_s, float(np.median(table.times("time_utc") - times_s)) if dated else None
    if not dated:
        raise ValueError(f"{table.path} has no times in time_s or time_utc; {_HINT}")
    unix_s = table.times("time_utc")
    return np.round(unix_s - unix_s.min(), 6), float(unix_s.min())


def _read_csv(path: Path) -> tuple[NDArray[Any], float | None]:
    """The rows of a CSV file. One with a time but no range or Doppler marks an empty scan."""
    table = read_table(path, _COLUMNS, required=["doppler_hz"], hint=_HINT)
    name, unit = ("range_m", 1.0) if "range_m" in table else ("range_km", 1e3)
    if name not in table:
        raise ValueError(f"{path} has no column range_m or range_km; {_HINT}")
    rows = blank_rows(DETECTION, len(table))
    if not len(table):
        return rows, None
    rows["time_s"], start_unix_s = _csv_times(table)
    limit = _MAX_RANGE_M / unit
    rows["range_m"] = unit * table.numbers(name, -limit, limit, optional=True)
    for column, low, high in (
        ("doppler_hz", -_MAX_DOPPLER_HZ, _MAX_DOPPLER_HZ),
        ("sigma_range_m", 0, _MAX_RANGE_M),
        ("sigma_doppler_hz", 0, _MAX_DOPPLER_HZ),
        ("snr_db", -300, 300),
        ("bearing_deg", -360, 720),
        ("sigma_bearing_deg", 0, 360),
    ):
        rows[column] = table.numbers(column, low, high, optional=True)
        if column.startswith("sigma"):
            rows[column][rows[column] == 0] = np.nan  # how some programs write "unknown"
    rows["bearing_deg"] %= 360
    for row in np.flatnonzero(np.isnan(rows["range_m"]) != np.isnan(rows["doppler_hz"]))[:1]:
        blank = name if np.isnan(rows["range_m"][row]) else "doppler_hz"
        raise table.error(row, blank, "has no value; fill it in or delete the row")
    return rows, start_unix_s


def _blah2_scan(record: dict[str, Any]) -> NDArray[np.float64] | None:
    """Rows of time, range, Doppler and SNR, with one of NaN for an empty scan; None if invalid."""
    try:
        stamp, delay, doppler = float(record["timestamp"]), record["delay"], record["doppler"]
        found = np.array([delay, doppler, record.get("snr") or [np.nan] * len(delay)], np.float64)
    except (KeyError, TypeError, ValueError):
        return None
    if found.ndim != 2 or not 0 <= stamp < 1e3 * _MAX_TIME_S:
        return None
    found = found.T * (1e3, 1, 2)  # km, and 10 log10 of an amplitude
    if not (np.abs(found[:, :2]) <= (_MAX_RANGE_M, _MAX_DOPPLER_HZ)).all():
        return None
    found[~(np.abs(found[:, 2]) <= 300), 2] = np.nan
    found = found if len(found) else np.full((1, 3), np.nan)
    in_seconds = _UNIX_TIME_S <= stamp < _MAX_TIME_S  # as early releases wrote it
    return np.column_stack([np.full(len(found), stamp if in_seconds else stamp / 1e3), found])


def _read_blah2(path: Path) -> tuple[NDArray[Any], None]:
    values = array("d")
    for number, record in enumerate(json_records(path), 1):
        scan = _blah2_scan(record)
        if scan is None:
            raise ValueError(
                f"{path}: record {number} is not a blah2 scan; it needs a timestamp in ms, "
                "and lists of numbers of one length for delay, doppler and snr"
            )
        values.frombytes(scan.tobytes())
        if len(values) > 4 * MAX_DETECTIONS:
            raise ValueError(f"{path} has over {MAX_DETECTIONS:,} detections; split it")
    rows = blank_rows(DETECTION, len(values) // 4)
    columns = np.asarray(values).reshape(-1, 4).T
    rows["time_s"], rows["range_m"], rows["doppler_hz"], rows["snr_db"] = columns
    return rows, None
