"""The Gaussian filters against FilterPy, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import (
    ExtendedKalmanFilter,
    IMMEstimator,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)
from scipy.integrate import solve_ivp

from tracking.bearings_only import FilterOptions, cartesian, estimate_track, polar, scenarios
from tracking.bearings_only.multiple_model import MOTION_SWITCHING, switching_by_row

ACCEL = 0.007
PRIOR = FilterOptions(
    range_prior_m=(12e3, 3e3), speed_prior_mps=(8, 3), closing=True, accel_sigma_mps2=ACCEL
)
LOG = scenarios.truong_koks(1.5, 2.5).observe(np.random.default_rng(1))
F = np.eye(4) + 20 * np.eye(4, k=2)
G = np.vstack([200 * np.eye(2), 20 * np.eye(2)])
Q = ACCEL**2 * G @ G.T


def derivative(function, x, steps):
    shifts = np.diag(steps)
    return np.column_stack(
        [(function(x + d) - function(x - d)) / (2 * d.max()) for d in shifts],
    )


def seen(x, observer):
    return np.array([np.arctan2(*(x[:2] - observer))])


def slope(x, observer):
    return derivative(lambda y: seen(y, observer), x, np.full(4, 0.1))


class Ekf(ExtendedKalmanFilter):
    """FilterPy's EKF with the signature that its IMM calls."""

    def __init__(self, x, P, sigma):
        super().__init__(4, 1)
        self.x, self.P, self.F, self.Q = x.copy(), P.copy(), F, Q
        self.R = np.array([[sigma**2]])

    def predict(self, u=None):
        super().predict()

    def update(self, z):
        bearing, observer = z
        super().update(np.array([bearing]), slope, seen, args=(observer,), hx_args=(observer,))


def start(sigma):
    first = estimate_track(LOG, "ekf", replace(PRIOR, bearing_sigma_rad=sigma))
    return first.state[0], first.covariance[0]


def test_the_prior_has_the_moments_of_its_polar_parts():
    rng, count = np.random.default_rng(0), 200_000
    options = FilterOptions(range_prior_m=(5e3, 100), speed_prior_mps=(3, 1))
    found = estimate_track(LOG, "ekf", options)
    bearing = rng.normal(LOG.bearing_rad[0], LOG.sigma_rad[0], count)
    position = rng.normal(5e3, 100, count) * [np.sin(bearing), np.cos(bearing)]
    course = rng.uniform(0, 2 * np.pi, count)
    velocity = rng.normal(3, 1, count) * [np.sin(course), np.cos(course)]

    np.testing.assert_allclose(found.state[0, :2], position.mean(axis=1), atol=3)
    np.testing.assert_allclose(found.covariance[0, :2, :2], np.cov(position), rtol=0.03)
    np.testing.assert_allclose(found.covariance[0, 2:, 2:], np.cov(velocity), atol=0.06)


def test_ekf_matches_filterpy():
    theirs = Ekf(*start(0.03), 0.03)
    for z in zip(LOG.bearing_rad[1:], LOG.observer_m[1:], strict=True):
        theirs.predict()
        theirs.update(z)

    ours = estimate_track(LOG, "ekf", replace(PRIOR, bearing_sigma_rad=0.03))

    np.testing.assert_allclose(ours.state[-1], theirs.x, rtol=1e-6)
    np.testing.assert_allclose(ours.covariance[-1], theirs.P, rtol=1e-6)


@pytest.mark.parametrize("accel", [0.0, 0.01, -0.05])
def test_ukf_step_matches_filterpy(accel):
    x, P = (part.copy() for part in start(0.03))
    points = MerweScaledSigmaPoints(4, alpha=0.5, beta=2, kappa=-1)
    theirs = UnscentedKalmanFilter(
        4, 1, 20, seen, lambda y, dt: np.array(cartesian.moved(*y, accel, float(dt))), points
    )
    theirs.x, theirs.P, theirs.Q, theirs.R = x.copy(), P.copy(), Q, np.array([[0.03**2]])
    theirs.predict()
    theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)  # so that they hold the process noise
    theirs.update(LOG.bearing_rad[1:2], observer=LOG.observer_m[1])

    work, kind = np.zeros((4, 4)), cartesian.UNSCENTED
    cartesian.predict(x, P, kind, accel, ACCEL, 20.0, work)
    cartesian.update(x, P, kind, LOG.observer_m[1], LOG.bearing_rad[1], 0.03, work)

    np.testing.assert_allclose(x, theirs.x, rtol=1e-8)
    np.testing.assert_allclose(P, theirs.P, rtol=1e-6, atol=1e-6)


def test_pseudolinear_filter_is_linear_least_squares():
    options = replace(PRIOR, accel_sigma_mps2=0, bearing_sigma_rad=0.03)
    x, P = start(0.03)
    normal = np.column_stack([np.cos(LOG.bearing_rad), -np.sin(LOG.bearing_rad)])[1:] / (
        12e3 * 0.03
    )
    design = np.hstack([normal, normal * LOG.time_s[1:, None]])
    measured = np.sum(normal * LOG.observer_m[1:], axis=1)
    inverse = np.linalg.inv(P)
    first = np.linalg.solve(inverse + design.T @ design, inverse @ x + design.T @ measured)

    ours = estimate_track(LOG, "plkf", options).state[-1]

    np.testing.assert_allclose(ours, np.linalg.matrix_power(F, 90) @ first, rtol=1e-6)


def test_imm_over_noise_matches_filterpy():
    levels = np.radians([1.5, 3.0])
    chain = np.array([[0.85, 0.15], [0.15, 0.85]])
    theirs = IMMEstimator([Ekf(*start(s), s) for s in levels], np.array([0.5, 0.5]), chain)
    for z in zip(LOG.bearing_rad[1:], LOG.observer_m[1:], strict=True):
        theirs.predict()
        theirs.update(z)

    ours = estimate_track(LOG, "imm", replace(PRIOR, noise_models_rad=tuple(levels)))

    np.testing.assert_allclose(ours.state[-1], theirs.x, rtol=1e-6)
    np.testing.assert_allclose(ours.mode_probability[-1], theirs.mu, rtol=1e-5)


@pytest.mark.parametrize(("method", "steps"), [("smm", 6), ("gpb2", 1), ("gpb1", 1)])
def test_banks_match_an_enumeration_of_mode_histories(method, steps):
    levels, stay = np.radians([1.0, 4.0]), 1.0 if method == "smm" else 0.85
    merged = (start(levels[0])[0], (start(levels[0])[1] + start(levels[1])[1]) / 2)
    weights, states = [], []
    for first, then in np.ndindex(2, 2):
        ekf = Ekf(*(merged if method == "gpb1" else start(levels[first])), levels[then])
        weights.append(stay if first == then else 1 - stay)
        for k in range(1, steps + 1):
            ekf.predict()
            ekf.update((LOG.bearing_rad[k], LOG.observer_m[k]))
            weights[-1] *= ekf.likelihood
        states.append(ekf.x)

    ours = estimate_track(LOG, method, replace(PRIOR, noise_models_rad=tuple(levels)))

    np.testing.assert_allclose(ours.state[steps], np.average(states, 0, weights), rtol=1e-7)


def test_a_gap_of_three_steps_switches_modes_three_times():
    chain = switching_by_row(MOTION_SWITCHING, np.array([0.0, 60, 60, 180]))
    expected = [np.linalg.matrix_power(MOTION_SWITCHING, n) for n in (0, 1, 1, 3)]
    np.testing.assert_allclose(chain, expected, atol=1e-12)


@pytest.mark.parametrize("accel", [0.02, -0.01])
def test_turn_and_its_jacobian(accel):
    x, jacobian = np.array([100.0, -50.0, 1.5, -2.0]), np.zeros((4, 4))

    def flown(y):
        def rates(_, s):
            return [*s[2:], *(accel * np.array([-s[3], s[2]]) / np.hypot(*s[2:]))]

        return solve_ivp(rates, (0, 60), y, rtol=1e-11, atol=1e-11).y[:, -1]

    cartesian.motion_jacobian(jacobian, x, accel, 60.0)

    np.testing.assert_allclose(cartesian.moved(*x, accel, 60.0), flown(x), rtol=1e-8)
    np.testing.assert_allclose(jacobian, derivative(flown, x, np.full(4, 1e-3)), atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_polar_step_is_the_cartesian_step(seed):
    rng, work = np.random.default_rng(seed), np.zeros((4, 4))
    x, root = (
        rng.normal(size=4) * [5e3, 5e3, 9, 9],
        rng.normal(size=(4, 4)) * [[99], [99], [1], [1]],
    )
    (before, after), (old, new) = rng.normal(0, 800, (2, 2)), rng.normal(0, 10, (2, 2))
    y, P = x.copy(), root @ root.T

    polar.from_cartesian(y, P, before, old, work)
    assert y[0] == pytest.approx(np.angle(complex(*(x[:2] - before)[::-1])))
    polar.predict(y, P, 20.0, tuple(after - before - 20 * old), tuple(new - old), work)
    polar.add_acceleration(y, P, 20.0, 1.0)
    polar.to_cartesian(y, P, after, new, work)

    np.testing.assert_allclose(y, F @ x, rtol=1e-9)
    np.testing.assert_allclose(P, F @ root @ root.T @ F.T + G @ G.T, rtol=1e-7)
