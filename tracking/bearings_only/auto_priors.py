"""The prior of ``auto`` and ``fix``: ranges and speeds scaled to the observer's own travel.

The constants are empirical. Wider spans cost time, and narrower ones miss targets.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracking.bearings_only.hypotheses import STILL, Hypotheses, blank_hypotheses
from tracking.bearings_only.log import BearingLog, Floats, direction
from tracking.bearings_only.observability import may_be_parked
from tracking.bearings_only.options import PEACH, PEACH_RANGE_LIMITS_M, FilterOptions, Pair
from tracking.bearings_only.priors import range_cells, stated, velocity_prior

#: The target's velocity SD against the observer's speed, and its probability.
_SPEED_CLASSES = ((0, 0.25), (1 / 4, 0.1), (1, 0.4), (4, 0.16), (16, 0.06), (64, 0.03))
#: The span of the first range, against the extent of the observer's path.
_RANGES_IN_EXTENTS = (1 / 128, 64)
#: Stands in for the speed of an observer that has none.
_PARKED_SPEED_MPS = 3.0
#: A stated speed leaves room for a still target if its mean is within this many SDs of zero. Limits
#: that start at zero put it at √3. The two probabilities then are:
_STILL_WITHIN_SIGMAS = 1.8
_MOVING_PROBABILITY, _STILL_PROBABILITY = 0.7, 0.3
#: Half the width of a uniform distribution, in standard deviations.
_HALF_WIDTH = math.sqrt(3)


class VelocityPrior(NamedTuple):
    """A first velocity across and along the line of sight: mean (2,) [m/s], covariance (2, 2)."""

    mean: Floats
    covariance: Floats
    probability: float

    @property
    def still(self) -> bool:
        """Whether it is zero for certain."""
        return not (self.mean.any() or self.covariance.any())


def standing_still(probability: float) -> VelocityPrior:
    """The velocity of a target that is known to have none."""
    return VelocityPrior(np.zeros(2), np.zeros((2, 2)), probability)


def _range_limits(log: BearingLog) -> Pair:
    """Ranges that the observer's own travel could tell apart."""
    extent_m = log.extent_m()
    if extent_m == 0:
        return PEACH_RANGE_LIMITS_M
    low, high = (extent_m * extents for extents in _RANGES_IN_EXTENTS)
    return low, PEACH_RANGE_LIMITS_M[1] if may_be_parked(log) else high


def search_limits(log: BearingLog, options: FilterOptions) -> Pair:
    """The least and greatest first range [m] that the prior allows."""
    centres, spreads, _ = range_cells(options, _range_limits(log))
    return centres[0] - _HALF_WIDTH * spreads[0], centres[-1] + _HALF_WIDTH * spreads[-1]


def typical_speed(log: BearingLog) -> float:
    """The observer's speed [m/s], which sets the scale of the target's."""
    duration_s = float(log.time_s[-1] - log.time_s[0])
    if duration_s == 0 or log.extent_m() == 0:
        return _PARKED_SPEED_MPS
    speed = float(np.median(np.hypot(*log.observer_velocity_mps().T)))
    return max(speed, log.extent_m() / duration_s, _PARKED_SPEED_MPS * may_be_parked(log))


def first_velocities(log: BearingLog, options: FilterOptions) -> list[VelocityPrior]:
    """The stated velocity, or else one for each class of speed."""
    speed = stated(options.speed_prior_mps, options.speed_limits_mps)
    if speed is None and not options.closing:
        scale = typical_speed(log)
        return [
            VelocityPrior(np.zeros(2), (k * scale) ** 2 * np.eye(2), share)
            for k, share in _SPEED_CLASSES
        ]
    speed = speed or (typical_speed(log), typical_speed(log))
    mean, covariance = velocity_prior(log, replace(options, speed_prior_mps=speed), PEACH)
    turn = direction(log.bearing_rad[0] + np.array([math.pi / 2, 0]))
    moving = VelocityPrior(turn @ mean, turn @ covariance @ turn.T, _MOVING_PROBABILITY)
    may_be_still = speed[0] < _STILL_WITHIN_SIGMAS * speed[1]
    return [moving, standing_still(_STILL_PROBABILITY)] if may_be_still else [moving]


def first_hypotheses(
    log: BearingLog, options: FilterOptions, velocities: list[VelocityPrior]
) -> Hypotheses:
    """One hypothesis for each range cell and velocity, but none that a step would carry past us."""
    centres, spreads, weights = range_cells(options, _range_limits(log))
    steps = np.diff(np.unique(log.time_s))
    step_s = float(np.median(steps)) if len(steps) else 0.0
    cases = [
        (cell, velocity)
        for velocity in velocities
        for cell in range(len(centres))
        if math.sqrt(velocity.covariance[0, 0]) * step_s < centres[cell] or cell == len(centres) - 1
    ]
    starts = blank_hypotheses(len(cases))
    for c, (cell, velocity) in enumerate(cases):
        mean, covariance, share = velocity
        starts.y[c, 1:] = np.array([1.0, *mean]) / centres[cell]
        starts.P[c] = np.outer(starts.y[c], starts.y[c]) * (spreads[cell] / centres[cell]) ** 2
        starts.P[c, 2:, 2:] += covariance / centres[cell] ** 2
        starts.weight[c] = share * weights[cell]
        starts.tags[c, STILL] = velocity.still
    starts.weight[:] /= starts.weight.sum()
    return starts
