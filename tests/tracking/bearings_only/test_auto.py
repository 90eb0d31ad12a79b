"""``auto`` and ``fix``, neither of which is told the noise here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from tracking.bearings_only import BearingLog, FilterOptions, estimate_track, scenarios
from tracking.bearings_only.log import bearing_of

PLACE = np.array([6e3, 5e3])


def without_sigma(encounter, seed, outlier_share=0.0):
    log = encounter.observe(np.random.default_rng(seed), outlier_share=outlier_share)
    return replace(log, sigma_rad=np.full(len(log), np.nan))


def drive(count, sigma_deg, speed_mps=0.0, turns=()):
    time_s = np.linspace(0, 1200, count)
    legs = [(240, 250, 90), (480, 490, -90), (660, 670, 120), (960, 970, -100)]
    observer = scenarios.path(time_s, np.zeros(2), 12, 0, legs)
    target = scenarios.path(time_s, PLACE, speed_mps, 30, turns)
    return scenarios.encounter(time_s, observer, target, sigma_deg)


def sigmas_off(track, encounter):
    error = track.state[-1, :2] - encounter.truth[-1, :2]
    return np.sqrt(error @ np.linalg.solve(track.covariance[-1, :2, :2], error))


def test_outliers_cost_little():
    encounter = scenarios.peach_straight(10e3).rotated(np.radians(-45))
    clean, contaminated = (
        np.std(
            [
                estimate_track(without_sigma(encounter, s, share)).range_m[-1] - 10e3
                for s in range(20)
            ]
        )
        for share in (0, 0.05)
    )
    assert clean < 1.4 * 299  # the bound, and the sampling error of 20 runs
    assert contaminated < 1.5 * clean


def test_the_first_bearings_may_be_the_outliers():
    log = without_sigma(scenarios.peach_straight(10e3), 0)
    spoilt = replace(log, bearing_rad=np.concatenate([[4.0, 2.5], log.bearing_rad[2:]]))
    assert estimate_track(spoilt).range_m[-1] == pytest.approx(10e3, abs=900)


def test_scale_changes_nothing():
    log = without_sigma(scenarios.peach_turning(45), 1)
    small = replace(log, observer_m=log.observer_m / 1024, time_s=log.time_s / 64 + 2**30)
    large = estimate_track(log).range_m
    np.testing.assert_allclose(estimate_track(small).range_m * 1024, large, rtol=1e-4)


def test_a_turn_is_followed_and_reported():
    encounter = scenarios.peach_turning(-60)

    track = estimate_track(without_sigma(encounter, 0, 0.05))

    (turn,) = track.manoeuvres
    assert turn.time_s == pytest.approx(640, abs=80)
    assert turn.cross_speed_change_mps == pytest.approx(-8.7, rel=0.5)
    assert sigmas_off(track, encounter) < 3 and track.sigma_range_m[-1] < 0.1 * track.range_m[-1]
    assert np.degrees(track.noise_rad[0]) == pytest.approx(0.447, rel=0.3)


def test_a_circling_target_is_followed():
    encounter = drive(200, 1, 8, [(0, 1200, 330)])
    track = estimate_track(without_sigma(encounter, 0))
    assert np.linalg.norm(track.state[-1, :2] - encounter.truth[-1, :2]) < 0.1 * track.range_m[-1]


def test_a_stated_noise_that_is_far_too_low_is_overruled():
    log = scenarios.peach_straight(10e3).observe(np.random.default_rng(0))
    track = estimate_track(replace(log, sigma_rad=log.sigma_rad / 8))
    assert track.noise_rad[0] == pytest.approx(log.sigma_rad[0], rel=0.3)


def test_a_still_target_gets_its_fix():
    log = without_sigma(drive(100, 3), 0, 0.1)
    track = estimate_track(log)
    assert track.still
    np.testing.assert_array_equal(track.state[-1], estimate_track(log, "fix").state[-1])


def test_drifting_errors_do_not_move_a_still_target():
    log = without_sigma(drive(200, 1), 0)
    rng = np.random.default_rng(1)
    drift = np.convolve(rng.standard_normal(209), np.ones(10), "valid") * np.radians(0.6)
    assert estimate_track(replace(log, bearing_rad=log.bearing_rad + drift)).still


def test_fix_of_clean_bearings_is_least_squares():
    log = drive(200, 1).observe(np.random.default_rng(0))

    def residuals(point):
        east, north = (point - log.observer_m).T
        return np.angle(np.exp(1j * log.bearing_rad) / (north + 1j * east)) / log.sigma_rad

    best = least_squares(residuals, PLACE)
    track = estimate_track(log, "fix", FilterOptions(bias_sigma_rad=0))

    covariance = np.linalg.inv(best.jac.T @ best.jac)
    np.testing.assert_allclose(track.state[-1, :2], best.x, atol=0.2 * covariance[0, 0] ** 0.5)
    np.testing.assert_allclose(track.covariance[-1, :2, :2], covariance, rtol=0.05, atol=0.1)


@pytest.mark.parametrize(("count", "runs"), [(6, 40), (60, 150)])
def test_fix_ellipses_hold_the_truth_among_outliers(count, runs):
    encounter = drive(count, 3)
    told = FilterOptions(bearing_sigma_rad=np.radians(3) if count == 6 else None)  # or hand-held
    logs = [without_sigma(encounter, seed, 0.1) for seed in range(runs)]
    tracks = [estimate_track(log, "fix", told) for log in logs]
    assert np.mean([sigmas_off(track, encounter) < 2.448 for track in tracks]) > 0.87
    assert np.median([track.sigma_range_m[-1] for track in tracks]) < 1200 / count**0.5


@pytest.mark.parametrize("method", ["auto", "fix"])
def test_turns_resolve_a_line_arrays_mirror_images(method):
    log = without_sigma(drive(100, 2), 0)
    mirror = 2 * bearing_of(log.observer_velocity_mps()) - log.bearing_rad
    swap = np.random.default_rng(0).random(100) < 0.6
    both = np.where(swap, [mirror, log.bearing_rad], [log.bearing_rad, mirror])
    track = estimate_track(replace(log, bearing_rad=both[0], mirror_rad=both[1]), method)
    assert np.linalg.norm(track.state[-1, :2] - PLACE) < 60 and track.outlier.sum() < 3


@pytest.mark.parametrize("sigma", [1e-3, np.nan])
def test_two_exact_bearings_cross(sigma):
    log = BearingLog.from_arrays([0, 0], [np.pi / 4, 0], [[0, 0], [30, 0]], sigma_rad=sigma)
    np.testing.assert_allclose(estimate_track(log, "fix").state[-1, :2], [30, 30], atol=0.1)


def test_three_precise_bearings_outvote_an_outlier():
    log = drive(4, 0.05).observe(np.random.default_rng(0))
    track = estimate_track(replace(log, bearing_rad=log.bearing_rad + np.eye(4)[1] * 0.5), "fix")
    assert track.outlier.tolist() == [False, True, False, False]
    assert np.linalg.norm(track.state[-1, :2] - PLACE) < 30
