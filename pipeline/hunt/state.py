"""A hunt at one moment, for the page and the terminal. Its size does not grow with the drive."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.hunt.feed import Sighting
from pipeline.hunt.fixes import Transmitter
from tracking.geodesy import Floats, LocalFrame
from tracking.live_fix.legs import Leg, next_leg
from tracking.reckoning import Reckoned

#: The most points of the road behind, and their first spacing, which doubles when they run out.
_TRAIL_POINTS, _TRAIL_STEP_M = 1000, 10.0


@dataclass(frozen=True, slots=True)
class Reading:
    """A target's newest bearing, when it came on `time.monotonic`, and its observer if known."""

    sighting: Sighting
    arrival_s: float
    pose: Reckoned | None


@dataclass(frozen=True, kw_only=True, slots=True)
class HuntState:
    """Places are east and north [m] on `frame`'s map, and angles are from that map's north.

    Attributes
    ----------
    observer
        The last that is known; `north_deg` is the bearing of true north there.
    rays : shape (n, 4)
        The place, bearing and mirror [deg] of each target's last few bearings.
    n_bearings
        How many the fixes were made from.
    left_out
        How many bearings were not used, by the reason.
    troubles
        What is wrong now, and what would help.
    """

    description: str
    frame: LocalFrame | None
    observer: Reckoned | None
    north_deg: float
    readings: Mapping[str, Reading]
    transmitters: Sequence[Transmitter]
    rays: Mapping[str, Floats]
    trail_m: Floats
    n_bearings: int
    left_out: Mapping[str, int]
    troubles: Sequence[str]

    def leg(self, transmitter: Transmitter) -> Leg:
        """Where to drive from here."""
        assert self.observer is not None  # a fix needs a bearing from somewhere
        place_m, heading_deg = np.array(self.observer[:2]), self.observer.heading_deg
        return next_leg(transmitter.fix, place_m, math.radians(heading_deg))

    def sight(self, transmitter: Transmitter) -> tuple[float, float]:
        """The distance [m] and true bearing [deg] of a fix from here."""
        assert self.observer is not None
        east_m, north_m = transmitter.fix.position_m - self.observer[:2]
        return math.hypot(east_m, north_m), self.true(math.degrees(math.atan2(east_m, north_m)))

    def true(self, angle_deg: float) -> float:
        """An angle on the map, from true north at the observer."""
        return (angle_deg - self.north_deg) % 360


class Trail:
    """The road behind, in a bounded number of points."""

    def __init__(self) -> None:
        self._points: list[tuple[float, float]] = []
        self._step_m = _TRAIL_STEP_M

    def add(self, place_m: tuple[float, float]) -> None:
        """Take the next place."""
        if not self._points or math.dist(place_m, self._points[-1]) >= self._step_m:
            self._points.append(place_m)
        if len(self._points) > _TRAIL_POINTS:
            self._points, self._step_m = self._points[::2], 2 * self._step_m

    def points_m(self) -> Floats:
        """Shape (n, 2)."""
        return np.array(self._points).reshape(-1, 2)
