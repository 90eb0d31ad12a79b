"""A bounded summary of any number of bearings.

Bearings that agree, from one stretch of road, are averaged into a normal point. It is their lines
that are averaged, so the point's line passes through the transmitter if theirs do, however long the
stretch. Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle

Floats = NDArray[np.float64]

#: The most points. A solution's time is proportional to it.
CAPACITY = 320
#: Bearings from within this distance share their reflections, and so count as one place.
_PLACE_M = 40.0
#: Once full, the older points are merged over a distance that grows by this factor, until this
#: share of the room is in use. The newest are spared, since the transmitter is nearest to them.
_GROWTH, _REFILL, _SPARED = 1.25, 0.85, 80
#: An older point is then dropped if it has less than this vote: it is a stray.
_LEAST_VOTE = 0.2

#: Weighted sums, so that points merge by adding. Each of the two lines, a bearing's and its
#: mirror's, is its direction (east, north) and that direction's cross product with the place.
_SUMS = np.dtype(
    [
        ("count", "f8"),
        ("weight", "f8"),
        ("time_s", "f8"),
        ("place_m", "f8", 2),
        ("square_m2", "f8"),
        ("lines", "f8", (2, 3)),
    ]
)


@dataclass(frozen=True, slots=True)
class NormalPoints:
    """Averaged bearings, the oldest first.

    Attributes
    ----------
    rays : shape (n, 2, 3)
        East and north [m] of the observer, and the bearing [rad]; then the same for its mirror, or
        NaN.
    variance : shape (n,)
        What averaging has left of the bearings' own noise [rad²].
    count : shape (n,)
        The bearings in each.
    beside : shape (n, n)
        Whether the first lies on the second's stretch of road, and has its sensor.
    """

    rays: Floats
    variance: Floats
    count: Floats
    time_s: Floats
    sensor: NDArray[np.intp]
    beside: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.count)

    def only(self, chosen: NDArray[Any]) -> "NormalPoints":
        """Some of the points, by mask or index."""
        columns = (self.rays, self.variance, self.count, self.time_s, self.sensor)
        rays, variance, count, time_s, sensor = (column[chosen] for column in columns)
        return NormalPoints(rays, variance, count, time_s, sensor, self.beside[chosen][:, chosen])

    def votes(self) -> Floats:
        """Each point's count over the greatest at its place, so that a long stop counts once."""
        return self.count / (self.beside * self.count).max(axis=1)


class BearingSummary:
    """Gathers bearings into at most `CAPACITY` normal points."""

    def __init__(self) -> None:
        self._sums = np.zeros((0, _SUMS.itemsize // 8))
        self._sensor = np.zeros(0, np.intp)
        self._merging_m = _PLACE_M

    def add(
        self,
        time_s: float,
        place_m: tuple[float, float],
        angles_rad: tuple[float, float],
        sigma_rad: float,
        *,
        gate_rad: float,
        sensor: int = 0,
    ) -> None:
        """Take a bearing and its mirror (or NaN). It joins a nearby point within `gate_rad`."""
        east, north = place_m
        row = [time_s, east, north, east**2 + north**2]
        for angle in angles_rad:
            sin, cos = math.sin(angle), math.cos(angle)
            row += [sin, cos, sin * north - cos * east]
        sums = np.array([1.0, *(value / sigma_rad**2 for value in [1.0, *row])])
        own = np.flatnonzero(self._sensor == sensor)
        apart = _apart(sums[None], self._sums[own], _PLACE_M)[0]
        if (fitting := np.flatnonzero(apart < gate_rad)).size:
            # The fullest, and not the nearest: neighbours would otherwise split the noise.
            self._sums[own[fitting[self._sums[own[fitting], 0].argmax()]]] += sums
            return
        self._sums, self._sensor = np.vstack([self._sums, sums]), np.append(self._sensor, sensor)
        if len(self._sums) > CAPACITY:
            self._make_room(gate_rad)

    def points(self) -> NormalPoints:
        """The points as they now stand."""
        sums = _named(self._sums)
        place_m, bearing_rad = _places(self._sums), _bearings(self._sums)
        along = np.stack([np.sin(bearing_rad), np.cos(bearing_rad)], axis=-1)
        left = along[..., ::-1] * [-1, 1]
        lines = sums["lines"]
        offset_m = lines[..., 2] / np.hypot(lines[..., 0], lines[..., 1])
        offset_m -= np.sum(left * place_m[:, None], axis=-1)
        starts_m = place_m[:, None] + offset_m[..., None] * left
        spread_m2 = (sums["square_m2"] / sums["weight"] - np.sum(place_m**2, axis=1)).clip(0)
        reach_m = _PLACE_M + np.sqrt(3 * spread_m2)  # half the length of an even stretch
        beside = _distances(place_m, place_m) < reach_m
        return NormalPoints(
            rays=np.concatenate([starts_m, bearing_rad[..., None]], axis=-1),
            variance=1 / sums["weight"],
            count=sums["count"].copy(),
            time_s=sums["time_s"] / sums["weight"],
            sensor=self._sensor.copy(),
            beside=beside & (self._sensor[:, None] == self._sensor),
        )

    def _make_room(self, gate_rad: float) -> None:
        while True:
            self._merge_older(gate_rad)
            votes = self.points().votes()
            self._keep((votes >= _LEAST_VOTE) | (np.arange(len(votes)) >= len(votes) - _SPARED))
            if len(self._sums) <= _REFILL * CAPACITY:
                return
            if self._merging_m > _distances(*[_places(self._sums)] * 2).max():
                # All are one place, and none stands out from the noise.
                self._keep(np.arange(len(self._sums)) >= len(self._sums) - _REFILL * CAPACITY)
                return
            self._merging_m *= _GROWTH

    def _merge_older(self, gate_rad: float) -> None:
        older, sensor = self._sums[:-_SPARED], self._sensor[:-_SPARED]
        alike = (_apart(older, older, self._merging_m) < gate_rad) & (sensor[:, None] == sensor)
        free, kept = np.ones(len(older), bool), np.ones(len(self._sums), bool)
        for index in np.argsort(-older[:, 0], kind="stable"):
            if free[index]:
                free[index] = False
                joining = np.flatnonzero(alike[index] & free)
                older[index] += older[joining].sum(axis=0)
                free[joining] = kept[joining] = False
        self._keep(kept)

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        self._sums, self._sensor = self._sums[kept], self._sensor[kept]


def _named(sums: Floats) -> NDArray[Any]:
    return sums.view(_SUMS)[:, 0]


def _places(sums: Floats) -> Floats:
    return _named(sums)["place_m"] / _named(sums)["weight"][:, None]


def _bearings(sums: Floats) -> Floats:
    lines = _named(sums)["lines"]
    return np.arctan2(lines[..., 0], lines[..., 1])


def _distances(first_m: Floats, second_m: Floats) -> Floats:
    east, north = (first_m[:, None, axis] - second_m[:, axis] for axis in (0, 1))
    return np.sqrt(east**2 + north**2)


def _apart(first: Floats, second: Floats, within_m: float) -> Floats:
    """The angle between each two points [rad]; infinite if they must not be merged."""
    ours, theirs = _bearings(first)[:, None], _bearings(second)
    angle = np.abs(wrap_angle(ours - theirs))
    same_kind = np.isnan(ours[..., 1]) == np.isnan(theirs[..., 1])
    near = _distances(_places(first), _places(second)) < within_m
    return np.where(near & same_kind, np.fmax(angle[..., 0], angle[..., 1]), np.inf)
