"""Echoes near the direct path, after the channel's gain has been followed.

Following the gain takes from every block whatever looks like the direct path. With ``A`` a block's
autocorrelation over its energy, an echo at delay ``d`` is then left as::

    A(l - d) - A(l) low_pass(A(-d))

That is zero at the direct path, peaks beyond ``d``, and has a lesser lobe before the direct path.
The noise near the direct path falls too, so the echo is not as weak as it looks.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.correlation import MARGIN
from dsp.echoes.weak import Peaks
from dsp.interpolation import HALF_TAPS, PHASES, TAPS, advance

NEAR_LAGS = 12  # 14 km on FM, where even quiet music's main lobe has ended

_STEPS = 16  # to a lag
_LAGS = np.arange(1 - HALF_TAPS, NEAR_LAGS + HALF_TAPS)  # from which those are interpolated
_DELAYS = np.arange(NEAR_LAGS * _STEPS) / _STEPS

# These are empirical.
_LEAST_NOISE = 0.25  # nearer still, what is left is the gain's own error and not noise
_SAME_CYCLES = 0.6  # near peaks this alike in Doppler are one echo, whose shape CLEAN lacks
_UNHARMED = 0.9  # an echo that keeps this share of its SNR has no lobes to speak of
_MOST_MOVED = 3.0  # samples
_LOBE_SHARE = 4e-3  # of a near echo's power: what was taken of its sidelobes, at any Doppler
_GHOST_SHARE = 0.25  # of it: what the gain, misled by it, made of the clutter at its Doppler
_LOADING = 0.02  # on that share, so that the gain's own error does not win at the direct path
_NEAREST_STEP = _STEPS // 2  # a nearer match is that error
_LEAST_SHARE, _SURE_SNR = 0.15, 100.0  # and so is one that keeps less, unless it is this strong
_MODEL_ERROR = 0.3  # samples at most: clutter is not the direct path alone, nor a gain per block


def _interpolator() -> NDArray[np.float64]:
    matrix = np.zeros((NEAR_LAGS, _STEPS, len(_LAGS)))
    for lag in range(NEAR_LAGS):
        matrix[lag, :, lag : lag + 2 * HALF_TAPS] = TAPS[: PHASES : PHASES // _STEPS]
    return matrix.reshape(len(_DELAYS), -1)


_TO_DELAYS = _interpolator()


class NearPeaks(NamedTuple):
    """Each peak's delay, the least that its standard deviation can be [samples], and whether it
    is an echo rather than a lobe of one, or the gain's own error."""

    delay: NDArray[np.float64]
    sigma: NDArray[np.float64]
    is_echo: NDArray[np.bool_]


class NearZone:
    """What is left of each echo once a gain was followed up to `cycles` per interval.

    `auto` holds the reference's block autocorrelations.
    """

    def __init__(
        self, auto: NDArray[np.complex64], transform: DopplerTransform, cycles: float
    ) -> None:
        self._cycles, self._bin_cycles = cycles, transform.cycles
        middle, reach, window = auto.shape[1] // 2, len(_LAGS), transform.window
        some = auto.take(middle + np.arange(-reach, reach + 1), axis=1, mode="clip").astype(complex)
        blocks, energies = some[:, reach + _LAGS], some[:, reach, None].real
        gains = scipy.fft.fft(blocks.conj() / (energies + 1e-6 * energies.mean()), axis=0)
        gains[np.abs(scipy.fft.fftfreq(len(auto), 1 / len(auto))) > cycles] = 0
        response = window @ some
        taken = (blocks.T * window) @ scipy.fft.ifft(gains, axis=0)
        left = (response[reach + np.subtract.outer(_LAGS, _LAGS)] - taken) / response[reach].real
        self._left = np.abs(_TO_DELAYS @ left @ _TO_DELAYS.T)

    @property
    def blind_delay(self) -> float:
        """Within which an echo loses over half of its SNR [samples]; at most `NEAR_LAGS`."""
        return self._first_with(1 / 2) / _STEPS

    def noise(self, direct_delay: float) -> NDArray[np.float32]:
        """The share of the noise that is left in a map's first ``MARGIN + NEAR_LAGS`` rows."""
        if self._first_with(_LEAST_NOISE) == len(_DELAYS):  # a silent programme
            return np.ones(MARGIN + NEAR_LAGS, np.float32)
        delays = np.arange(-MARGIN, NEAR_LAGS) - direct_delay
        shares = np.interp(delays, _DELAYS, self._left.diagonal(), left=1)
        return np.clip(shares, _LEAST_NOISE, 1).astype(np.float32)

    def measure(self, found: Peaks, maps: NDArray[np.complex64], direct_delay: float) -> NearPeaks:
        """Find the delays of the near peaks again, by matching what is left of an echo.

        `maps` are as transformed, with no echo subtracted.
        """
        seen, shares = found.delay - direct_delay, self._left.diagonal()
        moved = (seen < NEAR_LAGS - 1) & (np.abs(found.cycles) < self._cycles)
        near = moved & (seen < self._first_with(_UNHARMED) / _STEPS)
        is_echo = ~_is_left_over(found, near, seen < NEAR_LAGS)
        delays, sigmas = found.delay.copy(), np.zeros(len(seen))
        for i in np.flatnonzero(moved & is_echo):
            column = maps[:, :, np.abs(self._bin_cycles - found.cycles[i]).argmin()]
            values = advance(column, direct_delay).take(MARGIN + _LAGS, axis=1, mode="clip")
            power = np.sum(np.abs(values @ _TO_DELAYS.T) ** 2, axis=0)
            power[np.abs(_DELAYS - seen[i]) > _MOST_MOVED] = 0
            best = int(np.argmax(power / (shares + _LOADING)))
            delays[i] = direct_delay + _DELAYS[best]
            is_sure = shares[best] > _LEAST_SHARE or found.snr[i] > _SURE_SNR
            is_echo[i] = is_sure and best >= _NEAREST_STEP
            sigmas[i] = self._sigma(best, found.snr[i] * len(maps))
        return NearPeaks(delays, sigmas, is_echo)

    def _first_with(self, share: float) -> int:
        """The first of `_DELAYS` at which an echo keeps this share of its SNR, or their count."""
        return int(np.argmax(np.r_[self._left.diagonal() > share, True]))

    def _sigma(self, step: int, snr: float) -> float:
        """The Cramér-Rao bound [samples], from how alike two echoes a lag apart are."""
        one = min(max(step - _STEPS // 2, _NEAREST_STEP), len(_DELAYS) - _STEPS - 1)
        pair = self._left[one::_STEPS, one::_STEPS][:2, :2]
        unlike = 1 - pair[0, 1] * pair[1, 0] / (pair[0, 0] * pair[1, 1] + 1e-30)
        bound = (2 * snr * max(unlike, 1e-9)) ** -0.5
        return min(math.hypot(bound, _MODEL_ERROR * abs(1 - pair[0, 0]) ** 0.5), NEAR_LAGS)


def _is_left_over(
    found: Peaks, near: NDArray[np.bool_], within_reach: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether each peak is a lobe or a ghost of an echo of which the gain took a part."""
    alike = np.abs(found.cycles - found.cycles[:, None]) < _SAME_CYCLES
    own = found.snr[:, None]
    is_lobe = (alike & within_reach & (own < found.snr)).any(axis=1)
    is_lobe |= found.snr < _LOBE_SHARE * found.snr[within_reach].max(initial=0)
    return (near & is_lobe) | (alike & near & (own < _GHOST_SHARE * found.snr)).any(axis=1)
