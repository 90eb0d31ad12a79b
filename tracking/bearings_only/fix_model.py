"""The likelihood of a still target's bearings: Gaussian inliers, and uniform outliers."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.error_model import OUTLIER_SHARE
from tracking.bearings_only.log import BearingLog, Floats, bearing_of
from tracking.bearings_only.options import Pair
from tracking.bearings_only.stations import without_bias


@dataclass(frozen=True, slots=True)
class FixModel:
    """`sigma` is stated, or else typical; `log_sigma_sd` is the prior SD of its logarithm.

    However well a few bearings agree, their noise is at least `least_scale` times `sigma`.
    """

    log: BearingLog
    sigma: Floats
    log_sigma_sd: float
    limits_m: Pair
    outlier_share: float = OUTLIER_SHARE
    least_scale: float = 0.0

    def residuals(self, points: Floats, rows: slice = slice(None)) -> Floats:
        """Measured minus true bearing for targets at `points` (..., 2), shape (..., rows)."""
        seen = bearing_of(points[..., None, :] - self.log.observer_m[rows])
        residual = wrap_angle(self.log.bearing_rad[rows] - seen)
        if np.isnan(self.log.mirror_rad).all():
            return residual
        other = wrap_angle(self.log.mirror_rad[rows] - seen)
        return np.where(np.abs(other) < np.abs(residual), other, residual)

    def less(self, bias_rad: Floats) -> Self:
        """The model of the same bearings with each sensor's bias taken off."""
        return replace(self, log=without_bias(self.log, bias_rad[self.log.sensor]))

    def some_rows(self, count: int) -> slice:
        """At most `count` rows, evenly spread. The stride is odd, as sensors often alternate."""
        return slice(None, None, math.ceil(len(self.log) / count) | 1)

    def densities(self, residual: Floats, sigma: Floats) -> tuple[Floats, float]:
        """A residual's joint densities as an inlier and as an outlier (never, of only two)."""
        share = self.outlier_share if len(self.log) > 2 else 1e-9
        bell = np.exp(-0.5 * (residual / sigma) ** 2)
        inlier = (1 - share) * bell / (sigma * math.sqrt(math.tau))
        return inlier, share / math.tau
