"""The stated errors against the Cramér-Rao bound, and against the scatter of a plain estimator."""

import numpy as np
import pytest

from dsp.ambiguity import DopplerTransform
from dsp.correlation import plan_blocks
from dsp.echoes.accuracy import delay_sigma, doppler_sigma, rms_bandwidth
from tests.dsp.signals import noise

GRID = plan_blocks(1 << 14, 20, 1e-3, 0.25)
LAGS = np.arange(-60, 61)
DELAY_FLOOR, CYCLES_FLOOR = 0.02, 0.005
# The RMS of 2000 trials is within 5% at three standard deviations. A lost factor of 2 makes 41%.
TRIALS, SCATTER = 2000, 0.06


def gaussian_response(bandwidth):
    """The autocorrelation of a Gaussian spectrum with this RMS width [cycles per sample]."""
    return np.exp(-2 * (np.pi * bandwidth * LAGS) ** 2)


def scatter(template, axis, window, snr, trials):
    """The RMS position of the peak of a windowed transform of `template` in white noise."""
    weights = window * template
    amplitude = np.sqrt(snr * (weights @ weights)) / (weights @ template)
    data = amplitude * template + noise(np.random.default_rng(0), TRIALS, len(axis))
    level = np.abs((data * weights) @ np.exp(2j * np.pi * np.outer(axis, trials)))
    return np.sqrt(np.mean(trials[level.argmax(axis=1)] ** 2))


@pytest.mark.parametrize("bandwidth", [0.05, 0.1])
@pytest.mark.parametrize("snr", [100, 1000])
def test_the_delays_sigma_is_the_bound_for_a_gaussian_spectrum(bandwidth, snr):
    bound = 1 / (2 * np.pi * bandwidth * np.sqrt(2 * snr))
    response = gaussian_response(bandwidth)
    assert rms_bandwidth(response) == pytest.approx(bandwidth, rel=0.02)  # interpolation error
    assert delay_sigma(response, snr) == pytest.approx(np.hypot(bound, DELAY_FLOOR), rel=0.02)


@pytest.mark.parametrize("snr", [30, 1000])
def test_the_dopplers_sigma_is_the_bound_for_a_tone(snr):
    n = GRID.n_blocks
    bound = np.sqrt(6 / (snr * (2 * np.pi) ** 2) * n**2 / (n**2 - 1))
    stated = doppler_sigma(DopplerTransform(GRID, 1e-3, "none"), snr)
    assert stated == pytest.approx(np.hypot(bound, CYCLES_FLOOR), rel=1e-5)


def test_the_delays_sigma_is_the_scatter_of_a_matched_filter():
    frequencies = np.fft.fftfreq(128)
    spectrum = np.exp(-((frequencies / 0.05) ** 2) / 4)
    seen = scatter(spectrum, frequencies, 1, 100, np.linspace(-1.5, 1.5, 301))
    assert delay_sigma(gaussian_response(0.05), 100) == pytest.approx(seen, rel=SCATTER)


@pytest.mark.parametrize("window", ["none", "sine", "blackman"])
def test_the_dopplers_sigma_is_the_scatter_of_a_windowed_peak(window):
    transform = DopplerTransform(GRID, 1e-3, window)
    tone, trials = np.ones(GRID.n_blocks), np.linspace(-0.4, 0.4, 401)
    seen = scatter(tone, GRID.times, transform.window, 100, trials)
    assert doppler_sigma(transform, 100) == pytest.approx(seen, rel=SCATTER)


def test_a_response_with_a_second_peak_as_high_gives_an_error_as_far():
    response = sum(np.roll(gaussian_response(0.1), lag) for lag in (-20, 0, 20))
    assert 10 < delay_sigma(response, 100) < 20
