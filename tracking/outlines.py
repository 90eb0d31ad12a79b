"""Cut the world's outlines down to the surroundings of one place.

Outlines are given as all their points' longitude and latitude [deg], shape (n, 2), with the count
of each one's points. Their segments are straight in those coordinates. They are returned in the
same form, with a row of NaN after each in place of the counts.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tracking.geodesy import Floats

Integers = NDArray[np.int64]

_LEAST_RADIUS_M = 6.335e6  # of the Earth's curvature, so that a box is never too small
_BOX_STEPS = 64  # along a box's side: segments this short look straight in any projection
_LEAST_STEPS = 5  # round an island: a smaller one would be a speck
_TURNS_DEG = (-360.0, 0.0, 360.0)


@dataclass(frozen=True, slots=True)
class LatLonBox:
    """Limits in degrees. Beside the date line, `west` or `east` lies beyond ±180."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, lat_deg: float, lon_deg: float, radius_m: float) -> Self:
        """The box that holds a disc. If that holds a pole, it takes in every longitude."""
        arc = radius_m / _LEAST_RADIUS_M
        south, north = lat_deg - math.degrees(arc), lat_deg + math.degrees(arc)
        if south <= -90 or north >= 90:
            return cls(-180.0, max(south, -90.0), 180.0, min(north, 90.0))
        half_deg = math.degrees(math.asin(math.sin(arc) / math.cos(math.radians(lat_deg))))
        lon_deg = math.remainder(lon_deg, 360)
        return cls(lon_deg - half_deg, south, lon_deg + half_deg, north)

    @property
    def low(self) -> Floats:
        """The south-west corner, as a point."""
        return np.array([self.west, self.south])

    @property
    def high(self) -> Floats:
        """The north-east corner, as a point."""
        return np.array([self.east, self.north])

    @property
    def step(self) -> Floats:
        """The longest segment, in longitude and latitude."""
        return (self.high - self.low) / _BOX_STEPS


def clip_rings(points: NDArray[np.floating], counts: Integers, box: LatLonBox) -> Floats:
    """Closed rings that enclose the same part of the box. What lay outside runs along its sides."""
    near, owners = _near(points, counts, box)
    on_side = box.low + np.rint((near.clip(box.low, box.high) - box.low) / box.step) * box.step
    near = np.where(_with_neighbours(_inside(near, box), owners)[:, None], near, on_side)
    fresh = np.ones(len(near), bool)
    fresh[1:] = (near[1:] != near[:-1]).any(axis=1) | (owners[1:] != owners[:-1])
    return _separated(near[fresh], owners[fresh])


def clip_lines(points: NDArray[np.floating], counts: Integers, box: LatLonBox) -> Floats:
    """The pieces of lines that lie in the box, each with a point beyond it where it leaves."""
    near, owners = _near(points, counts, box)
    kept = _with_neighbours(_inside(near, box), owners)
    return _separated(near[kept], (owners + np.cumsum(~kept))[kept])


def thinned_outlines(points: Floats, steps: Floats) -> Floats:
    """Clipped outlines on any plane, with their ends and about one point in each of `steps`.

    There is a step for each point. An outline that is only a few steps long is left out.
    """
    breaks = np.isnan(points[:, 0])
    owners = (np.cumsum(breaks) - breaks)[~breaks]
    lengths = np.nan_to_num(np.hypot(*np.diff(points, axis=0, prepend=np.nan).T) / steps)[~breaks]
    kept = np.diff(np.floor(np.cumsum(lengths)), prepend=0) > 0
    kept |= (np.diff(owners, prepend=-1) != 0) | (np.diff(owners, append=-1) != 0)
    kept &= np.bincount(owners, lengths)[owners] >= _LEAST_STEPS
    return _separated(points[~breaks][kept], owners[kept])


def _near(
    points: NDArray[np.floating], counts: Integers, box: LatLonBox
) -> tuple[Floats, Integers]:
    """The outlines that reach the box's longitudes, in short segments, and each point's outline."""
    if not len(counts):
        return np.zeros((0, 2)), np.zeros(0, np.int64)
    starts = np.cumsum(counts) - counts
    west, east = (how.reduceat(points[:, 0], starts) for how in (np.minimum, np.maximum))
    parts, sizes = [], []
    for turn_deg in _TURNS_DEG:
        wanted = (east + turn_deg > box.west) & (west + turn_deg < box.east)
        parts.append(points[np.repeat(wanted, counts)] + np.array([turn_deg, 0.0]))
        sizes.append(counts[wanted])
    counts = np.concatenate(sizes)
    return _divided(np.concatenate(parts), np.repeat(np.arange(len(counts)), counts), box)


def _divided(points: Floats, owners: Integers, box: LatLonBox) -> tuple[Floats, Integers]:
    """More points, so that no segment is longer than the box's step where it passes the box."""
    ends = np.where((np.diff(owners, append=-1) == 0)[:, None], np.roll(points, -1, 0), points)
    passes = (np.maximum(points, ends) >= box.low) & (np.minimum(points, ends) <= box.high)
    steps = np.where(passes, np.abs(ends - points) / box.step, 0).max(axis=1, initial=0)
    pieces = np.maximum(np.ceil(steps), 1).astype(np.int64)
    source = np.repeat(np.arange(len(points)), pieces)
    share = (np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]) / pieces[source]
    return points[source] + share[:, None] * (ends - points)[source], owners[source]


def _inside(points: Floats, box: LatLonBox) -> NDArray[np.bool_]:
    return np.all((points >= box.low) & (points <= box.high), axis=1)


def _with_neighbours(marked: NDArray[np.bool_], owners: Integers) -> NDArray[np.bool_]:
    joined, result = owners[1:] == owners[:-1], marked.copy()
    result[1:] |= marked[:-1] & joined
    result[:-1] |= marked[1:] & joined
    return result


def _separated(points: Floats, owners: Integers) -> Floats:
    return np.insert(points, np.flatnonzero(np.diff(owners, append=-1)) + 1, np.nan, axis=0)
