"""What `score` finds of a site, and that `run` and `track` take it."""

import json
import shutil
import tomllib

import numpy as np
import pytest

import commensal as library
from recordings.antennas import read_antennas
from recordings.iq import open_recording
from recordings.stations import read_stations
from tests.pipeline.test_export import GEOD, read_rows, write_rows
from tests.standins.scene import samples_of
from tests.standins.sky import Sky
from tracking.geodesy import LocalFrame

RX, TX, START = (-33.9, 151.1, 40.0), (-33.7, 151.3, 300.0), 1709294400
FRAME, WAVELENGTH_M = LocalFrame(*RX), 299_792_458 / 100e6


def apart_m(site, other):
    return GEOD.inv(site[1], site[0], other[1], other[0])[2]


@pytest.fixture(scope="module")
def logged(commensal, tmp_path_factory):
    """A run of imported detections with no transmitter, and ADS-B for it and for two aircraft."""
    folder, sky = tmp_path_factory.mktemp("site"), Sky.random(7, 7, 90)
    echoes = np.concatenate(sky.tracks(FRAME.to_enu(*TX), range(7), seconds=90, clock_s=4))
    echoes[:, 2] /= -WAVELENGTH_M
    path = write_rows(folder / "echoes.csv", "time_s range_m doppler_hz", echoes.tolist())
    flags = "--frequency", "100M", "--start-utc", "2024-03-01T12:00:00Z", "--rx", *RX
    commensal("import", "detections", path, "-o", folder / "run", *flags)
    commensal("track", folder / "run")
    reports = [
        [START + row[0], f"abc00{number}", *map(float, FRAME.from_enu(row[1:4]))]
        for number, flight in enumerate(sky.reports(range(1, 7)))
        for row in flight[::2]
    ]
    for name, rows in (("adsb", reports), ("two", reports[: len(reports) // 3])):
        write_rows(folder / f"{name}.csv", "time icao24 lat lon baroaltitude", rows)
    return folder


@pytest.fixture
def run(logged, tmp_path):
    return library.Run(shutil.copytree(logged / "run", tmp_path / "my run"))


def test_an_unlisted_transmitter_is_written_for_the_tracker(commensal, logged, run):
    figures = run.score(logged / "adsb.csv")
    config = run.path / "calibrated" / "site.toml"

    assert (figures["transmitters"][0]["status"], figures["found"]) == ("found", 6)
    assert figures["rerun_with"] == f"--config '{config}'"
    assert apart_m(tomllib.loads(config.read_text())["tx"], TX) < 500
    commensal("track", run.path, "--config", config)
    assert "is where it is listed" in commensal("score", run.path, "--truth", logged / "adsb.csv")


def test_a_misplaced_transmitter_is_moved_unless_that_is_switched_off(logged, run):
    wrong = TX[0] + 0.018, *TX[1:]
    assert run.score(logged / "adsb.csv", tx=wrong, calibrate=False)["rerun_with"] is None
    assert not (run.path / "calibrated").exists()

    (mast,) = run.score(logged / "adsb.csv", tx=wrong)["transmitters"]
    assert mast["status"] == "moved"
    assert mast["from_listed_m"] == pytest.approx(apart_m(wrong, TX), abs=mast["error_95_m"] * 1.5)


def test_too_little_traffic_gives_a_reason_and_no_place(refusal, logged, run):
    message = refusal("score", run.path, "--truth", logged / "two.csv")

    assert "fewer than 3 aircraft" in message and "--tx" in message
    assert not (run.path / "calibrated").exists()


def test_the_masts_of_several_stations_are_written_as_a_list(commensal, refusal, tmp_path):
    scene = library.simulate(tmp_path / "sky", stations=2, seconds=14, aircraft=6)
    rows, truth = read_rows(tmp_path / "sky.stations.csv"), tmp_path / "sky.truth.csv"
    listed = [["=a", rows[0]["frequency_hz"], "", "", ""], list(rows[1].values())]
    path = write_rows(tmp_path / "list.csv", " ".join(rows[0]), listed)
    run = library.run(scene, tmp_path / "run", stations=str(path))

    figures = json.loads(commensal("score", run.path, "--truth", truth, "--json"))

    stations = figures["stations"].values()
    assert [each["transmitters"][0]["status"] for each in stations] == ["found", "confirmed"]
    assert all(each["found"] and not each["unmatched_tracks"] for each in stations)
    real, written = map(
        read_stations, (tmp_path / "sky.stations.csv", run.path / "calibrated/stations.csv")
    )
    assert (written[0].name, written[1]) == ("=a", real[1])
    assert apart_m(written[0].site, real[0].site) < 500
    assert "own folder" in refusal("score", run.path, "--truth", truth, "--tx", *TX)


def test_an_array_is_calibrated_and_then_gives_right_bearings(tmp_path):
    scene, truth = (
        library.simulate(tmp_path / "sky", elements=4, seconds=8),
        tmp_path / "sky.truth.csv",
    )
    phases_deg = np.array([0, 100, -140, 35])
    with open_recording([scene]) as source:
        samples, info = samples_of(source), source.info
    samples[1:] *= np.exp(1j * np.radians(phases_deg))[:, None].astype("c8")
    turns = np.radians(25 + 90 * np.arange(4))
    wrong = write_rows(
        tmp_path / "turned.csv", "east_m north_m", 0.91 * np.c_[np.sin(turns), np.cos(turns)]
    )
    settings = {"rate": info.rate_hz, "frequency": info.frequency_hz, "rx": info.site}
    first = library.run(samples, tmp_path / "first", array=str(wrong), **settings)

    found = first.score(truth)["array"]
    again = library.run(
        samples, tmp_path / "again", array=str(first.path / "calibrated/array.csv"), **settings
    )

    assert (found["status"], found["heading_deg"]) == ("corrected", pytest.approx(-25, abs=1))
    assert found["phases_deg"] == pytest.approx(phases_deg, abs=3)
    scored, real, tracks = again.score(truth), read_rows(truth), again.tracks()
    assert (scored["array"]["status"], scored["found"]) == ("confirmed", len(tracks))
    for label in scored["labels"]:
        row = tracks[label["track_id"]][-1]
        own = [each for each in real if each["target"] == label["target"]]
        at = min(own, key=lambda each: abs(float(each["time_s"]) - row["time_s"]))
        bearing_deg = np.degrees(np.arctan2(float(at["east_m"]), float(at["north_m"])))
        assert abs((row["bearing_deg"] - bearing_deg + 180) % 360 - 180) < 3


def test_an_array_file_has_rows_for_each_frequency(tmp_path):
    rows = [[0, 0, 0, 88e6], [1, 0, 90, 88e6], [0, 0, 0, 99e6], [1, 0, -90, 99e6]]
    path = write_rows(tmp_path / "array.csv", "east_m north_m phase_deg frequency_hz", rows)

    assert [each.gains[1] for each in read_antennas(path, 2)] == pytest.approx([1j, -1j])
    with pytest.raises(ValueError, match="2 positions at 88000000 Hz for 3"):
        read_antennas(path, 3)
