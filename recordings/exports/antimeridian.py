"""Cut lines and rings at longitude 180°, as RFC 7946, section 3.1.9 asks.

A point is a row: longitude [deg], and then anything that varies evenly along a line.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]


def cut_line(points: Points) -> list[Points]:
    """The parts of a line, each within ±180°."""
    if np.ptp(points[:, 0]) <= 180:
        return [points]
    points = _with_crossings(points)
    laps = np.round((points[1:, 0] + points[:-1, 0]) / 720)  # of each segment
    edges = [0, *(np.flatnonzero(np.diff(laps)) + 1), len(laps)]
    return [_moved(points[a : b + 1], laps[a]) for a, b in itertools.pairwise(edges)]


def cut_ring(points: Points) -> list[Points]:
    """The parts of a closed outline, each closed and within ±180°."""
    if np.ptp(points[:, 0]) <= 180:
        return [points]
    points = _with_crossings(points)
    if abs(points[-1, 0] - points[0, 0]) > 180:  # it goes round a pole, so close it there
        over_pole = points[[-1, 0]]
        over_pole[:, 1] = np.copysign(90, points[0, 1])
        points = _with_crossings(np.vstack([points, over_pole, points[:1]]), unwrap=False)
    rings = []
    for lap in np.unique(np.round(points[:, 0] / 360)):
        ring = _moved(points[np.abs(points[:, 0] - 360 * lap) <= 180], lap)
        if np.ptp(ring[:, 0]):
            rings.append(ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]]))
    return rings


def _with_crossings(points: Points, *, unwrap: bool = True) -> Points:
    """The points with longitudes that run on past ±180°, and one more wherever they do."""
    points = points.copy()
    if unwrap:
        points[:, 0] = np.unwrap(points[:, 0], period=360).round(9)
    start, end = points[:-1], points[1:]
    line = 360 * np.floor((np.maximum(start[:, 0], end[:, 0]) - 180) / 360) + 180
    at = np.flatnonzero((start[:, 0] - line) * (end[:, 0] - line) < 0)
    share = (line[at] - start[at, 0]) / (end[at, 0] - start[at, 0])
    crossings = start[at] + share[:, None] * (end[at] - start[at])
    crossings[:, 0] = line[at]
    return np.insert(points, at + 1, crossings, axis=0)


def _moved(points: Points, lap: float) -> Points:
    return np.column_stack([points[:, 0] - 360 * lap, points[:, 1:]]).round(9)
