"""The JSON API of ``serve``. Its routes and names are public: add to them, but change none."""

import functools
import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from numerics.codes import FloorLimit, ReferenceKind
from pipeline.settings.base import integer
from pipeline.spans.numbering import SiteTable
from pipeline.views import readsb
from pipeline.views.follower import Follower
from pipeline.views.radar import TIMED_STAGES
from pipeline.views.reading import Rows, StageFiles, last_time_s
from recordings.bearing_tables import BearingMeta
from recordings.radar_facts import MapAxes, RunFacts
from recordings.radar_tables import DISPLAY_STEP_DB, Status
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.stages import STAGES
from recordings.tma_tables import read_solutions

Query = Mapping[str, str]
Answer = dict[str, Any]

_VERSION = 1
_DEFAULT_ROWS, _MAX_ROWS = 1000, 10_000
_CHECKED_BYTES = 1 << 24  # a finished file up to this size is checked whole, in some 20 ms
# A run has stopped growing once it is quiet for both of these: a few seconds, and two missed steps.
_QUIET_S, _QUIET_STEPS = 5.0, 2.5


class BadQuery(Exception):
    """A request's parameter is not usable."""


def parameter(query: Query, name: str, default: int, low: float, high: float = 2**53) -> int:
    """A whole number from a query."""
    try:
        return integer(low, high)(query.get(name, default))
    except ValueError as error:
        raise BadQuery(f"{name} {error}") from None


def _radar_folder(follower: Follower, query: Query) -> RunFolder:
    """The run, or the station that a query names; by default, the first."""
    station, names = query.get("station"), [each.path.name for each in follower.folder.stations()]
    if station not in (None, *names):
        raise BadQuery(
            f"station must be one of {', '.join(names)}"
            if names
            else "this run has no stations; leave out station"
        )
    return follower.radar_folder(station)


@dataclass(frozen=True, kw_only=True)
class _Progress:
    """The part of the status that changes only when the run's files do."""

    stages: dict[str, str]
    intervals: int
    time_s: float | None
    start_utc: str | None
    frequency_hz: float | None
    step_s: float | None
    stations: list[str]


def _status(follower: Follower, query: Query) -> Answer:
    revision, age_s = follower.revision(), follower.age_s()
    folder = _radar_folder(follower, query)
    facts = follower.cached(f"status {folder.path}", lambda: _progress(follower, folder))
    growing = age_s is not None and age_s < max(_QUIET_S, _QUIET_STEPS * (facts.step_s or 0))
    return {
        "api": _VERSION,
        "revision": revision,
        "growing": growing,
        "age_s": age_s,
        **asdict(facts),
    }


def _states(stages: StageFiles) -> dict[str, str]:
    present = [stage for stage in STAGES if stages.exists(stage)]
    states = {stage: "current" if stages.get(stage) else "stale" for stage in present}
    return states | {stage: "damaged" for stage in present if not _is_whole(stages.folder, stage)}


def _is_whole(folder: RunFolder, stage: str) -> bool:
    try:
        with StageReader(folder.file(stage)) as reader:
            if reader.is_closed and reader.path.stat().st_size <= _CHECKED_BYTES:
                reader.verify()
    except ValueError:
        return False
    return True


def _progress(follower: Follower, radar: RunFolder) -> _Progress:
    run, before = follower.folder, follower.window.rows_before(radar, "scans")
    with StageFiles(run) as whole, StageFiles(radar) as stages:
        clock = stages.first(*TIMED_STAGES)
        described = clock or whole.first("aircraft", "bearings", "tma")
        facts = RunFacts.of(described.header) if described else RunFacts()
        return _Progress(
            stages=_states(stages) | (_states(whole) if run != radar else {}),
            intervals=before + (clock.count("scans") if clock else 0),
            time_s=last_time_s(clock, "scans") if clock else None,
            start_utc=facts.start_utc,
            frequency_hz=facts.frequency_hz,
            step_s=facts.step_s,
            stations=[each.path.name for each in run.stations()],
        )


def _records(rows: Rows) -> list[Answer]:
    names = rows.dtype.names or ()
    cells = zip(*(rows[name].tolist() for name in names), strict=True)
    return [dict(zip(names, row, strict=True)) for row in cells]


def _wanted(query: Query, count: int) -> tuple[int, int]:
    """The first row that a query asks for, and the most rows."""
    start = parameter(query, "start", 0, -(2**53))
    start = min(start, count) if start >= 0 else max(count + start, 0)
    return start, parameter(query, "limit", _DEFAULT_ROWS, 1, _MAX_ROWS)


def _answer(count: int, start: int, rows: list[Answer]) -> Answer:
    return {"count": count, "start": start, "next": start + len(rows), "rows": rows}


def _page(query: Query, count: int, read: Callable[[int, int], list[Answer]]) -> Answer:
    start, limit = _wanted(query, count)
    return _answer(count, start, read(start, start + limit))


def _site_page(query: Query, table: SiteTable) -> Answer:
    """It starts later than was asked if the rows before have been dropped."""
    start, limit = _wanted(query, count := table.count())
    rows: list[Answer] = []
    try:
        for reader, first, stop, number in table.stretches(start, limit):
            start = start if rows else number
            rows += _named_rows(reader, table.table, first, stop)
    except ValueError:
        if not rows:  # else the next request meets the damage, and names it
            raise
    return _answer(max(count, start + len(rows)), start, rows)


def _table(stage: str, table: str, follower: Follower, query: Query) -> Answer:
    folder = follower.folder if stage == "aircraft" else _radar_folder(follower, query)
    if (whole := follower.window.table(folder, stage, table)) and folder.file(stage).is_file():
        return _site_page(query, whole)
    with folder.open(stage) as reader:
        return _page(query, reader.count(table), functools.partial(_named_rows, reader, table))


def _named_rows(reader: StageReader, table: str, start: int, stop: int) -> list[Answer]:
    rows = _records(reader.read(table, start, stop))
    meta = BearingMeta.of(reader.header) if table == "bearings" else None
    for row in rows:
        if "status" in row:
            row["status"] = Status(row["status"]).name.lower()
        if "floor_limit" in row:
            row["floor_limit"] = FloorLimit(row["floor_limit"]).name.lower()
            row["reference_kind"] = ReferenceKind(row["reference_kind"]).name.lower()
        if meta:
            row["target_id"] = meta.targets[row.pop("target")]
            row["sensor"] = meta.sensors[row["sensor"]]
    return rows


def _tma(follower: Follower, query: Query) -> Answer:
    def latest(start: int, stop: int) -> list[Answer]:
        return [
            {
                "target_id": solution.target_id,
                "filter": solution.method,
                "range_observable": solution.range_observable,
                "findings": solution.findings,
                **next(iter(_records(solution.states[-1:])), {}),
            }
            for solution in itertools.islice(read_solutions(reader), start, stop)
        ]

    with follower.folder.open("tma") as reader:
        return _page(query, reader.count("targets"), latest)


def _map(follower: Follower, query: Query) -> Answer:
    folder = _radar_folder(follower, query)
    scans = follower.window.table(folder, "detections", "scans")
    if scans is None:
        with folder.open("display") as reader:
            index = _interval(query, reader.count("scans"))
            return {"interval": index, **_one_map(reader, index)}
    index = _interval(query, scans.count())
    run = scans.holder(index)
    with replace(scans, stage="display").opened(run) as maps:
        if maps is None or not 0 <= (own := index - scans.before(run)) < maps.count("scans"):
            raise ValueError(f"the map of interval {index} has been dropped; ask for a later one")
        return {"interval": index, **_one_map(maps, own)}


def _interval(query: Query, count: int) -> int:
    if not count:
        raise ValueError("the run's first interval is not finished yet; ask again")
    return parameter(query, "interval", -1, -count, count - 1) % count


def _one_map(reader: StageReader, index: int) -> Answer:
    scan = _named_rows(reader, "scans", index, index + 1)[0]
    return {
        **{name: scan[name] for name in ("time_s", "status")},
        **asdict(MapAxes.of(reader.header)),
        "power_db": (reader.read("levels", index, index + 1)[0] * DISPLAY_STEP_DB).tolist(),
    }


def _aircraft(follower: Follower, query: Query) -> Answer:
    station = _radar_folder(follower, query).path.name
    if (overlay := follower.aircraft(station)) is None:
        raise ValueError("there is no aircraft feed; start `commensal serve` with --aircraft")
    rows = [
        {"id": item.id, "name": item.name}
        | {name: column[item.span[1] - 1] for name, column in overlay.rows.items()}
        for item in overlay.items
    ]
    return {"note": overlay.note, "rows": rows}


def _readsb_aircraft(follower: Follower, query: Query) -> Answer:
    written_s = time.time() - (follower.age_s() or 0)
    folder, before = follower.folder, follower.window.rows_before
    return follower.cached("readsb", lambda: readsb.aircraft_json(folder, written_s, before))


def _readsb_receiver(follower: Follower, query: Query) -> Answer:
    return readsb.receiver_json(follower.folder)


#: Each raises ValueError if the run lacks what was asked for.
ROUTES: dict[str, Callable[[Follower, Query], Answer]] = {
    "/api/status": _status,
    "/api/scans": functools.partial(_table, "detections", "scans"),
    "/api/detections": functools.partial(_table, "detections", "detections"),
    "/api/tracks": functools.partial(_table, "tracks", "tracks"),
    "/api/bearings": functools.partial(_table, "bearings", "bearings"),
    "/api/tma": _tma,
    "/api/map": _map,
    "/api/aircraft": _aircraft,
    "/api/positions": functools.partial(_table, "aircraft", "aircraft"),
    "/aircraft.json": _readsb_aircraft,
    "/data/aircraft.json": _readsb_aircraft,
    "/data/receiver.json": _readsb_receiver,
}
