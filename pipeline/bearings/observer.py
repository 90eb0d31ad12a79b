"""The observer's position and heading at any time, from a navigation log or a fixed site."""

import math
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

_MOVING_MPS = 0.7  # below this, the direction of travel is only the receiver's noise
_PARKED_SIGMA_DEG = 3.0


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
            longest_s = max(30.0, 5 * float(np.median(np.diff(self.time_s[:1000]))))
            inside = (np.minimum(since, until) >= 0) & (since + until <= longest_s)
            values[:, ~inside & (np.minimum(abs(since), abs(until)) > 1)] = np.nan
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
        heading, sigma = _smoothness(time_s, log.heading_deg + settings.declination_deg + north_deg)
        source = "its headings"
    else:
        heading, sigma = _from_travel(time_s, points, log.course_deg + north_deg)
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
    return float(middle_s + (start_s - middle_s + 43_200) % 86_400 - 43_200)


def _smoothness(time_s: Floats, heading_deg: Floats) -> tuple[Floats, Floats]:
    """Fill and unwrap headings, and judge their error by how far each is from its neighbours.

    That one measure covers both a noisy compass and the corners that interpolation cuts.
    """
    known = np.isfinite(heading_deg)
    times, values = time_s[known], np.unwrap(heading_deg[known], period=360)
    variance = np.zeros(len(times))
    if len(times) > 2:
        share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
        kink = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        squared = np.pad(kink**2 / 1.5, 1, mode="edge")  # white noise gives 1.5 of its variance
        nearby = np.convolve(np.pad(squared, 4, mode="reflect"), np.full(9, 1 / 9), mode="valid")
        variance = np.maximum(np.minimum(nearby, 3 * np.median(squared) + squared), squared / 4)
    return np.interp(time_s, times, values), np.sqrt(np.interp(time_s, times, variance))


def _from_travel(time_s: Floats, points: Floats, course_deg: Floats) -> tuple[Floats, Floats]:
    """Headings from the logged course or else the path. A vehicle that stops keeps its heading."""
    index = np.arange(len(time_s))
    before = np.minimum(np.searchsorted(time_s, time_s - 1), index - 1).clip(0)
    after = np.maximum(np.searchsorted(time_s, time_s + 1, "right") - 1, index + 1).clip(
        0, index[-1]
    )
    east, north = (points[after] - points[before]).T
    moving = np.hypot(east, north) > _MOVING_MPS * (time_s[after] - time_s[before])
    if not moving.any():
        return np.full(len(time_s), math.nan), np.zeros(len(time_s))
    course = np.where(np.isfinite(course_deg), course_deg, np.degrees(np.arctan2(east, north)))
    last_moved = np.maximum.accumulate(np.where(moving, index, moving.argmax()))
    heading, sigma = _smoothness(time_s, course[last_moved])
    return heading, np.where(moving, sigma, np.hypot(sigma, _PARKED_SIGMA_DEG))
