"""``auto`` and ``fix`` on what the field adds: bias, wandering, gaps and hand-held bearings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

from tracking.bearings_only import scenarios, track_bearings
from tracking.bearings_only.assessment import Unobservability
from tracking.bearings_only.error_model import BiasLevel
from tracking.bearings_only.log import BearingLog
from tracking.bearings_only.shared_errors import Linearised, covering, weigh_shared_errors

RNG = np.random.default_rng
FOX = np.array([700.0, 1500.0])
POSTS = np.array([[-2000.0, 0], [2500, -500], [0, 4000]])


def seen(target_m, observer_m):
    return np.degrees(np.arctan2(*(target_m - observer_m).T))


def inside(track, truth_m):
    error = track.state[:, :2] - truth_m
    scaled = np.linalg.solve(track.covariance[:, :2, :2], error[..., None])[..., 0]
    return np.sum(error * scaled, axis=1) < 5.991


def drive(count=150):
    time_s = np.linspace(0, 600, count)
    turns = [(150, 150, -90), (350, 350, -90), (480, 480, -90)]
    return time_s, scenarios.path(time_s, np.array([-500.0, -700]), 9, 90, turns)[:, :2]


def from_posts(time_s, target_m, bias_deg, rng, *, named=True, **options):
    sensor = np.tile(np.arange(len(bias_deg)), len(time_s))
    target_m = np.broadcast_to(target_m, (len(time_s), 2)).repeat(len(bias_deg), axis=0)
    bearing = (
        seen(target_m, POSTS[sensor]) + np.take(bias_deg, sensor) + rng.normal(size=len(sensor))
    )
    time_s = time_s.repeat(len(bias_deg))
    return track_bearings(time_s, bearing, POSTS[sensor], sensor=sensor * named, **options)


@pytest.mark.parametrize("method", ["auto", "fix"])
@pytest.mark.parametrize("bias_deg", [-4, 15])
def test_a_crooked_mount_is_fitted_as_by_least_squares(method, bias_deg):
    time_s, observer_m = drive()
    bearing = seen(FOX, observer_m) + bias_deg + RNG(0).normal(0, 2, len(time_s))
    best = least_squares(lambda x: bearing - seen(x[:2], observer_m) - x[2], [*FOX, 0])
    sigmas = 2 * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))

    track = track_bearings(time_s, bearing, observer_m, filter=method)

    assert track.still and inside(track, FOX)[-1]
    assert (
        np.abs([*track.state[-1, :2], np.degrees(track.bias_rad[0])] - best.x) < sigmas / 2
    ).all()
    assert np.degrees(track.sigma_bias_rad[0]) == pytest.approx(sigmas[2], rel=0.3)


def test_ellipses_hold_the_truth_with_any_mount():
    rng, (time_s, observer_m), held = RNG(1), drive(80), []
    for _ in range(100):
        fox = rng.uniform(-2000, 2000, 2)
        bearing = seen(fox, observer_m) + rng.uniform(-5, 5) + rng.normal(0, 3, len(time_s))
        held.append(inside(track_bearings(time_s, bearing, observer_m, filter="fix"), fox)[-1])
    assert 0.88 < np.mean(held) < 1  # 95%, and three standard errors


@pytest.mark.parametrize("named", [True, False])
def test_biases_that_a_still_target_hides_stay_in_its_ellipse(named):
    time_s, elsewhere = np.arange(40.0), FOX + np.array([150, -120])
    bias_deg = seen(elsewhere, POSTS) - seen(FOX, POSTS)  # the lines still meet, in the wrong place

    track = from_posts(time_s, FOX, bias_deg, RNG(0), named=named)
    trusting = from_posts(time_s, FOX, bias_deg, RNG(0), named=named, bias_sigma_deg=0)

    assert track.still and inside(track, FOX)[10:].all()
    assert not inside(trusting, FOX)[-1] and inside(trusting, elsewhere)[-1]


def test_a_moving_target_shows_the_biases_of_three_posts():
    time_s, bias_deg = 10.0 * np.arange(80), [4, -3, 2]
    ship = scenarios.path(time_s, np.array([-1500.0, 2500]), 5, 120, [(300, 500, 40)])[:, :2]

    track = from_posts(time_s, ship, bias_deg, RNG(0))

    np.testing.assert_allclose(np.degrees(track.bias_rad[:3]), bias_deg, atol=1)
    assert inside(track, ship)[40:].mean() > 0.85
    assert np.median(np.hypot(*(track.state[:, :2] - ship).T)) < 60  # 4° is 140 m at 2 km


def test_process_noise_is_found_and_the_ellipses_hold():
    rng, time_s, found, held = RNG(2), 10.0 * np.arange(80), [], []
    for _ in range(5):
        velocity = np.cumsum(10 * rng.normal(0, 0.05, (80, 2)), axis=0)
        ship = FOX + 10 * np.cumsum(velocity, axis=0)
        track = from_posts(time_s, ship, [0, 0], rng)
        found.append(track.accel_sigma_mps2)
        held.append(inside(track, ship)[20:])
    assert 0.05 / 2 < np.median(found) < 0.05 * 2  # the levels tried are a factor of √10 apart
    assert 0.88 < np.mean(held) < 0.995


def test_a_straight_course_gets_no_process_noise():
    log = scenarios.peach_straight(10e3).observe(RNG(0))
    assert (
        track_bearings(log.time_s, np.degrees(log.bearing_rad), log.observer_m).accel_sigma_mps2
        == 0
    )


def test_a_robot_seen_in_glimpses_does_not_run_away():
    time_s = np.concatenate([start + np.arange(0, 8, 0.5) for start in range(0, 700, 70)])
    own = 1.5 * np.column_stack([np.sin(time_s / 25), np.cos(time_s / 25)])
    other = np.column_stack([3 * np.sin(time_s / 47 + 1), 4 * np.sin(time_s / 31)])

    track = track_bearings(time_s, seen(other, own) + RNG(0).normal(0, 0.5, len(time_s)), own)

    assert track.range_m.max() < 100 and np.hypot(*track.state[:, 2:].T).max() < 3
    assert inside(track, other).mean() > 0.85
    assert track.assessment.unobservability is Unobservability.GAP


def test_a_still_target_stays_still_across_gaps():
    time_s, observer_m = (each[drive(300)[0] % 150 < 40] for each in drive(300))
    bearing = seen(FOX, observer_m) + RNG(0).normal(0, 2, len(time_s))
    track = track_bearings(time_s, bearing, observer_m)
    assert track.still and inside(track, FOX)[-1]


def ring(count):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return 600.0 * np.arange(count), 300 * np.column_stack([np.sin(angle), np.cos(angle)])


def test_a_few_bearings_that_meet_are_still_only_hand_held():
    time_s, observer_m = ring(4)

    track = track_bearings(time_s, seen(np.zeros(2), observer_m), observer_m)
    stated = track_bearings(time_s, seen(np.zeros(2), observer_m), observer_m, sigma_deg=0.5)

    assert track.hand_held and track.range_observable and not stated.hand_held
    np.testing.assert_allclose(track.state[-1, :2], 0, atol=0.1)
    for each, sigma_deg in ((track, 25), (stated, 0.5)):
        linear_m = 300 * np.radians(sigma_deg) / np.sqrt(2)  # two bearings across each axis
        expected_m = (linear_m**-2 + 3 / 300**2) ** -0.5  # with the prior's curvature
        assert each.sigma_range_m[-1] == pytest.approx(expected_m, rel=0.2)


@pytest.mark.parametrize(("sigma_deg", "hand_held"), [(0.3, False), (8, True)])
def test_ten_bearings_show_whether_they_are_an_instruments(sigma_deg, hand_held):
    time_s, observer_m = ring(10)
    bearing = seen(np.array([100, 50]), observer_m) + RNG(0).normal(0, sigma_deg, 10)
    assert track_bearings(time_s, bearing, observer_m).hand_held is hand_held


def test_the_evidence_of_a_fix_is_that_of_a_dense_gaussian():
    rng, sensor, sigma = RNG(0), np.arange(10) % 2, 1e-6  # so precise that none is an outlier
    log = replace(BearingLog.from_arrays(np.arange(10), 0, [0, 0]), sensor=sensor)
    slopes, residual = rng.normal(0, sigma, (10, 2)), rng.normal(0, sigma, 10)
    taken = np.array([1, -2]) * sigma
    near = Linearised(slopes, residual, np.full(10, sigma), np.ones(10), 5.0)

    found = weigh_shared_errors(log, near, taken, (BiasLevel(3 * sigma, 1.0),), 1.0)

    noise = np.eye(10) + 9 * (sensor[:, None] == sensor)
    whole, measured = noise + 25 * slopes @ slopes.T / sigma**2, (residual + taken[sensor]) / sigma
    expected = multivariate_normal(cov=whole).logpdf(measured) + 10 * np.log(0.98 / sigma)
    assert found.steady == pytest.approx(expected + np.log(2 * np.pi * 25), abs=1e-3)
    gain = 25 * slopes.T / sigma @ np.linalg.inv(whole)
    np.testing.assert_allclose(found.shift_m, gain @ measured, rtol=1e-3)
    np.testing.assert_allclose(
        found.covariance, 25 * (np.eye(2) - gain @ slopes / sigma), rtol=1e-3
    )


def test_a_covering_ellipse_holds_95_percent_of_a_mixture():
    variances, weight = np.array([1.0, 25.0]), np.array([0.85, 0.15])
    variance = covering(variances[:, None, None] * np.eye(2), weight)[0, 0]
    points = RNG(0).normal(size=(50_000, 2)) ** 2 * RNG(1).choice(variances, (50_000, 1), p=weight)
    assert np.mean(points.sum(axis=1) < 5.991 * variance) == pytest.approx(0.95, abs=0.004)
