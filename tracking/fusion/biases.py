"""The errors that all aircraft share: of each path's range, each array's heading and each clock.

Every aircraft's state holds its own copy of them. What each has learnt, over and above what it was
told, is added up here in information form, and goes into the next aircraft's prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tracking.fusion.delays import delay_options, merged_variances
from tracking.fusion.model import N_MOTION, SIGMA_HEADING_RAD, Records
from tracking.fusion.network import Feed, lay_out_paths
from tracking.gaussian import Floats

# SDs before any aircraft is seen, and of one aircraft's own departure from the shared value.
# Those of range are shares of a range cell, measured on simulated FM and DAB, in which clutter and
# multipath pull the peak. The ends' listed positions add to them.
_RANGE_CELLS, _OWN_RANGE_CELLS, _SURVEY_M, _OWN_SURVEY_M = 0.07, 0.018, 8.0, 4.0
_ALIGNED_CELLS = 0.012  # for stations that are aligned together: each one's own, and their common
_IMPORTED_RANGE_M, _OWN_IMPORTED_RANGE_M = 200.0, 35.0
_OWN_HEADING_RAD = math.radians(0.3)
_CLOCK_S, _OWN_CLOCK_S = 1.0, 0.01  # a recording's start is often stamped to the second


@dataclass(frozen=True, slots=True)
class Biases:
    """The paths, and a Gaussian over the entries that follow the motion in a state.

    `own` is the variance of one aircraft's departure from each.
    """

    paths: Records
    mean: Floats
    covariance: Floats
    own: Floats

    @classmethod
    def expected(cls, feeds: Sequence[Feed]) -> Self:
        """What is known before any aircraft is seen."""
        paths = lay_out_paths(feeds)
        count = max(paths["heading"].max(), paths["clock"].max()) + 1
        mean, sigma = np.zeros(count), np.full(count, _CLOCK_S)
        own = np.full(count, _OWN_CLOCK_S)
        sigma[paths["heading"]], own[paths["heading"]] = SIGMA_HEADING_RAD, _OWN_HEADING_RAD
        common = {feed.clock: np.zeros(count) for feed in feeds}
        for number, feed in enumerate(feeds):
            lit = paths[paths["feed"] == number]
            sigma[lit["bias"]], own[lit["bias"]] = _range_sigmas_m(feed)
            mean[lit["bias"]] = network_delays(lit, feed)[0]
            sigma[lit["bias"]] = np.sqrt(
                sigma[lit["bias"]] ** 2 + merged_variances(mean[lit["bias"]])
            )
            if feed.shares_alignment and feed.range_cell_m:
                common[feed.clock][lit["bias"]] = _ALIGNED_CELLS * feed.range_cell_m
        covariance = np.diag(sigma**2) + sum(np.outer(each, each) for each in common.values())
        rest = slice(N_MOTION, None)
        return cls(paths, mean[rest], covariance[rest, rest], own[rest] ** 2)

    @property
    def n_states(self) -> int:
        """The length of an aircraft's state."""
        return N_MOTION + len(self.mean)

    def prior(self) -> tuple[Floats, Floats]:
        """The mean and covariance of a state in which the motion is still to be filled in."""
        P = np.zeros((self.n_states, self.n_states))
        P[N_MOTION:, N_MOTION:] = self.covariance + np.diag(self.own)
        return np.concatenate([np.zeros(N_MOTION), self.mean]), P

    def at(self, places: Records) -> tuple[Floats, Floats]:
        """The means and SDs at some places in the state; 0 for the place -1."""
        x, sigma = self.prior()[0], np.sqrt(np.diag(self.covariance))
        return np.append(x, 0)[places], np.concatenate([x[:N_MOTION], sigma, [0]])[places]

    def assuming(self, places: Records, mean: Floats, covariance: Floats) -> Self:
        """The same, with another Gaussian at some places in the state, independent of the rest."""
        new, k = replace(self, mean=self.mean.copy(), covariance=self.covariance.copy()), places
        new.mean[k - N_MOTION] = mean
        new.covariance[k - N_MOTION] = new.covariance[:, k - N_MOTION] = 0.0
        new.covariance[np.ix_(k - N_MOTION, k - N_MOTION)] = covariance
        return new

    def lesson(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The information matrix and vector from one aircraft that began at `prior`.

        The arguments are where its copy of the biases ended.
        """
        before = np.linalg.inv(self.covariance + np.diag(self.own))
        after = np.linalg.inv(covariance)
        matrix, vector = after - before, after @ mean - before @ self.mean
        blur = np.linalg.inv(np.eye(len(mean)) + matrix * self.own)
        return blur @ matrix, blur @ vector

    def taught(self, matrix: Floats, vector: Floats) -> Self:
        """The same, after the sum of some lessons."""
        before = np.linalg.inv(self.covariance)
        covariance = np.linalg.inv(before + (matrix + matrix.T) / 2)
        covariance = (covariance + covariance.T) / 2
        return replace(self, mean=covariance @ (before @ self.mean + vector), covariance=covariance)


def _range_sigmas_m(feed: Feed) -> tuple[float, float]:
    if feed.range_cell_m is None:
        return _IMPORTED_RANGE_M, _OWN_IMPORTED_RANGE_M
    cells = _ALIGNED_CELLS if feed.shares_alignment else _RANGE_CELLS
    shared_m = math.hypot(cells * feed.range_cell_m, _SURVEY_M)
    return shared_m, math.hypot(_OWN_RANGE_CELLS * feed.range_cell_m, _OWN_SURVEY_M)


def network_delays(paths: Records, feed: Feed) -> Floats:
    """The ways in which the `paths` of one feed may be late [m], likeliest first."""
    baselines_m = np.maximum(np.linalg.norm(paths["tx"] - paths["rx"], axis=1), 1.0)
    return delay_options(baselines_m.tolist(), feed.arrivals_m)
