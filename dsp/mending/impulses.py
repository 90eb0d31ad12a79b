"""Blank sparks and other bursts, without making copies of the echoes.

Sparks follow the mains. Gaps at that rate would repeat every echo at its multiples in Doppler, so
the samples beside each gap are raised to make up for it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from numerics.jit import kernel

_CELL = 8  # samples that share a weight; a spark at 256 kS/s lasts a few of these
_BURST_LEVEL = 3.5  # a cell's power over the median; white noise passes it once in 300 000
_LEAST_SHARE = 0.1  # of the power in bursts; blanking less would win under 0.5 dB
_MOST_CELLS = 0.4  # beyond this share of the time, the median is not that of the quiet
_TEST_COLUMNS = 15
_UNEVEN_BLOCKS = 1.5  # mean over median; a bare carrier in steady noise gives 1 / ln 2
_MAKE_UP_CYCLES = 0.12  # the Gaussian's sigma, in cycles of the map's largest Doppler; empirical
_MAKE_UP_LIMIT = 3.0  # of a weight, since the noise rises with it
_MAKE_UP_ROUNDS = 3
_MEDIAN_CELLS = 4096  # they give it to 1%


def blocks_are_uneven(cross: NDArray[np.complex64]) -> bool:
    """Whether a few of the cancelled block correlations hold far more noise than the rest."""
    columns = np.linspace(0, cross.shape[2] - 1, _TEST_COLUMNS).astype(int)
    middle = _TEST_COLUMNS // 2
    levels = np.partition(np.abs(cross[:, :, columns]), middle)[..., middle].astype(float) ** 2
    return bool((levels.mean(axis=1) > _UNEVEN_BLOCKS * np.median(levels, axis=1)).any())


def burst_share(residual: NDArray[np.complex64]) -> float:
    """The share of the power that lies in bursts. `residual` has a row for each channel."""
    levels = _cell_levels(residual)
    return float(levels[levels > _BURST_LEVEL].sum() / (levels.sum() + 1e-30))


def has_bursts(residual: NDArray[np.complex64]) -> bool:
    """Whether blanking would be worth its while."""
    return burst_share(residual) > _LEAST_SHARE


def blanking_weights(residual: NDArray[np.complex64]) -> NDArray[np.float32] | None:
    """Each sample's weight: 1, or the inverse of a burst's power. None if there is no need."""
    levels = _cell_levels(residual)
    bursts = levels > _BURST_LEVEL
    if levels[bursts].sum() <= _LEAST_SHARE * levels.sum() or bursts.mean() > _MOST_CELLS:
        return None
    # A burst's edge may be too faint to show in its own cell.
    weights = 1 / maximum_filter1d(np.where(bursts, levels, 1), 3)
    return np.repeat(weights.astype(np.float32), _CELL)[: residual.shape[1]]


def made_up(weights: NDArray[np.float32], max_doppler: float) -> NDArray[np.float32]:
    """The weights, raised beside each gap so that they average 1 within the map's Doppler.

    `max_doppler` is in cycles per sample.
    """
    sigma = _MAKE_UP_CYCLES / max_doppler / _CELL
    group = max(int(sigma / 2), 1)  # so smooth a curve needs no finer steps
    cells = weights[::_CELL]
    starts = np.arange(0, len(cells), group)
    means = np.add.reduceat(cells, starts, dtype=float) / np.diff(starts, append=len(cells))
    factors = np.ones(len(means))
    for _ in range(_MAKE_UP_ROUNDS):
        smooth = gaussian_filter1d(means * factors, sigma / group)
        factors = np.minimum(factors / (smooth + 1e-9), _MAKE_UP_LIMIT)
    return weights * np.repeat(factors.astype(np.float32), group * _CELL)[: len(weights)]


def _cell_levels(residual: NDArray[np.complex64]) -> NDArray[np.float32]:
    """Each cell's power over the median, averaged over the channels."""
    powers = _cell_powers(np.ascontiguousarray(residual).reshape(len(residual), -1))
    usual = np.median(powers[:, :: powers.shape[1] // _MEDIAN_CELLS | 1], axis=1)
    return (powers / np.maximum(usual, 1e-6 * powers.mean(axis=1) + 1e-37)[:, None]).mean(axis=0)


@kernel(fastmath=True)
def _cell_powers(residual: NDArray[np.complex64]) -> NDArray[np.float32]:
    whole = residual.shape[1] // _CELL
    powers = np.zeros((len(residual), -(-residual.shape[1] // _CELL)), np.float32)
    for channel in range(len(residual)):
        values, target = residual[channel].view(np.float32), powers[channel]
        for k in range(whole):
            total = np.float32(0)
            for i in range(2 * _CELL):
                total += values[2 * _CELL * k + i] ** 2
            target[k] = total
    return powers
