"""Fit delayed copies of the reference to a surveillance channel, and subtract them."""

import numpy as np
import scipy.fft
from numba import njit
from numpy.typing import NDArray

from dsp.clutter import toeplitz
from dsp.clutter.variation import plan_variation
from dsp.correlation import MARGIN, TILE, BlockGrid
from dsp.fft import batch_plan, fast_sizes, relative_cost

METHODS = ("eca-p", "ls", "eca", "eca-b", "eca-s", "cg", "none")

# FM fills only part of its band, so the equations are nearly singular. This much of the
# reference's power on their diagonal leaves at most -66 dB of the clutter.
_LOADING = 1e-6
# The reference's own noise biases the taps a little. When the programme pauses for part of an
# interval, varying taps magnify that bias into false echoes, unless they are held back this much.
_PAUSE_LOADING = 3e-2
_CHECK_SAMPLES = 1 << 14


class Canceller:
    """A least-squares canceller whose taps may vary in time.

    Parameters
    ----------
    method
        ``eca-p``: taps are polynomials in time. ``ls``: still taps. ``eca``: Doppler-shifted
        taps. ``eca-b``: still taps in each batch. ``eca-s``: batches that slide. ``cg``: as
        ``eca-p``, by a fixed number of conjugate-gradient steps. ``none``: no taps.
    max_delay
        The farthest clutter [samples]. The taps start at delay ``-MARGIN``.
    cycles
        The clutter's largest Doppler [cycles per interval].
    iterations
        Steps for ``cg``.
    """

    def __init__(
        self,
        grid: BlockGrid,
        *,
        method: str = "eca-p",
        max_delay: int,
        cycles: float = 0.5,
        iterations: int = 50,
    ) -> None:
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, got {method}")
        self.grid, self.method, self._iterations = grid, method, iterations
        self.n_taps = min(max_delay + 1 + 2 * MARGIN, grid.n_lags)
        self._variation = plan_variation(method, grid.times, cycles)
        self.notch_cycles = self._variation.notch_cycles
        self.functions = np.ascontiguousarray(self._variation.functions.T, dtype=np.float32)
        weights = self._variation.weights
        self._pairs = np.triu_indices(len(weights))
        products = weights[self._pairs[0]] * self._variation.functions[self._pairs[1]]
        self.unit_weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype("f4")
        self._cross_weights = _by_tile(weights)
        self._auto_weights = _by_tile(products if self._variation.joint else weights)
        self._size = min(fast_sizes(grid.n_lags + self.n_taps - 1), key=relative_cost)

    def cancel(
        self, cross: NDArray[np.complex64], auto: NDArray[np.complex64]
    ) -> NDArray[np.complex128]:
        """Subtract the clutter from `cross`, in place.

        Returns
        -------
        shape (n_surveillance, n_functions, n_taps)
            The taps; those of block ``b`` are ``functions[b] @ taps[channel]``.
        """
        grid, n = self.grid, self.n_taps
        if cross.shape[1:] != (grid.n_blocks, grid.n_lags) or auto.shape != (
            grid.n_blocks,
            2 * grid.reach + 1,
        ):
            raise ValueError(f"shapes {cross.shape} and {auto.shape} do not fit the block grid")
        taps = np.zeros((len(cross), self.functions.shape[1], n), complex)
        if self.method == "none":
            return taps
        moments = _weighted_sums(self._auto_weights, auto[:, grid.reach - n + 1 : grid.reach + n])
        loading = _LOADING + _PAUSE_LOADING * _unevenness(auto) ** 2
        for channel, blocks in enumerate(cross):
            right = _weighted_sums(self._cross_weights, blocks[:, :n])
            taps[channel] = self._solve(moments, right, loading)
        self._subtract(taps, cross, auto)
        return taps

    def _solve(
        self, moments: NDArray[np.complex128], right: NDArray[np.complex128], varying_loading: float
    ) -> NDArray[np.complex128]:
        zero_lag = self.n_taps - 1
        if not self._variation.joint:
            grams = moments.copy()
            grams[:, zero_lag] += _LOADING * moments[:, zero_lag].real.max() + 1e-30
            alone = zip(grams[:, None, None], right[:, None], strict=True)
            return np.concatenate([toeplitz.solve(gram, side) for gram, side in alone])
        gram = np.empty((len(right), len(right), moments.shape[1]), complex)
        gram[self._pairs] = gram[self._pairs[::-1]] = moments
        loading = np.diag([_LOADING] + [varying_loading] * (len(right) - 1))
        gram[:, :, zero_lag] += loading * (moments[0, zero_lag].real + 1e-30)
        if self.method == "cg":
            return toeplitz.conjugate_gradient(gram, right, self._iterations)
        return toeplitz.solve(gram, right)

    def _subtract(
        self,
        taps: NDArray[np.complex128],
        cross: NDArray[np.complex64],
        auto: NDArray[np.complex64],
    ) -> None:
        n = self.n_taps
        responses = (scipy.fft.fft(taps, self._size) / self._size).astype(np.complex64)
        first_lag, width = self.grid.reach - n + 1, self.grid.n_lags + n - 1
        forward = batch_plan(f"cancel {width}", (TILE, self._size))
        inverse = batch_plan("cancel", (len(cross), TILE, self._size), inverse=True)
        tile, spectra = forward.input_array, forward.output_array
        products, clutter = inverse.input_array, inverse.output_array
        for first in range(0, self.grid.n_blocks, TILE):
            _load(auto, first, first_lag, width, tile)
            forward.execute()
            _filter(spectra, responses, self.functions, first, products)
            inverse.execute()
            _take_away(clutter, n - 1, first, cross)

    def cancellation_db(
        self, samples: NDArray[np.complex64], taps: NDArray[np.complex128]
    ) -> NDArray[np.float64]:
        """Each surveillance channel's power before over after, shape (n_surveillance,).

        It is measured on the samples themselves, in stretches spread over the interval.
        """
        grid, n = self.grid, self.n_taps
        count = min(max(_CHECK_SAMPLES // grid.fft_size, 8), 32)
        blocks = ((np.arange(count) + 0.5) * grid.n_blocks / count).astype(int)
        starts = grid.first_sample + blocks * grid.block + MARGIN - (n - 1)
        length = grid.block + n - 1
        stretches = np.stack([samples[:, start : start + length] for start in starts], axis=1)
        size = fast_sizes(length)[0]
        response = scipy.fft.fft(self.functions[blocks] @ taps.astype(np.complex64), size)
        clutter = scipy.fft.ifft(response * scipy.fft.fft(stretches[0], size))[..., n - 1 : length]
        before = stretches[1:, :, n - 1 - MARGIN : length - MARGIN]
        powers = np.linalg.norm([before, before - clutter], axis=(2, 3)).astype(float) ** 2 + 1e-30
        return 10 * np.log10(powers[0] / powers[1])


def _unevenness(auto: NDArray[np.complex64]) -> float:
    """How much the programme's bandwidth changes within the interval: 0 if steady, 1 at a pause."""
    middle = auto.shape[1] // 2
    power, one_lag = np.abs(auto[:, middle : middle + 2].reshape(8, -1, 2).sum(axis=1)).T
    widths = np.maximum(power - one_lag, 1e-30)
    return float(1 - widths.min() / widths.max())


def _by_tile(weights: NDArray[np.float64]) -> NDArray[np.float32]:
    """Shape (n_sums, n_blocks) as (n_groups, n_sums, blocks per group)."""
    n_sums, n_blocks = weights.shape
    group = max(g for g in range(TILE, 8 * TILE + 1, TILE) if n_blocks % g == 0)
    return np.ascontiguousarray(weights.reshape(n_sums, -1, group).swapaxes(0, 1), np.float32)


def _weighted_sums(
    weights: NDArray[np.float32], blocks: NDArray[np.complex64]
) -> NDArray[np.complex128]:
    """Sums over blocks. Single precision serves within a group, but not over them all."""
    groups = blocks.view(np.float32).reshape(len(weights), weights.shape[2], -1)
    return (weights @ groups).sum(axis=0, dtype=np.float64).view(np.complex128)


@njit(cache=True, nogil=True)
def _load(
    auto: NDArray[np.complex64], first: int, lag: int, width: int, tile: NDArray[np.complex64]
) -> None:
    for b in range(TILE):
        source, target = auto[first + b, lag:], tile[b]
        for i in range(width):
            target[i] = source[i]


@njit(cache=True, nogil=True, fastmath=True)
def _filter(
    spectra: NDArray[np.complex64],
    responses: NDArray[np.complex64],
    functions: NDArray[np.float32],
    first: int,
    products: NDArray[np.complex64],
) -> None:
    for channel in range(len(responses)):
        for b in range(TILE):
            product, spectrum = products[channel, b], spectra[b]
            parts = product.view(np.float32)
            for k in range(len(parts)):
                parts[k] = 0
            for p in range(functions.shape[1]):
                weight, response = functions[first + b, p], responses[channel, p].view(np.float32)
                if weight != 0:
                    for k in range(len(parts)):
                        parts[k] += weight * response[k]
            for k in range(len(product)):
                product[k] *= spectrum[k]


@njit(cache=True, nogil=True)
def _take_away(
    clutter: NDArray[np.complex64], skip: int, first: int, cross: NDArray[np.complex64]
) -> None:
    for channel in range(len(cross)):
        for b in range(TILE):
            source, target = clutter[channel, b, skip:], cross[channel, first + b]
            for i in range(len(target)):
                target[i] -= source[i]
