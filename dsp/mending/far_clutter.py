"""Find clutter beyond a canceller's taps: far mountains, or a network's other masts."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.clutter.excerpt import Excerpt
from dsp.fft import fast_sizes
from dsp.samples import Samples

_SIGNIFICANT = 14.0  # a lag's power over the noise; noise passes it once in a million
_LOWER_QUARTILE = math.log(4 / 3)  # of noise of unit power; clutter may fill the other lags
_LOADING = 0.1  # of the reference's mean spectrum; more blurs the lags, and less is noisier
_LEAST_SHARE = 0.05  # of the residual; cancelling less would win under 0.2 dB
_LEFT_SHARE = 0.002  # of what was found, that may lie beyond the answer


def farthest_clutter(samples: Samples, excerpt: Excerpt, nearest: int, limit: int) -> int | None:
    """The delay up to which the residual holds still copies of the reference [samples].

    None unless those between the delays `nearest` and `limit` are worth cancelling. An aircraft's
    echo turns from stretch to stretch, and so averages away.
    """
    if limit <= nearest:
        return None
    length = excerpt.residual.shape[2]
    size = fast_sizes(length + limit)[0]
    earlier = scipy.fft.fft(samples.stretches(excerpt.starts - limit, length + limit)[0], size)
    scale = (excerpt.powers**-0.5).astype(np.float32)[:, None, None]
    products = (scipy.fft.fft(excerpt.residual * scale, size) * earlier.conj()).sum(axis=1)
    spectrum = np.square(np.abs(earlier)).sum(axis=0, dtype=float) * length / (length + limit)
    taps = scipy.fft.ifft(products / (spectrum + _LOADING * spectrum.mean() + 1e-60))
    taps = np.roll(taps, limit, axis=1)[:, : limit + 1]
    power: NDArray[np.float64] = np.square(np.abs(taps)).mean(axis=0)
    noise = np.quantile(power[nearest // 2 :], 0.25) / _LOWER_QUARTILE
    found = (power > _SIGNIFICANT * noise) & (np.arange(limit + 1) > nearest)
    if not found.any():
        return None
    explained = np.square(np.abs(scipy.fft.fft(taps * found, size))) @ spectrum
    if explained.mean() / (size * excerpt.residual[0].size) < _LEAST_SHARE:
        return None
    beyond = np.cumsum((power * found)[::-1])[::-1]
    return int(np.flatnonzero(beyond > _LEFT_SHARE * beyond[0]).max())
