"""Put back what earlier steps took of an echo, once the whole echo has been subtracted.

Cancelling clutter takes its sidelobes near zero Doppler, and following the gain takes those at the
direct path's range. Without this they would be left in, with the opposite sign.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from dsp.clutter import Canceller
from dsp.correlation import MARGIN
from dsp.interpolation import advance

# All of these are empirical.
_MAX_LEAK = 8.0  # power over noise; a smaller leak is no hit, and nor are the ghosts that it casts
_NOISE_CELLS = 1024  # from which that noise is taken
_BAND_CYCLES = 15  # over which the direct path's row is compared
_WORSE = 3.0  # that row's power after subtracting over before, where the gain took part of the echo
_LEAST_EXCESS = 1.5  # and its power over the noise, for that to matter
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


def follow_gain_again(
    residual: NDArray[np.complex64],
    cross: NDArray[np.complex64],
    auto: NDArray[np.complex64],
    direct_delay: float,
    window: NDArray[np.float32],
    floors: NDArray[np.float64],
) -> None:
    """Empty the direct path's row of `residual` at the Dopplers where it was emptier in `cross`."""
    whole = round(direct_delay)
    if abs(whole) >= MARGIN:
        return
    rows = np.array([cross[..., MARGIN + whole], residual[..., MARGIN + whole]])
    power = (np.abs(scipy.fft.fft(rows * window)) ** 2 / floors[:, None]).mean(axis=1)
    before, after = uniform_filter1d(power, _BAND_CYCLES, mode="wrap")
    taken = (after > _WORSE * before) & (after > _LEAST_EXCESS)
    if not taken.any():
        return
    first = auto.shape[1] // 2 - MARGIN
    direct = auto[:, first - whole : first - whole + cross.shape[2]]
    if abs(direct_delay - whole) > 0.05:
        direct = advance(direct, whole - direct_delay)
    energies = np.abs(direct[:, MARGIN + whole])
    passed = maximum_filter1d(taken, _BAND_CYCLES, mode="wrap")
    gains = scipy.fft.ifft(scipy.fft.fft(rows[1]) * passed)
    gains /= np.maximum(energies, _WEAK_BLOCK * energies.mean())
    residual -= gains[..., None] * direct
