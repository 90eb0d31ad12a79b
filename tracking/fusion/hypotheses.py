"""The competing accounts of which tracks are one aircraft, and where it is."""

import math
from typing import NamedTuple

import numpy as np

from tracking.fusion import imm
from tracking.fusion.biases import Biases
from tracking.fusion.estimates import estimates, major_sigmas_m
from tracking.fusion.fitting import speed_odds
from tracking.fusion.fleet import FleetRules
from tracking.fusion.model import BEARING, N_MOTION, V_EAST, V_NORTH, Records
from tracking.fusion.network import count_baselines
from tracking.fusion.open_height import N_FOR_HEIGHT, widen
from tracking.fusion.packing import Packing, pack
from tracking.fusion.search import MAX_HYPOTHESES, Fits, distinct, same_place, search
from tracking.fusion.ticks import Tick
from tracking.gaussian import Floats, kernel

#: ``sure_s`` is for how long it has been beyond doubt, and ``fixed`` whether its tracks allow only
#: one place, which two ranges alone do not.
_HYPOTHESIS = np.dtype([("score", "f8"), ("age_s", "f8"), ("sure_s", "f8"), ("fixed", "?")])

# All of these are empirical.
# One detection moves a score by no more than this, and it is believed only so far, since neither
# the fused nor the lone model of flight is exact.
_DETECTION_LIMITS, _CREDENCE = (-4.0, 2.0), 0.5
_DROP_MARGIN = -30.0  # behind the best account of its tracks
_FRESH_S = 6.0  # since its last detection, for a track to begin a hypothesis
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2.0, 16.0  # between searches from one track; the wait doubles
_RENEWAL_GAIN = 3.0  # by which a new fit must beat a fixed hypothesis to replace it
_VAGUE_LIMITS, _REOPENED_SCORE = 2.5, 4.0  # times a position's error, and what it may then keep
_LEAST_LONE = 0.5  # tracks on a feed that are expected to pair with nothing


class Proof(NamedTuple):
    """What places an aircraft: odds against it below `doubt` for `sure_s`, at an age of `age_s`."""

    doubt: float
    sure_s: float
    age_s: float


_FIXED_PROOF, _MIRROR_PROOF = Proof(3e-3, 2.0, 2.0), Proof(1e-3, 20.0, 45.0)
_LAST_DOUBT = 0.02  # at the end of a recording, when waiting can settle nothing more
_RELAPSE = 5.0  # times the doubt that placed an aircraft on two paths, at which it is taken back
_BEARING_AGE_S, _ALONE_SCORE = 5.0, 10.0  # of a lone track with bearings, which has no rival
_LISTED_AGE_S, _LISTED_SHARE, _MOST_CANDIDATES = 4.0, 0.2, 4


class Option(NamedTuple):
    """One place where an aircraft may be: a row of the pool, and its probability."""

    row: int
    probability: float


@kernel
def _plausibility(means: Floats) -> Floats:
    odds = np.empty(len(means))
    for t in range(len(means)):
        odds[t] = speed_odds(math.hypot(means[t, V_EAST], means[t, V_NORTH]))
    return odds


def is_fresh(tracks: Records) -> Records:
    """Which tracks have had a detection lately."""
    return tracks["time_s"] - tracks["last_hit_s"] <= _FRESH_S


def choose(fits: Fits, handicaps: Floats) -> tuple[Packing, Floats, Floats, Floats]:
    """Pack hypotheses, less `handicaps` for each path that they use.

    Also returns the scores that it went by, and the means and covariances of their motion.
    """
    means, covariances = imm.moments(fits.beliefs, N_MOTION)
    scores = fits.scores + _plausibility(means) - (fits.members >= 0) @ handicaps
    scores = np.nan_to_num(scores, nan=2 * _DROP_MARGIN)
    return pack(fits.members, scores, means, covariances), scores, means, covariances


def _best_by_tracks(members: Records, scores: Floats) -> dict[tuple[int, ...], float]:
    order = np.argsort(scores)
    return dict(zip(map(tuple, members[order].tolist()), scores[order].tolist(), strict=True))


class Pool:
    """Holds the hypotheses, and after each step says which are beyond doubt.

    Attributes
    ----------
    members : shape (k, n_paths)
        Each hypothesis's track on each path, or -1.
    beliefs, means, covariances
        Its filters, and their moments of motion.
    """

    def __init__(self, biases: Biases, rules: FleetRules) -> None:
        self._rules, self._step_s, self._n_fixing = rules, rules.step_s, rules.n_fixing
        self.members = np.zeros((0, len(biases.paths)), np.int64)
        self.beliefs = imm.no_beliefs(biases.n_states)
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)
        self.table = np.zeros(0, _HYPOTHESIS)
        self.packing = Packing(np.zeros(0, bool), np.zeros(0), np.zeros(0))
        self._waits: dict[int, tuple[float, float]] = {}
        self._handicaps = np.zeros(len(biases.paths))
        self._crowded = False

    def step(self, tick: Tick, tracks: Records, biases: Biases) -> None:
        """Move on to a step. `tracks` are those that no aircraft is sure of, in order of feed."""
        self._keep(np.all(np.isin(self.members, np.append(tracks["track"], -1)), axis=1))
        if len(self.table):
            imm.predict(self.beliefs, self._step_s)
            self.table["age_s"] += self._step_s
            for scan in tick.scans:
                self.table["score"] += _CREDENCE * imm.follow_tracks(
                    self.beliefs,
                    self.members,
                    biases.paths,
                    scan.echoes,
                    tick.time_s,
                    _DETECTION_LIMITS,
                )
        fresh = tracks[is_fresh(tracks)]
        if (due := self._due(fresh["track"].tolist(), tick.time_s)).any():
            self._add(search(fresh, due, biases, tick.time_s, tick.number), fresh, biases.paths)
        self._judge(fresh, biases.paths)
        self._reopen_mirrors(biases)

    def ready(self, *, last: bool = False) -> list[int]:
        """The rows that are beyond doubt. At the `last` step a fixed one need not wait."""
        table, chosen = self.table, self.packing.chosen
        if not len(table):
            return []
        fixed, mirror = (
            (table["sure_s"] >= proof.sure_s) & (table["age_s"] >= proof.age_s)
            for proof in (_FIXED_PROOF, _MIRROR_PROOF)
        )
        fixed |= last & (self.packing.doubts < _LAST_DOUBT)
        alone = ((self.members >= 0).sum(axis=1) == 1) & (table["age_s"] >= _BEARING_AGE_S)
        ready = chosen & np.where(table["fixed"], fixed, mirror & (not self._crowded))
        return np.flatnonzero(ready | (alone & chosen)).tolist()

    def is_doubted(self, row: int) -> bool:
        """Whether a chosen pair of tracks has fallen well short of what would place it."""
        paired = not self.table["fixed"][row] and len(self.tracks(row)) > 1
        return bool(paired and self.packing.doubts[row] > _RELAPSE * _MIRROR_PROOF.doubt)

    def tracks(self, row: int) -> list[int]:
        """Those of a hypothesis."""
        return [track for track in self.members[row].tolist() if track >= 0]

    def options(self, row: int) -> list[Option]:
        """The places, likeliest first, that the tracks of a chosen row allow, if it is likely."""
        mine = self.members[row]
        n_shared = ((self.members == mine) & (mine >= 0)).sum(axis=1)
        rivals = np.flatnonzero(n_shared >= min(2, n_shared[row]))
        places, sure = [row], 1 / (1 + self.packing.doubts[row])
        for rival in rivals[np.argsort(-self.packing.margins[rivals], kind="stable")].tolist():
            if not any(same_place(self.means, self.covariances, rival, k) for k in places):
                places.append(rival)
        options = [Option(k, sure * math.exp(self.packing.margins[k])) for k in places]
        options = options[:_MOST_CANDIDATES]
        listed = self.table["age_s"][row] >= _LISTED_AGE_S
        return options if listed and sum(o.probability for o in options) > _LISTED_SHARE else []

    def estimates(self, which: list[int], name: int, time_s: float, biases: Biases) -> Records:
        """The `ESTIMATE` rows of some hypotheses."""
        rows = estimates(name, time_s, self.means[which], self.covariances[which], 0)
        if self._rules.ranges:
            held = self.members[which] >= 0
            open_s = np.where(count_baselines(biases.paths, held) < N_FOR_HEIGHT, np.inf, 0.0)
            widen(rows, held, open_s, biases.paths, biases.prior()[0])
        return rows

    def _reopen_mirrors(self, biases: Biases) -> None:
        """Where two rings nearly touch, an aircraft meets its mirror, and may leave as either."""
        table = self.table
        paired = (self.members >= 0).sum(axis=1) > 1
        which = np.flatnonzero(~table["fixed"] & paired & (table["score"] > _REOPENED_SCORE))
        if len(which):
            sigmas_m = major_sigmas_m(self.estimates(which.tolist(), 0, 0.0, biases)["covariance"])
            vague = which[~(sigmas_m < _VAGUE_LIMITS * self._rules.limits_m[0])]
            table["score"][vague], table["sure_s"][vague] = _REOPENED_SCORE, 0.0
            table["age_s"][vague] = np.minimum(table["age_s"][vague], _LISTED_AGE_S)

    def _keep(self, which: Records) -> None:
        if not which.all():
            self.members, self.table = self.members[which], self.table[which]
            self.beliefs = imm.picked(self.beliefs, which)

    def _due(self, tracks: list[int], time_s: float) -> Records:
        waits, due = {}, np.zeros(len(tracks), bool)
        for k, track in enumerate(tracks):
            next_s, wait_s = waits[track] = self._waits.get(track, (time_s, _FIRST_WAIT_S))
            if next_s <= time_s:
                due[k], waits[track] = True, (time_s + wait_s, min(2 * wait_s, _LONGEST_WAIT_S))
        self._waits = waits
        return due

    def _add(self, fits: Fits, tracks: Records, paths: Records) -> None:
        """Take in new fits. One that is held already keeps the evidence that it has gathered."""
        if not len(fits.scores):
            return
        new = np.zeros(len(fits.scores), _HYPOTHESIS)
        with_bearings = tracks["track"][np.isfinite(tracks["z"][:, BEARING])]
        n_fixes = count_baselines(paths, fits.members >= 0)
        n_fixes += np.isin(fits.members, with_bearings).any(axis=1)
        new["score"], new["fixed"] = fits.scores, n_fixes >= self._n_fixing
        new["score"] -= np.where(new["fixed"], 0.0, self._debts(fits))
        head_start = np.where(self.table["fixed"], _RENEWAL_GAIN, np.inf)
        ranks = np.concatenate([self.table["score"] + head_start, fits.scores])
        self.members = np.concatenate([self.members, fits.members])
        self.table = np.concatenate([self.table, new])
        self.beliefs = imm.joined([self.beliefs, fits.beliefs])
        self._keep(distinct(self.members, ranks, *imm.moments(self.beliefs, 2)))

    def _debts(self, fits: Fits) -> Floats:
        """For each new fit, how far the older hypotheses of the same tracks have fallen below it.

        A turn costs them all alike, and a mirror that appears after it must not be spared that.
        """
        old = _best_by_tracks(self.members, self.table["score"])
        new = _best_by_tracks(fits.members, fits.scores)
        keys = map(tuple, fits.members.tolist())
        return np.array([max(new[key] - old.get(key, math.inf), 0.0) for key in keys])

    def _judge(self, tracks: Records, paths: Records) -> None:
        if not len(self.table):
            self.packing = Packing(np.zeros(0, bool), np.zeros(0), np.zeros(0))
            return
        alone = (self.members >= 0).sum(axis=1) == 1
        scores = np.where(alone, _ALONE_SCORE, self.table["score"])
        fits = Fits(self.members, self.beliefs, scores)
        packing, _, means, covariances = choose(fits, self._handicaps)
        # Any two tracks can be paired, so pairs count only if no third baseline has tracks.
        spare = count_baselines(paths, np.isin(paths["feed"], tracks["feed"]) & paths["used"])
        counted = packing.chosen & (self.table["fixed"] | (spare < self._n_fixing))
        lone = ~np.isin(tracks["track"], self.members[counted])
        n_lone = np.bincount(tracks["feed"][lone], minlength=paths["feed"][-1] + 1)
        self._handicaps = np.log(_LEAST_LONE + n_lone)[paths["feed"]]
        limit = np.where(self.table["fixed"], _FIXED_PROOF.doubt, _MIRROR_PROOF.doubt)
        sure = packing.chosen & (packing.doubts < limit)
        self.table["sure_s"] = np.where(sure, self.table["sure_s"] + self._step_s, 0.0)
        kept = packing.margins > _DROP_MARGIN
        self._crowded = kept.sum() > MAX_HYPOTHESES
        kept[np.argsort(-packing.margins, kind="stable")[MAX_HYPOTHESES:]] = False
        self._keep(kept)
        self.packing = packing.picked(kept)
        self.means, self.covariances = means[kept], covariances[kept]
