"""When to believe the heading in a KrakenSDR's log.

The program logs 0.0 from its start until its GPS has shown 2 m/s for 3 s, and for good if it is
not set to take the heading from the GPS. But 0.0 is also right for a fixed array that faces north.
"""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

_METRES_PER_DEGREE = 111_195.0  # of latitude, on a sphere
# These are empirical.
_RESTART_S = 30.0  # the program takes longer than this to start again
_LEFT_HOME_M = 50.0  # farther than a GPS fix wanders
_STEP_M, _LONGEST_STEP_S = 8.0, 12.0  # the travel that shows a course, at half of walking pace
_NORTH_DEG = 3.0  # a course this near north bears the logged heading out


class HeadingSource(Enum):
    """Where a row's heading comes from."""

    LOGGED = "logged"
    #: The log says 0.0 while the station goes another way, so it is the direction of travel.
    TRAVEL = "travel"
    #: The log says 0.0, and the station has not moved: right for a fixed array, wrong for a car.
    UNSET = "unset"


class _Fix(NamedTuple):
    time_s: float
    lat_deg: float
    lon_deg: float

    def offset_m(self, start: "_Fix") -> tuple[float, float]:
        """East and north of a point nearby."""
        east_deg = (self.lon_deg - start.lon_deg + 180) % 360 - 180
        east_m = _METRES_PER_DEGREE * east_deg * math.cos(math.radians(self.lat_deg))
        return east_m, _METRES_PER_DEGREE * (self.lat_deg - start.lat_deg)


@dataclass(slots=True)
class HeadingRule:
    """Judges the headings of one station's rows, in their order."""

    _has_heading: bool = False
    _last_s: float = -math.inf
    _home: _Fix | None = None
    _step_start: _Fix | None = None
    _course_deg: float | None = None

    def __call__(
        self, time_s: float, logged_deg: float, lat_deg: float, lon_deg: float
    ) -> tuple[float, HeadingSource]:
        """The heading to use [deg], and its source. The position is NaN with no GPS fix."""
        if abs(time_s - self._last_s) > _RESTART_S:
            self._has_heading, self._home, self._course_deg = False, None, None
        self._last_s = time_s
        self._has_heading |= logged_deg != 0
        if self._has_heading:
            return logged_deg, HeadingSource.LOGGED
        if not math.isnan(lat_deg):
            self._follow(_Fix(time_s, lat_deg, lon_deg))
        if self._course_deg is None:
            return 0.0, HeadingSource.UNSET
        if abs(self._course_deg) < _NORTH_DEG:
            return 0.0, HeadingSource.LOGGED
        return self._course_deg % 360, HeadingSource.TRAVEL

    def _follow(self, fix: _Fix) -> None:
        """Keep the course of the last step, once the station has clearly left its first place."""
        if self._home is None or self._step_start is None:
            self._home = self._step_start = fix
        east_m, north_m = fix.offset_m(self._step_start)
        if math.hypot(east_m, north_m) < _STEP_M:
            return
        has_left = math.hypot(*fix.offset_m(self._home)) > _LEFT_HOME_M
        if has_left and 0 < fix.time_s - self._step_start.time_s < _LONGEST_STEP_S:
            self._course_deg = math.degrees(math.atan2(east_m, north_m))
        self._step_start = fix
