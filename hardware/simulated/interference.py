"""What else reaches the surveillance antennas: another station, sparks and wind turbines.

Each is a function of the reference's sample number, so that any part can be had. The levels and
times that a scene does not give are invented.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.scene import Scene
from hardware.simulated.tuner import phasors
from hardware.simulated.waveforms import Waveform

_OTHER_SEED = 2**40  # added to the scene's, so that no other scene has this programme
_OTHER_LEAD_S = 5.37  # so that neither its beats nor its pauses are those of our station
_OTHER_CARRIER_HZ = 100.0  # its carrier is up to this far from ours

_SPARK_DECAY_S, _SPARK_DECAYS = 0.3e-3, 5  # of its amplitude, and how many of those it lasts
_SPARK_JITTER = 0.08  # of a half cycle
_SPARK_SPREAD = 0.5  # the standard deviation of the logarithm of a spark's power

_FARM_DISTANCE_M, _FARM_WIDTH_M, _HUB_M = 9e3, 1500.0, 100.0
_BLADE_M, _BLADES, _ROTOR_RPM = 50.0, 3, (11.0, 16.0)
_TURBINE_SNR_DB = 35.0  # of all Dopplers together, over 1 s
_BLADE_STRIDE = 32  # samples between exact values of a rotor's echo


def _towards(bearing_rad: float) -> NDArray[np.float64]:
    return np.array([math.sin(bearing_rad), math.cos(bearing_rad), 0.0])


class OtherStation:
    """Another FM programme on the same frequency."""

    def __init__(self, scene: Scene, level_db: float) -> None:
        self.origin_m = _towards(math.radians(scene.co_channel_bearing_deg))
        self.peak = 10 ** (level_db / 20)
        self._programme = Waveform(
            "fm", scene.rate_hz, scene.seed + _OTHER_SEED, pauses=scene.pauses
        )
        self._lead = round(_OTHER_LEAD_S * scene.rate_hz)
        carrier_hz = _OTHER_CARRIER_HZ * np.random.default_rng([scene.seed, 11]).uniform(-1, 1)
        self._turns_per_sample = carrier_hz / scene.rate_hz

    def samples(self, start: int, stop: int) -> NDArray[np.complex64]:
        """Samples `start` to `stop`, in units of the noise."""
        carrier = phasors(self._turns_per_sample * np.arange(start, stop, dtype=float))
        return self.peak * carrier * self._programme.samples(start + self._lead, stop + self._lead)


class Sparks:
    """A gap on a power line that breaks down near each peak of the voltage: a burst of noise."""

    def __init__(self, scene: Scene, mean_db: float) -> None:
        self._scene = scene
        self.origin_m = _towards(np.random.default_rng([scene.seed, 12]).uniform(0, math.tau))
        decay = _SPARK_DECAY_S * scene.rate_hz
        self._envelope = np.exp(-np.arange(round(_SPARK_DECAYS * decay)) / decay)
        duty = np.sum(self._envelope**2) * 2 * scene.mains_hz / scene.rate_hz
        self.peak = math.sqrt(10 ** (mean_db / 10) / duty)

    def samples(self, start: int, stop: int) -> NDArray[np.complex64]:
        """Samples `start` to `stop`, in units of the noise."""
        scene, length = self._scene, len(self._envelope)
        result = np.zeros(stop - start, np.complex64)
        low, high = 2 * scene.mains_cycles(np.array([start - length, stop]) / scene.rate_hz)
        for number in range(math.floor(low) - 1, math.ceil(high) + 1):
            rng = np.random.default_rng([scene.seed, 13, number % 2**32])
            cycles = (number + _SPARK_JITTER * rng.random()) / 2
            first = round(scene.mains_time_s(cycles) * scene.rate_hz) - start
            if -length < first < len(result):
                power = rng.lognormal(-(_SPARK_SPREAD**2) / 2, _SPARK_SPREAD)
                noise = rng.standard_normal(2 * length).view(np.complex128)
                burst = self.peak * math.sqrt(power / 2) * self._envelope * noise
                result[max(first, 0) : first + length] += burst[
                    max(-first, 0) : len(result) - first
                ]
        return result


class Turbine:
    """One rotor of a wind farm. Each blade is a line of scatterers, which flashes broadside on."""

    def __init__(self, scene: Scene, number: int) -> None:
        farm = np.random.default_rng([scene.seed, 14])
        rng = np.random.default_rng([scene.seed, 15, number])
        # The farm lies away from the transmitter, where a blade's speed shows as Doppler.
        away = math.atan2(*scene.transmitter_m[:2]) + math.pi + farm.uniform(-1, 1)
        place_m = np.r_[_FARM_WIDTH_M * rng.uniform(-0.5, 0.5, 2), _HUB_M]
        self.origin_m = _FARM_DISTANCE_M * _towards(away) + place_m
        self.range_m = float(scene.range_m(self.origin_m[None])[0])
        legs = np.array([self.origin_m, self.origin_m - scene.transmitter_m])
        gradient = np.sum(legs / np.linalg.norm(legs, axis=1, keepdims=True), axis=0)
        across_wind = _towards(away + farm.uniform(-1, 1))
        #: How many wavelengths longer the path by a level blade's tip is than that by the hub.
        self.tip_wavelengths = _BLADE_M * abs(gradient @ across_wind) / scene.wavelength_m
        self.rotor_hz = rng.uniform(*_ROTOR_RPM) / 60
        self._rate_hz, self._first_turn = scene.rate_hz, rng.random()
        rms = np.sqrt(np.mean(np.abs(self._rotor(np.linspace(0, 1, 8192, endpoint=False))) ** 2))
        self._level = 10 ** (_TURBINE_SNR_DB / 20) / math.sqrt(scene.rate_hz) / rms

    def amplitudes(self, start: int, stop: int) -> NDArray[np.complex64]:
        """The echo's complex amplitude at samples `start` to `stop`, in units of the noise."""
        knots = np.arange(start, stop + _BLADE_STRIDE, _BLADE_STRIDE)
        echo = self._level * self._rotor(self._first_turn + self.rotor_hz * knots / self._rate_hz)
        return np.interp(np.arange(start, stop), knots, echo).astype(np.complex64)

    def _rotor(self, turns: NDArray[np.float64]) -> NDArray[np.complex128]:
        angles = math.tau * (turns + np.arange(_BLADES)[:, None] / _BLADES)
        tips = self.tip_wavelengths * np.cos(angles)
        return np.sum(np.sinc(tips) * np.exp(-1j * np.pi * tips), axis=0)
