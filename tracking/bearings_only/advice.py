"""What the observer should do next to learn range (Peach 1997, section 5.2).

A turn changes the bearing rate by the change of cross-speed over range. Range is then known, at
best, to the bearing rate's sigma over that change; and that limit is within 10% after √10 times
the bearing's sigma over the bearing rate's. Staying on a leg for longer gains nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.bearings_only import polar
from tracking.bearings_only.bounds import information, known_at, least_sigma, log_duration
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.gaps import usual_step_s
from tracking.bearings_only.log import BearingLog, Floats, direction

#: The filter's own covariance is used once range's sigma is under this share of it. Empirical.
_RANGE_KNOWN = 0.3
#: A change of the observer's velocity by this share of its speed, a turn of 17°, starts a new leg.
#: Empirical: above the jitter of position fixes, and below any deliberate turn.
_NEW_LEG = 0.3
#: A leg's useful length, in bearing sigmas over bearing-rate sigmas (Peach 1997, section 5.2).
_LEG_FACTOR = math.sqrt(10)


@dataclass(frozen=True, kw_only=True, slots=True)
class Advice:
    """Turn after `wait_s` to `course_rad`, hold it for `hold_s`, and expect this range error.

    `range_error` is a share of the range, from that turn alone.
    """

    wait_s: float
    course_rad: float
    hold_s: float
    range_error: float


def _line_of_sight(
    log: BearingLog, estimate: Estimate, time_s: float, velocity: Floats
) -> tuple[Floats, float, float]:
    """The modified polar state at a time, and the sigmas of its bearing and bearing rate.

    Until the filter has learnt range its covariance is mostly prior, so the bounds stand in.
    They cannot for a target that wanders.
    """
    row = int(np.searchsorted(estimate.time_s, time_s))
    y, P, jacobian = estimate.state[row].copy(), estimate.covariance[row].copy(), np.zeros((4, 4))
    observer_m = estimate.observer_m[row].copy()
    polar.from_cartesian(y, P, observer_m, velocity.copy(), jacobian)
    if estimate.sigma_bias_rad is not None and not log.sensor.any():
        P[0, 0] -= estimate.sigma_bias_rad[0] ** 2  # a bias does not blur a change of bearing
    if P[1, 1] < (_RANGE_KNOWN * y[1]) ** 2 or estimate.accel_sigma_mps2:
        return y, math.sqrt(abs(P[0, 0])), math.sqrt(abs(P[2, 2]))
    jacobian[:, 2:] /= log_duration(log)
    sigma, turns = known_at(log, estimate, time_s)
    fisher = information(log, sigma, estimate.time_s[[row]], estimate.state[[row]], turns)
    bearing, rate = least_sigma(fisher.repeat(2, axis=0), jacobian[[0, 2]]).tolist()
    return y, bearing, rate


def _useful_time(bearing_sigma: float, rate_sigma: float) -> float:
    known = 0 < bearing_sigma < math.inf and 0 < rate_sigma < math.inf
    return _LEG_FACTOR * bearing_sigma / rate_sigma if known else 0.0


def advise(log: BearingLog, estimate: Estimate) -> Advice | None:
    """Advice for the first sensor at the end of the log; None if it is not under way."""
    rows = log.sensor_rows()[0]
    time_s, velocity = log.time_s[rows], log.observer_velocity_mps()[rows]
    speed = float(np.linalg.norm(velocity[-1]))
    y, bearing_sigma, rate_sigma = _line_of_sight(log, estimate, time_s[-1], velocity[-1])
    hold_s = _useful_time(bearing_sigma, rate_sigma)
    if speed == 0 or hold_s == 0:
        return None
    cross_speed = float(velocity[-1] @ direction(y[0] + math.pi / 2))
    other_legs = np.flatnonzero(np.hypot(*(velocity - velocity[-1]).T) > _NEW_LEG * speed)
    wait_s = 0.0
    if len(other_legs):
        turn = other_legs[-1]
        useful_s = _useful_time(*_line_of_sight(log, estimate, time_s[turn], velocity[turn])[1:])
        wait_s = max(0.0, float(time_s[turn] + useful_s - time_s[-1]))
    # What the target changes of its own velocity during the leg passes for the observer's change.
    wander_mps = (estimate.accel_sigma_mps2 or 0.0) * math.sqrt(usual_step_s(log) * hold_s)
    return Advice(
        wait_s=wait_s,
        course_rad=float(y[0] - math.copysign(math.pi / 2, cross_speed)) % math.tau,
        hold_s=hold_s,
        range_error=math.hypot(rate_sigma / y[1], wander_mps) / (speed + abs(cross_speed)),
    )
