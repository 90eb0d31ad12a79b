"""Where a transmitter that stands still is, from all of its bearings at once.

Each bearing is either Gaussian about the truth or an outlier, and the noise is itself uncertain.
Where the bearings pin the place down, the answer is the best fit and its curvature. Where they are
few or cross badly, the posterior is summed on a grid, which neither runs off to infinity nor falls
onto an observer as a best fit can.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.bearings_only.fix_grid import integrate_posterior
from tracking.bearings_only.fix_model import FEW_BEARINGS, FixModel
from tracking.bearings_only.log import BearingLog, Floats, direction
from tracking.bearings_only.noise import LEAST_FOUND_RAD, TYPICAL_SIGMA_RAD, robust_sigma
from tracking.bearings_only.options import Pair

#: The prior SD of the noise's logarithm: a factor of 3.3 if it is unknown, and 1.3 if stated.
_UNKNOWN_NOISE_LOG_SD, _STATED_NOISE_LOG_SD = 1.2, 0.25
#: Standard errors by which the noise found must exceed the stated one to overrule it. A sigma from
#: n samples has a relative standard error of 1/√(2n).
_OVERRULE_SIGMAS = 2
#: The best fit's curvature serves as long as its error is under this share of the nearest range.
_LINEAR_WITHIN = 0.1
#: The search for a start tries this many ranges on each of this many bearings, against this many.
_SEARCH_RANGES, _SEARCH_RAYS, _SEARCH_ROWS = 60, 12, 64
#: It scores by least trimmed squares, keeping this share, but at least three: any two lines meet.
_SEARCH_KEPT, _LEAST_KEPT = 0.7, 3
#: Gauss-Newton's most iterations, the step that ends them, and its longest as a share of the range.
_ITERATIONS, _CONVERGED_SIGMAS, _LONGEST_STEP = 40, 1e-3, 0.3
#: The noise starts this much wider and halves, or a near bearing could stay an outlier for good.
_FIRST_INFLATION = 8
#: Singular values under this share of the largest are directions that the bearings do not fix.
_RCOND = 1e-7
#: Errors are correlated if their first autocorrelation is this many times white noise's SD, 1/√n.
_CORRELATED_SIGMAS = 2.5


@dataclass(frozen=True, slots=True)
class Fix:
    """A position (2,) [m] and its covariance (2, 2). The rest are per bearing, shape (n,)."""

    position_m: Floats
    covariance: Floats
    sigma_rad: Floats
    residual_rad: Floats
    inlier_probability: Floats


def locate(log: BearingLog, stated_rad: Floats | None, limits_m: Pair) -> Fix:
    """Fix a target that stands still.

    Parameters
    ----------
    log : BearingLog
        Its n bearings.
    stated_rad : ndarray, shape (n,), or None
        Each bearing's noise, if it is known.
    limits_m : (float, float)
        The least and greatest range to search.
    """
    sigma = np.full(len(log), TYPICAL_SIGMA_RAD) if stated_rad is None else stated_rad
    log_sigma_sd = _UNKNOWN_NOISE_LOG_SD if stated_rad is None else _STATED_NOISE_LOG_SD
    model = FixModel(log, sigma, log_sigma_sd, limits_m)
    point, found = _best_fit(model, _search(model), stated=stated_rad is not None)
    covariance = _fit_covariance(model, point, found)
    nearest_m = np.hypot(*(point - log.observer_m).T).min()
    if len(log) <= FEW_BEARINGS or not math.sqrt(np.trace(covariance)) < _LINEAR_WITHIN * nearest_m:
        point, covariance, found = integrate_posterior(model, point, covariance, found)
    residual = model.residuals(point)
    inlier, outlier = model.densities(residual, found)
    inlier_probability = inlier / (inlier + outlier)
    return Fix(
        point,
        covariance * _correlation_length(inlier_probability * residual / found),
        found,
        residual,
        inlier_probability,
    )


def motion_statistic(log: BearingLog, fix: Fix) -> float:
    """How much better a slow steady drift fits the bearings: χ² with 2 degrees if there is none."""
    root_weight = np.sqrt(fix.inlier_probability) / fix.sigma_rad
    slopes = _slopes(log, fix.position_m) * root_weight[:, None]
    time = (log.time_s - log.time_s.mean()) / (np.ptp(log.time_s) or 1.0)
    design, normalised = np.hstack([slopes, slopes * time[:, None]]), fix.residual_rad * root_weight
    rest = normalised - design @ np.linalg.lstsq(design, normalised, rcond=_RCOND)[0]
    return float(normalised @ normalised - rest @ rest) / _correlation_length(rest)


def _search(model: FixModel) -> Floats:
    """Among crossings of some bearings and points along them, the one that most pass close to."""
    log, rays, rows = model.log, model.some_rows(_SEARCH_RAYS), model.some_rows(_SEARCH_ROWS)
    angles = np.concatenate([log.bearing_rad[rays], log.mirror_rad[rays]])
    real = np.isfinite(angles)
    starts, angles = np.tile(log.observer_m[rays], (2, 1))[real], angles[real]
    gaps = np.sum((starts[:, None] - starts) * direction(angles + math.pi / 2)[:, None], axis=-1)
    crossings = np.abs(gaps) / np.maximum(np.abs(np.sin(angles[:, None] - angles)), 1e-12)
    spaced = np.geomspace(*model.limits_m, _SEARCH_RANGES)[:, None].repeat(len(angles), axis=1)
    ranges = np.clip(np.concatenate([crossings, spaced]), *model.limits_m)
    points = (starts + ranges[..., None] * direction(angles)).reshape(-1, 2)
    size = np.sort(np.abs(model.residuals(points, rows)) / model.sigma[rows], axis=1)
    most = max(math.ceil(_SEARCH_KEPT * size.shape[1]), _LEAST_KEPT)
    return points[np.argmin(np.sum(size[:, :most] ** 2, axis=1))]


def _slopes(log: BearingLog, point: Floats) -> Floats:
    """The derivative of each bearing with respect to the position, shape (n, 2)."""
    offset = point - log.observer_m
    return offset[:, ::-1] * [1, -1] / np.maximum(np.sum(offset**2, axis=1), 1e-300)[:, None]


def _noise(model: FixModel, residual: Floats, *, stated: bool) -> Floats:
    """The noise that the residuals show. A stated noise stands unless they clearly exceed it."""
    count = len(residual)
    if count <= FEW_BEARINGS:
        return model.sigma
    scale = np.full(count, robust_sigma(residual / model.sigma))
    for rows in model.log.sensor_rows():
        if FEW_BEARINGS < len(rows) < count:
            scale[rows] = robust_sigma(residual[rows] / model.sigma[rows])
    scale *= math.sqrt(count / (count - 2))
    if stated:
        margin = 1 + _OVERRULE_SIGMAS / math.sqrt(2 * count)
        return model.sigma * np.where(scale > margin, scale, 1.0)
    return np.maximum(model.sigma * scale, LEAST_FOUND_RAD)


def _best_fit(model: FixModel, point: Floats, *, stated: bool) -> tuple[Floats, Floats]:
    """Reweighted Gauss-Newton, with steps short enough for the linearisation."""
    for round_ in range(_ITERATIONS):
        inflation = max(_FIRST_INFLATION / 2**round_, 1)
        residual = model.residuals(point)
        sigma = _noise(model, residual, stated=stated)
        inlier, outlier = model.densities(residual, inflation * sigma)
        root_weight = np.sqrt(inlier / (inlier + outlier)) / sigma
        slopes = _slopes(model.log, point) * root_weight[:, None]
        step = np.linalg.lstsq(slopes, residual * root_weight, rcond=_RCOND)[0]
        distance_m = np.hypot(*(point - model.log.observer_m).T).mean()
        settled = inflation == 1 and np.linalg.norm(slopes @ step) < _CONVERGED_SIGMAS
        if settled or distance_m > model.limits_m[1]:
            break
        longest_m = _LONGEST_STEP * distance_m
        point = point + step * min(1.0, longest_m / (float(np.linalg.norm(step)) or 1.0))
    return point, sigma


def _fit_covariance(model: FixModel, point: Floats, sigma: Floats) -> Floats:
    inlier, outlier = model.densities(model.residuals(point), sigma)
    slopes = _slopes(model.log, point) * (np.sqrt(inlier / (inlier + outlier)) / sigma)[:, None]
    values, vectors = np.linalg.eigh(slopes.T @ slopes)
    return (vectors / np.maximum(values, model.limits_m[1] ** -2)) @ vectors.T


def _correlation_length(normalised: Floats) -> float:
    """How many successive bearings share one error, from the autocorrelation of the residuals."""
    count = len(normalised)
    if count <= FEW_BEARINGS or not normalised.any():
        return 1.0
    spectrum = np.fft.rfft(normalised, 2 * count)
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[1:count] / (normalised @ normalised)
    if correlation[0] < _CORRELATED_SIGMAS / math.sqrt(count):
        return 1.0
    return 1 + 2 * float(correlation[: np.argmax(correlation <= 0)].sum())
