"""A simulated drive: a vehicle with an antenna array, and one transmitter that it hears.

The wave is a level plane wave with its true Doppler, in white noise, at an SNR that does not
change with range. There are no reflections.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from recordings.source import Block, Source, StreamInfo

Floats = NDArray[np.float64]

_BLOCK = 1 << 15
_PATH_STEP_S = 0.05
_PULSE_S, _PULSE_PERIOD_S = 0.02, 1.3
_TONE_HZ, _MODULATION_INDEX = 400.0, 2.5


@dataclass(frozen=True, kw_only=True)
class EmitterScene:
    """Positions are east and north [m] from the vehicle's start; angles are clockwise from north.

    Attributes
    ----------
    elements_m
        Each antenna's place on the vehicle, as metres right and ahead.
    courses_deg
        Held for equal times. The vehicle turns from one to the next at `turn_rate_dps`.
    waveform
        ``fm``, ``tone``, ``noise``, or ``pulse`` for a wildlife tag's 20 ms in every 1.3 s.
    snr_db
        At one antenna over the whole band, while the transmitter is on.
    phase_error_deg
        The standard deviation of each channel's fixed, unknown phase.
    """

    elements_m: tuple[tuple[float, float], ...]
    seconds: float
    rate_hz: float
    frequency_hz: float
    speed_mps: float
    courses_deg: tuple[float, ...]
    turn_rate_dps: float
    transmitter_m: tuple[float, float]
    transmitter_mps: tuple[float, float]
    waveform: str
    offset_hz: float
    snr_db: float
    phase_error_deg: float
    seed: int
    start_utc: datetime = datetime(2026, 1, 1, 12, tzinfo=UTC)


class Drive:
    """The scene's geometry at any time, which is the truth for its recording."""

    def __init__(self, scene: EmitterScene) -> None:
        self.scene = scene
        self._time_s = np.arange(0, scene.seconds + 1, _PATH_STEP_S)
        courses, leg_s = (
            np.unwrap(scene.courses_deg, period=360),
            scene.seconds / len(scene.courses_deg),
        )
        self._heading_rad = np.full(len(self._time_s), math.radians(courses[0]))
        for leg, turn_deg in enumerate(np.diff(courses), 1):
            turned_deg = np.clip(
                (self._time_s - leg * leg_s) * scene.turn_rate_dps, 0, abs(turn_deg)
            )
            self._heading_rad += np.radians(np.copysign(turned_deg, turn_deg))
        middle = (self._heading_rad[1:] + self._heading_rad[:-1]) / 2
        steps_m = scene.speed_mps * _PATH_STEP_S * np.array([np.sin(middle), np.cos(middle)])
        self._path_m = np.pad(np.cumsum(steps_m, axis=1), ((0, 0), (1, 0)))

    def heading_rad(self, time_s: Floats) -> Floats:
        """The way that the vehicle points."""
        return np.interp(time_s, self._time_s, self._heading_rad)

    def observer_m(self, time_s: Floats) -> Floats:
        """Where the vehicle is, shape (2, n)."""
        return np.array([np.interp(time_s, self._time_s, axis) for axis in self._path_m])

    def transmitter_m(self, time_s: Floats) -> Floats:
        """Where the transmitter is, shape (2, n)."""
        scene = self.scene
        return np.array(scene.transmitter_m)[:, None] + np.outer(scene.transmitter_mps, time_s)

    def sight(self, time_s: Floats) -> tuple[Floats, Floats]:
        """The transmitter's bearing [rad] and range [m]."""
        east, north = self.transmitter_m(time_s) - self.observer_m(time_s)
        return np.arctan2(east, north), np.hypot(east, north)


class EmitterReceiver(Source):
    """The array's samples. With `injected`, a second of noise wired alike to every channel."""

    def __init__(self, scene: EmitterScene, *, injected: bool = False) -> None:
        self.scene, self.drive, self._injected = scene, Drive(scene), injected
        self._n_samples = round((1 if injected else scene.seconds) * scene.rate_hz)
        self.info = StreamInfo(
            rate_hz=scene.rate_hz,
            n_channels=len(scene.elements_m),
            sample_type="ci16_le",
            description="simulated "
            + ("calibration noise" if injected else "transmitter and array"),
            identity=hashlib.sha256(repr((scene, injected)).encode()).hexdigest()[:16],
            frequency_hz=scene.frequency_hz,
            n_samples=self._n_samples,
            start_utc=scene.start_utc,
        )
        errors_deg = np.random.default_rng([scene.seed, 0]).normal(size=self.info.n_channels)
        self._errors_rad = np.radians(scene.phase_error_deg * errors_deg)[:, None]

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the scene from sample `start`. Any start gives the same samples."""
        amplitude = 10.0 if self._injected else 10 ** (self.scene.snr_db / 20)
        counts = np.float32(6000 / math.hypot(amplitude, 1))
        for first in itertools.takewhile(
            lambda first: max(first, start) < self._n_samples,
            itertools.count(start // _BLOCK * _BLOCK, _BLOCK),
        ):
            rng = np.random.default_rng([self.scene.seed, 1 + self._injected, first // _BLOCK])
            time_s = np.arange(first, min(first + _BLOCK, self._n_samples)) / self.scene.rate_hz
            samples = _noise(rng, self.info.n_channels, len(time_s))
            samples += np.float32(amplitude) * self._arriving(time_s, rng)
            values = (samples * counts).view(np.float32).reshape(*samples.shape, 2)
            raw = np.rint(values).clip(-32767, 32767).astype("<i2")
            yield Block(max(first, start), raw[:, max(start - first, 0) :])

    def _arriving(self, time_s: Floats, rng: np.random.Generator) -> NDArray[np.complex64]:
        scene = self.scene
        if self._injected:
            return _unit(self._errors_rad) * _noise(rng, 1, len(time_s))
        bearing_rad, range_m = self.drive.sight(time_s)
        relative = (bearing_rad - self.drive.heading_rad(time_s)).astype(np.float32)
        wavenumber = math.tau * (scene.frequency_hz + scene.offset_hz) / SPEED_OF_LIGHT_MPS
        lead = wavenumber * np.array(scene.elements_m) @ [np.sin(relative), np.cos(relative)]
        carrier = math.tau * scene.offset_hz * time_s - wavenumber * range_m
        if scene.waveform == "fm":
            carrier += _MODULATION_INDEX * np.sin(math.tau * _TONE_HZ * time_s)
        wave = _unit(lead + self._errors_rad + carrier % math.tau)
        if scene.waveform == "noise":
            return wave * _noise(rng, 1, len(time_s))
        if scene.waveform == "pulse":
            return wave * ((time_s - 0.25) % _PULSE_PERIOD_S < _PULSE_S)
        return wave


def _unit(phase_rad: Floats) -> NDArray[np.complex64]:
    phase = phase_rad.astype(np.float32)
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).view(np.complex64)[..., 0]


def _noise(rng: np.random.Generator, rows: int, count: int) -> NDArray[np.complex64]:
    values = rng.standard_normal((rows, 2 * count), np.float32) * np.float32(math.sqrt(0.5))
    return values.view(np.complex64)
