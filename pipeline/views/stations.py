"""Each of a run's stations in a line: its health, and whatever is wrong with it."""

import math

import numpy as np

from pipeline.views import intervals
from pipeline.views.parts import RadarView, StationView
from pipeline.views.radar import MAX_FRAMES, TIMED_STAGES, places
from pipeline.views.reading import Rows, StageFiles, last_time_s, row_at
from pipeline.views.troubles import with_troubles
from recordings.findings import Finding
from recordings.radar_facts import RunFacts
from recordings.radar_tables import Status
from recordings.stations import stations_of

_SKIPPED_SHARE = 0.1  # of a station's intervals: from here on, its tracks break up


def describe_station(stages: StageFiles, window_s: float, radar: RadarView | None) -> StationView:
    """A station over the last `window_s`. Without its `radar` part, only its scans are read."""
    name, clock = stages.folder.path.name, stages.first(*TIMED_STAGES)
    if clock is None:
        problems = list(stages.problems.values())
        return StationView(name=name, facts=RunFacts(), problems=problems, radar=radar)
    last_s, stop = last_time_s(clock, "scans"), clock.count("scans")
    start = row_at(clock, "scans", (last_s or 0) - window_s)
    frames, statuses = intervals.frames(clock, start, math.ceil((stop - start + 1) / MAX_FRAMES))
    troubled = radar or with_troubles(RadarView(missing={}, start=start, stop=stop), stages, clock)
    return StationView(
        name=name,
        facts=RunFacts.of(clock.header),
        rx=places(stages)[0],
        transmitters=stations_of((stages.get("tracks") or clock).header),
        times_s=None if last_s is None else (float(frames["first_s"][0]), last_s),
        cancellation_db=_median(frames["cancellation_db"]),
        floor_db=_median(frames["floor_db"]),
        findings=troubled.findings + _skipping(statuses),
        problems=list(stages.problems.values()),
        radar=radar,
    )


def _median(values: Rows) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def _skipping(statuses: list[int]) -> list[Finding]:
    skipped, total = sum(statuses[Status.SLIP :]), sum(statuses)
    if skipped <= _SKIPPED_SHARE * total:
        return []
    seen = f"{skipped} of {total} intervals were skipped."
    return [Finding("skipped", seen, "The station's findings say why.")]
