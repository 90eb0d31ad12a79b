"""From a run's tracks and a truth file to score.h5."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.scoring.comparison import Comparison
from pipeline.scoring.figures import TrackFigures
from pipeline.scoring.targets import TruthTarget, Viewpoint
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.score import ScoreSettings
from pipeline.settings.shared import SiteSettings
from recordings.radar_facts import RunFacts
from recordings.radar_tables import Status
from recordings.run_folder import RunFolder
from recordings.score_tables import SCORE_TABLES, ScoreFacts
from recordings.stage_file import write_stage
from recordings.text import parse_utc
from recordings.track_tables import read_tracks
from recordings.truth import read_truth
from tracking.bistatic import Site
from tracking.geodesy import LocalFrame

# Empirical: wider keeps a noisy track on its aircraft, but lets it match another.
_MATCH_RATE_MPS = 10.0
_VIEW_MARGIN = 1.05  # tracks may coast a little beyond the map's far edge


def score_run(run: RunFolder, truth_paths: Sequence[Path], given: ConfigLike) -> dict[str, Any]:
    """Write the run's score, and return its figures, with each track's under ``labels``."""
    config = Config.parse(given, [ScoreSettings, SiteSettings])
    with run.open("tracks") as reader:
        header, tracks = reader.header, read_tracks(reader)
    with run.open("detections") as reader:
        scans = reader.read("scans")
    if not len(scans):
        raise ValueError(f"{run.path} has no intervals yet, so there is nothing to score")
    settings, place = (
        config[ScoreSettings],
        config.over(Config.parse(header.settings, [SiteSettings]))[SiteSettings],
    )
    facts = RunFacts.of(header)
    view = _viewpoint(facts, settings, place, scans["time_s"])
    gate = (
        settings.match_range_m,
        settings.match_doppler_hz or _MATCH_RATE_MPS / view.wavelength_m,
    )
    targets = view.targets(read_truth(truth_paths, zone=settings.time_zone))
    if not targets:
        logging.getLogger(__name__).warning("the truth holds no aircraft in flight")
    reach_m = _VIEW_MARGIN * (facts.max_range_m or math.inf) + settings.match_range_m
    targets = [target for target in targets if target.comes_within(reach_m)]
    comparison = Comparison(tracks, targets, gate, settings.max_time_offset_s)
    truth, labels = comparison.truth(scans["time_s"]), comparison.labels()
    if place.rx is not None and len(truth):
        enu_m = np.column_stack([truth["east_m"], truth["north_m"], truth["up_m"]])
        truth["lat_deg"], truth["lon_deg"], _ = LocalFrame(*place.rx).from_enu(enu_m)
    figures = comparison.figures(truth, _visible(truth, scans, facts), scans["time_s"]).as_json()
    names = tuple({"id": target.id, "callsign": target.callsign} for target in targets)
    meta = ScoreFacts(score=figures, targets=names).as_meta()
    used = settings.by_key() | place.by_key() | {"truth": [path.name for path in truth_paths]}
    with write_stage(run.file("score"), header.derive("score", used, meta), SCORE_TABLES) as writer:
        writer.append("truth", truth)
        writer.append("labels", labels)
    return figures | {"labels": [_label(row, targets).as_json() for row in labels]}


def _viewpoint(
    facts: RunFacts, settings: ScoreSettings, place: SiteSettings, times_s: NDArray[np.float64]
) -> Viewpoint:
    assert facts.frequency_hz, "detections are neither made nor imported without a carrier"
    start = settings.start_utc or facts.start_utc
    slack_s = settings.max_time_offset_s
    return Viewpoint(
        site=Site(place.rx, place.tx) if place.rx and place.tx else None,
        wavelength_m=SPEED_OF_LIGHT_MPS / facts.frequency_hz,
        start_unix_s=parse_utc(start).timestamp() if start else None,
        span_s=(times_s[0] - slack_s, times_s[-1] + slack_s),
    )


def _visible(truth: NDArray[Any], scans: NDArray[Any], facts: RunFacts) -> NDArray[np.bool_]:
    """Which `TRUTH` rows lie on the map, outside the notch, in an interval that was processed."""
    speed_hz = np.abs(truth["doppler_hz"])
    return (
        (truth["range_m"] <= (facts.max_range_m or math.inf))
        & (speed_hz <= (facts.max_doppler_hz or math.inf))
        & (speed_hz >= (facts.notch_hz or 0))
        & (scans["status"][np.searchsorted(scans["time_s"], truth["time_s"])] < Status.SLIP)
    )


def _label(row: np.void, targets: Sequence[TruthTarget]) -> TrackFigures:
    target = targets[row["target"]] if row["target"] >= 0 else None
    return TrackFigures(
        track_id=int(row["track_id"]),
        target=target.id if target else None,
        callsign=target.callsign if target else None,
        matched=float(row["matched"]),
        range_rms_m=float(row["range_rms_m"]),
        doppler_rms_hz=float(row["doppler_rms_hz"]),
        position_median_m=float(row["position_median_m"]),
    )
