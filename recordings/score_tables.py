"""Row layouts of ``score.h5``: the truth as the radar would see it, and each track's label."""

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

SCORE_TABLES = {"truth": Table(TRUTH), "labels": Table(LABEL)}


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
    names = target_names(reader)
    labels = reader.read("labels")
    return {int(row["track_id"]): names[row["target"]] for row in labels if row["target"] >= 0}
