"""What every estimator must do."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.settings.tma import FILTER_NAMES
from tracking.bearings_only import (
    FILTERS,
    BearingLog,
    FilterOptions,
    assess,
    estimate_track,
    scenarios,
)

OPTIONS = FilterOptions(
    range_prior_m=(5e3, 1.5e3), speed_prior_mps=(1, 1), accel_sigma_mps2=1e-3, particles=600
)


def two_sensors(speed_mps):
    """A moving observer, and a post that reports at every third of its times."""
    rows = np.sort(np.concatenate([np.arange(30), np.arange(3, 30, 3)]))
    post, time_s = np.diff(rows, prepend=-1) == 0, 30.0 * rows
    observer = scenarios.path(time_s, np.zeros(2), 5, 80, [(400, 450, -110)])
    target = scenarios.path(time_s, np.array([0, 5e3]), speed_mps, 100)
    return replace(
        scenarios.encounter(time_s, observer, target, 1.5),
        sensor=post.astype(int),
        observer_m=np.where(post[:, None], [-4e3, 4e3], observer[:, :2]),
    )


def test_the_command_offers_every_filter():
    assert FILTER_NAMES == FILTERS


@pytest.mark.parametrize("rotation_deg", [0, 180])  # the bearings cross north, then south
@pytest.mark.parametrize("method", FILTERS)
def test_two_sensors_find_the_target(method, rotation_deg):
    encounter = two_sensors(0 if method == "fix" else 1).rotated(np.radians(rotation_deg))

    found = estimate_track(encounter.observe(np.random.default_rng(2)), method, OPTIONS)

    np.testing.assert_array_equal(found.time_s, 30.0 * np.arange(30))
    np.testing.assert_array_equal(found.observer_m, encounter.observer_m[encounter.sensor == 0])
    assert np.linalg.norm(found.state[-1, :2] - encounter.truth[-1, :2]) < 300  # of 4 km
    assert np.linalg.eigvalsh(found.covariance[:, :2, :2]).min() > 0
    if found.mode_names:
        np.testing.assert_allclose(found.mode_probability.sum(axis=1), 1)


@pytest.mark.parametrize(
    "method", ["auto", "fix", "ekf", "mp-ekf", "rp-ekf-glr", "gpb2", "imm-ekf"]
)
def test_turning_the_encounter_turns_the_estimate(method):
    encounter = two_sensors(0 if method == "fix" else 1)
    ranges = [
        estimate_track(encounter.rotated(a).observe(np.random.default_rng(3)), method).range_m
        for a in (0.0, 1.0, np.pi)
    ]
    np.testing.assert_allclose(ranges[1:], [ranges[0]] * 2, rtol=1e-5)


@pytest.mark.parametrize("method", FILTERS)
def test_one_bearing_gives_one_row_and_no_range(method):
    log = BearingLog.from_arrays([7.0], [np.pi / 2], [10.0, 20.0])

    found = estimate_track(log, method)

    assert found.state.shape == (1, 4)
    assert found.state[0, 0] > 100 + 5 * abs(found.state[0, 1] - 20)  # due east
    assert assess(log, found).unobservability is not None


@pytest.mark.parametrize("method", ["mmpf", "aux-mmpf", "jms-pf"])
def test_a_seed_repeats_a_particle_filter(method):
    log = two_sensors(1).observe(np.random.default_rng(0))
    a, b, c = (estimate_track(log, method, OPTIONS, seed=seed).state for seed in (1, 1, 2))
    np.testing.assert_array_equal(a, b)
    assert not np.array_equal(a, c)


def test_rows_are_sorted_with_the_busiest_sensor_first():
    log = BearingLog.from_arrays([5, 5, 0], [1, 2, 3], [0, 0], sensor=["post", "van", "van"])
    assert log.bearing_rad.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BearingLog.from_arrays([], [], [0, 0]), "at least 1"),
        (lambda: BearingLog.from_arrays([0, 1], [0, np.nan], [0, 0]), "bearing_rad is not finite"),
        (lambda: BearingLog.from_arrays([0, 1], [0, 1], np.zeros((3, 2))), "observer_m must have"),
        (lambda: BearingLog.from_arrays([0], [0], [0, 0], sigma_rad=-1), "sigma_rad"),
        (lambda: FilterOptions(range_limits_m=(9, 3)), "larger maximum"),
        (lambda: FilterOptions(particles=10**8), "at most"),
        (lambda: FilterOptions(range_prior_m=(np.nan, 1)), "positive and finite"),
        (lambda: estimate_track(BearingLog.from_arrays([0], [0], [0, 0]), "kf"), "choose from"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
