"""Test signals made with NumPy alone, so that they share nothing with the product."""

import numpy as np


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def band_limited(signal, edge=0.4):
    spectrum = np.fft.fft(signal) * (np.abs(np.fft.fftfreq(len(signal))) < edge)
    result = np.fft.ifft(spectrum)
    return result / result.std()


def fm(rng, n, *, bass_cycles=40, loudness=1.0):
    """Constant-envelope music whose bass note turns `bass_cycles` times in `n` samples."""
    treble = band_limited(noise(rng, n), 0.05).real
    swing = loudness * (0.35 * np.sin(2 * np.pi * bass_cycles * np.arange(n) / n) + 0.3 * treble)
    return band_limited(np.exp(1j * np.cumsum(swing - swing.mean())))


def delayed(signal, delay):
    """A circular shift by any fraction of a sample."""
    return np.fft.ifft(
        np.fft.fft(signal) * np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * delay)
    )


def echo(signal, delay, doppler, snr_db):
    """An echo with `doppler` in cycles per sample, and `snr_db` over the whole of unit noise."""
    n = len(signal)
    turn = np.exp(2j * np.pi * doppler * (np.arange(n) - n / 2))
    return 10 ** (snr_db / 20) / np.sqrt(n) * delayed(signal, delay) * turn
