"""Where each bearing was taken, and which way the array faced: from a log, or a fixed place."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

import numpy as np

from pipeline.bearings.observer import Observer, on_map
from pipeline.hunt.feed import Sighting
from pipeline.settings.bearings import ObserverSettings
from recordings.bearing_logs.kraken_heading import HeadingSource
from recordings.navigation import Places
from tracking.geodesy import LocalFrame
from tracking.reckoning import Reckoned, Reckoning, Waypoint

#: A KrakenSDR logs the last course that its GPS gave, which is up to a second old.
_LOGGED_AGE_S = 0.5
#: Empirical: the error of a course that is made from the logged places.
_TRAVEL_SIGMA_DEG = 5.0
#: It also repeats its last place once the fix is lost. No car stops from this speed in one step.
_SUDDEN_STOP_MPS, _FROZEN_S = 8.0, 2.5
#: A navigation log that grows is read again at most this often.
_REREAD_S = 0.5


class Lack(Enum):
    """Why a bearing cannot be used."""

    POSITION = "no position"
    HEADING = "no heading"


@dataclass(frozen=True, slots=True)
class Placement:
    """The observer at a bearing's time, which may have been put on a better clock.

    `may_come` says that a position is lacking only because it has not come yet.
    """

    time_s: float
    pose: Reckoned | None
    may_come: bool = False

    @property
    def lack(self) -> Lack | None:
        """What keeps the bearing from being used."""
        if self.pose is None:
            return Lack.POSITION
        return Lack.HEADING if math.isnan(self.pose.heading_deg) else None


class Positions(ABC):
    """Places bearings on the map of `frame`, which the first position sets if it is None.

    `remedies` says, for each lack, what is wrong and what would help.
    """

    def __init__(self, description: str, frame: LocalFrame | None) -> None:
        self.description, self.frame = description, frame
        self.remedies = {
            Lack.POSITION: f"{description} gives no position for this time",
            Lack.HEADING: "bearings have no heading, and are left out, until you drive forward; "
            "for an array that stays put, give --heading DEG",
        }

    @abstractmethod
    def place(self, sighting: Sighting) -> Placement:
        """The observer of a bearing. Bearings come in order, and one may be asked about again."""

    def now(self) -> Placement | None:
        """The observer at this moment, if that is known without a bearing."""
        return None

    def _on_map(self, lat_deg: float, lon_deg: float) -> tuple[complex, float]:
        """A place as east + i north [m], and the bearing of true north there [deg]."""
        place = Places(np.array([[lat_deg, lon_deg]]), geodetic=True)
        points, north_deg, self.frame = on_map(place, self.frame)
        return complex(*points[0]), float(north_deg[0])


class KnownPath(Positions):
    """A fixed place or a path, whose times count from `start_s` on the bearings' clock.

    `find` makes the observer, in a given frame if there is one, and again whenever `file` grows.
    """

    def __init__(
        self,
        find: Callable[[LocalFrame | None], Observer],
        start_s: float,
        frame: LocalFrame | None,
        file: Path | None = None,
    ) -> None:
        self._find, self._start_s, self._file = find, start_s, file
        self._size, self._read_s = file.stat().st_size if file else 0, -math.inf
        self._observer = find(frame)
        super().__init__(self._observer.description, self._observer.frame)
        self.remedies[Lack.POSITION] += "; check both clocks, or give --navigation-offset"

    def place(self, sighting: Sighting) -> Placement:
        time_s = sighting.time_s - self._start_s
        if self._file and time_s > self._observer.time_s[-1]:
            self._read_again(self._file)
            if time_s > self._observer.time_s[-1]:
                return Placement(sighting.time_s, None, may_come=True)
        pose = Reckoned(*(float(column[0]) for column in self._observer.at(time_s)))
        return Placement(sighting.time_s, None if math.isnan(pose.east_m) else pose)

    def _read_again(self, file: Path) -> None:
        with suppress(ValueError, OSError):  # caught in the middle of a line
            if time.monotonic() > self._read_s + _REREAD_S and file.stat().st_size != self._size:
                self._size, self._read_s = file.stat().st_size, time.monotonic()
                self._observer = self._find(self.frame)


@dataclass(slots=True)
class _LoggedPath:
    """One station's path, and when and how fast its place last changed."""

    reckoning: Reckoning = field(default_factory=Reckoning)
    place_m: complex = complex(math.nan)
    moved_s: float = math.nan
    speed_mps: float = 0.0

    def is_frozen(self, time_s: float, place_m: complex) -> bool:
        if place_m != self.place_m:
            self.speed_mps = abs(place_m - self.place_m) / max(time_s - self.moved_s, 1.0)
            self.place_m, self.moved_s = place_m, time_s
        return self.speed_mps > _SUDDEN_STOP_MPS and time_s - self.moved_s > _FROZEN_S


class LoggedPositions(Positions):
    """The place and heading in each row of a KrakenSDR's log, unless the settings give them."""

    def __init__(self, settings: ObserverSettings, frame: LocalFrame | None) -> None:
        where = "--rx" if settings.rx else "the log's own positions"
        super().__init__(where, frame)
        self._settings = settings
        self._paths: dict[str, _LoggedPath] = {}
        self.remedies[Lack.POSITION] = (
            "the KrakenSDR has no GPS fix, or its position has stopped dead; check its GPS, or "
            "give --gps, or --rx for a fixed place"
        )

    def place(self, sighting: Sighting) -> Placement:
        record, settings, time_s = sighting.record, self._settings, sighting.time_s
        if record is None or not (settings.rx or math.isfinite(record.lat_deg)):
            return Placement(time_s, None)
        place_m, north_deg = self._on_map(*(settings.rx or (record.lat_deg, record.lon_deg))[:2])
        path = self._paths.get(record.station) or _LoggedPath()
        self._paths[record.station] = path
        if path.is_frozen(time_s, place_m):
            return Placement(time_s, None)
        heading_deg, sigma_deg = record.heading_deg, 0.0
        if settings.heading_deg is not None:
            heading_deg = settings.heading_deg
        elif record.heading_source is HeadingSource.TRAVEL:
            heading_deg, sigma_deg = heading_deg - settings.declination_deg, _TRAVEL_SIGMA_DEG
        elif record.heading_source is HeadingSource.UNSET and not settings.rx:
            return Placement(time_s, Reckoned(place_m.real, place_m.imag, math.nan, 0.0))
        heading_deg += north_deg + settings.declination_deg
        path.reckoning.add(
            Waypoint(
                time_s=time_s,
                place_m=place_m,
                speed_mps=0.0,
                heading_deg=heading_deg,
                sigma_heading_deg=sigma_deg,
            )
        )
        return Placement(time_s, path.reckoning.at(time_s, _LOGGED_AGE_S))
