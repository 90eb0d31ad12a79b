"""Which part of a recorded band to use, and for how long at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.channeliser import find_station

#: The broadcast bands, from OIRT's 65.8 MHz to 108 MHz, with a megahertz to tune beside a station.
FM_BAND_HZ = (64e6, 109e6)
#: The least rate that holds an FM station's 200 kHz within the channeliser's passband.
FM_RATE_HZ = 240e3

#: The overlap of sensitive intervals: what one sine window fades out, the next takes in.
SENSITIVE_OVERLAP = 0.5
#: The false-alarm probability of weak peaks, and that of sensitive ones. More gains nothing.
WEAK_PFA, SENSITIVE_WEAK_PFA = 1e-3, 3e-3

_SENSITIVE_STRETCH = 2  # gains 3 dB; longer, and most airliners smear across the map
_MAX_DECIMATION = 1000
_SURVEY_S, _MAX_SURVEY_SAMPLES = 0.25, 1 << 20  # enough to average a few hundred spectra
_RASTER_DIGITS = -4  # stations lie on multiples of 10 kHz


class BandChoice(NamedTuple):
    """The station's offset from the centre, the decimation, and whether it was searched for."""

    shift_hz: float
    decimation: int
    found: bool = False


def is_narrow(rate_hz: float) -> bool:
    """Whether a rate holds one FM station, and not a digital multiplex."""
    return rate_hz < 2 * FM_RATE_HZ


def is_fm(frequency_hz: float) -> bool:
    """Whether a frequency lies in an FM broadcast band."""
    return FM_BAND_HZ[0] < frequency_hz < FM_BAND_HZ[1]


def survey_samples(rate_hz: float) -> int:
    """How many of a source's first samples are searched for stations."""
    return min(int(_SURVEY_S * rate_hz), _MAX_SURVEY_SAMPLES)


def default_cpi_s(rate_hz: float, *, sensitive: bool = False) -> float:
    """The interval within which an airliner stays in about one cell of the map, or twice that."""
    return (1.0 if is_narrow(rate_hz) else 0.5) * (_SENSITIVE_STRETCH if sensitive else 1)


def choose_band(
    opening: Callable[[int], NDArray[np.complex64]],
    rate_hz: float,
    frequency_hz: float,
    *,
    shift_hz: float | None = None,
    decimation: int | None = None,
) -> BandChoice:
    """Fill in an unstated shift and decimation: one FM station of a wide band, or else all of it.

    `opening` gives the reference's first samples, by count. It is called only to find a station.
    """
    if shift_hz is not None and (abs(shift_hz) >= rate_hz / 2 or frequency_hz + shift_hz <= 0):
        raise ValueError(
            f"shift_hz {shift_hz:g} is outside the recorded band; "
            f"keep it within ±{rate_hz / 2:g} Hz"
        )
    wide_fm = is_fm(frequency_hz) and not is_narrow(rate_hz)
    fm_decimation = min(int(rate_hz / FM_RATE_HZ + 1e-6), _MAX_DECIMATION)
    if not wide_fm or decimation == 1:
        return BandChoice(shift_hz or 0.0, decimation or 1)
    if shift_hz is not None:
        return BandChoice(shift_hz, decimation or fm_decimation)
    station_hz = find_station(opening(survey_samples(rate_hz)), rate_hz)
    if station_hz is None:
        return BandChoice(0.0, decimation or 1)
    return BandChoice(round(station_hz, _RASTER_DIGITS) + 0.0, decimation or fm_decimation, True)
