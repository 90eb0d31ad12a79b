"""The bearings stage: intervals of samples in, a bearing or nothing out of each."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.direction import broadside
from dsp.direction.covariance import Direction, find_direction, plane_wave_fit
from dsp.direction.geometry import Floats, wrap
from dsp.direction.isolation import Cells, Signal
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.calibration import Calibration
from pipeline.bearings.listening import Listener, Stretch, level
from pipeline.bearings.observer import Observer, Pose
from pipeline.settings.bearings import DirectionSettings
from recordings.bearing_tables import blank_bearings

_POOR_FIT_RAD = math.radians(10)
_CARRIER_FIT = 0.99


@dataclass(slots=True)
class Tally:
    """What became of the intervals, and the span of the signals that gave bearings."""

    outcomes: Counter[str] = field(default_factory=Counter)
    n_pulsed: int = 0
    n_poor_fits: int = 0
    n_hops: int = 0
    last: Signal | None = None


@dataclass(kw_only=True, slots=True)
class Finder:
    """Turns each stretch of an array's samples into at most one `BEARING` row."""

    settings: DirectionSettings
    listener: Listener
    positions_m: Floats
    frequency_hz: float
    calibration: Calibration
    observer: Observer
    tally: Tally = field(default_factory=Tally)

    def __call__(self, stretch: Stretch) -> NDArray[Any]:
        outcome, rows = self._measure(stretch)
        self.tally.outcomes[outcome] += 1
        return blank_bearings(0) if rows is None else rows

    def _measure(self, stretch: Stretch) -> tuple[str, NDArray[Any] | None]:
        if not level(stretch.samples):
            return "invalid", None
        self._remove_dc(stretch.samples)
        signal = self.listener.hear(stretch.samples)
        if signal is None:
            return "silent", None
        if 10 * math.log10(signal.snr) < self.settings.squelch_db:
            return "squelched", None
        pose = self._mean_pose(stretch.start_s + signal.times_s, signal.weights)
        if np.isnan(pose).any():
            return "unplaced", None
        direction = find_direction(
            self.calibration.corrected(signal.covariance),
            signal.n_snapshots,
            self.positions_m,
            SPEED_OF_LIGHT_MPS / (self.frequency_hz + signal.offset_hz),
            method=self.settings.method,
            n_emitters=self.settings.emitters,
            phase_variance=self.calibration.phase_variance,
        )
        self._count(signal, direction)
        return "bearing", self._row(stretch, signal, direction, pose)

    def _remove_dc(self, samples: Cells) -> None:
        """Subtract the receivers' offsets, unless they are really a carrier at the centre.

        A carrier arrives as a plane wave. Offsets are unrelated, or else the same in all channels.
        """
        mean = samples.mean(axis=1)
        response = mean / self.calibration.gains
        wavelength_m = SPEED_OF_LIGHT_MPS / self.frequency_hz
        if mean.any() and plane_wave_fit(response, self.positions_m, wavelength_m) > _CARRIER_FIT:
            alike = abs(mean.sum()) ** 2 > _CARRIER_FIT * len(mean) * np.sum(np.abs(mean) ** 2)
            if self.settings.signal_offset_hz == 0 or (len(mean) > 2 and not alike):
                return
        samples -= mean[:, None]

    def _mean_pose(self, times_s: Floats, weights: Floats) -> Floats:
        """The observer as the signal saw it: a turn smears the bearing about its mean."""
        pose = np.array(self.observer.at(times_s))
        return np.append(pose[:3] @ weights, math.sqrt(pose[3] ** 2 @ weights))

    def _row(
        self, stretch: Stretch, signal: Signal, direction: Direction, mean_pose: Floats
    ) -> NDArray[Any]:
        pose, row = Pose(*mean_pose), blank_bearings(1)
        row["time_s"] = (stretch.start_s + stretch.end_s) / 2
        if signal.pulsed:
            row["time_s"] = stretch.start_s + signal.times_s @ signal.weights
        angles = [direction.bearing_rad, math.nan]
        front = broadside(self.positions_m)
        if front is not None:
            angles[1] = float(wrap(2 * front + math.pi - direction.bearing_rad))
            angles = angles[::-1] if self.settings.line_side == "back" else angles
        row["bearing_deg"], row["mirror_deg"] = (np.degrees(angles) + pose.heading_deg) % 360
        row["sigma_deg"] = math.hypot(
            math.degrees(direction.sigma_rad), pose.sigma_heading_deg, self.settings.extra_sigma_deg
        )
        row["observer_east_m"], row["observer_north_m"] = pose.east_m, pose.north_m
        row["heading_deg"] = pose.heading_deg % 360
        row["snr_db"] = 10 * math.log10(signal.snr)
        return row

    def _count(self, signal: Signal, direction: Direction) -> None:
        tally, last = self.tally, self.tally.last
        tally.n_pulsed += signal.pulsed
        tally.n_poor_fits += direction.misfit_rad > _POOR_FIT_RAD
        if last is not None:
            apart_hz = abs(signal.offset_hz - last.offset_hz)
            tally.n_hops += apart_hz > max(3e3, signal.bandwidth_hz + last.bandwidth_hz)
        tally.last = signal
