"""Detections and sites that cannot be what the user meant."""

import numpy as np
import pytest

from tracking.range_doppler.range_rate import contradicting_factor

WAVELENGTH_M = 299_792_458 / 100e6


def sky(seed, *, clutter=5, cell_m=1.0, sigma_m=150):
    """Time, range and range rate of four aircraft among false detections."""
    rng, t = np.random.default_rng(seed), np.arange(90.0)
    rows = [
        np.column_stack(
            [
                np.repeat(t, clutter),
                *rng.uniform([[0], [-500]], [[200e3], [500]], (2, 90 * clutter)),
            ]
        )
    ]
    for _ in range(4):
        start, rate, accel = rng.uniform([50e3, -350, -1], [150e3, 350, 1])
        range_m = start + rate * t + accel * t**2 / 2 + rng.normal(0, sigma_m, 90)
        seen = np.column_stack([t, range_m, rate + accel * t + rng.normal(0, 0.5, 90)])
        rows.append(seen[rng.random(90) < 0.85])
    t, range_m, rate = np.vstack(rows)[np.argsort(np.vstack(rows)[:, 0], kind="stable")].T
    return t, np.round(range_m / cell_m) * cell_m, rate


def imported(commensal, folder, t, range_m, rate):
    rows = np.column_stack([t, range_m, -rate / WAVELENGTH_M])
    header = "time_s,range_m,doppler_hz"
    np.savetxt(folder / "d.csv", rows, delimiter=",", header=header, comments="")
    args = folder / "d.csv", "-o", folder / "run", "--frequency", "100M"
    return commensal("import", "detections", *args)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("looks", [{}, {"clutter": 30}, {"cell_m": 1250, "sigma_m": 400}])
def test_the_factor_is_found_and_only_when_there_is_one(seed, looks):
    t, range_m, rate = sky(seed, **looks)
    assert contradicting_factor(t, range_m, rate) is None
    for factor in (-1, 0.5, 6.7):
        found = contradicting_factor(t, abs(factor) * range_m, np.sign(factor) * rate)
        assert found == pytest.approx(factor, rel=0.1)


def test_import_and_track_say_that_doppler_has_the_other_sign(commensal, tmp_path):
    t, range_m, rate = sky(0)
    for said in (
        imported(commensal, tmp_path, t, range_m, -rate),
        commensal("track", tmp_path / "run"),
    ):
        assert "ranges change -1 times as fast" in said and "change its sign" in said


def test_sound_detections_get_tracks_and_no_remark_however_short_the_coast(commensal, tmp_path):
    said = imported(commensal, tmp_path, *sky(1))
    said += commensal("track", tmp_path / "run", "--max-coast", 0.5)
    assert "contradicts" not in said and "nan" not in said
    assert int(said.split("Tracks")[1].split()[0]) >= 4


def test_swapped_coordinates_are_refused_with_the_baseline(commensal, refusal, tmp_path):
    imported(commensal, tmp_path, *sky(1))
    said = refusal("track", tmp_path / "run", "--rx", 52, 5.5, 30, "--tx", "5.15,52.08,381")
    a, b, apart = np.radians([52, 5.15, 52.08 - 5.5])
    sphere_km = 6371 * np.arccos(np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(apart))
    assert float(said.split(" km")[0].split()[-1]) == pytest.approx(sphere_km, rel=0.005)
    assert "try --tx 52.08 5.15 381" in said
