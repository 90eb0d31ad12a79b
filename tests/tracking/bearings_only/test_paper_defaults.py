"""The papers' filters on logs that are not the papers'."""

import numpy as np
import pytest

from tracking.bearings_only import FilterOptions, estimate_track, polar, scenarios, track_bearings
from tracking.bearings_only.idealised import idealised_filter
from tracking.bearings_only.options import PAPERS, PEACH
from tracking.bearings_only.prior_scale import prior_warning
from tracking.bearings_only.priors import first_state


def zigzag(step_s, *, scale=1.0, pace=1.0, speed=10.0, turn_deg=0.0, range_m=10e3):
    """Peach's encounter, with lengths times `scale` and speeds times `pace`."""
    time_s, clock = np.arange(0, 1281, step_s, dtype=float), scale / pace
    legs = [(t * clock, t * clock, 90 * (-1) ** i) for i, t in enumerate(range(160, 1280, 320))]
    observer = scenarios.path(time_s * clock, np.zeros(2), 14.1 * pace, 0, legs)
    turn = [(650 * clock, 650 * clock, turn_deg)]
    start = np.array([0.8, 0.6]) * range_m * scale
    target = scenarios.path(time_s * clock, start, speed * pace, 45, turn)
    return scenarios.encounter(time_s * clock, observer, target, 2)


def runs(encounter, method, count, **options):
    logs = (encounter.observe(np.random.default_rng([8, run])) for run in range(count))
    return [estimate_track(log, method, FilterOptions(**options)) for log in logs]


def median_miss(encounter, tracks):
    return np.median([np.hypot(*(t.state[-1, :2] - encounter.truth[-1, :2])) for t in tracks])


@pytest.mark.parametrize(("step_s", "asked"), [(1, None), (5, None), (5, 4.0)])
def test_false_alarms_come_at_the_rate_asked_for_at_any_pace(step_s, asked):
    tracks = runs(zigzag(step_s), "rp-ekf-glr", 100, glr_false_alarms_per_hour=asked)
    per_hour = np.mean([len(track.manoeuvres) for track in tracks]) * 3600 / 1280
    assert 0.5 < per_hour / (asked or 1) < 1.5  # about 35 alarms or more, so 17% of scatter


def test_at_1_hz_glr_costs_little_on_a_straight_run_and_still_finds_a_turn():
    straight, turning = zigzag(1), zigzag(1, turn_deg=15)
    misses = [
        [median_miss(each, runs(each, method, 30)) for method in ("rp-ekf-glr", "rp-ekf")]
        for each in (straight, turning)
    ]
    assert misses[0][0] < 1.3 * misses[0][1]
    assert misses[1][0] < 0.2 * misses[1][1]


def warning(encounter, method, **options):
    log = encounter.observe(np.random.default_rng(3))
    return prior_warning(log, method, FilterOptions(**options))


@pytest.mark.parametrize("method", PAPERS)
def test_a_prior_far_from_the_logs_scale_gets_a_warning(method):
    robot = zigzag(20, scale=1e-3, pace=0.003, turn_deg=120, range_m=4e3)
    assert "this log spans 13 m; give a range prior" in warning(robot, method)
    assert "give a speed prior" in warning(robot, method, range_prior_m=(10, 5))
    assert not warning(robot, method, range_prior_m=(10, 5), speed_limits_mps=(0, 1))
    assert "meet 300 m away" in warning(zigzag(5, scale=0.1, speed=0, range_m=3e3), method)


def test_the_papers_own_encounters_get_none():
    for range_m in (1e3, 10e3, 100e3):
        assert not warning(scenarios.peach_straight(range_m), "rp-ekf")
    assert not warning(scenarios.aidala_hammel(2700, 6), "mp-ekf")
    assert not warning(scenarios.truong_koks(4.5, 4.5), "imm")
    assert not warning(scenarios.arulampalam(), "mmpf")
    assert not warning(scenarios.arulampalam(second_sensor=True), "mmpf")


def test_the_array_call_warns_too():
    log = zigzag(20, scale=1e-3).observe(np.random.default_rng(0))
    with pytest.warns(UserWarning, match="ekf starts from its paper's range of 10 km"):
        track_bearings(log.time_s, np.degrees(log.bearing_rad), log.observer_m, filter="ekf")


def test_the_polar_filter_is_consistent_once_linearised_about_the_truth():
    encounter, nees = scenarios.aidala_hammel(2700, 2), []
    for seed in range(30):
        log = encounter.observe(np.random.default_rng(seed))
        start = first_state(log, log.sigma_rad[0], FilterOptions(), PEACH)
        polar.from_cartesian(*start, log.observer_m[0], log.observer_velocity_mps()[0], np.eye(4))
        state, covariance = idealised_filter(log, encounter.truth, start, 500e3, len(log))
        error = state - encounter.truth[-1]
        nees.append(error @ np.linalg.solve(covariance, error))
    assert np.mean(nees) == pytest.approx(4, abs=3 * np.sqrt(8 / 30))  # chi-squared
    plain = idealised_filter(log, encounter.truth, start, 500e3, 0)[0]
    np.testing.assert_allclose(plain, estimate_track(log, "mp-ekf").state[-1], rtol=1e-6, atol=1e-6)
