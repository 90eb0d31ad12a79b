"""An aircraft's height, from a likelihood that is Gaussian in its square.

Seen from the ground, a range grows with the square of height. So a low, distant aircraft's height
is known only to lie under some bound, and a Gaussian in height would put it near that bound.
"""

import math

import numpy as np

from tracking.fusion.model import CEILING_M, FLOOR_M, HEIGHT
from tracking.gaussian import Floats, kernel

# Heights of traffic: an even spread up to the cruising levels, and as many again that thin out from
# the ground, around airports. Empirical.
_CRUISE_M, _CRUISE_EDGE_M, _LOW_M, _LOW_SHARE = 12_000.0, 1000.0, 2000.0, 0.4
_N_POINTS, _REACH = 48, 4.0  # of the quadrature, and how many SDs it spans each way


@kernel
def height_density(height_m: float) -> float:
    """The prior, but for a constant factor."""
    above = max(height_m - _CRUISE_M, 0.0) / _CRUISE_EDGE_M
    low = _LOW_SHARE * math.exp(-height_m / _LOW_M) / _LOW_M
    return low + (1 - _LOW_SHARE) * math.exp(-0.5 * above * above) / _CRUISE_M


@kernel
def _posterior(square: float, sigma: float) -> tuple[float, float, float, float]:
    """From a measured square of height: its mean and variance, and the height's median and SD."""
    high = min(max(square + _REACH * sigma, FLOOR_M**2 + sigma), CEILING_M**2)
    low = max(min(square - _REACH * sigma, high - sigma), FLOOR_M**2)
    step = (math.sqrt(high) - math.sqrt(low)) / _N_POINTS
    heights, weights = math.sqrt(low) + step * (np.arange(_N_POINTS) + 0.5), np.empty(_N_POINTS)
    best = (min(max(square, low), high) - square) / sigma
    total = mean = 0.0
    for k, height in enumerate(heights):
        miss = (height * height - square) / sigma
        weights[k] = height_density(height) * math.exp(max(0.5 * (best**2 - miss**2), -200.0))
        total, mean = total + weights[k], mean + weights[k] * height * height
    mean, median, below = mean / total, heights[0], 0.0
    for k, height in enumerate(heights):
        if below < total / 2 <= below + weights[k]:
            median = height + step * ((total / 2 - below) / weights[k] - 0.5)
        below += weights[k]
    variance = scatter = 0.0
    for k, height in enumerate(heights):
        variance += weights[k] * (height * height - mean) ** 2 / total
        scatter += weights[k] * (height - median) ** 2 / total
    return mean, variance, median, math.sqrt(scatter)


@kernel
def settle_height(x: Floats, P: Floats, about_m: float) -> tuple[float, float]:
    """Apply the prior on height to a Gaussian that has had none, and was linearised at `about_m`.

    Its height becomes the root mean square. Returns the median, and the SD about that.
    """
    before, slope = P[HEIGHT, HEIGHT], 2 * about_m
    square = about_m**2 + slope * (x[HEIGHT] - about_m)
    if not (before > 0 and math.isfinite(square + before)):
        return math.nan, math.nan
    mean, variance, median_m, sigma_m = _posterior(square, slope * math.sqrt(before))
    step, shrink = (mean - square) / slope, 1 - min(variance / slope**2 / before, 1.0)
    cross = P[HEIGHT].copy()
    for i in range(len(P)):
        x[i] += cross[i] / before * step
        for j in range(len(P)):
            P[i, j] -= cross[i] * cross[j] / before * shrink
    x[HEIGHT] = math.sqrt(mean)
    return median_m, sigma_m
