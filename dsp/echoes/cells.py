"""Single cells of a map: its local maxima, and their power once echoes have been subtracted."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from dsp import simd
from dsp.ambiguity import DopplerTransform
from dsp.simd import PAIRS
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
    cross = np.ascontiguousarray(cross, np.complex64)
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
    n_blocks, n_lags = cross.shape[1:]
    totals = np.empty((len(lags), PAIRS), np.complex64)
    turns, steps = np.empty_like(totals), np.empty_like(totals)
    for i in range(len(lags)):
        steps[i] = cmath.exp(-2j * math.pi * cycles[i] * PAIRS / n_blocks)
    for channel in range(len(cross)):
        totals[:] = 0
        for i in range(len(lags)):
            for b in range(PAIRS):
                turns[i, b] = cmath.exp(-2j * math.pi * cycles[i] * b / n_blocks)
        for b in range(0, n_blocks, PAIRS):  # every cell in turn, while these rows are in cache
            weights, row = simd.doubled(window, b), np.int64(cross[channel, b].ctypes.data)
            for i in range(len(lags)):
                at, turn = i * PAIRS, simd.load(turns, i * PAIRS)
                values = simd.pairs_at(row + cross.itemsize * lags[i], n_lags, np.float32) * weights
                simd.store(totals, at, simd.load(totals, at) + simd.times(values, turn))
                simd.store(turns, at, simd.times(turn, simd.load(steps, at)))
        for i in range(len(lags)):
            sums[channel, i] = simd.total(simd.load(totals, i * PAIRS))
    return sums
