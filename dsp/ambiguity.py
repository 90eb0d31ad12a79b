"""The cross-ambiguity function, or range-Doppler map, from the block correlations.

For window ``w`` and block middles ``t`` measured from the middle of the interval::

    map[l, f] = sum over b of w[b] cross[b, l] exp(-2j pi f t[b])
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dsp.correlation import TILE, BlockGrid
from dsp.fft import Plan, batch_plan, execute, fast_sizes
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
_LAGS_AT_ONCE = 8


class DopplerTransform:
    """Turns blocks into Doppler bins out to `max_doppler` [cycles per sample], either way.

    Attributes
    ----------
    window : shape (n_blocks,)
    cycles : shape (n_bins,)
        Each bin's Doppler in cycles per interval, the interval being the span of the blocks.
    """

    def __init__(self, grid: BlockGrid, max_doppler: float, window: str = "sine") -> None:
        if window not in WINDOWS:
            raise ValueError(f"window must be one of {', '.join(WINDOWS)}, got {window}")
        self.grid = grid
        self.window = WINDOWS[window](grid.times).astype(np.float32)
        self._size = fast_sizes(math.ceil(_OVERSAMPLING * grid.n_blocks))[0]
        half = min(math.ceil(max_doppler * grid.block * self._size), self._size // 2 - 1)
        self.cycles = np.arange(-half, half + 1) * (grid.n_blocks / self._size)
        to_middle = np.exp(-2j * np.pi * self.cycles * grid.times[0])
        self._phases = (to_middle / grid.gain(self.cycles)).astype(np.complex64)

    def __call__(
        self,
        cross: NDArray[np.complex64],
        out: NDArray[np.complex64] | None = None,
        *,
        columns: range | None = None,
    ) -> NDArray[np.complex64]:
        """Map shape (n_channels, n_blocks, n_lags) to (n_channels, n_lags, n_bins).

        `columns` limits it to those consecutive lags.
        """
        cross = np.ascontiguousarray(cross, dtype=np.complex64)
        if cross.ndim != 3 or cross.shape[1] != self.grid.n_blocks:
            raise ValueError(f"cross must have shape (c, {self.grid.n_blocks}, l): {cross.shape}")
        columns = range(cross.shape[2])[
            slice(columns.start, columns.stop) if columns else slice(None)
        ]
        shape = (len(cross), len(columns), len(self.cycles))
        maps = np.empty(shape, np.complex64) if out is None else out
        if maps.shape != shape:
            raise ValueError(f"out must have shape {shape}, got {maps.shape}")
        plan = batch_plan(f"doppler {self.grid.n_blocks}", _LAGS_AT_ONCE, self._size)
        _transform(cross, columns.start, self.window, self._phases, plan, maps)
        return maps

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
    half, size = len(phases) // 2, plan.source.shape[1]
    for channel in range(len(cross)):
        for first in range(0, maps.shape[1], _LAGS_AT_ONCE):
            count = min(_LAGS_AT_ONCE, maps.shape[1] - first)
            for start in range(0, len(window), TILE):  # in squares, to use whole cache lines
                for i in range(count):
                    source = cross[channel, start : start + TILE, first_column + first + i]
                    target, weights = plan.source[i, start:], window[start:]
                    for b in range(TILE):
                        target[b] = complex(
                            source[b].real * weights[b], source[b].imag * weights[b]
                        )
            execute(plan)
            for i in range(count):
                spectrum, result = plan.target[i, size - half :], maps[channel, first + i]
                for k in range(half):
                    result[k] = spectrum[k] * phases[k]
                spectrum, result, turns = plan.target[i], result[half:], phases[half:]
                for k in range(half + 1):
                    result[k] = spectrum[k] * turns[k]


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


def noise_floors(maps: NDArray[np.complex64]) -> NDArray[np.float64]:
    """Mean noise power per cell of each channel's map, from the median of some thousand cells."""
    cells = maps.reshape(len(maps), -1)
    sample = np.abs(cells[:, :: (cells.shape[1] // 4096) | 1])
    middle = sample.shape[1] // 2
    return np.partition(sample, middle)[:, middle].astype(float) ** 2 / math.log(2) + 1e-60


def relative_power(maps: NDArray[np.complex64], floors: NDArray[np.float64]) -> NDArray[np.float32]:
    """Power over the noise floor, averaged over channels, shape (n_lags, n_bins)."""
    return _mean_power(maps, ((floors * len(maps)) ** -0.5).astype(np.float32))


def lag_response(auto: NDArray[np.complex64], window: NDArray[np.float32]) -> NDArray[np.complex64]:
    """An echo's shape along range at its own Doppler: 1 at the middle, shape (2 * reach + 1,)."""
    step = len(window) // 256 | 1  # a few hundred blocks tell as much as all
    response = (window[::step].copy() @ auto[::step].view(np.float32)).view(np.complex64)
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


def shrink(power: NDArray[np.float32], factors: tuple[int, int]) -> NDArray[np.float32]:
    """Keep the largest of each `factors`-sized patch, so that no echo is lost from view."""
    return _pool(np.ascontiguousarray(power, dtype=np.float32), *factors)
