"""Small runs written straight into stage files, in which every value is known."""

from contextlib import ExitStack, contextmanager

import numpy as np

from recordings.bearing_tables import BearingMeta, Bearings, blank_bearings, write_bearings
from recordings.radar_tables import DETECTION, DETECTION_TABLES, SCAN, Scan, append_scan, blank_rows
from recordings.run_folder import RunFolder
from recordings.score_tables import LABEL, SCORE_TABLES, TRUTH
from recordings.stage_file import Header, Table, write_stage
from recordings.tma_tables import MANOEUVRE, STATE, TMA_TABLES, TargetSolution, append_solution
from recordings.track_tables import TRACK, TRACK_TABLES

RX, TX = [51.0, 0.0, 0.0], [51.0, 0.3, 0.0]
START_UTC, START_UNIX_S = "2024-03-01T10:00:00Z", 1709287200.0
SHAPE = (60, 41)
MARKUP = '<img src="x" onerror="document.title=1"></script>%{x}'
META = {
    "description": "sky.sigmf-meta",
    "recording": {"paths": [], "settings": {}},
    "start_utc": START_UTC,
    "frequency_hz": 100e6,
    "cpi_s": 1.0,
    "step_s": 1.0,
    "max_range_m": 60e3,
    "max_doppler_hz": 100.0,
    "first_range_m": 0.0,
    "range_step_m": 1000.0,
    "first_doppler_hz": -100.0,
    "doppler_step_hz": 5.0,
}


def echo(interval):
    """The one echo's range [m] and Doppler [Hz]. It is 30 dB over the noise."""
    return 1000.0 * (5 + interval % 50), -50.0


def filled(dtype, count=1, **values):
    rows = blank_rows(dtype, count)
    for name, value in values.items():
        rows[name] = value
    return rows


@contextmanager
def growing_run(
    path, *, site=(RX, TX), tracks=True, source="sky", skipped=(), live=True, scans=None
):
    """Yield a function that adds the next interval to a radar run. `scans` are more fields."""
    path.mkdir(parents=True, exist_ok=True)
    folder, rng = RunFolder(path), np.random.default_rng(1)
    listed = [{"name": path.name, "frequency_hz": 100e6, "site": None}]
    meta = META | ({"stations": listed} if path.parent.name == "stations" else {})
    maps = Header(stage="maps", source=source, meta=meta)
    detections = maps.derive("detections", {})
    display_tables = {"scans": Table(SCAN), "levels": Table("u1", SHAPE)}
    layouts = [
        (maps.derive("display", {}), display_tables),
        (detections, DETECTION_TABLES),
        (detections.derive("tracks", {"rx": site[0], "tx": site[1]} if site else {}), TRACK_TABLES),
    ]

    def add(i, farther=0, **placed):
        range_m, doppler_hz = echo(i + farther)
        seen = {"time_s": i + 0.5, "range_m": range_m, "doppler_hz": doppler_hz, "snr_db": 30}
        scan = filled(SCAN, time_s=i + 0.5, cancellation_db=40 - 30 * (i == 7), coherence=1)
        for name, value in (scans or {}).items():
            scan[name] = value
        levels = rng.integers(0, 24, (1, *SHAPE), np.uint8)
        levels[0, int(range_m / 1000), 10] = 120
        if i in skipped:
            scan["status"], levels[:] = 5, 0
        append_scan(writers[1], Scan(scan, filled(DETECTION, int(i not in skipped), **seen)))
        writers[0].append("levels", levels)
        writers[0].append("scans", scan)
        if tracks:
            writers[2].append("tracks", filled(TRACK, track_id=1 + i // 50, **seen, **placed))
        for writer in writers if live else ():
            writer.commit()

    with ExitStack() as files:
        writers = [
            files.enter_context(write_stage(folder.file(header.stage), header, tables, live=live))
            for header, tables in layouts
        ]
        yield add


def radar_run(path, count=20, **options):
    with growing_run(path, live=False, **options) as add:
        for i in range(count):
            add(i)
    return RunFolder(path)


def add_score(folder, callsign="BAW1"):
    """Truth that lies on the first 20 intervals of track 1."""
    figures = {"found": 1, "aircraft": 1, "tracks": 1, "unmatched_tracks": 0, "range_rms_m": 12.0}
    meta = {"score": figures, "targets": [{"id": "abc123", "callsign": callsign}]}
    header, i = folder.header("tracks").derive("score", {}, meta), np.arange(20)
    truth = filled(TRUTH, 20, time_s=i + 0.5, range_m=echo(i)[0], doppler_hz=-50)
    with write_stage(folder.file("score"), header, SCORE_TABLES) as writer:
        writer.append("truth", truth)
        writer.append("labels", filled(LABEL, track_id=1))


def bearing_run(
    path, *, tma=True, names=("fox",), first_s=0.0, observable=True, origin=(51.0, 0.0)
):
    """An observer drives 2.9 km east, past targets that stand 4 km to the north, 1 km apart."""
    path.mkdir(exist_ok=True)
    folder, step = RunFolder(path), np.arange(30)
    rows, solutions = blank_bearings(30 * len(names)), []
    for number, (name, own) in enumerate(zip(names, np.split(rows, len(names)), strict=True)):
        east_m = 1000.0 * (number + 1)
        seen = {
            "time_s": first_s + 10.0 * step,
            "observer_east_m": 100.0 * step,
            "observer_north_m": 0.0,
            "bearing_deg": np.degrees(np.arctan2(east_m - 100.0 * step, 4000)) % 360,
        }
        for field, values in (seen | {"target": number}).items():
            own[field] = values
        states = filled(STATE, 30, east_m=east_m, north_m=4000, sigma_range_m=200, **seen)
        states["range_m"] = np.hypot(east_m - 100.0 * step, 4000)
        states["sigma_range_m"][1:3] = 1e5
        states["covariance"] = np.diag([50.0**2, 200.0**2, 1, 1])
        turns = filled(MANOEUVRE, time_s=first_s + 120, detected_s=first_s + 150)
        about = {"method": "ekf", "range_observable": observable, "findings": ("Noise is 1°.",)}
        solutions.append(TargetSolution(target_id=name, states=states, manoeuvres=turns, **about))
    bearings = Bearings(rows, BearingMeta(targets=tuple(names), origin=origin))
    write_bearings(folder.file("bearings"), Header(stage="bearings", source="hunt"), bearings)
    if tma:
        header = folder.header("bearings").derive("tma", {})
        with write_stage(folder.file("tma"), header, TMA_TABLES) as writer:
            for solution in solutions:
                append_solution(writer, solution)
    return folder
