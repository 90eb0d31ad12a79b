"""The bearings stage: intervals of samples in, bearings or nothing out of each."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.direction import broadside
from dsp.direction.channels import Calibration, normalise, remove_dc
from dsp.direction.covariance import Direction, find_directions
from dsp.direction.emitters import Channels, resolve_emitters
from dsp.direction.geometry import Floats
from dsp.direction.isolation import Signal
from numerics.angles import wrap_angle
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.intervals import ArrayInterval, IntervalReader
from pipeline.bearings.observer import Observer, Pose
from pipeline.settings.bearings import DirectionSettings
from recordings.bearing_tables import blank_bearings

# Both are empirical. They only decide when the summary warns.
_POOR_FIT_RAD = math.radians(10)  # of phase, against the best plane wave
_LEAST_HOP_HZ = 3e3  # a smaller change of frequency may be one emitter's modulation or drift


@dataclass(slots=True)
class BearingCounts:
    """What became of the intervals, and the span of the signals that gave bearings."""

    outcomes: Counter[str] = field(default_factory=Counter)
    n_pulsed: int = 0
    n_poor_fits: int = 0
    n_hops: int = 0
    n_shared: int = 0
    last: Signal | None = None


@dataclass(kw_only=True, slots=True)
class DirectionFinder:
    """Turns each interval of an array's samples into a `BEARING` row, or one for each emitter."""

    settings: DirectionSettings
    reader: IntervalReader
    positions_m: Floats
    frequency_hz: float
    calibration: Calibration
    observer: Observer
    counts: BearingCounts = field(default_factory=BearingCounts)
    channels: Channels = field(default_factory=Channels)

    def __call__(self, interval: ArrayInterval) -> NDArray[Any]:
        outcome, rows = self._measure(interval)
        self.counts.outcomes[outcome] += 1
        return blank_bearings(0) if rows is None else rows

    def _measure(self, interval: ArrayInterval) -> tuple[str, NDArray[Any] | None]:
        if not normalise(interval.samples):
            return "invalid", None
        remove_dc(
            interval.samples,
            self.calibration.gains,
            self.positions_m,
            SPEED_OF_LIGHT_MPS / self.frequency_hz,
            carrier_expected=self.settings.signal_offset_hz == 0,
        )
        signals = self.reader.isolate_each(interval.samples)
        signal = next(signals, None)
        if signal is None:
            return "silent", None
        if self.settings.each_emitter:
            return self._measure_each(interval, chain([signal], signals))
        if self._is_squelched(signal.snr):
            return "squelched", None
        pose = self._mean_pose(interval.start_s + signal.times_s, signal.weights)
        if np.isnan(pose).any():
            return "unplaced", None
        direction = next(self._directions(signal, self.settings.emitters))
        self._count(signal, direction)
        return "bearing", self._row(interval, signal, direction, pose)

    def _measure_each(
        self, interval: ArrayInterval, signals: Iterator[Signal]
    ) -> tuple[str, NDArray[Any] | None]:
        # A stated number is that of the strongest band; the others may well hold fewer.
        stated = chain([self.settings.emitters], repeat(None))
        emitters = resolve_emitters(
            signals,
            lambda signal: list(self._directions(signal, next(stated))),
            self.positions_m,
            self.calibration.gains,
            self.frequency_hz,
        )
        emitters = [each for each in emitters if not self._is_squelched(each.snr)]
        rows: list[NDArray[Any]] = []
        for emitter in emitters:
            signal = emitter.signal
            pose = self._mean_pose(interval.start_s + signal.times_s, signal.weights)
            if np.isnan(pose).any():
                continue
            if not rows:
                self.counts.last = None  # a change of frequency is then no fault
                self._count(signal, emitter.direction)
            row = self._row(interval, signal, emitter.direction, pose)
            row["snr_db"] = 10 * math.log10(emitter.snr)
            row["channel_hz"] = self.frequency_hz + self.channels.offset_hz(emitter)
            rows.append(row)
        if not rows:
            return "unplaced" if emitters else "squelched", None
        return "bearing", np.sort(np.concatenate(rows), order="time_s", kind="stable")

    def _is_squelched(self, snr: float) -> bool:
        return 10 * math.log10(snr) < self.settings.squelch_db

    def _directions(self, signal: Signal, n_emitters: int | None) -> Iterator[Direction]:
        return find_directions(
            self.calibration.corrected(signal.covariance),
            signal.n_snapshots,
            self.positions_m,
            SPEED_OF_LIGHT_MPS / (self.frequency_hz + signal.offset_hz),
            method=self.settings.method,
            n_emitters=n_emitters,
            phase_variance=self.calibration.phase_variance,
        )

    def _mean_pose(self, times_s: Floats, weights: Floats) -> Pose:
        """The observer as the signal saw it: a turn smears the bearing about its mean."""
        pose = self.observer.at(times_s)
        east_m, north_m, heading_deg = (
            np.array([pose.east_m, pose.north_m, pose.heading_deg]) @ weights
        )
        return Pose(east_m, north_m, heading_deg, np.sqrt(pose.sigma_heading_deg**2 @ weights))

    def _row(
        self, interval: ArrayInterval, signal: Signal, direction: Direction, pose: Pose
    ) -> NDArray[Any]:
        row = blank_bearings(1)
        row["time_s"] = (interval.start_s + interval.end_s) / 2
        if signal.pulsed:
            row["time_s"] = interval.start_s + signal.times_s @ signal.weights
        angles = [direction.bearing_rad, math.nan]
        front = broadside(self.positions_m)
        if front is not None:
            angles[1] = wrap_angle(2 * front + math.pi - direction.bearing_rad)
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
        counts, last = self.counts, self.counts.last
        counts.n_shared += direction.n_emitters > 1 and not self.settings.each_emitter
        counts.n_pulsed += signal.pulsed
        counts.n_poor_fits += direction.misfit_rad > _POOR_FIT_RAD
        if last is not None:
            apart_hz = abs(signal.offset_hz - last.offset_hz)
            counts.n_hops += apart_hz > max(_LEAST_HOP_HZ, signal.bandwidth_hz + last.bandwidth_hz)
        counts.last = signal
