"""Put subtracted echoes back into a map, as main lobes without sidelobes."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.echoes.accuracy import rms_bandwidth
from dsp.echoes.residual import EchoFit

_REACH = 6.0  # standard deviations, at which a lobe is 156 dB down


def restore_echoes(
    maps: NDArray[np.complex64],
    fits: Iterable[EchoFit],
    response: NDArray[np.complex64],
    transform: DopplerTransform,
) -> None:
    """Add to `maps`, in place, a Gaussian for each echo, as high and as curved as its peak."""
    window, lags = transform.window, np.arange(maps.shape[1])
    lag_sigma = 1 / (math.tau * rms_bandwidth(response))
    cycles_sigma = 1 / (math.tau * math.sqrt(window @ transform.grid.times**2 / window.sum()))
    for fit in fits:
        assert fit.peaks is not None
        rows, by_range = _lobe((lags - fit.column) / lag_sigma)
        bins, by_doppler = _lobe((transform.cycles - fit.cycles) / cycles_sigma)
        peaks = fit.peaks / transform.grid.gain(fit.cycles)
        maps[:, rows, bins] += peaks[:, None, None] * np.outer(by_range, by_doppler)


def _lobe(offsets: NDArray[np.float64]) -> tuple[slice, NDArray[np.float64]]:
    near = slice(*np.searchsorted(offsets, (-_REACH, _REACH)))
    return near, np.exp(-0.5 * offsets[near] ** 2)
