"""Sum a scene's paths into noisy, quantised channels."""

import cmath
import hashlib
import itertools
import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.scene import AIRCRAFT_REACH_M, ECHO_SNR_DB, Scene, random_aircraft
from hardware.simulated.waveforms import Waveform
from numerics.constants import SPEED_OF_LIGHT_MPS
from numerics.jit import kernel
from recordings.source import SAMPLE_TYPES, Block, Source, StreamInfo

_STEP = 512  # samples over which a path's delay is held
#: Each block of this many samples has its own random numbers, so a stream can start anywhere.
BLOCK_SAMPLES = 64 * _STEP
#: When every simulated recording begins.
START_UTC = datetime(2026, 1, 1, 12, tzinfo=UTC)

_HALF_TAPS = 8  # of the Hann-windowed sinc that delays a path
# The levels are invented, as those of a fair site; none was measured.
_REFERENCE_DB = 50.0
_DC_OFFSET = 0.012 - 0.007j  # of full scale
_STILL_BELOW_DB, _SWAYING_BELOW_DB = (16, 30), 42  # scatterers, under the direct signal
_SWAY_HZ = 0.3
_RMS = {"fm": 0.55, "ofdm": 0.28}  # of full scale; OFDM's peaks are far above its mean
_FM_BAND_TOP_HZ = 109e6  # the band's edge at 108 MHz, and a margin


class SimulatedReceiver(Source):
    """A scene as a stream that lasts `seconds`, or for ever. Any start gives the same samples."""

    def __init__(self, scene: Scene, seconds: float | None = None) -> None:
        self.scene = scene
        self.info = StreamInfo(
            rate_hz=scene.rate_hz,
            n_channels=1 + scene.elements,
            sample_type="cu8" if scene.bits == 8 else "ci16_le",
            description=f"simulated {scene.waveform.upper()} scene",
            identity=hashlib.sha256(repr((scene, seconds)).encode()).hexdigest()[:16],
            frequency_hz=scene.frequency_hz,
            n_samples=None if seconds is None else round(seconds * scene.rate_hz),
            start_utc=START_UTC,
            site=scene.site,
        )
        self.n_blocks = self.info.n_samples and math.ceil(self.info.n_samples / BLOCK_SAMPLES)
        self._waveform = Waveform(scene.waveform, scene.rate_hz, scene.seed, pauses=scene.pauses)
        rng = np.random.default_rng([scene.seed, 4])
        # The direct path, six still scatterers and one that sways.
        self._clutter_m = np.r_[0, rng.uniform(0.08, 1, 7) * scene.clutter_range_m]
        below_db = np.r_[0, rng.uniform(*_STILL_BELOW_DB, 6), _SWAYING_BELOW_DB]
        self._clutter = 10 ** ((scene.direct_db - below_db) / 20) * np.exp(6.28j * rng.random(8))
        bearings = rng.uniform(0, math.tau, 7)
        around = np.c_[np.sin(bearings), np.cos(bearings), np.zeros(7)]
        self._clutter_from = np.vstack([scene.transmitter_m, around])
        rms = _RMS["fm" if scene.waveform == "fm" else "ofdm"]
        powers = [
            10 ** (_REFERENCE_DB / 10),
            *[np.sum(np.abs(self._clutter) ** 2)] * scene.elements,
        ]
        self._gains = (rms / np.sqrt(np.add(powers, 8))).astype(np.float32)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the scene from sample `start`."""
        end = math.inf if self.info.n_samples is None else self.info.n_samples
        for first in itertools.count(start // BLOCK_SAMPLES * BLOCK_SAMPLES, BLOCK_SAMPLES):
            if max(first, start) >= end:
                return
            skip = max(start - first, 0)
            yield Block(
                first + skip, self._block(first)[:, skip : int(min(end - first, BLOCK_SAMPLES))]
            )

    def _block(self, first: int) -> NDArray[np.integer]:
        scene, kind = self.scene, SAMPLE_TYPES[self.info.sample_type]
        rng = np.random.default_rng([scene.seed, 5, first // BLOCK_SAMPLES])
        values = rng.standard_normal((1 + scene.elements, BLOCK_SAMPLES, 2), np.float32)
        values *= math.sqrt(0.5)
        channels = values.view(np.complex64)[..., 0]
        channels[0] += 10 ** (_REFERENCE_DB / 20) * self._waveform.samples(
            first, first + BLOCK_SAMPLES
        )
        steps = first + _STEP * np.arange(BLOCK_SAMPLES // _STEP + 1.0)
        steps += scene.offset + scene.slip[1] * (steps >= scene.slip[0] * scene.rate_hz)
        self._add_paths(steps[:-1], channels[1:])
        channels *= self._gains[:, None]
        channels += _DC_OFFSET
        limits = np.iinfo(kind.dtype)
        counts = np.rint(values * kind.full_scale + kind.zero)
        return counts.clip(limits.min, limits.max).astype(kind.dtype)

    def _add_paths(self, steps: NDArray[np.float64], channels: NDArray[np.complex64]) -> None:
        """Add every path. `steps` holds the reference's sample at the start of each step."""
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
            amplitudes = level * np.exp(-2j * np.pi * range_m / scene.wavelength_m)
            spin = math.tau * scene.doppler_hz(aircraft, times_s) / scene.rate_hz
            paths.append((range_m, amplitudes, spin, positions_m[len(steps) // 2]))
        starts = [steps - range_m * per_metre for range_m, *_ in paths]
        low = math.floor(np.min(starts)) - _HALF_TAPS
        wave = self._waveform.samples(low, math.ceil(np.max(starts)) + _STEP + _HALF_TAPS + 1)
        for start, (_, amplitudes, spin, origin) in zip(starts, paths, strict=True):
            _add_path(wave, start - low, amplitudes, spin, self._steering(origin), channels)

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
    taps, delayed = np.empty(2 * _HALF_TAPS, np.float32), np.empty(_STEP, np.complex64)
    parts = delayed.view(np.float32)
    for step in range(len(starts)):
        whole = math.floor(starts[step])
        for tap in range(len(taps)):
            x = math.pi * (tap + 1 - _HALF_TAPS - (starts[step] - whole)) + 1e-9
            taps[tap] = math.sin(x) / x * math.cos(x / (2 * _HALF_TAPS)) ** 2
        source = wave[whole + 1 - _HALF_TAPS :].view(np.float32)
        for i in range(2 * _STEP):
            total = np.float32(0)
            for tap in range(2 * _HALF_TAPS):
                total += taps[tap] * source[i + 2 * tap]
            parts[i] = total
        if spins[step] != 0:
            turn, spin = 1 + 0j, cmath.exp(1j * spins[step])
            for n in range(_STEP):
                delayed[n] *= turn
                turn *= spin
        for element in range(len(steering)):
            weight = np.complex64(amplitudes[step] * steering[element])
            target = channels[element, step * _STEP :]
            for n in range(_STEP):
                target[n] += weight * delayed[n]


def default_source(
    seconds: float | None, rate_hz: float | None = None, frequency_hz: float | None = None
) -> SimulatedReceiver:
    """The standard scene: FM, or OFDM at a wide rate above the FM band."""
    rate_hz, frequency_hz = rate_hz or 256e3, frequency_hz or 98.8e6
    waveform = "ofdm" if rate_hz > 1e6 and frequency_hz > _FM_BAND_TOP_HZ else "fm"
    scene = Scene(
        aircraft=random_aircraft(6, 0, ECHO_SNR_DB, AIRCRAFT_REACH_M[waveform]),
        waveform=waveform,
        rate_hz=rate_hz,
        frequency_hz=frequency_hz,
    )
    return SimulatedReceiver(scene, seconds)
