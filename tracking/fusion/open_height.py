"""Widen the errors of an aircraft whose ranges leave its height open.

On two paths, height shows only in how straight the flight would be. A filter takes too much from
that, and more from its own changing linearisation, so its figure for height is not believed.
"""

import math

import numpy as np

from tracking.fusion.model import (
    BEARING,
    HEIGHT,
    N_MEASURES,
    RANGE,
    SIGMA_CLIMB_MPS,
    SIGMA_HEADING_RAD,
    SIGMA_HEIGHT_M,
    Records,
    observe,
)
from tracking.gaussian import Floats, kernel

#: Baselines whose ranges give a height.
N_FOR_HEIGHT = 3
_MIDDLE_M = 8000.0  # whose square lies midway between those of the ground and of cruise
_RIDGE = 1e-4  # keeps the slide finite on one path, and where two rings touch


@kernel
def _widen(rows: Records, held: Records, sigmas_m: Floats, paths: Records, x: Floats) -> None:
    z, H = np.zeros(N_MEASURES), np.zeros((N_MEASURES, len(x)))
    for t, row in enumerate(rows):
        if sigmas_m[t] == 0:
            continue
        x[0], x[1], x[HEIGHT] = row.motion[0], row.motion[1], _MIDDLE_M
        ee, nn, en, eh, nh = _RIDGE, _RIDGE, 0.0, 0.0, 0.0
        for p in range(len(paths)):
            if held[t, p]:
                observe(x, paths[p], 0.0, z, H)
                e, n, h = H[RANGE, 0], H[RANGE, 1], H[RANGE, HEIGHT]
                ee, nn, en, eh, nh = ee + e * e, nn + n * n, en + e * n, eh + e * h, nh + n * h
        size = ee * nn - en * en
        slide = ((en * nh - nn * eh) / size, (en * eh - ee * nh) / size, 1.0)
        swing = (H[BEARING, 0] * slide[0] + H[BEARING, 1] * slide[1]) * sigmas_m[t] * row.bearings
        share = 1 / (1 + (swing / SIGMA_HEADING_RAD) ** 2)  # that its bearings leave open
        lacking = max(share * sigmas_m[t] ** 2 - row.covariance[HEIGHT, HEIGHT], 0.0)
        rise = _MIDDLE_M**2 - row.motion[HEIGHT] ** 2
        rise *= share * (sigmas_m[t] / SIGMA_HEIGHT_M) ** 4
        for i in range(2):
            row.motion[i] += slide[i] * rise / (2 * _MIDDLE_M)
        row.motion[HEIGHT] = math.sqrt(row.motion[HEIGHT] ** 2 + rise)
        for i in range(3):
            for j in range(3):
                row.covariance[i, j] += lacking * slide[i] * slide[j]


def widen(rows: Records, held: Records, open_s: Floats, paths: Records, state: Floats) -> None:
    """Widen `ESTIMATE` rows in place, along the curve on which their ranges stay the same.

    One whose height is quite open is also moved to the middle of that curve.
    `held`, shape (k, n_paths), are each row's paths, and `open_s` how long it is from a time when
    its height was measured. `state` is any one, for its length.
    """
    sigmas_m = np.minimum(SIGMA_CLIMB_MPS * open_s, SIGMA_HEIGHT_M)
    _widen(rows, held, sigmas_m, paths, state.copy())
