"""Whether a log's frequencies name its animals, or only measure one transmitter again and again."""

import itertools
import logging
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.navigation.log import Floats
from recordings.text import TextTable

FREQUENCY_HEADINGS = [
    f"{owner}{word}{unit}"
    for owner in ("", "collar_", "tag_", "transmitter_", "tx_", "animal_")
    for word in ("frequency", "freq")
    for unit in ("", "_mhz", "_khz", "_hz")
] + ["mhz"]

# All empirical. Collars are listed to the kilohertz, and are usually 10 kHz or more apart.
_STEP_MHZ, _JITTER_MHZ, _CHANNEL_MHZ, _WIDEST_DRIFT_MHZ = 0.001, 0.005, 0.03, 0.1
_LOG_ROWS = 24  # fewer rows are a sheet, in which every frequency was typed on purpose
_SMOOTH_DEG = 20.0  # a log's bearings change by less from row to row, and a sheet's by more

_log = logging.getLogger(__name__)


def read_frequencies(table: TextTable, name: str) -> Floats:
    """A column of frequencies in MHz. Their size shows whether they are in MHz, kHz or Hz."""
    cells = table.cells[name].tolist()
    bare = {cell: re.sub(r"(?i) ?[mk]?hz$", "", cell) for cell in set(cells)}
    # Were the mark in 150,120 to group thousands, that would be the same frequency in kHz.
    bare = {cell: re.sub(r"^(\d{1,3}),(\d+)$", r"\1.\2", text) for cell, text in bare.items()}
    table = replace(table, exact=frozenset(bare.values()))
    values = table.with_cells(name, [bare[cell] for cell in cells]).numbers(name, 0, 1e12)
    return np.round(values / np.select([values >= 1e6, values >= 1e4], [1e6, 1e3], 1.0), 9)


def transmitters(mhz: Floats, bearings: NDArray[Any]) -> Floats | None:
    """The frequency of each row's transmitter, with the jitter of a measurement taken out.

    `bearings` are the `BEARING` rows. None means that the frequencies tell no transmitters apart.
    """
    if _is_measured(mhz):
        mhz = _merged(mhz, _groups(mhz, _JITTER_MHZ))
        _, counts = np.unique(mhz, return_counts=True)
        if len(counts) == 1 or np.median(counts) < 2:
            return None
    if len(mhz) >= _LOG_ROWS:
        groups = _groups(mhz, _CHANNEL_MHZ)
        single = [rows for rows in groups if _is_one(mhz[rows], bearings[rows])]
        mhz = _merged(mhz, single)
        if len(groups) == 1 and single:
            return None
    return mhz


def frequency_names(mhz: Floats) -> list[str]:
    """``150.120`` for 150.12, and channel numbers as they are. Likely slips get a warning."""
    distinct = np.unique(mhz).tolist()
    least = 0 if all(value.is_integer() and value < 100 for value in distinct) else 3
    names = {
        value: next(
            (text for digits in range(least, 6) if float(text := f"{value:.{digits}f}") == value),
            f"{value:.6f}",
        )
        for value in distinct
    }
    for low, high in itertools.pairwise(distinct):
        if high - low < 2.5 * _STEP_MHZ:
            _log.warning(
                f"frequencies {names[low]} and {names[high]} were taken for two animals; "
                "if they are one, write them alike"
            )
            break
    return [names[value] for value in mhz.tolist()]


def _is_measured(mhz: Floats) -> bool:
    """Whether values crowd closer than collars are listed, or hardly ever repeat."""
    distinct = np.unique(mhz)
    crowded = int(np.count_nonzero(np.diff(distinct) < 0.9 * _STEP_MHZ))
    return crowded >= 2 or (len(mhz) >= _LOG_ROWS and len(distinct) > 0.6 * len(mhz))


def _groups(mhz: Floats, gap_mhz: float) -> list[NDArray[np.intp]]:
    """The rows, in their order, of each chain of frequencies with no wider gap."""
    order = np.argsort(mhz, kind="stable")
    cuts = np.flatnonzero(np.diff(mhz[order]) > gap_mhz) + 1
    return [np.sort(rows) for rows in np.split(order, cuts)]


def _merged(mhz: Floats, groups: list[NDArray[np.intp]]) -> Floats:
    mhz = mhz.copy()
    for rows in groups:
        mhz[rows] = round(float(np.median(mhz[rows])), 3)
    return mhz


def _is_one(mhz: Floats, bearings: NDArray[Any]) -> bool:
    """Whether a long log's bearings run on smoothly, and no less so where the frequency changes."""
    if len(mhz) < _LOG_ROWS or not 0 < np.ptp(mhz) < _WIDEST_DRIFT_MHZ:
        return False
    time_s, sensor, bearing_deg = (bearings[name] for name in ("time_s", "sensor", "bearing_deg"))

    def steps(order: NDArray[np.intp], changed: bool) -> Floats:
        pairs = (np.diff(sensor[order]) == 0) & ((np.diff(mhz[order]) != 0) == changed)
        return np.abs((np.diff(bearing_deg[order])[pairs] + 180) % 360 - 180)

    across = steps(np.lexsort((time_s, sensor)), changed=True)
    within = steps(np.lexsort((time_s, mhz, sensor)), changed=False)
    if not len(across) or not len(within):
        return False
    usual_deg = np.quantile(within, 0.75)
    return bool(usual_deg < _SMOOTH_DEG and np.quantile(across, 0.75) <= 2 * usual_deg + 0.5)
