"""Several transmitters, or noise, in one log: from the import to every output."""

import csv
import json
import re

import numpy as np
import pytest

from commensal import Run
from pipeline.views.bearings import describe_bearings
from pipeline.views.reading import StageFiles
from recordings.run_folder import RunFolder

FOXES_M = np.array([[1100.0, 900.0], [-1000.0, -300.0], [200.0, -1300.0]])
TIME_S = np.arange(0, 720, 2.0)
CAR_M = 600 * np.column_stack([np.sin(TIME_S / 80), np.cos(TIME_S / 110)])
WHOSE = (TIME_S // 60 % 3).astype(int)


def bearings_deg(whose, bias_deg=0.0):
    east, north = (FOXES_M[whose] - CAR_M).T
    noise = np.random.default_rng(1).normal(bias_deg, 1.5, len(TIME_S))
    return (np.degrees(np.angle(north + 1j * east)) + noise) % 360


def solved(commensal, folder, bearing_deg, *flags, name=None):
    lines = ["time_s,bearing_deg,observer_east_m,observer_north_m" + ",target_id" * bool(name)]
    for row in zip(TIME_S, bearing_deg, *CAR_M.T, strict=True):
        lines.append(",".join(map(str, row)) + f",{name}" * bool(name))
    (folder / "log.csv").write_text("\n".join(lines))
    commensal("import", "bearings", folder / "log.csv", "-o", folder / "run", "--origin", 50, 8)
    return Run(folder / "run"), commensal("tma", folder / "run", *flags)


def places_m(run):
    return np.array([t.states[["east_m", "north_m"]][-1].item() for t in run.targets().values()])


@pytest.fixture(scope="module")
def hunt(commensal, tmp_path_factory):
    """Three foxes, a mount that is 4° crooked, and noise from 400 s to 478 s."""
    bearing_deg = bearings_deg(WHOSE, 4.0)
    bearing_deg[200:240] = np.random.default_rng(2).uniform(0, 360, 40)
    return solved(commensal, tmp_path_factory.mktemp("hunt"), bearing_deg)


def test_each_fox_is_a_target_with_its_own_bearings(hunt):
    run, said = hunt

    assert list(run.targets()) == list(run.bearings()) == ["A", "B", "C"]
    assert np.linalg.norm(places_m(run) - FOXES_M, axis=1).max() < 40  # 4° alone is 100 m
    for fox, rows in enumerate(run.bearings().values()):
        heard = rows["time_s"][(rows["time_s"] < 400) | (rows["time_s"] >= 480)]
        assert (heard // 60 % 3 == fox).all()
        assert len(heard) >= 88
    assert "3 transmitters" in said
    assert run.targets()["B"].biases[0].bias_deg == pytest.approx(4, abs=0.5)
    assert "They are noise" in said
    assert any("3 transmitters" in finding for finding in run.targets()["C"].findings)


def test_the_page_and_the_exports_show_the_same_shares(hunt, commensal, tmp_path):
    run, _ = hunt
    counts = {name: len(rows) for name, rows in run.bearings().items()}

    with StageFiles(RunFolder(run.path)) as stages:
        page = describe_bearings(stages)
    commensal("export", run.path, "--what", "bearings", "-o", tmp_path / "table.csv")
    commensal("export", run.path, "--what", "bearings", "-o", tmp_path / "lines.geojson")

    assert {t.name: len(t.bearings["time_s"]) for t in page.targets if t.located} == counts
    assert page.path["time_s"].tolist() == TIME_S.tolist()
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as table:
        found = [row["found_target_id"] for row in csv.DictReader(table)]
    assert {name: found.count(name) for name in counts} == counts
    assert found.count("") == 360 - sum(counts.values())
    lines = json.loads((tmp_path / "lines.geojson").read_text())["features"]
    drawn = [line["properties"]["target_id"] for line in lines]
    assert {name: drawn.count(name) for name in set(drawn)} == counts
    assert run.fixes()["n_bearings"].tolist() == list(counts.values())


@pytest.mark.parametrize(
    ("flags", "name", "targets"),
    [
        (["--no-separate"], None, ["1"]),
        (["--transmitters", 1], None, ["1"]),
        (["--transmitters", 2], None, ["A", "B"]),
        ([], "vixen", ["vixen"]),
        (["--transmitters", 3], "vixen", ["vixen A", "vixen B", "vixen C"]),
        ([], "144.5 MHz", ["144.5 MHz A", "144.5 MHz B", "144.5 MHz C"]),
    ],
)
def test_labels_and_flags_decide_what_is_split(commensal, tmp_path, flags, name, targets):
    flags = [*flags, "--no-plot", "--filter", "fix"]

    run, _ = solved(commensal, tmp_path, bearings_deg(WHOSE), *flags, name=name)

    assert list(run.targets()) == targets


@pytest.mark.parametrize("name", [None, "vixen"])
def test_lost_sync_is_left_out_and_its_times_are_given(commensal, tmp_path, name):
    bearing_deg = bearings_deg(0)
    bearing_deg[200:] = np.random.default_rng(3).uniform(0, 360, 160)

    run, said = solved(commensal, tmp_path, bearing_deg, "--no-plot", name=name)

    assert np.linalg.norm(places_m(run) - FOXES_M[0]) < 40
    assert re.search("from 40[024] s to 718 s. They are noise", said)  # one may fit by chance


def test_a_log_of_nothing_but_noise_says_so(commensal, tmp_path):
    noise_deg = np.random.default_rng(4).uniform(0, 360, len(TIME_S))

    _, said = solved(commensal, tmp_path, noise_deg, "--no-plot", "--filter", "fix")

    assert "Every bearing looks like noise" in said
