"""What the observer should do next to learn range (Peach 1997, section 5.2).

A turn changes the bearing rate by the change of cross-speed over range. Range is then known, at
best, to the bearing rate's sigma over that change; and that limit is within 10% after √10 times
the bearing's sigma over the bearing rate's. Staying on a leg for longer gains nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.bearings_only import polar
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog, Floats, direction

_NEW_LEG = 0.3  # change of velocity, as a share of the speed


@dataclass(frozen=True, kw_only=True, slots=True)
class Advice:
    """Turn after `wait_s` to `course_rad`, hold it for `hold_s`, and expect this range error.

    `range_error` is a share of the range, from that turn alone.
    """

    wait_s: float
    course_rad: float
    hold_s: float
    range_error: float


def _polar(estimate: Estimate, row: int, velocity: Floats) -> tuple[Floats, Floats]:
    y, P = estimate.state[row].copy(), estimate.covariance[row].copy()
    polar.from_cartesian(y, P, estimate.observer_m[row].copy(), velocity.copy(), np.zeros((4, 4)))
    return y, P


def _useful_time(P: Floats) -> float:
    return math.sqrt(10 * P[0, 0] / P[2, 2]) if P[0, 0] > 0 and P[2, 2] > 0 else math.nan


def advise(log: BearingLog, estimate: Estimate) -> Advice | None:
    """Advice for the first sensor at the end of the log; None if it is not under way."""
    rows = log.sensor_rows()[0]
    velocity = log.observer_velocity_mps()[rows]
    speed = float(np.linalg.norm(velocity[-1]))
    last = int(np.searchsorted(estimate.time_s, log.time_s[rows[-1]]))
    y, P = _polar(estimate, last, velocity[-1])
    hold_s = _useful_time(P)
    if speed == 0 or math.isnan(hold_s):
        return None
    cross_speed = float(velocity[-1] @ direction(y[0] + math.pi / 2))
    other_legs = np.flatnonzero(np.hypot(*(velocity - velocity[-1]).T) > _NEW_LEG * speed)
    wait_s = 0.0
    if len(other_legs):
        turned_s = log.time_s[rows[other_legs[-1]]]
        at_turn = int(np.searchsorted(estimate.time_s, turned_s))
        useful_s = _useful_time(_polar(estimate, at_turn, velocity[other_legs[-1]])[1])
        wait_s = max(0.0, float(turned_s + useful_s - log.time_s[-1]))
    return Advice(
        wait_s=wait_s,
        course_rad=float(y[0] - math.copysign(math.pi / 2, cross_speed)) % math.tau,
        hold_s=hold_s,
        range_error=math.sqrt(P[2, 2]) / float(y[1] * (speed + abs(cross_speed))),
    )
