"""What arrives at the antennas of a scene, in units of the receiver's noise."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.interference import OtherStation, Sparks, Turbine
from hardware.simulated.scene import Scene
from hardware.simulated.waveforms import Waveform
from numerics.constants import SPEED_OF_LIGHT_MPS
from numerics.jit import kernel

STEP = 512  # samples over which a path's delay is held

_HALF_TAPS = 8  # of the Hann-windowed sinc that delays a path
# The levels are invented, as those of a fair site; none was measured.
_STILL_BELOW_DB, _SWAYING_BELOW_DB = (16, 30), 42  # scatterers, under the direct signal
_SWAY_HZ = 0.3
# In the reference: decibels under the strongest, and the span of range [m] in which each lies.
_REFLECTIONS = ((0, (2e3, 7e3)), (5, (8e3, 12e3)), (10, (13e3, 18e3)))


class Antennas:
    """The reference and surveillance antennas. Time is counted in the reference's samples."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._waveform = Waveform(
            scene.waveform,
            scene.rate_hz,
            scene.seed,
            pauses=scene.pauses,
            programme=scene.programme,
        )
        rng = scene.random(4)
        # The direct path, six still scatterers and one that sways.
        self._clutter_m = scene.late_m + np.r_[0, rng.uniform(0.08, 1, 7) * scene.clutter_range_m]
        below_db = np.r_[0, rng.uniform(*_STILL_BELOW_DB, 6), _SWAYING_BELOW_DB]
        self._clutter = 10 ** ((scene.direct_db - below_db) / 20) * np.exp(6.28j * rng.random(8))
        bearings = rng.uniform(0, math.tau, 7)
        around = np.c_[np.sin(bearings), np.cos(bearings), np.zeros(7)]
        self._clutter_from = np.vstack([scene.transmitter_m, around])
        self._reflections: dict[float, complex] = {}  # amplitudes by range [m]
        if scene.reference_multipath_db is not None:
            strongest_db = scene.reference_db + scene.reference_multipath_db
            for below, span_m in _REFLECTIONS:
                amplitude = cmath.rect(
                    10 ** ((strongest_db - below) / 20), rng.uniform(0, math.tau)
                )
                self._reflections[scene.late_m + rng.uniform(*span_m)] = amplitude
        self._turbines = [Turbine(scene, number) for number in range(scene.turbines)]
        self._interferers: list[OtherStation | Sparks] = []
        if scene.co_channel_db is not None:
            self._interferers.append(OtherStation(scene, scene.co_channel_db))
        if scene.impulses_db is not None:
            self._interferers.append(Sparks(scene, scene.impulses_db))

    def powers(self) -> list[float]:
        """The power of the direct signal and the clutter in each channel."""
        clutter = np.sum(np.abs(self._clutter) ** 2)
        return [10 ** (self.scene.reference_db / 10), *[clutter] * self.scene.elements]

    def peaks(self) -> list[float]:
        """The amplitude that reflections or interference may add to that."""
        interference = sum(each.peak for each in self._interferers)
        return [sum(map(abs, self._reflections.values())), *[interference] * self.scene.elements]

    def add_reference(self, first: int, channel: NDArray[np.complex64]) -> None:
        """Add what the reference antenna hears from sample `first`, over whole steps."""
        level = 10 ** (self.scene.reference_db / 20)
        steps = first + np.arange(0.0, len(channel), STEP)
        if self.scene.late_m:
            channel += level * self._delayed(steps, self.scene.late_m)
        else:
            channel += level * self._waveform.samples(first, first + len(channel))
        for range_m, amplitude in self._reflections.items():
            channel += amplitude * self._delayed(steps, range_m)

    def add_surveillance(self, steps: NDArray[np.float64], channels: NDArray[np.complex64]) -> None:
        """Add the direct path, clutter and aircraft. `steps` holds the start of each step."""
        scene, per_metre = self.scene, self.scene.rate_hz / SPEED_OF_LIGHT_MPS
        times_s, still = steps / scene.rate_hz, np.zeros(len(steps))
        paths = []  # range [m], amplitude, phase per sample and direction, at each step
        for range_m, amplitude, origin in zip(
            self._clutter_m, self._clutter, self._clutter_from, strict=True
        ):
            paths.append((still + range_m, still + amplitude, still, origin))
        paths[-1][1][:] *= np.sin(math.tau * _SWAY_HZ * times_s)
        for aircraft in scene.aircraft:
            positions_m = aircraft.positions(times_s)
            range_m = scene.range_m(positions_m)
            level = 10 ** (aircraft.snr_db_at(times_s) / 20) / math.sqrt(scene.rate_hz)
            phases = np.exp(-2j * np.pi * range_m / scene.wavelength_m)
            amplitudes = level * phases * scene.fade(aircraft, times_s)
            spin = math.tau * scene.doppler_hz(aircraft, times_s) / scene.rate_hz
            paths.append((range_m, amplitudes, spin, positions_m[len(steps) // 2]))
        starts = [steps - range_m * per_metre for range_m, *_ in paths]
        low = math.floor(np.min(starts)) - _HALF_TAPS
        wave = self._waveform.samples(low, math.ceil(np.max(starts)) + STEP + _HALF_TAPS + 1)
        for start, (_, amplitudes, spin, origin) in zip(starts, paths, strict=True):
            _add_path(wave, start - low, amplitudes, spin, self._steering(origin), channels)

    @property
    def has_interference(self) -> bool:
        """Whether `add_interference` adds anything."""
        return bool(self._interferers or self._turbines)

    def add_interference(self, first: int, channels: NDArray[np.complex64]) -> None:
        """Add the other station, sparks and turbines from sample `first`, over whole steps."""
        stop = first + channels.shape[1]
        for each in self._interferers:
            channels += self._steering(each.origin_m)[:, None] * each.samples(first, stop)
        for turbine in self._turbines:
            echo = self._delayed(np.arange(first, stop, STEP, dtype=float), turbine.range_m)
            echo *= turbine.amplitudes(first, stop)
            channels += self._steering(turbine.origin_m)[:, None] * echo

    def _delayed(self, steps: NDArray[np.float64], range_m: float) -> NDArray[np.complex64]:
        starts = steps - range_m * self.scene.rate_hz / SPEED_OF_LIGHT_MPS
        low = math.floor(starts[0]) - _HALF_TAPS
        wave = self._waveform.samples(low, math.ceil(starts[-1]) + STEP + _HALF_TAPS + 1)
        result, still = np.zeros((1, STEP * len(steps)), np.complex64), np.zeros(len(steps))
        _add_path(
            wave, starts - low, (still + 1).astype(complex), still, np.ones(1, np.complex64), result
        )
        return result[0]

    def _steering(self, origin_m: NDArray[np.float64]) -> NDArray[np.complex64]:
        scene = self.scene
        angles = math.tau * np.arange(scene.elements) / scene.elements
        radius = scene.ring_radius_m / scene.wavelength_m if scene.elements > 1 else 0.0
        east, north, _ = origin_m / (np.linalg.norm(origin_m) + 1e-9)
        lead = radius * (east * np.sin(angles) + north * np.cos(angles))
        return np.exp(2j * np.pi * lead).astype(np.complex64)


@kernel(fastmath=True)
def _add_path(
    wave: NDArray[np.complex64],
    starts: NDArray[np.float64],
    amplitudes: NDArray[np.complex128],
    spins: NDArray[np.float64],
    steering: NDArray[np.complex64],
    channels: NDArray[np.complex64],
) -> None:
    taps, delayed = np.empty(2 * _HALF_TAPS, np.float32), np.empty(STEP, np.complex64)
    parts = delayed.view(np.float32)
    for step in range(len(starts)):
        whole = math.floor(starts[step])
        for tap in range(len(taps)):
            x = math.pi * (tap + 1 - _HALF_TAPS - (starts[step] - whole)) + 1e-9
            taps[tap] = math.sin(x) / x * math.cos(x / (2 * _HALF_TAPS)) ** 2
        source = wave[whole + 1 - _HALF_TAPS :].view(np.float32)
        for i in range(2 * STEP):
            total = np.float32(0)
            for tap in range(2 * _HALF_TAPS):
                total += taps[tap] * source[i + 2 * tap]
            parts[i] = total
        if spins[step] != 0:
            turn, spin = 1 + 0j, cmath.exp(1j * spins[step])
            for n in range(STEP):
                delayed[n] *= turn
                turn *= spin
        for element in range(len(steering)):
            weight = np.complex64(amplitudes[step] * steering[element])
            target = channels[element, step * STEP :]
            for n in range(STEP):
                target[n] += weight * delayed[n]
