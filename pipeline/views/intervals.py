"""The radar's time line: a frame for each interval or group of them, with receiver health."""

import numpy as np

from pipeline.inspection.tally import map_floor_db
from pipeline.views.reading import Columns, Rows
from recordings.radar_tables import as_scans
from recordings.stage_file import PIECE_ROWS, StageReader

#: How a group of intervals is summed up. Health takes its worst value, so that no dip is hidden.
_POOLING = {
    "first_s": ("time_s", np.minimum),
    "last_s": ("time_s", np.maximum),
    "best_status": ("status", np.minimum),
    "worst_status": ("status", np.maximum),
    "offset_samples": ("offset_samples", np.fmax),
    "coherence": ("coherence", np.fmin),
    "reference_dbfs": ("reference_dbfs", np.fmax),
    "surveillance_dbfs": ("surveillance_dbfs", np.fmax),
    "cancellation_db": ("cancellation_db", np.fmin),
    "bandwidth_hz": ("bandwidth_hz", np.fmin),
    "floor_db": ("floor_db", np.fmax),
}


def frames(reader: StageReader, start: int, pool: int) -> tuple[Columns, list[int]]:
    """The scans from `start` on in groups of `pool`, and how many scans had each status."""
    step = pool * max(PIECE_ROWS // pool, 1)
    parts, statuses = [], np.zeros(256, np.int64)
    for first in range(start, max(reader.count("scans"), start + 1), step):
        rows = as_scans(reader.read("scans", first, first + step))
        rows["floor_db"] = map_floor_db(rows)
        statuses += np.bincount(rows["status"], minlength=256)
        parts.append(_pooled(rows, pool))
    joined = {name: np.concatenate([part[name] for part in parts]) for name in _POOLING}
    return joined, np.trim_zeros(statuses, "b").tolist()


def _pooled(rows: Rows, pool: int) -> Columns:
    starts = np.arange(0, len(rows), pool)
    return {
        name: how.reduceat(rows[field], starts).astype("f8" if rows.dtype[field] == "f8" else "f4")
        for name, (field, how) in _POOLING.items()
    }
