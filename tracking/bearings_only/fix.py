"""Where a transmitter that stands still is, from all of its bearings at once.

Each bearing is either Gaussian about the truth or an outlier, and the noise is itself uncertain.
Each sensor may be biased, and its errors may drift: `shared_errors` weighs both.
Where the bearings pin the place down, the answer is the best fit and its curvature. Where they are
few or cross badly, the posterior is summed on a grid, which neither runs off to infinity nor falls
onto an observer as a best fit can.

Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass

import numpy as np

from tracking.bearings_only.error_model import (
    BIAS_SIGMA_RAD,
    FEW_BEARINGS,
    HAND_HELD_SIGMA_RAD,
    OUTLIER_SHARE,
    bias_levels,
)
from tracking.bearings_only.fix_grid import ellipse_about, integrate_posterior
from tracking.bearings_only.fix_model import FixModel
from tracking.bearings_only.hand_held import looks_hand_held
from tracking.bearings_only.log import BearingLog, Floats, direction
from tracking.bearings_only.noise import LEAST_FOUND_RAD, TYPICAL_SIGMA_RAD, robust_sigma
from tracking.bearings_only.options import Pair
from tracking.bearings_only.shared_errors import (
    Biases,
    Linearised,
    SharedErrors,
    weigh_shared_errors,
)
from tracking.ellipses import CHI2_95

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
    """A position (2,) [m] and its covariance (2, 2); then three values for each bearing, (n,).

    The residuals are those left once the biases in `shared` are taken off. `correlation_length` is
    how many successive bearings share one error, and `hand_held` says that the noise was assumed.
    """

    position_m: Floats
    covariance: Floats
    sigma_rad: Floats
    residual_rad: Floats
    inlier_probability: Floats
    shared: SharedErrors
    correlation_length: float
    hand_held: bool


def locate(
    log: BearingLog,
    stated_rad: Floats | None,
    limits_m: Pair,
    *,
    bias_sigma_rad: float | None = None,
    outlier_share: float | None = None,
) -> Fix:
    """Fix a target that stands still.

    Parameters
    ----------
    log : BearingLog
        Its n bearings.
    stated_rad : ndarray, shape (n,), or None
        Each bearing's noise, if it is known.
    limits_m : (float, float)
        The least and greatest range to search.
    bias_sigma_rad : float, optional
        The SD of each sensor's bias, if it is known. By default a few bearings have none, since
        their sigma is taken to cover it.
    outlier_share : float, optional
        The prior probability that a bearing points anywhere.
    """
    stated, few = stated_rad is not None, len(log) <= FEW_BEARINGS
    model = _model(log, stated_rad, limits_m, outlier_share or OUTLIER_SHARE)
    bias_sigma_rad = 0.0 if few and bias_sigma_rad is None else bias_sigma_rad
    free_rad = BIAS_SIGMA_RAD if bias_sigma_rad is None else bias_sigma_rad
    point, bias, found = _best_fit(model, _search(model), free_rad, stated=stated)
    near = _linearised(model.less(bias), point, found)
    levels = bias_levels(float(np.median(found)), bias_sigma_rad)
    least = float(np.median((model.sigma if stated else LEAST_FOUND_RAD) / found))
    shared = weigh_shared_errors(log, near, bias, levels, least)
    hand_held = not stated and looks_hand_held(log, near.residual_rad)
    length = correlation_length(near.weight * near.residual_rad / found)
    white = _white_covariance(near, limits_m[1])
    nearest_m = np.hypot(*(point - log.observer_m).T).min()
    model = model.less(shared.biases.mean_rad)
    if not few and math.sqrt(np.trace(white)) < _LINEAR_WITHIN * nearest_m:
        point, covariance = point + shared.shift_m, shared.covariance
        covariance = covariance * (1 if stated else _student_widening(near.weight.sum() - 3))
    else:
        point, covariance, found = integrate_posterior(model, point, white, found)
        if hand_held:  # how well they agree says where the target is, but not how surely
            found = np.full(len(log), HAND_HELD_SIGMA_RAD)
            white = _white_covariance(_linearised(model, point, found), limits_m[1])
            covariance = ellipse_about(model, point, white, found)
        covariance = covariance * length + _from_biases(model, point, found, shared.biases)
    _, residual, _, weight, _ = _linearised(model, point, found)
    return Fix(point, covariance, found, residual, weight, shared, length, hand_held)


def _model(log: BearingLog, stated_rad: Floats | None, limits_m: Pair, share: float) -> FixModel:
    if stated_rad is not None:
        return FixModel(log, stated_rad, _STATED_NOISE_LOG_SD, limits_m, share, least_scale=1.0)
    typical_rad = np.full(len(log), TYPICAL_SIGMA_RAD)
    return FixModel(log, typical_rad, _UNKNOWN_NOISE_LOG_SD, limits_m, share)


def motion_statistic(log: BearingLog, fix: Fix) -> float:
    """How much better a slow steady drift fits the bearings: χ² with 2 degrees if there is none."""
    root_weight = np.sqrt(fix.inlier_probability) / fix.sigma_rad
    slopes = _slopes(log, fix.position_m) * root_weight[:, None]
    time = (log.time_s - log.time_s.mean()) / (np.ptp(log.time_s) or 1.0)
    design, normalised = np.hstack([slopes, slopes * time[:, None]]), fix.residual_rad * root_weight
    rest = normalised - design @ np.linalg.lstsq(design, normalised, rcond=_RCOND)[0]
    return float(normalised @ normalised - rest @ rest) / correlation_length(rest)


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


def _best_fit(
    model: FixModel, point: Floats, bias_sigma_rad: float, *, stated: bool
) -> tuple[Floats, Floats, Floats]:
    """The position, each sensor's bias and each bearing's noise, by reweighted Gauss-Newton.

    Its steps are short enough for the linearisation.
    """
    log = model.log
    bias = np.zeros(log.sensor.max() + 1)
    for round_ in range(_ITERATIONS):
        inflation = max(_FIRST_INFLATION / 2**round_, 1)
        residual = model.less(bias).residuals(point)
        sigma = _noise(model, residual, stated=stated)
        inlier, outlier = model.densities(residual, inflation * sigma)
        weight = inlier / (inlier + outlier) / sigma**2
        columns = np.column_stack([_slopes(log, point), residual + bias[log.sensor]])
        # The biases drop out when each sensor's columns lose their shrunk weighted means.
        total = np.bincount(log.sensor, weight)
        sums = np.array([np.bincount(log.sensor, weight * column) for column in columns.T]).T
        means = sums * (bias_sigma_rad**2 / (1 + bias_sigma_rad**2 * total))[:, None]
        gram = (columns.T * weight) @ columns - sums.T @ means
        step = np.linalg.lstsq(gram[:2, :2], gram[:2, 2], rcond=_RCOND**2)[0]
        distance_m = np.hypot(*(point - log.observer_m).T).mean()
        step *= min(1.0, _LONGEST_STEP * distance_m / (float(np.linalg.norm(step)) or 1.0))
        change = means[:, 2] - means[:, :2] @ step - bias
        moved = step @ gram[:2, :2] @ step + total @ change**2
        if (inflation == 1 and moved < _CONVERGED_SIGMAS**2) or distance_m > model.limits_m[1]:
            break
        point, bias = point + step, bias + change
    return point, bias, sigma


def _linearised(model: FixModel, point: Floats, sigma: Floats) -> Linearised:
    residual = model.residuals(point)
    inlier, outlier = model.densities(residual, sigma)
    reach_m = float(np.hypot(*(point - model.log.observer_m).T).max()) or model.limits_m[0]
    return Linearised(
        _slopes(model.log, point), residual, sigma, inlier / (inlier + outlier), reach_m
    )


def _white_covariance(near: Linearised, widest_m: float) -> Floats:
    """The position's covariance if the errors were independent."""
    information = (near.slopes.T * near.weight / near.sigma_rad**2) @ near.slopes
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(values, widest_m**-2)) @ vectors.T


def _from_biases(model: FixModel, point: Floats, sigma: Floats, biases: Biases) -> Floats:
    """The covariance that what is unknown of the biases adds to a position."""
    near = _linearised(model, point, sigma)
    pulls = [np.bincount(model.log.sensor, s * near.weight / sigma**2) for s in near.slopes.T]
    sensitivity = _white_covariance(near, near.reach_m) @ pulls
    return sensitivity @ biases.covariance @ sensitivity.T


def _student_widening(freedom: float) -> float:
    """The 95% point of 2 F(2, freedom) over χ²'s, for a noise that is itself an estimate."""
    freedom = max(freedom, 1.0)
    return freedom * math.expm1(CHI2_95 / freedom) / CHI2_95


def correlation_length(normalised: Floats) -> float:
    """How many successive bearings share one error, from the autocorrelation of the residuals."""
    count = len(normalised)
    if count <= FEW_BEARINGS or not normalised.any():
        return 1.0
    spectrum = np.fft.rfft(normalised, 2 * count)
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[1:count] / (normalised @ normalised)
    if correlation[0] < _CORRELATED_SIGMAS / math.sqrt(count):
        return 1.0
    return 1 + 2 * float(correlation[: np.argmax(correlation <= 0)].sum())
