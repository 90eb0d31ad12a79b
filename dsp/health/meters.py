"""Quick measurements, for meters that follow a live receiver."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array
from dsp.health.spectrum import Spectrum

# Empirical. Elements that hear an emitter at 6 dB are this coherent, and one that fades by 20 dB
# where the others hear it at 10 dB is still more coherent than the second figure.
_HEARD_COHERENCE, _DEAF_COHERENCE = 0.8, 0.25
_CHANCE_SIGMAS, _MOST_CHANCE = 2.0, 0.5  # noise alone has a coherence near 1 / sqrt(snapshots)
# Empirical too. In simulated FM, a poor reference's envelope is up to four times as unsteady as a
# surveillance channel's, while after a swap it is nine times or more.
_SWAP_RATIO, _CLEAN_ENVELOPE = 6.0, 0.02


def is_far_cleaner(other: Spectrum, reference: Spectrum) -> bool:
    """Whether a channel hears an FM station as a reference should, and the reference does not."""
    return other.envelope_spread < min(_CLEAN_ENVELOPE, reference.envelope_spread / _SWAP_RATIO)


def bin_powers(samples: ArrayLike, n_bins: int) -> NDArray[np.float64]:
    """Welch's spectrum without overlap and without DC, from the lowest frequency to the highest.

    Parameters
    ----------
    samples : array_like, shape (n_channels, n)
        Complex samples; `n_bins` or more of them.

    Returns
    -------
    ndarray, shape (n_channels, n_bins)
        Each bin's share of the mean power, so that a channel's bins add up to it.
    """
    samples = as_array("samples", samples, np.complex64, ("n_channels", "n"))
    if not 2 < n_bins <= samples.shape[1]:
        raise ValueError(f"n_bins must be from 3 to {samples.shape[1]}, got {n_bins}")
    window = np.hanning(n_bins + 1)[:-1].astype(np.float32)
    kept = samples[:, : samples.shape[1] // n_bins * n_bins]
    segments = (kept - kept.mean(axis=1, keepdims=True)).reshape(len(kept), -1, n_bins)
    power = (np.abs(scipy.fft.fft(segments * window)).astype(float) ** 2).mean(axis=1)
    return np.fft.fftshift(power, axes=1) / (n_bins * float(window @ window))


def deaf_elements(covariance: ArrayLike, n_snapshots: float) -> list[int] | None:
    """The elements that share nothing of an emitter that others hear; None if it is too weak.

    Parameters
    ----------
    covariance : array_like, shape (n_elements, n_elements)
        The array's, in the emitter's band, from `n_snapshots` independent samples.
    """
    covariance = as_array("covariance", covariance, np.complex128, ("n", "n"))
    scale = np.sqrt(np.maximum(covariance.diagonal().real, 1e-300))
    coherence = np.abs(covariance) / scale / scale[:, None]
    best = (coherence - np.eye(len(coherence))).max(axis=1)
    if best.max() < _HEARD_COHERENCE:
        return None
    chance = min(_CHANCE_SIGMAS / math.sqrt(max(n_snapshots, 1)), _MOST_CHANCE)
    return np.flatnonzero(best < max(_DEAF_COHERENCE, chance)).tolist()
