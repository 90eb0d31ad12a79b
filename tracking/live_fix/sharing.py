"""Share one frequency's normal points among the transmitters that take turns on it.

`tracking.transmitters` decides how many there are, from a bounded sample of the bearings as they
came, since it needs their turns. Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction
from tracking.live_fix.normal_points import NormalPoints
from tracking.transmitters.separation import separate

#: The most bearings in the sample, and the limits of the time between them. At the longer, a turn
#: of half a minute still has several, and the oldest then make room.
_MOST_ROWS, _FIRST_STEP_S, _LAST_STEP_S = 1200, 0.9, 3.6
#: A transmitter that has no place yet is put this far along its last bearing.
_GUESSED_RANGE_M = 3000.0
#: The bias that one sensor's transmitters show together is taken out if its SD is under this. Each
#: fix still allows for a whole bias, since that SD takes the errors as independent.
_SHOWN_BIAS_RAD = math.radians(1)


class SampledBearing(NamedTuple):
    """As `LiveFixer.add` takes it."""

    time_s: float
    east_m: float
    north_m: float
    bearing_rad: float
    sigma_rad: float
    mirror_rad: float
    sensor: int


class BearingSample:
    """Evenly spaced recent bearings. `n_taken` counts all that it has ever held."""

    def __init__(self) -> None:
        self.n_taken, self._step_s = 0, _FIRST_STEP_S
        self._rows: list[SampledBearing] = []
        self._last_s: dict[int, float] = {}

    def add(self, row: SampledBearing) -> None:
        """Offer the next bearing."""
        self.n_taken += self._take(row)
        if len(self._rows) > _MOST_ROWS and self._step_s < _LAST_STEP_S:
            rows, self._rows, self._last_s, self._step_s = self._rows, [], {}, 2 * self._step_s
            for each in rows:
                self._take(each)
        del self._rows[:-_MOST_ROWS]

    def log(self) -> BearingLog:
        """A copy of those in it now; there must be one."""
        time_s, east_m, north_m, bearing, sigma, mirror, sensor = np.array(self._rows).T
        observer_m = np.column_stack([east_m, north_m])
        return BearingLog.from_arrays(
            time_s, bearing, observer_m, sigma_rad=sigma, mirror_rad=mirror, sensor=sensor
        )

    def _take(self, row: SampledBearing) -> bool:
        if 0 < row.time_s - self._last_s.get(row.sensor, -math.inf) < self._step_s:
            return False
        self._last_s[row.sensor] = row.time_s
        self._rows.append(row)
        return True


@dataclass(frozen=True, slots=True)
class Sharing:
    """Roughly where each transmitter is, shape (k, 2), and the bias that they show together."""

    places_m: Floats
    bias_rad: float = 0.0

    def parts(self, points: NormalPoints) -> list[NormalPoints]:
        """The points that pass closest in angle to each place, if any do, less the bias."""
        points = replace(points, rays=points.rays - [0, 0, self.bias_rad])
        seen_rad = bearing_of(self.places_m[:, None, None] - points.rays[..., :2])
        miss_rad = np.abs(wrap_angle(points.rays[..., 2] - seen_rad))
        owner = np.fmin.reduce(miss_rad, axis=2).argmin(axis=0)
        return [points.only(owner == number) for number in np.unique(owner)]


def share_out(log: BearingLog, before: Sharing) -> Sharing:
    """The transmitters of a sample. If they are as many as `before`, they keep their order."""
    found = separate(log)
    places_m = found.positions_m.copy()
    for number in np.flatnonzero(np.isnan(places_m[:, 0])):
        last = np.flatnonzero(found.label == number).max(initial=0)
        along = direction(log.bearing_rad[last])
        places_m[number] = log.observer_m[last] + _GUESSED_RANGE_M * along
    if len(places_m) == len(before.places_m):
        apart_m = np.linalg.norm(before.places_m[:, None] - places_m, axis=2)
        places_m = places_m[linear_sum_assignment(apart_m)[1]]
    is_shown = len(places_m) > 1 and not log.sensor.any() and found.bias_sd_rad[0] < _SHOWN_BIAS_RAD
    return Sharing(places_m, float(found.bias_rad[0]) if is_shown else 0.0)
