"""The modified polar EKF (Aidala and Hammel 1983), with Peach's state order.

The state is bearing θ, inverse range s, bearing rate ω and range rate over range ρ, all relative to
a frame that sits on the observer. The transition is exact for any path of the observer. A bearing
from another sensor is a step of no duration in which the frame jumps there.
"""

import math

from numerics.angles import wrap_angle
from tracking.bearings_only.log import Floats
from tracking.gaussian import add_outer, kernel, merge_pair, propagate_covariance

Vector = tuple[float, float]


@kernel
def predict(
    y: Floats, P: Floats, step: float, deviation: Vector, delta_v: Vector, F: Floats
) -> None:
    """Move a Gaussian on, and leave the transition's Jacobian in `F`.

    Parameters
    ----------
    y, P : ndarray, shapes (4,) and (4, 4)
        The state [rad, 1/m, rad/s, 1/s] and its covariance, changed in place.
    step : float
        The time to move on by [s].
    deviation, delta_v : (float, float)
        How far the frame ends from where its old velocity would have taken it [m], and its change
        of velocity [m/s], both as (east, north).
    F : ndarray, shape (4, 4)
    """
    sin, cos, s = math.sin(y[0]), math.cos(y[0]), y[1]
    w_across = deviation[0] * cos - deviation[1] * sin
    w_along = deviation[0] * sin + deviation[1] * cos
    d_across = delta_v[0] * cos - delta_v[1] * sin
    d_along = delta_v[0] * sin + delta_v[1] * cos
    # Position (a, b) and velocity (u, v), across and along the old line of sight, in old ranges.
    a, b = y[2] * step - s * w_across, 1.0 + y[3] * step - s * w_along
    u, v = y[2] - s * d_across, y[3] - s * d_along
    inverse = 1.0 / (a * a + b * b)
    shrink = math.sqrt(inverse)
    rate, closing = (u * b - v * a) * inverse, (u * a + v * b) * inverse
    da, db = (s * w_along, -w_across, step, 0.0), (-s * w_across, -w_along, 0.0, step)
    du, dv = (s * d_along, -d_across, 1.0, 0.0), (-s * d_across, -d_along, 0.0, 1.0)
    for j in range(4):
        turn, growth = (b * da[j] - a * db[j]) * inverse, (a * da[j] + b * db[j]) * inverse
        F[0, j] = turn
        F[1, j] = -s * shrink * growth
        F[2, j] = (du[j] * b - dv[j] * a) * inverse - rate * growth - closing * turn
        F[3, j] = (du[j] * a + dv[j] * b) * inverse - closing * growth + rate * turn
    F[0, 0] += 1.0
    F[1, 1] += shrink
    y[0], y[1], y[2], y[3] = wrap_angle(y[0] + math.atan2(a, b)), s * shrink, rate, closing
    propagate_covariance(P, F)


@kernel
def add_acceleration(y: Floats, P: Floats, step: float, accel_sigma: float) -> None:
    """Add the piecewise-constant white acceleration of the step just taken."""
    shift, kick = y[1] * step * step / 2, y[1] * step
    add_outer(P, (shift, 0.0, kick - y[3] * shift, y[2] * shift), accel_sigma**2)
    add_outer(P, (0.0, -y[1] * shift, -y[2] * shift, kick - y[3] * shift), accel_sigma**2)


@kernel
def limit_range(y: Floats, P: Floats, greatest_m: float) -> None:
    """Keep the inverse range positive, moving the other states as they are correlated with it."""
    lack = 1.0 / greatest_m - y[1]
    if lack > 0.0:
        for i in range(4):
            y[i] += lack * P[i, 1] / P[1, 1]


@kernel
def merge(y: Floats, P: Floats, y_other: Floats, P_other: Floats, share: float) -> None:
    """`merge_pair`, taking the bearings the short way round."""
    y[0] = y_other[0] + wrap_angle(y[0] - y_other[0])
    merge_pair(y, P, y_other, P_other, share)


@kernel
def alike(y: Floats, P: Floats, y_other: Floats, P_other: Floats, tolerance: float) -> bool:
    """Whether all means and standard deviations agree within `tolerance` standard deviations."""
    for i in (1, 2, 3, 0):
        gap = y[i] - y_other[i] if i else wrap_angle(y[0] - y_other[0])
        low, high = min(P[i, i], P_other[i, i]), max(P[i, i], P_other[i, i])
        if gap * gap > tolerance**2 * low or high > (1.0 + tolerance) ** 2 * low:
            return False
    return True


@kernel
def to_cartesian(y: Floats, P: Floats, origin: Floats, velocity: Floats, F: Floats) -> None:
    """Rewrite a Gaussian as east, north and their rates, given the frame's place and velocity."""
    sin, cos, r = math.sin(y[0]), math.cos(y[0]), 1.0 / y[1]
    v_east, v_north = r * (y[2] * cos + y[3] * sin), r * (y[3] * cos - y[2] * sin)
    F[0, 0], F[0, 1], F[0, 2], F[0, 3] = r * cos, -r * r * sin, 0.0, 0.0
    F[1, 0], F[1, 1], F[1, 2], F[1, 3] = -r * sin, -r * r * cos, 0.0, 0.0
    F[2, 0], F[2, 1], F[2, 2], F[2, 3] = v_north, -r * v_east, r * cos, r * sin
    F[3, 0], F[3, 1], F[3, 2], F[3, 3] = -v_east, -r * v_north, -r * sin, r * cos
    y[0], y[1] = origin[0] + r * sin, origin[1] + r * cos
    y[2], y[3] = velocity[0] + v_east, velocity[1] + v_north
    propagate_covariance(P, F)


@kernel
def from_cartesian(x: Floats, P: Floats, origin: Floats, velocity: Floats, F: Floats) -> None:
    """The inverse of `to_cartesian`."""
    east, north = x[0] - origin[0], x[1] - origin[1]
    v_east, v_north = x[2] - velocity[0], x[3] - velocity[1]
    s = 1.0 / math.sqrt(east * east + north * north)
    e, n = east * s * s, north * s * s
    rate, closing = v_east * n - v_north * e, v_east * e + v_north * n
    F[0, 0], F[0, 1], F[0, 2], F[0, 3] = n, -e, 0.0, 0.0
    F[1, 0], F[1, 1], F[1, 2], F[1, 3] = -s * e, -s * n, 0.0, 0.0
    F[2, 0], F[2, 1], F[2, 2], F[2, 3] = -rate * e - closing * n, closing * e - rate * n, n, -e
    F[3, 0], F[3, 1], F[3, 2], F[3, 3] = rate * n - closing * e, -rate * e - closing * n, e, n
    x[0], x[1], x[2], x[3] = math.atan2(east, north), s, rate, closing
    propagate_covariance(P, F)
