"""The aircraft's part of a page: what ``fuse`` placed, and the receivers and masts that saw it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.views.fused import Frames, describe_flights, describe_fused
from pipeline.views.ground import area_around
from pipeline.views.parts import Area, MastView, PathView, Place, SkyView, StationView
from pipeline.views.reading import StageFiles
from recordings.aircraft_tables import AircraftFacts
from recordings.findings import Finding
from recordings.radar_facts import RunFacts
from recordings.score_tables import ScoreFacts
from recordings.stage_file import StageReader
from recordings.text.times import unix_s_of
from tracking.geodesy import LocalFrame

_EXCLUDED = Finding(
    "misplaced",
    "Its echoes do not fit the place that is listed for its mast, so it places no aircraft.",
    "Check that place; with ADS-B, `commensal score` can find it.",
)
_PATH_ROWS = 4096  # the last of them, in which each path's latest state is looked for


def describe_sky(stages: StageFiles, stations: list[StationView], window_s: float) -> SkyView:
    """The last `window_s` of a run's fused aircraft, with its `stations` if it has any."""
    reader, score = stages.get("aircraft"), stages.get("score")
    facts = AircraftFacts.of(reader.header) if reader else None
    about = RunFacts.of(reader.header) if reader else next((s.facts for s in stations), RunFacts())
    figures = ScoreFacts.of(score.header).score.get("positions") if reader and score else None
    score = score if figures else None
    times_s = [time_s for each in stations for time_s in each.times_s or ()]
    times_s += _ends_s(reader) if reader else []
    frames = Frames.latest(times_s, about.step_s or 1.0, window_s)
    frames = frames.fitting(reader, score) if reader else frames
    receivers, masts = _sites(facts, stations)
    sky = SkyView(
        missing={"aircraft": _why_no_aircraft(stages, stations)},
        description=about.description,
        start_unix_s=unix_s_of(about.start_utc),
        step_s=frames.step_s,
        times_s=frames.times_s,
        stations=stations,
        receivers=receivers,
        masts=masts,
    )
    if reader and facts:
        origin = receivers[0].place
        sky = replace(
            sky,
            aircraft=describe_fused(reader, "aircraft", score, frames, origin),
            candidates=describe_fused(reader, "candidates", score, frames, origin),
            truth=describe_flights(score, frames, origin) if score else None,
            score=figures,
            paths=_path_states(reader, facts),
        )
    return replace(sky, area=_area(sky, receivers[0].place)) if receivers else sky


def _ends_s(reader: StageReader) -> list[float]:
    """The times of the first and last rows of each table."""
    ends = ((table, i) for table in reader.tables if (n := reader.count(table)) for i in (0, n - 1))
    return [float(reader.read(table, i, i + 1)["time_s"][0]) for table, i in ends]


def _sites(
    facts: AircraftFacts | None, stations: Sequence[StationView]
) -> tuple[list[MastView], list[MastView]]:
    """The receivers, the first of which is the map's origin, and the masts; none without one."""
    if facts is None:
        receivers = [("Receiver", each.rx) for each in stations if each.rx]
        masts = [(tx.name, tx.site) for each in stations for tx in each.transmitters if tx.site]
    elif all(": " in path.name for path in facts.paths) and len({p.rx for p in facts.paths}) > 1:
        receivers = [(path.name.partition(": ")[0], path.rx) for path in facts.paths]
        masts = [(path.name.partition(": ")[2], path.tx) for path in facts.paths]
    else:
        receivers = [("Receiver", path.rx) for path in facts.paths]
        masts = [(path.name, path.tx) for path in facts.paths]
    if not receivers:
        return [], []
    frame = LocalFrame(*receivers[0][1])
    return _by_place(frame, receivers), _by_place(frame, masts)


def _by_place(frame: LocalFrame, named: list[tuple[str, Place]]) -> list[MastView]:
    """One for each place, with all the names that it has."""
    names: dict[Place, list[str]] = {}
    for name, place in dict.fromkeys(named):
        names.setdefault(place, []).append(name)
    points = {place: frame.to_map(*place[:2]).tolist() for place in names}
    return [
        MastView(name=", ".join(names[place]), place=place, east_m=east_m, north_m=north_m)
        for place, (east_m, north_m) in points.items()
    ]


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
    if stages.exists("aircraft") or all(_sites(None, stations)):
        return stages.why_not("aircraft", "No aircraft has been placed yet. Place them with")
    return (
        "Placing aircraft needs the receiver's place and the masts'. List the masts in a file: "
        "`commensal run SOURCE --stations FILE.csv --rx LAT LON HEIGHT -o RUN`"
    )
