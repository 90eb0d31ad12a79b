import math

import numpy as np
import pytest
from scipy import fft

from dsp.correlation import MARGIN
from dsp.mending.rotors import remove_rotor_sidelobes

N_BLOCKS, BLOCK, N_LAGS, REACH = 384, 200, 64, 72
N = N_BLOCKS * BLOCK
WINDOW = np.sin(np.pi * (np.arange(N_BLOCKS) + 0.5) / N_BLOCKS).astype(np.float32)
FARM_LAG, AIRCRAFT_LAG, AIRCRAFT_CYCLES = 14, 18, 70


def noise(rng, band=None):
    """Of unit power, and within `band` cycles of zero if that is given."""
    values = rng.normal(size=(N, 2)) @ [1, 1j]
    if band:
        values = fft.ifft(fft.fft(values) * (np.abs(fft.fftfreq(N, 1 / N)) < band))
    return values / values.std()


def correlate(x, y, lags):
    products = (x.conj() * np.roll(y, -lag) for lag in lags)
    return np.array([p.reshape(N_BLOCKS, BLOCK).sum(axis=1) for p in products], np.complex64).T


def blocks(farm, aircraft):
    """The correlations of an FM signal, with echoes of these amplitudes over the noise."""
    rng = np.random.default_rng(1)
    x = np.exp(1j * np.cumsum(0.5 * noise(rng, 150).real + 0.2 * noise(rng, 3000).real))
    y = noise(rng) + farm * np.roll(x * noise(rng, 20), FARM_LAG)
    y += (
        aircraft
        * np.roll(x, AIRCRAFT_LAG)
        * np.exp(2j * np.pi * AIRCRAFT_CYCLES * np.arange(N) / N)
    )
    cross = correlate(x, y, range(-MARGIN, N_LAGS - MARGIN))[None].copy()
    return cross, correlate(x, x, range(-REACH, REACH + 1)).copy()


def power(cross):
    return np.abs(fft.fft(cross[0] * WINDOW[:, None], axis=0)) ** 2


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e9])
def test_the_floor_beside_a_farm_falls_to_that_without_it(scale):
    (cross, auto), alone = blocks(2.0, 0.05), power(blocks(0.0, 0.05)[0])
    before, beside = power(cross), np.s_[40:-40, MARGIN + 6 : MARGIN + 23]
    cross *= np.float32(scale)
    assert remove_rotor_sidelobes(cross, auto * np.float32(scale), WINDOW) > 3
    after = power(cross / np.float32(scale))
    assert np.median(before[beside]) > 4 * np.median(alone[beside])
    assert np.median(after[beside]) < 1.5 * np.median(alone[beside])
    aircraft, farm = (AIRCRAFT_CYCLES, MARGIN + AIRCRAFT_LAG), np.s_[:18, MARGIN + FARM_LAG]
    assert 0.5 < after[aircraft] / alone[aircraft] < 1.25  # the fit takes some of so near an echo
    assert after[farm].sum() == pytest.approx(before[farm].sum() / 16, rel=0.25)


@pytest.mark.parametrize(("aircraft", "scale"), [(0.05, 1), (3.0, 1), (3.0, 0)])
def test_nothing_changes_without_a_farm(aircraft, scale):
    cross, auto = (part * np.float32(scale) for part in blocks(0.0, aircraft))
    before = cross.copy()
    assert math.isnan(remove_rotor_sidelobes(cross, auto, WINDOW))
    np.testing.assert_array_equal(cross, before)
