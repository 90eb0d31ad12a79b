"""A still target's posterior, summed on a grid over its position and the noise level.

Constants with no stated origin are empirical. Those of the grids trade time for resolution.
"""

import math

import numpy as np
from scipy.special import logsumexp

from tracking.bearings_only.error_model import FEW_BEARINGS
from tracking.bearings_only.fix_model import FixModel
from tracking.bearings_only.log import Floats, bearing_of, direction
from tracking.ellipses import CHI2_95

#: The noise levels tried, in prior SDs of their logarithm, and the widest that is still a bearing.
_NOISE_GRID = np.linspace(-3, 3, 11)
_WIDEST_SIGMA_RAD = math.radians(45)
#: Bearings that all pass this close to the best fit meet there: a compass is read to a degree.
_MEETING_RAD = math.radians(1)
#: A best fit is sharp if its error is under this share of its range.
_SHARP = 0.2
#: The prior density falls as range to this power. An octave's area grows as the square.
_PRIOR_POWER = 3
#: The most bearings that a grid weighs, and its points along a side.
_GRID_ROWS, _GRID_SIDE = 256, 56
#: About a sharp fit: the points on each ring, the first ring, and the limits of the last.
_SPOKES, _INNERMOST_SIGMAS, _OUTERMOST_SIGMAS = 36, 0.1, (10, 1e4)
#: About an observer: the first sector's half-width. Each zoom cuts this tail off every side, less a
#: margin, until it would keep more than the worthwhile share of both axes.
_SECTOR_SIGMAS = 5
_ZOOMS, _TAIL, _MARGIN_CELLS, _ZOOM_WORTHWHILE = 6, 2e-3, 2, 0.6
#: The median's distances are floored at a share of the radius that holds the bulk of the weight,
#: or it would stick to a grid point.
_WEISZFELD_ITERATIONS, _SMOOTHING, _BULK = 30, 0.05, 0.9
#: How often the ellipse is fitted, each time without the far tail, which must not set its shape.
_TRIMS = 3


def integrate_posterior(
    model: FixModel, point: Floats, covariance: Floats, sigma: Floats
) -> tuple[Floats, Floats, Floats]:
    """The posterior's median, its 95% ellipse and its noise, given the best fit."""
    few = len(model.log) <= FEW_BEARINGS
    scales = np.exp(model.log_sigma_sd * _NOISE_GRID) if few else np.ones(1)
    scales = np.maximum(scales, model.least_scale)
    scales = scales[(scales <= 1) | (scales * np.median(sigma) < _WIDEST_SIGMA_RAD)]
    distance_m = np.median(np.hypot(*(point - model.log.observer_m).T))
    grid = _about_fit if math.sqrt(np.trace(covariance)) < _SHARP * distance_m else _about_observer
    points, joint = grid(model, point, covariance, sigma, scales)
    joint -= logsumexp(joint)
    scale = math.exp(np.exp(logsumexp(joint, axis=1)) @ np.log(scales))
    weight = np.exp(logsumexp(joint, axis=0))
    # Lines that all meet give that point, however much noise so few of them cannot rule out.
    blur_m = math.sqrt(np.trace(covariance)) * _MEETING_RAD / np.median(sigma)
    if np.abs(model.residuals(point)).max() > _MEETING_RAD or blur_m > _SHARP * distance_m:
        point = spatial_median(points, weight)
    return point, covering_ellipse(points - point, weight), sigma * scale


def ellipse_about(model: FixModel, point: Floats, covariance: Floats, sigma: Floats) -> Floats:
    """The 95% ellipse about `point` for a noise that is taken as known, given the fit's own."""
    points, joint = _about_observer(model, point, covariance, sigma, np.ones(1))
    return covering_ellipse(points - point, np.exp(joint[0] - logsumexp(joint)))


def _about_fit(
    model: FixModel, point: Floats, covariance: Floats, sigma: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Points and their log mass, on ellipses that grow geometrically from a sharp best fit."""
    outermost = np.clip(model.limits_m[1] / math.sqrt(np.trace(covariance)), *_OUTERMOST_SIGMAS)
    radii = np.geomspace(_INNERMOST_SIGMAS * scales[0], outermost, 2 * _GRID_SIDE).repeat(_SPOKES)
    rings = radii[:, None] * direction(np.radians(360 / _SPOKES * (np.arange(len(radii)) + 0.5)))
    points = point + rings @ np.linalg.cholesky(covariance).T
    return points, _log_posterior(model, points, sigma, scales) + 2 * np.log(radii)


def _about_observer(
    model: FixModel, point: Floats, covariance: Floats, sigma: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """The same in bearing and log range. Each grid covers what the one before found likely."""
    observer_m = model.log.observer_m
    pole = observer_m[np.argmax(np.hypot(*(point - observer_m).T))]
    heading, distance = float(bearing_of(point - pole)), float(np.linalg.norm(point - pole))
    across = direction(heading + math.pi / 2)
    spread = math.sqrt(abs(across @ covariance @ across)) / distance + float(np.median(sigma))
    width = min(_SECTOR_SIGMAS * spread * scales[-1], math.pi)
    box = np.array([[heading - width, heading + width], np.log(model.limits_m)])
    for _ in range(_ZOOMS):
        axes = np.linspace(box[:, 0], box[:, 1], _GRID_SIDE)
        cells = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
        points = pole + np.exp(cells[:, 1:]) * direction(cells[:, 0])
        joint = _log_posterior(model, points, sigma, scales) + 2 * cells[:, 1]  # cell area
        weight = np.exp(logsumexp(joint, axis=0) - logsumexp(joint))
        margin = np.outer(axes[1] - axes[0], [-_MARGIN_CELLS, _MARGIN_CELLS])
        bounds = _quantiles(cells, weight, (_TAIL, 1 - _TAIL)) + margin
        bounds = np.clip(bounds, box[:, :1], box[:, 1:])
        if (np.diff(bounds) > _ZOOM_WORTHWHILE * np.diff(box)).all():
            break
        box = bounds
    return points, joint


def _log_posterior(model: FixModel, points: Floats, sigma: Floats, scales: Floats) -> Floats:
    """For each scale of the noise and each point, shape (scales, points).

    The prior is even among the observers, and far from them each octave of range is half as
    likely as the one before.
    """
    log, rows = model.log, model.some_rows(_GRID_ROWS)
    residual = model.residuals(points, rows)
    core_m = max(log.extent_m() / 2, model.limits_m[0])
    squared_m2 = np.sum((points - log.observer_m.mean(axis=0)) ** 2, axis=1)
    prior = -_PRIOR_POWER / 2 * np.log(core_m**2 + squared_m2)
    joint = np.empty((len(scales), len(points)))
    for index, scale in enumerate(scales):
        inlier, outlier = model.densities(residual, sigma[rows] * scale)
        noise_prior = -0.5 * (math.log(scale) / model.log_sigma_sd) ** 2
        joint[index] = np.log(inlier + outlier).sum(axis=1) + prior + noise_prior
    return joint


def _quantiles(values: Floats, weight: Floats, shares: tuple[float, ...]) -> Floats:
    """Weighted quantiles of each column, shape (columns, shares)."""
    found = []
    for column in values.T:
        order = np.argsort(column)
        found.append(np.interp(shares, np.cumsum(weight[order]), column[order]))
    return np.array(found)


def spatial_median(points: Floats, weight: Floats) -> Floats:
    """The point with the least expected distance from the truth."""
    centre = points[np.argmax(weight)]
    radius = _quantiles(np.hypot(*(points - centre).T)[:, None], weight, (_BULK,))[0, 0]
    floor = _SMOOTHING * radius + 1e-9
    for _ in range(_WEISZFELD_ITERATIONS):
        pull = weight / np.maximum(np.hypot(*(points - centre).T), floor)
        centre = pull @ points / pull.sum()
    return centre


def covering_ellipse(offsets: Floats, weight: Floats) -> Floats:
    """A covariance whose 95% ellipse holds 95% of the weight."""
    inner = weight
    for _ in range(_TRIMS):
        shape = (offsets.T * inner) @ offsets
        shape += (1e-9 * np.trace(shape) + 1e-18) * np.eye(2)
        radius = np.einsum("pi,ij,pj->p", offsets, np.linalg.inv(shape), offsets)
        reach = _quantiles(radius[:, None], weight, (0.95,))[0, 0]
        inner = weight * (radius <= reach)
    return shape * reach / CHI2_95
