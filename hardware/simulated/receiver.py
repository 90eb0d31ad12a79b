"""Sample what a scene's antennas hear into noisy, quantised channels."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.antennas import STEP
from hardware.simulated.lighting import Lighting, add_stations
from hardware.simulated.masts import EDGE_HZ, WIDE_RATE_HZ, masts_around, spread_carriers
from hardware.simulated.scene import (
    AIRCRAFT_REACH_M,
    ECHO_SNR_DB,
    Scene,
    on_rooftop,
    random_aircraft,
)
from hardware.simulated.tuner import UnsteadyGain
from recordings.source import SAMPLE_TYPES, Block, Source, StreamInfo

#: Each block of this many samples has its own random numbers, so a stream can start anywhere.
#: A wide band of several stations has as many of each station's samples in a block.
BLOCK_SAMPLES = 64 * STEP
#: When every simulated recording begins.
START_UTC = datetime(2026, 1, 1, 12, tzinfo=UTC)

_DC_OFFSET = 0.012 - 0.007j  # of full scale; invented
_RMS = {"fm": 0.55, "ofdm": 0.28}  # of full scale; OFDM, like several stations, has high peaks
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
        self._n = BLOCK_SAMPLES * scene.widening
        self.n_blocks = self.info.n_samples and math.ceil(self.info.n_samples / self._n)
        self._lightings = [Lighting(each) for each in scene.lit_by()]
        self._unsteady_gain = UnsteadyGain(scene, self._n)
        heard = [each.antennas for each in self._lightings]
        rms = _RMS["fm" if scene.waveform == "fm" and len(heard) == 1 else "ofdm"]
        powers = np.sum([each.powers() for each in heard], axis=0) / scene.widening
        peaks = np.max([each.peaks() for each in heard], axis=0) / math.sqrt(scene.widening)
        self._gains = (rms / (np.sqrt(powers + 8) + peaks)).astype(np.float32)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the scene from sample `start`."""
        end = math.inf if self.info.n_samples is None else self.info.n_samples
        for first in itertools.count(start // self._n * self._n, self._n):
            if max(first, start) >= end:
                return
            skip = max(start - first, 0)
            yield Block(first + skip, self._block(first)[:, skip : int(min(end - first, self._n))])

    def _block(self, first: int) -> NDArray[np.integer]:
        scene, kind = self.scene, SAMPLE_TYPES[self.info.sample_type]
        rng = np.random.default_rng([scene.seed, 5, first // self._n])
        values = rng.standard_normal((1 + scene.elements, self._n, 2), np.float32)
        values *= math.sqrt(0.5)
        channels = values.view(np.complex64)[..., 0]
        if scene.widening > 1:
            add_stations(scene, self._lightings, first, channels)
        else:
            for lighting in self._lightings:
                lighting.add(first, channels)
        self._unsteady_gain.apply(first, channels[1:])
        channels *= self._gains[:, None]
        channels += _DC_OFFSET
        limits = np.iinfo(kind.dtype)
        counts = np.rint(values * kind.full_scale + kind.zero)
        return counts.clip(limits.min, limits.max).astype(kind.dtype)


def default_source(
    seconds: float | None,
    rate_hz: float | None = None,
    frequency_hz: float | None = None,
    *,
    rooftop: bool = False,
) -> SimulatedReceiver:
    """The standard scene: FM, or OFDM at a wide rate above the FM band; on a roof if asked."""
    rate_hz, frequency_hz = rate_hz or 256e3, frequency_hz or 98.8e6
    waveform = "ofdm" if rate_hz > 1e6 and frequency_hz > _FM_BAND_TOP_HZ else "fm"
    scene = Scene(
        aircraft=random_aircraft(6, 0, ECHO_SNR_DB, AIRCRAFT_REACH_M[waveform]),
        waveform=waveform,
        rate_hz=rate_hz,
        frequency_hz=frequency_hz,
    )
    return SimulatedReceiver(on_rooftop(scene) if rooftop else scene, seconds)


def stations_source(
    n_stations: int, seconds: float | None, rate_hz: float | None, frequency_hz: float | None
) -> SimulatedReceiver:
    """The standard scene with several FM stations, of which a receiver so tuned may hear some."""
    scene = default_source(0).scene
    masts = masts_around(spread_carriers(n_stations, scene.frequency_hz, WIDE_RATE_HZ), scene.seed)
    rate_hz, frequency_hz = rate_hz or WIDE_RATE_HZ, frequency_hz or scene.frequency_hz
    heard = [m for m in masts if abs(m.frequency_hz - frequency_hz) <= rate_hz / 2 - EDGE_HZ]
    if not heard:
        raise ValueError(
            f"the simulated stations lie around {scene.frequency_hz / 1e6:g} MHz; tune there"
        )
    tuned = replace(scene, masts=tuple(heard), rate_hz=rate_hz, frequency_hz=frequency_hz)
    return SimulatedReceiver(tuned, seconds)
