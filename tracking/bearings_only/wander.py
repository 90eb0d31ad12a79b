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

_DRIFTS_IN_SIGMAS = (0.5, 1.0, 2.0, 4.0)


def wander_evidence(
    log: BearingLog, fix: Fix, sigma_rad: Floats, wild_share: float, limits_m: Pair
) -> float:
    """The log probability of the bearings if each sensor's error is white noise plus a drift.

    The drift is a Gauss-Markov process, averaged over its size and its memory. The position is
    integrated out about the fix, under a prior that is even in log range between `limits_m`.
    """
    steps = np.diff(np.unique(log.time_s))
    if not len(steps):
        return -math.inf
    sensors = [(log.time_s[r], fix.miss_rad[r], sigma_rad[r]) for r in log.sensor_rows()]
    fits = [
        sum(
            _log_likelihood(time, miss, sigma, size * float(np.median(sigma)), memory_s, wild_share)
            for time, miss, sigma in sensors
        )
        for size in _DRIFTS_IN_SIGMAS
        for memory_s in np.geomspace(np.median(steps), steps.sum() / 4, 5)
    ]
    range_m = max(float(np.linalg.norm(fix.position_m - log.observer_m[0])), limits_m[0])
    area = math.sqrt(max(np.linalg.det(fix.covariance), 1e-300))
    share_of_prior = min(area / (range_m**2 * math.log(limits_m[1] / limits_m[0])), 1.0)
    return float(logsumexp(fits)) + math.log(share_of_prior / len(fits))


@kernel
def _log_likelihood(
    time_s: Floats, miss: Floats, sigma: Floats, size: float, memory_s: float, wild_share: float
) -> float:
    drift, variance, total = 0.0, size * size, 0.0
    for k in range(len(miss)):
        kept = math.exp((time_s[max(k - 1, 0)] - time_s[k]) / memory_s)
        drift, variance = kept * drift, kept * kept * (variance - size * size) + size * size
        spread = variance + sigma[k] ** 2
        sound = (1.0 - wild_share) * math.exp(normal_log_pdf(miss[k] - drift, spread))
        density = sound + wild_share / math.tau
        gain = sound / density * variance / spread
        drift, variance = drift + gain * (miss[k] - drift), (1.0 - gain) * variance
        total += math.log(density)
    return total
