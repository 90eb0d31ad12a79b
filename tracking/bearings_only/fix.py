"""Where a transmitter that stands still is, from all of its bearings at once.

Each bearing is either Gaussian about the truth or wild, and the noise level is itself uncertain.
Where the bearings pin the place down, the answer is the best fit and its curvature. Where they are
few or cross badly, the posterior is summed on a grid, which neither runs off to infinity nor falls
onto an observer as a best fit can.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction
from tracking.bearings_only.noise import LEAST_FOUND_RAD, TYPICAL_SIGMA_RAD, robust_sigma
from tracking.bearings_only.options import Pair
from tracking.ellipses import CHI2_95

_WILD_SHARE = 0.05
_WIDEST_SIGMA_RAD = math.radians(45)
_MEETING_RAD = math.radians(1)
_FEW = 12
_SEARCH_ROWS = 64
_GRID_ROWS = 256
_GRID_SIDE = 56


@dataclass(frozen=True, slots=True)
class Fix:
    """A position (2,) and covariance (2, 2); and for each bearing its noise, miss and trust."""

    position_m: Floats
    covariance: Floats
    sigma_rad: Floats
    miss_rad: Floats
    trust: Floats


@dataclass(frozen=True, slots=True)
class _Problem:
    """`sigma` is stated, or else typical; `doubt` is the prior SD of its logarithm."""

    log: BearingLog
    sigma: Floats
    doubt: float
    limits_m: Pair

    def misses(self, points: Floats, rows: slice = slice(None)) -> Floats:
        """Measured minus true bearing for targets at `points` (..., 2), shape (..., rows)."""
        seen = bearing_of(points[..., None, :] - self.log.observer_m[rows])
        miss = wrap_angle(self.log.bearing_rad[rows] - seen)
        if np.isnan(self.log.mirror_rad).all():
            return miss
        other = wrap_angle(self.log.mirror_rad[rows] - seen)
        return np.where(np.abs(other) < np.abs(miss), other, miss)

    def some_rows(self, count: int) -> slice:
        """At most `count` rows, evenly spread. The stride is odd, as sensors often alternate."""
        return slice(None, None, math.ceil(len(self.log) / count) | 1)

    def densities(self, miss: Floats, sigma: Floats) -> tuple[Floats, float]:
        """The densities of a miss if it is sound, and if it is wild (never, of only two)."""
        share = _WILD_SHARE if len(self.log) > 2 else 1e-9
        sound = (1 - share) * np.exp(-0.5 * (miss / sigma) ** 2) / (sigma * math.sqrt(math.tau))
        return sound, share / math.tau


def locate(log: BearingLog, stated_rad: Floats | None, limits_m: Pair) -> Fix:
    """Fix a target. `limits_m` bound the search for its range."""
    sigma = np.full(len(log), TYPICAL_SIGMA_RAD) if stated_rad is None else stated_rad
    problem = _Problem(log, sigma, 1.2 if stated_rad is None else 0.25, limits_m)
    point, found = _best_fit(problem, _search(problem), stated=stated_rad is not None)
    covariance = _curvature(problem, point, found)
    nearest_m = np.hypot(*(point - log.observer_m).T).min()
    if len(log) <= _FEW or not math.sqrt(np.trace(covariance)) < 0.1 * nearest_m:
        point, covariance, found = _integrate(problem, point, covariance, found)
    miss = problem.misses(point)
    sound, wild = problem.densities(miss, found)
    trust = sound / (sound + wild)
    return Fix(point, covariance * _memory(trust * miss / found), found, miss, trust)


def motion_statistic(log: BearingLog, fix: Fix) -> float:
    """How much better a slow steady drift fits the bearings: χ² with 2 degrees if there is none."""
    root_weight = np.sqrt(fix.trust) / fix.sigma_rad
    slopes = _slopes(log, fix.position_m) * root_weight[:, None]
    time = (log.time_s - log.time_s.mean()) / (np.ptp(log.time_s) or 1.0)
    design, misfit = np.hstack([slopes, slopes * time[:, None]]), fix.miss_rad * root_weight
    rest = misfit - design @ np.linalg.lstsq(design, misfit, rcond=1e-7)[0]
    return float(misfit @ misfit - rest @ rest) / _memory(rest)


def _search(problem: _Problem) -> Floats:
    """Among crossings of some bearings and points along them, the one that most pass close to."""
    log, rays, rows = problem.log, problem.some_rows(12), problem.some_rows(_SEARCH_ROWS)
    angles = np.concatenate([log.bearing_rad[rays], log.mirror_rad[rays]])
    real = np.isfinite(angles)
    starts, angles = np.tile(log.observer_m[rays], (2, 1))[real], angles[real]
    gaps = np.sum((starts[:, None] - starts) * direction(angles + math.pi / 2)[:, None], axis=-1)
    crossings = np.abs(gaps) / np.maximum(np.abs(np.sin(angles[:, None] - angles)), 1e-12)
    spaced = np.geomspace(*problem.limits_m, 60)[:, None].repeat(len(angles), axis=1)
    ranges = np.clip(np.concatenate([crossings, spaced]), *problem.limits_m)
    points = (starts + ranges[..., None] * direction(angles)).reshape(-1, 2)
    size = np.sort(np.abs(problem.misses(points, rows)) / problem.sigma[rows], axis=1)
    most = max(math.ceil(0.7 * size.shape[1]), 3)
    return points[np.argmin(np.sum(size[:, :most] ** 2, axis=1))]


def _slopes(log: BearingLog, point: Floats) -> Floats:
    """The derivative of each bearing with respect to the position, shape (n, 2)."""
    offset = point - log.observer_m
    return offset[:, ::-1] * [1, -1] / np.maximum(np.sum(offset**2, axis=1), 1e-300)[:, None]


def _noise(problem: _Problem, miss: Floats, *, stated: bool) -> Floats:
    """The noise that the misses show. A stated noise stands unless they clearly exceed it."""
    count = len(miss)
    if count <= _FEW:
        return problem.sigma
    scale = np.full(count, robust_sigma(miss / problem.sigma))
    for rows in problem.log.sensor_rows():
        if _FEW < len(rows) < count:
            scale[rows] = robust_sigma(miss[rows] / problem.sigma[rows])
    scale *= math.sqrt(count / (count - 2))
    if stated:
        return problem.sigma * np.where(scale > 1 + 2 / math.sqrt(2 * count), scale, 1.0)
    return np.maximum(problem.sigma * scale, LEAST_FOUND_RAD)


def _best_fit(problem: _Problem, point: Floats, *, stated: bool) -> tuple[Floats, Floats]:
    """Reweighted Gauss-Newton, with steps short enough for the linearisation."""
    for round_ in range(40):
        leniency = max(8 / 2**round_, 1)  # or a near bearing that the start misses stays wild
        miss = problem.misses(point)
        sigma = _noise(problem, miss, stated=stated)
        sound, wild = problem.densities(miss, leniency * sigma)
        root_weight = np.sqrt(sound / (sound + wild)) / sigma
        slopes = _slopes(problem.log, point) * root_weight[:, None]
        step = np.linalg.lstsq(slopes, miss * root_weight, rcond=1e-7)[0]
        distance_m = np.hypot(*(point - problem.log.observer_m).T).mean()
        settled = leniency == 1 and np.linalg.norm(slopes @ step) < 1e-3
        if settled or distance_m > problem.limits_m[1]:
            break
        point = point + step * min(1.0, 0.3 * distance_m / (float(np.linalg.norm(step)) or 1.0))
    return point, sigma


def _curvature(problem: _Problem, point: Floats, sigma: Floats) -> Floats:
    sound, wild = problem.densities(problem.misses(point), sigma)
    slopes = _slopes(problem.log, point) * (np.sqrt(sound / (sound + wild)) / sigma)[:, None]
    values, vectors = np.linalg.eigh(slopes.T @ slopes)
    return (vectors / np.maximum(values, problem.limits_m[1] ** -2)) @ vectors.T


def _memory(misfit: Floats) -> float:
    """How many successive bearings share one error, from the autocorrelation of their misfits."""
    count = len(misfit)
    if count <= _FEW or not misfit.any():
        return 1.0
    spectrum = np.fft.rfft(misfit, 2 * count)
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[1:count] / (misfit @ misfit)
    if correlation[0] < 2.5 / math.sqrt(count):
        return 1.0
    return 1 + 2 * float(correlation[: np.argmax(correlation <= 0)].sum())


def _integrate(
    problem: _Problem, point: Floats, covariance: Floats, sigma: Floats
) -> tuple[Floats, Floats, Floats]:
    """The posterior's median, its 95% ellipse and its noise, given the best fit."""
    few = len(problem.log) <= _FEW
    scales = np.exp(problem.doubt * np.linspace(-3, 3, 11)) if few else np.ones(1)
    scales = scales[(scales <= 1) | (scales * np.median(sigma) < _WIDEST_SIGMA_RAD)]
    distance_m = np.median(np.hypot(*(point - problem.log.observer_m).T))
    grid = _about_fit if math.sqrt(np.trace(covariance)) < 0.2 * distance_m else _about_observer
    points, joint = grid(problem, point, covariance, sigma, scales)
    joint -= logsumexp(joint)
    scale = math.exp(np.exp(logsumexp(joint, axis=1)) @ np.log(scales))
    weight = np.exp(logsumexp(joint, axis=0))
    # Lines that all meet give that point, however much noise so few of them cannot rule out.
    blur_m = math.sqrt(np.trace(covariance)) * _MEETING_RAD / np.median(sigma)
    if np.abs(problem.misses(point)).max() > _MEETING_RAD or blur_m > 0.2 * distance_m:
        point = _spatial_median(points, weight)
    return point, _ellipse(points - point, weight), sigma * scale


def _about_fit(
    problem: _Problem, point: Floats, covariance: Floats, sigma: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Points and their log mass, on ellipses that grow geometrically from a sharp best fit."""
    outermost = max(problem.limits_m[1] / math.sqrt(np.trace(covariance)), 10)
    radii = np.geomspace(0.1 * scales[0], min(outermost, 1e4), 2 * _GRID_SIDE).repeat(36)
    rings = radii[:, None] * direction(np.radians(10.0 * np.arange(len(radii)) + 5))
    points = point + rings @ np.linalg.cholesky(covariance).T
    return points, _log_posterior(problem, points, sigma, scales) + 2 * np.log(radii)


def _about_observer(
    problem: _Problem, point: Floats, covariance: Floats, sigma: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """The same in bearing and log range. Each grid covers what the one before found likely."""
    observer_m = problem.log.observer_m
    pole = observer_m[np.argmax(np.hypot(*(point - observer_m).T))]
    heading, distance = float(bearing_of(point - pole)), float(np.linalg.norm(point - pole))
    across = direction(heading + math.pi / 2)
    spread = math.sqrt(abs(across @ covariance @ across)) / distance + float(np.median(sigma))
    width = min(5 * spread * scales[-1], math.pi)
    box = np.array([[heading - width, heading + width], np.log(problem.limits_m)])
    for _ in range(6):
        axes = np.linspace(box[:, 0], box[:, 1], _GRID_SIDE)
        cells = np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 2)
        points = pole + np.exp(cells[:, 1:]) * direction(cells[:, 0])
        joint = _log_posterior(problem, points, sigma, scales) + 2 * cells[:, 1]  # cell area
        weight = np.exp(logsumexp(joint, axis=0) - logsumexp(joint))
        bounds = _quantiles(cells, weight, (2e-3, 1 - 2e-3)) + np.outer(axes[1] - axes[0], [-2, 2])
        bounds = np.clip(bounds, box[:, :1], box[:, 1:])
        if (np.diff(bounds) > 0.6 * np.diff(box)).all():
            break
        box = bounds
    return points, joint


def _log_posterior(problem: _Problem, points: Floats, sigma: Floats, scales: Floats) -> Floats:
    """For each scale of the noise and each point, shape (scales, points).

    The prior is even among the observers, and far from them each octave of range is half as
    likely as the one before.
    """
    log, rows = problem.log, problem.some_rows(_GRID_ROWS)
    miss = problem.misses(points, rows)
    core_m = max(log.extent_m() / 2, problem.limits_m[0])
    prior = -1.5 * np.log(core_m**2 + np.sum((points - log.observer_m.mean(axis=0)) ** 2, axis=1))
    joint = np.empty((len(scales), len(points)))
    for index, scale in enumerate(scales):
        sound, wild = problem.densities(miss, sigma[rows] * scale)
        belief = -0.5 * (math.log(scale) / problem.doubt) ** 2
        joint[index] = np.log(sound + wild).sum(axis=1) + prior + belief
    return joint


def _quantiles(values: Floats, weight: Floats, shares: tuple[float, ...]) -> Floats:
    """Weighted quantiles of each column, shape (columns, shares)."""
    found = []
    for column in values.T:
        order = np.argsort(column)
        found.append(np.interp(shares, np.cumsum(weight[order]), column[order]))
    return np.array(found)


def _spatial_median(points: Floats, weight: Floats) -> Floats:
    """The point with the least expected miss."""
    centre = points[np.argmax(weight)]
    floor = 0.05 * _quantiles(np.hypot(*(points - centre).T)[:, None], weight, (0.9,))[0, 0] + 1e-9
    for _ in range(30):  # Weiszfeld's iteration
        pull = weight / np.maximum(np.hypot(*(points - centre).T), floor)
        centre = pull @ points / pull.sum()
    return centre


def _ellipse(offsets: Floats, weight: Floats) -> Floats:
    """A covariance whose 95% ellipse holds 95% of the weight."""
    inner = weight
    for _ in range(3):  # the far tail must not set the shape
        shape = (offsets.T * inner) @ offsets
        shape += (1e-9 * np.trace(shape) + 1e-18) * np.eye(2)
        radius = np.einsum("pi,ij,pj->p", offsets, np.linalg.inv(shape), offsets)
        reach = _quantiles(radius[:, None], weight, (0.95,))[0, 0]
        inner = weight * (radius <= reach)
    return shape * reach / CHI2_95
