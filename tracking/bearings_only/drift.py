"""The case for a still target whose bearing errors drift, as multipath and compasses make them.

A filter that takes errors to be independent can explain such a drift only by moving the target.
"""

import math

import numpy as np
from scipy.special import logsumexp

from tracking.bearings_only.fix import Fix
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.options import Pair
from tracking.gaussian import kernel, normal_log_pdf

#: The drift's sizes that are tried, against the white noise. Empirical.
_DRIFTS_IN_SIGMAS = (0.5, 1.0, 2.0, 4.0)
#: Its correlation times: this many, from one step to a share of the log. A slower drift is a bias,
#: which the fix absorbs.
_MEMORIES, _LONGEST_MEMORY = 5, 1 / 4


def drift_evidence(
    log: BearingLog, fix: Fix, sigma_rad: Floats, outlier_share: float, limits_m: Pair
) -> float:
    """The log probability of the bearings if each sensor's error is white noise plus a drift.

    The drift is a Gauss-Markov process, averaged over its size and its memory. The position is
    integrated out about the fix, under a prior that is even in log range between `limits_m`.
    """
    steps = np.diff(np.unique(log.time_s))
    if not len(steps):
        return -math.inf
    sensors = [(log.time_s[r], fix.residual_rad[r], sigma_rad[r]) for r in log.sensor_rows()]
    fits = [
        sum(
            _log_likelihood(
                time, residual, sigma, size * float(np.median(sigma)), memory_s, outlier_share
            )
            for time, residual, sigma in sensors
        )
        for size in _DRIFTS_IN_SIGMAS
        for memory_s in np.geomspace(np.median(steps), _LONGEST_MEMORY * steps.sum(), _MEMORIES)
    ]
    range_m = max(float(np.linalg.norm(fix.position_m - log.observer_m[0])), limits_m[0])
    area = math.sqrt(max(np.linalg.det(fix.covariance), 1e-300))
    share_of_prior = min(area / (range_m**2 * math.log(limits_m[1] / limits_m[0])), 1.0)
    return float(logsumexp(fits)) + math.log(share_of_prior / len(fits))


@kernel
def _log_likelihood(
    time_s: Floats,
    residual: Floats,
    sigma: Floats,
    size: float,
    memory_s: float,
    outlier_share: float,
) -> float:
    drift, variance, total = 0.0, size * size, 0.0
    for k in range(len(residual)):
        kept = math.exp((time_s[max(k - 1, 0)] - time_s[k]) / memory_s)
        drift, variance = kept * drift, kept * kept * (variance - size * size) + size * size
        spread = variance + sigma[k] ** 2
        inlier = (1.0 - outlier_share) * math.exp(normal_log_pdf(residual[k] - drift, spread))
        density = inlier + outlier_share / math.tau
        gain = inlier / density * variance / spread
        drift, variance = drift + gain * (residual[k] - drift), (1.0 - gain) * variance
        total += math.log(density)
    return total
