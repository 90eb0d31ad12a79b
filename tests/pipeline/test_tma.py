"""The tma and study commands, as a user runs them."""

import csv
import re
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from pipeline.settings.tma import FILTER_NAMES
from pipeline.tma import run_tma, stage
from recordings.bearing_tables import BearingMeta, Bearings, blank_bearings, write_bearings
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.tma_tables import read_solutions
from tracking.bearings_only import FilterOptions, estimate_track, scenarios

HEADER = "target_id,time_s,bearing_deg,observer_east_m,observer_north_m,sigma_deg,sensor"


@pytest.fixture
def imported(commensal, tmp_path):
    def make(logs, name="run"):
        with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(HEADER.split(","))
            for target, log in logs.items():
                bearing, sigma = np.degrees(log.bearing_rad) % 360, np.degrees(log.sigma_rad)
                table = np.column_stack([log.time_s, bearing, log.observer_m, sigma, log.sensor])
                writer.writerows([target, *row] for row in table.tolist())
        commensal("import", "bearings", tmp_path / "in.csv", "-o", tmp_path / name)
        return tmp_path / name

    return make


def observed(encounter, seed=0):
    return encounter.observe(np.random.default_rng(seed))


def solutions(run):
    with RunFolder(run).open("tma") as reader:
        return {solution.target_id: solution for solution in read_solutions(reader)}


def table(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_turning_target_is_reported_drawn_and_exported(commensal, imported, tmp_path):
    encounter = scenarios.peach_turning(45)
    run = imported({"$fox^$": observed(encounter)})

    said = commensal("tma", run)
    commensal("export", run, "--what", "tma", "-o", tmp_path / "out.csv")

    for words in ("Manoeuvre at", "Cramér-Rao bound", "Advice: turn", "95% ellipse"):
        assert words in said
    rows = table(tmp_path / "out.csv")
    assert [float(row["time_s"]) for row in rows] == encounter.time_s.tolist()
    assert [float(row["time_s"]) > 640 for row in rows if row["manoeuvre"] == "1"] == [True]
    last = [float(rows[-1][name]) for name in ("east_m", "north_m")]
    assert np.linalg.norm(last - encounter.truth[-1, :2]) < 800
    pixels = np.array(Image.open(run / "tma.png").convert("RGB"))[:, :600]
    assert (pixels == (214, 39, 40)).all(axis=-1).sum() > 100  # the estimate, on the map


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "imm --noise-models 1,3 --range-prior 6k 2k --speed-prior 2 1 --closing --unscented",
            FilterOptions(
                noise_models_rad=tuple(np.radians([1, 3])),
                range_prior_m=(6e3, 2e3),
                speed_prior_mps=(2, 1),
                closing=True,
                unscented=True,
            ),
        ),
        (
            "imm-ekf --accel-sigma 0.003 --turn-accel 0.02 --bearing-sigma 2",
            FilterOptions(
                accel_sigma_mps2=0.003, turn_accel_mps2=0.02, bearing_sigma_rad=np.radians(2)
            ),
        ),
        (
            "rp-ekf --range-limits 1000 20000 --speed-limits 1 3",
            FilterOptions(range_limits_m=(1e3, 2e4), speed_limits_mps=(1, 3)),
        ),
    ],
)
def test_flags_reach_the_filter(commensal, imported, flags, options):
    log = observed(scenarios.arulampalam(second_sensor=True))
    run = imported({"a": log})

    commensal("tma", run, "--no-plot", "--filter", *flags.split())

    expected = estimate_track(log, flags.split()[0], options).range_m
    np.testing.assert_allclose(solutions(run)["a"].states["range_m"], expected, rtol=1e-6)


@pytest.mark.parametrize(("speed_mps", "why"), [(0, "stands still"), (14, "has not turned")])
def test_unobservable_range_is_explained(commensal, imported, speed_mps, why):
    time_s = 20.0 * np.arange(20)
    observer = scenarios.path(time_s, np.zeros(2), speed_mps, 0)
    target = scenarios.path(time_s, np.array([7e3, 7e3]), 10, 120)
    run = imported({"a": observed(scenarios.encounter(time_s, observer, target, 0.5))})

    said = commensal("tma", run, "--no-plot")

    assert f"Range is unobservable, because the observer {why}" in said and "no position" in said
    assert not solutions(run)["a"].range_observable


@pytest.mark.parametrize("method", FILTER_NAMES)
def test_a_hopeless_target_does_not_disturb_the_others(commensal, imported, method):
    good, junk = observed(scenarios.arulampalam()), observed(scenarios.peach_straight(300))
    junk.bearing_rad[:] = np.random.default_rng(0).uniform(0, 6, len(junk))
    junk.sigma_rad[:] = 1e-6
    results = []
    for name, logs in (("alone", {"good": good}), ("both", {"junk": junk, "good": good})):
        run = imported(logs, name)
        commensal("tma", run, "--no-plot", "--filter", method, "--particles", 200)
        results.append(solutions(run))

    assert results[0]["good"].states.tobytes() == results[1]["good"].states.tobytes()
    assert len(results[1]["junk"].states) == 49


def test_many_targets_get_a_table_with_times_of_divergence(commensal, imported):
    run = imported({f"t{turn}": observed(scenarios.peach_turning(turn)) for turn in (0, 1, 60, 90)})

    said = commensal("tma", run, "--filter", "rp-ekf", "--particles", 99, "--no-plot")

    assert "--particles means nothing to rp-ekf" in said
    assert re.findall(r"^(t\d+) .*diverged at \d+ s", said, re.MULTILINE) == ["t60", "t90"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--filter kalman", "must be one of auto"),
        ("--range-limits 9 3", "MIN below MAX"),
        ("--noise-models 1,x", "as in 1.5,2.5"),
        ("--particles 1e9", "at most"),
        ("--filter mmpf --rao-blackwell --speed-limits 1 2", "speed limits"),
    ],
)
def test_bad_settings_keep_the_last_result(commensal, refusal, imported, flags, words):
    run = imported({"a": observed(scenarios.arulampalam())})
    commensal("tma", run, "--filter", "ekf", "--no-plot")

    assert words in refusal("tma", run, *flags.split())
    assert solutions(run)["a"].method == "ekf"


def test_a_run_without_bearings_names_the_command(refusal, tmp_path):
    assert "import bearings" in refusal("tma", tmp_path)


def scores(run, truth):
    """For each target that has a truth: the miss, whether its ellipse holds it, and its radius."""
    found = []
    for name, solution in solutions(run).items():
        if name in truth:
            last = solution.states[-1]
            error, P = truth[name] - [last["east_m"], last["north_m"]], last["covariance"][:2, :2]
            radius_m = np.sqrt(5.991 * np.sqrt(np.linalg.det(P)))
            found.append((np.hypot(*error), error @ np.linalg.solve(P, error) < 5.991, radius_m))
    return np.array(found).T


@pytest.mark.parametrize("method", ["fix", "auto"])
def test_real_collars(commensal, outside_data, tmp_path, method):
    data = outside_data / "data"
    mapping = "--target-column", "Date,Frequency", "--time-column", "Time_O"
    commensal("import", "bearings", data / "MR_ErrorReduction.csv", "-o", tmp_path, *mapping)
    said = commensal("tma", tmp_path, "--filter", method, "--no-plot", "--workers", 1)
    truth = {
        f"{row['Date']} {row['Collar']}": np.array([row["Easting"], row["Northing"]], float)
        for row in table(data / "ErrorTrials_trueLocs.csv")
    }
    miss_m, inside, radius_m = scores(tmp_path, truth)
    assert len(miss_m) == 27 and np.median(miss_m) <= 120 and "25° is assumed" in said
    assert inside.sum() >= 23 and np.median(radius_m) <= 350


@pytest.mark.parametrize("method", ["fix", "auto"])
def test_real_landmarks(commensal, outside_data, tmp_path, method):
    data = outside_data / "data"
    commensal("import", "bearings", data / "mrclam_robot1_bearings.csv", "-o", tmp_path)
    commensal("tma", tmp_path, "--filter", method, "--no-plot", "--workers", 1)
    truth = {
        row["target_id"]: np.array([row["east_m"], row["north_m"]], float)
        for row in table(data / "mrclam_landmarks.csv")
    }
    miss_m, inside, _ = scores(tmp_path, truth)
    assert len(miss_m) == 15 and np.median(miss_m) <= 0.06 and inside.sum() >= 13


@pytest.mark.parametrize(
    ("name", "row", "column", "expected"),
    [
        ("peach", "10 km, rp-ekf", 4, 299),  # the bound, from an independent implementation
        ("aidala-hammel", "mp-ekf  ", 0, pytest.approx(1, abs=0.2)),
        ("truong-koks", "4.5°, smm  ", 7, pytest.approx(1, abs=0.2)),
        ("arulampalam", "aux-mmpf", 8, 470),
    ],
)
def test_studies_print_their_tables(commensal, name, row, column, expected):
    said = commensal("study", name, "--runs", 2, "--rotate", -45, "--workers", 1)
    (line,) = (line for line in said.splitlines() if line.startswith(row))
    assert float(line.removeprefix(row).split()[column]) == expected


def test_a_study_draws_and_ignores_workers_and_rotation(commensal, tmp_path):
    def rows(*flags):
        said = commensal("study", "truong-koks", "--runs", 6, *flags)
        return [line for line in said.splitlines() if "ekf" in line or "gpb" in line]

    assert rows("--workers", 1, "-o", tmp_path) == rows("--workers", 2, "--rotate", 120)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "truong-koks.png",
        "truong-koks.txt",
    ]


def crowded(path, rows):
    rows["time_s"] = np.arange(len(rows))
    rows["observer_east_m"], rows["observer_north_m"] = rows["time_s"], 0
    run, header = RunFolder(path), Header(stage="bearings", source="test")
    write_bearings(run.file("bearings"), header, Bearings(rows, BearingMeta(targets=("a", "b"))))
    return run


def test_too_many_bearings_are_refused_before_they_are_loaded(tmp_path):
    rows = blank_bearings(1_000_011)
    rows["bearing_deg"], rows["target"][10:] = 45, 1
    run = crowded(tmp_path, rows)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"target b has 1,000,001 bearings.*up to 1,000,000"):
            run_tma(run)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < rows.nbytes / 10


def test_the_limit_counts_the_usable_bearings_of_each_target(tmp_path, monkeypatch):
    monkeypatch.setattr(stage, "MAX_BEARINGS_PER_TARGET", 20)
    rows = blank_bearings(50)
    rows["bearing_deg"][:40], rows["target"][::2] = np.linspace(30, -30, 40) % 360, 1
    lines = run_tma(crowded(tmp_path, rows), {"filter": "fix", "plot": False})
    assert lines[0] == "Filter fix: 2 targets, 40 bearings"
