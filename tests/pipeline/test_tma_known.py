"""``tma --known``, and how biases are shown, stored and exported."""

import csv
import re

import numpy as np
import pytest
from pyproj import Geod, Transformer

from recordings.run_folder import RunFolder
from recordings.tma_tables import read_solutions
from tracking.bearings_only.known_errors import learn_errors

POSTS = {"A": (-2000, 0), "B": (2500, -500), "C": (0, 4000)}
BIAS_DEG = {"A": 4, "B": -3, "C": 2}
PLACES = {"Beacon 1": (0, 1000), "Beacon 2": (800, 2500), "Beacon 3": (-500, 0), "fox": (900, 1400)}
BEACONS = "Name;East;North\nbeacon 1;0;1000\n\nBEACON 2;800;2500\nBeacon 3;-500;0\nlost;;\n"


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


@pytest.fixture
def from_posts(commensal, tmp_path):
    def make(*flags, sensor="sensor"):
        rng = np.random.default_rng(0)
        rows = [
            (name, t, (true + BIAS_DEG[post] + rng.normal()) % 360, *at, post)
            for name, place in PLACES.items()
            for t in range(20)
            for post, at in POSTS.items()
            for true in [np.degrees(np.arctan2(*np.subtract(place, at)))]
        ]
        path = write(tmp_path / "in.csv", f"target,time_s,bearing_deg,east,north,{sensor}", rows)
        commensal("import", "bearings", path, "-o", tmp_path / "run", *flags)
        return tmp_path / "run"

    return make


def solved(run):
    with RunFolder(run).open("tma") as reader:
        return {each.target_id: each for each in read_solutions(reader)}, reader.header.identity


def miss_m(solution, truth):
    return np.hypot(*(np.array(solution.states[["east_m", "north_m"]][-1].tolist()) - truth))


@pytest.mark.parametrize("sensor", ["sensor", "remark"])  # or the posts have no names
def test_beacons_calibrate_the_posts_for_another_target(commensal, from_posts, tmp_path, sensor):
    run, known = from_posts(sensor=sensor), tmp_path / "known.csv"
    known.write_text(BEACONS)
    commensal("tma", run, "--filter", "fix", "--no-plot")
    assert miss_m(solved(run)[0]["fox"], PLACES["fox"]) > 150

    said = commensal("tma", run, "--filter", "fix", "--no-plot", "--known", known)
    commensal("export", run, "--what", "tma", "-o", tmp_path / "out.csv")

    assert "180 bearings to 3 test transmitters" in said and "3 of 3 lie" in said
    told = [float(bias) for bias in re.findall(r"Bias, clockwise: .*([+-][\d.]+)°", said)]
    fox = solved(run)[0]["fox"]
    for biases in (told, [each.bias_deg for each in fox.biases]):
        np.testing.assert_allclose(biases, [4, -3, 2], atol=0.45)  # 1°/√60 is 0.13°
    assert miss_m(fox, PLACES["fox"]) < 40 and fox.states["covariance"][-1, 0, 0] < 30**2
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        row = list(csv.DictReader(file))[-1]
    assert float(row["bias_deg"]) == pytest.approx(4, abs=0.45)
    assert row["sensor_biases_deg"].count("+-") == 3
    assert float(row["bearing_deg"]) == pytest.approx(64.2 + 4, abs=3)  # as measured


def test_an_edited_file_changes_the_results_identity(commensal, from_posts, tmp_path):
    run, known, identities = from_posts(), tmp_path / "known.csv", []
    for text in (BEACONS, BEACONS, BEACONS.replace("800", "810")):
        known.write_text(text)
        commensal("tma", run, "--filter", "fix", "--no-plot", "--known", known)
        identities.append(solved(run)[1])
    assert identities[0] == identities[1] != identities[2]


def test_places_may_be_latitudes_and_longitudes(commensal, from_posts, tmp_path):
    rows = [
        (name, *Geod(ellps="WGS84").fwd(5, 52, np.degrees(np.arctan2(*at)), np.hypot(*at))[:2])
        for name, at in list(PLACES.items())[:3]
    ]
    run, known = from_posts("--origin", 52, 5), write(tmp_path / "k.csv", "id,lon,lat", rows)
    commensal("tma", run, "--filter", "fix", "--no-plot", "--known", known)
    assert miss_m(solved(run)[0]["fox"], PLACES["fox"]) < 40


@pytest.mark.parametrize("in_degrees", [False, True])
@pytest.mark.parametrize("flags", [(), ("--target-column", "Date,Frequency")])
def test_collars_are_joined_on_date_and_frequency(commensal, tmp_path, flags, in_degrees):
    rng, sheet, truth = np.random.default_rng(1), [], []
    for day in range(13, 19):
        for mhz in (150.12, 150.3):
            place = np.array([400_000, 5_300_000]) + rng.uniform(-500, 500, 2)
            truth.append((f"{day}/05/2024", f"{mhz:.4f}", 32, *place))
            for k, away in enumerate(300 * np.array([[0, 1], [1, 0], [0, -1], [-1, 0]])):
                bearing = (np.degrees(np.arctan2(*-away)) + rng.choice([-10, 10])) % 360
                sheet.append((f"2024-05-{day}", f"09:{k}0", mhz, 32, *(place + away), bearing))
    header = "Date,Time,Frequency,UTM Zone,Easting,Northing,Azimuth"
    commensal(
        "import",
        "bearings",
        write(tmp_path / "in.csv", header, sheet),
        "-o",
        tmp_path / "r",
        *flags,
    )
    known = write(tmp_path / "known.csv", "Date,Collar,UTM_Zone,Easting,Northing", truth[:-2])
    if in_degrees:
        to_degrees = Transformer.from_crs(32632, 4326).transform
        write(known, "Date,Collar,Lat,Lon", [(*r[:2], *to_degrees(*r[3:])) for r in truth[:-2]])

    before = commensal("tma", tmp_path / "r", "--no-plot")
    said = commensal("tma", tmp_path / "r", "--no-plot", "--known", known)

    assert "25° is assumed" in before and "25° is assumed" not in said
    assert "40 bearings to 10 test transmitters" in said
    *_, untested = solved(tmp_path / "r")[0].values()
    assert untested.states["noise_deg"][-1] == pytest.approx(11, rel=0.15)  # and 2% outliers


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("east,north\n0,1000\n", "names no transmitter"),
        ("name,height\nfox,3\n", "gives no places"),
        ("name,east,north\nowl,0,1000\n", "its first is 'owl', and the run's is 'Beacon 1'"),
        ("name,east,north\nfox,0,1000\nfox,0,2000\n", "lines 2, 3 give different places"),
        ("name,lat,lon\nfox,52,5\n", "the bearings are in local metres"),
        ("name,east,north\nfox,400000,5300000\n", "do not point at the places"),
        ("name,east,north\nfox,12x,5\n", "line 2"),
    ],
)
def test_a_file_that_cannot_teach_is_refused(refusal, from_posts, tmp_path, text, words):
    (tmp_path / "known.csv").write_text(text)
    assert words in refusal("tma", from_posts(), "--known", tmp_path / "known.csv")


def test_the_parts_of_an_error_are_told_apart():
    rng, target, sensor = np.random.default_rng(0), np.arange(4000) // 40, np.arange(4000) % 2
    error = np.where(sensor, 179, -5) + rng.normal(0, 1, (100, 2))[target, sensor]
    error += rng.normal(0, np.where(sensor, 4, 2))
    error[rng.random(4000) < 0.1] = rng.uniform(60, 120)

    found = learn_errors(np.radians(error), sensor, target, np.ones(4000))

    learnt = [[e.bias_rad, e.bias_sigma_rad, e.noise_rad] for e in found.sensors.values()]
    np.testing.assert_allclose(np.degrees(learnt), [[-5, 1, 2], [179, 1, 4]], atol=0.35)
    assert found.outlier_share == pytest.approx(0.1, abs=0.02)
