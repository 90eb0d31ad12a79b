"""The bearings' error, learnt from bearings to transmitters at known places.

An error is the sensor's bias, plus an offset that one sensor's bearings to one transmitter share,
plus white noise; or it is an outlier. The variances are those of a one-way random-effects model,
by the method of moments.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.bearings_only.error_model import FEW_BEARINGS, OUTLIER_SHARE, OUTLIER_SHARE_LIMITS
from tracking.bearings_only.log import Floats
from tracking.bearings_only.noise import LEAST_FOUND_RAD
from tracking.gaussian import normal_log_pdf

#: A sigma from fewer bearings than this is not known to within a factor of two.
LEAST_BEARINGS = 5
#: The noise starts as that of all the errors, and narrows within this many rounds.
_ROUNDS = 40
#: The usual share of outliers counts as this many bearings, and a sensor needs as many degrees of
#: freedom for a noise of its own. Empirical.
_PRIOR_BEARINGS = 10
#: The offset's prior size in sigmas of the noise, which counts as one transmitter. Empirical.
_PRIOR_OFFSET = 0.25


@dataclass(frozen=True, slots=True)
class SensorError:
    """What to take off a sensor's bearings [rad], the SD of the bias left for a new target, and the
    noise of a bearing of weight 1.
    """

    bias_rad: float
    bias_sigma_rad: float
    noise_rad: float


@dataclass(frozen=True, slots=True)
class KnownErrors:
    """`sensors` has those that took enough test bearings to show a bias, by their number.

    `spread_rad` is the whole error of the inliers, biases included, which serves for the others.
    """

    sensors: dict[int, SensorError]
    spread_rad: float
    outlier_share: float
    outlier: NDArray[np.bool_]


def learn_errors(
    error_rad: Floats, sensor: NDArray[np.intp], target: NDArray[np.intp], relative: Floats
) -> KnownErrors:
    """Learn from n bearings' errors against the truth.

    Parameters
    ----------
    error_rad : ndarray, shape (n,)
        Measured minus true bearing, with n at least `LEAST_BEARINGS`.
    sensor, target : ndarray, shape (n,)
        Each bearing's sensor and transmitter, as numbers from 0.
    relative : ndarray, shape (n,)
        Each bearing's noise against the usual one; ones if they are alike.
    """
    shown = np.bincount(sensor) > FEW_BEARINGS
    bias, residual, inlier = _robust_biases(error_rad, sensor, relative, shown)
    weight, count = inlier / relative**2, inlier.sum()
    widening = count / max(count - 2, 1)  # the variance of Student's t
    spread = math.sqrt(widening * (weight @ wrap_angle(error_rad) ** 2) / count)
    rows = shown[sensor]
    sensors = {}
    if rows.any():
        parts = (residual[rows], sensor[rows], target[rows], inlier[rows], weight[rows])
        sensors = _sensor_errors(bias, *parts)
    return KnownErrors(sensors, max(spread, LEAST_FOUND_RAD), _share(inlier), inlier < 0.5)


def _share(inlier: Floats) -> float:
    outliers = (1 - inlier).sum() + _PRIOR_BEARINGS * OUTLIER_SHARE
    return float(np.clip(outliers / (len(inlier) + _PRIOR_BEARINGS), *OUTLIER_SHARE_LIMITS))


def _robust_biases(
    error: Floats, sensor: NDArray[np.intp], relative: Floats, shown: NDArray[np.bool_]
) -> tuple[Floats, Floats, Floats]:
    """Each sensor's bias, and each bearing's residual and inlier probability, by EM."""
    mean = np.bincount(sensor, np.cos(error)) + 1j * np.bincount(sensor, np.sin(error))
    bias, inlier = np.where(shown, np.angle(mean), 0.0), np.ones(len(error))
    like = np.where(shown[sensor], sensor + 1, 0)  # the sensors with few bearings share a noise
    for round_ in range(_ROUNDS):
        residual, weight = wrap_angle(error - bias[sensor]), inlier / relative**2
        variance = _ratio(like, weight * residual**2, inlier)[like]
        variance = np.maximum(variance, LEAST_FOUND_RAD**2) * relative**2
        share = _share(inlier) if round_ else OUTLIER_SHARE
        density = (1 - share) * np.exp(normal_log_pdf(residual, variance))
        inlier = density / (density + share / math.tau)
        bias += shown * _ratio(sensor, inlier * residual / relative**2, inlier / relative**2)
    return bias, wrap_angle(error - bias[sensor]), inlier


def _ratio(group: NDArray[np.intp], above: Floats, below: Floats) -> Floats:
    """For each group, the sum of one column over that of another."""
    return np.bincount(group, above) / np.maximum(np.bincount(group, below), 1e-300)


def _sensor_errors(
    bias: Floats,
    residual: Floats,
    sensor: NDArray[np.intp],
    target: NDArray[np.intp],
    inlier: Floats,
    weight: Floats,
) -> dict[int, SensorError]:
    """A cell is one sensor's bearings to one transmitter."""
    _, first, cell = np.unique(sensor * (target.max() + 1) + target, True, True)
    owner, mass = sensor[first], np.maximum(np.bincount(cell, weight), 1e-300)
    mean = np.bincount(cell, weight * residual) / mass
    squares = np.bincount(sensor, weight * (residual - mean[cell]) ** 2)
    freedom = np.bincount(owner, np.maximum(np.bincount(cell, inlier) - 1, 0))
    overall = weight @ residual**2 / inlier.sum()  # stands in where every cell is one bearing
    pooled = (squares.sum() + overall) / (freedom.sum() + 1)
    own = np.where(freedom > _PRIOR_BEARINGS, squares / np.maximum(freedom, 1), pooled)
    white = np.maximum(own, LEAST_FOUND_RAD**2)
    errors = {}
    for number in np.unique(owner).tolist():
        means, scatter = mean[owner == number], white[number] / mass[owner == number]
        offset = _offset_variance(means, scatter, white[number])
        precision = 1 / (offset + scatter)
        errors[number] = SensorError(
            float(wrap_angle(bias[number] + precision @ means / precision.sum())),
            math.sqrt(offset + 1 / precision.sum()),
            math.sqrt(white[number]),
        )
    return errors


def _offset_variance(means: Floats, scatter: Floats, white: float) -> float:
    """DerSimonian and Laird's variance between cells, whose means have this `scatter`."""
    precision, prior, freedom = 1 / scatter, _PRIOR_OFFSET**2 * white, len(means) - 1
    centre = precision @ means / precision.sum()
    scale = precision.sum() - precision @ precision / precision.sum()
    found = max((precision @ (means - centre) ** 2 - freedom) / scale, 0) if scale > 0 else 0
    return float(freedom * found + prior) / (freedom + 1)
