"""What the surveillance receiver does to all that it hears: its clock, and its unsteady gain."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from hardware.simulated.scene import Scene

Floats = NDArray[np.float64]

_WALK_BLOCKS = 2**36  # the phase's walk is laid out for this many blocks: years, at any rate
_HUM_STRIDE = 16  # samples between exact values; a line between them errs by under -50 dB of hum
# Invented: a gain control that hunts between two settings, whose phases differ too.
_GAIN_STEP_EVERY_S, _GAIN_STEP_DEG_PER_DB = 2.0, 3.0


def clock_lead_s(scene: Scene, own_s: Floats) -> Floats:
    """How far the surveillance clock is ahead of true time, when it has counted `own_s`.

    In a true time ``t`` it counts ``t + error * t + drift * t**2 / 2``.
    """
    error, drift = 1e-6 * scene.clock_ppm, 1e-6 * scene.clock_drift_ppm_per_min / 60
    true_s = 2 * own_s / (1 + error + np.sqrt((1 + error) ** 2 + 2 * drift * own_s))
    return (error + drift * true_s / 2) * true_s


def phasors(turns: Floats) -> NDArray[np.complex64]:
    """``exp(2j * pi * turns)``, which stays exact after any number of turns."""
    angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).view(np.complex64)[:, 0]


class UnsteadyGain:
    """Phase noise, mains hum and gain steps, for any block of `block_samples`."""

    def __init__(self, scene: Scene, block_samples: int) -> None:
        self._scene, self._n = scene, block_samples
        self._walk_at = functools.lru_cache(maxsize=256)(self._walk_point)

    def apply(self, first: int, channels: NDArray[np.complex64]) -> None:
        """Multiply the block that starts at sample `first`, shape (elements, block_samples)."""
        scene = self._scene
        if scene.phase_noise_deg:
            channels *= phasors(self._walk(first // self._n) * scene.phase_noise_deg / 360)
        if scene.hum_dbc is not None:
            channels *= self._hum(first, scene.hum_dbc)
        if scene.gain_step_db:
            channels *= self._steps((first + np.arange(self._n)) / scene.rate_hz)

    def _walk(self, block: int) -> Floats:
        """A Wiener process with a variance of 1 after 1 s."""
        rng = np.random.default_rng([self._scene.seed, 7, block])
        start, end = self._walk_at(block), self._walk_at(block + 1)
        steps = rng.standard_normal(self._n)
        steps += (end - start) / math.sqrt(self._n) - steps.mean()
        return (start * math.sqrt(self._n) + np.cumsum(steps)) / math.sqrt(self._scene.rate_hz)

    def _walk_point(self, block: int) -> float:
        """A walk of unit steps, built by halving (Lévy), so that no earlier block is needed."""
        if block == 0:
            return 0.0
        draw = np.random.default_rng([self._scene.seed, 8, block]).standard_normal()
        if block == _WALK_BLOCKS:
            return draw * math.sqrt(block)
        half = block & -block
        middle = (self._walk_at(block - half) + self._walk_at(block + half)) / 2
        return middle + draw * math.sqrt(half / 2)

    def _hum(self, first: int, level_dbc: float) -> NDArray[np.complex64]:
        """Harmonic k has two sidebands of 1/k of the level, and is partly AM and partly PM."""
        scene, knots = self._scene, np.arange(0, self._n + 1, _HUM_STRIDE)
        cycles = scene.mains_cycles((first + knots) / scene.rate_hz)
        angles = np.random.default_rng([scene.seed, 9]).uniform(
            0, math.tau, (scene.hum_harmonics, 2)
        )
        ripple = sum(
            np.exp(1j * mix) * np.cos(math.tau * k * cycles + phase) / k
            for k, (mix, phase) in enumerate(angles, 1)
        )
        gain = 1 + 2 * 10 ** (level_dbc / 20) * ripple
        return np.interp(np.arange(self._n), knots, gain).astype(np.complex64)

    def _steps(self, times_s: Floats) -> NDArray[np.complex64]:
        """Down and up again in turn, at one random moment in each slot of time."""
        scene, slots = self._scene, times_s / _GAIN_STEP_EVERY_S
        n_steps = np.full(len(slots), int(slots[0]))
        for slot in range(int(slots[0]), int(slots[-1]) + 1):
            n_steps += slots >= slot + np.random.default_rng([scene.seed, 10, slot]).random()
        turn = np.exp(1j * math.radians(_GAIN_STEP_DEG_PER_DB * scene.gain_step_db))
        return np.array([1, 10 ** (-scene.gain_step_db / 20) * turn], np.complex64)[n_steps % 2]
