"""What the simulated receiver looks at. Positions are east, north and up from it, in metres."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS

#: The span of random aircraft's echoes over 1 s, from easily detected to strong.
ECHO_SNR_DB = (20.0, 30.0)
#: How far away random aircraft start, by waveform. A wide signal's map has a shorter range.
AIRCRAFT_REACH_M = {"fm": 85e3, "ofdm": 30e3}

_FADE_DB, _FADE_RAD_S = 2, 0.4  # invented: a slow swell, about every 16 s
_RING_WAVELENGTHS = 0.3  # neighbours among four or more are under half a wavelength apart


@dataclass(frozen=True, kw_only=True, slots=True)
class Aircraft:
    """Level flight, straight or in a steady turn. `snr_db` is the echo's mean SNR over 1 s."""

    name: str
    east_m: float
    north_m: float
    up_m: float = 8000.0
    speed_mps: float = 200.0
    course_deg: float = 0.0
    turn_deg_s: float = 0.0
    snr_db: float = 24.0

    def positions(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Where it is at each time, shape (n, 3)."""
        half_turn = math.radians(self.turn_deg_s) * times_s / 2
        chord_m = self.speed_mps * times_s * np.sinc(half_turn / np.pi)
        heading = math.radians(self.course_deg) + half_turn
        east_m, north_m = chord_m * np.sin(heading), chord_m * np.cos(heading)
        return np.c_[self.east_m + east_m, self.north_m + north_m, np.full_like(times_s, self.up_m)]

    def snr_db_at(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """The echo's SNR, which fades by 2 dB either way."""
        return self.snr_db + _FADE_DB * np.sin(_FADE_RAD_S * times_s + self.course_deg)


@dataclass(frozen=True, kw_only=True, slots=True)
class Scene:
    """A transmitter, clutter and aircraft, and the receiver's faults.

    Attributes
    ----------
    waveform
        ``fm`` or ``ofdm``.
    direct_db
        The direct signal over the noise in a surveillance channel.
    elements
        Surveillance channels; several stand on a ring of `ring_radius_m`.
    offset
        How many samples late the surveillance channels start. It may be fractional or negative.
    slip
        At this time [s] the surveillance channels lose this many samples.
    """

    aircraft: tuple[Aircraft, ...]
    waveform: str = "fm"
    rate_hz: float = 256e3
    frequency_hz: float = 98.8e6
    site: tuple[float, float, float] = (52.0, 5.5, 30.0)
    transmitter_m: tuple[float, float, float] = (-24_000.0, 9_000.0, 300.0)
    pauses: bool = True
    direct_db: float = 34.0
    clutter_range_m: float = 30e3
    elements: int = 1
    bits: int = 8
    offset: float = 1234.4
    slip: tuple[float, float] = (0.0, 0.0)
    seed: int = 0

    def __post_init__(self) -> None:
        if not (200e3 <= self.rate_hz <= 20e6 and 1e6 <= self.frequency_hz <= 6e9):
            raise ValueError(
                "the simulated receiver runs at 200k to 20M S/s and tunes from 1M to 6G Hz, "
                f"not at {self.rate_hz:g} S/s and {self.frequency_hz:g} Hz"
            )
        if abs(self.slip[1]) > 10 * self.rate_hz:
            raise ValueError(f"a slip may be up to 10 s of samples, got {self.slip[1]:g} samples")

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_MPS / self.frequency_hz

    @property
    def ring_radius_m(self) -> float:
        """0.3 wavelengths, to the millimetre."""
        return round(_RING_WAVELENGTHS * self.wavelength_m, 3)

    def range_m(self, positions_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Bistatic range of positions, shape (n, 3)."""
        legs = np.linalg.norm([positions_m, positions_m - self.transmitter_m], axis=2)
        return legs.sum(axis=0) - math.hypot(*self.transmitter_m)

    def doppler_hz(self, aircraft: Aircraft, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """An aircraft's Doppler at each time."""
        before, after = (self.range_m(aircraft.positions(times_s + dt)) for dt in (-5e-3, 5e-3))
        return (before - after) / 1e-2 / self.wavelength_m


def random_aircraft(
    count: int, seed: int, snr_db: tuple[float, float], reach_m: float
) -> tuple[Aircraft, ...]:
    """Aircraft up to `reach_m` from the receiver, in wide turns that keep them about for ever."""
    rng = np.random.default_rng([seed, 1])
    fleet = []
    for number in range(count):
        distance_m = reach_m * (0.2 + 0.8 * (number + rng.random()) / count)
        bearing = rng.uniform(0, math.tau)
        fleet.append(
            Aircraft(
                name=f"SIM{number + 1:02}",
                east_m=distance_m * math.sin(bearing),
                north_m=distance_m * math.cos(bearing),
                up_m=rng.uniform(0.05, 0.12) * min(distance_m + 30e3, 95e3),
                speed_mps=rng.uniform(130, 240),
                course_deg=rng.uniform(0, 360),
                turn_deg_s=rng.choice([-1, 1]) * rng.uniform(0.4, 1.0),
                snr_db=rng.uniform(*snr_db),
            )
        )
    return tuple(fleet)
