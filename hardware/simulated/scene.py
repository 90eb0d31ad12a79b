"""What the simulated receiver looks at. Positions are east, north and up from it, in metres."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hardware.simulated import dab
from hardware.simulated.masts import EDGE_HZ, FIRST_MAST_M, Mast
from numerics.constants import SPEED_OF_LIGHT_MPS

#: The span of random aircraft's echoes over 1 s, from easily detected to strong.
ECHO_SNR_DB = (20.0, 30.0)
#: How far away random aircraft start, by waveform. A wide signal's map has a shorter range.
AIRCRAFT_REACH_M = {"fm": 85e3, "ofdm": 30e3, "dab": 30e3}

_FADE_DB, _FADE_RAD_S = 2, 0.4  # invented: a slow swell, about every 16 s
_SCATTERERS = 12  # of an aircraft that fades; enough for Rayleigh statistics
# An airframe 30 m long whose aspect turns by 0.6° a second: its ends' paths change at this rate.
_SCATTERER_MPS = 0.6
_MAINS_SWING_HZ, _MAINS_SWING_S = 0.02, 90.0  # invented: the grid's frequency is never quite steady
_STATION_RATE_HZ, _MOST_WIDENING = 240e3, 32  # each of several stations is made at a rate near this
# Invented: how much weaker every mast but the first is, and how much more so in the reference if
# it sends the first's signal, since that antenna points at the first.
_OTHER_MAST_DB, _OFF_BEAM_DB = 3.0, 10.0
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
        ``fm``, ``dab`` or ``ofdm``.
    direct_db
        The direct signal over the noise in a surveillance channel.
    elements
        Surveillance channels; several stand on a ring of `ring_radius_m`.
    offset
        How many samples late the surveillance channels start. It may be fractional or negative.
    slip
        At this time [s] the surveillance channels lose this many samples.
    clock_ppm, clock_drift_ppm_per_min
        How fast the surveillance receiver's own clock runs at its start, and how that changes.
    phase_noise_deg
        How far its phase walks in a second, RMS.
    hum_dbc
        Each of the two sidebands that the mains puts on it. The harmonics are weaker.
    gain_step_db
        Its gain steps down and up again by this much.
    reference_db, reference_multipath_db
        The direct signal over the reference's noise, and the strongest reflection over that signal.
    co_channel_db, impulses_db
        Another FM station, and the mean of sparks, over the noise in a surveillance channel.
    masts
        Several transmitters, which stand in for `transmitter_m`. `frequency_hz` is then the band's
        centre, and levels are over the noise in a station's own band.
    mast_number, programme, late_m
        Set by `lit_by`: which mast this is, whose signal it sends, and how much later than that
        one's it arrives.
    """

    aircraft: tuple[Aircraft, ...]
    waveform: str = "fm"
    rate_hz: float = 256e3
    frequency_hz: float = 98.8e6
    site: tuple[float, float, float] = (52.0, 5.5, 30.0)
    transmitter_m: tuple[float, float, float] = FIRST_MAST_M
    pauses: bool = True
    direct_db: float = 34.0
    clutter_range_m: float = 30e3
    elements: int = 1
    ring_wavelengths: float = _RING_WAVELENGTHS
    bits: int = 8
    offset: float = 1234.4
    slip: tuple[float, float] = (0.0, 0.0)
    seed: int = 0
    clock_ppm: float = 0.0
    clock_drift_ppm_per_min: float = 0.0
    phase_noise_deg: float = 0.0
    hum_dbc: float | None = None
    hum_harmonics: int = 4
    mains_hz: float = 50.0
    gain_step_db: float = 0.0
    reference_db: float = 50.0
    reference_multipath_db: float | None = None
    co_channel_db: float | None = None
    co_channel_bearing_deg: float = 140.0
    impulses_db: float | None = None
    turbines: int = 0
    fading: bool = False
    masts: tuple[Mast, ...] = ()
    mast_number: int = 0
    programme: int = 0
    late_m: float = 0.0

    def __post_init__(self) -> None:
        if not (200e3 <= self.rate_hz <= 20e6 and 1e6 <= self.frequency_hz <= 6e9):
            raise ValueError(
                "the simulated receiver runs at 200k to 20M S/s and tunes from 1M to 6G Hz, "
                f"not at {self.rate_hz:g} S/s and {self.frequency_hz:g} Hz"
            )
        if abs(self.slip[1]) > 10 * self.rate_hz:
            raise ValueError(f"a slip may be up to 10 s of samples, got {self.slip[1]:g} samples")
        if self.waveform == "dab" and self.rate_hz < dab.RATE_HZ:
            raise ValueError(f"DAB needs a rate of at least 2.048M S/s, got {self.rate_hz:g}")
        for mast in self.masts:
            away_hz = abs(mast.frequency_hz - self.frequency_hz)
            if away_hz and self.waveform != "fm":
                raise ValueError(f"a {self.waveform.upper()} network's masts need one frequency")
            if away_hz and (self.widening == 1 or away_hz > self.rate_hz / 2 - EDGE_HZ):
                raise ValueError(
                    f"{mast.name}, at {mast.frequency_hz / 1e6:g} MHz, does not fit in a band of "
                    f"{self.rate_hz:g} S/s at {self.frequency_hz / 1e6:g} MHz; raise --rate"
                )

    @property
    def widening(self) -> int:
        """The band's rate over that at which each of its FM stations is made."""
        if not self.masts or self.waveform != "fm":
            return 1
        return min(1 << max(int(math.log2(self.rate_hz / _STATION_RATE_HZ)), 0), _MOST_WIDENING)

    def lit_by(self) -> list["Scene"]:
        """The scene as each mast alone lights it, at that station's own rate."""
        return [self._lit_by(number) for number in range(len(self.masts))] or [self]

    def _lit_by(self, number: int) -> "Scene":
        mast, factor = self.masts[number], self.widening
        programme = [each.frequency_hz for each in self.masts].index(mast.frequency_hz)
        arrivals_m = [
            math.hypot(*each.position_m) + SPEED_OF_LIGHT_MPS * each.delay_s
            for each in (mast, self.masts[programme])
        ]
        weaker_db, repeats = _OTHER_MAST_DB * (number > 0), number != programme
        return replace(
            self,
            masts=(),
            mast_number=number,
            programme=programme,
            late_m=arrivals_m[0] - arrivals_m[1],
            transmitter_m=mast.position_m,
            frequency_hz=mast.frequency_hz,
            rate_hz=self.rate_hz / factor,
            offset=self.offset / factor,
            slip=(self.slip[0], self.slip[1] / factor),
            ring_wavelengths=self.ring_wavelengths * mast.frequency_hz / self.frequency_hz,
            aircraft=tuple(replace(a, snr_db=a.snr_db - weaker_db) for a in self.aircraft),
            direct_db=self.direct_db - weaker_db,
            reference_db=self.reference_db - weaker_db - _OFF_BEAM_DB * repeats,
            impulses_db=None if repeats else self.impulses_db,
            co_channel_db=None if number else self.co_channel_db,
            turbines=0 if number else self.turbines,
        )

    def random(self, *purpose: int) -> np.random.Generator:
        """Random numbers that differ from mast to mast."""
        return np.random.default_rng([self.seed, *purpose, self.mast_number])

    @property
    def has_own_clock(self) -> bool:
        """Whether the surveillance receiver's clock differs from the reference's."""
        return bool(self.clock_ppm or self.clock_drift_ppm_per_min)

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength."""
        return SPEED_OF_LIGHT_MPS / self.frequency_hz

    @property
    def ring_radius_m(self) -> float:
        """The radius of the ring of antennas, to the millimetre."""
        return round(self.ring_wavelengths * self.wavelength_m, 3)

    def range_m(self, positions_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Bistatic range of positions, shape (n, 3), as the map shows it: longer by `late_m`."""
        legs = np.linalg.norm([positions_m, positions_m - self.transmitter_m], axis=2)
        return legs.sum(axis=0) - math.hypot(*self.transmitter_m) + self.late_m

    def doppler_hz(self, aircraft: Aircraft, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """An aircraft's Doppler at each time."""
        before, after = (self.range_m(aircraft.positions(times_s + dt)) for dt in (-5e-3, 5e-3))
        return (before - after) / 1e-2 / self.wavelength_m

    def fade(self, aircraft: Aircraft, times_s: NDArray[np.float64]) -> NDArray[np.complex128]:
        """What multiplies an aircraft's echo: 1, or with `fading` a sum of unit mean power."""
        if not self.fading:
            return np.ones(len(times_s), complex)
        rng = self.random(17, self.aircraft.index(aircraft))
        places = (np.arange(_SCATTERERS) + rng.random(_SCATTERERS)) / _SCATTERERS * 2 - 1
        turns = np.outer(times_s, places * _SCATTERER_MPS / self.wavelength_m)
        return np.exp(2j * np.pi * (turns + rng.random(_SCATTERERS))).sum(1) / _SCATTERERS**0.5

    def mains_cycles(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """How many cycles the mains has made by each time."""
        swing = math.tau / _MAINS_SWING_S
        return self.mains_hz * times_s + _MAINS_SWING_HZ / swing * (1 - np.cos(swing * times_s))

    def mains_time_s(self, cycles: float) -> float:
        """When the mains has made so many cycles, to a few microseconds."""
        steady_s = cycles / self.mains_hz
        return 2 * steady_s - float(self.mains_cycles(np.array(steady_s))) / self.mains_hz


def on_rooftop(scene: Scene) -> Scene:
    """The scene as two stock dongles on a roof would record it."""
    return replace(
        scene,
        hum_dbc=-40.0,
        phase_noise_deg=10.0,
        reference_multipath_db=-15.0,
        fading=True,
        clock_ppm=0.7,
        offset=9000.0,
    )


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
