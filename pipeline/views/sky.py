"""The aircraft's part of a page: what ``fuse`` placed, and the receivers and masts that saw it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.views.ground import area_around, on_map
from pipeline.views.parts import (
    Area,
    MastView,
    PathItem,
    PathsView,
    PathView,
    Place,
    SkyView,
    StationView,
)
from pipeline.views.radar import MAX_FRAMES
from pipeline.views.reading import (
    Columns,
    Rows,
    StageFiles,
    columns,
    last_time_s,
    pieces_since,
    spans,
    tail_start,
)
from pipeline.views.tracks import MAX_TRACKS
from recordings.aircraft_tables import AircraftFacts
from recordings.findings import Finding
from recordings.radar_facts import RunFacts
from recordings.stage_file import StageReader
from recordings.text import parse_utc
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.geodesy import Floats, LocalFrame

_TABLES = ("aircraft", "candidates")
_MAX_ROWS = 45_000  # of both tables, which keeps them under 4 MB in a page
_DRAWN = (
    *("time_s", "height_m", "sigma_height_m", "speed_mps", "course_deg", "climb_mps", "n_paths"),
    *ELLIPSE_COLUMNS,
)
_EXCLUDED = Finding(
    "misplaced",
    "Its echoes do not fit the place that is listed for its mast, so it places no aircraft.",
    "Check that place; with ADS-B, `commensal score` can find it.",
)
_PATH_ROWS = 4096  # the last of them, in which each path's latest state is looked for


def describe_sky(stages: StageFiles, stations: list[StationView], window_s: float) -> SkyView:
    """The last `window_s` of a run's fused aircraft, with its `stations` if it has any."""
    reader = stages.get("aircraft")
    facts = AircraftFacts.of(reader.header) if reader else None
    receivers, masts = _sites(facts, stations)
    first_s, last_s, step_s = _time_span(reader, stations)
    since_s = last_s - window_s
    starts = {name: tail_start(reader, name, since_s) for name in _TABLES} if reader else {}
    count = sum(reader.count(name) - start for name, start in starts.items()) if reader else 0
    first_s = max(first_s, since_s)
    pool = math.ceil(max(count / _MAX_ROWS, (last_s - first_s) / step_s / MAX_FRAMES, 1))
    about = RunFacts.of(reader.header) if reader else next((s.facts for s in stations), RunFacts())
    sky = SkyView(
        missing={"aircraft": _why_no_aircraft(stages, stations)},
        description=about.description,
        start_unix_s=parse_utc(about.start_utc).timestamp() if about.start_utc else None,
        step_s=step_s,
        pool=pool,
        times_s=_frames(first_s, last_s, step_s, pool),
        stations=stations,
    )
    if not receivers:
        return sky
    origin = receivers[0]
    sky = replace(
        sky,
        receivers=[_mast(origin, "Receiver", place) for place in receivers],
        masts=[_mast(origin, ", ".join(names), place) for place, names in masts.items()],
    )
    if reader and facts:
        aircraft, candidates = (
            _paths(*_kept(reader, name, start, since_s, (first_s, step_s, pool)), origin)
            for name, start in starts.items()
        )
        sky = replace(
            sky, aircraft=aircraft, candidates=candidates, paths=_path_states(reader, facts)
        )
    return replace(sky, area=_area(sky, origin))


def _sites(
    facts: AircraftFacts | None, stations: Sequence[StationView]
) -> tuple[list[Place], dict[Place, list[str]]]:
    """The receivers, the first of which is the map's origin, and the names sent from each mast."""
    paths = facts.paths if facts else stations
    masts: dict[Place, list[str]] = {}
    for path in paths:
        if path.tx and path.name not in masts.setdefault(path.tx, []):
            masts[path.tx].append(path.name)
    receivers = ([facts.site] if facts else []) + [path.rx for path in paths if path.rx]
    return list(dict.fromkeys(receivers)), masts


def _mast(origin: Place, name: str, place: Place) -> MastView:
    east_m, north_m = LocalFrame(*origin).to_map(*place[:2]).tolist()
    return MastView(name=name, place=place, east_m=east_m, north_m=north_m)


def _time_span(
    reader: StageReader | None, stations: Sequence[StationView]
) -> tuple[float, float, float]:
    """The first and last times of a run, which are infinite while it has none, and its step."""
    times_s = [time_s for each in stations for time_s in each.times_s or ()]
    steps_s = [each.facts.step_s for each in stations]
    if reader:
        for table in filter(reader.count, reader.tables):
            times_s += [reader.read(table, 0, 1)["time_s"][0], last_time_s(reader, table) or 0]
        steps_s.insert(0, RunFacts.of(reader.header).step_s)
    step_s = next(filter(None, steps_s), 1.0)
    return min(times_s, default=math.inf), max(times_s, default=-math.inf), step_s


def _frames(first_s: float, last_s: float, step_s: float, pool: int) -> Floats:
    """Every `pool`th interval's time, and the last."""
    if first_s > last_s:
        return np.zeros(0)
    return np.append(np.arange(first_s, last_s - step_s / 2, pool * step_s), last_s)


def _kept(
    reader: StageReader, table: str, start: int, since_s: float, frames: tuple[float, float, int]
) -> tuple[Rows, int]:
    """The rows at the frames' times and each aircraft's last, and how many aircraft there are."""
    (first_s, step_s, pool), parts = frames, []
    for rows in pieces_since(reader, table, start, since_s):
        wanted = np.rint((rows["time_s"] - first_s) / step_s) % pool == 0
        ids, from_end = np.unique(rows["aircraft_id"][::-1], return_index=True)
        last_s = rows["time_s"][::-1][from_end][np.searchsorted(ids, rows["aircraft_id"])]
        parts.append(rows[wanted | (rows["time_s"] == last_s)])
    rows = np.concatenate(parts)
    ids, lengths = np.unique(rows["aircraft_id"], return_counts=True)
    longest = ids[np.argsort(-lengths, kind="stable")[:MAX_TRACKS]]
    return rows[np.isin(rows["aircraft_id"], longest)], len(ids)


def _paths(rows: Rows, count: int, origin: Place) -> PathsView:
    """By aircraft and time. Candidates of one time stay together, as their numbers may change."""
    rows = rows[np.lexsort((rows["time_s"], rows["aircraft_id"]))]
    items = [PathItem(id=n, name="", span=span) for n, span in spans(rows["aircraft_id"]).items()]
    more = ("probability",) if "probability" in (rows.dtype.names or ()) else ()
    drawn: Columns = columns(rows, (*_DRAWN, *more)) | on_map(origin, rows)
    north = LocalFrame(*origin).true_north(drawn["east_m"], drawn["north_m"])
    drawn["north_deg"] = np.degrees(north).astype("f4")
    return PathsView(items=items, rows=drawn, count=count)


def _path_states(reader: StageReader, facts: AircraftFacts) -> list[PathView]:
    """Each path's latest state."""
    rows = reader.read("paths", max(reader.count("paths") - _PATH_ROWS, 0))
    states = []
    for number, path in enumerate(facts.paths):
        own = rows[rows["path"] == number]
        state = PathView(name=path.name, frequency_hz=path.frequency_hz, run=path.run)
        if len(own):
            state = replace(
                state,
                range_bias_m=float(own["range_bias_m"][-1]),
                sigma_range_bias_m=float(own["sigma_range_bias_m"][-1]),
                fault=_EXCLUDED if own["excluded"][-1] else None,
            )
        states.append(state)
    return states


def _area(sky: SkyView, origin: Place) -> Area:
    """Around all that the stations could see, so that it serves their own plans too."""
    points = [np.array([[each.east_m, each.north_m] for each in sky.receivers + sky.masts])]
    for paths in filter(None, (sky.aircraft, sky.candidates)):
        points.append(np.column_stack([paths.rows["east_m"], paths.rows["north_m"]]))
    reach_m = max((each.facts.max_range_m or 0 for each in sky.stations), default=0) / 2
    return area_around(origin, np.vstack([*points, points[0] + reach_m, points[0] - reach_m]))


def _why_no_aircraft(stages: StageFiles, stations: Sequence[StationView]) -> str | None:
    if stages.exists("aircraft") or any(each.rx and each.tx for each in stations):
        return stages.why_not("aircraft", "No aircraft has been placed yet. Place them with")
    return (
        "Placing aircraft needs the receiver's place and the masts'. List the masts in a file: "
        "`commensal run SOURCE --stations FILE.csv --rx LAT LON HEIGHT -o RUN`"
    )
