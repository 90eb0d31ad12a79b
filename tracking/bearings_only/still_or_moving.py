"""Weighing a target that stands still against one that moves. The constants are empirical."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from tracking.bearings_only.auto_priors import first_velocities, search_limits, typical_speed
from tracking.bearings_only.fix import Fix, motion_statistic
from tracking.bearings_only.gaussian_sum import FilterPass
from tracking.bearings_only.log import BearingLog
from tracking.bearings_only.options import FilterOptions
from tracking.bearings_only.shared_errors import covering

#: `motion_statistic` above this counts against standing still. A still target's averages 2.
_MOTION_ALLOWANCE = 3
#: The log odds by which drifting errors must fit better than white ones to be believed.
_CLEAR_DRIFT = 4.0
#: A drift of up to this angle is common. A larger one can mimic much, so it must fit better: by
#: `_DRIFT_COST` in log odds for each such angle more, up to the limit.
_COMMON_DRIFT_RAD, _DRIFT_COST, _MOST_DRIFT_COST = math.radians(1.5), 3.0, 6.0
#: The probability of standing still above which the fix is reported. An even chance is enough if
#: the errors drift by more than a trend explains, or the target would only creep, at under this
#: share of the observer's speed.
_SURELY_STILL, _CREEPING = 0.97, 0.1
#: The least chance of creeping that an ellipse allows for, if the residuals have a trend.
_CHANCE_OF_TREND = 0.2


@dataclass(frozen=True, slots=True)
class StillCase:
    """A fix, and the log probability of the bearings together with a target that stands there.

    Standing still takes two parameters fewer, which alone would let a slow target pass for it.
    `penalty` is the log of the factor by which a trend in the residuals counts against that.
    """

    log: BearingLog
    fix: Fix
    evidence: float
    penalty: float
    drifts: bool

    @classmethod
    def of(cls, log: BearingLog, options: FilterOptions, fix: Fix) -> Self:
        """As for a moving target, the prior is even in bearing and in log range."""
        nearest_m, farthest_m = search_limits(log, options)
        chance = sum(each.probability for each in first_velocities(log, options) if each.still)
        range_m = max(float(np.linalg.norm(fix.position_m - log.observer_m[0])), nearest_m)
        area_m2 = math.tau * range_m**2 * math.log(farthest_m / nearest_m)
        prior = math.log(chance / area_m2) if chance else -math.inf
        penalty = min(0, _MOTION_ALLOWANCE - motion_statistic(log, fix))
        size = max(fix.shared.drift_rad / _COMMON_DRIFT_RAD - 1, 0)
        drifting = fix.shared.drifting - min(_DRIFT_COST * size, _MOST_DRIFT_COST)
        drifts = drifting > fix.shared.steady + _CLEAR_DRIFT
        evidence = drifting if drifts else fix.shared.steady + penalty
        return cls(log, fix, prior + evidence, penalty, drifts)

    def against(self, evidence: float, moving: FilterPass) -> Fix | None:
        """The fix, allowing for the chance of the moving pass; None if the target moves."""
        chance, last = float(expit(evidence - self.evidence)), moving.history.state[-1]
        slow_mps = _CREEPING * typical_speed(self.log) * moving.history.modes[-1, 1]
        creeping = math.hypot(*last[2:]) < slow_mps  # the still hypotheses slow the mean
        shared = self.fix.shared
        beyond_trend = self.drifts and shared.drifting > shared.steady + _CLEAR_DRIFT - self.penalty
        if not 1 - chance > (0.5 if creeping or beyond_trend else _SURELY_STILL):
            return None
        if creeping:
            chance = max(chance, -_CHANCE_OF_TREND * math.expm1(self.penalty))
        own, apart = self.fix.covariance, last[:2] - self.fix.position_m
        other = own + moving.history.covariance[-1, :2, :2] + np.outer(apart, apart)
        if not np.isfinite(other).all():
            return self.fix
        both = covering(np.array([own, other]), np.array([1 - chance, chance]))
        return replace(self.fix, covariance=both)
