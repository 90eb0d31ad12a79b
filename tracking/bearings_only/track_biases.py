"""What the sensors' biases do to a track, and what a track's innovations say of them.

This is the second stage of Friedland's separate-bias filter: a Kalman filter, linearised along a
track that has already been found, carries the derivative of its state with respect to each bias.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.bearings_only.error_model import BiasLevel
from tracking.bearings_only.log import BearingLog, Floats, Rows, bearing_of
from tracking.bearings_only.noise import robust_sigma
from tracking.bearings_only.shared_errors import Biases, covering, solve_levels
from tracking.gaussian import add_outer, kernel, propagate_covariance

#: Innovations this many sigmas from their sensor's median are outliers.
_GATE_SIGMAS = 4
#: Real targets do not move as the model does, which makes the biases this many times less sure, in
#: variance. Empirical, from ships.
_MISMATCH = 2.0
#: A bearing counts for little while the position's error is over this share of the range, since its
#: slopes are then wrong too. Empirical.
_SETTLED = 0.07


class Course(NamedTuple):
    """Where a target is taken to be at each bearing (n, 2) [m], and how freely it moves.

    `speed_mps` is the SD of its first velocity, and `density` its white acceleration [m²/s³].
    """

    position_m: Floats
    sigma_rad: Floats
    speed_mps: float
    density: float


def predicted(log: BearingLog, state: Floats) -> Floats:
    """Where the state (n, 4) before each bearing expected the target, shape (n, 2).

    Linearising there keeps a bearing's own noise out of its slopes, which would pass for a bias.
    """
    step = np.diff(log.time_s)[:, None]
    return np.concatenate([state[:1, :2], state[:-1, :2] + step * state[:-1, 2:]])


def estimate_biases(
    log: BearingLog, course: Course, taken_rad: Floats, levels: tuple[BiasLevel, ...]
) -> tuple[Biases, Floats]:
    """The biases, and the information (s, s) on them, from a log that has had `taken_rad` off."""
    innovation = wrap_angle(log.bearing_rad - bearing_of(course.position_m - log.observer_m))
    usable = np.isfinite(innovation)
    for rows in log.sensor_rows():
        if len(rows := rows[usable[rows]]):
            centred = innovation[rows] - np.median(innovation[rows])
            usable[rows] = np.abs(centred) <= _GATE_SIGMAS * robust_sigma(centred)
    count = len(taken_rad)
    gram, _ = _follow(log, course, np.where(usable, innovation, np.nan), np.zeros((count, count)))
    gram[:-1, -1] += gram[:-1, :-1] @ taken_rad
    sigmas, prior = np.array(levels).T
    mean, covariance, _, evidence = solve_levels(gram[None], np.outer(sigmas, np.ones(count)))
    weight = prior * np.exp(evidence[0] - evidence.max())
    weight /= weight.sum()
    centre = weight @ mean[0]
    offset = mean[0] - centre
    moments = covariance[0] + offset[:, :, None] * offset[:, None]
    return Biases(centre, covering(moments, weight)), gram[:-1, :-1]


def carried_covariance(log: BearingLog, course: Course, bias_covariance: Floats) -> Floats:
    """What biases with this covariance (s, s) add to that of the state after each bearing."""
    return _follow(log, course, np.full(len(log), np.nan), bias_covariance)[1]


def _follow(
    log: BearingLog, course: Course, innovation: Floats, bias_covariance: Floats
) -> tuple[Floats, Floats]:
    values, vectors = np.linalg.eigh(bias_covariance)
    root = np.ascontiguousarray(vectors * np.sqrt(np.maximum(values, 0)))
    offset = np.ascontiguousarray(course.position_m - log.observer_m)
    reach_m = float(np.median(np.hypot(*np.nan_to_num(offset).T)))
    first = np.diag(np.repeat([reach_m**2, course.speed_mps**2], 2))
    gram, carried = np.zeros((len(root) + 1, len(root) + 1)), np.zeros((len(log), 4, 4))
    rows = log.rows(course.sigma_rad)
    _sensitivities(rows, log.sensor, offset, innovation, first, course.density, root, gram, carried)
    return gram, carried


@kernel
def _sensitivities(
    rows: Rows,
    sensor: NDArray[np.intp],
    offset: Floats,
    innovation: Floats,
    P: Floats,
    density: float,
    root: Floats,
    gram: Floats,
    carried: Floats,
) -> None:
    """Sum the innovations' products with their slopes in `gram`, and fill `carried`."""
    count = len(root)
    V, slope, F = np.zeros((4, count)), np.zeros(count + 1), np.zeros((4, 4))
    for k in range(len(sensor)):
        _predict(P, V, rows.step_s[k], density, F)
        square = offset[k, 0] ** 2 + offset[k, 1] ** 2
        if 0.0 < square < math.inf:
            east, north = offset[k, 1] / square, -offset[k, 0] / square
            cross = (
                P[0, 0] * east + P[0, 1] * north,
                P[1, 0] * east + P[1, 1] * north,
                P[2, 0] * east + P[2, 1] * north,
                P[3, 0] * east + P[3, 1] * north,
            )
            variance = cross[0] * east + cross[1] * north + rows.sigma_rad[k] ** 2
            doubt = _MISMATCH * (1.0 + ((P[0, 0] + P[1, 1]) / square / _SETTLED**2) ** 2)
            for s in range(count):
                slope[s] = (1.0 if s == sensor[k] else 0.0) - east * V[0, s] - north * V[1, s]
                for i in range(4):
                    V[i, s] += cross[i] * slope[s] / variance
            add_outer(P, cross, -1.0 / variance)
            slope[count] = innovation[k]
            if not math.isnan(innovation[k]):
                for s in range(count + 1):
                    for t in range(count + 1):
                        gram[s, t] += slope[s] * slope[t] / (variance * doubt)
        for t in range(count):
            a = b = c = d = 0.0
            for s in range(count):
                a, b = a + V[0, s] * root[s, t], b + V[1, s] * root[s, t]
                c, d = c + V[2, s] * root[s, t], d + V[3, s] * root[s, t]
            add_outer(carried[k], (a, b, c, d), 1.0)


@kernel
def _predict(P: Floats, V: Floats, step: float, density: float, F: Floats) -> None:
    for i in range(4):
        F[i, i] = 1.0
    F[0, 2] = F[1, 3] = step
    propagate_covariance(P, F)
    for i in range(2):
        P[i, i] += density * step**3 / 3
        P[i, i + 2] += density * step**2 / 2
        P[i + 2, i] += density * step**2 / 2
        P[i + 2, i + 2] += density * step
        for s in range(V.shape[1]):
            V[i, s] += step * V[i + 2, s]
