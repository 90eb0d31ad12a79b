"""The whole CSV log of krakensdr_doa. `kraken_lines` has its format."""

import itertools
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.bearing_logs.kraken_heading import HeadingSource
from recordings.bearing_logs.kraken_lines import (
    NOISE_CONFIDENCE_DB,
    KrakenParser,
    KrakenRecord,
    separator_of,
)
from recordings.bearing_logs.log import LoggedBearings
from recordings.navigation.log import Floats, Places
from recordings.text import open_text

_ARRAY_FIELD = re.compile(r'[,;\t][ "]*(UCA|ULA|Custom)[ "]*[,;\t]', re.IGNORECASE)
_NUMBERS = ("time_s", "bearing_deg", "mirror_deg", "sigma_deg", "heading_deg", "lat_deg", "lon_deg")
_ROW = np.dtype(
    [(name, "f8") for name in _NUMBERS]
    + [(name, "?") for name in ("anticlockwise", "is_noise")]
    + [(name, "O") for name in ("heading_source", "channel", "station")]
)
#: A station whose positions span more than this, about 100 m, is not fixed.
_FIXED_WITHIN_DEG = 1e-3

_log = logging.getLogger(__name__)


def is_kraken_log(path: Path, encoding: str | None = None) -> bool:
    """Whether one of the file's first lines has a KrakenSDR record's width and array type."""
    with open_text(path, encoding) as lines:
        return any(
            separator_of(line) and _ARRAY_FIELD.search(line[:200])
            for line in itertools.islice(lines, 20)
        )


def read_kraken_log(
    path: Path, encoding: str | None = None, *, headings_given: bool = False
) -> LoggedBearings:
    """Read a log. Each frequency is a target, and each station a sensor.

    With `headings_given`, a log that never set its heading is left at 0, for the caller to replace.
    """
    names = _ROW.names or ()
    records = (tuple(getattr(each, name) for name in names) for each in _records(path, encoding))
    rows = np.fromiter(records, _ROW)
    if not len(rows):
        raise ValueError(f"{path} holds no whole KrakenSDR record; give a longer log")
    has_fix = np.isfinite(rows["lat_deg"])
    if has_fix.any() and not has_fix.all():
        _log.warning(f"{path}: passed over {(~has_fix).sum()} bearings taken with no GPS fix")
        rows = rows[has_fix]
    _warn(path, rows)
    heading_deg = np.where(rows["heading_source"] == HeadingSource.LOGGED, rows["heading_deg"], 0)
    if heading_deg.any() or not headings_given:
        heading_deg = _headings(path, rows)
    points = np.column_stack([rows["lat_deg"], rows["lon_deg"]])
    return LoggedBearings(
        time_s=rows["time_s"],
        clock="utc",
        bearing_deg=rows["bearing_deg"],
        mirror_deg=rows["mirror_deg"],
        sigma_deg=rows["sigma_deg"],
        heading_deg=heading_deg,
        snr_db=np.full(len(rows), np.nan),
        places=Places(points, geodetic=True) if has_fix.any() else None,
        targets=rows["channel"].tolist(),
        sensors=rows["station"].tolist(),
        relative=True,
        description="KrakenSDR log",
    )


def _records(path: Path, encoding: str | None) -> Iterator[KrakenRecord]:
    parser, started = KrakenParser(), False
    with open_text(path, encoding) as lines:
        for number, line in enumerate(lines, 1):
            try:
                record = parser.parse(line)
            except ValueError as error:
                if started and not line.endswith("\n"):
                    _log.warning(f"{path} line {number} is cut short, and was passed over")
                    return
                raise ValueError(f"{path} line {number}: {error}; correct or delete it") from None
            if record is not None:
                started = True
                yield record


def _warn(path: Path, rows: NDArray[Any]) -> None:
    if older := (rows["anticlockwise"] & ~rows["is_noise"]).sum():
        _log.warning(
            f"{path}: {older} bearings run anticlockwise, as KrakenSDR logs did before "
            "July 2024; they were converted"
        )
    if noise := rows["is_noise"].sum():
        _log.warning(
            f"{path}: {noise} of {len(rows)} bearings have a confidence under "
            f"{NOISE_CONFIDENCE_DB:g} dB, so they are noise, and tma leaves them out"
        )


def _headings(path: Path, rows: NDArray[Any]) -> Floats:
    """Each row's heading; NaN where a station that moves had not yet found its own."""
    heading_deg, unset = rows["heading_deg"].copy(), rows["heading_source"] == HeadingSource.UNSET
    for station in set(rows["station"][unset]):
        own = rows["station"] == station
        moves = max(np.ptp(rows[axis][own]) for axis in ("lat_deg", "lon_deg")) > _FIXED_WITHIN_DEG
        if (moves or heading_deg[own].any()) and not unset[own].all():
            heading_deg[own & unset] = np.nan
        elif moves:
            _log.warning(
                f"{path}: the heading is 0.0 at every place, so the array is taken to have faced "
                "north; if it did not, give --navigation FILE"
            )
    if unknown := np.isnan(heading_deg).sum():
        _log.warning(
            f"{path}: {unknown} bearings were logged before the vehicle had moved enough to have "
            "a heading, which the KrakenSDR then gives as 0.0"
        )
    if guessed := (rows["heading_source"] == HeadingSource.TRAVEL).sum():
        _log.warning(
            f"{path}: {guessed} bearings have a heading of 0.0 while the station goes another "
            "way, so its direction of travel was used; if the array faced north, give --heading 0"
        )
    return heading_deg
