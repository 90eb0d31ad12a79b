"""Track stitching: joining, splitting, swapping and extending tracks after the event.

Each decision compares the likelihood of two readings of the same detections.
"""

import math
from dataclasses import dataclass

import numpy as np

from numerics.angles import wrap_angle
from tracking.gaussian import normal_log_pdf
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.filtering import (
    BEARING,
    CLUTTER,
    DOPPLER,
    RANGE,
    SIGMA_BEARING,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    SIGMAS,
    SNR_DB,
    WEAK,
)
from tracking.range_doppler.history import Hits, ScanHistory
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.persistence import PersistentClutter
from tracking.range_doppler.scan import LEAST_PD, MOST_PD
from tracking.range_doppler.weak_clutter import fade_likelihoods

# All these are empirical. The bounds on motion are generous, since they only spare the likelihood
# a hopeless case; the chances and odds trade broken tracks against wrongly joined ones.
_CONTEXT_SCANS = 50  # on each side of a decision
_LOOK_BACK_SCANS = 20  # the longest gap that a track is extended back across
_EARLIER_ODDS = 2  # the log odds over clutter that an earlier detection needs
_FEWEST_TO_TRIM = 5  # detections, before the first is judged by the others
_MAX_ACCELERATION_MPS2 = 40.0  # bistatic: up to twice the aircraft's, so a turn at 2 g
_HARD_TURN_S, _LATER_TURN_SHARE = 6, 0.25  # how long that lasts, and how much of it thereafter
_TRAVEL_SHARE = 1 / 6  # of the change in rate times the gap, by which the range may stray
_REACH_SIGMAS, _BEARING_SIGMAS = 4, 5  # of measurement noise, allowed on top
_MAX_CROSS_SPEED_MPS, _LEAST_DISTANCE_M = 300, 1e3  # bound how fast a bearing turns
_SLOW_MPS = 35.0  # many front ends are blind below this range rate, whether or not they say so
_SLOW_PD_SCALE = 0.1  # what a miss counts for there, and where false echoes persist
_FADE_COST, _FADE_SCANS, _FADE_SCANS_PER_PD = 10, 7, 5  # see _miss_cost
_LOG_KINK = math.log(0.005)  # the chance that a target's Doppler rate jumps in a given scan
_LOG_END = math.log(0.02)  # the chance that it leaves in a given scan
_FEWEST_HITS = 6  # on each side of a cut
_LEAST_STEP_M, _STEP_SIGMAS = 1500.0, 4  # the step in range that makes a cut worth trying
_CUT_SEARCH_HITS = 8  # on each side of that step
_SWAP_CUTS, _SWAP_ODDS = 12, 1  # scans tried for a swap, and the log odds that it needs
_SIDELOBE_DB = 10.0  # a sidelobe is at least this much weaker than its echo
_SIDELOBE_HITS, _SIDELOBE_CHI2 = 4, 4  # scans shared with it, and the most chi-squared for each
_SKIRT_CYCLES, _SKIRT_SIGMAS, _SKIRT_SHARE = 8.0, 3.0, 0.7  # beside it, for that share of the scans


def _miss_cost(n_misses: Array | float, hit_rate: float) -> Array:
    """Minus the log chance of so many misses in a row. Fades last, so later ones cost less.

    The first costs a little over -log(1 - `hit_rate`); the chance of a long run falls as a power.
    """
    hit_rate = min(max(hit_rate, LEAST_PD), MOST_PD)
    fade_scans = _FADE_SCANS - _FADE_SCANS_PER_PD * hit_rate
    return _FADE_COST * hit_rate * np.log1p(np.asarray(n_misses) / fade_scans)


def _hit_rate(hits: Hits) -> float:
    return len(hits) / (max(hits) - min(hits) + 2)


def _chi_squared(values: Array, sigmas: Array) -> float:
    """Chi-squared about a constant."""
    return float(np.sum(((values - np.average(values, weights=sigmas**-2)) / sigmas) ** 2))


def _bearings_agree(a: Array, b: Array, gap_s: float) -> bool:
    swing = _MAX_CROSS_SPEED_MPS * gap_s / max(a[RANGE] / 2, _LEAST_DISTANCE_M)
    apart = abs(wrap_angle(a[BEARING] - b[BEARING]))
    return not apart > swing + _BEARING_SIGMAS * math.hypot(a[SIGMA_BEARING], b[SIGMA_BEARING])


def swap_tails(one: Hits, other: Hits, cut: int) -> tuple[Hits, Hits]:
    """Two tracks' detections, exchanged from scan `cut` on."""
    first, second = (
        {k: row for k, row in head.items() if k < cut}
        | {k: row for k, row in tail.items() if k >= cut}
        for head, tail in ((one, other), (other, one))
    )
    return first, second


@dataclass(frozen=True, slots=True)
class Stitcher:
    """Judges sets of detections by a filter's likelihood."""

    model: Model
    history: ScanHistory
    wavelength_m: float
    notch_hz: float
    persistent: PersistentClutter

    def log_likelihood(self, hits: Hits) -> float:
        """The log density of a track's detections, given its first."""
        table = self.history.table(hits, min(hits), max(hits))
        return float(estimate(self.model, *table).log_density.sum())

    def _unseen(self, begin: int, places: Array) -> Array:
        """How much of a miss each scan from `begin` on is, at these ranges and Dopplers."""
        start = begin - self.history.first
        pd_scale = np.array(self.history.pd_scale[start : start + len(places)])
        slow_hz = max(self.notch_hz, _SLOW_MPS / self.wavelength_m)
        hidden = np.abs(places[:, DOPPLER]) < slow_hz
        if self.persistent.found:
            hidden |= self.persistent.density(np.ascontiguousarray(places)) > 0
        return pd_scale * np.where(hidden, _SLOW_PD_SCALE, 1.0)

    def stitch_odds(self, old: Hits, last: int, new: Hits, birth_density: float) -> float:
        """The log odds that a new track continues an old one, rather than a target of its own.

        If it does, the old one's detections after scan `last` were clutter.
        """
        first = min(new)
        a, b = old[last], new[first]
        gap_s = self.history.time_s(first) - self.history.time_s(last)
        if not self._within_reach(a, b, gap_s) or any(k <= last and k in old for k in new):
            return -math.inf
        old = {scan: row for scan, row in old.items() if scan > last - _CONTEXT_SCANS}
        between = np.linspace(a[:2], b[:2], max(first - last + 1, 2))[1:-1]
        unseen = float(_miss_cost(self._unseen(last + 1, between).sum(), _hit_rate(old)))
        kept = {scan: row for scan, row in old.items() if scan <= last}
        joined = self.log_likelihood(kept | new) - self.log_likelihood(new)
        if last < first:
            kinked = self.log_likelihood(kept) + self._log_continuity(kept, new) + _LOG_KINK
            joined = float(np.logaddexp(joined, kinked))
        joined += sum(math.log(row[CLUTTER]) for scan, row in old.items() if scan > last)
        return joined - unseen - self.log_likelihood(old) - math.log(birth_density) - _LOG_END

    def _within_reach(self, a: Array, b: Array, gap_s: float) -> bool:
        """Whether an aircraft could give both detections. It cannot turn hard for long."""
        travel_m = -self.wavelength_m * gap_s * (a[DOPPLER] + b[DOPPLER]) / 2
        gap_s = abs(gap_s)
        change_mps = _MAX_ACCELERATION_MPS2 * min(
            gap_s + 1, _HARD_TURN_S + gap_s * _LATER_TURN_SHARE
        )
        noise_hz = _REACH_SIGMAS * (a[SIGMA_DOPPLER] + b[SIGMA_DOPPLER])
        slack_m = change_mps * gap_s * _TRAVEL_SHARE
        slack_m += _REACH_SIGMAS * (a[SIGMA_RANGE] + b[SIGMA_RANGE])
        slack_hz = change_mps / self.wavelength_m + noise_hz
        return (
            abs(b[RANGE] - a[RANGE] - travel_m) < slack_m
            and abs(b[DOPPLER] - a[DOPPLER]) < slack_hz
            and _bearings_agree(a, b, gap_s)
        )

    def _log_continuity(self, old: Hits, new: Hits) -> float:
        """The log density with which two tracks meet, if the aircraft rolled sharply in between."""
        last, first = max(old), min(new)
        x, P, _ = estimate(self.model, *self.history.table(old, min(old), first))
        later_x, later_P, _ = self._backwards(new, last)
        gap = first - last + 1
        innovation = x[-gap:, :2] - later_x[:gap]
        variance = (P[-gap:, :2, :2] + later_P[:gap])[:, (0, 1), (0, 1)]
        half_step_hz = np.ptp(innovation[:, DOPPLER]) / (gap - 1) / 2  # it may be between scans
        variance[:, DOPPLER] += half_step_hz**2
        densities = normal_log_pdf(innovation, variance).sum(axis=1)
        return float(np.logaddexp.reduce(densities))

    def split_scan(self, hits: Hits, after: int, birth_density: float) -> int | None:
        """The scan, later than `after`, from which a track follows another target, if it does.

        Where range is noisy, that shows only later, as a step in range less integrated Doppler.
        """
        scans = [scan for scan in sorted(hits) if scan > after - _CONTEXT_SCANS]
        if len(scans) < 2 * _FEWEST_HITS:
            return None
        z = np.array([hits[scan] for scan in scans])
        times_s = [self.history.time_s(scan) for scan in scans]
        travel_m = np.cumsum(np.diff(times_s) * (z[1:, DOPPLER] + z[:-1, DOPPLER]) / 2)
        level_m = z[:, RANGE] + self.wavelength_m * np.append(0, travel_m)
        weights = z[:, SIGMA_RANGE] ** -2
        (head, tail), (head_sum, tail_sum) = (
            (np.cumsum(values)[:-1], np.cumsum(values[::-1])[-2::-1])
            for values in (weights, weights * level_m)
        )
        step_m = np.abs(tail_sum / tail - head_sum / head)
        significance = np.where(step_m > _LEAST_STEP_M, step_m / np.sqrt(1 / head + 1 / tail), 0)
        if significance.max() < _STEP_SIGMAS:
            return None
        middle = int(significance.argmax()) + 1
        options = []
        begin = max(middle - _CUT_SEARCH_HITS, _FEWEST_HITS)
        for k in range(begin, min(middle + _CUT_SEARCH_HITS, len(scans) - _FEWEST_HITS)):
            if scans[k - 1] >= after:
                old = {scan: hits[scan] for scan in scans[:k]}
                new = {scan: hits[scan] for scan in scans[k : k + _CONTEXT_SCANS]}
                options.append((self.stitch_odds(old, scans[k - 1], new, birth_density), scans[k]))
        odds, cut = min(options, default=(0, None))
        return cut if odds < 0 else None

    def is_sidelobe(self, hits: Hits, original: Hits) -> bool:
        """Whether a track is an ambiguity sidelobe of a stronger one, at an offset in Doppler.

        A sidelobe keeps its distance in range, where an aircraft at that Doppler would draw away.
        One just beside the echo, left by an imperfect subtraction, need not keep its Doppler.
        """
        shared = [scan for scan in hits if scan in original]
        if len(shared) < max(_SIDELOBE_HITS, len(hits) / 2):
            return False
        ours, theirs = (np.array([track[scan] for scan in shared]) for track in (hits, original))
        # Two tracks beside each other may take turns at the echo itself.
        weaker_db = theirs[:, SNR_DB] - ours[:, SNR_DB]
        if not (np.median(np.abs(weaker_db)) > _SIDELOBE_DB and weaker_db.max() > _SIDELOBE_DB):
            return False
        apart_m, apart_hz = (ours - theirs)[:, :2].T
        sigma_m, sigma_hz = np.hypot(ours, theirs)[:, SIGMAS].T
        times_s = np.array([self.history.time_s(scan) for scan in shared])
        skirt_hz = _SKIRT_CYCLES * (shared[-1] - shared[0]) / (times_s[-1] - times_s[0])
        beside = (np.abs(apart_hz) < skirt_hz) & (np.abs(apart_m) < _SKIRT_SIGMAS * sigma_m)
        if beside.mean() > _SKIRT_SHARE:
            return True
        travel_m = -self.wavelength_m * apart_hz.mean() * (times_s - times_s[0])
        steady = weaker_db[0] > _SIDELOBE_DB
        steady &= _chi_squared(apart_hz, sigma_hz) < _SIDELOBE_CHI2 * len(shared)
        return bool(steady) and _chi_squared(apart_m, sigma_m) < _chi_squared(
            apart_m - travel_m, sigma_m
        )

    def swap_scan(self, one: Hits, other: Hits, begin: int, end: int) -> int | None:
        """The scan from which two tracks that met from `begin` to `end` should change places."""
        low, high = begin - _CONTEXT_SCANS, end + _CONTEXT_SCANS
        a, b = ({k: row for k, row in hits.items() if low <= k <= high} for hits in (one, other))
        if not (a and b):
            return None
        begin, end = max(begin, min(a) + 1, min(b) + 1), min(end + 1, max(a), max(b))
        if begin > end:
            return None
        cuts = sorted(set(np.linspace(begin, end, _SWAP_CUTS).round().astype(int).tolist()))
        fits = [sum(map(self.log_likelihood, swap_tails(a, b, cut))) for cut in cuts]
        better = max(fits) > self.log_likelihood(a) + self.log_likelihood(b) + _SWAP_ODDS
        return cuts[int(np.argmax(fits))] if better else None

    def find_start(self, hits: Hits, earliest: int) -> Hits:
        """Run a track backwards: trim a false start, and take earlier detections that fit."""
        hits = self._trim_start(hits)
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

    def _trim_start(self, hits: Hits) -> Hits:
        scans = sorted(hits)
        if len(scans) < _FEWEST_TO_TRIM or scans[_FEWEST_TO_TRIM - 1] > scans[0] + _CONTEXT_SCANS:
            return hits
        log_density = self._backwards(hits, scans[0])[2][0]
        cost = _miss_cost(scans[1] - scans[0] - 1, _hit_rate(hits))
        if log_density - math.log(hits[scans[0]][CLUTTER]) - cost > 0:
            return hits
        return self._trim_start({scan: hits[scan] for scan in scans[1:]})

    def _log_clutter(self, z: Array, hits: Hits) -> Array:
        """The log density of clutter at some rows, as it is now known and for this track's SNR."""
        clutter = z[:, CLUTTER]
        if self.persistent.found:
            clutter = np.maximum(clutter, self.persistent.density(z))
        if z[:, WEAK].any():
            usual_db = float(np.mean([hits[scan][SNR_DB] for scan in sorted(hits)[:_FEWEST_HITS]]))
            clutter = clutter / np.where(z[:, WEAK], fade_likelihoods(z[:, SNR_DB], usual_db), 1.0)
        return np.log(clutter)

    def _one_earlier(self, hits: Hits, earliest: int) -> Hits | None:
        first = min(hits)
        begin = max(first - _LOOK_BACK_SCANS, earliest, min(self.history.scans))
        if begin >= first:
            return None
        x, P, _ = self._backwards(hits, begin)
        unseen = self._unseen(begin, x[: first - begin])
        costs = _miss_cost(np.cumsum(unseen[::-1])[::-1] - unseen, _hit_rate(hits))
        past = [self.history.scans[scan] for scan in range(begin, first)]
        lengths = [len(scan.z) for scan in past]
        k = np.repeat(np.arange(first - begin), lengths)
        z = np.concatenate([scan.z for scan in past])
        innovation_m, innovation_hz = z[:, RANGE] - x[k, RANGE], z[:, DOPPLER] - x[k, DOPPLER]
        S_hz = P[k, DOPPLER, DOPPLER] + z[:, SIGMA_DOPPLER] ** 2
        slope = P[k, RANGE, DOPPLER] / S_hz
        S_m = P[k, RANGE, RANGE] - slope**2 * S_hz + z[:, SIGMA_RANGE] ** 2
        odds = normal_log_pdf(innovation_m - slope * innovation_hz, S_m) - self._log_clutter(
            z, hits
        )
        odds += normal_log_pdf(innovation_hz, S_hz) - costs[k]
        odds[~np.concatenate([scan.free for scan in past])] = -math.inf
        for i in np.flatnonzero(odds > _EARLIER_ODDS)[::-1]:  # the latest first
            scan = begin + int(k[i])
            gap_s = self.history.time_s(first) - self.history.time_s(scan)
            if odds[i] == odds[k == k[i]].max() and _bearings_agree(z[i], hits[first], gap_s):
                return self.history.claim([past[k[i]].number + int(i) - sum(lengths[: k[i]])])
        return None
