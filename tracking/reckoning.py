"""A vehicle's place and heading at any recent time, from fixes as they come.

Constants with no stated origin are empirical.
"""

import cmath
import math
from bisect import bisect_right
from collections import deque
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from tracking.headings import MOVING_MPS, PARKED_SIGMA_DEG

_KEPT_FIXES = 1200  # two minutes of the fastest receivers
#: How long after a fix the vehicle is still reckoned on, and the longest gap that is bridged.
_AHEAD_S, _LONGEST_GAP_S = 2.0, 6.0
#: The error of a receiver's velocity, and of one made from its places, on each axis.
_VELOCITY_SIGMA_MPS, _TRAVEL_SIGMA_MPS = 0.15, 0.5
#: A course made from places needs this much travel, within the longest gap.
_TRAVEL_M = 6.0
#: A vehicle that has crept this far from where it last had a course may have turned.
_CREPT_M = 20.0
#: How quickly a turn begins, as an RMS over ordinary driving [deg/s²].
_TURN_ONSET = 4.0
#: Moving off this far from the old heading is reversing, until it is this fast or has gone so far.
_REVERSED_DEG, _REVERSING_MPS, _REVERSING_M = 120.0, 4.0, 30.0
#: A turn rate is taken over at least this long, so that the noise of fast fixes is not one.
_RATE_SPAN_S = 0.8
#: A clock may gain or lose this share of the time: twice a poor crystal's 50 ppm.
_CLOCK_DRIFT = 1e-4
#: Readings that have all been this late, for this long, show that a clock was set back.
_SET_BACK_S, _SET_BACK_FOR_S = 1.0, 5.0


class Reckoned(NamedTuple):
    """East and north [m], and the heading from north, which is NaN if it cannot be known."""

    east_m: float
    north_m: float
    heading_deg: float
    sigma_heading_deg: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Waypoint:
    """One fix. The place is east + i north [m]; angles are from north, and NaN if not given."""

    time_s: float
    place_m: complex
    course_deg: float = math.nan
    speed_mps: float = math.nan
    heading_deg: float = math.nan
    sigma_heading_deg: float = 0.0


class Reckoning:
    """The recent path. With no compass, the heading is the course, and is kept through a stop."""

    def __init__(self) -> None:
        self._path: deque[Waypoint] = deque(maxlen=_KEPT_FIXES)
        self._pointed: Waypoint | None = None
        self._undo: tuple[Waypoint, Waypoint | None] | None = None  # the newest fix's inputs

    @property
    def newest_s(self) -> float:
        """The time of the newest fix; minus infinity before the first."""
        return self._path[-1].time_s if self._path else -math.inf

    def add(self, fix: Waypoint) -> None:
        """Take a fix. One at the newest time adds to that one, and an earlier one starts afresh."""
        if fix.time_s < self.newest_s:
            self._path.clear()
        elif fix.time_s == self.newest_s and self._undo:
            given, self._pointed = self._undo
            said = {name: value for name, value in asdict(fix).items() if not cmath.isnan(value)}
            fix = replace(given, **said)
            self._path.pop()
        if self._path and fix.place_m == self._path[-1].place_m and fix.speed_mps > _REVERSING_MPS:
            return  # a receiver that repeats its last place
        self._undo = fix, self._pointed
        self._path.append(self._with_heading(*self._with_motion(fix)))

    def at(self, time_s: float, timing_sigma_s: float) -> Reckoned | None:
        """The vehicle at a time that is itself uncertain; None if no fix is near enough."""
        index = bisect_right(self._path, time_s, key=lambda fix: fix.time_s) - 1
        if index < 0:
            return None
        fix = self._path[index]
        since_s = time_s - fix.time_s
        after = self._path[index + 1] if index + 1 < len(self._path) else None
        if after and (gap_s := after.time_s - fix.time_s) <= _LONGEST_GAP_S:
            share, turn_deg = since_s / gap_s, _turn_deg(fix, after)
            place_m = fix.place_m + share * (after.place_m - fix.place_m)
            turned_deg, rate_dps = share * turn_deg, self._rate_dps(index + 1)
            # The turn may have come anywhere between the two.
            unseen_deg = abs(turn_deg) * share * (1 - share) * min(gap_s / 2, 1)
        elif since_s <= _AHEAD_S and after is None:
            moving, rate_dps = fix.speed_mps > MOVING_MPS, self._rate_dps(index)
            course_rad = math.radians(fix.course_deg)
            velocity = fix.speed_mps * complex(math.sin(course_rad), math.cos(course_rad))
            place_m = fix.place_m + (since_s * velocity if moving else 0)
            turned_deg = rate_dps * since_s
            unseen_deg = math.hypot(turned_deg / 2, moving * _TURN_ONSET * since_s**2 / 2)
        else:
            return None
        sigma_deg = math.hypot(fix.sigma_heading_deg, unseen_deg, rate_dps * timing_sigma_s)
        return Reckoned(place_m.real, place_m.imag, (fix.heading_deg + turned_deg) % 360, sigma_deg)

    def _rate_dps(self, index: int) -> float:
        fix = self._path[index]
        for before in map(self._path.__getitem__, range(index - 1, -1, -1)):
            if (span_s := fix.time_s - before.time_s) >= _RATE_SPAN_S:
                rate_dps = _turn_deg(before, fix) / span_s
                return rate_dps if span_s <= _LONGEST_GAP_S and math.isfinite(rate_dps) else 0.0
        return 0.0

    def _with_motion(self, fix: Waypoint) -> tuple[Waypoint, float]:
        """With its course and speed, from the earlier places if need be; and their error [m/s]."""
        if fix.speed_mps <= MOVING_MPS or math.isfinite(fix.speed_mps + fix.course_deg):
            return fix, _VELOCITY_SIGMA_MPS
        for before in reversed(self._path):
            span_s, step_m = fix.time_s - before.time_s, fix.place_m - before.place_m
            if span_s > _LONGEST_GAP_S:
                break
            if abs(step_m) >= _TRAVEL_M:
                course_deg = math.degrees(math.atan2(step_m.real, step_m.imag))
                moving = replace(fix, course_deg=course_deg, speed_mps=abs(step_m) / span_s)
                return moving, _TRAVEL_SIGMA_MPS
        return replace(fix, speed_mps=0.0), _TRAVEL_SIGMA_MPS

    def _with_heading(self, fix: Waypoint, velocity_sigma_mps: float) -> Waypoint:
        pointed = self._pointed
        crept_m = abs(fix.place_m - pointed.place_m) if pointed else math.inf
        if math.isnan(fix.heading_deg) and fix.speed_mps > MOVING_MPS:
            sigma_deg = math.degrees(velocity_sigma_mps / fix.speed_mps)
            ahead = replace(fix, heading_deg=fix.course_deg, sigma_heading_deg=sigma_deg)
            is_slow = fix.speed_mps < _REVERSING_MPS and crept_m < _REVERSING_M
            if pointed and is_slow and abs(_turn_deg(pointed, ahead)) > _REVERSED_DEG:
                self._pointed = replace(pointed, sigma_heading_deg=math.inf)
                return fix  # or a walker has turned round: either way, it is not known
            fix = ahead
        if math.isfinite(fix.heading_deg):
            self._pointed = fix
            return fix
        if pointed and crept_m < _CREPT_M and math.isfinite(pointed.sigma_heading_deg):
            sigma_deg = math.hypot(pointed.sigma_heading_deg, PARKED_SIGMA_DEG)
            return replace(fix, heading_deg=pointed.heading_deg, sigma_heading_deg=sigma_deg)
        return fix


def _turn_deg(before: Waypoint, after: Waypoint) -> float:
    return (after.heading_deg - before.heading_deg + 180) % 360 - 180


class ClockLink:
    """Relates another clock to ours, by the promptest of its readings.

    Attributes
    ----------
    offset_s
        Our time less its time, with the least delay of a reading; NaN before the first.
    """

    def __init__(self) -> None:
        self.offset_s = math.nan
        self._reading_s = self._arrival_s = self._prompt_s = -math.inf

    def add(self, reading_s: float, arrival_s: float) -> None:
        """Take a reading and its arrival. One that repeats is stale, and tells nothing."""
        if reading_s == self._reading_s:
            return
        allowed_s = self.offset_s + _CLOCK_DRIFT * (arrival_s - self._arrival_s)
        offset_s = arrival_s - reading_s
        if offset_s < allowed_s + _SET_BACK_S:
            self._prompt_s = arrival_s
        is_set_back = reading_s < self._reading_s or arrival_s - self._prompt_s > _SET_BACK_FOR_S
        self.offset_s = offset_s if is_set_back else min(offset_s, allowed_s)
        self._reading_s, self._arrival_s = reading_s, arrival_s
