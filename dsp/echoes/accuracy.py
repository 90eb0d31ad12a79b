"""How far noise moves an echo's peak."""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.interpolation import HALF_TAPS, PHASES, TAPS

# Interpolation and multipath limit even the strongest echo to about these fractions of a cell.
_DELAY_FLOOR = 0.02
_CYCLES_FLOOR = 0.005


def rms_bandwidth(response: NDArray[np.complex64]) -> float:
    """The reference's RMS bandwidth [cycles per sample], from its lag response's curvature."""
    middle = len(response) // 2
    half_lag = abs(TAPS[PHASES // 2] @ response[middle + 1 - HALF_TAPS : middle + 1 + HALF_TAPS])
    one_lag = abs(response[middle + 1])
    # A broad peak bends too little over half a lag to be told from interpolation error.
    lag, level = (1.0, one_lag) if one_lag > 0.9 else (0.5, half_lag)
    return math.sqrt(-2 * math.log(min(max(level, 1e-3), 1 - 1e-9))) / lag / math.tau


def delay_sigma(response: NDArray[np.complex64], snr: float) -> float:
    """Standard deviation of a delay [samples].

    It is the Cramér-Rao bound, unless the response is so flat, or has other peaks so high, that
    noise can move the maximum farther. Silence and a lone pilot tone do that.
    """
    bound = 1 / (2 * snr * (math.tau * rms_bandwidth(response)) ** 2)
    level = np.abs(response[len(response) // 2 + 2 :])
    rivals = np.flatnonzero(level > 0.5)
    odds = np.exp(-0.5 * snr * np.clip(1 - level[rivals].astype(float) ** 2, 0, None))
    spread = odds @ (rivals + 2.0) ** 2 / (1.5 + odds.sum())
    return math.sqrt(min(max(bound, spread), len(level) ** 2) + _DELAY_FLOOR**2)


def doppler_sigma(transform: DopplerTransform, snr: float) -> float:
    """Standard deviation of a Doppler [cycles per interval], for the peak of a windowed sum."""
    window, squares = transform.window, transform.grid.times**2
    signal = (window @ squares) / window.sum()
    noise = (window**2 @ squares) / (window @ window)
    return math.sqrt(noise / (2 * snr * (math.tau * signal) ** 2) + _CYCLES_FLOOR**2)
