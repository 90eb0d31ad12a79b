"""Blank cells in a sheet of bearings: the same as above, or a row to pass over."""

import logging
import re

import numpy as np
from numpy.typing import NDArray

from recordings.navigation import columns
from recordings.text import TextTable
from recordings.text.numerals import is_blank

#: Columns that a sheet often gives only on the first row of a block, besides those of targets.
_OF_A_BLOCK = (
    *("date", "year", "month", "day", "outing", "frequency"),
    *("utm_zone", "hemisphere", "declination_deg"),
)
_OF_A_STOP = ("time", "time_s", "time_utc", "sensor", "east_m", "north_m", "lat_deg", "lon_deg")

_UNHEARD = re.compile(r"(?i)no (signal|sig|bearing)|not (heard|found)|nothing|nil|nd|ns|x|\?")

_log = logging.getLogger(__name__)


def filled_down(table: TextTable, asked: bool | None) -> tuple[TextTable, list[str]]:
    """Give blank cells the value above, and list the headings of the columns that had any.

    Unless that is `asked` for or forbidden, it is done only in columns that plainly leave out
    repeats. A bearing is never filled in.
    """
    names = [n for n in table.cells if n in _OF_A_BLOCK or n.startswith("target")]
    names += [n for n in _OF_A_STOP if n in table and asked]
    changed = []
    for name in names if asked is not False else ():
        cells = table.cells[name]
        filled = cells != ""
        if filled.all() or not filled.any():
            continue
        above = np.maximum.accumulate(np.where(filled, np.arange(len(cells)), 0))
        if asked or _leaves_out_repeats(table, name, above):
            table = table.with_cells(name, cells[above])
            changed.append(table.headings[name])
    return table, list(dict.fromkeys(changed))


def _leaves_out_repeats(table: TextTable, name: str, above: NDArray[np.intp]) -> bool:
    """`above` is the last row that is filled. A name does not carry over to another frequency."""
    cells = table.cells[name]
    filled = cells != ""
    if name.startswith("target") and "frequency" in table:
        tuned = table.cells["frequency"]
        if ((tuned != "") & (tuned != tuned[above])).any():
            return False
    repeated = filled[1:] & (cells[1:] == cells[:-1])
    return bool(filled[0] and filled.mean() <= 0.5 and not repeated.any())


def without_blanks(table: TextTable, allowed: bool, *, placed: bool) -> TextTable:
    """Drop the rows that have no bearing, as when a tag was listened for and not heard.

    If that is `allowed`, so are those with no time or target, and unless they are `placed` by
    other means, those with no position.
    """
    unheard = _blank(table, "bearing_deg")
    if unheard.all() or (unheard.any() and not allowed):
        remedy = "" if unheard.all() else ", or add --skip-blank"
        raise table.error(int(unheard.argmax()), "bearing_deg", f"has no value; fill it in{remedy}")
    for name in ["bearing_deg", *_needed(table, placed)] if allowed else ():
        blank = table.cells[name] == "" if name.startswith("target") else _blank(table, name)
        if blank.any() and not blank.all():
            _log.warning(
                f"{table.path}: passed over {blank.sum()} row{'s' * int(blank.sum() > 1)} with no "
                f"{table.headings[name]}, the first on line {table.lines[blank.argmax()]}"
            )
            table = table.rows(~blank)
    return table


def _needed(table: TextTable, placed: bool) -> list[str]:
    filled = [name for name in table.cells if columns.is_filled(table, name)]
    clock = [name for name in columns.TIME_COLUMNS if name in filled][:1]
    place = ("lat_deg", "lon_deg") if "lat_deg" in filled else ("east_m", "north_m")
    others = ["frequency", *["date"] * (clock == ["time"]), *(() if placed else place)]
    return [*clock, *(name for name in filled if name in others or name.startswith("target"))]


def _blank(table: TextTable, name: str) -> NDArray[np.bool_]:
    worded = {cell for cell in table.cells[name].tolist() if not cell[-1:].isdigit()}
    blanks = {cell for cell in worded if is_blank(cell) or _UNHEARD.fullmatch(cell)}
    return np.array([cell in blanks for cell in table.cells[name].tolist()])
