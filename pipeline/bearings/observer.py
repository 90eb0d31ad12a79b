"""The observer's position and heading at any time, from a navigation log or a fixed site."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pipeline.settings.bearings import ObserverSettings
from recordings.navigation import NavigationLog, Places, read_navigation
from recordings.navigation.log import Floats
from recordings.text import format_utc
from tracking.geodesy import LocalFrame
from tracking.headings import fill_headings, headings_from_travel

# A gap in a log is too long to interpolate across if it exceeds both of these. They are empirical:
# a vehicle may turn unseen in half a minute, but a sparse log should still be usable.
_LONGEST_GAP_S, _LONGEST_GAP_STEPS = 30.0, 5
_FIX_HOLDS_S = 1.0  # the usual time between a GPS receiver's fixes
_DAY_S = 86_400


class Pose(NamedTuple):
    """Arrays of shape (n,), NaN where the log does not reach. Heading is from the frame's north."""

    east_m: Floats
    north_m: Floats
    heading_deg: Floats
    sigma_heading_deg: Floats


@dataclass(frozen=True, kw_only=True, slots=True)
class Observer:
    """A path through time. With a single fix, an observer that stands still.

    Attributes
    ----------
    fixes
        The pose at each of `time_s`, with the heading unwrapped; NaN if it cannot be known.
    frame
        The datum of the positions, if they have one.
    """

    time_s: Floats
    fixes: Pose
    frame: LocalFrame | None
    description: str

    def at(self, time_s: ArrayLike) -> Pose:
        """Interpolate, but not across a long gap or more than a second beyond the ends."""
        times = np.atleast_1d(np.asarray(time_s, np.float64))
        values = np.array([np.interp(times, self.time_s, column) for column in self.fixes])
        if len(self.time_s) > 1:
            after = np.searchsorted(self.time_s, times).clip(1, len(self.time_s) - 1)
            since, until = times - self.time_s[after - 1], self.time_s[after] - times
            step_s = float(np.median(np.diff(self.time_s[:1000])))
            longest_s = max(_LONGEST_GAP_S, _LONGEST_GAP_STEPS * step_s)
            inside = (np.minimum(since, until) >= 0) & (since + until <= longest_s)
            values[:, ~inside & (np.minimum(abs(since), abs(until)) > _FIX_HOLDS_S)] = np.nan
        return Pose(*values)


def on_map(places: Places, frame: LocalFrame | None) -> tuple[Floats, Floats, LocalFrame | None]:
    """Points in metres, the bearing of true north at each [deg], and their frame.

    Without a `frame`, WGS84 points get one at the first of them.
    """
    if not places.geodetic:
        return places.points, np.zeros(len(places.points)), frame
    frame = frame or LocalFrame(*places.points[0].tolist())
    points = frame.to_map(places.points[:, 0], places.points[:, 1])
    return points, np.degrees(frame.true_north(points[:, 0], points[:, 1])), frame


def find_observer(
    settings: ObserverSettings,
    start_s: float | None,
    site: tuple[float, float, float] | None = None,
    frame: LocalFrame | None = None,
) -> Observer:
    """The observer that the settings describe, on a clock that reads 0 at Unix time `start_s`."""
    if settings.navigation is None:
        return _standing(settings, settings.rx or site, frame)
    if settings.rx is not None:
        raise ValueError("--rx is for a fixed observer and --navigation for a moving one; give one")
    path = Path(settings.navigation)
    log = read_navigation(path, zone=settings.time_zone)
    time_s = log.time_s + settings.navigation_offset_s - _log_time_at_start(path, log, start_s)
    points, north_deg, frame = on_map(log.places, frame)
    if settings.heading_deg is not None:
        heading = settings.heading_deg + settings.declination_deg + north_deg
        sigma, source = np.zeros(len(time_s)), "a fixed heading"
    elif np.isfinite(log.heading_deg).any():
        heading, sigma = fill_headings(
            time_s, log.heading_deg + settings.declination_deg + north_deg
        )
        source = "its headings"
    else:
        heading, sigma = headings_from_travel(time_s, points, log.course_deg + north_deg)
        source = "the direction of travel as the heading"
    span = [f"{t:g} s" if log.clock != "utc" else format_utc(t) for t in log.time_s[[0, -1]]]
    return Observer(
        time_s=time_s,
        fixes=Pose(points[:, 0], points[:, 1], heading, sigma),
        frame=frame,
        description=f"{path.name} ({span[0]} to {span[1]}), with {source}",
    )


def _standing(
    settings: ObserverSettings, site: tuple[float, float, float] | None, frame: LocalFrame | None
) -> Observer:
    places = Places(np.array([site[:2] if site else (0.0, 0.0)]), geodetic=site is not None)
    points, north_deg, frame = on_map(places, frame)
    facing_deg = (settings.heading_deg or 0.0) + settings.declination_deg
    where = f"at {site[0]:.5f}, {site[1]:.5f}" if site else "at east 0, north 0"
    return Observer(
        time_s=np.zeros(1),
        fixes=Pose(points[:, 0], points[:, 1], facing_deg + north_deg, np.zeros(1)),
        frame=frame,
        description=f"fixed {where}, facing {facing_deg % 360:g}°",
    )


def _log_time_at_start(path: Path, log: NavigationLog, start_s: float | None) -> float:
    if log.clock == "own":
        return 0.0
    if start_s is None:
        raise ValueError(
            f"{path} is timed in UTC, but the input does not say when it starts; give the input "
            "a start time, or the log a time_s column that counts from the input's start"
        )
    if log.clock == "utc":
        return start_s
    middle_s = (log.time_s[0] + log.time_s[-1]) / 2
    return float(middle_s + (start_s - middle_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2)
