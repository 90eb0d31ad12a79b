"""The ``fuse`` command, on imported detections and on simulated samples."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from pipeline import Run, fuse, track
from pipeline.fusion.stage import fusing
from pipeline.settings.config import Config
from recordings.aircraft_tables import AircraftFacts
from recordings.radar_tables import read_scans
from recordings.run_folder import RunFolder
from recordings.stations import Station, write_stations
from tracking.fusion.judging import judge
from tracking.fusion.scenarios import MASTS, RECEIVER, FeedModel, Traffic, fm_site, place_at
from tracking.geodesy import LocalFrame

START_S = 1_700_000_000
FEEDS = fm_site(RECEIVER, MASTS[:4])


def traffic():
    return Traffic(np.random.default_rng(5), RECEIVER, 6, 40)


def imported(folder, model, *, first_s=0.0, **ends):
    """A run from a log with Unix times and no sigmas."""
    feed, log = model.feed, folder.with_suffix(".csv")
    scans = model.scans(np.random.default_rng(int(feed.frequency_hz)), traffic(), 0)
    rows = [
        (START_S + scan.time_s, row["range_m"], row["doppler_hz"])
        for scan in scans
        for row in scan.detections
        if scan.time_s > first_s
    ]
    np.savetxt(log, rows, "%.3f", ",", header="time_s,range_m,doppler_hz", comments="")
    ends = {"rx": feed.rx, "tx": feed.transmitters[0]} | ends
    return track(log, folder, frequency=feed.frequency_hz, **ends).path


def figures(folder):
    with RunFolder(folder).open("aircraft") as reader:
        rows, start = reader.read("aircraft"), AircraftFacts.of(reader.header).start_utc
    rows["time_s"] += (np.datetime64(start[:-1]) - np.datetime64(START_S, "s")) / np.timedelta64(
        1, "s"
    )
    return judge(traffic(), rows)


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    return [imported(folder / f"r{k}", FeedModel(feed=feed)) for k, feed in enumerate(FEEDS)]


@pytest.fixture
def runs(logs, tmp_path):
    return [shutil.copytree(run, tmp_path / run.name) for run in logs]


def test_several_nodes_are_joined_by_utc_and_their_clocks_found(commensal, tmp_path):
    places = [RECEIVER, *(place_at(RECEIVER, turn, 25e3, 60) for turn in (330, 150, 250))]
    nodes = []
    for k, clock_s in enumerate((0, 0.8, -1.2, 0.3)):
        feed = replace(FEEDS[0], rx=places[k], step_s=(1, 0.5, 1, 0.75)[k], frequency_hz=98e6 + k)
        model = FeedModel(feed=feed, clock_s=clock_s, false_per_scan=5)
        nodes.append(imported(tmp_path / f"node{k}", model, first_s=3 * k))

    said = commensal("fuse", *nodes, "-o", tmp_path / "all")

    result = figures(tmp_path / "all")
    assert result.coverage >= 0.9 and not result.ghosts and result.miss_m < 200
    assert "4, from 4 receivers" in said and "node2: 98 MHz" in said
    printed = [float(each) for each in re.findall(r"clock ([-+.\d]+)", said)]
    with RunFolder(tmp_path / "all").open("aircraft") as reader:
        stored = reader.read("paths")["clock_offset_s"][-3:]
    np.testing.assert_allclose([printed, stored], [[0.8, -1.2, 0.3]] * 2, atol=0.15)
    assert (tmp_path / "all" / "aircraft.png").stat().st_size > 10_000


def test_a_misplaced_mast_is_named_and_can_be_corrected(commensal, runs, tmp_path):
    true, stations = FEEDS[2].transmitters[0], tmp_path / "masts.csv"
    commensal("track", runs[2], "--tx", *place_at(true, 40, 2000))

    said = commensal("fuse", *runs, "-o", tmp_path / "all")

    found = re.search(r"r2: 88.7 MHz does not fit .* south-west, near (\S+), (\S+);", said)
    assert np.hypot(*LocalFrame(*true).to_map(float(found[1]), float(found[2]))) < 500
    with RunFolder(tmp_path / "all").open("aircraft") as reader:
        assert reader.read("paths")["excluded"][-4:].tolist() == [0, 0, 1, 0]
        assert not (reader.read("aircraft")["paths"] & 4).any()
    assert not figures(tmp_path / "all").ghosts
    write_stations(stations, [Station("Heathfield", 88.7e6, true)])
    said = commensal("fuse", tmp_path / "all", "--stations", stations)
    assert "Heathfield" in said and "left out" not in said and "6 placed" in said


def test_the_summary_says_why_positions_are_poor(commensal, runs, tmp_path):
    said = commensal("fuse", *runs[:2], "-o", tmp_path / "two")
    assert "with candidates only" in said and "a third settles both" in said
    line = fm_site(RECEIVER, [(70, 21e3), (250, 30e3), (70, 45e3)])
    lined = [imported(tmp_path / f"l{k}", FeedModel(feed=feed)) for k, feed in enumerate(line)]
    said = commensal("fuse", *lined, "-o", tmp_path / "line")
    assert "none placed" in said and "stand in a line" in said


def test_the_result_goes_stale_with_a_run_beneath_it(commensal, refusal, runs, tmp_path):
    fused = fuse([Run(run) for run in runs], tmp_path / "all")
    assert len(fused.aircraft()) == 6
    commensal("track", runs[1], "--tx", *place_at(FEEDS[1].transmitters[0], 0, 20))
    said = refusal("export", fused.path, "--what", "aircraft", "-o", tmp_path / "out.csv")
    assert "stale" in said and "commensal fuse" in said
    assert len(fuse(fused).aircraft()) == 6


def test_fusing_into_one_of_the_runs_keeps_its_files(runs):
    fuse(runs, runs[1], force=True)
    assert len(Run(runs[1]).aircraft()) == 6 and Run(runs[1]).tracks()


def test_a_live_file_can_be_read_at_each_step(runs, tmp_path):
    folders, here = [RunFolder(run) for run in runs], RunFolder(tmp_path)
    scans = []
    for folder in folders:
        with folder.open("detections") as reader:
            scans.append(list(read_scans(reader)))
    latest_s = []
    with fusing(here, [(f, f.header("tracks")) for f in folders], Config(), live=True) as fusion:
        for step in zip(*scans, strict=True):
            for k, scan in enumerate(step):
                fusion.add(k, scan)
            with here.open("aircraft") as reader:
                latest_s.append(reader.read("aircraft")["time_s"].max(initial=-1))
    assert latest_s[20:] == [scan.time_s for scan in scans[0][20:]]
    assert not figures(tmp_path).ghosts


def test_what_cannot_be_fused_is_refused_in_a_line(refusal, runs, tmp_path):
    out, model = ("-o", tmp_path / "all"), FeedModel(feed=FEEDS[0])
    assert "-o fused" in refusal("fuse", *runs)
    assert "does not exist" in refusal("fuse", tmp_path / "nowhere")
    assert "needs four masts" in refusal("fuse", *runs[:2], "--doppler-only", *out)
    assert "--stations FILE" in refusal("fuse", imported(tmp_path / "a", model, tx=None))
    assert "--rx LAT" in refusal("fuse", imported(tmp_path / "b", model, rx=None))
    assert "where its receiver stood" in refusal("fuse", runs[1], tmp_path / "b", *out)
    late = imported(tmp_path / "c", replace(model, clock_s=3600.0))
    assert "s apart from the other runs" in refusal("fuse", *runs[1:], late, *out)
    write_stations(tmp_path / "other.csv", [Station("Far", 101e6, RECEIVER)])
    assert "places no transmitter" in refusal(
        "fuse", *runs, "--stations", tmp_path / "other.csv", *out
    )
    assert not (tmp_path / "all").exists()


def test_fuse_repeats_what_run_did_from_samples(commensal, tmp_path):
    scene, run = tmp_path / "sky", tmp_path / "run"
    commensal("simulate", "-o", scene, "--stations", 3, "--aircraft", 2, "--seconds", 8)
    commensal("run", f"{scene}.sigmf-meta", "--stations", f"{scene}.stations.csv", "-o", run)
    before = Run(run).aircraft()

    after = fuse(run).aircraft()

    assert len(before) == 2 and all(before[k].tobytes() == after[k].tobytes() for k in before)
    scored = json.loads(commensal("score", run, "--truth", f"{scene}.truth.csv", "--json"))
    assert scored["positions"]["found"] == 2 and scored["positions"]["median_miss_m"] < 300
