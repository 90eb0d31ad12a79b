import numpy as np
import pytest

from dsp import ambiguity
from dsp.correlation import MARGIN, correlate_blocks, plan_blocks
from tests.dsp.signals import echo, noise


def direct_map(reference, surveillance, grid, dopplers, lags):
    """The definition, sample by sample in double precision, shape (lags, dopplers)."""
    n = grid.first_sample + np.arange(grid.n_blocks * grid.block)
    turns = np.exp(-2j * np.pi * np.outer(n - n.mean(), dopplers))
    return np.array([(surveillance[n + lag] * reference[n].conj()) @ turns for lag in lags])


def mapped(channels, max_lag, max_doppler, loss_db):
    grid = plan_blocks(channels.shape[1], max_lag, max_doppler, loss_db)
    transform = ambiguity.DopplerTransform(grid, max_doppler, "none")
    maps = transform(correlate_blocks(channels, grid)[0])
    return grid, maps, transform.cycles / (grid.n_blocks * grid.block)


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_block_correlations_equal_their_definition(seed, merged):
    rng = np.random.default_rng(seed)
    channels = noise(rng, 3, int(rng.integers(5000, 90_000)))
    limits = int(rng.integers(1, 60)), rng.uniform(1e-4, 1e-2)
    grid = plan_blocks(channels.shape[1], *limits, 0.3 if merged else 0.05)
    assert grid.merged == merged
    cross, auto = correlate_blocks(channels, grid)
    weights = np.repeat([0.5, 1, 0.5] if merged else [1], grid.short_block)
    for b in (0, 17, grid.n_blocks // 2, grid.n_blocks - 1):
        n = (
            grid.first_sample
            + b * grid.block
            + (grid.block - len(weights)) // 2
            + np.arange(len(weights))
        )
        x = channels[0, n].conj() * weights
        expected = [[x @ y[n + i - MARGIN] for i in range(grid.n_lags)] for y in channels[1:]]
        np.testing.assert_allclose(cross[:, b], expected, atol=1e-4)  # single precision
        lags = range(-grid.reach, grid.reach + 1)
        np.testing.assert_allclose(auto[b], [x @ channels[0, n + m] for m in lags], atol=1e-4)


@pytest.mark.parametrize("loss_db", [0.3, 0.003, 1e-6])
def test_the_map_approaches_the_direct_sum(loss_db):
    channels = noise(np.random.default_rng(1), 2, 60_000)
    grid, maps, dopplers = mapped(channels, 20, 2e-3, loss_db)
    expected = direct_map(*channels, grid, dopplers, range(-MARGIN, 21 + MARGIN))
    # Within a block the phase is off by sqrt(loss_db / 4.34) rad at the Doppler limit, and by
    # 1 / sqrt(3) of that over the map; 5% more allows for chance. One-sample blocks are exact.
    error = 1.05 * np.sqrt(loss_db / 4.34 / 3) if grid.block > 1 else 1e-5
    assert np.linalg.norm(maps[0] - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("rate", "seconds", "lags"), [(2e6, 0.75, 401), (256e3, 4, 256), (256e3, 1, 214)]
)
def test_an_echo_in_the_far_corner_loses_under_half_a_decibel(rate, seconds, lags):
    rng = np.random.default_rng(2)
    reference = noise(rng, int(rate * seconds))
    grid = plan_blocks(len(reference), lags, 200 / rate, 0.3)
    corner = ambiguity.DopplerTransform(grid, 200 / rate).cycles[0] / (grid.n_blocks * grid.block)
    channels = np.array([reference, echo(reference, lags, corner, 0), noise(rng, len(reference))])
    signal, hiss = mapped(channels, lags, 200 / rate, 0.3)[1]
    assert corner * rate == pytest.approx(-200, abs=1)
    assert np.unravel_index(np.abs(signal).argmax(), signal.shape) == (lags + MARGIN, 0)
    # Summed exactly, this echo would be as strong as the noise.
    assert 10 * np.log10(np.abs(signal).max() ** 2 / np.mean(np.abs(hiss[:, :24]) ** 2)) > -0.5


def test_the_noise_floor_ignores_echoes():
    maps = (3 * noise(np.random.default_rng(3), 1, 200, 301)).astype(np.complex64)
    maps[0, 50, ::9] = 1e4
    np.testing.assert_allclose(ambiguity.noise_floors(maps), 9, rtol=0.08)


def test_shrinking_keeps_each_patchs_maximum():
    power = np.random.default_rng(4).random((23, 50), np.float32)
    expected = np.pad(power, ((0, 1), (0, 2))).reshape(8, 3, 13, 4).max(axis=(1, 3))
    np.testing.assert_array_equal(ambiguity.shrink(power, (3, 4)), expected)
