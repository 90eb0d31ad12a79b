"""Fit delayed copies of the reference to a surveillance channel, and subtract them."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.clutter import toeplitz
from dsp.clutter.variation import plan_variation
from dsp.correlation import MARGIN, BlockGrid
from dsp.fft import Plan, batch_plan, copy, execute, fast_sizes, relative_cost
from dsp.samples import Samples
from numerics.jit import kernel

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
        self._cross_weights = np.ascontiguousarray(weights, np.float32)
        self._auto_weights = np.ascontiguousarray(
            products if self._variation.joint else weights, np.float32
        )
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
        moments = _weighted_sums(self._auto_weights, auto, grid.reach - n + 1, 2 * n - 1)
        loading = _LOADING + _PAUSE_LOADING * _unevenness(auto) ** 2
        for channel, blocks in enumerate(cross):
            right = _weighted_sums(self._cross_weights, blocks, 0, n)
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
        forward = batch_plan(f"cancel {n} {self.grid.n_lags}", 1, self._size)
        inverse = batch_plan("cancel", len(cross), self._size, inverse=True)
        _take_away(auto, responses, self.functions, n, forward, inverse, cross)

    def cancellation_db(
        self, samples: Samples | ArrayLike, taps: NDArray[np.complex128]
    ) -> NDArray[np.float64]:
        """Each surveillance channel's power before over after, shape (n_surveillance,).

        It is measured on the samples themselves, in stretches spread over the interval.
        """
        grid, n = self.grid, self.n_taps
        count = min(max(_CHECK_SAMPLES // grid.fft_size, 8), 32)
        blocks = ((np.arange(count) + 0.5) * grid.n_blocks / count).astype(int)
        starts = grid.first_sample + blocks * grid.block + MARGIN - (n - 1)
        length = grid.short_block + n - 1
        stretches = Samples.of(samples).stretches(starts, length)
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


@kernel(fastmath=True)
def _weighted_sums(
    weights: NDArray[np.float32], blocks: NDArray[np.complex64], first: int, width: int
) -> NDArray[np.complex128]:
    """``weights @ blocks[:, first : first + width]``.

    Single precision serves over a few dozen blocks, but not over them all.
    """
    sums = np.zeros((len(weights), width), np.complex128)
    partial = np.zeros((len(weights), 2 * width), np.float32)
    values, stride = blocks.reshape(-1).view(np.float32), 2 * blocks.shape[1]
    for start in range(0, len(blocks), 8):
        rows = values[start * stride + 2 * first :]
        for p in range(len(weights)):
            target, w = partial[p], weights[p, start : start + 8]
            w0, w1, w2, w3, w4, w5, w6, w7 = w
            r0, r1, r2, r3 = rows, rows[stride:], rows[2 * stride :], rows[3 * stride :]
            r4, r5, r6, r7 = r3[stride:], r3[2 * stride :], r3[3 * stride :], r3[4 * stride :]
            for i in range(2 * width):
                near = w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]
                target[i] += near + w4 * r4[i] + w5 * r5[i] + w6 * r6[i] + w7 * r7[i]
            if start % 64 == 56 or start + 8 == len(blocks):
                total = sums[p].view(np.float64)
                for i in range(2 * width):
                    total[i], target[i] = total[i] + target[i], 0
    return sums


@kernel(fastmath=True)
def _take_away(
    auto: NDArray[np.complex64],
    responses: NDArray[np.complex64],
    functions: NDArray[np.float32],
    n_taps: int,
    forward: Plan,
    inverse: Plan,
    cross: NDArray[np.complex64],
) -> None:
    """Filter each block's autocorrelation with that block's taps, and subtract the result."""
    spectrum, first_lag = forward.target[0], auto.shape[1] // 2 - n_taps + 1
    for b in range(len(auto)):
        copy(auto[b, first_lag:], forward.source[0, : cross.shape[2] + n_taps - 1])
        execute(forward)
        for channel in range(len(cross)):
            product = inverse.source[channel]
            parts = product.view(np.float32)
            for k in range(len(parts)):
                parts[k] = 0
            for p in range(functions.shape[1]):
                weight, response = functions[b, p], responses[channel, p].view(np.float32)
                if weight != 0:
                    for k in range(len(parts)):
                        parts[k] += weight * response[k]
            for k in range(len(product)):
                product[k] *= spectrum[k]
        execute(inverse)
        for channel in range(len(cross)):
            clutter, target = inverse.target[channel, n_taps - 1 :], cross[channel, b]
            for i in range(len(target)):
                target[i] -= clutter[i]
