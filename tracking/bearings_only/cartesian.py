"""Kalman filters on east, north and their rates: extended, unscented and pseudolinear.

The target flies straight, or turns with a fixed sideways acceleration (Arulampalam et al. 2004,
equations 3 to 8). A positive acceleration turns left.
"""

import math

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.estimate import History
from tracking.bearings_only.log import Floats, Rows
from tracking.gaussian import (
    add_outer,
    cholesky,
    copy_gaussian,
    kalman_update,
    kernel,
    propagate_covariance,
)

EXTENDED, UNSCENTED, PSEUDOLINEAR = range(3)

# The scaled unscented transform with α = 0.5, β = 2 and κ = -1. Its points lie within one standard
# deviation, so that a range known only to 100% puts none of them behind the observer.
_SPREAD = math.sqrt(0.75)  # α √(n + κ), with n = 4 states
_POINT_WEIGHT = 1 / 1.5  # 1 / (2 α² (n + κ))
_CENTRE_EXCESS = 1.75  # β - α²


@kernel
def turn_rate(v_east: float, v_north: float, accel: float, step: float) -> float:
    """Anticlockwise rate [rad/s], held to half a turn per step for a target that barely moves."""
    return accel / max(math.sqrt(v_east**2 + v_north**2), abs(accel) * step / math.pi)


@kernel
def moved(
    east: float, north: float, v_east: float, v_north: float, accel: float, step: float
) -> tuple[float, float, float, float]:
    """The state one step later, without noise."""
    if accel == 0.0 or step == 0.0:
        return east + step * v_east, north + step * v_north, v_east, v_north
    rate = turn_rate(v_east, v_north, accel, step)
    sin, cos = math.sin(rate * step), math.cos(rate * step)
    return (
        east + (sin * v_east - (1 - cos) * v_north) / rate,
        north + ((1 - cos) * v_east + sin * v_north) / rate,
        cos * v_east - sin * v_north,
        sin * v_east + cos * v_north,
    )


@kernel
def motion_jacobian(F: Floats, x: Floats, accel: float, step: float) -> None:
    """The derivative of `moved` with respect to the state."""
    for i in range(4):
        for j in range(4):
            F[i, j] = 1.0 if i == j else step if j == i + 2 else 0.0
    if accel == 0.0 or step == 0.0:
        return
    rate = turn_rate(x[2], x[3], accel, step)
    sin, cos = math.sin(rate * step), math.cos(rate * step)
    F[0, 2], F[0, 3], F[2, 2], F[2, 3] = sin / rate, (cos - 1) / rate, cos, -sin
    F[1, 2], F[1, 3], F[3, 2], F[3, 3] = (1 - cos) / rate, sin / rate, sin, cos
    if abs(rate) * step < math.pi * (1 - 1e-12):
        east, north, v_east, v_north = moved(0.0, 0.0, x[2], x[3], accel, step)
        by_rate = (
            (step * v_east - east) / rate,
            (step * v_north - north) / rate,
            -step * v_north,
            step * v_east,
        )
        for i in range(4):
            for j in range(2, 4):
                F[i, j] -= by_rate[i] * rate * x[j] / (x[2] ** 2 + x[3] ** 2)


@kernel
def _unscented_turn(x: Floats, P: Floats, accel: float, step: float, L: Floats) -> None:
    cholesky(L, P)
    centre = moved(x[0], x[1], x[2], x[3], accel, step)
    a = b = c = d = 0.0
    P.fill(0.0)
    for point in range(8):
        j, s = point // 2, _SPREAD if point % 2 else -_SPREAD
        east, north = x[0] + s * L[0, j], x[1] + s * L[1, j]
        y = moved(east, north, x[2] + s * L[2, j], x[3] + s * L[3, j], accel, step)
        e = (y[0] - centre[0], y[1] - centre[1], y[2] - centre[2], y[3] - centre[3])
        add_outer(P, e, _POINT_WEIGHT)
        a, b, c, d = a + e[0], b + e[1], c + e[2], d + e[3]
    shift = (a * _POINT_WEIGHT, b * _POINT_WEIGHT, c * _POINT_WEIGHT, d * _POINT_WEIGHT)
    add_outer(P, shift, _CENTRE_EXCESS)
    for i in range(4):
        x[i] = centre[i] + shift[i]


@kernel
def _straight(x: Floats, P: Floats, step: float) -> None:
    for i in range(2):
        x[i] += step * x[i + 2]
        for j in range(2):
            P[i, j] += step * (P[i, j + 2] + P[i + 2, j] + step * P[i + 2, j + 2])
    for i in range(2):
        for j in range(2, 4):
            P[i, j] = P[j, i] = P[i, j] + step * P[i + 2, j]


@kernel
def predict(
    x: Floats, P: Floats, kind: int, accel: float, accel_sigma: float, step: float, work: Floats
) -> None:
    """The Kalman prediction, in place.

    Parameters
    ----------
    x, P : ndarray, shapes (4,) and (4, 4)
        The state [m, m/s] and its covariance.
    kind : int
        `EXTENDED` or `UNSCENTED`. They differ only in a turn.
    accel, accel_sigma : float
        The sideways acceleration, and the SD of the white acceleration on each axis [m/s²].
    step : float
        The time to move on by [s].
    work : ndarray, shape (4, 4)
        Scratch space.
    """
    if step == 0.0:
        return
    if accel == 0.0:
        _straight(x, P, step)
    elif kind == UNSCENTED:
        _unscented_turn(x, P, accel, step, work)
    else:
        motion_jacobian(work, x, accel, step)
        propagate_covariance(P, work)
        x[0], x[1], x[2], x[3] = moved(x[0], x[1], x[2], x[3], accel, step)
    add_outer(P, (step * step / 2, 0.0, step, 0.0), accel_sigma**2)
    add_outer(P, (0.0, step * step / 2, 0.0, step), accel_sigma**2)


@kernel
def _unscented_bearing(
    east: float, north: float, L: Floats
) -> tuple[float, float, tuple[float, float, float, float]]:
    """The bearing's shift from that of the mean, its variance, and its covariance with the state.

    Only the first two columns of the factor move the position.
    """
    shift = variance = a = b = c = d = 0.0
    for point in range(4):
        j, s = point // 2, _SPREAD if point % 2 else -_SPREAD
        e, n = east + s * L[0, j], north + s * L[1, j]
        turn = math.atan2(e * north - n * east, e * east + n * north)
        shift += _POINT_WEIGHT * turn
        variance += _POINT_WEIGHT * turn * turn
        w = _POINT_WEIGHT * turn * s
        a, b, c, d = a + w * L[0, j], b + w * L[1, j], c + w * L[2, j], d + w * L[3, j]
    return shift, variance + _CENTRE_EXCESS * shift * shift, (a, b, c, d)


@kernel
def _projected(
    P: Floats, h_east: float, h_north: float
) -> tuple[float, tuple[float, float, float, float]]:
    """The variance of a linear function of position, and its covariance with the state."""
    cross = (
        P[0, 0] * h_east + P[0, 1] * h_north,
        P[1, 0] * h_east + P[1, 1] * h_north,
        P[2, 0] * h_east + P[2, 1] * h_north,
        P[3, 0] * h_east + P[3, 1] * h_north,
    )
    return cross[0] * h_east + cross[1] * h_north, cross


@kernel
def _pseudolinear(
    x: Floats, P: Floats, observer: Floats, bearing: float, sigma_m: float
) -> tuple[float, float]:
    """Measure the distance from the bearing's line as zero, which is linear but biased.

    `sigma_m` must not follow the estimated range: early estimates fall onto the observer, and
    would then be held there.
    """
    sin, cos = math.sin(bearing), math.cos(bearing)
    innovation = sin * (x[1] - observer[1]) - cos * (x[0] - observer[0])
    variance, cross = _projected(P, cos, -sin)
    kalman_update(x, P, cross, innovation, variance + sigma_m**2)
    return innovation, variance + sigma_m**2


@kernel
def update(
    x: Floats, P: Floats, kind: int, observer: Floats, bearing: float, sigma: float, work: Floats
) -> tuple[float, float]:
    """The Kalman update for one bearing, in place.

    Parameters
    ----------
    x, P, kind, work
        As for `predict`.
    observer : ndarray, shape (2,)
        Where the bearing was taken [m].
    bearing, sigma : float
        The bearing and its noise [rad].

    Returns
    -------
    innovation, variance : float
        In radians, and radians squared.
    """
    east, north = x[0] - observer[0], x[1] - observer[1]
    innovation = wrap_angle(bearing - math.atan2(east, north))
    if kind == UNSCENTED:
        cholesky(work, P)
        shift, variance, cross = _unscented_bearing(east, north, work)
        innovation = wrap_angle(innovation - shift)
    else:
        square = east * east + north * north
        variance, cross = _projected(P, north / square, -east / square)
    variance += sigma * sigma
    kalman_update(x, P, cross, innovation, variance)
    return innovation, variance


@kernel
def run_single(
    rows: Rows, x: Floats, P: Floats, kind: int, accel_sigma: float, history: History
) -> None:
    """Filter a log with one straight-line model. `x` and `P` already hold the first bearing."""
    work, place = np.zeros((4, 4)), rows.observer_m
    first_range = math.hypot(x[0] - place[0, 0], x[1] - place[0, 1])
    for k in range(len(rows.step_s)):
        if k > 0:
            predict(x, P, kind, 0.0, accel_sigma, rows.step_s[k], work)
            bearing, sigma = rows.bearing_rad[k], rows.sigma_rad[k]
            if kind == PSEUDOLINEAR:
                innovation, variance = _pseudolinear(x, P, place[k], bearing, sigma * first_range)
            else:
                innovation, variance = update(x, P, kind, place[k], bearing, sigma, work)
            history.normalised_innovation[k] = innovation / math.sqrt(variance)
        copy_gaussian(history.state[k], history.covariance[k], x, P)
