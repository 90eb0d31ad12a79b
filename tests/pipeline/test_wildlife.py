"""Field sheets, from import to the table of fixes. pyproj gives the expected places."""

import csv
import json
import math
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from pyproj import Geod, Proj, Transformer

import commensal as library
from recordings.bearing_tables import read_bearings
from recordings.grids import GridFrame
from recordings.run_folder import RunFolder

GEOD = Geod(ellps="WGS84")
HEADER = "Frequency,UTM Zone,Easting,Northing,Azimuth,Date,Time"
START = datetime(2021, 5, 4, 9)


def outing(start=START, *, mhz="150.12", zone="31", at=(300_000, 5_500_000), stops=3, step_min=6):
    """Rows of exact grid bearings to `at`, from places 400 m around it."""
    lines = []
    for stop in range(stops):
        bearing = 100 * stop % 360
        east = at[0] - 400 * math.sin(math.radians(bearing))
        north = at[1] - 400 * math.cos(math.radians(bearing))
        when = start + timedelta(minutes=step_min * stop)
        lines.append(f"{mhz},{zone},{east:.2f},{north:.2f},{bearing},{when:%Y-%m-%d,%H:%M}")
    return lines


def sheet(*outings, header=HEADER):
    return "\n".join([header, *(line for lines in outings for line in lines)]) + "\n"


def later(**span):
    return START + timedelta(**span)


@pytest.fixture
def command(tmp_path):
    def write(*texts):
        paths = [tmp_path / f"sheet{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return ("import", "bearings", *paths, "-o", tmp_path / "run", "--force")

    return write


@pytest.fixture
def stored(tmp_path):
    def read():
        with RunFolder(tmp_path / "run").open("bearings") as reader:
            return read_bearings(reader)

    return read


@pytest.fixture
def imported(command, commensal, stored):
    def run(text, *flags):
        commensal(*command(text), *flags)
        return stored()

    return run


@pytest.fixture
def fixes(commensal, tmp_path):
    def export(*flags):
        commensal("tma", tmp_path / "run", "--no-plot", "--filter", "fix", *flags)
        commensal("export", tmp_path / "run", "--what", "fixes", "-o", tmp_path / "fixes.csv")
        with (tmp_path / "fixes.csv").open() as file:
            return {row["target_id"]: row for row in csv.DictReader(file)}

    return export


def numbers(row, *names):
    return [float(row[name]) for name in names]


def test_each_collar_and_day_is_a_fix_in_its_own_zone(command, commensal, fixes):
    places = {
        "2021-05-04 150.120": (31, 300_000, 5_500_000),
        "2021-05-04 150.250": (30, 705_000, 5_501_000),
        "2021-05-06 150.120": (31, 301_000, 5_500_500),
    }
    text = sheet(
        outing(),
        outing(later(hours=1), mhz="150.25", zone="30", at=(705_000, 5_501_000), stops=4),
        outing(later(days=2), mhz="150.120", at=(301_000, 5_500_500)),
    )

    assert "northern hemisphere was assumed" in commensal(*command(text))
    found = fixes()

    assert list(found) == list(places)
    assert [row["n_bearings"] for row in found.values()] == ["3", "4", "3"]
    assert list(found["2021-05-04 150.120"])[:11] == [
        *("target_id", "time_utc", "lat_deg", "lon_deg", "east_m", "north_m", "ellipse_major_m"),
        *("ellipse_minor_m", "ellipse_angle_deg", "area_95_m2", "n_bearings"),
    ]
    for name, (zone, *place) in places.items():
        row, lon_lat = found[name], Proj(f"EPSG:326{zone}")(*place, inverse=True)
        assert numbers(row, "easting", "northing") == pytest.approx(place, abs=0.1)
        assert numbers(row, "lon_deg", "lat_deg") == pytest.approx(lon_lat, abs=2e-6)
        assert (row["utm_zone"], row["animal"]) == (f"{zone}N", name[-7:])


def test_the_ellipse_is_from_true_north_and_its_area_is_that_of_its_outline(
    command, commensal, fixes, tmp_path
):
    lines = []
    for azimuth in (170, 190):  # a narrow crossing, due north of the observers
        lon, lat, back = GEOD.fwd(20, 70, azimuth, 1000)
        lines.append(f"10:00,fox,{lat},{lon},{back % 360}")
    text = sheet(lines, ["11:00,hare,70,20,5"], header="Time,Animal,Lat,Lon,Bearing")
    commensal(*command(text), "--origin", 70, 15)  # where north differs by 4.7°

    found = fixes("--bearing-sigma", 0.5)
    commensal("export", tmp_path / "run", "--what", "fixes", "-o", tmp_path / "fixes.geojson")

    assert (float(found["fox"]["ellipse_angle_deg"]) + 90) % 180 == pytest.approx(90, abs=0.1)
    assert (found["hare"]["lat_deg"], found["hare"]["note"][:11]) == ("", "no position")
    point, outline = json.loads((tmp_path / "fixes.geojson").read_text())["features"]
    assert point["geometry"]["coordinates"] == pytest.approx([20, 70], abs=1e-5)
    area_m2, _ = GEOD.polygon_area_perimeter(*np.array(outline["geometry"]["coordinates"][0]).T)
    assert float(found["fox"]["area_95_m2"]) == pytest.approx(area_m2, rel=0.003)  # 72 chords


@pytest.mark.parametrize(
    ("zone", "northing", "flags", "code"),
    [
        ("31U", 5_500_000, (), 32631),
        ("31 N", 5_500_000, (), 32631),
        ("55H", 5_900_000, (), 32755),
        ("55S", 5_900_000, (), 32755),  # too far north for band S
        ("17S", 3_900_000, (), 32617),  # band S, since the south has only sea there
        ("19S", 3_900_000, ("--hemisphere", "south"), 32719),
        ("36", 9_700_000, (), 32736),  # beyond the north's last parallel
        ("36", 7_000_000, ("--hemisphere", "south"), 32736),
        ("36", 7_000_000, ("--crs", "EPSG:32736"), 32736),
        ("31", 5_500_000, ("--crs", "EPSG:32630", "--zone-column", "none"), 32630),
    ],
)
def test_a_zone_gives_its_hemisphere(imported, zone, northing, flags, code):
    text = sheet(outing(zone=zone, at=(300_000, northing)))
    meta = imported(text, *flags, "--north", "grid").meta
    assert meta.origin[::-1] == pytest.approx(Proj(code)(300_000, northing - 400, inverse=True))
    assert meta.grids == (f"EPSG:{code}",)


def test_a_crs_lends_its_datum_to_other_zones(imported):
    text = sheet(outing(zone="30", at=(705_000, 5_500_000)), outing(later(hours=1), mhz="151"))
    meta = imported(text, "--crs", "EPSG:23031").meta  # ED50, some 130 m from WGS84
    assert meta.grids == ("EPSG:23030", "EPSG:23031")
    assert meta.origin == pytest.approx(Transformer.from_crs(23030, 4326).transform(705e3, 5499600))


def test_grid_and_true_north(imported):
    text, utm = sheet(outing(), outing(later(days=1))), Proj(32631)
    convergence = utm.get_factors(*utm(300_000, 5_499_600, inverse=True)).meridian_convergence

    def first(text, *flags):
        return (imported(text, *flags).rows["bearing_deg"][0] + 180) % 360 - 180

    assert first(text) == pytest.approx(convergence, abs=1e-4)
    assert np.degrees(GridFrame("EPSG:32631").true_north(3e5, 5_499_600)) == pytest.approx(
        -convergence, abs=1e-4
    )
    assert first(text, "--crs", "EPSG:32631", "--north", "grid") == first(text)
    assert first(text, "--north", "true") == first(text, "--crs", "EPSG:32631") == 0
    assert first(text.replace("Azimuth", "Azimuth (true)")) == 0
    assert first(text, "--declination", -3) == -3


def test_a_declination_column_is_for_magnetic_bearings(command, commensal, imported):
    text = "Time,Lat,Lon,Bearing (mag),Declination\n9:00,48,-54,30,18°30' W\n"
    assert imported(text).rows["bearing_deg"] == [11.5]
    assert imported(text, "--declination", -10).rows["bearing_deg"] == [20]
    plain = text.replace(" (mag)", "")
    assert "Declination was not applied" in commensal(*command(plain))
    assert imported(plain, "--declination-column", "Declination").rows["bearing_deg"] == [11.5]
    assert "give --declination" in commensal(*command(text.replace("Declination", "Wind")))


def test_a_zone_column_that_is_not_utm_is_left_alone(imported):
    plots = sheet(outing(zone="1"), outing(zone="2", mhz="151")).replace("UTM Zone", "Zone")
    assert imported(plots).meta.origin is None
    assert imported(sheet(outing()).replace("UTM Zone", "Zone")).meta.grids == ("EPSG:32631",)
    assert imported(sheet(outing()), "--crs", "none").rows["observer_east_m"][0] == 300_000


DEGREES = "Time,Easting,Northing,Azimuth\n9:00,5.1201,49.6302,45\n9:10,5.1234,49.6302,315\n"


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (sheet(outing(zone="19S", at=(3e5, 39e5))), (), "'19S' may be band S"),
        (sheet(outing(zone="61")), (), "line 2: UTM Zone '61' is not a UTM zone"),
        (sheet(outing(), outing(zone="32")[:1]), (), "line 5: UTM Zone '32' puts this row"),
        (sheet(outing(at=(55e5, 3e5))), (), "are the columns swapped?"),
        (sheet(outing()), ("--crs", "EPSG:32630"), "is not the zone of --crs"),
        (sheet(outing(zone="31U")), ("--hemisphere", "south"), "is not in the south"),
        (sheet([f"{r},NAD27" for r in outing()], header=HEADER + ",Datum"), (), "is not WGS84"),
        (DEGREES, (), "look like degrees"),
        (DEGREES, ("--crs", "EPSG:32631"), "look like degrees"),
        (DEGREES.replace("Easting,Northing", "y,x"), (), "look like degrees"),
        (sheet(outing()).replace("09:06", ""), (), "line 3: Time has no value"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_doubtful_sheet_is_refused(command, refusal, text, flags, said):
    assert said in refusal(*command(text), *flags)


def test_degrees_under_other_headings_or_in_several_columns(imported):
    assert imported(DEGREES, "--crs", "EPSG:4326").meta.origin == (49.6302, 5.1201)
    assert imported(DEGREES, "--crs", "none").meta.origin is None
    text = "Time,Lat deg,Lat min,Lat sec,Lon deg,Lon min,E/W,Az\n9:00,49,30,36,0,15.6,W,5\n"
    assert imported(text).meta.origin == pytest.approx((49.51, -0.26))


@pytest.mark.parametrize(
    ("starts", "names"),
    [
        ([later(hours=14, minutes=55)], ["150.120"]),  # one outing, across midnight
        ([later(hours=14, minutes=55), later(hours=38)], ["05-04 150.120", "05-05 150.120"]),
        ([START, later(hours=8)], ["05-04 09:00 150.120", "05-04 17:00 150.120"]),
        ([later(hours=h) for h in range(9)], [f"{h:02}:00 150.120" for h in range(9, 18)]),
    ],
)
def test_outings_are_parted_by_gaps(imported, starts, names):
    targets = imported(sheet(*map(outing, starts))).meta.targets
    assert [target[-len(name) :] for target, name in zip(targets, names, strict=True)] == names


@pytest.mark.parametrize("seed", range(5))
def test_a_season_of_slow_outings_in_any_order_gives_each_its_fix(imported, seed):
    rng, lines, expected = np.random.default_rng(seed), [], {}
    for day in rng.choice(60, 12, replace=False).tolist():
        for mhz in rng.choice(["150.010", "150.020", "150.030"], 2, replace=False):
            stops = int(rng.integers(2, 7))
            minutes = np.cumsum(rng.uniform(10, 110, stops))
            for stop, minute in enumerate(minutes):
                start = later(days=day, minutes=minute)
                lines.append(outing(start, mhz=mhz, stops=stops, step_min=0)[stop])
            expected[f"{later(days=day):%Y-%m-%d} {mhz}"] = stops
    found = imported(sheet(rng.permutation(lines))).by_target()
    assert {name: len(rows) for name, rows in found.items()} == expected


def test_the_user_has_the_last_word_on_outings(imported):
    text = sheet(outing(later(hours=14, minutes=55)), outing(later(days=3), mhz="150.120"))

    def count(*flags):
        return len(imported(text, *flags).meta.targets)

    assert [count(), count("--outings", "none"), count("--outings", "date")] == [2, 1, 3]
    assert [count("--outing-gap", "5min"), count("--time-column", "none")] == [6, 3]
    assert imported(text, "--target-column", "Frequency").meta.targets == ("150.12", "150.120")
    assert (
        imported(text, "--target-column", "Date,Frequency").meta.targets[0] == "2021-05-04 150.12"
    )
    assert imported(text, "--frequency-column", "none").meta.targets == ("2021-05-04", "2021-05-07")
    assert imported(text, "--target-column", "none").meta.targets == ("1",)
    assert imported(text, "--time-zone", "+12:00").meta.targets[1] == "2021-05-07 150.120"


def test_a_night_under_the_evenings_date_is_one_outing(imported):
    text = sheet(outing(later(hours=14, minutes=50))).replace("05-05", "05-04")
    assert imported(text).rows["time_s"].tolist() == [0, 360, 720]


def log(times_s, places, bearings, mhz=None):
    mhz = np.full(len(times_s), np.nan) if mhz is None else mhz
    rows = zip(times_s, places, bearings, mhz, strict=True)
    lines = [f"{1.6e9 + t},{e},{n},{b},{f}".replace("nan", "") for t, (e, n), b, f in rows]
    return sheet(lines, header="time_utc,east_m,north_m,bearing_deg,frequency")


@pytest.mark.parametrize(
    ("times_s", "stops"),
    [
        ([day * 86400 + t for day in range(3) for t in range(40)], 120),  # a vehicle
        ([d * 86400 + h * 3600 for d in range(3) for h in range(6) for _ in "ab"], 2),  # towers
        ([day * 86400 + t * 600 for day in range(5) for t in range(4)], 1),  # one tower
        ([day * 86400 + t * 600 for day in range(2) for t in range(15)], 30),  # a slow logger
        ([leg * 3600 + t * 60 for leg in range(2) for t in range(10)], 20),  # a drive with a rest
        ([day * 86400 for day in range(10)], 10),  # a ship's noon bearings
    ],
)
def test_a_continuous_log_is_not_cut(imported, times_s, stops):
    places = [(100 * (row % stops), 0) for row in range(len(times_s))]
    assert imported(log(times_s, places, [10] * len(places))).meta.targets == ("1",)


@pytest.mark.parametrize(("jitter", "digits"), [(2e-4, 6), (2e-3, 3), (0.006, 2), (0.05, 5)])
def test_a_measured_frequency_names_only_transmitters_that_differ(imported, jitter, digits):
    rng, times_s = np.random.default_rng(1), np.arange(200)
    places, bearings = [(5 * t, 0) for t in times_s], 40 - 0.1 * times_s + rng.normal(size=200)
    mhz = 150.12 + jitter * rng.normal(size=200)
    assert imported(log(times_s, places, bearings, mhz.round(digits))).meta.targets == ("1",)
    assert imported(log(times_s, places, bearings, 0 * mhz + 150)).meta.targets == ("1",)
    if jitter < 0.01:
        second = times_s % 2
        text = log(times_s, places, bearings + 90 * second, (mhz + 0.2 * second).round(digits))
        assert list(map(float, imported(text).meta.targets)) == pytest.approx([150.12, 150.32])


def test_close_frequencies_with_their_own_bearings_are_two_animals(imported):
    times_s = np.arange(60)
    text = log(times_s, [(0, 0)] * 60, 40 + 8 * (times_s % 2), 150_100 + times_s % 2)
    assert imported(text).meta.targets == ("150.100", "150.101")


def test_blanks_may_mean_the_same_as_above(imported, command, refusal):
    whole = outing() + outing(later(days=1), mhz="151")
    cells = [line.split(",") for line in whole]
    for row in (1, 2, 4, 5):
        cells[row][0] = cells[row][1] = cells[row][5] = ""
    expected = imported(sheet(whole))
    found = imported(sheet(map(",".join, cells)))
    assert (found.meta.targets, found.rows.tobytes()) == (
        expected.meta.targets,
        expected.rows.tobytes(),
    )

    one_blank = sheet(whole).replace("\n150.12", "\n", 2).replace("\n", "\n150.12", 1)
    assert "--fill-down" in refusal(*command(one_blank))
    assert imported(one_blank, "--fill-down").rows.tobytes() == expected.rows.tobytes()
    assert len(imported(one_blank.replace("09:12", "", 1), "--skip-blank").rows) == 4


def test_several_files_are_one_sheet(command, commensal, stored, refusal, tmp_path):
    first, second = outing(), outing(later(days=1), zone="30", at=(705_000, 5_500_000))
    commensal(*command(sheet(first, second)))
    expected = stored()
    mirrored = "\n".join(";".join(line.split(",")[::-1]) for line in [HEADER, *second, first[0]])

    said = commensal(*command(sheet(first), mirrored, sheet(first)))

    assert "sheet2.csv is the same as" in said and "sheet1.csv repeats 1 bearing" in said
    assert stored().rows.tobytes() == expected.rows.tobytes()
    assert (stored().meta.targets, stored().meta.grids) == (
        expected.meta.targets,
        expected.meta.grids,
    )
    overwrite = ("export", tmp_path / "run", "-o", tmp_path / "sheet1.csv")
    assert "is the log that this run was made from" in refusal(*overwrite)
    assert "no date" in refusal(*command(sheet(first), "time_s,x,y,bearing\n0,0,0,1\n"))
    assert "only in metres" in refusal(*command(sheet(first), sheet(second).replace("UTM Z", "")))


def test_python_takes_several_files_and_gives_the_fixes(command, tmp_path):
    paths = command(sheet(outing()), sheet(outing(mhz="151", at=(302_000, 5_500_000))))[2:4]
    rows = library.locate(paths, tmp_path / "run", plot=False, filter="fix").fixes()
    assert rows["target_id"].tolist() == ["150.120", "151.000"]
    assert rows["easting"] == pytest.approx([300_000, 302_000], abs=0.1)


def test_a_workbooks_sheets(commensal, refusal, stored, tmp_path):
    def command(columns):
        book = openpyxl.Workbook()
        book.active.append(["Azimuth", "degrees from north"])
        for title, lines in (("Ada", outing()), ("Bo", outing(later(minutes=1), mhz="151"))):
            book.create_sheet(title)
            for line in [HEADER, *lines]:
                book[title].append(line.split(",")[columns])
        book.save(tmp_path / "book.xlsx")
        return ("import", "bearings", tmp_path / "book.xlsx", "-o", tmp_path / "run", "--force")

    def targets(columns, *flags):
        commensal(*command(columns), *flags)
        return stored().meta.targets

    assert targets(slice(None)) == ("150.120", "151.000")
    assert targets(slice(None), "--sheet", "bo") == ("151.000",)
    assert "sheets Ada, Bo, and no column names" in refusal(*command(slice(1, None)))
    assert targets(slice(1, None), "--sheet", "each") == ("Ada", "Bo")
    assert targets(slice(1, None), "--sheet", "all") == ("1",)


TOWERS = "Tower,Zone,Easting,Northing,Offset\nHill,31U,299000,5499000,5\n02,31U,301000,5499000,\n"
HEARD = "Date,Time,Collar,Tower,Bearing\n2021-05-04,9:00,A,hill,40\n2021-05-04,9:00,A,2,315\n"


@pytest.fixture
def towers(tmp_path):
    def write(text=TOWERS):
        (tmp_path / "towers.csv").write_text(text)
        return "--towers", tmp_path / "towers.csv"

    return write


def test_towers_place_and_turn_their_bearings(command, commensal, refusal, towers, fixes, tmp_path):
    commensal(*command(HEARD), *towers())
    assert numbers(fixes()["A"], "easting", "northing") == pytest.approx([3e5, 55e5], abs=0.1)

    commensal(*command(HEARD), *towers(TOWERS.replace(",5\n", ",6\n")))
    assert "is stale" in refusal("export", tmp_path / "run", "--what", "fixes", "-o", "-")


def test_a_row_with_no_tower_keeps_its_own_place(imported, towers):
    text = "time_s,Station,Bearing,x,y\n0,Hill,1,,\n1,van,2,30,40\n"
    found = imported(text, *towers("name,x,y\nHill,10,20\n"))
    assert found.rows[["observer_east_m", "observer_north_m"]].tolist() == [(10, 20), (30, 40)]
    assert found.meta.sensors == ("Hill", "van")


@pytest.mark.parametrize(
    ("heard", "table", "said"),
    [
        (HEARD.replace("hill", "Hil"), TOWERS, "line 2: Tower 'Hil' is not in"),
        (HEARD.replace("hill", ""), TOWERS, "line 2: Tower has no value"),
        (HEARD.replace("Tower", "Mast"), TOWERS, "has no column tower"),
        (HEARD, TOWERS.replace("02", "HILL"), "line 3: Tower 'HILL' is also on line 2"),
        (HEARD, "Tower,Height\nHill,3\n", "places no tower"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_tower_that_cannot_be_placed_is_named(command, refusal, towers, heard, table, said):
    assert said in refusal(*command(heard), *towers(table))


def test_the_field_teams_collar_file_needs_no_flags(imported, outside_data):
    text = (outside_data / "data/MR_ErrorReduction.csv").read_text()
    names = [f"{row['Date']} {row['Frequency']}" for row in csv.DictReader(text.splitlines())]
    found = imported(text).by_target()
    assert {name: len(rows) for name, rows in found.items()} == {n: names.count(n) for n in names}


def test_a_sheets_own_labels_part_fixes_that_follow_closely(imported):
    lines = outing() + outing(later(minutes=18))
    labelled = sheet(
        [f"{line},{row // 3}" for row, line in enumerate(lines)], header=HEADER + ",GID"
    )
    counted = sheet([f"{line},{row}" for row, line in enumerate(lines)], header=HEADER + ",GID")
    assert [name[11:16] for name in imported(labelled).meta.targets] == ["09:00", "09:18"]
    assert imported(labelled, "--outing-column", "none").meta.targets == ("150.120",)
    assert imported(counted).meta.targets == ("150.120",)


def test_a_date_in_three_columns_or_only_a_day(imported):
    text = sheet(outing(), outing(later(days=1)))
    apart = text.replace("Date", "Year,Month,Day").replace("2021-05-0", "2021,May,")
    assert imported(apart).meta.targets == imported(text).meta.targets
    assert len(imported(text.replace("Date", "Day").replace("2021-05-0", "")).meta.targets) == 2


def test_a_collar_named_by_its_frequency_has_one_spelling(imported):
    text = sheet(outing()[:2], outing(mhz="150.120")[2:]).replace("Frequency", "Collar")
    assert imported(text).meta.targets == ("150.12",)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("Date", "Survey date", "give --date-column 'Survey date'"),
        ("Frequency", "Rx freq", "give --frequency-column 'Rx freq'"),
        ("UTM Zone", "GPS zone", "give --zone-column 'GPS zone'"),
        (",100,", ",-99,", "'-99' is the only negative bearing"),
        ("5499600", "5949600", "km from the others"),
        ("2021-05-04,09:12", "13/05/2021,09:12", "day and month are not swapped"),
        (",09:", ",9.", "'9.00' was read as hours and minutes"),
    ],
)
def test_a_likely_slip_is_pointed_out(command, commensal, old, new, said):
    text = sheet(outing())
    assert "Warning" not in commensal(*command(text))
    assert said in commensal(*command(text.replace(old, new)))


def test_a_twelve_hour_clock_is_pointed_out(command, commensal):
    text = sheet(outing(later(hours=3, minutes=50))).replace("13:02", "1:02")
    assert "line 4: Time '1:02' is hours before the row above" in commensal(*command(text))


def test_a_blank_name_beside_another_frequency_is_not_the_one_above(command, refusal):
    lines = [f"{name},{line}" for name, line in zip(("Ada", "", ""), outing(), strict=True)]
    text = sheet(lines, [f",{line}" for line in outing(mhz="151")], header=f"Animal,{HEADER}")
    assert "line 3: Animal is empty" in refusal(*command(text))


def test_other_headings_and_words_of_the_field(imported):
    text = sheet(outing(mhz="F1", zone="55,H"), outing(mhz="M2", zone="55,H"))
    text = text.replace("Frequency,UTM Zone", "ID,Zone,Band").replace(",200,", ",no signal,")
    found = imported(text, "--skip-blank")
    assert (found.meta.targets, found.meta.grids[0]) == (("F1", "M2"), "EPSG:32755")
    assert len(found.rows) == 4
    assert imported("t,x,y,Bearing (mils)\n0,0,0,1600\n").rows["bearing_deg"] == [90]


def test_a_labelled_sheet_keeps_its_own_metres_and_is_still_placed(commensal, command, tmp_path):
    text = sheet(outing(), outing(mhz="150.5", zone="32", at=(700_000, 5_400_000)))
    fixes = []
    for flags in (), ("--north", "grid"):
        commensal(*command(text), "--target-column", "Frequency", *flags)
        commensal("tma", tmp_path / "run", "--no-plot", "--bearing-sigma", 1)
        fixes.append(library.Run(tmp_path / "run").fixes())
    own, placed = fixes
    np.testing.assert_allclose(own["east_m"], [300_000, 700_000], atol=0.5)
    lon, lat = Proj("EPSG:32632")(700_000, 5_400_000, inverse=True)
    assert (own["lat_deg"][1], own["lon_deg"][1]) == pytest.approx((lat, lon), abs=1e-5)
    for name in ("easting", "northing"):
        np.testing.assert_allclose(own[name], placed[name], atol=0.5)
