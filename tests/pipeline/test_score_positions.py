import json
import subprocess
import sys

import numpy as np
import pytest

from commensal import Run
from recordings.run_folder import RunFolder
from tests.pipeline.test_export import GEOD, read_rows, write_rows
from tests.pipeline.test_export_aircraft import flying, store

TIMES_S, START = np.arange(0.5, 40), 1709287200
#: Each target's first longitude and latitude, and its course, at 200 m/s and 9000 m.
PLANES = {"=one": (-1.0, 52.3, 90), "two": (0.4, 51.7, 200), "unseen": (-1.5, 52.0, 0)}


def fly(name, times_s):
    return GEOD.fwd(*np.broadcast_arrays(*PLANES[name], 200 * times_s))[:2]


def ours(aircraft_id, name, times_s, miss_m, late_s=0.0):
    """Rows that lie `miss_m` from a target along their ellipse's major axis, and 300 m too high."""
    rows = flying([aircraft_id] * len(times_s), times_s)
    lon, lat = fly(name, times_s - late_s)
    rows["lon_deg"], rows["lat_deg"], _ = GEOD.fwd(*np.broadcast_arrays(lon, lat, 30, miss_m))
    rows["height_m"] = 9300
    return rows


def stored(folder, *aircraft):
    rows = np.concatenate(aircraft)
    return Run(store(folder, rows[np.argsort(rows["time_s"], kind="stable")], flying([], [])))


@pytest.fixture
def truth(tmp_path):
    times_s = np.arange(0, 40.1, 0.5)
    rows = [
        [name, time_s, 1, 1, lat, lon, 9000]
        for name in PLANES
        for time_s, lon, lat in zip(times_s, *fly(name, times_s), strict=True)
    ]
    return write_rows(
        tmp_path / "truth.csv", "target time_s range_m doppler_hz lat_deg lon_deg height_m", rows
    )


@pytest.fixture
def mixed(tmp_path):
    """One held throughout, one in two fragments with a gap, and a ghost."""
    return stored(
        tmp_path / "run",
        ours(1, "=one", TIMES_S, 900),  # 2.25 sigmas, so inside
        ours(2, "two", TIMES_S[:15], 1100),
        ours(3, "two", TIMES_S[30:], 1100),
        ours(4, "unseen", TIMES_S, 2500),
    )


def test_the_figures_are_those_that_were_built_in(mixed, truth, commensal):
    figures = mixed.score(truth, max_time_offset=0)["positions"]

    counts = [figures[key] for key in ("aircraft", "found", "placed", "ghosts", "extra_fragments")]
    assert counts == [3, 2, 4, 1, 1]
    assert figures["coverage"] == (30 + 5 + 10) / 90  # from the tenth second
    assert figures["median_miss_m"] == pytest.approx(900, abs=1)
    assert figures["median_height_miss_m"] == pytest.approx(300, abs=1)
    assert figures["inside_95"] == pytest.approx(40 / 65, abs=1e-3)
    assert [label["target"] for label in figures["labels"]] == ["=one", "two", "two", None]
    assert "Ghosts             1 of 4" in commensal("score", mixed.path, "--truth", truth)


def test_an_independent_scorer_agrees(mixed, truth, outside_data, tmp_path):
    tool = outside_data / "tools" / "score_positions.py"
    command = [sys.executable, tool, truth, mixed.export(tmp_path / "aircraft.csv")]
    expected = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    figures = mixed.score(truth)["positions"]
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=0.01)


def test_the_matches_are_stored_and_exported(mixed, truth, tmp_path):
    mixed.score(truth)

    rows = read_rows(mixed.export(tmp_path / "aircraft.csv"))
    assert [row["callsign"] for row in rows[:3]] == ["'=one", "two", ""]
    with RunFolder(mixed.path).open("score") as reader:
        flights = reader.read("flights")
    np.testing.assert_allclose(flights["lon_deg"][:40], fly("=one", TIMES_S)[0], atol=1e-7)


def test_a_wrong_clock_is_removed_to_match_adsb(tmp_path):
    run = stored(
        tmp_path / "run", *(ours(n, name, TIMES_S, 0, 17.3) for n, name in enumerate(PLANES))
    )
    times_s = np.arange(-40.0, 60, 2)
    rows = [
        [START + time_s, name, lat, lon, 9000]
        for name in PLANES
        for time_s, lon, lat in zip(times_s, *fly(name, times_s), strict=True)
    ]
    figures = run.score(write_rows(tmp_path / "adsb.csv", "time icao24 lat lon geoaltitude", rows))

    positions = figures["positions"]
    assert (positions["offset_removed"], positions["coverage"], positions["ghosts"]) == (True, 1, 0)
    assert positions["time_offset_s"] == pytest.approx(17.3, abs=0.01)


def test_a_truth_without_positions_is_refused(mixed, refusal, tmp_path):
    path = write_rows(tmp_path / "t.csv", "target time_s range_m doppler_hz", [["a", 0, 1, 1]])

    assert "no positions" in refusal("score", mixed.path, "--truth", path)
