import csv
import io

import numpy as np
import pytest
from pyproj import Geod, Proj

from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder

OURS = """target_id,time_s,bearing_deg,observer_east_m,observer_north_m,sigma_deg,sensor
fox,7.5,360,100,-50,,mast
hare,2,-10,0,0,1.5,van
fox,1,45.25,10,20,2,van
"""


@pytest.fixture
def log(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return ("import", "bearings", tmp_path / "log.csv", "-o", tmp_path / "run")

    return write


@pytest.fixture
def imported(log, commensal, tmp_path):
    def run(text, *flags):
        commensal(*log(text), "--force", *flags)
        with RunFolder(tmp_path / "run").open("bearings") as reader:
            return read_bearings(reader)

    return run


def test_our_columns_keep_their_times_targets_and_sensors(imported):
    bearings = imported(OURS, "--sigma", 4)

    fox = bearings.by_target()["fox"]
    assert bearings.rows["time_s"].tolist() == [1, 2, 7.5]
    assert bearings.rows["bearing_deg"].tolist() == [45.25, 350, 0]
    assert fox["sigma_deg"].tolist() == [2, 4]
    assert fox["observer_north_m"].tolist() == [20, -50]
    assert [bearings.meta.sensors[i] for i in fox["sensor"]] == ["van", "mast"]
    assert bearings.meta.origin is None


def test_true_bearings_from_far_apart_cross_at_the_target(imported):
    lon, lat = np.array([10.0, 11.2, 10.9]), np.array([62.0, 62.05, 61.7])
    azimuth = Geod(ellps="WGS84").inv(lon, lat, [10.6] * 3, [62.3] * 3)[0]
    rows = [f"2024-03-01T10:0{i}:00Z,{azimuth[i]},{lat[i]},{lon[i]}" for i in range(3)]

    bearings = imported(
        "time_utc,bearing_deg,observer_lat_deg,observer_lon_deg\n" + "\n".join(rows)
    )

    assert (bearings.meta.origin, bearings.meta.start_utc) == ((62, 10), "2024-03-01T10:00:00Z")
    east, north = Proj(proj="aeqd", lat_0=62, lon_0=10, ellps="WGS84")(10.6, 62.3)
    rows = bearings.rows
    to_target = np.arctan2(east - rows["observer_east_m"], north - rows["observer_north_m"])
    np.testing.assert_allclose(rows["bearing_deg"], np.degrees(to_target) % 360, atol=0.002)
    assert rows["time_s"].tolist() == [0, 60, 120]


def test_any_layout_is_read_through_the_mapping(imported):
    text = "Tag;Jour;Heure;Relèvement;Cap;X (km);Y (km)\nA;02/01/2024;9:30:00;350,5;20;1,5;2\n"
    bearings = imported(
        text,
        *("--target-column", "Jour,tag", "--date-column", "Jour", "--time-column", "Heure"),
        *("--bearing-column", "Relèvement", "--heading-column", "Cap", "--declination", -3),
        *("--east-column", "X (km)", "--north-column", "Y (km)"),
        *("--date-order", "dmy", "--time-zone", "Europe/Paris"),
    )

    assert bearings.meta.targets == ("2024-01-02 A",)
    assert bearings.meta.start_utc == "2024-01-02T08:30:00Z"
    assert bearings.rows[["bearing_deg", "observer_east_m"]].tolist() == [(7.5, 1500)]


def test_a_file_without_a_header_is_mapped_by_number(imported):
    flags = ("--time-column", 1, "--bearing-column", 3, "--angle-unit", "mil", "--rx", 50, 1, 0)
    bearings = imported("0 x 1600\n5 y 3200\n", *flags)
    assert (bearings.rows["bearing_deg"].tolist(), bearings.meta.origin) == ([90, 180], (50, 1))


def test_a_heading_column_matters_only_to_relative_bearings(imported):
    text = "time_s,bearing_deg,heading_deg,x,y\n0,30,100,0,0\n"
    assert imported(text).rows["bearing_deg"] == [30]
    assert imported(text.replace("100", "east")).rows["bearing_deg"] == [30]
    assert imported(text, "--declination", 2).rows["bearing_deg"] == [32]
    assert imported(text, "--relative").rows["bearing_deg"] == [130]
    assert imported(text.replace("bearing_deg", "relative_bearing")).rows["bearing_deg"] == [130]


def test_a_grid_gives_the_positions_a_datum(imported):
    bearings = imported("time_s,azimuth,easting,northing\n0,10,500000,0\n", "--crs", "EPSG:32631")
    assert bearings.meta.origin == pytest.approx((0, 3))  # the zone's central meridian


def test_a_navigation_log_gives_position_and_course(imported, tmp_path, caplog):
    (tmp_path / "drive.csv").write_text("time_s,east_m,north_m\n0,0,0\n10,100,0\n20,200,0\n")
    flags = ("--relative", "--navigation", tmp_path / "drive.csv")

    rows = imported("time_s,bearing_deg\n5,10\n50,10\n", *flags).rows

    assert rows[["bearing_deg", "observer_east_m"]].tolist() == [(100, 50)]
    assert "passed over 1 bearing with no position" in caplog.text


def kraken_line(time_ms, clockwise, *, old=False, array="UCA", hz=433_920_000, at="52.0, -1.0"):
    theta = (360 - clockwise) % 360
    spectrum = 10 + 10 * np.cos(np.radians(np.arange(360) - theta))
    start = f"{time_ms}, {theta if old else 360.0 - theta}, 3.1, -40, {hz}, {array}, 436, Van, red"
    levels = ", ".join(f"{level:.2f}" for level in spectrum)
    return f"{start}, {at}, 90.0, 90.0, GPS, R, R, R, R, {levels} \n"


@pytest.mark.parametrize("old", [False, True])
def test_krakensdr_logs_of_either_age_give_true_bearings(imported, old):
    text = kraken_line(1_709_287_199_000, 5, old=old, at="0.0, 0.0")
    text += kraken_line(1_709_287_200_000, 30, old=old)
    text += kraken_line(1_709_287_201_500, 0, old=old, array="ULA", hz=144_800_000)

    bearings = imported("Hunt" + "," * 376 + "\n" + text + text[:200])

    assert bearings.rows[["time_s", "bearing_deg"]].tolist() == [(0, 120), (1.5, 90)]
    np.testing.assert_equal(bearings.rows["mirror_deg"], [np.nan, 270])
    assert bearings.meta.targets == ("433.92 MHz", "144.8 MHz")
    assert bearings.meta.sensors == ("Van, red",)
    assert bearings.meta.start_utc == "2024-03-01T10:00:00Z"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (OURS.replace("45.25", "NE"), "line 4: bearing_deg 'NE' is not a number"),
        (OURS.replace("45.25", "999"), "line 4: bearing_deg '999' is out of range"),
        (OURS.replace("45.25", ""), "line 4: bearing_deg has no value; fill it in, or add --skip"),
        (OURS.replace("1.5", "0"), "line 3: sigma_deg '0' must be above 0"),
        (OURS.replace("hare", ""), "line 3: target_id is empty"),
        (OURS.replace("bearing_deg", "angle"), "--bearing-column"),
        (OURS.replace("time_s", "when"), "--time-column"),
        (OURS.replace("observer_east_m", "e"), "does not say where"),
        ("time_s,bearing,lat,lon\n0,1,95,0\n", "line 2: lat '95' is out of range"),
        ("time_s,bearing,lat,lon\n0,1,52,3\n1,1,0,0\n", "line 3: lat '0' with longitude 0"),
        ("date,time,bearing,x,y\n01/02/2024,10:00,1,0,0\n", "--date-order"),
        (kraken_line("?", 2) + kraken_line(5, 6), "line 1: the time in Unix milliseconds '?'"),
        (kraken_line(1, 2) + "3, 4\n" + kraken_line(5, 6), "line 2: a KrakenSDR record has 377"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_row_is_named_and_nothing_is_written(log, refusal, tmp_path, text, said):
    assert said in refusal(*log(text))
    assert not (tmp_path / "run").exists()


def test_blank_bearings_can_be_passed_over(imported):
    assert len(imported(OURS.replace("45.25", "n/a"), "--skip-blank").rows) == 2


def test_a_name_that_differs_only_in_case_is_pointed_out(log, commensal):
    assert "'Fox' differs from 'fox'" in commensal(*log(OURS.replace("hare", "Fox")))


def test_another_log_does_not_replace_a_run(log, commensal, refusal):
    commensal(*log(OURS))
    assert "--force" in refusal(*log(OURS.replace("45", "46")))


def test_the_field_teams_collar_file(imported, outside_data):
    text = (outside_data / "data/MR_ErrorReduction.csv").read_text()
    flags = (
        "--target-column",
        "Date,Frequency",
        "--date-column",
        "Date",
        "--time-column",
        "Time_O",
    )

    targets = imported(text, *flags).by_target()

    expected = {}
    for row in csv.DictReader(io.StringIO(text)):
        taken = (float(row["Azimuth"]), float(row["Easting"]), float(row["Northing"]))
        expected.setdefault(f"{row['Date']} {row['Frequency']}", set()).add(taken)
    fields = ["bearing_deg", "observer_east_m", "observer_north_m"]
    assert {name: set(rows[fields].tolist()) for name, rows in targets.items()} == expected


SHEET = "Time,Lat,Lon,Bearing\n9:05,51.75,-1.25,34\n9:20,51.76,-1.23,335\n12:50,51.77,-1.21,278\n"


def test_a_hemisphere_in_a_heading_sets_the_sign(imported):
    western = SHEET.replace("Lat,Lon", "Lat (N),Lon (W)").replace("-1.2", "1.2")
    assert imported(western).meta.origin == pytest.approx((51.75, -1.25))
    assert imported(SHEET.replace("Lon", "Lon (W)")).meta.origin == pytest.approx((51.75, -1.25))


def test_a_fox_column_names_targets_unless_ours_does(imported):
    sheet = "time_s,x,y,bearing,Fox,{}\n0,0,0,10,A,k\n0,0,0,20,B,k\n"
    assert imported(sheet.format("note")).meta.targets == ("A", "B")
    assert imported(sheet.format("target_id")).meta.targets == ("k",)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("12:55,51.78,1.22,200", "line 5: Lon '1.22' has the other sign"),
        ("1:10,51.78,-1.22,200", "line 5: Time '1:10' was read as morning"),
        ("12:50,51.77,-1.21,100", "line 5 has another bearing from the same time and place"),
    ],
)
def test_a_likely_slip_of_the_pen_is_pointed_out(log, commensal, row, said):
    assert "Warning" not in commensal(*log(SHEET))
    assert said in commensal(*log(f"{SHEET}{row}\n"), "--force")


def test_clock_times_without_a_colon_are_ambiguous(log, refusal):
    assert "write 09:05" in refusal(*log(SHEET.replace("9:", "09").replace("12:", "12")))
