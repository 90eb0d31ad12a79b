"""Simulated drives among hidden transmitters, with their truth."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction

#: A car in a town: its speed [m/s], and the least and most time between corners [s].
_SPEED_MPS, _LEG_S = 10.0, (50.0, 130.0)
#: Foxes are hidden this near and far from the middle of the drive, and this far apart [m].
_HIDDEN_M, _APART_M = (400.0, 1800.0), 300.0


@dataclass(frozen=True, kw_only=True, slots=True)
class Drive:
    """For each bearing: its time, the observer (n, 2), its heading, and the fox that is heard."""

    time_s: Floats
    observer_m: Floats
    heading_rad: Floats
    foxes_m: Floats
    fox: NDArray[np.intp]
    bearing_rad: Floats
    mirror_rad: Floats | float = math.nan

    def log(self) -> BearingLog:
        """The bearings, as an estimator takes them."""
        return BearingLog.from_arrays(
            self.time_s, self.bearing_rad, self.observer_m, mirror_rad=self.mirror_rad
        )

    def on_a_line(self) -> Self:
        """As a line of antennas across the car reports it: in front, with a mirror behind."""
        front = np.arcsin(np.sin(self.bearing_rad - self.heading_rad))
        behind = self.heading_rad + math.pi - front
        return replace(self, bearing_rad=self.heading_rad + front, mirror_rad=behind)

    def moving(self, velocity_mps: Floats) -> Self:
        """With the first fox on a steady course, which ends at its place."""
        ago_s = np.where(self.fox == 0, self.time_s[-1] - self.time_s, 0)
        return self._from(self.foxes_m[self.fox] - np.outer(ago_s, velocity_mps))

    def scattered(self, rng: np.random.Generator, share: float, sd_deg: float = 1e3) -> Self:
        """With a share of the bearings thrown off, by default in any direction."""
        errors = rng.normal(0, math.radians(sd_deg), len(self.fox))
        errors *= rng.random(len(errors)) < share
        return replace(self, bearing_rad=self.bearing_rad + errors)

    def reflected(
        self, rng: np.random.Generator, share: float, stretch_s: float, reflectors: int = 1
    ) -> Self:
        """With stretches of about `stretch_s`, a share of the time, that point at reflectors."""
        places_m = _hide(rng, self.observer_m, reflectors)
        stretch = turns(rng, self.time_s, 1 << 30, stretch_s, irregular=True)
        count = stretch.max() + 1
        hit = np.isin(stretch, rng.permutation(count)[: round(share * count)])
        return self._from(
            np.where(hit[:, None], places_m[stretch % reflectors], self.foxes_m[self.fox])
        )

    def _from(self, seen_m: Floats) -> Self:
        """With the same errors, but each bearing towards another place."""
        bent = bearing_of(seen_m - self.observer_m)
        bent -= bearing_of(self.foxes_m[self.fox] - self.observer_m)
        return replace(self, bearing_rad=self.bearing_rad + bent)


def turns(
    rng: np.random.Generator, time_s: Floats, count: int, slot_s: float, *, irregular: bool = False
) -> NDArray[np.intp]:
    """Whose turn it is at each time. Irregular turns last from half to 1.5 times the slot."""
    slots = math.ceil(2 * time_s[-1] / slot_s) + 2
    lengths_s = slot_s * (rng.uniform(0.5, 1.5, slots) if irregular else np.ones(slots))
    return np.searchsorted(np.cumsum(lengths_s), time_s, "right") % count


def drive(
    rng: np.random.Generator,
    count: int,
    *,
    seconds: float = 600.0,
    rate_hz: float = 1.0,
    slot_s: float = 60.0,
    irregular: bool = False,
    sigma_deg: float = 2.0,
    bias_deg: float = 0.0,
) -> Drive:
    """A drive round a grid of streets, while `count` foxes take turns."""
    time_s = np.arange(0, seconds, 1 / rate_hz)
    corners_s = np.cumsum(rng.uniform(*_LEG_S, math.ceil(seconds / _LEG_S[0])))
    ways = rng.choice([-1, 1]) * rng.choice([-1, 1], len(corners_s) + 1, p=[0.25, 0.75])
    courses = rng.uniform(0, math.tau) + np.cumsum(ways) * math.pi / 2
    heading_rad = courses[np.searchsorted(corners_s, time_s)]
    observer_m = np.cumsum(_SPEED_MPS / rate_hz * direction(heading_rad), axis=0)
    foxes_m, fox = (
        _hide(rng, observer_m, count),
        turns(rng, time_s, count, slot_s, irregular=irregular),
    )
    errors_deg = rng.normal(bias_deg, sigma_deg, len(time_s))
    return Drive(
        time_s=time_s,
        observer_m=observer_m,
        heading_rad=heading_rad,
        foxes_m=foxes_m,
        fox=fox,
        bearing_rad=bearing_of(foxes_m[fox] - observer_m) + np.radians(errors_deg),
    )


def _hide(rng: np.random.Generator, observer_m: Floats, count: int) -> Floats:
    while True:
        offsets_m = rng.uniform(*_HIDDEN_M, (count, 1)) * direction(rng.uniform(0, math.tau, count))
        apart_m = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=2)
        if np.sum(apart_m < _APART_M) == count:
            return observer_m.mean(axis=0) + offsets_m
