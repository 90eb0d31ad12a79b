"""The fusion's parts, each against a direct version."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from scipy.linalg import block_diag
from scipy.stats import norm

from tracking.bistatic import bistatic_range
from tracking.fusion import model
from tracking.fusion.biases import Biases
from tracking.fusion.delays import delay_options
from tracking.fusion.estimates import estimates, on_globe
from tracking.fusion.feed_tracks import FeedScan
from tracking.fusion.heights import height_density, settle_height
from tracking.fusion.network import ground_frame, lay_out_paths
from tracking.fusion.packing import pack
from tracking.fusion.scenarios import MASTS, RECEIVER, fm_site, place_at
from tracking.fusion.smoothing import smooth
from tracking.fusion.ticks import Ticker
from tracking.geodesy import LocalFrame

MOTION = np.array([61e3, -83e3, 9000.0, -170.0, 120.0, 6.0, 1.5, -0.8])


def two_receivers():
    near, far = fm_site(RECEIVER, MASTS[:2])
    return [near, replace(far, rx=place_at(RECEIVER, 120, 40e3, 80), clock=1)]


def observed(x, path, lag_s=0.0):
    z, H = np.empty(4), np.empty((4, len(x)))
    model.observe(x, path, lag_s, z, H)
    return z, H


def globe(motion, frame):
    return on_globe(estimates(0, 0.0, motion[None], np.eye(8)[None], 0), frame)


def test_a_path_measures_what_exact_geodesy_gives_at_a_second_receiver():
    feeds = two_receivers()
    biases, local = Biases.expected(feeds), LocalFrame(*feeds[1].rx)

    def seen(t):
        moved = MOTION.copy()
        moved[:3] += t * MOTION[3:6] + t * t / 2 * np.append(MOTION[6:], 0)
        position = local.to_enu(*globe(moved, ground_frame(feeds))[:3])[0]
        tx = local.to_enu(*feeds[1].transmitters[0])
        return bistatic_range(position, tx), np.arctan2(position[0], position[1])

    (before, _), (now, bearing), (after, _) = map(seen, (0.2, 0.7, 1.2))
    z, _ = observed(np.append(MOTION, biases.mean), biases.paths[1], 0.7)
    expected = now, after - before, 4 * (after - 2 * now + before), bearing
    # The acceleration leaves out the Earth's curve times the aircraft's own, 0.03 m/s² here.
    assert (np.abs(z - expected) < [1e-3, 1e-2, 0.05, 1e-8]).all()


def test_a_state_keeps_its_height_and_course_on_the_globe():
    frame = ground_frame(two_receivers())
    now, later = (globe(MOTION + t * np.append(MOTION[3:6], np.zeros(5)), frame) for t in (0, 1))
    step = LocalFrame(now.lat_deg[0], now.lon_deg[0]).to_map(later.lat_deg, later.lon_deg)[0]
    assert now.height_m[0] == pytest.approx(9000, abs=5)  # the Earth has fallen 830 m there
    assert now.course_deg[0] == pytest.approx(np.degrees(np.arctan2(*step)) % 360, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_matches_central_differences(seed):
    rng, paths = np.random.default_rng(seed), lay_out_paths(two_receivers())
    n = Biases.expected(two_receivers()).n_states
    paths["shift"] = n
    x = np.concatenate([MOTION * rng.uniform(0.1, 1, 8), rng.normal(0, 0.5, n - 8), [900, -400]])
    steps = 1e-2 * np.eye(len(x))
    slopes = [observed(x + d, paths[1], 0.4)[0] - observed(x - d, paths[1], 0.4)[0] for d in steps]
    H, expected = observed(x, paths[1], 0.4)[1], np.transpose(slopes) / 2e-2
    np.testing.assert_allclose(H[:2, :-3], expected[:2, :-3], rtol=1e-3, atol=1e-7)
    np.testing.assert_allclose(H[:, -2:], expected[:, -2:], rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(H[:2, -3], expected[:2, -3], atol=0.05)  # the clock
    np.testing.assert_allclose(H[3, :2], expected[3, :2], rtol=1e-3)
    np.testing.assert_allclose(H[2, :8], expected[2, :8], rtol=0.03, atol=2e-4)


def transition(dt, mode, n):
    F, Q = np.eye(n), np.zeros((n, n))
    for axis in ([0, 3, 6], [1, 4, 7]):
        F[np.ix_(axis, axis)] = [[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, np.exp(-dt * mode[0])]]
        gusts = block_diag(Q_continuous_white_noise(2, dt, 0.01), 0)
        Q[np.ix_(axis, axis)] = Q_continuous_white_noise(3, dt, mode[1]) + gusts
    F[2, 5], F[5, 5] = dt, np.exp(-dt / 200)
    Q[np.ix_([2, 5], [2, 5])] = Q_continuous_white_noise(2, dt, mode[2])
    return F, Q


@pytest.mark.parametrize("sign", [1, -1])
def test_prediction_matches_matrices_forwards_and_backwards(sign):
    rng = np.random.default_rng(1)
    x, root = rng.normal(size=11), rng.normal(size=(11, 11))
    P, mirror = root @ root.T, np.diag([1, 1, 1, sign, sign, sign, 1, 1, 1, 1, 1])
    F, Q = (mirror @ M @ mirror for M in transition(1.7, model.MODES[2], 11))
    expected = F @ x, F @ P @ F.T + Q
    model.advance(x, P, sign * 1.7, model.MODES[2])
    np.testing.assert_allclose(x, expected[0], rtol=1e-12)
    np.testing.assert_allclose(P, expected[1], rtol=1e-10)


def test_the_smoother_matches_one_dense_least_squares_fit():
    rng, biases, count = np.random.default_rng(2), Biases.expected(fm_site(RECEIVER, MASTS[:4])), 12
    (mean, prior), n = biases.prior(), biases.n_states
    F, Q = transition(1.0, model.MODES[1], n)
    start = np.append([9e3, 14e3, 9000, 150, -90, 0, 0, 0], biases.mean)
    reference = np.array([np.linalg.matrix_power(F, k) @ start for k in range(count)])
    echoes, steps = np.zeros(4 * count, model.ECHO), np.repeat(np.arange(count), 4)
    echoes["path"], echoes["time_s"], echoes["z"] = np.tile(range(4), count), steps, np.nan
    echoes["variance"][:, :2] = variances = np.array([50.0**2, 0.3**2])
    # The unknowns are the first state's error, and each step's noise.
    mean[:3], prior[:8, :8] = start[:3], np.diag([1e8, 1e8, 1e12, 150**2, 150**2, 49, 1.5, 1.5])
    spread = np.zeros((count, n, count * n))
    for k, j in itertools.combinations_with_replacement(range(count), 2):
        spread[j, :, k * n : (k + 1) * n] = np.linalg.matrix_power(F, j - k)
    rows, misses = [], []
    for echo, k in zip(echoes, steps, strict=True):
        z, H = observed(reference[k], biases.paths[echo["path"]])
        misses.append(0.7 * rng.normal(0, variances**0.5))
        echo["z"][:2] = z[:2] + misses[-1]
        rows.append(H[:2] @ spread[k])
    A, before = np.vstack(rows), block_diag(prior, *[Q] * (count - 1))
    offset = np.append(mean - start, np.zeros((count - 1) * n))
    gain = np.linalg.solve(A @ before @ A.T + np.diag(np.tile(variances, len(rows))), A @ before).T
    expected = reference + spread @ (offset + gain @ (np.ravel(misses) - A @ offset))
    sigmas = np.einsum("kin,nm,kim->ki", spread, before - gain @ A @ before, spread)[:, :6] ** 0.5

    modes = np.tile(model.MODES[1], (count, 1))
    xs, Ps, _, _ = smooth(biases.prior(), biases.paths, echoes, steps, reference, modes, (0.0, 1.0))

    # The smoother allows for outliers, which weighs each detection a little less.
    assert (np.abs(xs - expected)[:, :6] < 0.3 * sigmas).all()
    np.testing.assert_allclose(np.einsum("kii->ki", Ps)[:, :6] ** 0.5, sigmas, rtol=0.15)


@pytest.mark.parametrize(
    ("height_m", "sigma_m"), [(9000, 40), (2500, 2000), (-3000, 1500), (0, 1e6)]
)
def test_height_is_the_posterior_of_its_square(height_m, sigma_m):
    about_m, heights = 3000.0, np.linspace(model.FLOOR_M, model.CEILING_M, 30_001)
    linear = about_m + (heights**2 - about_m**2) / (2 * about_m)
    logs = norm.logpdf(linear, height_m, sigma_m)
    weights = np.exp(logs - logs.max()) * [height_density(h) for h in heights]
    weights /= weights.sum()
    x, P = np.array([0.0, 0.0, height_m]), np.diag([1.0, 1.0, sigma_m**2.0])
    P[0, 2] = P[2, 0] = 0.1 * sigma_m**2
    P[0, 0] += 0.01 * sigma_m**2

    median_m, scatter_m = settle_height(x, P, about_m)

    expected_m = np.interp(0.5, np.cumsum(weights), heights)
    assert median_m == pytest.approx(expected_m, abs=0.1 * scatter_m)
    assert scatter_m == pytest.approx((weights @ (heights - expected_m) ** 2) ** 0.5, rel=0.1)
    assert x[0] == pytest.approx(0.1 * (weights @ linear - height_m), abs=0.01 * scatter_m)


def test_lessons_add_up_to_the_joint_posterior():
    rng, biases = np.random.default_rng(3), Biases.expected(fm_site(RECEIVER, MASTS[:3]))
    n, own = len(biases.mean), np.diag(biases.own)
    Hs, zs = rng.normal(size=(4, 2, n)) / biases.own**0.5, rng.normal(size=(4, 2))
    lessons = []
    for H, z in zip(Hs, zs, strict=True):
        P = biases.covariance + own
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(2))
        lessons.append(biases.lesson(gain @ z, P - gain @ H @ P))
    H, R = np.vstack(Hs), block_diag(*(H @ own @ H.T + np.eye(2) for H in Hs))
    gain = biases.covariance @ H.T @ np.linalg.inv(H @ biases.covariance @ H.T + R)

    taught = biases.taught(*map(sum, zip(*lessons, strict=True)))

    np.testing.assert_allclose(taught.mean, gain @ zs.ravel(), rtol=1e-6)
    expected = biases.covariance - gain @ H @ biases.covariance
    np.testing.assert_allclose(taught.covariance, expected, rtol=1e-6)


def packed(members, scores, east_m=None):
    east_m = 1e4 * np.arange(len(scores)) if east_m is None else np.array(east_m, float)
    means, covariances = np.c_[east_m, 0 * east_m], np.tile(np.eye(2), (len(scores), 1, 1))
    return pack(np.array(members), np.array(scores, float), means, covariances)


def test_packing_shares_no_track_and_nearly_always_finds_the_best():
    n_best = 0
    for rng in map(np.random.default_rng, range(40)):
        members, scores = rng.integers(0, 4, (9, 3)) + 10 * np.arange(3), rng.normal(5, 5, 9)
        subsets = (list(s) for k in range(5) for s in itertools.combinations(range(9), k))
        best = max(scores[s].sum() for s in subsets if len(np.unique(members[s])) == 3 * len(s))
        chosen = packed(members, scores).chosen
        assert len(np.unique(members[chosen])) == 3 * chosen.sum()
        n_best += scores[chosen].sum() > best - 1e-9
    assert n_best >= 38  # exchanges are a local search


def test_doubt_counts_a_mirror_and_a_swap_but_not_the_same_place():
    members = [[1, 11], [2, 12], [1, 12], [2, 11], [1, 11], [1, -1]]
    result = packed(members, [20, 20, 21, 16, 18, 19], east_m=[0, 1e4, 2e4, 3e4, 4e4, 10])
    assert result.chosen.tolist() == [True, True, False, False, False, False]
    np.testing.assert_allclose(result.margins, [0, 0, -3, -3, -2, -1])
    assert np.exp(-2) + np.exp(-3) <= result.doubts[0] <= np.exp(-2) + 2.01 * np.exp(-3)


def test_delays_follow_the_direct_paths_whichever_mast_is_at_zero():
    baselines_m = [30e3, 21e3, 42e3]
    assert delay_options(baselines_m, [0, 9050, 20_950, 1500])[0].tolist() == [9050, 0, 20_950]
    assert delay_options(baselines_m, [0, -9000, 12e3])[0].tolist() == [0, -9000, 12e3]
    assert delay_options(baselines_m, [])[0].tolist() == [9000, 0, 21e3]
    assert [0, 33e3, 5e3] in delay_options(baselines_m, [0, 5e3, 33e3]).tolist()


def test_ticks_wait_for_every_feed_and_follow_the_clocks():
    ticker = Ticker(2, 1.0)
    for feed, time_s in [(0, 0.5), (0, 1.5), (1, 10.2), (1, 10.8), (1, 11.4), (0, 500.5)]:
        ticker.add(FeedScan(feed, time_s, 1.0, None, None))
    assert ticker.next([0, 10], [600, 10.9]) is None
    ticks = list(iter(lambda: ticker.next([0, 10], [600, 610]), None))
    times_s = [(tick.time_s, [scan.time_s for scan in tick.scans]) for tick in ticks]
    assert times_s == [(0.5, [0.5, 10.2, 10.8]), (1.5, [1.5, 11.4]), (500.5, [500.5])]
