"""Where each bearing was taken, from a GPS receiver whose clock need not be the bearings'."""

import logging
import math
import time
from dataclasses import replace

from hardware.gps import Gps
from pipeline.hunt.feed import Sighting
from pipeline.hunt.positions import Lack, Placement, Positions
from pipeline.settings.bearings import ObserverSettings
from recordings.navigation.reports import CompassHeading, GpsFix, NoFix
from tracking.geodesy import LocalFrame
from tracking.reckoning import ClockLink, Reckoning, Waypoint

# These are empirical. With one clock, the bearings' delay less the GPS's lies in this span; and
# delays leave this error in any case.
_SAME_CLOCK_S, _TIMING_SIGMA_S = (-0.4, 1.0), 0.25
_COMPASS_HOLDS_S = 1.5  # a little over the time between a slow compass's headings
_NOTABLE_SKEW_S, _SILENT_S = 3.0, 3.0

_log = logging.getLogger(__name__)


class GpsPositions(Positions):
    """Puts bearings, timed by `clock`, on GPS time, by when each source's readings arrive."""

    def __init__(
        self, gps: Gps, clock: ClockLink, settings: ObserverSettings, frame: LocalFrame | None
    ) -> None:
        super().__init__(gps.description, frame)
        self._gps, self._settings = gps, settings
        self._bearings_clock, self._gps_clock = clock, ClockLink()
        self._reckoning = Reckoning()
        self._newest: tuple[Waypoint, float] | None = None  # with the bearing of true north there
        self._compass_deg, self._compass_s, self._heard_s = math.nan, -math.inf, -math.inf
        self._has_fix = self._has_told_skew = False

    def place(self, sighting: Sighting) -> Placement:
        self._listen()
        skew_s = self._bearings_clock.offset_s - self._gps_clock.offset_s
        if sighting.is_old and sighting.record:  # logged before the GPS was listened to
            return Placement(sighting.time_s, None)
        if math.isnan(skew_s):
            return Placement(sighting.time_s, None, may_come=True)
        if abs(skew_s) > _NOTABLE_SKEW_S and not self._has_told_skew:
            self._has_told_skew = True
            side = "behind" if skew_s > 0 else "ahead of"
            _log.warning(
                f"the bearings' clock is {abs(skew_s):,.1f} s {side} GPS time; "
                "they are matched by when they arrive, and stored in GPS time"
            )
        sigma_s = _TIMING_SIGMA_S
        if _SAME_CLOCK_S[0] < skew_s < _SAME_CLOCK_S[1]:
            skew_s, sigma_s = 0.0, math.hypot(sigma_s, skew_s / 2)
        return self._at(sighting.time_s + skew_s - self._settings.navigation_offset_s, sigma_s)

    def now(self) -> Placement:
        self._listen()
        time_s = time.monotonic() - self._gps_clock.offset_s
        return self._at(time_s, 0.0) if self._has_fix else Placement(time_s, None)

    def _at(self, time_s: float, sigma_s: float) -> Placement:
        is_ahead = time_s > self._reckoning.newest_s
        pose = None if is_ahead and not self._has_fix else self._reckoning.at(time_s, sigma_s)
        return Placement(time_s, pose, may_come=pose is None and is_ahead)

    def _listen(self) -> None:
        for arrival_s, report in self._gps.reports():
            self._heard_s = arrival_s
            match report:
                case NoFix():
                    self._has_fix = False
                case GpsFix():
                    self._has_fix = True
                    self._gps_clock.add(report.time_s, arrival_s)
                    self._newest = self._waypoint(report)
                case CompassHeading():
                    self._compass_deg, self._compass_s = report.heading_deg, arrival_s
            if self._has_fix and self._newest:
                self._add(*self._newest, arrival_s)
        if self._gps.fault:
            self.remedies[Lack.POSITION] = self._gps.fault
        elif time.monotonic() - self._heard_s > _SILENT_S:
            self.remedies[Lack.POSITION] = (
                f"nothing comes from {self.description}; check that the receiver is plugged in"
            )
        else:
            why = "repeats an old fix" if self._has_fix else "has no fix"
            self.remedies[Lack.POSITION] = f"the GPS {why}; give its antenna a view of the sky"

    def _waypoint(self, fix: GpsFix) -> tuple[Waypoint, float]:
        place_m, north_deg = self._on_map(fix.lat_deg, fix.lon_deg)
        course_deg = fix.course_deg + north_deg
        return Waypoint(
            time_s=fix.time_s, place_m=place_m, course_deg=course_deg, speed_mps=fix.speed_mps
        ), north_deg

    def _add(self, fix: Waypoint, north_deg: float, arrival_s: float) -> None:
        heading_deg = self._settings.heading_deg
        if heading_deg is None:
            is_fresh = arrival_s - self._compass_s < _COMPASS_HOLDS_S
            heading_deg = self._compass_deg if is_fresh else math.nan
        heading_deg += north_deg + self._settings.declination_deg
        self._reckoning.add(replace(fix, heading_deg=heading_deg))
