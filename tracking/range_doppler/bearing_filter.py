"""Smooth the bearings of one track's detections."""

import math

import numpy as np

from numerics.angles import wrap_angle
from tracking.range_doppler.estimation import estimate
from tracking.range_doppler.filtering import RANGE, SIGMA_RANGE
from tracking.range_doppler.models import Array, bearing_model

_MODEL = bearing_model()
_NEIGHBOURS = 7  # in the running mean that outliers are judged by; it outvotes three of them
# An outlier is this far from that mean, plus so many of its own SDs. Empirical: beyond what an
# aircraft turns in the window, and short of the jump to a grating lobe.
_OUTLIER_RAD, _OUTLIER_SIGMAS = math.radians(40), 3


def filter_bearings(
    times_s: Array, bearing_rad: Array, sigma_rad: Array, *, smooth: bool
) -> tuple[Array, Array]:
    """A bearing in [0, 2π) and its SD at each time from the first measured one on; NaN before.

    NaN marks a time without a measurement. A bearing far from its neighbours', as from a grating
    lobe, is left out.
    """
    result = np.full((2, len(times_s)), np.nan)
    known = np.flatnonzero(np.isfinite(bearing_rad + sigma_rad))
    if not len(known):
        return result[0], result[1]
    pointers = np.convolve(np.exp(1j * bearing_rad[known]), np.ones(_NEIGHBOURS))
    trend = np.unwrap(np.angle(pointers[_NEIGHBOURS // 2 :][: len(known)]))
    offset = wrap_angle(bearing_rad[known] - trend)
    limit = _OUTLIER_RAD + _OUTLIER_SIGMAS * sigma_rad[known]
    inlier = np.abs(offset) <= np.maximum(limit, np.abs(offset).min())
    z = np.tile([np.nan, 0.0, 1.0, 1.0], (len(times_s), 1))
    z[known[inlier], RANGE] = (trend + offset)[inlier]  # the model has the bearing in its place
    z[known[inlier], SIGMA_RANGE] = sigma_rad[known[inlier]]
    first = known[inlier][0]
    x, P, _ = estimate(_MODEL, times_s[first:], z[first:], smooth=smooth)
    result[:, first:] = x[:, 0] % math.tau, np.sqrt(P[:, 0, 0])
    return result[0], result[1]
