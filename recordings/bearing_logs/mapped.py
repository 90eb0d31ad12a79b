"""Bearings from CSV: our own columns, common headings, or the ones that the user names."""

import logging
import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from recordings.bearing_logs.log import LoggedBearings
from recordings.navigation import columns
from recordings.navigation.log import Clock, Floats
from recordings.text import TextTable, read_table
from recordings.text.layout import heading_key
from recordings.text.numerals import is_blank

_RELATIVE = ["relative_bearing_deg", "relative_bearing"]
_COLUMNS = {
    **columns.TIME_COLUMNS,
    "bearing_deg": [
        *["bearing_deg", "bearing", "true_bearing", "azimuth_deg", "azimuth", "az"],
        *["doa_deg", "doa", "bearing_rad", "azimuth_rad", *_RELATIVE],
    ],
    **columns.PLACE_COLUMNS,
    **columns.HEADING_COLUMNS,
    "target": ["target_id", "target", "fox", "tag_id", "collar", "transmitter"],
    "sensor": ["sensor", "sensor_id", "station", "station_id"],
    "sigma_deg": ["sigma_deg", "sigma_bearing_deg", "sigma"],
    "mirror_deg": ["mirror_deg"],
    "snr_db": ["snr_db"],
}
#: Naming a column rules out those that would otherwise be found in its place.
_RIVALS = {
    "time": ["time_s", "time_utc"],
    "date": ["time_s"],
    "east_m": ["lat_deg", "lon_deg"],
    "north_m": ["lat_deg", "lon_deg"],
}
_FAILED_CELLS = {"NaN", "nan", "NA", "n/a", "N/A", "#N/A", "#DIV/0!", "#REF!", "#VALUE!"}
_DEGREES_PER = {"deg": 1.0, "rad": 180 / math.pi, "mil": 360 / 6400}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, slots=True)
class ColumnMapping:
    """How to read a CSV file that is not in our layout.

    Attributes
    ----------
    headings
        The file's heading, or a column's number from 1 if it has no header, for any of: time, date,
        bearing_deg, east_m, north_m, lat_deg, lon_deg, heading_deg, sigma_deg and sensor.
    target
        The headings whose cells together name a target.
    unit
        Of bearings, headings and sigmas: deg, rad or mil. By default, rad if the heading says so.
    """

    headings: dict[str, str] = field(default_factory=dict)
    target: tuple[str, ...] = ()
    unit: str | None = None
    zone: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    skip_blank: bool = False
    relative: bool | None = None


def read_bearing_csv(path: Path, mapping: ColumnMapping) -> LoggedBearings:
    """Read a CSV file of bearings. A bad cell is refused by its line."""
    table = _without_blanks(_open(path, mapping), mapping.skip_blank)
    time_s, clock = _times(table, mapping)
    key = heading_key(table.headings["bearing_deg"])
    scale = _DEGREES_PER[mapping.unit or ("rad" if key.endswith(("rad", "radians")) else "deg")]
    sigma = _angles(table, "sigma_deg", scale, 0, 180)
    if (sigma == 0).any():
        raise table.error(int(np.nanargmin(sigma)), "sigma_deg", "must be above 0, or left blank")
    relative = key in map(heading_key, _RELATIVE) or "heading_deg" in mapping.headings
    relative = relative if mapping.relative is None else mapping.relative
    log = LoggedBearings(
        time_s=time_s,
        clock=clock,
        start_s=_start(table, time_s, clock),
        bearing_deg=_angles(table, "bearing_deg", scale, optional=False),
        mirror_deg=_angles(table, "mirror_deg", scale),
        sigma_deg=sigma,
        heading_deg=_headings(table, scale, needed=relative),
        snr_db=table.numbers("snr_db", optional=True),
        places=columns.read_places(table),
        targets=_targets(table, mapping),
        sensors=_warn_of_twins(table, "sensor", table.labels("sensor")),
        relative=relative,
        description="columns " + ", ".join(dict.fromkeys(table.headings.values())),
    )
    if not any(name.startswith("target") for name in table.cells):
        _warn_of_several_targets(table, log)
    return log


def _warn_of_several_targets(table: TextTable, log: LoggedBearings) -> None:
    """One observer cannot have two bearings to one target at one moment."""
    if log.places is None or len(set(log.sensors)) > 1:
        return
    moments = np.column_stack([log.time_s, log.places.points])
    repeats = np.flatnonzero(
        (moments[1:] == moments[:-1]).all(axis=1) & (np.diff(log.bearing_deg) != 0)
    )
    if len(repeats):
        _log.warning(
            f"{table.path}: line {table.lines[repeats[0] + 1]} has another bearing from the same "
            "time and place; if the file holds several targets, give --target-column"
        )


def _open(path: Path, mapping: ColumnMapping) -> TextTable:
    named = {name: [heading] for name, heading in mapping.headings.items()}
    named |= {f"target {i}": [heading] for i, heading in enumerate(mapping.target)}
    taken = {heading_key(heading) for heading in mapping.headings.values()}
    rivals = {rival for name in named for rival in _RIVALS.get(name, [])}
    rivals |= {"target"} if mapping.target else set()
    found = {
        name: [heading for heading in headings if heading_key(heading) not in taken]
        for name, headings in _COLUMNS.items()
        if name not in rivals
    }
    if mapping.headings.get("time", "").lower() == "none":
        named.pop("time")
        found = {name: found[name] for name in found if name not in columns.TIME_COLUMNS}
    by_number = bool(named) and all(heading.isdigit() for (heading,) in named.values())
    table = read_table(
        path,
        found | named,
        required=["bearing_deg", *named],
        hint="name its columns with --bearing-column and the like, which --help lists",
        unnamed=[str(number) for number in range(1, 1000)] if by_number else (),
        encoding=mapping.encoding,
    )
    if not len(table):
        raise ValueError(f"{path} has a header but no bearings; add rows below it")
    return replace(table, encoding_remedy="save it as UTF-8, or give --encoding")


def _without_blanks(table: TextTable, allowed: bool) -> TextTable:
    """Drop the rows that have no bearing, as when a tag was listened for and not heard."""
    cells = table.cells["bearing_deg"]
    blank = np.array([not cell[-1:].isdigit() and is_blank(cell) for cell in cells])
    if not blank.any():
        return table
    first = int(blank.argmax())
    if blank.all() or not allowed:
        remedy = "" if blank.all() else ", or add --skip-blank"
        raise table.error(first, "bearing_deg", f"has no value; fill it in{remedy}")
    _log.warning(
        f"{table.path}: passed over {blank.sum()} rows with no bearing, "
        f"the first on line {table.lines[first]}"
    )
    return table.rows(~blank)


def _times(table: TextTable, mapping: ColumnMapping) -> tuple[Floats, Clock]:
    if mapping.headings.get("time", "").lower() == "none":
        return np.arange(len(table), dtype=np.float64), "own"
    try:
        times = columns.read_clock(table, zone=mapping.zone, day_first=mapping.day_first)
    except ValueError as error:
        if "day first or month first" in str(error):
            raise ValueError(f"{error}, or give --date-order dmy or mdy") from None
        raise
    if times is None:
        raise ValueError(
            f"{table.path} has no times in a column time_s or time_utc; name one with "
            "--time-column, or give --time-column none to number the rows"
        )
    return times


def _start(table: TextTable, time_s: Floats, clock: Clock) -> float | None:
    """The instant of time 0, for a file that gives each time both ways."""
    if clock != "own" or "time_utc" not in table or not table.cells["time_utc"][0]:
        return None
    first = table.rows(np.arange(len(table)) == 0)
    return float(first.times("time_utc")[0] - time_s[0])


def _angles(
    table: TextTable,
    name: str,
    scale: float,
    low: float = -360,
    high: float = 720,
    *,
    optional: bool = True,
) -> Floats:
    if name in table and heading_key(table.headings[name]).endswith("deg"):
        scale = 1.0
    return scale * table.numbers(name, low / scale, high / scale, optional=optional)


def _headings(table: TextTable, scale: float, *, needed: bool) -> Floats:
    try:
        return _angles(table, "heading_deg", scale)
    except ValueError:
        if needed:
            raise
        return np.full(len(table), np.nan)


def _targets(table: TextTable, mapping: ColumnMapping) -> list[str]:
    names = [name for name in table.cells if name.startswith("target")]
    parts = []
    for name in filter(lambda name: columns.is_filled(table, name), names):
        if table.headings[name] == table.headings.get("date"):
            days = table.moments(name, day_first=mapping.day_first)
            parts.append([f"{day:%Y-%m-%d}" for day in days])
            continue
        labels = table.labels(name)
        if "" in labels:
            raise table.error(labels.index(""), name, "is empty; name the target or delete the row")
        for odd in sorted(set(labels) & _FAILED_CELLS):
            _log.warning(str(table.error(labels.index(odd), name, "was taken as a target's name")))
        parts.append(_warn_of_twins(table, name, labels))
    return [" ".join(cells) for cells in zip(*parts, strict=True)] or ["1"] * len(table)


def _warn_of_twins(table: TextTable, name: str, labels: list[str]) -> list[str]:
    """Point out a name that may be a slip for another, as ``Fox.`` for ``fox``."""
    usual: dict[str, str] = {}
    for label, _ in Counter(labels).most_common():
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")
        if usual.setdefault(key, label) != label:
            problem = f"differs from {usual[key]!r} only in letter case or punctuation; kept apart"
            _log.warning(str(table.error(labels.index(label), name, problem)))
            break
    return labels
