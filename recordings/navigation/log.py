"""What every navigation format is read into."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: What a time counts from: 1970 UTC, midnight UTC of an unknown day, or an instant of its own.
Clock = Literal["utc", "day", "own"]


@dataclass(frozen=True, slots=True)
class Places:
    """Points, shape (n, 2): latitude and longitude [deg] if `geodetic`, else east and north [m]."""

    points: Floats
    geodetic: bool


@dataclass(frozen=True, kw_only=True, slots=True)
class NavigationLog:
    """Fixes, shape (n,) each. Angles are from true north, and NaN where the log has none.

    Attributes
    ----------
    heading_deg, course_deg
        The way the vehicle pointed, and the way it moved.
    """

    time_s: Floats
    clock: Clock
    places: Places
    heading_deg: Floats
    course_deg: Floats

    @classmethod
    def from_fixes(cls, fixes: Sequence[Sequence[float]], clock: Clock) -> Self:
        """Gather rows of time, latitude, longitude, heading and course."""
        rows = np.array(fixes, np.float64).reshape(-1, 5)
        return cls(
            time_s=rows[:, 0],
            clock=clock,
            places=Places(rows[:, 1:3], geodetic=True),
            heading_deg=rows[:, 3],
            course_deg=rows[:, 4],
        )


def past_midnight(time_of_day_s: Floats) -> Floats:
    """Times of day in order, continued beyond 24 hours where they start again from zero."""
    steps = np.diff(time_of_day_s, prepend=time_of_day_s[:1])
    return time_of_day_s + 86_400 * np.cumsum(steps < -64_800)
