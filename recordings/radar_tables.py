"""Row layouts of the radar path's results.

Bistatic range is transmitter to target to receiver, minus the baseline. Doppler is positive when
that path shortens. NaN means not measured.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recordings.stage_file import RowWriter, StageReader, Table


class Status(IntEnum):
    """What became of an interval. From `SLIP` on it was skipped: neither a hit nor a miss."""

    LOCKED = 0
    HELD = 1  # nothing to align on, such as a silent programme, so the last offset stands
    UNLOCKED = 2  # the channels have shown no common signal
    SLIP = 3
    LOST = 4  # the lock broke and has not come back
    GAP = 5  # samples are missing, or were dropped to keep up
    INVALID = 6  # NaN, infinite or constant samples


#: What a site did to an interval, and what each remedy won back. NaN where none was needed.
#: docs/stage-files.md gives each field's meaning.
_SITE_FIELDS = [
    ("clock_ppm", "f8"),
    ("reference_kind", "u1"),
    ("multipath_db", "f4"),
    ("reference_won_db", "f4"),
    ("hum_dbc", "f4"),
    ("mains_hz", "f4"),
    ("wander_deg", "f4"),
    ("blind_range_m", "f4"),
    ("gain_won_db", "f4"),
    ("far_clutter_m", "f4"),
    ("far_clutter_won_db", "f4"),
    ("interference_won_db", "f4"),
    ("impulses_won_db", "f4"),
    ("turbines_won_db", "f4"),
    ("echoes_won_db", "f4"),
    ("floor_db", "f4"),
    ("floor_limit", "u1"),
    ("n_weak", "i4"),
]

#: One row per interval. ``offset_samples`` is how late the first surveillance channel started, at
#: the source's rate; ``bandwidth_hz`` is the reference's RMS bandwidth.
SCAN = np.dtype(
    [
        ("time_s", "f8"),
        ("status", "u1"),
        ("n_detections", "i4"),
        ("offset_samples", "f8"),
        ("slip_samples", "f8"),
        ("coherence", "f4"),
        ("reference_dbfs", "f4"),
        ("surveillance_dbfs", "f4"),
        ("cancellation_db", "f4"),
        ("bandwidth_hz", "f4"),
        *_SITE_FIELDS,
    ]
)

DETECTION = np.dtype(
    [
        ("time_s", "f8"),
        ("range_m", "f8"),
        ("doppler_hz", "f8"),
        ("sigma_range_m", "f8"),
        ("sigma_doppler_hz", "f8"),
        ("snr_db", "f8"),
        ("bearing_deg", "f8"),
        ("sigma_bearing_deg", "f8"),
    ]
)

#: ``weak`` holds the peaks below the detection threshold, which only the tracker uses.
DETECTION_TABLES = {"scans": Table(SCAN), "detections": Table(DETECTION), "weak": Table(DETECTION)}

#: A display map's cell holds its power over the noise floor in steps of this size, from 0 dB.
DISPLAY_STEP_DB = 0.25


def snapshot_tables(n_elements: int) -> dict[str, Table]:
    """What ``detections.h5`` adds for several surveillance channels, to calibrate them from.

    ``snapshots`` has a row for each detection: its complex amplitudes in white noise of unit power.
    ``mixing`` has one for each scan with detections: the matrix from the channels' own to those.
    """
    shapes = {"snapshots": (n_elements,), "mixing": (n_elements, n_elements)}
    return {name: Table("c8", shape, "ratio") for name, shape in shapes.items() if n_elements > 1}


def blank_rows(dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Structured rows with NaN in every float field and zero in the others."""
    rows = np.zeros(count, dtype)
    for name in dtype.names or ():
        if dtype[name].base.kind == "f":
            rows[name] = np.nan
    return rows


def as_scans(rows: NDArray[Any]) -> NDArray[Any]:
    """Rows of a ``scans`` table as `SCAN`. Fields that an earlier release lacked are blank."""
    if rows.dtype == SCAN:
        return rows
    whole = blank_rows(SCAN, len(rows))
    for name in set(rows.dtype.names or ()) & set(SCAN.names or ()):
        whole[name] = rows[name]
    return whole


class Scan(NamedTuple):
    """One interval's outcome: a `SCAN` row, shape (1,), and `DETECTION` rows, shape (n,).

    `weak` are the peaks below the detection threshold, most of which are noise.
    """

    row: NDArray[Any]
    detections: NDArray[Any]
    weak: NDArray[Any] = np.empty(0, DETECTION)

    @property
    def time_s(self) -> float:
        """The middle of the interval."""
        return float(self.row["time_s"][0])

    @property
    def skipped(self) -> bool:
        """Whether the radar was blind in this interval."""
        return bool(self.row["status"][0] >= Status.SLIP)


def append_scan(writer: RowWriter, scan: Scan) -> None:
    """Add a scan to a file of `DETECTION_TABLES`."""
    row = as_scans(scan.row)
    row["n_detections"], row["n_weak"] = len(scan.detections), len(scan.weak)
    writer.append("detections", scan.detections)
    writer.append("weak", scan.weak)
    writer.append("scans", row)


def read_scans(reader: StageReader) -> Iterator[Scan]:
    """Stream the scans of a file of `DETECTION_TABLES`."""
    done = {"detections": 0, "weak": 0}

    def shares(table: str, counts: NDArray[np.int32]) -> list[NDArray[Any]]:
        first, total = done[table], int(counts.sum())
        done[table] += total
        rows = reader.read(table, first, first + total) if total else np.empty(0, DETECTION)
        return np.split(rows, np.cumsum(counts)[:-1])

    for rows in map(as_scans, reader.pieces("scans", 256)):
        found, weak = shares("detections", rows["n_detections"]), shares("weak", rows["n_weak"])
        for i in range(len(rows)):
            yield Scan(rows[i : i + 1], found[i], weak[i])
