"""A scan's detections and weak peaks as one checked table."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tracking.range_doppler.filtering import (
    BEARING,
    DOPPLER,
    N_COLUMNS,
    N_INNER_COLUMNS,
    SIGMA_BEARING,
    SIGMAS,
    SNR_DB,
    WEAK,
)
from tracking.range_doppler.models import Array

_BLANK = np.array([math.nan] * N_COLUMNS + [0.0] * (N_INNER_COLUMNS - N_COLUMNS))


def _widened(rows: ArrayLike, name: str) -> Array:
    given = np.asarray(rows, np.float64)
    z = np.empty((len(given), N_INNER_COLUMNS))
    if len(given):
        if given.ndim != 2 or not 4 <= given.shape[1] <= N_COLUMNS:
            raise ValueError(f"{name} must have shape (n, 4 to 7), got {given.shape}")
        z[:] = _BLANK
        z[:, : given.shape[1]] = given
    return z


def scan_rows(detections: ArrayLike, weak: ArrayLike | None, time_s: float) -> Array:
    """Rows with all the tracker's inner columns, sorted by Doppler."""
    z = _widened(detections, "detections")
    if weak is not None:
        peaks = _widened(weak, "weak")
        peaks[:, WEAK] = 1.0
        z = np.concatenate([z, peaks])
    if not len(z):
        return z
    z = z.take(z[:, DOPPLER].argsort(kind="stable"), axis=0)
    if not (math.isfinite(z[:, :SNR_DB].sum()) and z[:, SIGMAS].min() > 0):
        raise ValueError(f"the scan at {time_s} s needs finite detections with positive sigmas")
    if not z[:, SIGMA_BEARING].min() > 0:
        z[~(z[:, SIGMA_BEARING] > 0), BEARING] = np.nan
    return z
