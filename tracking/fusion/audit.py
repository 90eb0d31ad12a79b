"""Ask whether the tracks would pair up much better if something about the paths were otherwise.

The suspects are a transmitter's position, a path's delay, the order of a network's delays, and the
receivers' clocks. Each in turn is set free, the aircraft that agree on its value are found, and the
tracks are paired again under that value. The gain in score, less the cost of the freedom, is the
evidence against the suspect.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from tracking.fusion.biases import Biases, network_delays
from tracking.fusion.delays import merged_variances
from tracking.fusion.hypotheses import choose
from tracking.fusion.model import N_MOTION, RANGE, Records
from tracking.fusion.network import Feed, count_baselines, same_places
from tracking.fusion.search import search
from tracking.gaussian import Floats

#: How far each suspect is set free, as an SD.
SHIFT_M, _BIAS_M, _DELAY_M, _CLOCK_S = 2500.0, 2000.0, 10e3, 8.0
_OWN_SHIFT_M = 30.0
# These bound the work.
_NEAREST_TRACKS = 12  # of each path
_MOST_VOTERS, _MOST_OPENERS, _VOTER_MARGIN = 80, 6, -10.0
_FEWEST_VOTERS = 2  # one aircraft can fit anything


class Fault(Enum):
    """What may be wrong."""

    POSITION = auto()
    RANGE = auto()
    DELAYS = auto()
    CLOCKS = auto()


class Verdict(NamedTuple):
    """A suspect, its paths as a mask, and the log of the odds for it.

    `places` are its entries in the state, and `mean` and `covariance` their likeliest values. Those
    of a position lie beyond the state, and are metres east and north of where it is listed.
    """

    fault: Fault
    paths: Records
    gain: float
    places: Records
    mean: Floats
    covariance: Floats


class Audit:
    """Tries the suspects on the `tracks` of one moment, which are `ECHO` rows in order of feed."""

    def __init__(self, feeds: Sequence[Feed], biases: Biases, tracks: Records, time_s: float):
        self._feeds, self._biases, self._time_s = feeds, biases, time_s
        order = np.lexsort((tracks["z"][:, RANGE], tracks["feed"]))
        rank = np.arange(len(order)) - np.searchsorted(tracks["feed"], tracks["feed"])
        room = _NEAREST_TRACKS * np.bincount(biases.paths["feed"])
        self._tracks = tracks[order[rank < room[tracks["feed"]]]]
        self._as_listed = self._total(biases)

    def verdicts(self, doubted: Records) -> list[Verdict]:
        """Try whatever could explain the paths of a mask; likeliest first."""
        found = [*self._other_delays(doubted)]
        for fault, paths, places, sigma in self._suspects(doubted & self._biases.paths["used"]):
            found += self._set_free(fault, paths, places, sigma)
        return sorted(found, key=lambda verdict: -verdict.gain)

    def _suspects(self, doubted: Records) -> Iterator[tuple[Fault, Records, Records, float]]:
        paths, n = self._biases.paths, self._biases.n_states
        masts, networked = same_places(paths["tx"]), np.bincount(paths["feed"])[paths["feed"]] > 1
        for mast in np.unique(masts[doubted]):
            yield Fault.POSITION, masts == mast, np.array([n, n + 1]), SHIFT_M
        for p in np.flatnonzero(doubted):
            sigma_m = _DELAY_M if networked[p] else _BIAS_M
            yield Fault.RANGE, np.arange(len(paths)) == p, paths["bias"][[p]], sigma_m
        if doubted.any() and (later := paths["clock"] >= 0).any():
            yield Fault.CLOCKS, later, np.unique(paths["clock"][later]), _CLOCK_S

    def _other_delays(self, doubted: Records) -> Iterator[Verdict]:
        paths, expected = self._biases.paths, Biases.expected(self._feeds)
        for number in np.unique(paths["feed"][doubted]):
            lit = paths["feed"] == number
            places, options = paths["bias"][lit], network_delays(paths[lit], self._feeds[number])
            least = expected.at(places)[1].min() ** 2
            for delays_m in options if len(options) > 1 else ():
                covariance = np.diag(least + merged_variances(delays_m))
                trial = self._biases.assuming(places, delays_m, covariance)
                gain = self._total(trial) - self._as_listed
                yield Verdict(Fault.DELAYS, lit, gain, places, delays_m, covariance)

    def _set_free(self, fault: Fault, lit: Records, places: Records, sigma: float) -> list[Verdict]:
        free = _with_shift(self._biases, lit) if fault is Fault.POSITION else self._biases
        start, wide = free.at(places)[0], sigma**2 * np.eye(len(places))
        free = free.assuming(places, start, wide)
        if (agreed := self._consensus(free, lit, places)) is None:
            return []
        mean, covariance = agreed
        cost = 0.5 * (np.linalg.slogdet(wide)[1] - np.linalg.slogdet(covariance)[1])
        cost += 0.5 * float(np.sum((mean - start) ** 2)) / sigma**2
        gain = self._total(free.assuming(places, mean, covariance)) - cost - self._as_listed
        return [Verdict(fault, lit, gain, places, mean, covariance)]

    def _total(self, biases: Biases) -> float:
        fits = search(self._tracks, np.ones(len(self._tracks), bool), biases, self._time_s)
        packing, scores, _, _ = choose(fits, np.zeros(len(biases.paths)))
        return float(scores[packing.chosen].sum())

    def _consensus(self, free: Biases, lit: Records, at: Records) -> tuple[Floats, Floats] | None:
        """The Gaussian of the entries `at`, from the best set of hypotheses that agree on them."""
        fits = search(self._tracks, np.ones(len(self._tracks), bool), free, self._time_s)
        packing, scores, _, _ = choose(fits, np.zeros(len(free.paths)))
        present = fits.members >= 0
        able = present[:, lit].any(axis=1) & (count_baselines(free.paths, present) > 2)
        voters = np.flatnonzero(able & (packing.margins > _VOTER_MARGIN))
        voters = voters[np.argsort(-scores[voters], kind="stable")[:_MOST_VOTERS]]
        if len(voters) < _FEWEST_VOTERS:
            return None
        k, (x, P, mu) = at - N_MOTION, fits.beliefs
        part = Biases(free.paths, 0 * free.mean[k], free.covariance[np.ix_(k, k)], free.own[k])
        lessons = [
            part.lesson(x[t, a, at] - free.mean[k], P[t, a][np.ix_(at, at)])
            for t, a in zip(voters, mu[voters].argmax(axis=1), strict=True)
        ]
        matrices, vectors = map(np.array, zip(*lessons, strict=True))
        agreed = _agreeing(fits.members[voters], scores[voters], matrices, vectors, part.covariance)
        if len(agreed) < _FEWEST_VOTERS:
            return None
        part = part.taught(matrices[agreed].sum(axis=0), vectors[agreed].sum(axis=0))
        return free.mean[k] + part.mean, part.covariance


def _with_shift(biases: Biases, lit: Records) -> Biases:
    """The same, with two more entries, which move the transmitter of some paths."""
    paths, own = biases.paths.copy(), np.append(biases.own, [_OWN_SHIFT_M**2] * 2)
    paths["shift"][lit] = biases.n_states
    mean, covariance = np.append(biases.mean, [0, 0]), np.pad(biases.covariance, (0, 2))
    return replace(biases, paths=paths, mean=mean, covariance=covariance, own=own)


def _log_evidence(matrices: Floats, vectors: Floats, wide: Floats) -> Floats:
    """The log of each Gaussian likelihood's mean under the prior `wide`, over its value at 0."""
    means = np.linalg.solve(matrices + np.linalg.inv(wide), vectors[..., None])[..., 0]
    shrink = np.linalg.slogdet(np.eye(len(wide)) + wide @ matrices)[1]
    return 0.5 * (np.sum(means * vectors, axis=-1) - shrink)


def _agreeing(
    members: Records, scores: Floats, matrices: Floats, vectors: Floats, wide: Floats
) -> list[int]:
    """The hypotheses, with no track in common, that score highest under one shared value."""
    at_zero = scores - _log_evidence(matrices, vectors, wide)
    clash = ((members[:, None] == members) & (members >= 0)).any(axis=2)
    best: tuple[float, list[int]] = (-math.inf, [])
    for opener in range(min(len(scores), _MOST_OPENERS)):
        total, taken = float(scores[opener]), [opener]
        while not (barred := clash[taken].any(axis=0)).all():
            sums = matrices + matrices[taken].sum(axis=0), vectors + vectors[taken].sum(axis=0)
            totals = at_zero + at_zero[taken].sum() + _log_evidence(*sums, wide)
            totals[barred] = -math.inf
            if not totals.max() > total:
                break
            total, taken = float(totals.max()), [*taken, int(totals.argmax())]
        best = max(best, (total, taken))
    return best[1]
