"""Put back what earlier steps took of an echo, once the whole echo has been subtracted.

Cancelling clutter takes its sidelobes near zero Doppler, and following the gain takes whatever of
it looks like the clutter. Without this, both would be left in with the opposite sign.
"""

import functools

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from dsp.clutter import Canceller

# All of these are empirical.
_MAX_LEAK = 8.0  # power over noise; a smaller leak is no hit, and nor are the ghosts that it casts
_NOISE_CELLS = 1024  # from which that noise is taken
_BAND_CYCLES = 15  # over which what looks like the clutter is averaged
_LEAST_EXCESS = 1.5  # its power over the noise, for it to matter
_WEAK_BLOCK = 0.5  # of the mean energy; a weaker block, such as DAB's null symbol, counts as this


def cancel_again(
    residual: NDArray[np.complex64],
    before: NDArray[np.complex64],
    auto: NDArray[np.complex64],
    canceller: Canceller,
) -> None:
    """Cancel `residual` in place, if what was subtracted since `before` shows in the notch."""
    weights = canceller.unit_weights
    sums = (weights @ residual.view("f4") - weights @ before.view("f4")).view(np.complex64)
    leaks = np.abs(sums[..., : canceller.n_taps]).max(axis=(1, 2)).astype(float) ** 2
    some = residual.reshape(len(residual), -1)[:, :: residual[0].size // _NOISE_CELLS | 1]
    if (leaks > _MAX_LEAK * np.mean(np.abs(some).astype(float) ** 2, axis=1)).any():
        canceller.cancel(residual, auto)


class GainAgain:
    """Follows the gain of a residual as the samples' was followed, in the block correlations.

    Parameters
    ----------
    clutter : shape (n_channels, n_lags)
        The still clutter's taps, by column, against which the gain was measured.
    cycles
        How fast it was followed [cycles per interval].
    """

    def __init__(
        self, clutter: NDArray[np.complex64], auto: NDArray[np.complex64], cycles: float
    ) -> None:
        self._taps = clutter / (np.linalg.norm(clutter, axis=1, keepdims=True) + np.float32(1e-30))
        self._auto = auto
        self._passed = np.abs(scipy.fft.fftfreq(len(auto), 1 / len(auto))) < cycles

    def __call__(
        self,
        residual: NDArray[np.complex64],
        window: NDArray[np.float32],
        floors: NDArray[np.float64],
    ) -> None:
        """Take what looks like the clutter from `residual`, in place, if any shows."""
        matched = self._matched(residual)
        power = (np.abs(scipy.fft.fft(matched * window)) ** 2 / floors[:, None]).mean(axis=0)
        if uniform_filter1d(power * self._passed, _BAND_CYCLES, mode="wrap").max() < _LEAST_EXCESS:
            return
        energies = self._matched(self._clutter).real
        energies = np.maximum(energies, _WEAK_BLOCK * energies.mean(axis=1, keepdims=True) + 1e-30)
        gains = scipy.fft.ifft(scipy.fft.fft(matched / energies) * self._passed)
        residual -= gains[..., None] * self._clutter

    def _matched(self, cross: NDArray[np.complex64]) -> NDArray[np.complex64]:
        return (cross @ self._taps.conj()[..., None])[..., 0]

    @functools.cached_property
    def _clutter(self) -> NDArray[np.complex64]:
        """The clutter's own block correlations."""
        middle, size = self._auto.shape[1] // 2, scipy.fft.next_fast_len(self._auto.shape[1])
        spectra = scipy.fft.fft(self._auto, size) * scipy.fft.fft(self._taps, size)[:, None]
        whole = scipy.fft.ifft(spectra, overwrite_x=True)
        return np.ascontiguousarray(whole[..., middle : middle + self._taps.shape[1]])
