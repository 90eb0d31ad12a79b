"""Score the aircraft that were fused from several paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.scoring.comparison import median_known
from pipeline.scoring.figures import AircraftFigures, PositionFigures
from pipeline.scoring.targets import Motion
from pipeline.scoring.truth import Truth
from recordings.aircraft_tables import AircraftFacts, PathFacts
from recordings.radar_facts import RunFacts
from recordings.radar_tables import blank_rows
from recordings.run_folder import RunFolder
from recordings.score_tables import AIRCRAFT_LABEL, FLIGHT
from recordings.stage_file import Header, StageReader
from recordings.track_tables import split_tracks
from tracking.bistatic import bistatic_range
from tracking.geodesy import Floats, LocalFrame
from tracking.metrics import Match, sample
from tracking.position_metrics import inside_95, register_positions

_SETTLE_S = 10.0  # an aircraft is given this long in view to be tracked and placed
_PATHS_TO_PLACE = 3
_HELD_STEPS = 0.75  # a row counts for the intervals this near to it


@dataclass(frozen=True, slots=True)
class PositionScore:
    """The `FLIGHT` and `AIRCRAFT_LABEL` rows, the targets that they index, and the figures."""

    header: Header
    flights: NDArray[Any]
    labels: NDArray[Any]
    targets: Sequence[Motion]
    figures: PositionFigures

    def each_aircraft(self) -> list[AircraftFigures]:
        """The labels, with their targets' names."""
        return [AircraftFigures.of_label(row, self.targets) for row in self.labels]


def score_positions(run: RunFolder, truth: Truth) -> PositionScore:
    """Lay a run's aircraft over the truth."""
    with run.open("aircraft") as reader:
        header, facts = reader.header, AircraftFacts.of(reader.header)
        rows, times_s = reader.read("aircraft"), _times_s(run, reader, facts)
    view, frame = truth.seen_from(facts.site, facts.start_utc, times_s), LocalFrame(*facts.site)
    motions = view.motions(view.during(truth.flights))
    aircraft = split_tracks(rows[np.isfinite(rows["lat_deg"] + rows["lon_deg"])], "aircraft_id")
    matches, offset_s, removed = register_positions(
        [
            _on_map(frame, r["time_s"], r["lat_deg"], r["lon_deg"], r["height_m"])
            for r in aircraft.values()
        ],
        [_on_map(frame, m.states[:, 0], *frame.from_enu(m.states[:, 1:4])) for m in motions],
        truth.settings.match_range_m,
        truth.settings.max_time_offset_s,
    )
    flights = _flights(run, facts, motions, times_s, offset_s if removed else 0.0)
    errors = [_errors(frame, *each) for each in zip(aircraft.values(), matches, strict=True)]
    labels = blank_rows(AIRCRAFT_LABEL, len(aircraft))
    for number, (aircraft_id, match) in enumerate(zip(aircraft, matches, strict=True)):
        labels[number] = aircraft_id, match.target, match.on.mean(), *_summary(errors[number])
    found, in_view = {m.target for m in matches} - {-1}, flights[flights["in_view"] > 0]
    held = _held(in_view, list(aircraft.values()), matches, _HELD_STEPS * facts.step_s)
    ghosts = int(np.sum(labels["target"] < 0))
    miss_m, height_miss_m, inside = _summary(np.concatenate([np.zeros((0, 3)), *errors]))
    figures = PositionFigures(
        aircraft=len(found | set(in_view["target"].tolist())),
        found=len(found),
        coverage=float(held.mean()) if len(held) else math.nan,
        placed=len(aircraft),
        ghosts=ghosts,
        extra_fragments=len(aircraft) - ghosts - len(found),
        median_miss_m=miss_m,
        median_height_miss_m=height_miss_m,
        inside_95=inside,
        time_offset_s=offset_s,
        offset_removed=removed,
    )
    return PositionScore(header, flights, labels, motions, figures)


def _times_s(run: RunFolder, reader: StageReader, facts: AircraftFacts) -> Floats:
    """The intervals: those of the first path, if its run is at hand, and any of the file's own."""
    times_s = [reader.read(table)["time_s"] for table in reader.tables]
    first = RunFolder(run.path / facts.paths[0].run)
    if first.has("detections", strict=True):
        with first.open("detections") as detections:
            times_s.append(detections.read("scans")["time_s"])
    known_s = np.concatenate(times_s)
    if not len(known_s):
        raise ValueError(f"{run.path} has no intervals yet, so there is nothing to score")
    return np.arange(known_s.min(), known_s.max() + facts.step_s / 2, facts.step_s)


def _on_map(frame: LocalFrame, time_s: Floats, lat: Floats, lon: Floats, height: Floats) -> Floats:
    return np.column_stack([time_s, frame.to_map(lat, lon), height])


def _errors(frame: LocalFrame, rows: NDArray[Any], match: Match) -> Floats:
    """Each row's miss over the ground and in height, and 1 if its ellipse holds the truth."""
    north_rad = frame.true_north(*frame.to_map(rows["lat_deg"], rows["lon_deg"]).T)
    angle_rad = np.radians(rows["ellipse_angle_deg"]) + north_rad
    inside = inside_95(match.errors, rows["ellipse_major_m"], rows["ellipse_minor_m"], angle_rad)
    east_m, north_m, up_m = match.errors.T
    return np.column_stack([np.hypot(east_m, north_m), np.abs(up_m), inside])[np.isfinite(east_m)]


def _summary(errors: Floats) -> tuple[float, float, float]:
    miss_m, height_miss_m, inside = errors.T
    share = float(inside.mean()) if len(inside) else math.nan
    return median_known(miss_m), median_known(height_miss_m), share


def _flights(
    run: RunFolder, facts: AircraftFacts, motions: Sequence[Motion], times_s: Floats, late_s: float
) -> NDArray[Any]:
    """`FLIGHT` rows, wherever an aircraft lies on the map of any path."""
    frame, parts = LocalFrame(*facts.site), [blank_rows(FLIGHT, 0)]
    ends_m = [(frame.to_enu(*p.rx), frame.to_enu(*p.tx), _reach_m(run, p)) for p in facts.paths]
    for target, motion in enumerate(motions):
        begin, end = np.searchsorted(times_s, motion.states[(0, -1), 0] + late_s)
        rows = blank_rows(FLIGHT, len(times_s[begin : end + 1]))
        rows["target"], rows["time_s"] = target, times_s[begin : end + 1]
        enu_m = sample(motion.states[:, :4], rows["time_s"] - late_s)
        n_paths = np.sum([bistatic_range(enu_m - rx, tx - rx) <= far for rx, tx, far in ends_m], 0)
        rows["lat_deg"], rows["lon_deg"], rows["height_m"] = frame.from_enu(enu_m)
        seen = n_paths >= min(_PATHS_TO_PLACE, len(ends_m))
        entered = seen & np.diff(seen, prepend=False)
        since_s = np.maximum.accumulate(np.where(entered, rows["time_s"], -np.inf))
        rows["in_view"] = seen & (rows["time_s"] >= since_s + _SETTLE_S)
        parts.append(rows[n_paths > 0])
    return np.concatenate(parts)


def _reach_m(run: RunFolder, path: PathFacts) -> float:
    header = RunFolder(run.path / path.run).header("detections", strict=True)
    return (header and RunFacts.of(header).max_range_m) or math.inf


def _held(
    flights: NDArray[Any], aircraft: Sequence[NDArray[Any]], matches: Sequence[Match], near_s: float
) -> NDArray[np.bool_]:
    """For each `FLIGHT` row, whether one of our aircraft was on it then."""
    held = np.zeros(len(flights), bool)
    for rows, match in zip(aircraft, matches, strict=True):
        own = slice(*np.searchsorted(flights["target"], (match.target, match.target + 1)))
        edges_s = flights["time_s"][own] + np.array([[-near_s], [near_s]])
        before, after = np.searchsorted(rows["time_s"][match.on], edges_s)
        held[own] |= after > before
    return held
