"""The stereo pilot of an FM broadcast, which is a clock against which to check a sample rate."""

from collections.abc import Iterable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from dsp.checks import as_array

PILOT_HZ = 19_000.0  # the pilot-tone stereo system's

# These are empirical.
_CLOCK_ERROR = 150e-6  # more than a cheap receiver's crystal is off by
_CLEAR = 100.0  # a line's power over that of the bins around it
_AROUND = 40  # those reach this many clock errors each way, within the gap around the pilot


def has_pilot(samples: ArrayLike, rates_hz: Iterable[float]) -> list[bool]:
    """For each rate, whether the demodulated samples would then hold a line at 19 kHz.

    Parameters
    ----------
    samples : array_like, shape (n,)
        Complex samples of one station, two or more.
    rates_hz
        The sample rates to try [Hz].
    """
    samples = as_array("samples", samples, np.complex64, ("n",))
    if len(samples) < 2:
        raise ValueError(f"need 2 samples or more, got {len(samples)}")
    deviation = np.angle(samples[1:] * samples[:-1].conj())
    power = np.abs(scipy.fft.rfft((deviation - deviation.mean()) * np.hanning(len(deviation)))) ** 2
    found = []
    for rate_hz in rates_hz:
        middle = PILOT_HZ / rate_hz * len(deviation)
        reach = 1 + round(middle * _CLOCK_ERROR)
        half = _AROUND * reach
        around = power[max(round(middle) - half, 0) : round(middle) + half + 1]
        line = around[half - reach : half + reach + 1]
        found.append(len(around) == 2 * half + 1 and line.max() > _CLEAR * np.median(around))
    return found
