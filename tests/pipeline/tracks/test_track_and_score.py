"""From a file of detections to scored tracks, for aircraft flown with pyproj."""

import json
import os
from datetime import UTC, datetime

import numpy as np
import pytest
from click.testing import CliRunner
from pyproj import Geod, Transformer

from pipeline.cli import main
from pipeline.settings.config import Config
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.tracks import range_ellipse, track_header, track_scans, write_tracks
from recordings.bearing_tables import read_bearings
from recordings.radar_tables import read_scans
from recordings.run_folder import RunFolder
from recordings.score_tables import read_labels
from recordings.stage_file import StageReader
from recordings.track_tables import read_tracks
from tracking.range_doppler import RangeDopplerTracker, Rules

RX, TX, START = (51.25, 0.0, 150.0), (51.32, 0.29, 390.0), 1709294400
SITE = ("--rx", *RX, "--tx", *TX)
WAVELENGTH_M = 299_792_458 / 89e6
GEOD, ECEF = Geod(ellps="WGS84"), Transformer.from_crs("EPSG:4979", "EPSG:4978")
#: Callsign: latitude, longitude and course, all at 7000 m and 200 m/s.
PLANES = {"=1+1": (51.6, -0.4, 150), "<b>": (50.9, 0.6, 60), "BAW81": (51.0, -0.5, 200)}


def fly(plane, t):
    lon, lat, back = GEOD.fwd(*np.broadcast_arrays(plane[1], plane[0], plane[2], 200.0 * t))
    return lat, lon, (back + 180) % 360


def range_m(plane, t):
    lat, lon, _ = fly(plane, t)
    point = np.column_stack(ECEF.transform(lat, lon, np.full(len(t), 7000.0)))
    rx, tx = (np.array(ECEF.transform(*end)) for end in (RX, TX))
    return sum(np.linalg.norm(point - end, axis=1) for end in (rx, tx)) - np.linalg.norm(tx - rx)


def write_detections(path, *, bearings=True, late_s=0.0, long_m=0.0):
    rng, t, rows = np.random.default_rng(1), np.arange(60.0), []
    for plane in PLANES.values():
        lat, lon, _ = fly(plane, t)
        doppler = (range_m(plane, t - 0.5) - range_m(plane, t + 0.5)) / WAVELENGTH_M
        azimuth = GEOD.inv(RX[1] + 0 * t, RX[0] + 0 * t, lon, lat)[0]
        exact = np.column_stack([START + t + late_s, range_m(plane, t) + long_m, doppler, azimuth])
        rows.append(rng.normal(exact, (0, 100, 0.1, 2))[(t % 7 != 3)])
    names = ["time_s", "range_m", "doppler_hz", "bearing_deg"][: 3 + bearings]
    table = np.concatenate(rows)[:, : len(names)]
    np.savetxt(path, table, "%.3f", ",", header=",".join(names), comments="")
    return path


def write_truth(path):
    lines = ["time,icao24,lat,lon,velocity,heading,callsign,geoaltitude"] * (path.suffix == ".csv")
    for t, (k, (name, plane)) in (
        (t, item) for t in range(-40, 101, 5) for item in enumerate(PLANES.items())
    ):
        lat, lon, course = map(float, fly(plane, np.array(t)))
        knots, feet, when = 200 / 0.514444, 7000 / 0.3048, datetime.fromtimestamp(START + t, UTC)
        report = {"hex": f"abc00{k}", "flight": name, "lat": lat, "lon": lon, "alt_geom": feet}
        stamp = f"{when:%Y/%m/%d,%H:%M:%S.000}"
        lines.append(
            {
                ".csv": f"{START + t},abc00{k},{lat},{lon},200,{course},{name},7000",
                ".json": json.dumps(
                    {"now": START + t, "aircraft": [{**report, "gs": knots, "track": course}]}
                ),
                ".sbs": f"MSG,3,1,1,ABC00{k},1,{stamp},{stamp},{name},{feet:.0f},{knots:.0f},"
                f"{course:.0f},{lat:.5f},{lon:.5f},0,,,,,0",
            }[path.suffix]
        )
    path.write_text("\n".join(lines))
    return path


@pytest.fixture
def imported(tmp_path, commensal):
    def make(*flags, **options):
        source = write_detections(tmp_path / "detections.csv", **options)
        run = RunFolder(tmp_path / "run")
        commensal("import", "detections", source, "-o", run.path, "--frequency", "89M", *flags)
        return run

    return make


def score(run, truth):
    result = CliRunner().invoke(main, ["score", str(run.path), "--truth", str(truth), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def tracks_of(run):
    with run.open("tracks") as reader:
        return reader.header, read_tracks(reader)


def test_bearings_and_a_site_give_positions_and_a_file_for_tma(imported, commensal):
    run = imported(*SITE)
    commensal("track", run.path)
    misses = []
    for rows in tracks_of(run)[1].values():
        assert rows["coasted"].tolist() == [t % 7 == 3 for t in range(59)]
        places = [fly(plane, rows["time_s"] - START)[1::-1] for plane in PLANES.values()]
        apart = [GEOD.inv(*place, rows["lon_deg"], rows["lat_deg"])[2] for place in places]
        misses.append(min(apart, key=np.sum))
        assert (misses[-1] < 3 * rows["ellipse_major_m"]).all()
    assert len(misses) == 3
    assert np.median(misses) < 500  # single bearings are 1700 m out at 50 km
    with run.open("bearings") as reader:
        handed = read_bearings(reader).by_target()
    given = np.loadtxt(run.path.parent / "detections.csv", delimiter=",", skiprows=1)[:, 3] % 360
    found = np.concatenate([rows["bearing_deg"] for rows in handed.values()])
    assert list(handed) == ["1", "2", "3"]
    np.testing.assert_allclose(np.sort(found), np.sort(given))


def test_without_bearings_there_is_an_ellipse_and_no_point(imported, commensal):
    run = imported(*SITE, bearings=False)
    commensal("track", run.path)
    header, tracks = tracks_of(run)
    assert not run.file("bearings").exists()
    for rows in tracks.values():
        assert np.isnan(rows["lat_deg"]).all()
        lat, lon = range_ellipse(header, rows["range_m"][0]).T
        places = [np.full((len(lat), 2), plane[1::-1]).T for plane in PLANES.values()]
        assert min(GEOD.inv(*place, lon, lat)[2].min() for place in places) < 1500


@pytest.mark.parametrize(
    "flags",
    [
        "--filter kalman --confirm m-of-n --association nearest",
        "--filter rgn --forgetting 0.7",
        "--filter polynomial --degree 1 --gate rectangle",
        "--filter polynomial --fading 0.8",
        "--filter coupled --association jpda --no-smooth --sigma-range 100 --sigma-doppler 0.1",
    ],
)
def test_every_filter_follows_the_aircraft(imported, commensal, tmp_path, flags):
    run = imported(*SITE)
    commensal("track", run.path, *flags.split())
    figures = score(run, write_truth(tmp_path / "truth.csv"))
    assert (figures["found"], figures["tracks"]) == (3, 3)
    assert figures["coverage"] > 0.95
    assert figures["range_rms_m"] < 130


@pytest.mark.parametrize("suffix", [".csv", ".json", ".sbs"])
def test_each_kind_of_adsb_labels_the_tracks(imported, commensal, tmp_path, suffix):
    run, truth = imported(*SITE), write_truth(tmp_path / f"truth{suffix}")
    commensal("track", run.path)
    figures = score(run, truth)
    assert (figures["coverage"], figures["unmatched_tracks"]) == (1, 0)
    assert figures["range_rms_m"] < 40
    assert abs(figures["range_offset_m"]) < 60
    with run.open("score") as reader:
        labels = read_labels(reader)
    for track_id, rows in tracks_of(run)[1].items():
        expected = range_m(PLANES[labels[track_id]], rows["time_s"] - START)
        np.testing.assert_allclose(rows["range_m"], expected, atol=100)
    assert all(name in commensal("score", run.path, "--truth", truth) for name in PLANES)


def test_a_wrong_clock_and_a_long_cable_are_reported(imported, commensal, tmp_path):
    run = imported(*SITE, late_s=12.0, long_m=3000.0)
    commensal("track", run.path)
    figures = score(run, write_truth(tmp_path / "truth.csv"))
    assert (figures["offset_removed"], figures["found"]) == (True, 3)
    assert figures["time_offset_s"] == pytest.approx(12, abs=0.2)
    assert figures["range_offset_m"] == pytest.approx(3000, abs=60)


def test_missed_aircraft_and_false_tracks_are_counted(imported, commensal, tmp_path):
    run, t, (one, *_) = imported(), np.arange(-1.0, 61), PLANES.values()
    commensal("track", run.path)
    doppler = (range_m(one, t - 0.5) - range_m(one, t + 0.5)) / WAVELENGTH_M
    rows = [f"a,{row[0]},{row[1]},{row[2]}" for row in np.c_[START + t, range_m(one, t), doppler]]
    rows += [f"b,{START + time},20000,100" for time in t]
    (tmp_path / "truth").write_text("\n".join(["target,time_s,range_m,doppler_hz", *rows]))
    figures = score(run, tmp_path / "truth")
    assert [figures[k] for k in ("aircraft", "found", "unmatched_tracks")] == [2, 1, 2]
    assert figures["coverage"] == 0.5
    # Each point without a partner costs half the cut-off squared.
    assert figures["gospa_missed_m"] == pytest.approx(2000 / 2**0.5, abs=1)
    assert figures["gospa_false_m"] == pytest.approx(2000, abs=1)


def test_live_tracking_makes_its_file_at_once_and_holds_no_row_back(imported):
    run, seen = imported("--start-utc", "1970-01-01T00:00:00Z"), []
    with run.open("detections") as reader:
        header = track_header(reader.header, {"sigma_range": 100, "sigma_doppler": 0.1})
        scans = list(read_scans(reader))

    def feed():
        for scan in scans:
            yield scan
            if scan.time_s == START + 20:
                seen.append(run.file("tracks").exists())

    summary = write_tracks(run.file("tracks"), header, feed(), live=True)
    newest = [rows["time_s"].max() for rows in track_scans(header, scans[:21], live=True)]
    assert (seen, summary.n_tracks, summary.n_rows) == ([True], 3, 3 * 59)
    assert newest[-3:] == [START + 18, START + 19, START + 20]
    with StageReader(run.file("tracks")) as reader:
        assert all((np.diff(r["time_s"]) == 1).all() for r in read_tracks(reader).values())


def test_the_stage_stores_what_the_tracker_on_arrays_returns(imported, commensal):
    run = imported("--notch", 0)
    commensal("track", run.path, "--filter", "rgn", "--forgetting", 0.7)
    tracker = RangeDopplerTracker(89e6, filter="rgn", forgetting=0.7, live=False)
    with run.open("detections") as reader:
        for scan in read_scans(reader):
            tracker.update(scan.time_s, scan.detections)
    tracker.finish()
    stored = tracks_of(run)[1]
    assert list(stored) == list(tracker.tracks()) == [1, 2, 3]
    for number, rows in tracker.tracks().items():
        for name in rows.dtype.names:
            np.testing.assert_array_equal(stored[number][name], rows[name])


def test_an_unstated_end_of_the_site_is_inherited(imported):
    header, other = imported(*SITE).header("detections"), [50.0, 1.0, 20.0]
    config = Config.parse({"tx": other, "filter": "coupled"}, [SiteSettings, TrackSettings])
    settings = track_header(header, config).settings
    assert (settings["rx"], settings["tx"], settings["filter"]) == (list(RX), other, "coupled")


def test_what_is_missing_is_named(imported, commensal, refusal, tmp_path):
    run, truth = imported(), write_truth(tmp_path / "truth.sbs")
    source = tmp_path / "detections.csv"
    assert "--frequency" in refusal("import", "detections", source, "-o", tmp_path / "other")
    assert "commensal track" in refusal("score", run.path, "--truth", truth)
    assert "M at most N" in refusal("track", run.path, "--m-of-n", 5, 4)
    commensal("track", run.path)
    assert "--tx" in refusal("score", run.path, "--truth", truth)
    message = refusal("score", run.path, "--truth", truth, *SITE, "--time-zone", "+01:00")
    assert "from 2024-03-01T10:59:20Z" in message
    other = write_detections(tmp_path / "other.csv", long_m=1)
    assert "--force" in refusal("import", "detections", other, "-o", run.path, "--frequency", "89M")


def damaged(rng, content):
    data = bytearray(content)
    pieces = [
        b"",
        b",",
        b"\n",
        b'"',
        b"-",
        b"1e300",
        b"9" * 9,
        b"null",
        b"NaN",
        b"[",
        b"}",
        b"\xff",
    ]
    for _ in range(rng.integers(1, 4)):
        place = rng.integers(len(data))
        data[place : place + rng.integers(8)] = pieces[rng.integers(len(pieces))]
    return bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["detections", "blah2", ".csv", ".json", ".sbs"])
def test_damaged_files_work_or_get_one_line(imported, commensal, tmp_path, kind):
    run, path, rng = imported(*SITE), tmp_path / "damaged", np.random.default_rng(2)
    commensal("track", run.path)
    commands = [
        ["import", "detections", path, "-o", tmp_path / "new", "--frequency=89M", "--force"]
    ]
    commands.append(["score", tmp_path / "new", "--truth", write_truth(tmp_path / "t.csv"), *SITE])
    if kind == "detections":
        content = (tmp_path / "detections.csv").read_bytes()[:600]
    elif kind == "blah2":
        scan = {"delay": [9.5, 20], "doppler": [0.1, 40], "snr": [6, 7]}
        content = json.dumps(
            [{"timestamp": 1000 * (START + t), **scan} for t in range(12)]
        ).encode()
    else:
        content = b"\n".join(write_truth(tmp_path / f"t{kind}").read_bytes().splitlines()[:40])
        commands = [["score", run.path, "--truth", path]]
    for _ in range(int(os.environ.get("COMMENSAL_FUZZ_RUNS", 15))):
        path.write_bytes(damaged(rng, content))
        for command in commands:
            result = CliRunner().invoke(main, list(map(str, command)), catch_exceptions=False)
            if result.exit_code:
                message = result.stderr.splitlines()[-1]
                assert str(path) in message or "--start-utc" in message
                break
            if command[0] == "import":
                with RunFolder(tmp_path / "new").open("detections") as reader:
                    header = track_header(reader.header, {})
                    write_tracks(tmp_path / "new/tracks.h5", header, read_scans(reader), live=False)


@pytest.mark.parametrize(
    "name", ["association", "gate_size", "confirm_score", "max_misses", "max_coast_s"]
)
def test_the_studies_default_rules_are_the_commands(name):
    """Settings load without NumPy, so they cannot take these defaults from `Rules`."""
    assert getattr(Rules(), name) == getattr(TrackSettings(), name)
