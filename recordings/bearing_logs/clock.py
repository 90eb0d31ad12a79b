"""The times of a sheet of bearings."""

import logging
from dataclasses import replace

import numpy as np

from recordings.bearing_logs.mapping import ColumnMapping
from recordings.navigation import columns
from recordings.navigation.log import Clock, Floats
from recordings.text import TextTable

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_NIGHT_STEP_S = 4 * _HOUR_S  # empirical: the longest wait between two bearings of one night

_log = logging.getLogger(__name__)


def with_date(table: TextTable) -> TextTable:
    """Join a year, month and day into the date. With no date at all, a day labels the outings."""
    parts = [name for name in ("year", "month", "day") if columns.is_filled(table, name)]
    cells = {name: column for name, column in table.cells.items() if name not in parts}
    headings = {name: table.headings[name] for name in cells}
    undated = not any(name in table for name in ("date", "time_s", "time_utc"))
    if undated and len(parts) == 3:
        dates = ["/".join(date) for date in zip(*map(table.labels, parts), strict=True)]
        cells["date"] = np.array(dates, table.cells["day"].dtype)
        headings["date"] = "/".join(table.headings[name] for name in parts)
        for row in [row for row, year in enumerate(table.labels("year")) if len(year) != 4][:1]:
            raise table.error(row, "year", "must have four digits")
    elif undated and "day" in parts and "outing" not in table:
        cells["outing"], headings["outing"] = table.cells["day"], table.headings["day"]
    return replace(table, cells=cells, headings=headings)


def read_times(table: TextTable, mapping: ColumnMapping, names: list[str]) -> tuple[Floats, Clock]:
    """Each row's time [s] and what it counts from. `names` tells each row's animal."""
    if mapping.denies("time"):
        return np.arange(len(table), dtype=np.float64), "own"
    times = columns.read_clock(table, zone=mapping.zone, day_first=mapping.day_first)
    if times is None:
        raise ValueError(
            f"{table.path} has no times in a column time_s or time_utc; name one with "
            "--time-column, or give --time-column none to number the rows"
        )
    time_s, clock = times
    if clock == "utc" and columns.is_filled(table, "date") and columns.is_filled(table, "time"):
        time_s = _through_the_night(table, time_s, names)
    return time_s, clock


def read_start(table: TextTable, time_s: Floats, clock: Clock) -> float | None:
    """The instant of time 0, for a file that gives each time both ways."""
    if clock != "own" or "time_utc" not in table or not table.cells["time_utc"][0]:
        return None
    first = table.rows(np.arange(len(table)) == 0)
    return float(first.times("time_utc")[0] - time_s[0])


def read_dates(table: TextTable, mapping: ColumnMapping) -> Floats | None:
    """Each row's midnight in Unix time, for a sheet that has dates but is said to have no times."""
    if not mapping.denies("time") or mapping.target or not columns.is_filled(table, "date"):
        return None
    try:
        return table.times("date", zone=mapping.zone, day_first=mapping.day_first)
    except ValueError as error:
        _log.warning(f"{error}. Until then the dates do not part the outings")
        return None


def _through_the_night(table: TextTable, time_s: Floats, names: list[str]) -> Floats:
    """Carry an animal's times past midnight, where a sheet keeps the evening's date all night."""
    blocks: dict[tuple[str, str], list[int]] = {}
    for row, key in enumerate(zip(names, table.cells["date"].tolist(), strict=True)):
        blocks.setdefault(key, []).append(row)
    time_s, late, afternoon = time_s.copy(), [], []
    for rows in blocks.values():
        steps_s = np.diff(time_s[rows])
        if np.count_nonzero(steps_s < 0) != 1:
            continue
        back = int(steps_s.argmin()) + 1
        if time_s[rows[-1]] > time_s[rows[0]]:
            continue
        if steps_s.min() < _NIGHT_STEP_S - _DAY_S:
            time_s[rows[back:]] += _DAY_S
            late.append(rows[back])
        elif -_DAY_S / 2 < steps_s.min() < _NIGHT_STEP_S - _DAY_S / 2:
            afternoon.append(rows[back])
    for row in late[:1]:
        problem = "follows a time before midnight, so it was taken to be on the next day"
        _log.warning(str(table.error(row, "time", problem)))
    for row in afternoon[:1]:
        problem = "is hours before the row above; if it is afternoon, use the 24-hour clock"
        _log.warning(str(table.error(row, "time", problem)))
    return time_s
