"""The encounters of the four papers, with their truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction
from tracking.bearings_only.options import KNOT_MPS

YARD_M = 0.9144
#: When the target of `arulampalam` starts and ends its turn.
ARULAMPALAM_TURN_S = (1200, 1500)

#: When a turn starts and ends [s], and the change of course [deg], positive to the right.
Turn = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True, slots=True)
class Encounter:
    """For each bearing: its time, sensor and noise, the observer (n, 2) and the truth (n, 4)."""

    time_s: Floats
    sensor: NDArray[np.intp]
    sigma_rad: Floats
    observer_m: Floats
    target: Floats

    @property
    def truth(self) -> Floats:
        """The target's state at each distinct time, shape (t, 4)."""
        return self.target[self.sensor == 0]

    def rotated(self, angle_rad: float) -> Self:
        """The whole encounter turned clockwise about the origin."""
        sin, cos = math.sin(angle_rad), math.cos(angle_rad)
        turn = np.array([[cos, -sin], [sin, cos]])
        target = self.target @ np.kron(np.eye(2), turn)
        return replace(self, observer_m=self.observer_m @ turn, target=target)

    def observe(self, rng: np.random.Generator, *, outlier_share: float = 0.0) -> BearingLog:
        """Noisy bearings, of which `outlier_share` on average are replaced by random ones."""
        count = len(self.time_s)
        bearing = bearing_of(self.target[:, :2] - self.observer_m)
        bearing = bearing + self.sigma_rad * rng.standard_normal(count)
        if outlier_share:
            outlier = rng.random(count) < outlier_share
            bearing[outlier] = rng.uniform(0, math.tau, outlier.sum())
        return BearingLog.from_arrays(
            self.time_s, bearing, self.observer_m, sigma_rad=self.sigma_rad, sensor=self.sensor
        )


def path(
    time_s: Floats, start_m: Floats, speed_mps: float, course_deg: float, turns: Sequence[Turn] = ()
) -> Floats:
    """The exact states (n, 4) of a craft that keeps its speed and turns evenly, or at once."""
    position = np.full(len(time_s), complex(start_m[1], start_m[0]))  # north + i east
    course = np.full(len(time_s), math.radians(course_deg))
    legs, clock = [], 0.0
    for begin, end, change_deg in turns:
        legs += [(clock, begin, 0.0), (begin, end, math.radians(change_deg))]
        clock = end
    for begin, end, change in [*legs, (clock, math.inf, 0.0)]:
        spent = np.clip(time_s, begin, end) - begin
        turned = change * (spent / (end - begin) if end > begin else time_s > begin)
        chord = speed_mps * spent * np.sinc(turned / math.tau)
        position += chord * np.exp(1j * (course + turned / 2))
        course += turned
    return np.column_stack([position.imag, position.real, speed_mps * direction(course)])


def encounter(time_s: Floats, observer: Floats, target: Floats, sigma_deg: float) -> Encounter:
    """An encounter with one sensor, from two paths."""
    return Encounter(
        time_s=time_s,
        sensor=np.zeros(len(time_s), np.intp),
        sigma_rad=np.full(len(time_s), math.radians(sigma_deg)),
        observer_m=observer[:, :2],
        target=target,
    )


def _times(step_s: float, count: int) -> Floats:
    return step_s * np.arange(count, dtype=np.float64)


def _start(range_m: float, bearing_deg: float) -> Floats:
    return range_m * direction(math.radians(bearing_deg))


def _peach(range_m: float, updates: int, zigzag: Sequence[int], turns: Sequence[Turn]) -> Encounter:
    time_s = _times(20, updates + 1)
    legs = [(20.0 * k, 20.0 * k, 90.0 * (-1) ** i) for i, k in enumerate(zigzag)]
    observer = path(time_s, np.zeros(2), 10 * math.sqrt(2), 0, legs)
    target = path(time_s, _start(range_m, 45), 10, 45, turns)
    return encounter(time_s, observer, target, 2 / math.sqrt(20))


def peach_straight(range_m: float) -> Encounter:
    """Peach 1997, section 3.3.1: a target that holds its course."""
    return _peach(range_m, 48, (12, 36), ())


def peach_turning(turn_deg: float) -> Encounter:
    """Peach 1997, section 4.3.1: a target 10 km off that turns at update 32."""
    return _peach(10e3, 64, (8, 24, 40, 56), [(640.0, 640.0, turn_deg)])


def aidala_hammel(range_yd: float, raw_sigma_deg: float) -> Encounter:
    """Aidala and Hammel 1983, section IV. Each bearing is the mean of twenty raw ones."""
    time_s = _times(20, 256)
    starts = 240.0 + 510.0 * np.arange(10)
    zigzag = [(t, t + 30, -90.0 * (-1) ** i) for i, t in enumerate(starts)]
    observer = path(time_s, np.zeros(2), 28.28 * KNOT_MPS, 45, zigzag)
    target = path(time_s, _start(range_yd * YARD_M, 0), 20 * KNOT_MPS, 0)
    return encounter(time_s, observer, target, raw_sigma_deg / math.sqrt(20))


def truong_koks(sigma_deg: float, later_sigma_deg: float) -> Encounter:
    """Truong and Koks 2010, scenario 1, with one noise level for each half."""
    time_s = _times(20, 91)
    observer = path(time_s, np.zeros(2), 7 * KNOT_MPS, 140, [(780, 1020, -120)])
    target = path(time_s, _start(10e3, 60), 15 * KNOT_MPS, 195)
    sigma = np.radians(np.where(time_s <= 900, sigma_deg, later_sigma_deg))
    return replace(encounter(time_s, observer, target, sigma_deg), sigma_rad=sigma)


def arulampalam(*, second_sensor: bool = False) -> Encounter:
    """Arulampalam et al. 2004, section 5.

    The paper gives part of the geometry only as a figure; this one ends at its range of 2.91 km.
    """
    time_s = _times(60, 41)
    observer = path(time_s, np.zeros(2), 5 * KNOT_MPS, 140, [(780, 1020, -120), (1920, 2220, 135)])
    target = path(time_s, _start(5e3, 80), 4 * KNOT_MPS, 220, [(*ARULAMPALAM_TURN_S, -120)])
    alone = encounter(time_s, observer, target, 1.5)
    if not second_sensor:
        return alone
    rows = np.sort(np.concatenate([np.arange(41), [10, 20, 30]]))
    extra = np.diff(rows, prepend=-1) == 0
    return Encounter(
        time_s=time_s[rows],
        sensor=extra.astype(np.intp),
        sigma_rad=np.where(extra, math.radians(2), alone.sigma_rad[rows]),
        observer_m=np.where(extra[:, None], [5e3, -2e3], alone.observer_m[rows]),
        target=target[rows],
    )
