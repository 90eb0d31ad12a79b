"""Hand the bearings of radar tracks on to bearings-only tracking."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.shared import SiteSettings
from recordings.bearing_tables import BEARING_TABLES, BearingMeta, blank_bearings
from recordings.radar_facts import RunFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader, write_stage

_DISORDER_S = 3600.0  # a live track's rows are never written later than this


def hand_over_bearings(tracks_path: Path, n_tracks: int) -> None:
    """Write ``bearings.h5`` beside a tracks file, with each track as a target.

    They are the measured bearings, whose errors are independent, not the filtered ones. With no
    tracks, an earlier such file is removed. Bearings that came from elsewhere are left alone.
    """
    run = RunFolder(tracks_path.parent)
    present = run.header("bearings")
    if present is not None and "tracks" not in present.lineage:
        return
    if not n_tracks:
        run.drop(["bearings"] if present else [])
        return
    with StageReader(tracks_path) as reader:
        rx, facts = SiteSettings.pick(reader.header.settings).rx, RunFacts.of(reader.header)
        meta = BearingMeta(
            targets=tuple(str(number + 1) for number in range(n_tracks)),
            origin=(rx[0], rx[1]) if rx else None,
            start_utc=facts.start_utc,
            description=facts.description,
        )
        header = reader.header.derive("bearings", {}, meta.as_meta())
        with write_stage(run.file("bearings"), header, BEARING_TABLES) as writer:
            for rows in _in_time_order(reader):
                writer.append("bearings", rows)


def _in_time_order(reader: StageReader) -> Iterator[NDArray[Any]]:
    waiting = blank_bearings(0)
    for piece in reader.pieces("tracks"):
        piece = piece[np.isfinite(piece["echo_bearing_deg"])]
        rows = blank_bearings(len(piece))
        rows["time_s"], rows["target"] = piece["time_s"], piece["track_id"] - 1
        rows["bearing_deg"] = piece["echo_bearing_deg"]
        rows["sigma_deg"], rows["snr_db"] = piece["sigma_echo_bearing_deg"], piece["snr_db"]
        rows["observer_east_m"] = rows["observer_north_m"] = 0.0
        waiting = np.concatenate([waiting, rows])
        waiting = waiting[np.argsort(waiting["time_s"], kind="stable")]
        settled = waiting["time_s"] < waiting["time_s"].max(initial=-np.inf) - _DISORDER_S
        yield waiting[settled]
        waiting = waiting[~settled]
    yield waiting
