"""Second thoughts about association, once a track has shown where it was going.

Each compares the likelihood of two readings of the same detections.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    RANGE,
    SIGMA_BEARING,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    SNR_DB,
)
from tracking.range_doppler.history import CLUTTER, History, Hits
from tracking.range_doppler.models import Array, Model

_CONTEXT_SCANS = 30
_LOOK_BACK_SCANS = 20
_MAX_ACCELERATION_MPS2 = 40.0
_SLOW_MPS = 35.0  # many front ends are blind below this range rate, whether or not they say so
_COPY_DB = 10.0  # a copy is at least this much weaker
_LOG_END = math.log(0.02)  # the chance that a target leaves in a given scan


def _miss_cost(n_misses: Array | float, hit_rate: float) -> Array:
    """Minus the log chance of so many misses in a row. Fades last, so later ones cost less."""
    hit_rate = min(max(hit_rate, 0.3), 0.9)
    return 10 * hit_rate * np.log1p(np.asarray(n_misses) / (7 - 5 * hit_rate))


def _hit_rate(hits: Hits) -> float:
    return len(hits) / (max(hits) - min(hits) + 2)


def _unsteadiness(values: Array, sigmas: Array) -> float:
    """Chi-squared about a constant."""
    return float(np.sum(((values - np.average(values, weights=sigmas**-2)) / sigmas) ** 2))


def _bearings_agree(a: Array, b: Array, gap_s: float) -> bool:
    swing = 300 * gap_s / max(a[RANGE] / 2, 1e3)
    miss = abs((a[BEARING] - b[BEARING] + math.pi) % math.tau - math.pi)
    return not miss > swing + 5 * math.hypot(a[SIGMA_BEARING], b[SIGMA_BEARING])


def swap_tails(one: Hits, other: Hits, cut: int) -> tuple[Hits, Hits]:
    """Two tracks' detections, exchanged from scan `cut` on."""
    first, second = (
        {k: row for k, row in head.items() if k < cut}
        | {k: row for k, row in tail.items() if k >= cut}
        for head, tail in ((one, other), (other, one))
    )
    return first, second


@dataclass(frozen=True, slots=True)
class Hindsight:
    """Judges sets of detections by a filter's likelihood."""

    model: Model
    history: History
    wavelength_m: float
    notch_hz: float

    def log_likelihood(self, hits: Hits) -> float:
        """The log density of a track's detections, given its first."""
        table = self.history.table(hits, min(hits), max(hits))
        return float(estimate(self.model, *table).log_density.sum())

    def _unseen(self, begin: int, doppler_hz: Array) -> Array:
        """How much of a miss each scan from `begin` on is, for a target at these Dopplers."""
        start = begin - self.history.first
        clarity = np.array(self.history.clarity[start : start + len(doppler_hz)])
        slow_hz = max(self.notch_hz, _SLOW_MPS / self.wavelength_m)
        return clarity * np.where(np.abs(doppler_hz) < slow_hz, 0.1, 1.0)

    def rejoin_odds(self, old: Hits, last: int, new: Hits, birth_density: float) -> float:
        """The log odds that a new track continues an old one, rather than a target of its own.

        If it does, the old one's detections after scan `last` were clutter.
        """
        first = min(new)
        a, b = old[last], new[first]
        gap_s = self.history.time_s(first) - self.history.time_s(last)
        travel_m = -self.wavelength_m * gap_s * (a[DOPPLER] + b[DOPPLER]) / 2
        change_mps = _MAX_ACCELERATION_MPS2 * (abs(gap_s) + 1)
        if (
            abs(b[RANGE] - a[RANGE] - travel_m)
            > change_mps * abs(gap_s) / 4 + 8 * (a[SIGMA_RANGE] + b[SIGMA_RANGE])
            or abs(b[DOPPLER] - a[DOPPLER])
            > change_mps / self.wavelength_m + 8 * (a[SIGMA_DOPPLER] + b[SIGMA_DOPPLER])
            or not _bearings_agree(a, b, abs(gap_s))
            or any(scan <= last and scan in old for scan in new)
        ):
            return -math.inf
        old = {scan: row for scan, row in old.items() if scan > last - _CONTEXT_SCANS}
        between = np.linspace(a[DOPPLER], b[DOPPLER], max(first - last + 1, 2))[1:-1]
        joined = self.log_likelihood({k: row for k, row in old.items() if k <= last} | new)
        joined += sum(math.log(row[CLUTTER]) for scan, row in old.items() if scan > last)
        joined -= float(_miss_cost(self._unseen(last + 1, between).sum(), _hit_rate(old)))
        apart = self.log_likelihood(old) + self.log_likelihood(new)
        return joined - apart - math.log(birth_density) - _LOG_END

    def is_copy(self, hits: Hits, original: Hits) -> bool:
        """Whether a track is the programme's copy of a stronger one, at an offset in Doppler.

        A copy keeps its distance in range, where an aircraft with that Doppler would draw away.
        """
        shared = [scan for scan in hits if scan in original]
        if len(shared) < max(4, len(hits) / 2) or not (
            original[shared[0]][SNR_DB] > hits[shared[0]][SNR_DB] + _COPY_DB
        ):
            return False
        ours, theirs = (np.array([track[scan] for scan in shared]) for track in (hits, original))
        apart_m, apart_hz = (ours - theirs)[:, :2].T
        sigma_m, sigma_hz = np.hypot(ours, theirs)[:, SIGMA_RANGE : SIGMA_DOPPLER + 1].T
        times_s = np.array([self.history.time_s(scan) for scan in shared])
        travel_m = -self.wavelength_m * apart_hz.mean() * (times_s - times_s[0])
        return _unsteadiness(apart_hz, sigma_hz) < 4 * len(shared) and _unsteadiness(
            apart_m, sigma_m
        ) < _unsteadiness(apart_m - travel_m, sigma_m)

    def swap_scan(self, one: Hits, other: Hits, begin: int, end: int) -> int | None:
        """The scan from which two tracks that met from `begin` to `end` should change places."""
        low, high = begin - _CONTEXT_SCANS, end + _CONTEXT_SCANS
        a, b = ({k: row for k, row in hits.items() if low <= k <= high} for hits in (one, other))
        if not (a and b):
            return None
        begin, end = max(begin, min(a) + 1, min(b) + 1), min(end + 1, max(a), max(b))
        if begin > end:
            return None
        cuts = sorted(set(np.linspace(begin, end, 12).round().astype(int).tolist()))
        fits = [sum(map(self.log_likelihood, swap_tails(a, b, cut))) for cut in cuts]
        better = max(fits) > self.log_likelihood(a) + self.log_likelihood(b) + 1
        return cuts[int(np.argmax(fits))] if better else None

    def find_start(self, hits: Hits, earliest: int) -> Hits:
        """Run a track backwards: shed a false start, and take earlier detections that fit."""
        hits = self._shed(hits)
        while (found := self._one_earlier(hits, earliest)) is not None:
            hits = found | hits
        return hits

    def _backwards(self, hits: Hits, begin: int) -> tuple[Array, Array, Array]:
        """States, covariances and log densities from scan `begin` on, given later detections."""
        end = max(scan for scan in hits if scan <= min(hits) + _CONTEXT_SCANS)
        times_s, z = self.history.table(hits, begin, end)
        z[:, DOPPLER] *= -1  # with time reversed, what approached recedes
        x, P, log_density = estimate(self.model, -times_s[::-1], z[::-1])
        flip = np.array([1, -1])
        return x[::-1, :2] * flip, P[::-1, :2, :2] * np.outer(flip, flip), log_density[::-1]

    def _shed(self, hits: Hits) -> Hits:
        scans = sorted(hits)
        if len(scans) < 5 or scans[4] > scans[0] + _CONTEXT_SCANS:
            return hits
        log_density = self._backwards(hits, scans[0])[2][0]
        cost = _miss_cost(scans[1] - scans[0] - 1, _hit_rate(hits))
        if log_density - math.log(hits[scans[0]][CLUTTER]) - cost > 0:
            return hits
        return self._shed({scan: hits[scan] for scan in scans[1:]})

    def _one_earlier(self, hits: Hits, earliest: int) -> Hits | None:
        first = min(hits)
        begin = max(first - _LOOK_BACK_SCANS, earliest, min(self.history.scans))
        if begin >= first:
            return None
        x, P, _ = self._backwards(hits, begin)
        unseen = self._unseen(begin, x[: first - begin, DOPPLER])
        costs = _miss_cost(np.cumsum(unseen[::-1])[::-1] - unseen, _hit_rate(hits))
        past = [self.history.scans[scan] for scan in range(begin, first)]
        lengths = [len(scan.z) for scan in past]
        k = np.repeat(np.arange(first - begin), lengths)
        z = np.concatenate([scan.z for scan in past])
        miss_m, miss_hz = (z[:, :2] - x[k]).T
        S_hz = P[k, 1, 1] + z[:, SIGMA_DOPPLER] ** 2
        slope = P[k, 0, 1] / S_hz
        S_m = P[k, 0, 0] - slope**2 * S_hz + z[:, SIGMA_RANGE] ** 2
        distance = miss_hz**2 / S_hz + (miss_m - slope * miss_hz) ** 2 / S_m
        odds = -distance / 2 - np.log(math.tau * np.sqrt(S_hz * S_m) * z[:, CLUTTER]) - costs[k]
        odds[~np.concatenate([scan.free for scan in past])] = -math.inf
        for i in np.flatnonzero(odds > 2)[::-1]:  # the latest first
            scan = begin + int(k[i])
            gap_s = self.history.time_s(first) - self.history.time_s(scan)
            if odds[i] == odds[k == k[i]].max() and _bearings_agree(z[i], hits[first], gap_s):
                return self.history.claim([past[k[i]].number + int(i) - sum(lengths[: k[i]])])
        return None
