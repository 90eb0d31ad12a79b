"""A fix under errors that bearings share: each sensor's bias, and a drift such as multipath makes.

Near the best fit, bearings are linear in the position and the biases. The drift is a Gauss-Markov
process. Every size and memory of the drift and every level of the biases gives one generalised
least-squares solution and its evidence, and the answer is their mixture.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from tracking.bearings_only.error_model import FEW_BEARINGS, OUTLIER_SHARE_LIMITS, BiasLevel
from tracking.bearings_only.log import BearingLog, Floats
from tracking.ellipses import CHI2_95
from tracking.gaussian import kernel, normal_pdf

#: The drift's sizes that are tried, against the white noise, and the log odds of any. Empirical.
_DRIFTS_IN_SIGMAS, _DRIFT_LOG_ODDS = (0.3, 0.6, 1.2, 2.4, 4.8), -1.0
#: Its correlation times: this many, from one step to a share of the log. A slower drift is a bias.
_MEMORIES, _LONGEST_MEMORY = 5, 1 / 4
#: The widest solutions that together have less than this weight do not shape the ellipse.
_FAR_TAIL = 0.025


class Linearised(NamedTuple):
    """Bearings near a position: for each, its slopes (n, 2), residual, noise and inlier weight.

    The position is within about `reach_m` of the truth.
    """

    slopes: Floats
    residual_rad: Floats
    sigma_rad: Floats
    weight: Floats
    reach_m: float


@dataclass(frozen=True, slots=True)
class Biases:
    """Each sensor's bias (s,) [rad], clockwise, and the covariance (s, s) that is left in it."""

    mean_rad: Floats
    covariance: Floats


@dataclass(frozen=True, slots=True)
class SharedErrors:
    """A correction (2,) [m] to the position, its covariance, and the biases.

    `steady` and `drifting` are the log probabilities of the bearings without and with a drift, if
    the position's prior density is one per square metre. `drift_rad` is the likeliest drift's SD.
    """

    shift_m: Floats
    covariance: Floats
    biases: Biases
    steady: float
    drifting: float
    drift_rad: float


def weigh_shared_errors(
    log: BearingLog,
    near: Linearised,
    taken_rad: Floats,
    levels: tuple[BiasLevel, ...],
    least_scale: float,
) -> SharedErrors:
    """Solve for the position and the biases, from residuals that have had `taken_rad` (s,) off.

    The white noise is at least `least_scale` sigmas. The solution leans to a bias of zero where the
    bearings allow it. Its covariance does not: a bias that the geometry hides stays in it, however
    well the rest agree.
    """
    drifts = _drifts(log)
    gram, count, fit = _grams(log, near, drifts)
    fit += gram[:, -1, -1] / 2  # the solutions count their own squares
    with_bias = np.eye(gram.shape[1])
    with_bias[2:-1, -1] = taken_rad
    gram = with_bias.T @ gram @ with_bias
    sigmas, chances = np.array(levels).T
    scale = np.ones(len(gram))
    if len(log) > FEW_BEARINGS:
        misfit = _solve(gram, sigmas.max(keepdims=True))[2][:, 0]
        scale = np.maximum(np.sqrt(np.abs(misfit) / np.maximum(count - 3, 1)), least_scale)
    mean, covariance, _, evidence = _solve(gram / scale[:, None, None] ** 2, sigmas)
    evidence += (fit - count * np.log(scale))[:, None] + np.log(chances)
    evidence += math.log(math.tau * near.reach_m**2)
    evidence[1:] -= math.log(max(len(drifts) - 1, 1))
    posterior = evidence + _DRIFT_LOG_ODDS * (drifts[:, :1] > 0)
    centre = np.einsum("dl,dli->i", softmax(posterior), mean)
    biased = (sigmas > 0) | (sigmas.max() == 0)
    offset = (mean - centre)[:, biased].reshape(-1, len(centre))
    moments = covariance[:, biased].reshape(-1, *covariance.shape[2:])
    moments = moments + offset[:, :, None] * offset[:, None]
    weight = softmax(posterior[:, biased]).ravel()
    sizes_rad = drifts[:, 0] * scale * np.median(near.sigma_rad)
    return SharedErrors(
        centre[:2] * near.reach_m,
        covering(moments[:, :2, :2], weight) * near.reach_m**2,
        Biases(centre[2:], covering(moments[:, 2:, 2:], weight)),
        float(logsumexp(evidence[0])),
        float(logsumexp(evidence[1:])) if len(drifts) > 1 else -math.inf,
        float(sizes_rad @ softmax(posterior).sum(axis=1)),
    )


def covering(moments: Floats, weight: Floats) -> Floats:
    """One covariance whose 95% ellipse holds 95% of a mixture with these second moments."""
    order = np.argsort(np.trace(moments, axis1=1, axis2=2))
    bulk = order[: np.searchsorted(np.cumsum(weight[order]), 1 - _FAR_TAIL) + 1]
    shape = np.einsum("c,cij->ij", weight[bulk], moments[bulk]) / weight[bulk].sum()
    if not shape.any():
        return shape
    size = np.einsum("ij,cji->c", np.linalg.pinv(shape, hermitian=True), moments) / len(shape)

    def excess(widening: float) -> float:
        return float(weight @ np.exp(-CHI2_95 / 2 * widening / np.maximum(size, 1e-9))) - 0.05

    return shape * (brentq(excess, 1, 2 * size.max()) if excess(1) > 0 else 1)


def _drifts(log: BearingLog) -> Floats:
    """Each drift's size and memory [s], shape (d, 2). The first is no drift."""
    steps = np.diff(np.unique(log.time_s))
    if len(log) <= FEW_BEARINGS or not len(steps):
        return np.array([[0.0, 1.0]])
    memories_s = np.geomspace(np.median(steps), _LONGEST_MEMORY * steps.sum(), _MEMORIES)
    return np.array([(0, 1), *((size, each) for size in _DRIFTS_IN_SIGMAS for each in memories_s)])


def _grams(log: BearingLog, near: Linearised, drifts: Floats) -> tuple[Floats, Floats, Floats]:
    """For each drift: the whitened products of the slopes in position and biases and the residual,
    the number of inliers, and the log likelihood.
    """
    columns = np.column_stack([near.slopes * near.reach_m, np.ones(len(log)), near.residual_rad])
    columns /= near.sigma_rad[:, None]
    share = float(np.clip(1 - near.weight.mean(), *OUTLIER_SHARE_LIMITS))
    outlier = share / (1 - share) * near.sigma_rad / math.tau
    sensors = log.sensor_rows()
    gram, sums = np.zeros((len(drifts), *[len(sensors) + 3] * 2)), np.zeros((2, len(drifts)))
    for sensor, rows in enumerate(sensors):
        own = np.zeros((len(drifts), 4, 4))
        _whiten(log.time_s[rows], columns[rows], outlier[rows], drifts, own, sums)
        slots = np.array([0, 1, 2 + sensor, -1])
        gram[:, slots[:, None], slots] += own
    return gram, sums[0], sums[1] + np.log((1 - share) / near.sigma_rad).sum()


@kernel
def _whiten(
    time_s: Floats, columns: Floats, outlier: Floats, drifts: Floats, gram: Floats, sums: Floats
) -> None:
    """Run one scalar Kalman filter on all four columns, and sum their innovations' products.

    The last column's innovation decides how far each bearing counts, against the `outlier` density.
    """
    drift, innovation = np.zeros(4), np.zeros(4)
    for d in range(len(drifts)):
        variance = steady = drifts[d, 0] ** 2
        drift.fill(0.0)
        for k in range(len(time_s)):
            kept = math.exp((time_s[max(k - 1, 0)] - time_s[k]) / drifts[d, 1])
            variance = kept * kept * (variance - steady) + steady
            for i in range(4):
                innovation[i] = columns[k, i] - kept * drift[i]
            inlier = normal_pdf(innovation[3], 1.0 + variance)
            weight = inlier / (inlier + outlier[k])
            precision = weight / (1.0 + variance)
            for i in range(4):
                drift[i] = kept * drift[i] + variance * precision * innovation[i]
                for j in range(4):
                    gram[d, i, j] += precision * innovation[i] * innovation[j]
            variance *= 1.0 - variance * precision
            sums[0, d] += weight
            sums[1, d] += math.log(inlier + outlier[k])


def _solve(gram: Floats, bias_sigmas: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """`solve_levels` for a position within about its reach, and biases of each of these SDs."""
    prior = np.ones((len(bias_sigmas), gram.shape[1] - 1))
    prior[:, 2:] = bias_sigmas[:, None]
    return solve_levels(gram, prior)


def solve_levels(gram: Floats, prior: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean, covariance, least sum of squares and log evidence of linear Gaussian models.

    `gram` (d, m + 1, m + 1) holds the whitened products of m unknowns' slopes and the residual.
    `prior` (l, m) holds the unknowns' SDs. Each result's shape starts (d, l).
    """
    both = prior[:, :, None] * prior[:, None]
    values, vectors = np.linalg.eigh(gram[:, None, :-1, :-1] * both)
    values = 1 + np.maximum(values, 0)
    covariance = (vectors / values[..., None, :]) @ vectors.swapaxes(-1, -2) * both
    pull = gram[:, :-1, -1]
    mean = np.einsum("dlij,dj->dli", covariance, pull)
    misfit = gram[:, -1:, -1] - np.einsum("dli,di->dl", mean, pull)
    return mean, covariance, misfit, -(misfit + np.log(values).sum(axis=-1)) / 2
