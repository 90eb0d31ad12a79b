"""Telling a few hand-held bearings from a few of an instrument's.

Hand-held bearings agree with each other far better than with the truth: the person who takes them
knows where the last one pointed. Their residuals therefore cannot show their error.
"""

import math

import numpy as np
from scipy.special import chdtr

from tracking.bearings_only.error_model import FEW_BEARINGS
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import noise_from_jitter

#: Hand-held bearings agree to about 8°, and on a good day to this. Bearings are an instrument's if
#: even that would make them agree so well less often than:
_BEST_AGREEMENT_RAD, _TOO_GOOD = math.radians(5), 1e-3
#: Fewer than this may all meet by luck, or because they were drawn to.
_LEAST_TO_TELL = 5
#: They are also an instrument's if they follow a smooth curve this closely. Empirical.
_SMOOTH_RAD = math.radians(2)


def looks_hand_held(log: BearingLog, residual_rad: Floats) -> bool:
    """Whether bearings of unknown noise, with these residuals about their fix, may be hand-held."""
    if len(log) > FEW_BEARINGS:
        return False
    if len(log) < _LEAST_TO_TELL:
        return True
    chance = chdtr(len(log) - 2, np.sum((residual_rad / _BEST_AGREEMENT_RAD) ** 2))
    return bool(chance > _TOO_GOOD and noise_from_jitter(log).max() > _SMOOTH_RAD)
