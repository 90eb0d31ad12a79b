"""Sites written straight into stage files. Values follow from ``t``, the seconds since noon."""

from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from itertools import chain

import numpy as np
from pyproj import Geod

from recordings.aircraft_tables import AIRCRAFT, AIRCRAFT_TABLES, AircraftFacts, PathFacts
from recordings.bearing_tables import BearingMeta, Bearings, blank_bearings, write_bearings
from recordings.radar_tables import DETECTION, DETECTION_TABLES, SCAN, Scan, append_scan
from recordings.site import IdFacts, SiteFolder
from recordings.stage_file import Header, Table, write_stage
from recordings.tma_tables import MANOEUVRE, STATE, TMA_TABLES, TargetSolution, append_solution
from recordings.track_tables import TRACK, TRACK_TABLES
from tests.pipeline.views.runs import META, RX, SHAPE, TX, filled

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
EARTH = Geod(ellps="WGS84")


def range_m(t):
    return 1000.0 * (5 + int(t) % 50)


def lat_deg(t):
    return 51.1 + 1e-3 * (t % 500)


def new_run(path, start):
    site = SiteFolder(path)
    site.claim()
    return site.new_run(NOON + timedelta(seconds=start)).folder


def _radar_files(files, folder, meta, ids, tx, live):
    folder.path.mkdir(parents=True, exist_ok=True)
    maps = Header(stage="maps", source="radio", meta=meta)
    detections = maps.derive("detections", {})
    layouts = [
        (maps.derive("display", {}), {"scans": Table(SCAN), "levels": Table("u1", SHAPE)}),
        (detections, DETECTION_TABLES),
        (detections.derive("tracks", {"rx": RX, "tx": tx}, ids), TRACK_TABLES),
    ]
    return [
        files.enter_context(write_stage(folder.file(header.stage), header, tables, live=live))
        for header, tables in layouts
    ]


def _aircraft_file(files, folder, meta, ids, stations, live):
    paths = tuple(PathFacts(name, 1e8, RX, TX, f"stations/{name}") for name in stations)
    facts = AircraftFacts(
        description="radio", start_utc=meta["start_utc"], site=RX, step_s=1.0, paths=paths
    )
    header = Header(stage="aircraft", source="radio", meta=facts.as_meta() | ids)
    writing = write_stage(folder.file("aircraft"), header, AIRCRAFT_TABLES, live=live)
    return files.enter_context(writing)


@contextmanager
def radar_run(path, start, *, stations=(), own_ids=False, tx=TX, live=False, **facts):
    """Yield a function that adds the interval at `t`, with a row of one track; or only that row."""
    folder = new_run(path, start)
    meta = META | {"start_utc": (NOON + timedelta(seconds=start)).isoformat()} | facts
    ids = {} if own_ids else IdFacts(first_id=1).as_meta()

    def add(t, number=1, only_track=False):
        time_s, place = t - start, {"lat_deg": lat_deg(t), "lon_deg": 0.1}
        seen = {"time_s": time_s, "range_m": range_m(t), "doppler_hz": -50, "snr_db": 30}
        scan, levels = filled(SCAN, time_s=time_s), np.zeros((1, *SHAPE), np.uint8)
        levels[0, int(range_m(t) / 1000), 10] = 120
        for display, detections, tracks in radars:
            tracks.append("tracks", filled(TRACK, track_id=number, **seen, **place))
            if not only_track:
                append_scan(detections, Scan(scan, filled(DETECTION, **seen)))
                display.append("levels", levels)
                display.append("scans", scan)
        for writer in fused:
            about = {"aircraft_id": number, "time_s": time_s, "height_m": 3000, "paths": 1}
            writer.append("aircraft", filled(AIRCRAFT, **about, **place))
        for writer in chain(*radars, fused) if live else ():
            writer.commit()

    with ExitStack() as files:
        folders = [folder.station(name) for name in stations] or [folder]
        radars = [_radar_files(files, each, meta, ids, tx, live) for each in folders]
        fused = [_aircraft_file(files, folder, meta, ids, stations, live)] if stations else []
        yield add


def add_run(path, start, count, number=1, **options):
    """A finished run of `count` intervals."""
    with radar_run(path, start, **options) as add:
        for i in range(count):
            add(start + i + 0.5, number)
    return SiteFolder(path).runs()[-1].folder


def add_bearing_run(path, start, origin, names, *, earlier=0):
    """From 60° N 10° E, "fox" is 5 km to the true north-east, and goes north at 10 m/s.

    The estimates begin `earlier` seconds before the run's three bearings.
    """
    folder, observer = new_run(path, start), (60.0, 10.0)
    lon, lat, _ = EARTH.fwd(observer[1], observer[0], 45, 5000)

    def on_map(lat_deg, lon_deg):
        """East, north, and the map's bearing of true north."""
        out_deg, back_deg, distance_m = EARTH.inv(origin[1], origin[0], lon_deg, lat_deg)
        out_rad = np.radians(out_deg)
        return distance_m * np.sin(out_rad), distance_m * np.cos(out_rad), out_deg - back_deg - 180

    *at_m, north_deg = on_map(*observer)
    seen = dict(zip(("observer_east_m", "observer_north_m"), at_m, strict=True))
    seen["bearing_deg"] = (45 + north_deg) % 360
    rows = blank_bearings(3)
    for name, value in (seen | {"time_s": [0.5, 1.5, 2.5], "target": names.index("fox")}).items():
        rows[name] = value
    start_utc = (NOON + timedelta(seconds=start)).isoformat()
    meta = BearingMeta(targets=names, origin=origin, start_utc=start_utc)
    write_bearings(
        folder.file("bearings"), Header(stage="bearings", source="x"), Bearings(rows, meta)
    )

    east_m, north_m, north_deg = on_map(lat, lon)
    times_s = np.arange(0.5 - earlier, 3)
    states = filled(STATE, len(times_s), time_s=times_s, east_m=east_m, north_m=north_m, **seen)
    north = np.array([np.sin(np.radians(north_deg)), np.cos(np.radians(north_deg))])
    states["v_east_mps"], states["v_north_mps"] = 10 * north
    states["covariance"] = np.kron(np.eye(2), np.eye(2) + 99 * np.outer(north, north))
    solution = TargetSolution(
        target_id="fox", method="ekf", states=states, manoeuvres=filled(MANOEUVRE, 0)
    )
    header = folder.header("bearings").derive("tma", {})
    with write_stage(folder.file("tma"), header, TMA_TABLES) as writer:
        append_solution(writer, solution)
    return lat, lon
