"""From a run's tracks and a truth file to score.h5."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.scoring.comparison import Comparison
from pipeline.scoring.targets import Target, Viewpoint
from pipeline.settings.score import ScoreSettings
from pipeline.settings.shared import SiteSettings
from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from recordings.score_tables import SCORE_TABLES
from recordings.stage_file import Header, write_stage
from recordings.text import parse_utc
from recordings.track_tables import read_tracks
from recordings.truth import read_truth
from tracking.bistatic import Site
from tracking.geodesy import LocalFrame

_MATCH_RATE_MPS = 10.0
_VIEW_MARGIN = 1.05


def score_run(
    run: RunFolder, truth_paths: Sequence[Path], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Write the run's score, and return its figures, with each track's under ``labels``."""
    with run.open("tracks") as reader:
        header, tracks = reader.header, read_tracks(reader)
    with run.open("detections") as reader:
        scans = reader.read("scans")
    if not len(scans):
        raise ValueError(f"{run.path} has no intervals yet, so there is nothing to score")
    settings, place = ScoreSettings.pick(given), SiteSettings.pick({**header.settings, **given})
    view = _viewpoint(header, settings, place, scans["time_s"])
    gate = (
        settings.match_range_m,
        settings.match_doppler_hz or _MATCH_RATE_MPS / view.wavelength_m,
    )
    targets = view.targets(read_truth(truth_paths, zone=settings.time_zone))
    if not targets:
        logging.getLogger(__name__).warning("the truth holds no aircraft in flight")
    reach_m = _VIEW_MARGIN * (header.meta.get("max_range_m") or math.inf) + gate[0]
    targets = [target for target in targets if (target.path[:, 1] < reach_m).any()]
    comparison = Comparison(tracks, targets, gate, settings.max_time_offset_s)
    truth, labels = comparison.truth(scans["time_s"]), comparison.labels()
    if place.rx is not None and len(truth):
        enu_m = np.column_stack([truth["east_m"], truth["north_m"], truth["up_m"]])
        truth["lat_deg"], truth["lon_deg"], _ = LocalFrame(*place.rx).from_enu(enu_m)
    visible = _visible(truth, scans, header.meta)
    figures = _plain(comparison.figures(truth, visible, scans["time_s"]))
    meta = {"score": figures, "targets": [{"id": t.id, "callsign": t.callsign} for t in targets]}
    used = settings.by_key() | place.by_key() | {"truth": [path.name for path in truth_paths]}
    with write_stage(run.file("score"), header.derive("score", used, meta), SCORE_TABLES) as writer:
        writer.append("truth", truth)
        writer.append("labels", labels)
    return figures | {"labels": [_label(row, targets) for row in labels]}


def _viewpoint(
    header: Header, settings: ScoreSettings, place: SiteSettings, times_s: NDArray[np.float64]
) -> Viewpoint:
    start = settings.start_utc or header.meta.get("start_utc")
    slack_s = settings.max_time_offset_s
    return Viewpoint(
        site=Site(place.rx, place.tx) if place.rx and place.tx else None,
        wavelength_m=SPEED_OF_LIGHT_MPS / header.meta["frequency_hz"],
        start_unix_s=parse_utc(start).timestamp() if start else None,
        span_s=(times_s[0] - slack_s, times_s[-1] + slack_s),
    )


def _visible(
    truth: NDArray[Any], scans: NDArray[Any], meta: Mapping[str, Any]
) -> NDArray[np.bool_]:
    """Which `TRUTH` rows lie on the map, outside the notch, in an interval that was processed."""
    speed_hz = np.abs(truth["doppler_hz"])
    return (
        (truth["range_m"] <= (meta.get("max_range_m") or math.inf))
        & (speed_hz <= (meta.get("max_doppler_hz") or math.inf))
        & (speed_hz >= (meta.get("notch_hz") or 0))
        & (scans["status"][np.searchsorted(scans["time_s"], truth["time_s"])] < Status.SLIP)
    )


def _label(row: np.void, targets: Sequence[Target]) -> dict[str, Any]:
    label = _plain(dict(zip(row.dtype.names or (), row.item(), strict=True)))
    target = targets[row["target"]] if row["target"] >= 0 else None
    return label | {"target": target and target.id, "callsign": target and target.callsign}


def _plain(figures: dict[str, Any]) -> dict[str, Any]:
    """Figures as JSON can hold them: rounded, and None for NaN."""
    return figures | {
        name: round(value, 3) if math.isfinite(value) else None
        for name, value in figures.items()
        if isinstance(value, float)
    }
