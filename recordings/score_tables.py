"""Row layouts of ``score.h5``: the truth, and the label of each track and fused aircraft.

``truth`` and ``labels`` go with the folder's tracks, and ``flights`` and ``aircraft_labels`` with
its fused aircraft. Either pair may be empty, and older files lack the second.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from recordings.facts import Facts
from recordings.stage_file import StageReader, Table

#: One row per aircraft and interval, aircraft by aircraft. NaN where the truth has no position.
TRUTH = np.dtype(
    [
        ("target", "i4"),
        ("time_s", "f8"),
        ("range_m", "f8"),
        ("doppler_hz", "f8"),
        ("lat_deg", "f8"),
        ("lon_deg", "f8"),
        ("east_m", "f8"),
        ("north_m", "f8"),
        ("up_m", "f8"),
    ]
)

#: One row per track. ``target`` is -1 for an unmatched track; ``matched`` is the share of the
#: track's rows that lie on that target.
LABEL = np.dtype(
    [
        ("track_id", "i8"),
        ("target", "i4"),
        ("matched", "f8"),
        ("range_rms_m", "f8"),
        ("doppler_rms_hz", "f8"),
        ("position_median_m", "f8"),
    ]
)

#: Where each real aircraft was, on the run's clock: one row per interval, aircraft by aircraft.
#: ``height_m`` is above the WGS84 ellipsoid. ``in_view`` is 1 where it counts towards coverage.
FLIGHT = np.dtype(
    [
        ("target", "i4"),
        ("time_s", "f8"),
        ("lat_deg", "f8"),
        ("lon_deg", "f8"),
        ("height_m", "f8"),
        ("in_view", "u1"),
    ]
)

#: One row per fused aircraft. ``target`` is -1 for a ghost; ``matched`` is as in `LABEL`.
AIRCRAFT_LABEL = np.dtype(
    [
        ("aircraft_id", "i8"),
        ("target", "i4"),
        ("matched", "f8"),
        ("median_miss_m", "f8"),
        ("median_height_miss_m", "f8"),
        ("inside_95", "f8"),
    ]
)

SCORE_TABLES = {
    "truth": Table(TRUTH),
    "labels": Table(LABEL),
    "flights": Table(FLIGHT),
    "aircraft_labels": Table(AIRCRAFT_LABEL),
}


@dataclass(frozen=True, kw_only=True)
class ScoreFacts(Facts):
    """What the header of score.h5 adds.

    Attributes
    ----------
    score
        The figures that `commensal score --json` prints.
    targets
        The ``id`` and ``callsign`` that each ``target`` column indexes. Both are users' text.
    """

    score: dict[str, Any]
    targets: tuple[dict[str, str], ...]


def target_names(reader: StageReader) -> list[str]:
    """Each target's callsign, or its id where it has none."""
    return [target["callsign"] or target["id"] for target in ScoreFacts.of(reader.header).targets]


def read_labels(reader: StageReader) -> dict[int, str]:
    """The name of each matched track's target, by track id."""
    return _named(reader, "labels", "track_id")


def read_aircraft_labels(reader: StageReader) -> dict[int, str]:
    """The name of each matched fused aircraft's target, by aircraft id."""
    table = "aircraft_labels"
    return _named(reader, table, "aircraft_id") if table in reader.tables else {}


def _named(reader: StageReader, table: str, key: str) -> dict[int, str]:
    names = target_names(reader)
    return {int(row[key]): names[row["target"]] for row in reader.read(table) if row["target"] >= 0}
