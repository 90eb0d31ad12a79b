import csv
import json
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from pyproj import Geod

from tests.standins.programs import program
from tracking.geodesy import LocalFrame

GEOD = Geod(ellps="WGS84")
NAMES = ["=1+1", "<b>", 'a,"b" & é']
TARGET = (52.02, -0.97)
RX, TX = (52.0, -1.0, 50.0), (52.2, -0.6, 300.0)
SITE = ("--rx", *RX, "--tx", *TX)
MAPS = ["geojson", "kml", "gpx"]


def write_rows(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])
    return path


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def runs(commensal, tmp_path_factory):
    """A fox hunt, and one aircraft as seen with bearings, without them, and with no site."""
    folder, rng = tmp_path_factory.mktemp("runs"), np.random.default_rng(0)
    rows = []
    for step in range(30):
        lat, lon = 52.0, -1.0 + 0.002 * step
        azimuth = GEOD.inv(lon, lat, *TARGET[::-1])[0] + rng.normal(scale=0.2)
        rows.append([NAMES[step % 3], f"2024-03-01T10:00:{step:02}Z", azimuth % 360, lat, lon, 0.2])
    log = write_rows(folder / "log.csv", "target_id time_utc bearing_deg lat lon sigma_deg", rows)
    commensal("import", "bearings", log, "-o", folder / "hunt")
    commensal("tma", folder / "hunt", "--filter", "fix")

    echoes = [[t, 60e3 - 150 * t, 50, 200] for t in range(20)]
    for name, columns, site in (("array", 4, SITE), ("single", 3, SITE), ("bare", 3, ())):
        header = " ".join(["time_s", "range_m", "doppler_hz", "bearing_deg"][:columns])
        path = write_rows(folder / f"{name}.csv", header, [row[:columns] for row in echoes])
        start = ("--start-utc", "2024-03-01T10:00:00Z")
        commensal("import", "detections", path, "-o", folder / name, "--frequency", "100M", *start)
        commensal("track", folder / name, *site)
    return folder


@pytest.fixture
def export(commensal, runs, tmp_path):
    def write(run, what, suffix):
        path = tmp_path / f"{run}-{what}.{suffix}"
        commensal("export", runs / run, "--what", what, "-o", path)
        return path

    return write


def features(path, kind):
    found = json.loads(path.read_text(encoding="utf-8"))["features"]
    return [feature for feature in found if kind in (None, feature["properties"]["kind"])]


RESULTS = [
    ("hunt", "bearings"),
    ("hunt", "tma"),
    ("hunt", "fixes"),
    ("array", "detections"),
    ("array", "tracks"),
    ("single", "detections"),
    ("single", "tracks"),
]


@pytest.mark.parametrize(("run", "what"), RESULTS)
def test_gdal_reads_every_feature(export, run, what):
    expected = len(features(export(run, what, "geojson"), None))
    counts = {}
    for suffix in ("csv", *MAPS):
        layers = ["waypoints", "routes", "tracks"] if suffix == "gpx" else ["-al"]
        command = [program("ogrinfo"), "-ro", "-so", export(run, what, suffix), *layers]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert not done.stderr
        lines = done.stdout.splitlines()
        counts[suffix] = sum(int(line[15:]) for line in lines if line.startswith("Feature Count"))
    assert counts["geojson"] == counts["gpx"] == expected > 0
    assert counts["kml"] >= expected  # a timed path is both a line and a moving marker
    assert counts["csv"] == len(read_rows(export(run, what, "csv")))


def test_stone_soup_reads_the_tables(export):
    from stonesoup.reader.generic import CSVDetectionReader, CSVGroundTruthReader

    for run, what, fields, count in [
        ("single", "detections", ["range_m", "doppler_hz"], 20),
        ("hunt", "bearings", ["bearing_deg"], 30),
    ]:
        reader = CSVDetectionReader(export(run, what, "csv"), fields, "time_s", timestamp=True)
        assert sum(len(detections) for _, detections in reader) == count
    for run, what, fields, key, lengths in [
        ("array", "tracks", ["lat_deg", "lon_deg"], "track_id", [20]),
        ("hunt", "tma", ["east_m", "north_m"], "target_id", [10, 10, 10]),
    ]:
        reader = CSVGroundTruthReader(
            export(run, what, "csv"), fields, "time_utc", path_id_field=key
        )
        assert [len(path) for path in set().union(*(paths for _, paths in reader))] == lengths


def test_tables_start_with_the_documented_columns(export):
    tracks, placed, tma = (
        list(read_rows(export(*result, "csv"))[0])
        for result in [("single", "tracks"), ("array", "tracks"), ("hunt", "tma")]
    )
    start = "track_id time_s time_utc range_m doppler_hz sigma_range_m sigma_doppler_hz coasted"
    assert " ".join(tracks[:8]) == start
    assert "lat_deg" not in tracks
    assert " ".join(placed[:10]) == start + " lat_deg lon_deg"
    states = "target_id time_s east_m north_m v_east_mps v_north_mps range_m sigma_range_m"
    assert (" ".join(tma[:8]), tma[18]) == (states, "manoeuvre")


def test_exported_bearings_are_those_imported_and_import_again(export, commensal, runs, tmp_path):
    first = export("hunt", "bearings", "csv")
    commensal("import", "bearings", first, "-o", tmp_path / "again")
    commensal("export", tmp_path / "again", "-o", tmp_path / "again.csv")

    logged = [float(row["bearing_deg"]) for row in read_rows(runs / "log.csv")]
    assert [float(row["bearing_deg"]) for row in read_rows(first)] == pytest.approx(
        logged, abs=1e-9
    )
    assert (tmp_path / "again.csv").read_text() == first.read_text()


@pytest.mark.parametrize("what", ["bearings", "tma"])
def test_names_stay_text(export, what):
    assert {row["target_id"] for row in read_rows(export("hunt", what, "csv"))} == {
        "'=1+1",
        *NAMES[1:],
    }
    lines = export("hunt", what, "jsonl").read_text(encoding="utf-8").splitlines()
    assert {json.loads(line)["target_id"] for line in lines} == set(NAMES)
    drawn = features(export("hunt", what, "geojson"), None)
    assert {feature["properties"]["target_id"] for feature in drawn} == set(NAMES)
    for suffix in ("kml", "gpx"):
        root = ElementTree.parse(export("hunt", what, suffix)).getroot()
        names = {element.text.split(":")[0] for element in root.iterfind(".//{*}name")}
        assert names == {what, *NAMES}
        assert not any("<b>" in element.text for element in root.iterfind(".//{*}description"))


def test_a_bearing_line_leaves_its_observer_on_its_true_bearing(export, runs):
    lines = features(export("hunt", "bearings", "geojson"), "bearing")
    for line, row in zip(lines, read_rows(runs / "log.csv"), strict=True):
        start, end = line["geometry"]["coordinates"]
        assert start == pytest.approx([float(row["lon"]), float(row["lat"])], abs=1e-8)
        assert GEOD.inv(*start, *end)[0] % 360 == pytest.approx(float(row["bearing_deg"]), abs=1e-4)


def test_a_fix_is_drawn_inside_the_outline_of_95_percent(export):
    path, row = export("hunt", "tma", "geojson"), read_rows(export("hunt", "tma", "csv"))[9]
    point = features(path, "fix")[0]["geometry"]["coordinates"]
    lon, lat = np.array(features(path, "error_ellipse")[0]["geometry"]["coordinates"][0]).T

    assert GEOD.inv(*point, *TARGET[::-1])[2] < 30
    offsets = LocalFrame(52, -1).to_map(lat, lon) - [float(row["east_m"]), float(row["north_m"])]
    ee, en, nn = (float(row[f"cov_{pair}"]) for pair in ("east_east", "east_north", "north_north"))
    distances = np.sum(offsets @ np.linalg.inv([[ee, en], [en, nn]]) * offsets, axis=1)
    np.testing.assert_allclose(distances, 5.991, rtol=1e-3)  # chi-squared with two degrees
    assert GEOD.polygon_area_perimeter(lon, lat)[0] > 0  # anticlockwise, as GeoJSON asks


def test_a_track_with_bearings_has_a_time_for_each_point(export):
    rows = read_rows(export("array", "tracks", "csv"))
    kml = ElementTree.parse(export("array", "tracks", "kml")).find(".//{*}Track")
    gpx = ElementTree.parse(export("array", "tracks", "gpx")).findall(".//{*}trkpt")

    times = [f"2024-03-01T10:00:{second:02}.000Z" for second in range(20)]
    assert [when.text for when in kml.iterfind("{*}when")] == times
    assert [point.findtext("{*}time") for point in gpx] == times
    place = [float(rows[3]["lon_deg"]), float(rows[3]["lat_deg"])]
    assert [float(gpx[3].get(axis)) for axis in ("lon", "lat")] == pytest.approx(place, abs=1e-8)
    coordinates = kml.findall("{*}coord")[3].text.split()
    assert [float(value) for value in coordinates[:2]] == pytest.approx(place, abs=1e-8)


def test_one_channel_gives_a_range_ellipse_and_no_point(export):
    (drawn,) = features(export("single", "tracks", "geojson"), None)
    lon, lat = np.array(drawn["geometry"]["coordinates"]).T

    frame = LocalFrame(*RX)
    points, tx = frame.to_enu(lat, lon, 7000), frame.to_enu(*TX)
    path_m = np.linalg.norm(points, axis=1) + np.linalg.norm(points - tx, axis=1)
    assert drawn["properties"]["kind"] == "range_ellipse"
    np.testing.assert_allclose(path_m - np.linalg.norm(tx), 60e3 - 150 * 19, atol=100)


@pytest.mark.parametrize("suffix", MAPS)
def test_a_map_says_what_is_missing_and_keeps_the_old_file(
    commensal, refusal, runs, tmp_path, suffix
):
    path = tmp_path / f"old.{suffix}"
    path.write_text("old")
    log = write_rows(tmp_path / "local.csv", "time_s bearing_deg x y", [[0, 1, 2, 3]])
    commensal("import", "bearings", log, "-o", tmp_path / "local")

    assert "--rx LAT LON HEIGHT --tx" in refusal("export", runs / "bare", "-o", path)
    assert "--origin LAT LON" in refusal("export", tmp_path / "local", "-o", path)
    assert path.read_text() == "old"


def test_mistakes_are_refused(refusal, runs, tmp_path):
    assert ".geojson" in refusal("export", runs / "hunt", "-o", tmp_path / "out.xlsx")
    assert "made from" in refusal("export", runs / "hunt", "-o", runs / "log.csv")
    assert "nothing to export" in refusal("export", tmp_path, "-o", tmp_path / "out.csv")


@pytest.mark.parametrize("callsign", NAMES[:2])
def test_a_scored_track_carries_its_callsign_as_text(commensal, export, runs, tmp_path, callsign):
    truth = [[callsign, t, 60e3 - 150 * t, 50] for t in range(20)]
    path = write_rows(tmp_path / "truth.csv", "target time_s range_m doppler_hz", truth)
    shutil.copytree(runs / "array", tmp_path / "scored")
    commensal("score", tmp_path / "scored", "--truth", path)

    rows = read_rows(export(tmp_path / "scored", "tracks", "csv"))
    assert {row["callsign"] for row in rows} == {callsign.replace("=", "'=")}
    (track,) = features(export(tmp_path / "scored", "tracks", "geojson"), "track")
    assert track["properties"]["callsign"] == callsign
    kml, gpx = (ElementTree.parse(export(tmp_path / "scored", "tracks", s)) for s in MAPS[1:])
    assert kml.findtext(".//{*}Placemark/{*}name") == gpx.findtext("{*}trk/{*}name") == callsign
