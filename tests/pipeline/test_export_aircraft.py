import json
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

from commensal import Run
from recordings.aircraft_tables import AIRCRAFT_TABLES, CANDIDATE, AircraftFacts, PathFacts
from recordings.radar_tables import blank_rows
from recordings.stage_file import PIECE_ROWS, Header, write_stage
from tests.pipeline.test_export import GEOD, MAPS, RX, SITE, TX, features, read_rows, write_rows
from tests.standins.programs import program

COLUMNS = (
    "aircraft_id time_s time_utc lat_deg lon_deg height_m sigma_height_m speed_mps course_deg "
    "ellipse_major_m ellipse_minor_m ellipse_angle_deg n_paths"
)


def flying(ids, times_s):
    rows = blank_rows(CANDIDATE, len(ids))
    rows["aircraft_id"], rows["time_s"] = ids, times_s
    rows["lat_deg"], rows["lon_deg"] = 52 + 0.01 * rows["aircraft_id"], 1e-4 * rows["time_s"]
    rows["height_m"], rows["probability"] = 9000 + rows["time_s"], 0.5
    rows["ellipse_major_m"], rows["ellipse_minor_m"], rows["ellipse_angle_deg"] = 400, 100, 30
    rows["n_paths"], rows["paths"] = 2, 0b101
    return rows


def store(folder, aircraft, candidates):
    paths = tuple(PathFacts(name, 1e8, RX, TX, name) for name in ("=a", "b", "c"))
    facts = AircraftFacts(
        description="", start_utc="2024-03-01T10:00:00Z", site=RX, step_s=1.0, paths=paths
    )
    header = Header(stage="aircraft", source="test", meta=facts.as_meta())
    folder.mkdir(exist_ok=True)
    with write_stage(folder / "aircraft.h5", header, AIRCRAFT_TABLES) as writer:
        dtype = AIRCRAFT_TABLES["aircraft"].dtype
        writer.append("aircraft", aircraft[list(dtype.names)].astype(dtype))
        writer.append("candidates", candidates)
    return folder


@pytest.fixture
def fused(tmp_path):
    return store(
        tmp_path / "run", flying([1, 2] * 5, np.arange(10) // 2), flying([3, 3], [0.0, 0.0])
    )


def test_aircraft_are_the_default_and_start_with_the_documented_columns(fused, tmp_path):
    rows = read_rows(Run(fused).export(tmp_path / "out.csv"))

    assert list(rows[0])[:13] == COLUMNS.split()
    assert (len(rows), rows[2]["time_utc"]) == (10, "2024-03-01T10:00:01.000Z")
    assert rows[0]["paths"] == "'=a+c"
    assert Run(fused).aircraft()[2]["height_m"].tolist() == [9000, 9001, 9002, 9003, 9004]


@pytest.mark.parametrize("suffix", MAPS)
@pytest.mark.parametrize("what", ["aircraft", "candidates"])
def test_gdal_reads_the_heights(fused, tmp_path, suffix, what):
    path = Run(fused).export(tmp_path / f"out.{suffix}", what=what)
    command = [program("ogrinfo"), "-ro", "-al", "--config", "GPX_ELE_AS_25D", "YES", path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)

    assert not done.stderr
    expected = "POINT Z (0.0004 52.02 9004)" if what == "aircraft" else "POINT Z (0 52.03 9000)"
    assert expected in done.stdout.replace("(0.0 ", "(0 ")


def test_every_kml_geometry_is_aloft(fused, tmp_path):
    root = ElementTree.parse(Run(fused).export(tmp_path / "out.kml"))
    shapes = [placemark[-1] for placemark in root.iterfind(".//{*}Placemark")]

    assert [shape.findtext("{*}altitudeMode") for shape in shapes] == ["absolute"] * 8
    assert root.findall(".//{*}coord")[3].text == "0.000300000 52.010000000 9003.0"


def test_the_ellipse_points_along_its_true_bearing(fused, tmp_path):
    outline = features(Run(fused).export(tmp_path / "out.geojson"), "error_ellipse")[0]
    lon, lat, height_m = outline["geometry"]["coordinates"][0][0]

    azimuth_deg, _, distance_m = GEOD.inv(4e-4, 52.01, lon, lat)
    assert (azimuth_deg, distance_m, height_m) == pytest.approx((30, 400 * 5.991**0.5, 9004), 1e-4)


def test_a_flight_is_whole_across_the_pieces_of_a_long_table(tmp_path):
    times_s = np.arange(PIECE_ROWS + 50)
    ids = np.where(times_s % 100, 2 + times_s // 5000, 1)
    run = Run(store(tmp_path / "run", flying(ids, times_s), flying([], [])))

    tracks = features(run.export(tmp_path / "out.geojson"), "track")
    lengths = {t["properties"]["aircraft_id"]: len(t["geometry"]["coordinates"]) for t in tracks}
    assert (len(tracks), lengths) == (5, dict(zip(*np.unique_counts(ids), strict=True)))


def test_with_nothing_resolved_the_candidates_are_offered(commensal, tmp_path):
    store(tmp_path / "run", flying([], []), flying([3, 3], [0.0, 0.0]))

    assert "--what candidates" in commensal("export", tmp_path / "run", "-o", tmp_path / "a.csv")
    commensal("export", tmp_path / "run", "--what", "candidates", "-o", tmp_path / "c.jsonl")
    lines = (tmp_path / "c.jsonl").read_text().splitlines()
    assert [json.loads(line)["probability"] for line in lines] == [0.5, 0.5]


def test_the_tracks_of_several_stations_go_into_one_file(commensal, tmp_path):
    for name, range_m, site in (("north", 60e3, SITE), ("south", 80e3, SITE), ("where", 9e3, ())):
        echoes = [[t, range_m - 150 * t, 50] for t in range(10)]
        path = write_rows(tmp_path / "echoes.csv", "time_s range_m doppler_hz", echoes)
        folder = tmp_path / "run" / "stations" / name
        commensal("import", "detections", path, "-o", folder, "--frequency", "100M")
        commensal("track", folder, *site)
    run = Run(tmp_path / "run")

    rows = read_rows(run.export(tmp_path / "out.csv"))
    assert [row["station"] for row in rows] == [name for name in run.stations() for _ in range(10)]
    assert float(rows[10]["range_m"]) == pytest.approx(80e3, abs=100)
    drawn = features(run.export(tmp_path / "out.geojson"), None)
    assert [each["properties"]["station"] for each in drawn] == ["north", "south"]
