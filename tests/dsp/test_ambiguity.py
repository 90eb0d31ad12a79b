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


@pytest.mark.parametrize("seed", range(4))
def test_block_correlations_equal_their_definition(seed):
    rng = np.random.default_rng(seed)
    channels = noise(rng, 3, int(rng.integers(5000, 9000)))
    grid = plan_blocks(channels.shape[1], int(rng.integers(1, 60)), rng.uniform(1e-4, 1e-2), 0.25)
    cross, auto = correlate_blocks(channels, grid)
    for b in (0, 17, grid.n_blocks - 1):
        n = grid.first_sample + b * grid.block + np.arange(grid.block)
        x = channels[0, n].conj()
        expected = [[x @ y[n + i - MARGIN] for i in range(grid.n_lags)] for y in channels[1:]]
        np.testing.assert_allclose(cross[:, b], expected, atol=1e-4)  # single precision
        lags = range(-grid.reach, grid.reach + 1)
        np.testing.assert_allclose(auto[b], [x @ channels[0, n + m] for m in lags], atol=1e-4)


@pytest.mark.parametrize(("loss_db", "error"), [(0.25, 0.16), (0.0025, 0.016), (1e-6, 1e-5)])
def test_the_map_approaches_the_direct_sum(loss_db, error):
    # Within a block the phase is off by sqrt(loss_db / 4.34) rad at the Doppler limit, and by
    # 1 / sqrt(3) of that over the map: 0.14 at 0.25 dB. Blocks of one sample are exact.
    channels = noise(np.random.default_rng(1), 2, 20_000)
    grid, maps, dopplers = mapped(channels, 20, 2e-3, loss_db)
    expected = direct_map(*channels, grid, dopplers, range(-MARGIN, 21 + MARGIN))
    assert np.linalg.norm(maps[0] - expected) < error * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("rate", "seconds", "lags"), [(2e6, 0.75, 401), (256e3, 4, 256), (256e3, 1, 214)]
)
def test_an_echo_in_the_far_corner_loses_under_half_a_decibel(rate, seconds, lags):
    reference = noise(np.random.default_rng(2), int(rate * seconds))
    grid = plan_blocks(len(reference), lags, 200 / rate, 0.25)
    corner = ambiguity.DopplerTransform(grid, 200 / rate).cycles[0] / (grid.n_blocks * grid.block)
    surveillance = echo(reference, lags, corner, 0)
    _, maps, _ = mapped(np.array([reference, surveillance]), lags, 200 / rate, 0.25)
    assert corner * rate == pytest.approx(-200, abs=1)
    assert np.unravel_index(np.abs(maps).argmax(), maps.shape) == (0, lags + MARGIN, 0)
    whole = np.sqrt(len(reference))  # every sample, summed in phase
    assert 20 * np.log10(np.abs(maps).max() / whole) > -0.5


def test_the_noise_floor_ignores_echoes():
    maps = (3 * noise(np.random.default_rng(3), 1, 200, 301)).astype(np.complex64)
    maps[0, 50, ::9] = 1e4
    np.testing.assert_allclose(ambiguity.noise_floors(maps), 9, rtol=0.08)


def test_shrinking_keeps_each_patchs_maximum():
    power = np.random.default_rng(4).random((23, 50), np.float32)
    expected = np.pad(power, ((0, 1), (0, 2))).reshape(8, 3, 13, 4).max(axis=(1, 3))
    np.testing.assert_array_equal(ambiguity.shrink(power, (3, 4)), expected)
