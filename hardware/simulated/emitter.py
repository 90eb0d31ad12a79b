"""A simulated drive: a vehicle with an antenna array, and one or two transmitters that it hears.

The wave is a level plane wave with its true Doppler, in white noise, at an SNR that does not
change with range. There are no reflections.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.receiver import BLOCK_SAMPLES, START_UTC
from numerics.constants import SPEED_OF_LIGHT_MPS
from recordings.source import Block, Source, StreamInfo

Floats = NDArray[np.float64]

#: The standard scene has a KrakenSDR's five channels, in the licence-free band at 433 MHz.
N_ELEMENTS, RATE_HZ, FREQUENCY_HZ = 5, 16e3, 433.92e6
#: Where the signal lies unless told, as a share of the rate: clear of DC and of the band's edge.
OFFSET_OF_RATE = 1 / 8

_LONGEST_S = 6 * 3600.0  # the whole path is held in memory
_PATH_STEP_S = 0.05
_FIRST_PULSE_S, _PULSE_S, _PULSE_PERIOD_S = 0.25, 0.02, 1.3  # like a wildlife tag's
_TONE_HZ, _MODULATION_INDEX = 400.0, 2.5  # a deviation of 1 kHz
_SECOND_TONE_HZ = 530.0  # no simple ratio to the first, so that the two are not coherent
_INJECTED_AMPLITUDE = 10.0  # 20 dB over the noise
_RMS_COUNTS = 6000  # 15 dB under full scale, so that noise all but never clips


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
    second_m, second_offset_hz
        Where a second transmitter stands, and its offset if that is not the first's.
    phase_error_deg
        The standard deviation of each channel's fixed, unknown phase.
    """

    elements_m: tuple[tuple[float, float], ...]
    seconds: float = 120.0
    rate_hz: float = RATE_HZ
    frequency_hz: float = FREQUENCY_HZ
    speed_mps: float = 15.0
    courses_deg: tuple[float, ...] = (90.0, 0.0, 300.0)
    turn_rate_dps: float = 15.0
    transmitter_m: tuple[float, float] = (1200.0, 2500.0)
    transmitter_mps: tuple[float, float] = (0.0, 0.0)
    waveform: str = "fm"
    offset_hz: float
    second_m: tuple[float, float] | None = None
    second_offset_hz: float | None = None
    tone_hz: float = _TONE_HZ
    snr_db: float = 10.0
    phase_error_deg: float = 0.0
    seed: int = 0
    start_utc: datetime = START_UTC

    def __post_init__(self) -> None:
        if not (4e3 <= self.rate_hz <= 1e8 and 1e6 <= self.frequency_hz <= 1e11):
            raise ValueError(
                "the simulated array runs at 4k to 100M S/s and tunes from 1M to 100G Hz, "
                f"not at {self.rate_hz:g} S/s and {self.frequency_hz:g} Hz"
            )
        if self.seconds > _LONGEST_S:
            raise ValueError(f"a drive may last up to {_LONGEST_S:g} s, got {self.seconds:g}")
        if max(abs(self.offset_hz), abs(self.second_offset_hz or 0)) > self.rate_hz / 2:
            raise ValueError(f"the scene's signal_offset must lie within ±{self.rate_hz / 2:g} Hz")
        if self.second_offset_hz is not None and self.second_m is None:
            raise ValueError("the scene's second_signal_offset needs a second_transmitter_m")

    def second(self) -> Self | None:
        """The scene of the second transmitter alone, if there is one."""
        if self.second_m is None:
            return None
        return replace(
            self,
            transmitter_m=self.second_m,
            transmitter_mps=(0.0, 0.0),
            offset_hz=self.offset_hz if self.second_offset_hz is None else self.second_offset_hz,
            second_m=None,
            second_offset_hz=None,
            tone_hz=_SECOND_TONE_HZ,
        )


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

    def line_of_sight(self, time_s: Floats) -> tuple[Floats, Floats]:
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
        second = None if injected else scene.second()
        self._second: EmitterReceiver | None = EmitterReceiver(second) if second else None

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the scene from sample `start`. Any start gives the same samples."""
        amplitude = _INJECTED_AMPLITUDE if self._injected else 10 ** (self.scene.snr_db / 20)
        counts = np.float32(
            _RMS_COUNTS / math.hypot(amplitude, 1, amplitude if self._second else 0)
        )
        for first in itertools.takewhile(
            lambda first: max(first, start) < self._n_samples,
            itertools.count(start // BLOCK_SAMPLES * BLOCK_SAMPLES, BLOCK_SAMPLES),
        ):
            rng = np.random.default_rng(
                [self.scene.seed, 1 + self._injected, first // BLOCK_SAMPLES]
            )
            time_s = (
                np.arange(first, min(first + BLOCK_SAMPLES, self._n_samples)) / self.scene.rate_hz
            )
            samples = _noise(rng, self.info.n_channels, len(time_s))
            samples += np.float32(amplitude) * self._arriving(time_s, rng)
            if self._second:
                samples += np.float32(amplitude) * self._second._arriving(time_s, rng)
            values = (samples * counts).view(np.float32).reshape(*samples.shape, 2)
            raw = np.rint(values).clip(-32767, 32767).astype("<i2")
            yield Block(max(first, start), raw[:, max(start - first, 0) :])

    def _arriving(self, time_s: Floats, rng: np.random.Generator) -> NDArray[np.complex64]:
        scene = self.scene
        if self._injected:
            return _unit(self._errors_rad) * _noise(rng, 1, len(time_s))
        bearing_rad, range_m = self.drive.line_of_sight(time_s)
        relative = (bearing_rad - self.drive.heading_rad(time_s)).astype(np.float32)
        wavenumber = math.tau * (scene.frequency_hz + scene.offset_hz) / SPEED_OF_LIGHT_MPS
        lead = wavenumber * np.array(scene.elements_m) @ [np.sin(relative), np.cos(relative)]
        carrier = math.tau * scene.offset_hz * time_s - wavenumber * range_m
        if scene.waveform == "fm":
            carrier += _MODULATION_INDEX * np.sin(math.tau * scene.tone_hz * time_s)
        wave = _unit(lead + self._errors_rad + carrier % math.tau)
        if scene.waveform == "noise":
            return wave * _noise(rng, 1, len(time_s))
        if scene.waveform == "pulse":
            return wave * ((time_s - _FIRST_PULSE_S) % _PULSE_PERIOD_S < _PULSE_S)
        return wave


def drive_by_source(
    elements_m: Floats, seconds: float | None, rate_hz: float | None, frequency_hz: float | None
) -> EmitterReceiver:
    """The standard scene for bearings: the array stands still while a transmitter drives by."""
    rate_hz = rate_hz or RATE_HZ
    scene = EmitterScene(
        elements_m=tuple(map(tuple, elements_m.tolist())),
        seconds=min(seconds or math.inf, _LONGEST_S),
        rate_hz=rate_hz,
        frequency_hz=frequency_hz or FREQUENCY_HZ,
        speed_mps=0.0,
        courses_deg=(0.0,),
        transmitter_mps=(-20.0, 0.0),
        offset_hz=OFFSET_OF_RATE * rate_hz,
        start_utc=datetime.now(UTC),
    )
    return EmitterReceiver(scene)


def hunt_source(
    elements_m: Floats, rate_hz: float | None, frequency_hz: float | None
) -> EmitterReceiver:
    """The standard scene for a hunt: five minutes' drive, which ends beside a weak transmitter."""
    scene = replace(
        drive_by_source(elements_m, 300.0, rate_hz, frequency_hz).scene,
        speed_mps=15.0,
        courses_deg=(110.0, 70.0, 20.0, 340.0, 30.0),
        transmitter_m=(2185.0, 2470.0),
        transmitter_mps=(0.0, 0.0),
        snr_db=-12.0,
    )
    return EmitterReceiver(scene)


def _unit(phase_rad: Floats) -> NDArray[np.complex64]:
    phase = phase_rad.astype(np.float32)
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).view(np.complex64)[..., 0]


def _noise(rng: np.random.Generator, rows: int, count: int) -> NDArray[np.complex64]:
    values = rng.standard_normal((rows, 2 * count), np.float32) * np.float32(math.sqrt(0.5))
    return values.view(np.complex64)
