"""The stereo pilot of an FM broadcast, which is a clock against which to check a sample rate."""

from collections.abc import Iterable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

PILOT_HZ = 19_000.0

_CLOCK_ERROR = 150e-6
_CLEAR = 100.0  # a line's power over that of the bins around it


def has_pilot(samples: NDArray[np.complex64], rates_hz: Iterable[float]) -> list[bool]:
    """For each rate, whether the demodulated samples would then hold a line at 19 kHz."""
    swing = np.angle(samples[1:] * samples[:-1].conj())
    power = np.abs(scipy.fft.rfft((swing - swing.mean()) * np.hanning(len(swing)))) ** 2
    found = []
    for rate_hz in rates_hz:
        middle = PILOT_HZ / rate_hz * len(swing)
        reach = 1 + round(middle * _CLOCK_ERROR)
        around = power[max(round(middle) - 40 * reach, 0) : round(middle) + 40 * reach + 1]
        whole = len(around) == 80 * reach + 1
        found.append(
            whole and around[39 * reach : 41 * reach + 1].max() > _CLEAR * np.median(around)
        )
    return found
