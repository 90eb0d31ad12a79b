"""An echo made from nothing but a path whose length changes, on a carrier."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.signal

from dsp import ambiguity
from dsp.cfar import Cfar
from dsp.correlation import correlate_blocks, plan_blocks
from dsp.echoes import Motion, extract_echoes
from tests.dsp.signals import band_limited, noise

N = 1 << 15
GRID = plan_blocks(N, 60, 60 / N, 0.25)
SPAN = GRID.n_blocks * GRID.block / N
CARRIER = 10.0  # cycles per sample
DELAY, SNR_DB = 30.3, 45


def fitted(walk, motion):
    """The strongest echo, and the highest cell of the map without it [dB over the noise]."""
    rng, n = np.random.default_rng(0), np.arange(N)
    x = band_limited(noise(rng, N), 0.35)
    waveform = scipy.interpolate.CubicSpline(np.arange(8 * N) / 8, scipy.signal.resample(x, 8 * N))
    delay = DELAY + walk * (n / N - 0.5)
    echo = waveform((n - delay) % N) * np.exp(-2j * np.pi * CARRIER * delay)
    cross, auto = correlate_blocks([x, 10 ** (SNR_DB / 20) / N**0.5 * echo + noise(rng, N)], GRID)
    transform = ambiguity.DopplerTransform(GRID, 60 / N)
    floors = ambiguity.noise_floors(transform(cross))
    hits = Cfar(pfa=1e-6)(ambiguity.relative_power(transform(cross), floors))
    response = ambiguity.lag_response(auto, transform.window)
    (found,) = extract_echoes(
        cross, auto, hits, transform, floors=floors, response=response, motion=motion, max_echoes=1
    )
    return found, 10 * np.log10(ambiguity.relative_power(transform(cross), floors).max())


@pytest.mark.parametrize("walk", [4.13, -2.57])
def test_a_walking_echo_is_measured_at_mid_interval_and_subtracted_to_the_noise(walk):
    found, left_db = fitted(walk, Motion(-1 / CARRIER))
    assert found.delay == pytest.approx(DELAY, abs=0.03)
    assert found.cycles == pytest.approx(-CARRIER * walk * SPAN, abs=0.03)
    assert left_db < 13  # the highest of 10,000 cells of noise is near 10 dB


@pytest.mark.parametrize("walk_per_cycle", [0.0, 1 / CARRIER])
def test_ignoring_the_walk_or_reversing_it_leaves_much_of_the_echo(walk_per_cycle):
    right, _ = fitted(4.13, Motion(-1 / CARRIER))
    wrong, left_db = fitted(4.13, Motion(walk_per_cycle))
    assert wrong.snr < right.snr / 2
    assert left_db > 30
