"""The clutter that a canceller's taps describe, as samples."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.correlation import MARGIN, BlockGrid
from dsp.fft import Plan, batch_plan, execute, fast_sizes
from dsp.samples import Layout, Samples, read
from numerics.jit import kernel

_LEAST_FFT, _FFT_PER_TAP = 1024, 4  # overlap-save then wastes at most a quarter of each transform


@dataclass(frozen=True, slots=True)
class ClutterModel:
    """Taps that vary in time: those of block ``b`` are ``functions[b] @ taps[channel]``.

    Attributes
    ----------
    functions : shape (n_blocks, n_functions)
    taps : shape (n_surveillance, n_functions, n_taps)
        From delay ``-MARGIN`` on.
    """

    grid: BlockGrid
    functions: NDArray[np.float32]
    taps: NDArray[np.complexfloating]

    @property
    def valid(self) -> slice:
        """The samples for which the interval holds all of the reference that the taps reach."""
        return slice(self.taps.shape[2] - 1 - MARGIN, self.grid.n_samples - MARGIN)

    def stretches(
        self, samples: Samples, starts: NDArray[np.int64], length: int
    ) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
        """Short stretches of every channel, and of each surveillance channel's clutter.

        The shapes are (n_channels, n_starts, length), and the same without the reference.
        """
        n = self.taps.shape[2]
        longer = samples.stretches(starts + MARGIN - (n - 1), length + n - 1)
        size = fast_sizes(length + n - 1)[0]
        taps = self._weights(starts + length / 2) @ self.taps.astype(np.complex64)
        clutter = scipy.fft.ifft(scipy.fft.fft(taps, size) * scipy.fft.fft(longer[0], size))
        return longer[..., n - 1 - MARGIN : -MARGIN], clutter[..., n - 1 : n - 1 + length]

    def whole(self, samples: Samples, start: int = 0) -> NDArray[np.complex64]:
        """Each surveillance channel's clutter, shape (n_surveillance, n_samples).

        The interval begins at `start` in `samples`.
        """
        n_channels, _, n = self.taps.shape
        size = max(_LEAST_FFT, 1 << (_FFT_PER_TAP * n - 1).bit_length())
        step, n_samples = size - n + 1, self.grid.n_samples
        responses = scipy.fft.fft(self.taps.astype(np.complex64), size) / np.float32(size)
        weights = self._weights(np.arange(0.0, n_samples + step, step))
        forward = batch_plan("synthesise", 1, size)
        inverse = batch_plan("synthesise", 2 * n_channels, size, inverse=True)
        clutter = np.empty((n_channels, n_samples), np.complex64)
        _filter(samples.layout, int(start), responses, weights, n, forward, inverse, clutter)
        return clutter

    def still(self, auto: NDArray[np.complex64]) -> "ClutterModel":
        """The unvarying taps that, times one gain for all channels, come nearest to these.

        `auto` is the reference's block autocorrelations, which say how much each error counts.
        """
        n, middle = self.taps.shape[2], auto.shape[1] // 2
        size = fast_sizes(2 * n - 1)[0]
        lags = auto[:, middle - n + 1 : middle + n].sum(axis=0)
        spectrum = scipy.fft.fft(np.roll(np.pad(lags, (0, size - len(lags))), 1 - n)).real
        responses = scipy.fft.fft(self.taps, size)
        gram = ((responses * spectrum) @ responses.conj().transpose(0, 2, 1)).sum(axis=0)
        mix = np.linalg.eigh(gram)[1][:, -1]
        rms_gain = np.sqrt(np.mean(np.abs(self.functions @ mix) ** 2))
        taps = rms_gain * (mix.conj() @ self.taps)[:, None]
        return ClutterModel(self.grid, np.ones((len(self.functions), 1), np.float32), taps)

    def _weights(self, places: NDArray[np.floating]) -> NDArray[np.float32]:
        """The functions at some samples, shape (n_places, n_functions)."""
        grid = self.grid
        blocks = np.clip((places + 0.5 - grid.first_sample) / grid.block - 0.5, 0, None)
        before = np.minimum(blocks.astype(int), grid.n_blocks - 2)
        share = np.minimum(blocks - before, 1).astype(np.float32)[:, None]
        return self.functions[before] * (1 - share) + self.functions[before + 1] * share


@kernel(fastmath=True)
def _filter(
    samples: Layout,
    start: int,
    responses: NDArray[np.complex64],
    weights: NDArray[np.float32],
    n_taps: int,
    forward: Plan,
    inverse: Plan,
    clutter: NDArray[np.complex64],
) -> None:
    """Overlap-save, fading from the taps at each piece's start to those at its end."""
    spectrum = forward.target[0]
    step = len(spectrum) - n_taps + 1
    fade = np.arange(2 * step) // 2 / np.float32(step)
    fade = fade.astype(np.float32)
    for piece in range(len(weights) - 1):
        read(samples, 0, start + piece * step + MARGIN - (n_taps - 1), forward.source[0])
        execute(forward)
        for row in range(len(inverse.source)):
            product = inverse.source[row]
            parts = product.view(np.float32)
            for k in range(len(parts)):
                parts[k] = 0
            for p in range(weights.shape[1]):
                weight = weights[piece + row % 2, p]
                response = responses[row // 2, p].view(np.float32)
                for k in range(len(parts)):
                    parts[k] += weight * response[k]
            for k in range(len(product)):
                product[k] *= spectrum[k]
        execute(inverse)
        for channel in range(len(clutter)):
            target = clutter[channel, piece * step : (piece + 1) * step].view(np.float32)
            first = inverse.target[2 * channel, n_taps - 1 :].view(np.float32)
            last = inverse.target[2 * channel + 1, n_taps - 1 :].view(np.float32)
            for i in range(len(target)):
                target[i] = first[i] + fade[i] * (last[i] - first[i])
