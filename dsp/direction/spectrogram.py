"""An array's covariance in each frequency bin, and its power in each bin and frame.

Vorbis windows that overlap by half weigh every sample equally, at two cells to a sample. The
spectra themselves are never kept: they pass through the cache a few frames at a time.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from dsp.checks import as_array
from numerics.jit import kernel

Cells = NDArray[np.complex64]
Matrices = NDArray[np.complex128]
Powers = NDArray[np.float32]

_CHUNK_CELLS = 1 << 18  # 2 MB of spectra at a time


@kernel
def _accumulate(spectra: Powers, first: int, products: NDArray[np.float64], power: Powers) -> None:
    """Add each pair's products (upper triangle) and each frame's power. I and Q are interleaved."""
    n_elements, n_frames, _ = spectra.shape
    n_bins = power.shape[1]
    for i in range(n_elements):
        for j in range(i, n_elements):
            real, imag = products[0, i, j], products[1, i, j]
            for frame in range(n_frames):
                a, b = spectra[i, frame, 2 * first :], spectra[j, frame, 2 * first :]
                if i == j:
                    total = power[frame]
                    for k in range(n_bins):
                        square = a[2 * k] * a[2 * k] + a[2 * k + 1] * a[2 * k + 1]
                        real[k] += square
                        total[k] += square
                else:
                    for k in range(n_bins):
                        real[k] += a[2 * k] * b[2 * k] + a[2 * k + 1] * b[2 * k + 1]
                        imag[k] += a[2 * k + 1] * b[2 * k] - a[2 * k] * b[2 * k + 1]


def analyse(
    samples: ArrayLike, length: int, bins: slice, gate: ArrayLike | None = None
) -> tuple[Matrices, Powers]:
    """Each bin's summed covariance, shape (bins, n, n), and the power, shape (bins, frames).

    Parameters
    ----------
    samples : shape (n, n_samples)
    length
        Of a frame; even. Bin ``length // 2`` is 0 Hz, and frames start half a frame apart.
    bins
        The consecutive bins to keep.
    gate : array_like of bool, shape (all frames,)
        Which frames to use, if not all.
    """
    samples = as_array("samples", samples, np.complex64, ("n", "n_samples"), contiguous=False)
    if length % 2 or not 0 < length <= samples.shape[1]:
        raise ValueError(f"length must be even, from 2 to {samples.shape[1]}, got {length}")
    first, stop, stride = bins.indices(length)
    if stride != 1 or stop < first:
        raise ValueError(f"bins must be consecutive and ascending, got {bins}")
    index = np.arange(length)
    window = np.sin(np.pi / 2 * np.sin(np.pi * (index + 0.5) / length) ** 2)
    window = (window * (-1) ** index).astype(np.complex64)  # the signs put 0 Hz in the middle
    frames = sliding_window_view(samples, length, 1)[:, :: length // 2]
    if gate is not None:
        gate = as_array("gate", gate, np.bool_, (frames.shape[1],))
    chosen = np.arange(frames.shape[1]) if gate is None else np.flatnonzero(gate)

    products = np.zeros((2, len(samples), len(samples), stop - first))
    power = np.zeros((len(chosen), stop - first), np.float32)
    step = max(1, _CHUNK_CELLS // (length * len(samples)))
    for start in range(0, len(chosen), step):
        part = slice(start, start + step)
        windowed = np.multiply(frames[:, part if gate is None else chosen[part]], window, order="C")
        spectra = np.ascontiguousarray(fft.fft(windowed, overwrite_x=True))
        _accumulate(spectra.view(np.float32), first, products, power[part])
    upper = np.moveaxis(products[0] + 1j * products[1], -1, 0)
    return upper + np.triu(upper, 1).conj().transpose(0, 2, 1), power.T
