"""Whether detections' ranges change as their Dopplers say, whatever unit or sign either has."""

import itertools

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# All are empirical. A chain is a run of detections that are near each other from scan to scan.
_RANGE_GATE = 0.03  # of the greatest range, since the unit is in doubt
_RATE_GATE_MPS, _ACCEL_MPS2 = 4.0, 3.0
_MOST_MISSED_SCANS, _LEAST_CHAIN = 3, 12
_MOST_PER_SCAN = 100  # more is mostly clutter, and would cost their square
_MOST_ERROR = 0.1  # of a chain's factor, or of one if that is more
_AGREEMENT, _LEAST_SHARE = 0.25, 0.6  # so many chains' detections give so nearly one factor
LEAST_DEPARTURE, _LEAST_SIGMAS = 0.15, 5.0  # from a factor of one


def contradicting_factor(time_s: Floats, range_m: Floats, rate_mps: Floats) -> float | None:
    """How many times faster than `rate_mps` the ranges change; None unless clearly not once.

    The detections are in time order, shape (n,). The factor is -1 if Doppler has the other sign.
    """
    fits = [
        _fit(time_s[chain], range_m[chain], rate_mps[chain])
        for chain in _chains(time_s, range_m, rate_mps)
        if len(chain) >= _LEAST_CHAIN
    ]
    fits = [fit for fit in fits if fit[1] < _MOST_ERROR * max(abs(fit[0]), 1)]
    if not fits:
        return None
    factors, errors, counts = np.array(fits).T
    factor = float(np.quantile(factors, 0.5, weights=counts, method="inverted_cdf"))
    agree = np.abs(factors - factor) <= _AGREEMENT * abs(factor)
    error = np.sum(errors[agree] ** -2) ** -0.5
    clear = abs(factor - 1) > max(LEAST_DEPARTURE, _LEAST_SIGMAS * error)
    # Wind turbines keep their range whatever their Doppler, which is no fault of the file.
    moves = abs(factor) > _LEAST_SIGMAS * error
    return factor if clear and moves and counts[agree].sum() > _LEAST_SHARE * counts.sum() else None


def _chains(time_s: Floats, range_m: Floats, rate_mps: Floats) -> list[list[int]]:
    gate_m = _RANGE_GATE * np.abs(range_m).max(initial=0) or 1.0
    chains: list[list[int]] = []
    growing: list[tuple[int, list[int]]] = []  # each with the scan of its last detection
    edges = [*np.unique(time_s, return_index=True)[1], len(time_s)]
    for scan, (first, stop) in enumerate(itertools.pairwise(edges)):
        rows = np.arange(first, min(stop, first + _MOST_PER_SCAN))
        growing = [each for each in growing if scan - each[0] <= _MOST_MISSED_SCANS]
        growing.sort(key=lambda each: -len(each[1]))
        ends = np.array([chain[-1] for _, chain in growing], int)[:, None]
        gate_mps = _RATE_GATE_MPS + _ACCEL_MPS2 * (time_s[first] - time_s[ends])
        distance = np.hypot(
            (range_m[rows] - range_m[ends]) / gate_m, (rate_mps[rows] - rate_mps[ends]) / gate_mps
        )
        free = np.ones(len(rows), bool)
        for index in np.flatnonzero((distance < 1).any(axis=1)):
            nearest = np.argmin(np.where(free, distance[index], np.inf))
            if free[nearest] and distance[index, nearest] < 1:
                growing[index][1].append(rows[nearest])
                growing[index], free[nearest] = (scan, growing[index][1]), False
        new = [[row] for row in rows[free]]
        chains += new
        growing += [(scan, chain) for chain in new]
    return chains


def _fit(time_s: Floats, range_m: Floats, rate_mps: Floats) -> tuple[float, float, int]:
    """The slope of range against the travel that Doppler gives, its standard error, and n."""
    travel_m = np.append(0, np.cumsum(np.diff(time_s) * (rate_mps[1:] + rate_mps[:-1]) / 2))
    travel_m, range_m = travel_m - travel_m.mean(), range_m - range_m.mean()
    energy = travel_m @ travel_m
    if not energy or not np.ptp(range_m):
        return 0.0, np.inf, len(time_s)
    slope = travel_m @ range_m / energy
    # Ranges may be whole cells, whose rounding is shared by successive scans.
    cell_m = np.diff(np.unique(range_m)).min()
    variance = np.sum((range_m - slope * travel_m) ** 2) / (len(time_s) - 2)
    variance = max(variance, len(time_s) * cell_m**2 / 12 / len(np.unique(range_m)), 1e-12)
    return float(slope), float(np.sqrt(variance / energy)), len(time_s)
