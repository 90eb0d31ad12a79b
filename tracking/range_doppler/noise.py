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
from tracking.range_doppler.filtering import DOPPLER, RANGE, SIGMAS
from tracking.range_doppler.models import Array
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.tracker import Segment, Tracker

_KEPT_SHARE, _TRIMMED_RMS = 0.95, 0.871  # the RMS of a unit normal without its outer 5%
# The rest are empirical.
_FEWEST_HITS, _FEWEST_SAMPLES = 6, 8  # in one track, and differences in all
_RANGE_SPAN, _DOPPLER_SPAN = 4.5, 8.5  # scans that a difference may span before motion shows in it
_LEAST_M, _LEAST_HZ = 1.0, 0.01  # so that noiseless detections still get a gate
_MAX_REFITS, _SETTLED = 3, 0.3  # the pilot is rerun until the log of each SD changes by less


class Noise(NamedTuple):
    """Standard deviations of range and Doppler, and how many differences they rest on."""

    range_m: float
    doppler_hz: float
    n_samples: int = 0

    @property
    def sigmas(self) -> tuple[float, float]:
        """Those of range [m] and Doppler [Hz]."""
        return self.range_m, self.doppler_hz

    def fill(self, z: Array) -> Array:
        """A copy of some detections with these values in place of NaN."""
        z = z.copy()
        sigmas = z[:, SIGMAS]
        np.copyto(sigmas, self.sigmas, where=np.isnan(sigmas))
        return z


#: Tried in turn until one finds a target: FM radio, a coarse front end, and a wideband signal.
GUESSES = (Noise(1500.0, 0.3), Noise(4000.0, 2.0), Noise(100.0, 0.3))


def _differences(segment: Segment, wavelength_m: float) -> tuple[Array, Array]:
    """Samples of the range noise and of the Doppler noise along one track."""
    hit = ~np.isnan(segment.detections[:, RANGE])
    t, range_m, doppler_hz = segment.time_s[hit], *segment.detections[hit, : DOPPLER + 1].T
    if len(t) < _FEWEST_HITS:
        return np.zeros(0), np.zeros(0)
    period_s = np.median(np.diff(segment.time_s))
    travel_m = -wavelength_m * np.diff(t) * (doppler_hz[1:] + doppler_hz[:-1]) / 2
    range_noise = (np.diff(range_m) - travel_m)[np.diff(t) < _RANGE_SPAN * period_s] / math.sqrt(2)
    fours = np.arange(len(t) - 3)[:, None] + np.arange(4)
    fours = fours[t[3:] - t[:-3] < _DOPPLER_SPAN * period_s]
    weights = 1 / (t[fours][:, :, None] - t[fours][:, None, :] + np.eye(4)).prod(axis=2)
    return range_noise, (weights * doppler_hz[fours]).sum(axis=1) / np.linalg.norm(weights, axis=1)


def _spread(samples: Array) -> float:
    """A standard deviation that ignores a few outliers, and errs wide on few samples."""
    kept = np.sort(np.abs(samples))[: math.ceil(_KEPT_SHARE * len(samples))]
    return math.sqrt(np.mean(kept**2)) / _TRIMMED_RMS * (1 + 1 / math.sqrt(len(samples)))


def _pilot(scans: Sequence[tuple[float, Array]], wavelength_m: float, guess: Noise) -> Noise | None:
    tracker = Tracker(models.imm(wavelength_m), Rules(), wavelength_m=wavelength_m, smooth=False)
    segments = [segment for time_s, z in scans for segment in tracker.step(time_s, guess.fill(z))]
    samples = [_differences(segment, wavelength_m) for segment in segments + tracker.finish()]
    if sum(len(doppler) for _, doppler in samples) < _FEWEST_SAMPLES:
        return None
    range_m, doppler_hz = (np.concatenate(part) for part in zip(*samples, strict=True))
    sigmas = max(_spread(range_m), _LEAST_M), max(_spread(doppler_hz), _LEAST_HZ)
    return Noise(*sigmas, len(doppler_hz))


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
    for _ in range(_MAX_REFITS):
        if np.abs(np.log(np.divide(found.sigmas, guess.sigmas))).max() < _SETTLED:
            break
        guess, found = found, _pilot(scans, wavelength_m, found) or found
    return found
