"""Single cells of a map: its local maxima, and their power once echoes have been subtracted."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from numerics.jit import kernel


def local_maxima(power: NDArray[np.float32], least: float, most: int) -> NDArray[np.int64]:
    """The `most` highest peaks above `least`, none on an edge, as ascending flat indices."""
    cells = _local_maxima(power, np.flatnonzero(power > np.float32(least)))
    if len(cells) > most:
        cells = np.sort(cells[np.argpartition(-power.take(cells), most)[:most]])
    return cells


def power_at(
    cells: NDArray[np.void],
    cross: NDArray[np.complex64],
    floors: NDArray[np.float64],
    transform: DopplerTransform,
) -> NDArray[np.float64]:
    """The power over `floors` that the map of `cross` would have at some `HIT` rows."""
    cycles = transform.cycles[cells["bin"]]
    sums = _doppler_sums(cross, transform.window, cells["lag"].copy(), cycles)
    return (np.abs(sums / transform.grid.gain(cycles)) ** 2 / floors[:, None]).mean(axis=0)


@kernel
def _local_maxima(power: NDArray[np.float32], cells: NDArray[np.int64]) -> NDArray[np.int64]:
    n_lags, n_bins = power.shape
    kept = np.zeros(len(cells), np.bool_)
    for i in range(len(cells)):
        lag, k = divmod(cells[i], n_bins)
        if 0 < lag < n_lags - 1 and 0 < k < n_bins - 1:
            higher = 0
            for row in range(lag - 1, lag + 2):
                for column in range(k - 1, k + 2):
                    higher += power[row, column] > power[lag, k]
            kept[i] = higher == 0
    return cells[kept]


@kernel(fastmath=True)
def _doppler_sums(
    cross: NDArray[np.complex64],
    window: NDArray[np.float32],
    lags: NDArray[np.int32],
    cycles: NDArray[np.float64],
) -> NDArray[np.complex128]:
    """Single cells of the maps, but for their phase: shape (n_channels, n)."""
    sums = np.zeros((len(cross), len(lags)), np.complex128)
    for i in range(len(lags)):
        step = cmath.exp(-2j * math.pi * cycles[i] / len(window))
        for channel in range(len(cross)):
            turn, total = 1 + 0j, 0j
            for b in range(len(window)):
                total += cross[channel, b, lags[i]] * turn * window[b]
                turn *= step
            sums[channel, i] = total
    return sums
