"""The density of false detections, learnt from the detections that no track wanted."""

import math

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel
from tracking.range_doppler.filtering import CLUTTER, DOPPLER, PERSISTENT, RANGE, SNR_DB
from tracking.range_doppler.models import Array
from tracking.range_doppler.persistence import PersistentClutter

#: The prior rate of new targets in the whole map; empirical.
BIRTHS_PER_SCAN = 0.02

# These are empirical. More memory and fewer bins steady the estimate, but blunt it.
_MEMORY, _MEMORY_SCANS = 1024, 200  # false detections remembered, and for how long
_MOST_FROM_SCAN = 256  # so that one crowded scan cannot fill the memory
_RATE_MEMORY_SCANS = 30  # of the mean number in a scan
_LEAST_PER_SCAN = 0.2  # keeps likelihood ratios finite where no clutter has been seen
_RANGE_BINS, _DOPPLER_BINS = 8, 8
_LINE_BINS = 128  # in Doppler alone, for lines such as hum
_PRIOR_COUNT = 30.0  # imagined detections, spread evenly
_CHANCE_SIGMAS = 2  # a count must be this many Poisson SDs over its mean to be believed
_LEAST_SPAN_M, _LEAST_SPAN_MPS = 10e3, 150.0  # of the map, however close the detections lie
_TARGET_EXCESS_DB = 5.0  # mean SNR of an aircraft over the threshold
_PRIOR_SNRS = 2  # imagined false detections as strong as that
_FEWEST_SNRS, _LEAST_SNR_SPREAD_DB = 5, 0.05  # below which SNR tells nothing
_LEAST_SNR_EVIDENCE, _MOST_SNR_EVIDENCE = -1.0, 2.0  # log likelihood ratios

# Columns of the remembered detections.
_PAST_RANGE, _PAST_DOPPLER, _PAST_SNR_DB, _PAST_SCAN = range(4)


@kernel
def _place(value: float, low: float, span: float, bins: int) -> int:
    return min(int((value - low) / span * bins), bins - 1)


@kernel
def _excess(count: float, expected: float) -> float:
    """How much denser than average a bin is, once chance has been allowed for."""
    return max(1.0, (count - _CHANCE_SIGMAS * math.sqrt(expected) - 1) / expected)


@kernel
def _snr_evidence(snr_db: float, weakest_db: float, sum_db: float, count: int) -> float:
    """The log likelihood ratio of an SNR, aircraft to clutter, given the past SNRs' least and sum.

    SNR over the threshold is taken as exponential, with a longer tail for aircraft.
    """
    mean = (sum_db - count * weakest_db + _PRIOR_SNRS * _TARGET_EXCESS_DB) / (count + _PRIOR_SNRS)
    ratio = min(mean / _TARGET_EXCESS_DB, 1.0)
    evidence = math.log(ratio) + (1 - ratio) * max(snr_db - weakest_db, 0.0) / mean
    return min(max(evidence, _LEAST_SNR_EVIDENCE), _MOST_SNR_EVIDENCE)


@kernel
def _densities(past: Array, z: Array, bounds: Array, least_span_hz: float, out: Array) -> float:
    """Fill `out` with each detection's probability density if false; return the area in view."""
    for row in z:
        for axis in (RANGE, DOPPLER):
            bounds[axis, 0] = min(bounds[axis, 0], row[axis])
            bounds[axis, 1] = max(bounds[axis, 1], row[axis])
    near, low = bounds[RANGE, 0], bounds[DOPPLER, 0]
    depth = max(bounds[RANGE, 1] - near, _LEAST_SPAN_M)
    width = max(bounds[DOPPLER, 1] - low, least_span_hz)
    n_cells = _RANGE_BINS * _DOPPLER_BINS
    counts = np.zeros(n_cells + _LINE_BINS)
    weakest, snr_sum, snr_count = math.inf, 0.0, 0
    for k in range(len(past) + len(z)):
        i = k - len(past)
        if i < 0:
            range_m, doppler_hz = past[k, _PAST_RANGE], past[k, _PAST_DOPPLER]
            snr_db = past[k, _PAST_SNR_DB]
        else:
            range_m, doppler_hz, snr_db = z[i, RANGE], z[i, DOPPLER], z[i, SNR_DB]
        line = _place(doppler_hz, low, width, _LINE_BINS)
        cell = _place(range_m, near, depth, _RANGE_BINS) * _DOPPLER_BINS
        cell += line * _DOPPLER_BINS // _LINE_BINS
        if i < 0:
            counts[cell] += 1
            counts[n_cells + line] += 1
            if not math.isnan(snr_db):
                weakest, snr_sum, snr_count = min(weakest, snr_db), snr_sum + snr_db, snr_count + 1
            continue
        seen = len(past) + _PRIOR_COUNT
        patch = _excess(counts[cell], seen / n_cells)
        out[i] = max(patch, _excess(counts[n_cells + line], seen / _LINE_BINS)) / (depth * width)
        informative = snr_count >= _FEWEST_SNRS and not math.isnan(snr_db)
        if informative and snr_sum / snr_count - weakest > _LEAST_SNR_SPREAD_DB:
            out[i] *= math.exp(-_snr_evidence(snr_db, weakest, snr_sum, snr_count))
    return depth * width


@kernel
def _remember(past: Array, z: Array, unclaimed: NDArray[np.bool_], scan: int) -> tuple[Array, int]:
    """The memory with a scan's false detections, other than persistent ones, and their number."""
    false = np.flatnonzero(unclaimed & (z[:, PERSISTENT] == 0))
    if not len(false):
        return past, 0
    rows = false[:: 1 + len(false) // _MOST_FROM_SCAN]
    first = max(len(past) + len(rows) - _MEMORY, 0)
    while first < len(past) and past[first, _PAST_SCAN] < scan - _MEMORY_SCANS:
        first += 1
    n_old = len(past) - first
    new = np.empty((n_old + len(rows), past.shape[1]))
    for k in range(n_old):
        for column in range(past.shape[1]):
            new[k, column] = past[first + k, column]
    for k, j in enumerate(rows, n_old):
        new[k, _PAST_RANGE], new[k, _PAST_DOPPLER] = z[j, RANGE], z[j, DOPPLER]
        new[k, _PAST_SNR_DB], new[k, _PAST_SCAN] = z[j, SNR_DB], scan
    return new, len(false)


class ClutterMap:
    """Remembers recent false detections: how many a scan, where, and how strong.

    Those that persist at one place are kept apart, so that they cast no doubt on the rest of the
    map. Without `heeds_persistence` they are not looked for.
    """

    def __init__(self, wavelength_m: float, *, heeds_persistence: bool = True) -> None:
        self.persistent, self._heeds = PersistentClutter(wavelength_m), heeds_persistence
        self._past = np.zeros((0, 4))
        self._bounds = np.array([[math.inf, -math.inf]] * 2)
        self._least_span_hz = _LEAST_SPAN_MPS / wavelength_m
        self._n_scans = 0
        self.per_scan = 0.0
        self.area = 1.0  # [m Hz]

    def weigh(self, z: Array, n_expected: float) -> None:
        """Fill in each row's false detections per metre and hertz, weighted by its SNR.

        Tracks are expected to explain `n_expected` of the rows. A scan with far more left over
        than usual, as when the programme falls silent, is judged by its own count.
        """
        if not len(z):
            return
        out, surplus = np.empty(len(z)), len(z) - n_expected
        self.area = _densities(self._past, z, self._bounds, self._least_span_hz, out)
        local = self.persistent.density(z)
        if self.persistent.found:
            z[:, PERSISTENT] = local > 0
            surplus -= np.count_nonzero(local)
        usual = self.per_scan if self._n_scans else surplus
        out *= max(usual, surplus - _CHANCE_SIGMAS * math.sqrt(max(usual, 0) + 1), _LEAST_PER_SCAN)
        z[:, CLUTTER] = np.maximum(out, local) if self.persistent.found else out

    def learn(self, z: Array, unclaimed: NDArray[np.bool_], step_s: float) -> None:
        """Take in a scan, `step_s` after the last, and which detections no likely track took."""
        if self._heeds:
            self.persistent.learn(z, unclaimed, step_s)
        if self.persistent.found:
            self.persistent.mark(z)
        self._n_scans += 1
        self._past, count = _remember(self._past, z, unclaimed, self._n_scans)
        self.per_scan += (count - self.per_scan) / min(self._n_scans, _RATE_MEMORY_SCANS)
