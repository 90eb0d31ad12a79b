"""Bearing noise, as stated or as read from the bearings alone."""

import math

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.options import FilterOptions

#: Assumed when there are too few bearings to tell. It is a round figure for how well hand-held ones
#: agree with each other.
TYPICAL_SIGMA_RAD = math.radians(10)
#: A floor on the noise found, which leaves room for the error of linearising. Empirical.
LEAST_FOUND_RAD = math.radians(0.005)
#: The fewest bearings whose scatter is used. They give four second differences.
_ENOUGH = 6
#: A normal's sigma over its median absolute value, 1 / Φ⁻¹(3/4).
_MEDIAN_TO_SIGMA = 1.4826
#: Errors are clipped at three sigmas, a few times over. That leaves a normal 1/1.014 of its sigma.
_CLIP_SIGMAS, _CLIP_ROUNDS, _CLIP_CORRECTION = 3, 4, 1.014


def stated_noise(log: BearingLog, options: FilterOptions) -> Floats | None:
    """Each bearing's sigma, with gaps filled by the median; None if none is stated."""
    if options.bearing_sigma_rad is not None:
        return np.full(len(log), float(options.bearing_sigma_rad))
    missing = np.isnan(log.sigma_rad)
    if not missing.any():
        return log.sigma_rad
    if missing.all():
        return None
    return np.where(missing, np.median(log.sigma_rad[~missing]), log.sigma_rad)


def robust_sigma(errors: Floats) -> float:
    """The standard deviation of zero-mean errors, of which up to about half may be outliers."""
    size = np.abs(errors)
    sigma = _MEDIAN_TO_SIGMA * float(np.median(size))
    if sigma < 1e-12 and (size > 1e-12).any():  # rounded bearings mostly repeat
        sigma = float(size[size > 1e-12].min())
    for _ in range(_CLIP_ROUNDS):
        sigma = _CLIP_CORRECTION * math.sqrt(np.mean(size[size <= _CLIP_SIGMAS * sigma] ** 2))
    return sigma


def _jitter(time_s: Floats, bearing_rad: Floats) -> Floats:
    """How far each bearing lies from the line between its neighbours, scaled to the noise."""
    span = time_s[2:] - time_s[:-2]
    share = np.divide(time_s[1:-1] - time_s[:-2], span, np.full(len(span), 0.5), where=span > 0)
    change = wrap_angle(np.diff(bearing_rad))
    residual = (1 - share) * change[:-1] - share * change[1:]
    return residual / np.sqrt(1 + share**2 + (1 - share) ** 2)


def noise_from_jitter(log: BearingLog) -> Floats:
    """Each bearing's sigma, one value per sensor, from its scatter about its neighbours.

    This needs no track, but counts fast changes of the true bearing as noise.
    """
    sigma = np.full(len(log), np.nan)
    for rows in log.sensor_rows():
        if len(rows) >= _ENOUGH:
            sigma[rows] = robust_sigma(_jitter(log.time_s[rows], log.bearing_rad[rows]))
    found = sigma[np.isfinite(sigma)]
    sigma[np.isnan(sigma)] = found.max() if len(found) else TYPICAL_SIGMA_RAD
    return np.maximum(sigma, LEAST_FOUND_RAD)
