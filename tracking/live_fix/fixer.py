"""From the bearings of one frequency, as they come, to a fix of each transmitter on it.

Constants with no stated origin are empirical.
"""

import functools
import math
from collections import defaultdict
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace

import numpy as np

from tracking.bearings_only.fix_grid import covering_ellipse, spatial_median
from tracking.live_fix.errors import FIRST_ERRORS, JitterScale, refined
from tracking.live_fix.likelihood import POSITION_SIGMA_M, Likelihood, PointErrors, PointFit
from tracking.live_fix.normal_points import BearingSummary, Floats, NormalPoints
from tracking.live_fix.posterior import Posterior, posterior
from tracking.live_fix.sharing import BearingSample, SampledBearing, Sharing, share_out

#: A bearing joins a normal point within this many of its sigmas, but within these limits.
_GATE_SIGMAS, _GATE_LIMITS_RAD = 3.0, (math.radians(3), math.radians(25))
#: The transmitters are counted again after this many sampled bearings; at once after this many.
_SEPARATE_ROWS, _FAR_BEHIND_ROWS = 6, 60
#: A place is known once its error is under this share of its usual range, as for the offline fix.
_LOCATED = 0.5
#: The errors are learnt in this many steps, and the grid is summed again if they move by a factor.
_LEARNING_STEPS, _MOST_SUMS, _SETTLED = 4, 3, 1.3
#: The newest places, which must still point at a fix; and the share of them that must.
_NEWEST_POINTS, _LEAST_AGREEING = 12, 0.25


@dataclass(frozen=True, kw_only=True, slots=True)
class LiveFix:
    """What is known of one transmitter.

    Attributes
    ----------
    position_m, covariance : shapes (2,) and (2, 2)
        The posterior's median, and an ellipse about it that holds 95% at the usual 2.45 sigmas.
    located
        Whether the bearings fix the range. If not, the position is only a guess.
    bias_rad
        The error that the newest sensor's bearings seem to share.
    agreeing
        The share of the places whose bearings point at it.
    abandoned
        Whether the newest bearings have stopped pointing at it.
    """

    position_m: Floats
    covariance: Floats
    located: bool
    posterior: Posterior
    points: NormalPoints
    errors: PointErrors
    bias_rad: float
    agreeing: float
    abandoned: bool


class LiveFixer:
    """Takes bearings one at a time. Its memory, and the time to solve, are bounded.

    Counting the transmitters takes some tenths of a second. With a `helper`, that is done there,
    and serves a later solution; but many bearings that come at once are still waited for.
    """

    def __init__(self, helper: Executor | None = None) -> None:
        self._summary, self._sample, self._helper = BearingSummary(), BearingSample(), helper
        self._separating: Future[Sharing] | None = None
        self._sharing, self._n_separated = Sharing(np.zeros((0, 2))), 0
        self._noise: defaultdict[int, JitterScale] = defaultdict(JitterScale)
        self._errors: list[PointErrors] = []

    def add(
        self,
        time_s: float,
        observer_m: tuple[float, float],
        bearing_rad: float,
        *,
        sigma_rad: float = math.nan,
        mirror_rad: float = math.nan,
        sensor: int = 0,
    ) -> None:
        """Take a bearing from north, made at east and north [m]. NaN means not known."""
        if not math.isfinite(time_s + sum(observer_m) + bearing_rad):
            raise ValueError("a bearing, its time and its observer's place must be finite")
        row = time_s, *observer_m, bearing_rad, sigma_rad, mirror_rad, sensor
        self._sample.add(SampledBearing(*row))
        sigma_rad = self._noise[sensor].sigma_rad(bearing_rad, sigma_rad)
        gate_rad = float(np.clip(_GATE_SIGMAS * sigma_rad, *_GATE_LIMITS_RAD))
        angles_rad = bearing_rad, mirror_rad
        self._summary.add(
            time_s, observer_m, angles_rad, sigma_rad, gate_rad=gate_rad, sensor=sensor
        )

    def solve(self) -> list[LiveFix]:
        """A fix for each transmitter; none before the first bearing."""
        points = self._summary.points()
        if not len(points):
            return []
        self._separate()
        sharing = self._sharing
        parts = sharing.parts(points) if len(sharing.places_m) > 1 else [points]
        if len(parts) != len(self._errors):
            self._errors = [FIRST_ERRORS] * len(parts)
        fixes = [_fix(*each) for each in zip(parts, self._errors, strict=True)]
        self._errors = [fix.errors for fix in fixes]
        if len(sharing.places_m) < 2:
            return fixes
        # One of several is silent most of the time, and its newest points are then strays.
        return [replace(f, abandoned=False, bias_rad=f.bias_rad + sharing.bias_rad) for f in fixes]

    def _separate(self) -> None:
        """Keep the transmitters' places up with the sample."""
        if self._separating and self._separating.done():
            self._sharing, self._separating = self._separating.result(), None
        n_new = self._sample.n_taken - self._n_separated
        if n_new >= _FAR_BEHIND_ROWS or (n_new >= _SEPARATE_ROWS and not self._separating):
            self._n_separated, self._separating = self._sample.n_taken, None
            task = functools.partial(share_out, self._sample.log(), self._sharing)
            if self._helper and n_new < _FAR_BEHIND_ROWS:
                self._separating = self._helper.submit(task)
            else:
                self._sharing = task()


def _fix(points: NormalPoints, errors: PointErrors) -> LiveFix:
    for _ in range(_MOST_SUMS):
        likelihood, before = Likelihood(points, errors), errors
        grid = posterior(likelihood)
        places_m = grid.places_m
        for _ in range(_LEARNING_STEPS):
            fit = likelihood.fit(places_m[grid.weight.argmax()])
            errors = refined(likelihood, fit)
            likelihood = likelihood.given(errors)
        changes = np.divide(
            (errors.local_rad, errors.correlation_length),
            (before.local_rad, before.correlation_length),
        )
        if np.abs(np.log(changes)).max() < math.log(_SETTLED):
            break
    position_m = spatial_median(places_m, grid.weight)
    covariance = covering_ellipse(places_m - position_m, grid.biased_weight)
    cell_m = grid.step * math.dist(position_m, grid.pole_m)
    covariance += (POSITION_SIGMA_M**2 + cell_m**2 / 12) * np.eye(2)
    range_m = float(np.median(np.hypot(*(position_m - points.rays[:, 0, :2]).T)))
    return LiveFix(
        position_m=position_m,
        covariance=covariance,
        located=math.sqrt(np.trace(covariance)) < _LOCATED * range_m,
        posterior=grid,
        points=points,
        errors=errors,
        bias_rad=float(fit.bias_rad[-1]),
        agreeing=float(np.average(fit.inlier_probability, weights=likelihood.votes)),
        abandoned=_is_abandoned(likelihood, fit),
    )


def _is_abandoned(likelihood: Likelihood, fit: PointFit) -> bool:
    newest = np.argsort(likelihood.points.time_s)[-_NEWEST_POINTS:]
    agreeing = np.average(fit.inlier_probability[newest], weights=likelihood.votes[newest])
    return bool(likelihood.votes[newest].sum() > _NEWEST_POINTS / 2 and agreeing < _LEAST_AGREEING)
