"""Warnings of likely slips in a sheet of bearings, which is still read as it stands."""

import logging
import re
import unicodedata
from collections import Counter

import numpy as np

from recordings.bearing_logs.log import UNNAMED, LoggedBearings
from recordings.bearing_logs.mapping import ColumnMapping
from recordings.text import TextTable

_NO_VALUE_CODES = -1, -9, -99

_log = logging.getLogger(__name__)


def warn_of_slips(table: TextTable, mapping: ColumnMapping, log: LoggedBearings) -> None:
    """Point out what would merge targets or outings, or put a code among the bearings."""
    if log.frequency_mhz is None and not mapping.target and {*log.targets} == {UNNAMED}:
        _warn_of_several_targets(table, log)
        _warn_of_unread(table, "animal|collar|individ", "--target-column")
        if not mapping.denies("frequency"):
            _warn_of_unread(table, "freq", "--frequency-column")
    if log.clock == "day":
        _warn_of_unread(table, "date|datum|fecha", "--date-column")
    if (
        log.places
        and not log.places.geodetic
        and not mapping.grid.crs
        and not mapping.denies("utm_zone")
    ):
        _warn_of_unread(table, "(?<!time)(?<!time.)zone", "--zone-column")
    cells = table.cells["bearing_deg"]
    negative = np.strings.startswith(cells, "-")
    if {*cells[negative].tolist()} in [{str(code)} for code in _NO_VALUE_CODES]:
        problem = "is the only negative bearing; if it means that there is none, leave it blank"
        _log.warning(str(table.error(int(negative.argmax()), "bearing_deg", problem)))


def warn_of_twins(table: TextTable, name: str, labels: list[str]) -> list[str]:
    """Point out a name that may be a slip for another, as ``Fox.`` for ``fox``."""
    usual: dict[str, str] = {}
    for label, _ in Counter(labels).most_common():
        key = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")
        key = re.sub(r"^0+(?=\d)|(?<=\.\d)0+$|(?<=\.\d\d)0+$", "", key)
        if usual.setdefault(key, label) != label:
            problem = f"differs from {usual[key]!r} only in case, punctuation or zeros; kept apart"
            _log.warning(str(table.error(labels.index(label), name, problem)))
            break
    return labels


def _warn_of_unread(table: TextTable, pattern: str, flag: str) -> None:
    for heading in table.unread:
        if re.search(pattern, heading, re.IGNORECASE):
            _log.warning(
                f"{table.path}: {heading} was not read; to use it, give {flag} {heading!r}"
            )
            return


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
