"""What the channels hear of one mast, and of several that share a wide band."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from hardware.simulated.antennas import STEP, Antennas
from hardware.simulated.resampling import MARGIN, resample
from hardware.simulated.scene import Scene
from hardware.simulated.tuner import clock_lead_s, phasors

# A station's own band fades out between these shares of its rate, so that blocks join up.
_FLAT, _EDGE = 0.42, 0.5


class Lighting:
    """One mast's signal in each channel, as the receiver's clocks sample it, without noise."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self.antennas = scene, Antennas(scene)

    def add(self, first: int, channels: NDArray[np.complex64]) -> None:
        """Add whole steps from sample `first` to `channels`, the reference first."""
        scene = self.scene
        self.antennas.add_reference(first, channels[0])
        steps = first + np.arange(0.0, channels.shape[1], STEP)
        lost = self.lost(steps)
        if scene.has_own_clock or self.antennas.has_interference:
            cut = STEP * np.count_nonzero(lost == lost[0])
            self._add_resampled(first + lost[0], channels[1:, :cut])
            if cut < channels.shape[1]:
                self._add_resampled(first + cut + lost[-1], channels[1:, cut:])
        else:
            self.antennas.add_surveillance(steps + (scene.offset + lost), channels[1:])

    def lost(self, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        """How many samples the surveillance channels have lost by the start of each step."""
        time_s, n_lost = self.scene.slip
        return np.where(steps >= time_s * self.scene.rate_hz, float(n_lost), 0.0)

    def _add_resampled(self, n_taken: float, channels: NDArray[np.complex64]) -> None:
        """Add what the surveillance receiver hears once it has taken `n_taken` samples."""
        scene = self.scene
        counts = n_taken + np.arange(channels.shape[1])
        lead_s = clock_lead_s(scene, counts / scene.rate_hz)
        positions = scene.offset + counts - lead_s * scene.rate_hz
        low = math.floor((positions[0] - MARGIN) / STEP) * STEP
        steps = np.arange(low, positions[-1] + MARGIN + 1, STEP)
        heard = np.zeros((scene.elements, STEP * len(steps)), np.complex64)
        self.antennas.add_surveillance(steps, heard)
        self.antennas.add_interference(low, heard)
        # One crystal drives the converter and the mixer, so a fast one also tunes too high.
        carrier = phasors(-scene.frequency_hz * lead_s)
        for channel, signal in zip(channels, heard, strict=True):
            channel += carrier * resample(signal, positions - low)


def add_stations(
    wide: Scene, lightings: Sequence[Lighting], first: int, channels: NDArray[np.complex64]
) -> None:
    """Make each station at its own rate, and add it at its place in the `wide` scene's band.

    `channels` start at the wide sample `first`. Their noise has a power of 1 over the whole band.
    """
    factor = wide.widening
    start, size = first // factor - STEP, channels.shape[1] // factor + 2 * STEP
    bins = np.fft.fftfreq(size, 1 / size).astype(int)
    fade = np.sin(np.pi / 2 * np.clip((_EDGE - np.abs(bins) / size) / (_EDGE - _FLAT), 0, 1)) ** 2
    weights = (fade / math.sqrt(factor)).astype(np.float32)
    spectrum = np.zeros((len(channels), size * factor), np.complex64)
    for lighting in lightings:
        narrow = np.zeros((len(channels), size), np.complex64)
        lighting.add(start, narrow)
        shift = (lighting.scene.frequency_hz - wide.frequency_hz) / lighting.scene.rate_hz
        whole = round(shift * size)
        narrow *= phasors(shift * start % 1 + (shift - whole / size) * np.arange(size))
        lost = lighting.lost(start + np.arange(0.0, size, STEP))
        narrow[1:] *= phasors(shift * lost).repeat(STEP)
        spectrum[:, bins + whole] += scipy.fft.fft(narrow, norm="forward") * weights
    channels += scipy.fft.ifft(spectrum, norm="forward")[:, STEP * factor : -STEP * factor]
