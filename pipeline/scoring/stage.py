"""From a run and a truth file to score.h5, in the run and in each of its stations."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.scoring.corrections import write_corrections
from pipeline.scoring.positions import PositionScore, score_positions
from pipeline.scoring.targets import has_positions
from pipeline.scoring.tracks import TrackScore, TrackScorer
from pipeline.scoring.truth import Truth
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.score import SCORE_SETTINGS, ScoreSettings
from recordings.run_folder import RunFolder
from recordings.score_tables import SCORE_TABLES, ScoreFacts
from recordings.stage_file import Header, write_stage
from recordings.truth import read_truth

logger = logging.getLogger(__name__)

Figures = dict[str, Any]


def score_run(run: RunFolder, truth_paths: Sequence[Path], given: ConfigLike) -> Figures:
    """Write the run's score and any corrections, and return the figures of docs/score.md."""
    config = Config.parse(given, SCORE_SETTINGS)
    with run.rewriting():
        return _score(run, truth_paths, config)


def _score(run: RunFolder, truth_paths: Sequence[Path], config: Config) -> Figures:
    is_parent = run.stations() or run.file("aircraft").exists()
    has_tracks = run.file("tracks").is_file() or not is_parent
    if has_tracks:
        run.open("tracks").close()  # a refusal should not wait for a long truth to be read
    elif "tx" in config.stated:
        raise ValueError(
            f"{run.path} has several paths, and --tx belongs to one; list the masts for "
            "`commensal run --stations`, or score one station's own folder"
        )
    truth = Truth(read_truth(truth_paths, zone=config[ScoreSettings].time_zone), config)
    if not truth.flights:
        logger.warning("the truth holds no aircraft in flight")
    used = truth.settings.by_key() | {"truth": [path.name for path in truth_paths]}
    if not has_tracks:
        return _score_stations(run, truth, used)
    scorer = TrackScorer(run, truth)
    tracks = scorer.score()
    is_fused = run.has("aircraft", strict=True) and any(map(has_positions, truth.flights))
    figures = _store(run, used, scorer, tracks, score_positions(run, truth) if is_fused else None)
    arrays = [tracks.array] if tracks.array else []
    as_list = scorer.is_listed or len(scorer.masts) > 1
    return figures | {"rerun_with": write_corrections(run, scorer.masts, arrays, as_list=as_list)}


def _score_stations(run: RunFolder, truth: Truth, used: Figures) -> Figures:
    if truth.flights and not any(map(has_positions, truth.flights)):
        raise ValueError(
            f"the truth gives one path's ranges and no positions, and {run.path} has several "
            "paths; give ADS-B or add lat_deg, lon_deg and height_m, or score one path's own folder"
        )
    positions = score_positions(run, truth) if run.file("aircraft").exists() else None
    stations, masts, arrays = {}, [], []
    for station in run.stations():
        scorer = TrackScorer(station, truth)
        tracks = scorer.score() if scorer.has_site else None
        stations[station.path.name] = _store(station, used, scorer, tracks, None)
        masts += scorer.masts
        arrays += [tracks.array] if tracks and tracks.array else []
    return _store(run, used, None, None, positions) | {
        "stations": stations,
        "rerun_with": write_corrections(run, masts, arrays, as_list=True),
    }


def _store(
    run: RunFolder,
    used: Figures,
    scorer: TrackScorer | None,
    tracks: TrackScore | None,
    positions: PositionScore | None,
) -> Figures:
    """Write score.h5, if anything was scored. Its header holds all the figures but the labels."""
    figures: Figures = tracks.figures.as_json() if tracks else {}
    header = positions.header.derive("score", used) if positions else None
    if scorer:
        figures["transmitters"] = [mast.figures.as_json() for mast in scorer.masts if mast.figures]
    if scorer and tracks:
        own = scorer.header.derive("score", used | scorer.place.by_key())
        header = replace(own, lineage=own.lineage | (header.lineage if header else {}))
        figures["array"] = tracks.array and tracks.array.figures.as_json()
    if positions:
        figures["positions"] = positions.figures.as_json()
    if header:
        _write(run, header, figures, tracks, positions)
    if tracks:
        figures["labels"] = [each.as_json() for each in tracks.each_track()]
    if positions:
        figures["positions"]["labels"] = [each.as_json() for each in positions.each_aircraft()]
    return figures


def _write(
    run: RunFolder,
    header: Header,
    figures: Figures,
    tracks: TrackScore | None,
    positions: PositionScore | None,
) -> None:
    echoes, motions = tracks.targets if tracks else (), positions.targets if positions else ()
    names = tuple({"id": name, "callsign": callsign} for name, callsign, _ in (*echoes, *motions))
    header = replace(header, meta=header.meta | ScoreFacts(score=figures, targets=names).as_meta())
    with write_stage(run.file("score"), header, SCORE_TABLES) as writer:
        if tracks:
            writer.append("truth", tracks.truth)
            writer.append("labels", tracks.labels)
        if positions:
            tables = {"flights": positions.flights, "aircraft_labels": positions.labels}
            for table, own in tables.items():
                rows = own.copy()
                rows["target"][rows["target"] >= 0] += len(echoes)
                writer.append(table, rows)
