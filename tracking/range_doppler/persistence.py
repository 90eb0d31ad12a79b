"""Where false echoes persist, as from wind turbines and roads.

An aircraft's range changes as its Doppler says, so it leaves little at any one place. Two things
that no aircraft does mark a place as persistent clutter: unclaimed detections at one range but many
Dopplers, and more detections at one range and Doppler than several aircraft passing would give.
"""

import math

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel
from tracking.range_doppler.filtering import DOPPLER, PERSISTENT, RANGE, SIGMA_RANGE
from tracking.range_doppler.models import Array

Tallies = NDArray[np.float32]

# The grid covers 512 km and ±640 m/s of range rate. A strip is three rows: FM's resolution.
_CELL_M, _CELL_MPS, _ROWS, _COLUMNS = 500.0, 10.0, 1024, 128
_STRIP_M = 3 * _CELL_M
_UNCLAIMED, _PASSES = range(2)  # the tallies; an aircraft adds one pass to each cell on its way

# All the rest are empirical.
_MEMORY_S = 120.0
_VAGUE_M = 2500.0  # a detection with a greater range SD says nothing of where it was
_REACH, _FAR_REACH = 3, 12  # columns either way in which a place's neighbours are counted
_BACKGROUND_ROWS = 10, 50, 4  # the nearest, farthest and step of the rows that a strip is held to
_LEAST_IN_STRIP = 8.0  # more than two new aircraft leave before their tracks claim them
_STRIP_FACTOR, _CHANCE_SIGMAS = 1.5, 5.0  # over the background
_LEAST_BESIDE, _LEAST_PASSES = 1.5, 7.0  # one aircraft makes three passes in a strip
_BACKGROUND_SHARE = 0.15  # of a strip's background, which is allowed for at any one place in it
_CLUSTER_SIGMAS = 5.0  # a fixed scatterer's detections fill this many SDs of the strip
_LEAST_SCANS, _LEAST_SHARE, _SPAN_GAP = 5, 0.01, 4  # for a row to be named; rows that part spans
_GREATEST_WEIGHT = 1e6  # at which the tallies are scaled back, well within single precision


@kernel
def _cell(range_m: float, rate_mps: float) -> tuple[int, int]:
    """The row and column of a place; the row is -1 off the grid."""
    row, column = max(range_m / _CELL_M, 0.0) + 1, rate_mps / _CELL_MPS + _COLUMNS / 2
    if row < _ROWS - 1 and 1 <= column < _COLUMNS - 1:
        return int(row), int(column)
    return -1, 0


@kernel
def _background(by_row: Array, row: int) -> float:
    """The usual tally of a strip near this one."""
    total, count = 0.0, 0
    for apart in range(*_BACKGROUND_ROWS):
        for other in (row - apart, row + apart):
            if 0 < other < _ROWS:
                total, count = total + by_row[other], count + 1
    return 3 * total / count


@kernel
def _beside(tallies: Tallies, row: int, column: int, reach: int) -> tuple[float, float]:
    """A strip's unclaimed detections below and above a Doppler, but for an aircraft's own."""
    below = above = 0.0
    for i in range(row - 1, row + 2):
        for j in range(max(column - reach, 0), column - 1):
            below += tallies[i, j, _UNCLAIMED]
        for j in range(column + 2, min(column + reach + 1, _COLUMNS)):
            above += tallies[i, j, _UNCLAIMED]
    return below, above


@kernel
def _rate(tallies: Tallies, by_row: Array, row: int, column: int, unit: float) -> float:
    """Remembered false detections per cell at a place: infinite for a fixed point, 0 if usual."""
    own = passes = 0.0
    strip = by_row[row - 1] + by_row[row] + by_row[row + 1]
    for i in range(row - 1, row + 2):
        for j in range(column - 1, column + 2):
            own += tallies[i, j, _UNCLAIMED]
            passes += tallies[i, j, _PASSES]
    elsewhere, passes = (strip - own) / unit, passes / unit
    if elsewhere < _LEAST_IN_STRIP and passes < _LEAST_PASSES:
        return 0.0
    usual = _background(by_row, row) / unit
    if elsewhere > _LEAST_IN_STRIP + _STRIP_FACTOR * usual + _CHANCE_SIGMAS * math.sqrt(usual):
        least = unit * (_LEAST_BESIDE + _BACKGROUND_SHARE * usual)
        below, above = _beside(tallies, row, column, _REACH)
        near = (own + below + above) / (3 * (2 * _REACH + 1))
        if below + above > least:
            return near
        below, above = _beside(tallies, row, column, _FAR_REACH)
        if min(below, above) > least + unit * _BACKGROUND_SHARE * usual:  # a gap in a band
            return max(near, (own + below + above) / (3 * (2 * _FAR_REACH + 1)))
    return math.inf if passes > _LEAST_PASSES + _BACKGROUND_SHARE * usual else 0.0


@kernel
def _densities(
    tallies: Tallies, by_row: Array, z: Array, wavelength_m: float, unit: float, scans: float
) -> tuple[Array, int]:
    out, count = np.zeros(len(z)), 0
    for k in range(len(z)):
        row, column = _cell(z[k, RANGE], z[k, DOPPLER] * wavelength_m)
        rate = _rate(tallies, by_row, row, column, unit) if row > 0 else 0.0
        if rate > 0:
            per_scan = 1 / 9 if rate == math.inf else rate / scans  # a point fills 3 by 3 cells
            out[k], count = per_scan * wavelength_m / (_CELL_M * _CELL_MPS), count + 1
            if z.shape[1] > SIGMA_RANGE:
                out[k] *= max(_STRIP_M / (_CLUSTER_SIGMAS * z[k, SIGMA_RANGE]), 1.0)
    return out, count


@kernel
def _tally(
    tallies: Tallies,
    by_row: Array,
    z: Array,
    unclaimed: NDArray[np.bool_],
    wavelength_m: float,
    unit: float,
    step_s: float,
) -> None:
    for k in range(len(z)):
        rate_mps = z[k, DOPPLER] * wavelength_m
        row, column = _cell(z[k, RANGE], rate_mps)
        if row > 0 and z[k, SIGMA_RANGE] < _VAGUE_M:
            tallies[row, column, _PASSES] += unit * min(abs(rate_mps) * step_s / _CELL_M, 1.0)
            if unclaimed[k]:
                tallies[row, column, _UNCLAIMED] += unit
                by_row[row] += unit


class PersistentClutter:
    """Fading tallies of detections over range and Doppler, and the places that they mark.

    Attributes
    ----------
    found
        Whether any detection has yet fallen in persistent clutter.
    """

    def __init__(self, wavelength_m: float) -> None:
        self.found = False
        self._wavelength_m = wavelength_m
        self._tallies = np.zeros((_ROWS, _COLUMNS, 2), np.float32)
        self._by_row = np.zeros(_ROWS)
        self._scans_marked = np.zeros(_ROWS, np.int64)
        # Rather than fade every cell, each scan counts for more than the last.
        self._unit, self._scans = 1.0, 0.0
        self._n_scans = 0

    def density(self, z: Array) -> Array:
        """False detections per scan, metre and hertz at some places; 0 where none persist.

        The rows of `z` are detections, or only their range and Doppler.
        """
        out, count = _densities(
            self._tallies, self._by_row, z, self._wavelength_m, self._unit, self._scans
        )
        self.found = self.found or count > 0
        return out

    def learn(self, z: Array, unclaimed: NDArray[np.bool_], step_s: float) -> None:
        """Take in a scan, `step_s` after the last, and which detections no likely track took."""
        self._unit *= math.exp(min(step_s / _MEMORY_S, math.log(_GREATEST_WEIGHT)))
        if self._unit > _GREATEST_WEIGHT:
            self._tallies /= self._unit
            self._by_row /= self._unit
            self._unit, self._scans = 1.0, self._scans / self._unit
        self._scans, self._n_scans = self._scans + self._unit, self._n_scans + 1
        _tally(self._tallies, self._by_row, z, unclaimed, self._wavelength_m, self._unit, step_s)

    def mark(self, z: Array) -> None:
        """Note the ranges of one scan's detections that were put down to persistent clutter."""
        range_m = z[z[:, PERSISTENT] > 0, RANGE]
        self._scans_marked[(np.maximum(range_m, 0) / _CELL_M).astype(np.int64)] += 1

    def spans_m(self) -> tuple[tuple[float, float], ...]:
        """The spans of range [m] that were marked again and again, nearest first."""
        rows = np.flatnonzero(self._scans_marked >= max(_LEAST_SCANS, _LEAST_SHARE * self._n_scans))
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > _SPAN_GAP) + 1) if len(rows) else []
        return tuple((float(run[0] * _CELL_M), float((run[-1] + 1) * _CELL_M)) for run in runs)
