"""The cross-ambiguity function, or range-Doppler map, from the block correlations.

For window ``w`` and block middles ``t`` measured from the middle of the interval::

    map[l, f] = sum over b of w[b] cross[b, l] exp(-2j pi f t[b])
"""

import math
import operator
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp import simd
from dsp.checks import as_array, in_place
from dsp.correlation import BlockGrid
from dsp.fft import Plan, batch_plan, execute, fast_sizes
from dsp.simd import PAIRS
from numerics.jit import kernel

#: Doppler windows, as functions of time from -1/2 to 1/2.
WINDOWS: dict[str, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "sine": lambda t: np.cos(np.pi * t),
    "hann": lambda t: np.cos(np.pi * t) ** 2,
    "hamming": lambda t: 0.54 + 0.46 * np.cos(2 * np.pi * t),
    "blackman": lambda t: 0.42 + 0.5 * np.cos(2 * np.pi * t) + 0.08 * np.cos(4 * np.pi * t),
    "none": np.ones_like,
}

# Doppler bins per resolution cell, at least: an echo between two bins then loses under 1 dB.
_OVERSAMPLING = 1.5
_BLOCKS_AHEAD = 24  # of the rows in hand, which are asked for in time; empirical
_FLOOR_CELLS = 4096  # their median gives the noise power to 1 / (ln 2 sqrt(4096)), or 0.1 dB
_RESPONSE_BLOCKS = 256  # a few hundred blocks tell as much as all; empirical


class DopplerTransform:
    """Turns block correlations into range-Doppler maps.

    Parameters
    ----------
    grid
        How the interval was cut.
    max_doppler
        The map's extent either way [cycles per sample], above 0.
    window
        One of `WINDOWS`.

    Attributes
    ----------
    window : shape (n_blocks,)
    cycles : shape (n_bins,)
        Each bin's Doppler in cycles per interval, the interval being the span of the blocks.
    """

    def __init__(self, grid: BlockGrid, max_doppler: float, window: str = "sine") -> None:
        if window not in WINDOWS:
            raise ValueError(f"window must be one of {', '.join(WINDOWS)}, got {window}")
        if not 0 < max_doppler < math.inf:
            raise ValueError(f"max_doppler must be positive and finite, got {max_doppler}")
        self.grid = grid
        self.window = WINDOWS[window](grid.times).astype(np.float32)
        self._size = fast_sizes(math.ceil(_OVERSAMPLING * grid.n_blocks))[0]
        half = min(math.ceil(max_doppler * grid.block * self._size), self._size // 2 - 1)
        self.cycles = np.arange(-half, half + 1) * (grid.n_blocks / self._size)
        to_middle = np.exp(-2j * np.pi * self.cycles * grid.times[0])
        self._phases = (to_middle / grid.gain(self.cycles)).astype(np.complex64)

    def __call__(
        self,
        cross: ArrayLike,
        out: NDArray[np.complex64] | None = None,
        *,
        columns: range | None = None,
    ) -> NDArray[np.complex64]:
        """Transform each lag along the blocks.

        Parameters
        ----------
        cross : array_like, shape (n_channels, n_blocks, n_lags)
        out
            A complex array to fill, in place of a new one.
        columns
            Consecutive columns of `cross` to transform, if not all.

        Returns
        -------
        ndarray, shape (n_channels, n_lags, n_bins)
            The complex maps, in the unit of `cross`.
        """
        blocks = as_array(
            "cross", cross, np.complex64, ("n_channels", self.grid.n_blocks, "n_lags")
        )
        if columns is None:
            columns = range(blocks.shape[2])
        if columns.step != 1 or not 0 <= columns.start < columns.stop <= blocks.shape[2]:
            raise ValueError(f"columns must be consecutive, of {blocks.shape[2]}, got {columns}")
        shape = (len(blocks), len(columns), len(self.cycles))
        if out is None:
            out = np.empty(shape, np.complex64)
        plan = batch_plan(f"doppler {self.grid.n_blocks}", PAIRS, self._size)
        with in_place("out", out, shape) as maps:
            _transform(blocks, columns.start, self.window, self._phases, plan, maps)
        return out

    def bin_correlation(self) -> NDArray[np.float64]:
        """Squared correlation of noise in bins 0, 1, 2... apart, which the window causes."""
        spectrum = np.abs(np.fft.fft(self.window.astype(float) ** 2, self._size)) ** 2
        return spectrum[: len(self.cycles)] / spectrum[0]


@kernel(fastmath=True)
def _transform(
    cross: NDArray[np.complex64],
    first_column: int,
    window: NDArray[np.float32],
    phases: NDArray[np.complex64],
    plan: Plan,
    maps: NDArray[np.complex64],
) -> None:
    half, size, (_, n_blocks, n_lags) = len(phases) // 2, plan.source.shape[1], cross.shape
    for channel in range(len(cross)):
        for first in range(0, maps.shape[1], PAIRS):
            count, column = min(PAIRS, maps.shape[1] - first), first_column + first
            for b in range(0, n_blocks, PAIRS):
                at = (channel * n_blocks + b) * n_lags + column
                if at + (PAIRS - 1) * n_lags + PAIRS <= cross.size:
                    _turn_square(cross, at, window, b, plan.source)
                else:  # a whole square would reach beyond the array
                    for i in range(count):
                        for row in range(b, b + PAIRS):
                            plan.source[i, row] = cross[channel, row, column + i] * window[row]
            execute(plan)
            for i in range(count):
                to = (channel * maps.shape[1] + first + i) * len(phases)
                _turn_phases(plan.target, (i + 1) * size - half, phases[:half], maps, to)
                _turn_phases(plan.target, i * size, phases[half:], maps, to + half)


@kernel(inline="always")
def _turn_square(
    cross: NDArray[np.complex64],
    at: int,
    window: NDArray[np.float32],
    b: int,
    rows: NDArray[np.complex64],
) -> None:
    """Weigh 8 lags of 8 blocks, from index `at` and block `b`, and make each lag a row."""
    step = cross.shape[2]
    for i in range(PAIRS):
        simd.prefetch(cross, at + (_BLOCKS_AHEAD + i) * step + PAIRS - 1)
    square = simd.transposed(simd.rows(cross, at, step))
    weights = simd.doubled(window, b)
    for i in range(PAIRS):
        simd.store(rows, i * rows.shape[1] + b, square[i] * weights)


@kernel(inline="always")
def _turn_phases(
    spectra: NDArray[np.complex64],
    start: int,
    phases: NDArray[np.complex64],
    maps: NDArray[np.complex64],
    to: int,
) -> None:
    for k in range(0, len(phases) - PAIRS + 1, PAIRS):
        simd.store(maps, to + k, simd.times(simd.load(spectra, start + k), simd.load(phases, k)))
    for k in range(len(phases) // PAIRS * PAIRS, len(phases)):
        maps.flat[to + k] = spectra.flat[start + k] * phases[k]


@kernel(fastmath=True)
def _mean_power(maps: NDArray[np.complex64], scales: NDArray[np.float32]) -> NDArray[np.float32]:
    power = np.zeros(maps.shape[1:], np.float32)
    for channel in range(len(maps)):
        scale = scales[channel]
        for lag in range(maps.shape[1]):
            source, target = maps[channel, lag], power[lag]
            for k in range(len(target)):
                target[k] += (source[k].real * scale) ** 2 + (source[k].imag * scale) ** 2
    return power


def noise_floors(maps: ArrayLike) -> NDArray[np.float64]:
    """Each map's mean noise power per cell, from the median of some thousand cells.

    Parameters
    ----------
    maps : array_like, shape (n_channels, n_lags, n_bins)
        Complex maps.

    Returns
    -------
    ndarray, shape (n_channels,)
        In the maps' unit, squared. Noise power is exponential, so its median is ln 2 of its mean.
    """
    values = as_array("maps", maps, np.complex64, ("n_channels", "n_lags", "n_bins"))
    cells = values.reshape(len(values), -1)
    sample = np.abs(cells[:, :: (cells.shape[1] // _FLOOR_CELLS) | 1])
    middle = sample.shape[1] // 2
    return np.partition(sample, middle)[:, middle].astype(float) ** 2 / math.log(2) + 1e-60


def relative_power(maps: ArrayLike, floors: ArrayLike) -> NDArray[np.float32]:
    """Power over the noise floor, averaged over the channels (non-coherent integration).

    Parameters
    ----------
    maps : array_like, shape (n_channels, n_lags, n_bins)
        Complex maps.
    floors : array_like, shape (n_channels,)
        From `noise_floors`.

    Returns
    -------
    ndarray, shape (n_lags, n_bins)
        A ratio, not decibels.
    """
    values = as_array("maps", maps, np.complex64, ("n_channels", "n_lags", "n_bins"))
    noise = as_array("floors", floors, np.float64, (len(values),))
    if noise.min() <= 0:
        raise ValueError(f"floors must be positive, got {noise}")
    return _mean_power(values, ((noise * len(values)) ** -0.5).astype(np.float32))


def lag_response(auto: ArrayLike, window: ArrayLike) -> NDArray[np.complex64]:
    """The zero-Doppler cut of the reference's ambiguity function: an echo's shape along range.

    Parameters
    ----------
    auto : array_like, shape (n_blocks, 2 * reach + 1)
        The reference's block autocorrelations.
    window : array_like, shape (n_blocks,)
        The Doppler window.

    Returns
    -------
    ndarray, shape (2 * reach + 1,)
        1 at the middle, which is lag 0.
    """
    weights = as_array("window", window, np.float32, ("n_blocks",))
    blocks = as_array("auto", auto, np.complex64, (len(weights), "2 * reach + 1"))
    step = len(weights) // _RESPONSE_BLOCKS | 1
    response = (weights[::step].copy() @ blocks[::step].view(np.float32)).view(np.complex64)
    return response / max(response[len(response) // 2].real, np.float32(1e-30))


@kernel(fastmath=True)
def _pool(power: NDArray[np.float32], rows: int, columns: int) -> NDArray[np.float32]:
    pooled = np.zeros((-(-power.shape[0] // rows), -(-power.shape[1] // columns)), np.float32)
    line = np.zeros(pooled.shape[1] * columns, np.float32)
    for i in range(len(pooled)):
        line[:] = 0
        for row in power[i * rows : (i + 1) * rows]:
            for k in range(len(row)):
                line[k] = max(line[k], row[k])
        target = pooled[i]
        for step in range(columns):
            source = line[step::columns]
            for j in range(len(target)):
                target[j] = max(target[j], source[j])
    return pooled


def shrink(power: ArrayLike, factors: tuple[int, int]) -> NDArray[np.float32]:
    """Max-pool a map for display, so that no echo is lost from view.

    Parameters
    ----------
    power : array_like, shape (n_lags, n_bins)
        Not negative, so not in decibels.
    factors
        The lags and the bins that make one cell, each 1 or more.

    Returns
    -------
    ndarray, shape (ceil(n_lags / factors[0]), ceil(n_bins / factors[1]))
    """
    rows, columns = map(operator.index, factors)
    if rows < 1 or columns < 1:
        raise ValueError(f"factors must be 1 or more, got {factors}")
    return _pool(as_array("power", power, np.float32, ("n_lags", "n_bins")), rows, columns)
