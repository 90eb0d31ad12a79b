"""Fit delayed copies of the reference to a surveillance channel, and subtract them."""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp import simd
from dsp.checks import as_array, in_place
from dsp.clutter import toeplitz
from dsp.clutter.excerpt import Excerpt, mean_power
from dsp.clutter.sums import WeightedSums
from dsp.clutter.synthesis import ClutterModel
from dsp.clutter.variation import plan_variation
from dsp.correlation import MARGIN, BlockGrid
from dsp.fft import Plan, batch_plan, copy, execute, fast_sizes, relative_cost
from dsp.samples import Samples
from dsp.simd import PAIRS
from numerics.jit import kernel

METHODS = ("eca-p", "ls", "eca", "eca-b", "eca-s", "cg", "none")

# FM fills only part of its band, so the equations are nearly singular. This much of the
# reference's power on their diagonal leaves at most -66 dB of the clutter.
_LOADING = 1e-6
# The reference's own noise biases the taps a little. When the programme pauses for part of an
# interval, varying taps magnify that bias into false echoes, unless they are held back this much.
# The figure is empirical: more of it follows moving clutter less well during a pause.
_PAUSE_LOADING = 3e-2
_PAUSE_PARTS = 8  # parts of the interval whose bandwidths are compared; it divides TILE


class Canceller:
    """A least-squares canceller whose taps may vary in time.

    Parameters
    ----------
    grid
        How the interval is cut, from `dsp.correlation.plan_blocks`.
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

    Attributes
    ----------
    n_taps
        Taps per time function, one sample apart.
    notch_cycles
        Echoes of a smaller Doppler than this [cycles per interval] are taken for clutter.
    functions : shape (n_blocks, n_functions)
        How each set of taps is weighted in time.
    unit_weights : shape (n_functions, n_blocks)
        The sums over blocks that cancelling brings to zero, each scaled to unit length.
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
        if not (max_delay >= 0 and 0 <= cycles < np.inf and iterations >= 0):
            raise ValueError(
                "max_delay, cycles and iterations must be finite and not negative, "
                f"got {max_delay}, {cycles} and {iterations}"
            )
        self.grid, self.method, self._iterations = grid, method, iterations
        self.max_delay, self._cycles = int(np.ceil(min(max_delay, grid.max_lag))), cycles
        self.n_taps = self.max_delay + 1 + 2 * MARGIN
        self._variation = plan_variation(method, grid.times, cycles)
        self.notch_cycles = self._variation.notch_cycles
        self.functions = np.ascontiguousarray(self._variation.functions.T, dtype=np.float32)
        weights = self._variation.weights
        self._pairs = np.triu_indices(len(weights))
        products = weights[self._pairs[0]] * self._variation.functions[self._pairs[1]]
        self.unit_weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype("f4")
        self._cross_sums = WeightedSums(weights)
        self._auto_sums = WeightedSums(products) if self._variation.joint else self._cross_sums
        self._norms = np.linalg.norm(weights, axis=1, keepdims=True)
        sizes = fast_sizes(grid.n_lags + self.n_taps - 1)
        self._size = min((size for size in sizes if size % (2 * PAIRS) == 0), key=relative_cost)

    def on(self, grid: BlockGrid, max_delay: int) -> "Canceller":
        """A canceller like this one, for other blocks and another reach."""
        return Canceller(
            grid,
            method=self.method,
            max_delay=max_delay,
            cycles=self._cycles,
            iterations=self._iterations,
        )

    def cancel(self, cross: NDArray[np.complexfloating], auto: ArrayLike) -> NDArray[np.complex128]:
        """Subtract the clutter from `cross`, in place.

        Parameters
        ----------
        cross : complex ndarray, shape (n_surveillance, n_blocks, n_lags)
            From `dsp.correlation.correlate_blocks`. Whatever its type, the work is done in single
            precision; a contiguous complex64 array is not copied.
        auto : array_like, shape (n_blocks, 2 * reach + 1)
            From the same call.

        Returns
        -------
        shape (n_surveillance, n_functions, n_taps)
            The taps; those of block ``b`` are ``functions[b] @ taps[channel]``.
        """
        auto = as_array("auto", auto, np.complex64, self.grid.auto_shape)
        with in_place("cross", cross, ("n_surveillance", *self.grid.cross_shape)) as blocks:
            return self._cancel(blocks, auto)

    def _cancel(
        self, cross: NDArray[np.complex64], auto: NDArray[np.complex64]
    ) -> NDArray[np.complex128]:
        grid, n = self.grid, self.n_taps
        taps = np.zeros((len(cross), self.functions.shape[1], n), complex)
        if self.method == "none":
            return taps
        moments = self._auto_sums(auto, grid.reach - n + 1, 2 * n - 1)
        loading = _LOADING + _PAUSE_LOADING * _bandwidth_change(auto) ** 2
        for channel, blocks in enumerate(cross):
            right = self._cross_sums(blocks, 0, n)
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
        _subtract_clutter(auto, responses, self.functions, n, forward, inverse, cross)

    def notch_sums(
        self, cross: NDArray[np.complex64], first: int, stop: int
    ) -> NDArray[np.complex128]:
        """``unit_weights @ cross[..., first:stop]``, for contiguous correlations."""
        return (
            np.array([self._cross_sums(each, first, stop - first) for each in cross]) / self._norms
        )

    def cancellation_db(self, samples: Samples | ArrayLike, taps: ArrayLike) -> NDArray[np.float64]:
        """The cancellation ratio, measured on segments of the samples spread over the interval.

        Parameters
        ----------
        samples : shape (1 + n_surveillance, grid.n_samples)
            The channels that were correlated, reference first.
        taps : array_like, shape (n_surveillance, n_functions, n_taps)
            From `cancel`.

        Returns
        -------
        ndarray, shape (n_surveillance,)
            Each channel's power before over after [dB].
        """
        grid, n = self.grid, self.n_taps
        taps = as_array("taps", taps, np.complex64, ("n_surveillance", self.functions.shape[1], n))
        samples, shape = Samples.of(samples), (1 + len(taps), grid.n_samples)
        if samples.shape != shape:
            raise ValueError(f"samples must have shape {shape}, got {samples.shape}")
        excerpt = Excerpt.of(samples, ClutterModel(grid, self.functions, taps))
        return 10 * np.log10(mean_power(excerpt.channels[1:]) / excerpt.powers)


def _bandwidth_change(auto: NDArray[np.complex64]) -> float:
    """How much the programme's bandwidth changes within the interval: 0 if steady, 1 at a pause."""
    middle = auto.shape[1] // 2
    power, one_lag = np.abs(auto[:, middle : middle + 2].reshape(_PAUSE_PARTS, -1, 2).sum(axis=1)).T
    widths = np.maximum(power - one_lag, 1e-30)
    return float(1 - widths.min() / widths.max())


@kernel(fastmath=True)
def _subtract_clutter(
    auto: NDArray[np.complex64],
    responses: NDArray[np.complex64],
    functions: NDArray[np.float32],
    n_taps: int,
    forward: Plan,
    inverse: Plan,
    cross: NDArray[np.complex64],
) -> None:
    """Filter each block's autocorrelation with that block's taps, and subtract the result."""
    first_lag, size, n_lags = auto.shape[1] // 2 - n_taps + 1, responses.shape[2], cross.shape[2]
    n_functions = functions.shape[1]
    for b in range(len(auto)):
        copy(auto[b, first_lag:], forward.source[0, : n_lags + n_taps - 1])
        execute(forward)
        low, high = 0, n_functions  # batches have only a function or two at a time
        while low < high - 1 and functions[b, low] == 0:
            low += 1
        while low < high - 1 and functions[b, high - 1] == 0:
            high -= 1
        for channel in range(len(cross)):
            for k in range(0, size, 2 * PAIRS):
                left = right = simd.fill(0.0)
                for p in range(low, high):
                    weight, at = simd.fill(functions[b, p]), (channel * n_functions + p) * size + k
                    left = left + weight * simd.load(responses, at)
                    right = right + weight * simd.load(responses, at + PAIRS)
                simd.prefetch(auto, (b + 1) * auto.shape[1] + k)
                simd.prefetch(auto, (b + 1) * auto.shape[1] + k + PAIRS)
                left = simd.times(left, simd.load(forward.target, k))
                right = simd.times(right, simd.load(forward.target, k + PAIRS))
                simd.store(inverse.source, channel * size + k, left)
                simd.store(inverse.source, channel * size + k + PAIRS, right)
        execute(inverse)
        for channel in range(len(cross)):
            clutter = inverse.target[channel, n_taps - 1 :].view(np.float32)
            target = cross[channel, b].view(np.float32)
            for i in range(len(target)):
                target[i] -= clutter[i]
