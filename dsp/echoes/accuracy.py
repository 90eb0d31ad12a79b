"""How far noise moves an echo's peak."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.ambiguity import DopplerTransform
from dsp.checks import as_array
from dsp.interpolation import HALF_TAPS, PHASES, TAPS

# All of these are empirical.
# Interpolation and multipath limit even the strongest echo to about these fractions of a cell.
_DELAY_FLOOR = 0.02
_CYCLES_FLOOR = 0.005
_BROAD_PEAK = 0.9  # a response this high at one lag bends too little over half a lag to measure
_AMBIGUOUS_LEVEL = 0.5  # noise may move the maximum to a lag at which the response is this high
_MAIN_LOBE_ODDS = 1.5  # the three lags at the peak, halved since the others are summed on one side


def rms_bandwidth(response: ArrayLike) -> float:
    """The reference's RMS bandwidth [cycles per sample], from its lag response's curvature.

    Parameters
    ----------
    response : array_like, shape (2 * reach + 1,)
        From `dsp.ambiguity.lag_response`.
    """
    response = as_array("response", response, np.complex64, ("2 * reach + 1",))
    if len(response) <= 2 * HALF_TAPS or len(response) % 2 == 0:
        raise ValueError(f"response needs an odd length over {2 * HALF_TAPS}, got {len(response)}")
    middle = len(response) // 2
    half_lag = abs(TAPS[PHASES // 2] @ response[middle + 1 - HALF_TAPS : middle + 1 + HALF_TAPS])
    one_lag = abs(response[middle + 1])
    lag, level = (1.0, one_lag) if one_lag > _BROAD_PEAK else (0.5, half_lag)
    return math.sqrt(-2 * math.log(min(max(level, 1e-3), 1 - 1e-9))) / lag / math.tau


def delay_sigma(response: ArrayLike, snr: float) -> float:
    """Standard deviation of a delay [samples].

    It is the Cramér-Rao bound, unless the response is so flat, or has other peaks so high, that
    noise can move the maximum farther. Silence and a lone pilot tone do that.

    Parameters
    ----------
    response : array_like, shape (2 * reach + 1,)
        From `dsp.ambiguity.lag_response`.
    snr
        The peak's power over the map's noise, as a ratio, summed over the channels.

    Notes
    -----
    For an RMS bandwidth ``B``, the bound on the variance is ``1 / (2 snr (2 pi B)^2)``.
    """
    return float(delay_sigmas(response, [snr])[0])


def delay_sigmas(response: ArrayLike, snrs: ArrayLike) -> NDArray[np.float64]:
    """`delay_sigma` for each of `snrs`, shape (n,)."""
    response, snrs = np.asarray(response), np.asarray(snrs, float)
    bound = 1 / (2 * snrs * (math.tau * rms_bandwidth(response)) ** 2)
    level = np.abs(response[len(response) // 2 + 2 :])
    ambiguous = np.flatnonzero(level > _AMBIGUOUS_LEVEL)
    drop = np.clip(1 - level[ambiguous].astype(float) ** 2, 0, None)
    odds = np.exp(-0.5 * np.outer(snrs, drop))
    spread = odds @ (ambiguous + 2.0) ** 2 / (_MAIN_LOBE_ODDS + odds.sum(axis=1))
    return np.sqrt(np.minimum(np.maximum(bound, spread), len(level) ** 2) + _DELAY_FLOOR**2)


def bound_sigmas(bandwidth: float, snr: float) -> tuple[float, float]:
    """The least SDs of delay [samples] and of Doppler [cycles per interval] that the radar gives.

    They are the Cramér-Rao bounds of `delay_sigma` and `doppler_sigma`, with their floors.

    Parameters
    ----------
    bandwidth
        The reference's RMS bandwidth [cycles per sample].
    snr
        The peak's power over the map's noise, as a ratio.
    """
    delay, cycles = 1 / (bandwidth * math.sqrt(2 * snr)), math.sqrt(6 / snr)
    return math.hypot(delay / math.tau, _DELAY_FLOOR), math.hypot(cycles / math.tau, _CYCLES_FLOOR)


def doppler_sigma(transform: DopplerTransform, snr: float) -> float:
    """Standard deviation of a Doppler [cycles per interval], for the peak of a windowed sum.

    Parameters
    ----------
    transform
        What made the map.
    snr
        The peak's power over the map's noise, as a ratio, summed over the channels.

    Notes
    -----
    With no window the variance is the Cramér-Rao bound, ``6 / (snr (2 pi)^2)``.
    """
    return float(doppler_sigmas(transform, [snr])[0])


def doppler_sigmas(transform: DopplerTransform, snrs: ArrayLike) -> NDArray[np.float64]:
    """`doppler_sigma` for each of `snrs`, shape (n,)."""
    window, squares = transform.window, transform.grid.times**2
    signal = (window @ squares) / window.sum()
    noise = (window**2 @ squares) / (window @ window)
    return np.sqrt(noise / (2 * np.asarray(snrs) * (math.tau * signal) ** 2) + _CYCLES_FLOOR**2)
