"""Estimate the noise of detections that do not state it.

A pilot tracker with a wide guess finds the targets. Differences along its tracks then give the
noise without any model of the motion: a step in range less the step that Doppler implies, and the
third difference of Doppler.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tracking.range_doppler import models
from tracking.range_doppler.associator import Rules
from tracking.range_doppler.filtering import DOPPLER, RANGE, SIGMA_DOPPLER, SIGMA_RANGE
from tracking.range_doppler.models import Array
from tracking.range_doppler.tracker import Stretch, Tracker

_FEWEST_SAMPLES = 8
_TRIMMED_RMS = 0.871  # of a unit normal without its outer 5%


class Noise(NamedTuple):
    """Standard deviations of range and Doppler, and how many differences they rest on."""

    range_m: float
    doppler_hz: float
    n_samples: int = 0

    def fill(self, z: Array) -> Array:
        """A copy of some detections with these values in place of NaN."""
        z = z.copy()
        sigmas = z[:, SIGMA_RANGE : SIGMA_DOPPLER + 1]
        np.copyto(sigmas, self[:2], where=np.isnan(sigmas))
        return z


GUESSES = (Noise(1500.0, 0.3), Noise(4000.0, 2.0), Noise(100.0, 0.3))


def _differences(stretch: Stretch, wavelength_m: float) -> tuple[Array, Array]:
    """Samples of the range noise and of the Doppler noise along one track."""
    hit = ~np.isnan(stretch.detections[:, RANGE])
    t, range_m, doppler_hz = stretch.time_s[hit], *stretch.detections[hit, : DOPPLER + 1].T
    if len(t) < 6:
        return np.zeros(0), np.zeros(0)
    period_s = np.median(np.diff(stretch.time_s))
    travel_m = -wavelength_m * np.diff(t) * (doppler_hz[1:] + doppler_hz[:-1]) / 2
    range_noise = (np.diff(range_m) - travel_m)[np.diff(t) < 4.5 * period_s] / math.sqrt(2)
    fours = np.arange(len(t) - 3)[:, None] + np.arange(4)
    fours = fours[t[3:] - t[:-3] < 8.5 * period_s]
    weights = 1 / (t[fours][:, :, None] - t[fours][:, None, :] + np.eye(4)).prod(axis=2)
    return range_noise, (weights * doppler_hz[fours]).sum(axis=1) / np.linalg.norm(weights, axis=1)


def _spread(samples: Array) -> float:
    """A standard deviation that ignores a few outliers, and errs wide on few samples."""
    kept = np.sort(np.abs(samples))[: math.ceil(0.95 * len(samples))]
    return math.sqrt(np.mean(kept**2)) / _TRIMMED_RMS * (1 + 1 / math.sqrt(len(samples)))


def _pilot(scans: Sequence[tuple[float, Array]], wavelength_m: float, guess: Noise) -> Noise | None:
    tracker = Tracker(models.imm(wavelength_m), Rules(), wavelength_m=wavelength_m, smooth=False)
    stretches = [piece for time_s, z in scans for piece in tracker.step(time_s, guess.fill(z))]
    samples = [_differences(piece, wavelength_m) for piece in stretches + tracker.finish()]
    if sum(len(doppler) for _, doppler in samples) < _FEWEST_SAMPLES:
        return None
    range_m, doppler_hz = (np.concatenate(part) for part in zip(*samples, strict=True))
    return Noise(max(_spread(range_m), 1.0), max(_spread(doppler_hz), 0.01), len(doppler_hz))


def estimate_noise(scans: Sequence[tuple[float, Array]], wavelength_m: float) -> Noise | None:
    """The noise of some scans' detections, or None if they hold too little of any target.

    Each scan is a time [s] and its detections, as `Tracker.step` takes them but with NaN for the
    sigmas that are not known.
    """
    for guess in GUESSES:
        found = _pilot(scans, wavelength_m, guess)
        if found is not None:
            break
    else:
        return None
    for _ in range(3):
        if np.abs(np.log(np.divide(found[:2], guess[:2]))).max() < 0.3:
            break
        guess, found = found, _pilot(scans, wavelength_m, found) or found
    return found
