"""The simulated radar of Middleton (2012), chapter 3, which reports detections, not samples."""

import math
from dataclasses import dataclass

import numpy as np

from numerics.constants import SPEED_OF_LIGHT_MPS
from tracking.bistatic import bistatic_range, bistatic_rate
from tracking.range_doppler.models import Array

# The thesis's radar: an 89 MHz carrier, 80 kHz of bandwidth and a 20 km baseline.
WAVELENGTH_M = SPEED_OF_LIGHT_MPS / 89e6
SIGMA_RANGE_M = SPEED_OF_LIGHT_MPS / (2 * 80e3)
SIGMA_DOPPLER_HZ = 0.1
MAX_RANGE_M, MAX_DOPPLER_HZ = 200e3, 150.0
_TX_M = np.array([20e3, 0.0])

# Our flights, since the thesis gives none.
_SPEEDS_MPS, _FARTHEST_M = (100, 250), 80e3
_ACCELERATION_NOISE_MPS2 = 0.1


def flight(
    rng: np.random.Generator,
    *,
    turn_deg_s: float = 0.0,
    n_scans: int = 100,
    nearest_m: float = 15e3,
) -> Array:
    """An aircraft's range [m] and Doppler [Hz] each second, shape (n_scans, 2).

    The thesis does not give its trajectories. This one starts between `nearest_m` and 80 km from
    the middle of the baseline, on any course, at 100 to 250 m/s.
    """
    place, course = np.exp(1j * rng.uniform(0, math.tau, 2))
    turned = np.exp(1j * np.radians(turn_deg_s) * np.arange(n_scans))
    gusts = _ACCELERATION_NOISE_MPS2 * (rng.normal(size=(n_scans, 2)) @ [1, 1j])
    velocity = turned * (rng.uniform(*_SPEEDS_MPS) * course + np.cumsum(gusts / turned))
    steps = np.concatenate([[0], (velocity[1:] + velocity[:-1]) / 2])
    position = _TX_M[0] / 2 + rng.uniform(nearest_m, _FARTHEST_M) * place + np.cumsum(steps)
    position_m, velocity_mps = (np.column_stack([v.real, v.imag]) for v in (position, velocity))
    doppler_hz = -bistatic_rate(position_m, velocity_mps, _TX_M) / WAVELENGTH_M
    return np.column_stack([bistatic_range(position_m, _TX_M), doppler_hz])


def straight_line(
    range_m: float, doppler_hz: float, slope_hz_s: float, *, n_scans: int = 100
) -> Array:
    """A target whose Doppler changes evenly, and which passes the given point halfway through."""
    t = np.arange(n_scans) - n_scans // 2
    travelled_m = -WAVELENGTH_M * (doppler_hz * t + slope_hz_s * t**2 / 2)
    return np.column_stack([range_m + travelled_m, doppler_hz + slope_hz_s * t])


@dataclass(frozen=True, kw_only=True, slots=True)
class Radar:
    """Chance of detection, mean false detections a scan, noise, and the blind zone's half-width."""

    pd: float = 0.7
    false_per_scan: float = 20.0
    sigma_range_m: float = SIGMA_RANGE_M
    sigma_doppler_hz: float = SIGMA_DOPPLER_HZ
    notch_hz: float = 0.0

    def scan(self, rng: np.random.Generator, targets: Array) -> Array:
        """Detections, shape (n, 4), of targets given as range and Doppler, shape (k, 2)."""
        sigma = (self.sigma_range_m, self.sigma_doppler_hz)
        seen = (rng.random(len(targets)) < self.pd) & (np.abs(targets[:, 1]) >= self.notch_hz)
        size = (rng.poisson(self.false_per_scan), 2)
        false = rng.uniform((0, -MAX_DOPPLER_HZ), (MAX_RANGE_M, MAX_DOPPLER_HZ), size)
        points = np.concatenate([rng.normal(targets[seen], sigma), false])
        return np.column_stack([points, np.tile(sigma, (len(points), 1))])

    def scans(self, rng: np.random.Generator, flights: list[Array]) -> list[Array]:
        """The detections of each scan, for flights of equal length."""
        return [self.scan(rng, targets) for targets in np.stack(flights, axis=1)]
