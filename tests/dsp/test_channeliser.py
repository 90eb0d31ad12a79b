import numpy as np
import pytest
import scipy.signal

from dsp.channeliser import Channeliser, find_station
from tests.dsp.signals import band_limited, fm, noise


@pytest.mark.parametrize(("tone", "gain"), [(0.0, 1), (-0.36, 1), (0.3, 1), (0.6, 0), (-2.2, 0)])
def test_tones_come_out_shifted_or_not_at_all(tone, gain):
    channeliser, first, out = Channeliser(0.123, 10), 5000, np.empty(300, np.complex64)
    n = first * 10 - channeliser.margin + np.arange(3300)
    channeliser(np.exp(2j * np.pi * (0.123 + tone / 10) * n), first, out)
    expected = gain * np.exp(2j * np.pi * tone * (first + np.arange(300)))
    np.testing.assert_allclose(out, expected, atol=1e-3)


def stations(rng, levels):
    band = noise(rng, 250_000)
    for offset_hz, level in levels.items():
        wide = scipy.signal.resample(fm(rng, 25_000), 250_000)
        band += level * wide * np.exp(2j * np.pi * offset_hz / 2.4e6 * np.arange(250_000))
    return band.astype(np.complex64)


@pytest.mark.parametrize(
    ("levels", "expected_hz"),
    [({0: 10}, 0), ({0: 10, 600e3: 30}, 0), ({-400e3: 20, 700e3: 8}, -400e3), ({100e3: 9}, 100e3)],
)
def test_the_station_is_the_central_one_or_else_the_strongest(levels, expected_hz):
    found_hz = find_station(stations(np.random.default_rng(0), levels), 2.4e6)
    assert found_hz == pytest.approx(expected_hz, abs=10e3)


@pytest.mark.parametrize("edge", [0.5, 0.375, 0.15])
def test_a_wide_signal_is_no_station(edge):
    rng = np.random.default_rng(1)
    band = 100 * band_limited(noise(rng, 250_000), edge) + noise(rng, 250_000)
    assert find_station(band.astype(np.complex64), 2.048e6) is None
