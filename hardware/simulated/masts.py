"""Several transmitters in one scene."""

import math
from dataclasses import dataclass

import numpy as np

#: Where a lone transmitter stands: east, north and up from the receiver [m].
FIRST_MAST_M = (-24_000.0, 9_000.0, 300.0)
#: The band that several stations share, unless a scene says otherwise: a dongle's usual one.
WIDE_RATE_HZ = 2.048e6
#: An FM station's carrier keeps this far from the edge of the band [Hz].
EDGE_HZ = 100e3

_LEAST_SPACING_HZ, _RASTER_HZ = 250e3, 50e3
_USED_SHARE = 0.8  # of the band; a dongle's filter takes the rest
_DISTANCES_M, _HEIGHTS_M = (28e3, 45e3), (150.0, 400.0)  # invented
_SCATTER = 0.2  # of the angle between neighbours


@dataclass(frozen=True, slots=True)
class Mast:
    """A transmitter, east, north and up from the receiver [m].

    Masts with one frequency send one signal, each `delay_s` late.
    """

    name: str
    frequency_hz: float
    position_m: tuple[float, float, float]
    delay_s: float = 0.0


def spread_carriers(count: int, centre_hz: float, rate_hz: float) -> list[float]:
    """Frequencies for so many FM stations, evenly over a band."""
    half_hz = min(_USED_SHARE * rate_hz / 2, rate_hz / 2 - EDGE_HZ) // _RASTER_HZ * _RASTER_HZ
    most = int(2 * max(half_hz, 0) / _LEAST_SPACING_HZ) + 1
    if count > most:
        raise ValueError(
            f"{count} FM stations do not fit in {rate_hz / 1e6:g} MS/s, which has room for {most}; "
            "ask for fewer, or raise --rate"
        )
    offsets_hz = np.linspace(-half_hz, half_hz, count) if count > 1 else np.zeros(1)
    return [centre_hz + _RASTER_HZ * round(each / _RASTER_HZ) for each in offsets_hz.tolist()]


def masts_around(frequencies_hz: list[float], seed: int) -> tuple[Mast, ...]:
    """A mast for each frequency, all around the receiver. The first is the nearest."""
    rng, masts = np.random.default_rng([seed, 18]), []
    for number, frequency_hz in enumerate(frequencies_hz):
        turns = (number + rng.uniform(-_SCATTER, _SCATTER)) / len(frequencies_hz)
        bearing = math.atan2(*FIRST_MAST_M[:2]) + math.tau * turns
        distance_m, up_m = rng.uniform(*_DISTANCES_M), rng.uniform(*_HEIGHTS_M)
        position_m = distance_m * math.sin(bearing), distance_m * math.cos(bearing), up_m
        name = f"Mast {number + 1}"
        masts.append(Mast(name, frequency_hz, position_m if number else FIRST_MAST_M))
    return tuple(masts)
