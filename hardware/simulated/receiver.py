"""Sample what a scene's antennas hear into noisy, quantised channels."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.antennas import STEP, Antennas
from hardware.simulated.resampling import MARGIN, resample
from hardware.simulated.scene import (
    AIRCRAFT_REACH_M,
    ECHO_SNR_DB,
    Scene,
    on_rooftop,
    random_aircraft,
)
from hardware.simulated.tuner import UnsteadyGain, clock_lead_s, phasors
from recordings.source import SAMPLE_TYPES, Block, Source, StreamInfo

#: Each block of this many samples has its own random numbers, so a stream can start anywhere.
BLOCK_SAMPLES = 64 * STEP
#: When every simulated recording begins.
START_UTC = datetime(2026, 1, 1, 12, tzinfo=UTC)

_DC_OFFSET = 0.012 - 0.007j  # of full scale; invented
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
        self._antennas = Antennas(scene)
        self._unsteady_gain = UnsteadyGain(scene, BLOCK_SAMPLES)
        rms = _RMS["fm" if scene.waveform == "fm" else "ofdm"]
        levels = np.sqrt(np.add(self._antennas.powers(), 8)) + self._antennas.peaks()
        self._gains = (rms / levels).astype(np.float32)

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
        self._antennas.add_reference(first, channels[0])
        steps = first + STEP * np.arange(BLOCK_SAMPLES // STEP, dtype=float)
        lost = scene.slip[1] * (steps >= scene.slip[0] * scene.rate_hz)
        if scene.has_own_clock or self._antennas.has_interference:
            cut = STEP * np.count_nonzero(lost == lost[0])
            self._add_resampled(first + lost[0], channels[1:, :cut])
            if cut < BLOCK_SAMPLES:
                self._add_resampled(first + cut + lost[-1], channels[1:, cut:])
        else:
            self._antennas.add_surveillance(steps + (scene.offset + lost), channels[1:])
        self._unsteady_gain.apply(first, channels[1:])
        channels *= self._gains[:, None]
        channels += _DC_OFFSET
        limits = np.iinfo(kind.dtype)
        counts = np.rint(values * kind.full_scale + kind.zero)
        return counts.clip(limits.min, limits.max).astype(kind.dtype)

    def _add_resampled(self, n_taken: float, channels: NDArray[np.complex64]) -> None:
        """Add what the surveillance receiver hears once it has taken `n_taken` samples."""
        scene = self.scene
        counts = n_taken + np.arange(channels.shape[1])
        lead_s = clock_lead_s(scene, counts / scene.rate_hz)
        positions = scene.offset + counts - lead_s * scene.rate_hz
        low = math.floor((positions[0] - MARGIN) / STEP) * STEP
        steps = np.arange(low, positions[-1] + MARGIN + 1, STEP)
        heard = np.zeros((scene.elements, STEP * len(steps)), np.complex64)
        self._antennas.add_surveillance(steps, heard)
        self._antennas.add_interference(low, heard)
        # One crystal drives the converter and the mixer, so a fast one also tunes too high.
        carrier = phasors(-scene.frequency_hz * lead_s)
        for channel, signal in zip(channels, heard, strict=True):
            channel += carrier * resample(signal, positions - low)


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
