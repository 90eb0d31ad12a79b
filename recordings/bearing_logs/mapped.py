"""Bearings from a CSV file or a workbook, in our own columns or in anyone else's."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from recordings.bearing_logs.blanks import filled_down, without_blanks
from recordings.bearing_logs.clock import read_dates, read_start, read_times, with_date
from recordings.bearing_logs.frequencies import read_frequencies
from recordings.bearing_logs.log import UNNAMED, LoggedBearings
from recordings.bearing_logs.mapping import RELATIVE_HEADINGS, ColumnMapping
from recordings.bearing_logs.north import to_true_north
from recordings.bearing_logs.slips import warn_of_slips, warn_of_twins
from recordings.grids import Positions, read_positions
from recordings.navigation import columns
from recordings.navigation.log import Floats
from recordings.text import TextTable
from recordings.text.layout import heading_key

_FAILED_CELLS = {"NaN", "nan", "NA", "n/a", "N/A", "#N/A", "#DIV/0!", "#REF!", "#VALUE!"}
_DEGREES_PER = {"deg": 1.0, "rad": 180 / math.pi, "mil": 360 / 6400}
#: The flags that mend what the readers of any table complain of, by the words of the complaint.
_REMEDIES = {
    "day first or month first": "--date-order dmy or mdy",
    "or delete the row": "--fill-down (the same as above) or --skip-blank",
    "look like degrees": "--crs EPSG:4326 (degrees) or --crs none (metres)",
}

_log = logging.getLogger(__name__)


def read_bearing_csv(path: Path, mapping: ColumnMapping) -> LoggedBearings:
    """Read bearings from a CSV file or a workbook's sheet. A bad cell is refused by its line."""
    logs = read_bearing_sheets(path, mapping)
    if len(logs) > 1:
        raise ValueError(f"{path} has bearings on the sheets {', '.join(logs)}; choose one")
    return logs.popitem()[1]


def read_bearing_sheets(path: Path, mapping: ColumnMapping) -> dict[str, LoggedBearings]:
    """Read each sheet of bearings in a workbook, by its title, or a CSV file under ""."""
    try:
        return {title: _read(table, mapping) for title, table in mapping.tables(path).items()}
    except ValueError as error:
        for words, flags in _REMEDIES.items():
            if words in str(error) and "correct it or" not in str(error):
                raise ValueError(f"{error}, or give {flags}") from None
        raise


def _read(table: TextTable, mapping: ColumnMapping) -> LoggedBearings:
    if not len(table):
        raise ValueError(f"{table.path} has a header but no bearings; add rows below it")
    table = replace(table, encoding_remedy="save it as UTF-8, or give --encoding")
    table, filled = filled_down(table, mapping.fill_down)
    table = with_date(mapping.without_idle_columns(table))
    table = without_blanks(table, mapping.skip_blank, placed=mapping.towers is not None)
    targets = _targets(table, mapping)
    mhz = read_frequencies(table, "frequency") if "frequency" in table else None
    time_s, clock = read_times(table, mapping, targets if mhz is None else list(map(str, mhz)))
    key = heading_key(table.headings["bearing_deg"])
    headed = re.search("(rad|mil)(s|ians)?$", key)
    scale = _DEGREES_PER[mapping.unit or (headed[1] if headed else "deg")]
    relative = key in map(heading_key, RELATIVE_HEADINGS) or "heading_deg" in mapping.headings
    relative = relative if mapping.relative is None else mapping.relative
    sensors, positions, offset_deg = _observers(table, mapping)
    north_deg, notes = to_true_north(table, mapping, positions)
    turn_deg = offset_deg + north_deg * (not relative)
    blanks = [f"Blanks in {', '.join(filled)} are the same as above (--no-fill-down)"] * bool(
        filled
    )
    log = LoggedBearings(
        time_s=time_s,
        clock=clock,
        start_s=read_start(table, time_s, clock),
        bearing_deg=_angles(table, "bearing_deg", scale, optional=False) + turn_deg,
        mirror_deg=_angles(table, "mirror_deg", scale) + turn_deg,
        sigma_deg=_sigmas(table, scale),
        heading_deg=_headings(table, scale, needed=relative) + north_deg,
        snr_db=table.numbers("snr_db", optional=True),
        places=positions.places if positions else None,
        targets=targets,
        sensors=sensors,
        relative=relative,
        description="columns " + ", ".join(dict.fromkeys(table.headings.values())),
        frequency_mhz=mhz,
        dates_s=read_dates(table, mapping),
        outings=_outings(table, mapping),
        grids=positions.grids if positions else None,
        is_all_on_grid=bool(
            positions and north_deg.any() and (north_deg == positions.grid_north_deg).all()
        ),
        notes=(*blanks, *(positions.notes if positions else ()), *notes),
    )
    warn_of_slips(table, mapping, log)
    return log


def _observers(
    table: TextTable, mapping: ColumnMapping
) -> tuple[list[str], Positions | None, Floats]:
    """Each row's sensor, its position, and the offset of its bearing [deg]."""
    if mapping.towers:
        return mapping.towers.locate(table, mapping.grid)
    grid = replace(mapping.grid, zoned="utm_zone" in mapping.headings and "utm_zone" in table)
    sensors = warn_of_twins(table, "sensor", table.labels("sensor"))
    return sensors, read_positions(table, grid), np.zeros(len(table))


def _outings(table: TextTable, mapping: ColumnMapping) -> list[str] | None:
    """The sheet's own label for each row's fix. A column that was not asked for must have all."""
    if not columns.is_filled(table, "outing"):
        return None
    labels = table.labels("outing")
    if "" in labels and "outing" in mapping.headings:
        raise table.error(labels.index(""), "outing", "has no value; fill it in or delete the row")
    return None if "" in labels else labels


def _sigmas(table: TextTable, scale: float) -> Floats:
    sigma = _angles(table, "sigma_deg", scale, 0, 180)
    if (sigma == 0).any():
        raise table.error(int(np.nanargmin(sigma)), "sigma_deg", "must be above 0, or left blank")
    return sigma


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
    read = table.directions if scale == 1 else table.numbers
    return scale * read(name, low / scale, high / scale, optional=optional)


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
        labels = table.labels(name) if mapping.target else _one_spelling(table.labels(name))
        if "" in labels:
            raise table.error(labels.index(""), name, "is empty; name the target or delete the row")
        for odd in sorted(set(labels) & _FAILED_CELLS):
            _log.warning(str(table.error(labels.index(odd), name, "was taken as a target's name")))
        parts.append(warn_of_twins(table, name, labels))
    return [" ".join(cells) for cells in zip(*parts, strict=True)] or [UNNAMED] * len(table)


def _one_spelling(labels: list[str]) -> list[str]:
    """A collar that is named by its frequency is the same as 150.12 and as 150.120."""
    usual: dict[object, str] = {}
    keys = {x: float(x) if re.fullmatch(r"\d{3}\.\d+", x) else x for x in dict.fromkeys(labels)}
    spellings = {label: usual.setdefault(key, label) for label, key in keys.items()}
    return [spellings[label] for label in labels]
