import numpy as np
import pytest
import scipy.linalg

from dsp.ambiguity import DopplerTransform
from dsp.clutter import Canceller, toeplitz
from dsp.correlation import MARGIN, correlate_blocks, plan_blocks
from tests.dsp.signals import delayed, echo, fm, noise

N = 1 << 16


def cancelled(reference, surveillance, **options):
    channels = np.array([reference, surveillance], np.complex64)
    grid = plan_blocks(N, 100, 60 / N, 0.25)
    canceller = Canceller(grid, **{"max_delay": 20} | options)
    cross, auto = correlate_blocks(channels, grid)
    taps = canceller.cancel(cross, auto)
    return grid, cross, taps, canceller.cancellation_db(channels, taps)[0]


def test_still_taps_are_the_weighted_least_squares_ones():
    rng = np.random.default_rng(0)
    x = noise(rng, N)
    y = 30 * delayed(x, -1.3) + 5j * delayed(x, 11) + noise(rng, N)
    grid, _, taps, _ = cancelled(x, y, method="ls")
    n = grid.first_sample + np.arange(grid.n_blocks * grid.block)
    root = np.sqrt(np.sin(np.pi * (np.arange(len(n)) + 0.5) / len(n)))
    copies = np.stack([x[n - k] for k in range(-MARGIN, 21 + MARGIN)], axis=1)
    expected = scipy.linalg.lstsq(copies * root[:, None], y[n] * root)[0]
    scale = Canceller(grid, method="ls", max_delay=20).functions[0, 0]
    np.testing.assert_allclose(taps[0, 0] * scale, expected, atol=2e-3)  # noise gives 4e-3


def test_subtracting_from_the_correlations_equals_subtracting_from_the_samples():
    rng = np.random.default_rng(1)
    x = fm(rng, N)
    y = 100 * x + 10 * delayed(x, 17.5) + noise(rng, N)
    grid, cross, taps, _ = cancelled(x, y, method="ls")
    scale = Canceller(grid, method="ls", max_delay=20).functions[0, 0]
    residual = y - np.convolve(x, taps[0, 0] * scale)[MARGIN : MARGIN + N]
    expected, _ = correlate_blocks(np.array([x, residual]), grid)
    assert np.abs(cross - expected).max() < 2e-3 * expected.std()


@pytest.mark.parametrize("method", ["eca-p", "ls", "eca", "eca-b", "eca-s", "cg"])
def test_each_method_reaches_the_noise_and_spares_an_aircraft(method):
    rng = np.random.default_rng(2)
    x = fm(rng, N)
    clutter = 100 * delayed(x, -0.4) + 10 * delayed(x, 7.3)  # 40 dB, one path at negative delay
    y = clutter + echo(x, 12, 27 / N, 35) + noise(rng, N)
    grid, cross, _, reached_db = cancelled(x, y, method=method, iterations=100)
    assert reached_db == pytest.approx(10 * np.log10(np.mean(np.abs(y) ** 2)), abs=1)
    peak = np.abs(DopplerTransform(grid, 60 / N, "none")(cross)[0, 12 + MARGIN]).max()
    assert 20 * np.log10(peak / np.sqrt(N)) == pytest.approx(35, abs=1.5)


@pytest.mark.parametrize(
    ("method", "least_db", "most_db"),
    [("ls", 0, 23), ("eca-b", 29, 41), ("eca-s", 34, 41), ("eca", 39, 41), ("eca-p", 39, 41)],
)
def test_varying_taps_follow_clutter_that_sways(method, least_db, most_db):
    rng = np.random.default_rng(3)
    x = noise(rng, N)
    sway = 15 * np.sin(2 * np.pi * 0.4 * (np.arange(N) / N - 0.5))
    y = 100 * x + sway * delayed(x, 9) + noise(rng, N)
    assert least_db < cancelled(x, y, method=method)[3] < most_db


def test_the_iterative_solver_agrees_with_a_dense_one():
    rng = np.random.default_rng(4)
    n, x = 100, fm(rng, 4096)
    signals = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(x)), 3).T * x
    lags = slice(len(x) - n, len(x) + n - 1)
    gram = np.array([[np.correlate(q, p, "full")[lags] for q in signals] for p in signals])
    gram[:, :, n - 1] += 1e-2 * np.eye(4)
    matrix = np.block(
        [[scipy.linalg.toeplitz(g[n - 1 :], g[n - 1 :: -1]) for g in row] for row in gram]
    )
    truth = noise(rng, 4 * n)
    miss = toeplitz.solve(gram, (matrix @ truth).reshape(4, n)).ravel() - truth
    assert abs(miss.conj() @ matrix @ miss) < 1e-7 * abs(truth.conj() @ matrix @ truth)


def test_none_leaves_the_clutter():
    x = noise(np.random.default_rng(5), N)
    assert cancelled(x, 10 * x, method="none")[3] == pytest.approx(0)
