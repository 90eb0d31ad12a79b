import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import IMMEstimator, KalmanFilter
from filterpy.memory import FadingMemoryFilter

from tracking.range_doppler import estimate, models
from tracking.range_doppler.bearing_filter import filter_bearings
from tracking.range_doppler.filtering import discretise
from tracking.range_doppler.scenarios import WAVELENGTH_M, Radar, flight

TIMES = np.arange(100.0)


def detections(seed, *, missed=0.0):
    rng = np.random.default_rng(seed)
    truth = flight(rng, turn_deg_s=1.5, nearest_m=45e3)
    z = np.concatenate(Radar(pd=1, false_per_scan=0).scans(rng, [truth]))
    z[1:][rng.random(99) < missed] = np.nan
    return z, truth


def filterpy_filter(z, transition, noise, start):
    oracle = KalmanFilter(len(start), 2)
    oracle.F, oracle.Q, oracle.H = transition, noise, np.eye(2, len(start))
    oracle.R = np.diag(z[0, 2:] ** 2)
    oracle.x, oracle.P = oracle.H.T @ z[0, :2], start + oracle.H.T @ oracle.R @ oracle.H
    return oracle


def run_filterpy(oracle, z):
    states, covariances = [oracle.x.copy()], [oracle.P.copy()]
    for row in z[1:]:
        oracle.predict()
        oracle.update(None if np.isnan(row[0]) else row[:2])
        states.append(oracle.x.copy())
        covariances.append(oracle.P.copy())
    return np.array(states), np.array(covariances)


def test_thesis_kalman_filter_and_its_smoother_match_filterpy():
    z, _ = detections(1, missed=0.3)
    model = models.kalman(WAVELENGTH_M, range_unit_m=1.0)
    transition = np.kron([[1, 1], [0, 1]], np.eye(2))
    oracle = filterpy_filter(z, transition, np.diag([3, 0.2, 0.02, 0.05]), model.start[0])
    filtered = run_filterpy(oracle, z)
    smoothed = oracle.rts_smoother(*filtered)[:2]
    for smooth, expected in ((False, filtered), (True, smoothed)):
        found = estimate(model, TIMES, z, smooth=smooth)
        np.testing.assert_allclose(found.state, expected[0], rtol=1e-7, atol=1e-6)
        np.testing.assert_allclose(found.covariance, expected[1], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("forgetting", [0.6, 0.8, 1.0])
def test_gauss_newton_is_least_squares_with_fading_weights(forgetting):
    z, _ = detections(2, missed=0.3)
    model = models.gauss_newton(WAVELENGTH_M, forgetting=forgetting)
    state = estimate(model, TIMES, z).state
    for now, axis in np.ndindex(100, 2):
        seen = np.flatnonzero(~np.isnan(z[: now + 1, 0]))
        weights = forgetting ** ((now - seen) / 2) / z[0, 2 + axis]
        prior = forgetting ** (now / 2) / model.start[0, 2 + axis, 2 + axis] ** 0.5
        design = np.vstack([np.column_stack([weights, weights * (seen - now)]), [0, prior]])
        expected = np.linalg.lstsq(design, np.append(weights * z[seen, axis], 0))[0]
        np.testing.assert_allclose(state[now, axis::2], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("degree", "switch"), [(1, 32), (2, 44)])
def test_polynomial_is_a_batch_fit_and_then_filterpys_fading_filter(degree, switch):
    z, _ = detections(3)
    period_s = 0.5
    model = models.polynomial(WAVELENGTH_M, period_s=period_s, fading=0.9, degree=degree)
    state = estimate(model, period_s * TIMES, z).state
    for axis in (0, 1):
        for now in range(degree, switch):
            fit = np.polyfit(period_s * (TIMES[: now + 1] - now), z[: now + 1, axis], degree)
            derivatives = fit[::-1] * [1, 1, 2][: degree + 1]
            np.testing.assert_allclose(state[now, axis::2], derivatives, rtol=1e-6, atol=1e-7)
        oracle = FadingMemoryFilter(derivatives, period_s, degree, 0.9)
        for now in range(switch, 100):
            oracle.update(z[now, axis])
            np.testing.assert_allclose(state[now, axis::2], oracle.x, rtol=1e-6, atol=1e-7)


def test_coupled_model_ties_range_to_doppler_and_integrates_white_jerk():
    quiet, loud = (
        discretise(models.coupled(2.0, jerk_sigma=sigma), np.array([3.0])) for sigma in (0.0, 0.5)
    )
    to_metres = np.diag([1, -2.0, -2.0])  # range, its rate and its acceleration
    motion = to_metres @ loud[0][0] @ np.linalg.inv(to_metres)
    np.testing.assert_allclose(motion, [[1, 3, 4.5], [0, 1, 3], [0, 0, 1]])
    noise = to_metres @ (loud[1] - quiet[1])[0, 0] @ to_metres
    np.testing.assert_allclose(noise, Q_continuous_white_noise(3, 3.0, 0.25))


def test_imm_matches_filterpy():
    z, _ = detections(4)
    model = models.imm(WAVELENGTH_M)._replace(outlier_share=0.0)
    transition, noise, _, stay = (part[0] for part in discretise(model, np.ones(1)))
    modes = [filterpy_filter(z, transition, *pair) for pair in zip(noise, model.start, strict=True)]
    oracle = IMMEstimator(modes, model.shares, stay * np.eye(3) + (1 - stay) * model.shares)
    states, covariances = run_filterpy(oracle, z)
    found = estimate(model, TIMES, z)
    np.testing.assert_allclose(found.state, states, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(found.covariance, covariances, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("smooth", [False, True])
def test_imm_sigmas_describe_its_errors(smooth):
    squares = []
    for seed in range(60):
        z, truth = detections(seed, missed=0.3)
        x, P, _ = estimate(models.imm(WAVELENGTH_M), TIMES, z, smooth=smooth)
        squares.append((x[:, :2] - truth) ** 2 / P[:, (0, 1), (0, 1)])
    # A smoothed range is one draw a flight, so the mean of 60 has an SD of 0.18.
    np.testing.assert_allclose(np.mean(squares, axis=(0, 1)), 1, atol=0.45)


def test_bearings_are_smoothed_through_north_and_past_outliers():
    rng = np.random.default_rng(5)
    truth = np.arctan2(200 * (TIMES - 50), 30e3)
    measured = rng.normal(truth, 0.02) % (2 * np.pi)
    measured[[0, 20, 21, 70]] += np.pi
    measured[40:45] = np.nan
    bearing, sigma = filter_bearings(TIMES, measured, np.full(100, 0.02), smooth=True)
    errors = np.angle(np.exp(1j * (bearing - truth)))[1:]
    assert np.abs(errors).max() < 0.015
    assert (np.abs(errors) < 4 * sigma[1:]).all()


@pytest.mark.parametrize(
    ("times", "z"),
    [([0, 0], [[1, 1, 1, 1]] * 2), ([0], [[np.nan, 1, 1, 1]]), ([0], [[1, 1, 0, 1]]), ([0], [[1]])],
)
def test_unusable_detections_are_refused(times, z):
    with pytest.raises(ValueError, match="need"):
        estimate(models.coupled(3.0), times, z)


@pytest.mark.parametrize("part", ["transition", "noise", "start", "shares", "gains"])
def test_a_model_whose_shapes_disagree_is_refused(part):
    model = models.imm(3.0)
    model = model._replace(**{part: getattr(model, part)[..., :-1]})
    with pytest.raises(ValueError, match="a model needs"):
        estimate(model, [0], [[1, 1, 1, 1]])
