"""Row layouts of the radar path's results.

Bistatic range is transmitter to target to receiver, minus the baseline. Doppler is positive when
that path shortens. NaN means not measured.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from recordings.stage_file import StageReader, StageWriter, Table


class Status(IntEnum):
    """What became of an interval. From `SLIP` on it was skipped: neither a hit nor a miss."""

    LOCKED = 0
    HELD = 1  # nothing to align on, such as a silent programme, so the last offset stands
    UNLOCKED = 2  # the channels have shown no common signal
    SLIP = 3
    LOST = 4  # the lock broke and has not come back
    GAP = 5  # samples are missing, or were dropped to keep up
    INVALID = 6  # NaN, infinite or constant samples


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

DETECTION_TABLES = {"scans": Table(SCAN), "detections": Table(DETECTION)}

#: A display map's cell holds its power over the noise floor in steps of this size, from 0 dB.
DISPLAY_STEP_DB = 0.25


def blank_rows(dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    """Structured rows with NaN in every float field and zero in the others."""
    rows = np.zeros(count, dtype)
    for name in dtype.names or ():
        if dtype[name].base.kind == "f":
            rows[name] = np.nan
    return rows


class Scan(NamedTuple):
    """One interval's outcome: a `SCAN` row, shape (1,), and its `DETECTION` rows, shape (n,)."""

    row: NDArray[Any]
    detections: NDArray[Any]

    @property
    def time_s(self) -> float:
        """The middle of the interval."""
        return float(self.row["time_s"][0])

    @property
    def skipped(self) -> bool:
        """Whether the radar was blind in this interval."""
        return bool(self.row["status"][0] >= Status.SLIP)


def append_scan(writer: StageWriter, scan: Scan) -> None:
    """Add a scan to a file of `DETECTION_TABLES`."""
    scan.row["n_detections"] = len(scan.detections)
    writer.append("detections", scan.detections)
    writer.append("scans", scan.row)


def read_scans(reader: StageReader) -> Iterator[Scan]:
    """Stream the scans of a file of `DETECTION_TABLES`."""
    first = 0
    for rows in reader.pieces("scans", 256):
        edges = np.concatenate([[0], np.cumsum(rows["n_detections"])])
        detections = reader.read("detections", first, first + int(edges[-1]))
        first += int(edges[-1])
        for i in range(len(rows)):
            yield Scan(rows[i : i + 1], detections[edges[i] : edges[i + 1]])
