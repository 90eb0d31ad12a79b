import numpy as np
import pytest

from dsp.alignment import find_matches, measure_delay
from tests.dsp.signals import delayed, fm, noise


def heard(*signals):
    return [np.asarray(signal, np.complex64) for signal in signals]


@pytest.mark.parametrize("seed", range(8))
def test_a_fraction_of_a_sample_is_found_despite_clutter(seed):
    rng = np.random.default_rng(seed)
    x, delay = 100 * fm(rng, 8192), rng.uniform(-1.5, 1.5)
    clutter = 0.14 * np.exp(6.28j * rng.random()) * delayed(x, delay + rng.uniform(2, 9))
    y = 1j * delayed(x, delay) + clutter + noise(rng, 8192)
    result = measure_delay(*heard(x + 0.2 * noise(rng, 8192), y))
    assert result.samples == pytest.approx(delay, abs=0.05)
    assert result.coherence > 0.95


@pytest.mark.parametrize("reflection", [0.9, 1.0, 2.0])
def test_the_direct_path_wins_over_a_stronger_reflection(reflection):
    rng = np.random.default_rng(0)
    x = 100 * fm(rng, 8192)
    y = delayed(x, 3.3) + 1j * reflection * delayed(x, 17.6) + noise(rng, 8192)
    assert measure_delay(*heard(x, y)).samples == pytest.approx(3.3, abs=0.15)


def test_a_direct_signal_below_the_noise_is_enough():
    rng = np.random.default_rng(0)
    x = fm(rng, 8192)
    result = measure_delay(*heard(x, 0.4 * delayed(x, 7.2) + noise(rng, 8192)))
    assert abs(result.samples - 7.2) < 4 * result.sigma < 0.6


@pytest.mark.parametrize("pilot", [0.0, 0.35])
def test_silence_is_coherent_but_gives_no_delay(pilot):
    rng, n = np.random.default_rng(1), np.arange(8192 + 500)
    x = 100 * np.exp(1j * (0.01 * n + pilot * np.sin(2 * np.pi * 19 / 256 * n)))
    result = measure_delay(*heard(x[500:] + noise(rng, 8192), x[:-500] + noise(rng, 8192)))
    assert result.coherence > 0.95
    assert np.isnan(result.samples)


@pytest.mark.parametrize("seed", range(20))
def test_unrelated_channels_give_nothing(seed):
    rng = np.random.default_rng(seed)
    x, y = heard(fm(rng, 8192), noise(rng, 40_000))
    assert np.isnan(measure_delay(x, y).samples)
    assert find_matches(x, y) == []


@pytest.mark.parametrize("place", [0, 77_777, 131_072 - 8192])
def test_the_search_finds_a_template_anywhere(place):
    rng = np.random.default_rng(2)
    x = fm(rng, 131_072, bass_cycles=30)
    assert find_matches(*heard(x[place : place + 8192], x + noise(rng, len(x)))) == [place]


def test_nan_and_zeros_give_nothing():
    for value in (0, np.nan):
        x = np.full(8192, value, np.complex64)
        assert np.isnan(measure_delay(x, x).samples)
        assert find_matches(x, np.tile(x, 3)) == []
