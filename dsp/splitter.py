"""Take several stations out of a wide band at once, by fast convolution (overlap-save).

One transform of the wide band serves them all. Each station then weights the bins around its own
frequency, folds them to its rate, and makes a short inverse transform.
"""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.band import Band, RawBlock, SplitStretches
from dsp.channeliser import STOPBAND, Channeliser
from dsp.fft import Plan, batch_plan, execute
from dsp.samples import Layout, read
from numerics.jit import kernel

_WIDE_SAMPLES = 8192  # in one transform, about, so that it stays in the second cache
_LEAST_OUTPUTS = 256  # of which the filter's tails waste a tenth


class Splitter:
    """Gives what each of several `Band`s would. It keeps no state, so any thread can call it.

    The bands must come from one source, and share a decimation of 2 or more.
    """

    def __init__(self, bands: Sequence[Band]) -> None:
        self._band, factor = bands[0], bands[0].factor
        if factor < 2 or any(band.factor != factor for band in bands):
            raise ValueError(f"need one decimation >= 2, got {[band.factor for band in bands]}")
        self._size = size = max(1 << round(math.log2(_WIDE_SAMPLES / factor)), _LEAST_OUTPUTS)
        filters = [Channeliser(band.shift, factor) for band in bands]
        self._tail = filters[0].margin // factor
        n_bins = min(2 * math.ceil(STOPBAND * size), size * factor)
        centres = np.array([round(band.shift * size * factor) for band in bands])
        self._first_bins = (centres - n_bins // 2) % (size * factor)
        responses = scipy.fft.ifft([each.taps for each in filters], size * factor)
        bins = (self._first_bins[:, None] + np.arange(n_bins)) % (size * factor)
        self._weights = np.take_along_axis(responses, bins, axis=1).astype(np.complex64)
        self._per_output = np.array([band.shift * factor for band in bands])
        turns = np.outer(self._per_output, np.arange(size - 2 * self._tail))
        self._mixers = np.exp(-2j * np.pi * turns).astype(np.complex64)

    def __call__(
        self, blocks: Sequence[RawBlock], spans: Mapping[int, range]
    ) -> list[SplitStretches]:
        """Each band's samples. `spans` has those that are wanted of each channel, at its rate."""
        n_bands, factor = len(self._weights), self._band.factor
        forward = batch_plan("splitter", 1, self._size * factor)
        inverse = batch_plan("splitter", n_bands, self._size, inverse=True)
        split: list[SplitStretches] = [SplitStretches({}) for _ in range(n_bands)]
        for channel, span in spans.items():
            wide = self._band.wide(blocks, channel, span.start, len(span))
            rows = np.empty((n_bands, len(span)), np.complex64)
            tables = self._first_bins, self._weights, self._per_output, self._mixers
            _split(wide.layout, span.start, forward, inverse, *tables, rows)
            for each, row in zip(split, rows, strict=True):
                each.channels[channel] = span.start, row
        return split


@kernel(fastmath={"contract"})
def _split(
    wide: Layout,
    first: int,
    forward: Plan,
    inverse: Plan,
    first_bins: NDArray[np.int64],
    weights: NDArray[np.complex64],
    per_output: NDArray[np.float64],
    mixers: NDArray[np.complex64],
    out: NDArray[np.complex64],
) -> None:
    size, step = inverse.source.shape[1], mixers.shape[1]
    spectrum, factor = forward.target[0], forward.source.shape[1] // size
    for start in range(0, out.shape[1], step):
        read(wide, 0, start * factor, forward.source[0])
        execute(forward)
        for band in range(len(out)):
            folded, done = inverse.source[band], 0
            for i in range(size):
                folded[i] = 0
            while done < weights.shape[1]:  # in runs that wrap around neither transform
                at = (first_bins[band] + done) % len(spectrum)
                source, weight, target = spectrum[at:], weights[band, done:], folded[at % size :]
                count = min(len(weight), len(target))
                for i in range(count):
                    target[i] += source[i] * weight[i]
                done += count
        execute(inverse)
        for band in range(len(out)):
            turn = np.complex64(
                cmath.exp(-1j * math.tau * ((first + start) * per_output[band] % 1))
            )
            source, mixer, target = inverse.target[band], mixers[band], out[band, start:]
            for i in range(min(step, len(target))):
                target[i] = source[i] * (mixer[i] * turn)
