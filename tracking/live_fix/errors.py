"""Learn the bearings' errors as they come. Constants with no stated origin are empirical."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.error_model import BIAS_SIGMA_RAD
from tracking.live_fix.likelihood import Likelihood, PointErrors, PointFit
from tracking.live_fix.normal_points import Floats

#: What is assumed until the bearings show otherwise.
FIRST_ERRORS = PointErrors(
    bias_rad=BIAS_SIGMA_RAD, local_rad=math.radians(2), outlier_share=0.15, correlation_length=3
)
#: How many points' worth of belief that has.
_PRIOR_POINTS = 4.0
_LEAST_LOCAL_RAD, _MOST_LOCAL_RAD = math.radians(0.3), math.radians(20)
_LEAST_OUTLIERS, _MOST_OUTLIERS = 0.03, 0.8
#: A fit takes up the slowest part of a wandering error, so its residuals show too short a memory.
_MEMORY_MARGIN = 2.0

#: The noise of a bearing that states none, until that many steps between bearings are known.
_UNSTATED_RAD, _LEAST_STEPS, _RECENT_STEPS = math.radians(5), 8, 128
_LEAST_NOISE_RAD = math.radians(0.2)
#: The lower quartile of a normal's absolute value, Φ⁻¹(5/8).
_QUARTILE_SIGMAS = 0.3186
_CLIP_SIGMAS, _CLIP_ROUNDS = 2.5, 3


class JitterScale:
    """One sensor's noise, from the steps between its recent bearings. Most may be outliers'."""

    def __init__(self) -> None:
        self._steps: deque[float] = deque(maxlen=_RECENT_STEPS)
        self._last: tuple[float, float] | None = None
        self._scale, self._count = 1.0, 0

    def sigma_rad(self, bearing_rad: float, stated_rad: float) -> float:
        """Take the next bearing, and give its noise. A stated one (or NaN) is only ever raised."""
        is_stated = stated_rad > 0
        sigma_rad = max(stated_rad, _LEAST_NOISE_RAD) if is_stated else _UNSTATED_RAD
        if self._last is not None:
            step_rad = abs(wrap_angle(bearing_rad - self._last[0]))
            self._steps.append(step_rad / math.hypot(sigma_rad, self._last[1]))
            self._count += 1
            if self._count % _LEAST_STEPS == 0:
                self._scale = _clipped_sigma(np.array(self._steps))
        self._last = bearing_rad, sigma_rad
        return max(self._scale * sigma_rad, sigma_rad if is_stated else _LEAST_NOISE_RAD)


def _clipped_sigma(sizes: Floats) -> float:
    sigma = float(np.quantile(sizes[sizes > 0], 0.25)) / _QUARTILE_SIGMAS if sizes.any() else 0.0
    for _ in range(_CLIP_ROUNDS):
        sigma = math.sqrt(np.mean(sizes[sizes <= _CLIP_SIGMAS * sigma] ** 2))
    return sigma


def refined(likelihood: Likelihood, fit: PointFit) -> PointErrors:
    """The errors after one step of expectation-maximisation at a place that fits."""
    errors, votes = likelihood.errors, likelihood.votes
    inliers = votes * fit.inlier_probability
    local = errors.local_rad**2
    # Each point's excess over its other variance, weighted by how well it can show that.
    weight = inliers * (local / fit.variance) ** 2
    excess = fit.residual_rad**2 - (fit.variance - local)
    variance = (weight @ excess + _PRIOR_POINTS * FIRST_ERRORS.local_rad**2) / (
        weight.sum() + _PRIOR_POINTS
    )
    outliers = votes.sum() - inliers.sum() + _PRIOR_POINTS * FIRST_ERRORS.outlier_share
    return replace(
        errors,
        local_rad=min(math.sqrt(max(variance, _LEAST_LOCAL_RAD**2)), _MOST_LOCAL_RAD),
        outlier_share=float(
            np.clip(outliers / (votes.sum() + _PRIOR_POINTS), _LEAST_OUTLIERS, _MOST_OUTLIERS)
        ),
        correlation_length=_memory((fit.residual_rad / np.sqrt(fit.variance))[inliers > 0.5]),
    )


def _memory(normalised: Floats) -> float:
    """How many successive points share one error: the sum of their positive autocorrelations."""
    count = len(normalised)
    products = np.correlate(normalised, normalised, "full")[count - 1 :] if count else np.zeros(1)
    if not products[0]:
        return FIRST_ERRORS.correlation_length
    correlation = np.append(products[1:] / products[0], 0)
    found = 1 + 2 * _MEMORY_MARGIN * float(correlation[: np.argmax(correlation <= 0)].sum())
    prior = 5 * _PRIOR_POINTS
    return (count * found + prior * FIRST_ERRORS.correlation_length) / (count + prior)
