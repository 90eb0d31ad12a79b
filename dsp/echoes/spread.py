"""An echo whose gain varies in time and is spread over a few taps: reading it, and subtracting it.

Along a path as in `dsp.echoes.model`, with carrier ``c[b]`` and delay ``d[b]``, it adds::

    cross[b, l] = c[b] exp(2j pi f (l - d)) sum over k of gains[b, k] turned[b, l - d[b] - k]

``f`` is its Doppler in cycles per sample. ``turned`` is ``auto`` as it would be had the echo's
phase turned within each block, which a short filter along the blocks gives.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.echoes.model import EchoPath
from dsp.interpolation import HALF_TAPS, PHASES, TAPS
from numerics.jit import kernel

SIDE_TAPS = 2  # either way: enough for unlike receivers' filters, and for an aircraft's length
N_TAPS = 2 * SIDE_TAPS + 1

_FILTER = 2 * HALF_TAPS + 2 * SIDE_TAPS  # the taps, run through the interpolator
_DESIGN_BINS = 33  # of the map, at which the filter along the blocks is fitted
_PEAK_WEIGHT = 100.0  # of the echo's own Doppler in that fit, where it must be right


class SpreadPath:
    """The course of one such echo. The arrays given must be contiguous and of the plan's shapes."""

    def __init__(self, path: EchoPath, transform: DopplerTransform) -> None:
        grid = transform.grid
        self.path = path
        self._cycles_per_lag = path.cycles / (grid.n_blocks * grid.block)
        self._block_filter = _block_filter(path.cycles, transform)

    def read(self, cross: NDArray[np.complex64], first: int) -> NDArray[np.complex64]:
        """The correlations at the taps, less the carrier: shape (n_channels, n_blocks, N_TAPS).

        `cross` holds the columns from `first` on.
        """
        return _read(cross, first, self.path, self._cycles_per_lag, TAPS)

    def subtract(
        self,
        cross: NDArray[np.complex64],
        first: int,
        auto: NDArray[np.complex64],
        gains: NDArray[np.complex64],
    ) -> None:
        """Take out the echo of some `gains`, which are shaped as `read` gives them."""
        lags = first + np.arange(cross.shape[2]) - self.path.column
        turns = np.exp(2j * np.pi * self._cycles_per_lag * lags).astype(np.complex64)
        _subtract(cross, first, auto, self.path, gains, self._block_filter, turns, TAPS)


def _block_filter(cycles: float, transform: DopplerTransform) -> NDArray[np.complex64]:
    """Three weights on neighbouring blocks of ``auto``.

    Summing a block weakens a sidelobe by its Doppler in ``cross``, but by its offset from the
    echo's Doppler in ``auto``. The filter's response is the ratio of the two.
    """
    grid = transform.grid

    def gain(at: NDArray[np.float64]) -> NDArray[np.float64]:
        return grid.gain(at) * np.sinc(at * grid.short_block / (grid.block * grid.n_blocks))

    bins = np.r_[cycles, np.linspace(transform.cycles[0], transform.cycles[-1], _DESIGN_BINS)]
    weights, offsets = np.r_[_PEAK_WEIGHT, np.ones(_DESIGN_BINS)], bins - cycles
    shifts = np.exp(2j * np.pi * np.outer(offsets, [-1, 0, 1]) / grid.n_blocks)
    wanted = weights * gain(bins) / gain(bins[:1])
    fitted = np.linalg.lstsq(shifts * (weights * gain(offsets))[:, None], wanted, rcond=1e-4)[0]
    return fitted.astype(np.complex64)


@kernel(fastmath=True, forceinline=True)
def _weights(position: float, taps: NDArray[np.float32], weights: NDArray[np.float32]) -> int:
    """Fill in the interpolator, between its table's rows, and return its first index."""
    whole = math.floor(position)
    phase = (position - whole) * PHASES
    row = min(max(int(phase), 0), PHASES - 1)
    share = np.float32(phase - row)
    for i in range(2 * HALF_TAPS):
        weights[i] = taps[row, i] + share * (taps[row + 1, i] - taps[row, i])
    return whole + 1 - HALF_TAPS


@kernel(fastmath=True, inline="always")
def _carrier(path: EchoPath, t: float) -> complex:
    return cmath.exp(2j * math.pi * (path.cycles + path.sweep * t / 2) * t)


@kernel(fastmath=True)
def _read(
    cross: NDArray[np.complex64],
    first: int,
    path: EchoPath,
    cycles_per_lag: float,
    taps: NDArray[np.float32],
) -> NDArray[np.complex64]:
    n_channels, n_blocks, width = cross.shape
    values = np.empty((n_channels, n_blocks, N_TAPS), np.complex64)
    weights, near = np.empty(2 * HALF_TAPS, np.float32), np.empty((2, _FILTER), np.float32)
    step = cmath.exp(-2j * math.pi * cycles_per_lag)
    for b in range(n_blocks):
        t = (b + 0.5) / n_blocks - 0.5
        start = _weights(path.column - first + path.walk * t, taps, weights) - SIDE_TAPS
        carrier = _carrier(path, t).conjugate() * step.conjugate() ** SIDE_TAPS
        for channel in range(n_channels):
            for j in range(_FILTER):
                value = cross[channel, b, min(max(start + j, 0), width - 1)]
                near[0, j], near[1, j] = value.real, value.imag
            turn = carrier
            for k in range(N_TAPS):
                real = imag = np.float32(0)
                for i in range(2 * HALF_TAPS):
                    real += weights[i] * near[0, k + i]
                    imag += weights[i] * near[1, k + i]
                values[channel, b, k] = complex(real, imag) * turn
                turn *= step
    return values


@kernel(fastmath=True, forceinline=True)
def _turn_block(
    auto: NDArray[np.complex64],
    b: int,
    start: int,
    block_filter: NDArray[np.complex64],
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
) -> None:
    """Block `b` of ``turned``, from column `start`. Beyond the columns of `auto` it is zero."""
    low, high = max(-start, 0), min(auto.shape[1] - start, len(real))
    real[:], imag[:] = 0, 0
    before, now = auto[max(b - 1, 0), start + low :], auto[b, start + low :]
    after, real, imag = auto[min(b + 1, len(auto) - 1), start + low :], real[low:], imag[low:]
    earlier, middle, later = block_filter[0], block_filter[1], block_filter[2]
    for i in range(high - low):
        value = earlier * before[i] + middle * now[i] + later * after[i]
        real[i], imag[i] = value.real, value.imag


@kernel(fastmath=True)
def _subtract(
    cross: NDArray[np.complex64],
    first: int,
    auto: NDArray[np.complex64],
    path: EchoPath,
    gains: NDArray[np.complex64],
    block_filter: NDArray[np.complex64],
    turns: NDArray[np.complex64],
    taps: NDArray[np.float32],
) -> None:
    n_channels, n_blocks, width = cross.shape
    real, imag = np.empty(width + _FILTER, np.float32), np.empty(width + _FILTER, np.float32)
    sum_real, sum_imag = np.empty(width, np.float32), np.empty(width, np.float32)
    weights, response = np.empty(2 * HALF_TAPS, np.float32), np.empty((2, _FILTER), np.float32)
    for b in range(n_blocks):
        t = (b + 0.5) / n_blocks - 0.5
        position = auto.shape[1] // 2 + first - path.column - path.walk * t
        _turn_block(
            auto, b, _weights(position, taps, weights) - SIDE_TAPS, block_filter, real, imag
        )
        carrier = np.complex64(_carrier(path, t))
        for channel in range(n_channels):
            response[:], sum_real[:], sum_imag[:] = 0, 0, 0
            for k in range(N_TAPS):
                gain = gains[channel, b, N_TAPS - 1 - k] * carrier
                for i in range(2 * HALF_TAPS):
                    response[0, k + i] += gain.real * weights[i]
                    response[1, k + i] += gain.imag * weights[i]
            for j in range(0, _FILTER, 4):  # four taps to a pass, which the registers hold
                x, y = real[j:], imag[j:]
                p0, p1, p2, p3 = response[0, j : j + 4]
                q0, q1, q2, q3 = response[1, j : j + 4]
                for i in range(width):
                    x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
                    y0, y1, y2, y3 = y[i], y[i + 1], y[i + 2], y[i + 3]
                    sum_real[i] += p0 * x0 + p1 * x1 + p2 * x2 + p3 * x3
                    sum_real[i] -= q0 * y0 + q1 * y1 + q2 * y2 + q3 * y3
                    sum_imag[i] += p0 * y0 + p1 * y1 + p2 * y2 + p3 * y3
                    sum_imag[i] += q0 * x0 + q1 * x1 + q2 * x2 + q3 * x3
            values = cross[channel, b]
            for i in range(width):
                values[i] -= np.complex64(complex(sum_real[i], sum_imag[i])) * turns[i]
