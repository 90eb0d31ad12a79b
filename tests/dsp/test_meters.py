"""The live meters' spectrum against SciPy, and the test for a deaf antenna on made arrays."""

import numpy as np
import pytest
import scipy.signal

from dsp.health.meters import bin_powers, deaf_elements


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def test_the_spectrum_is_welchs_without_dc():
    samples = noise(np.random.default_rng(0), 2, 4096) + 3 * np.exp(0.7j * np.arange(4096)) + 5
    centred = samples - samples.mean(axis=1, keepdims=True)
    _, density = scipy.signal.welch(
        centred, nperseg=64, noverlap=0, detrend=False, return_onesided=False
    )

    np.testing.assert_allclose(bin_powers(samples, 64), np.fft.fftshift(density, 1) / 64, rtol=1e-3)


@pytest.mark.parametrize("n_snapshots", [40, 4000])
@pytest.mark.parametrize("seed", range(5))
def test_only_an_antenna_that_misses_a_clear_emitter_is_deaf(n_snapshots, seed):
    rng = np.random.default_rng(seed)

    def deaf(amplitudes):
        phases = np.exp(2j * np.pi * rng.random(5))
        x = np.outer(amplitudes * phases, noise(rng, n_snapshots)) + noise(rng, 5, n_snapshots)
        x *= rng.uniform(0.1, 10, (5, 1))  # each receiver's own gain
        return deaf_elements(x @ x.conj().T / n_snapshots, n_snapshots)

    assert deaf(np.array([10, 10, 0, 10, 10])) == [2]
    assert deaf(np.array([10, 10, 1, 10, 10])) == []  # a fade of 20 dB
    assert deaf(np.array([0.5, 0.5, 0, 0.5, 0.5])) is None
