"""Error ellipses of positions, which are east and north in metres."""

import math

import numpy as np

from tracking.geodesy import Floats

#: The squared Mahalanobis radius that holds 95% of a two-dimensional Gaussian.
CHI2_95 = -2 * math.log(0.05)

_OUTLINE_POINTS = 72  # every 5°, which keeps the chords within 0.1% of the curve


def error_ellipses(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """One-sigma semi-axes [m] and the major axis's bearing [deg] from covariances.

    These have shape (n, k, k), with east and north first. One that is not finite gives NaN.
    """
    known = np.isfinite(covariance[:, :2, :2]).all(axis=(1, 2))
    variances, axes = (np.full((len(covariance), *shape), np.nan) for shape in ([2], [2, 2]))
    variances[known], axes[known] = np.linalg.eigh(covariance[known, :2, :2])
    minor_m, major_m = np.sqrt(variances.clip(0)).T
    return major_m, minor_m, np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180


def ellipse_95(major_m: float, minor_m: float, angle_rad: float) -> Floats:
    """The closed, anticlockwise outline of the 95% region, as east and north offsets [m].

    The arguments are its one-sigma semi-axes and the major one's bearing.
    """
    turn = np.append(np.linspace(0, math.tau, _OUTLINE_POINTS, endpoint=False), 0)
    along = np.array([math.sin(angle_rad), math.cos(angle_rad)])
    left = np.array([-along[1], along[0]])
    outline = np.outer(major_m * np.cos(turn), along) + np.outer(minor_m * np.sin(turn), left)
    return math.sqrt(CHI2_95) * outline
