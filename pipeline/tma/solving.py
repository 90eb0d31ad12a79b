"""One target's rows of bearings.h5, turned into its rows of tma.h5."""

import math
import re
import zlib
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.tma import TmaSettings
from pipeline.tma.error_findings import learnt_findings
from pipeline.tma.findings import findings
from pipeline.tma.learnt import Learnt
from recordings.radar_tables import blank_rows
from recordings.tma_tables import MANOEUVRE, STATE, SensorBias, TargetSolution
from tracking.bearings_only import BearingLog, BearingTrack, FilterOptions
from tracking.bearings_only.assessment import Unobservability
from tracking.bearings_only.filters import unused_options
from tracking.bearings_only.log import Floats, log_order
from tracking.bearings_only.stations import by_station, without_bias
from tracking.bearings_only.track import track_log

_AXES = ("east_m", "north_m", "v_east_mps", "v_north_mps")
_UNIT = re.compile("_(m|mps2?|rad|per_hour)$")


@dataclass(frozen=True, slots=True)
class Solved:
    """A target's solution, with what the summary needs besides."""

    solution: TargetSolution
    mode_names: tuple[str, ...]
    unobservability: Unobservability | None
    hand_held: bool


@dataclass(frozen=True, slots=True)
class Solver:
    """An estimator with its settings, which can be sent to another process.

    `sensors` has the names that the rows' sensor numbers stand for, and `learnt` what test
    transmitters have shown of them.
    """

    method: str
    options: FilterOptions
    seed: int
    sensors: tuple[str, ...] = ()
    learnt: Learnt | None = None

    @classmethod
    def from_settings(cls, settings: TmaSettings, seed: int) -> Self:
        """Go from the command line's degrees to radians."""
        sigma_deg, levels_deg = settings.bearing_sigma, settings.noise_models
        bias_deg = settings.bias_sigma
        options = FilterOptions(
            range_prior_m=settings.range_prior,
            speed_prior_mps=settings.speed_prior,
            closing=settings.closing,
            range_limits_m=settings.range_limits,
            speed_limits_mps=settings.speed_limits,
            accel_sigma_mps2=settings.accel_sigma,
            turn_accel_mps2=settings.turn_accel,
            bearing_sigma_rad=None if sigma_deg is None else math.radians(sigma_deg),
            bias_sigma_rad=None if bias_deg is None else math.radians(bias_deg),
            outlier_share=settings.outlier_share,
            noise_models_rad=None if levels_deg is None else tuple(map(math.radians, levels_deg)),
            unscented=settings.unscented,
            particles=settings.particles,
            rao_blackwell=settings.rao_blackwell,
            range_filters=settings.range_filters,
            plant_noise=settings.plant_noise,
            glr_threshold=settings.glr_threshold,
            glr_history=settings.glr_history,
            glr_false_alarms_per_hour=settings.glr_false_alarms,
        )
        return cls(settings.filter, options, seed)

    def unused_flags(self) -> list[str]:
        """The flags that are set but mean nothing to the filter. A flag lacks its option's unit."""
        names = unused_options(self.method, self.options)
        return ["--" + _UNIT.sub("", name).replace("_", "-") for name in names]

    def solve(self, name: str, rows: NDArray[Any], taken_deg: Floats | None = None) -> Solved:
        """Solve one target's rows. `taken_deg` (n,) is a bias that each is known to have."""
        options = self.options
        if self.learnt is not None:
            rows, known_deg, options = self.learnt.applied(rows, options)
            taken_deg = known_deg if known_deg.any() else taken_deg
        taken_deg = np.zeros(len(rows)) if taken_deg is None else taken_deg
        order = log_order(rows["time_s"], rows["sensor"])[0]
        measured = log_of(rows)
        log = without_bias(measured, np.radians(taken_deg[order]))
        # Seeded by name, so that a target's result does not depend on the others in its file.
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode(errors="replace"))])
        track = track_log(log, self.method, options, rng)
        biases = self._biases(log, track, rows["sensor"][order], taken_deg[order])
        with np.errstate(all="ignore"):  # a filter that broke down has left NaN
            said = findings(measured, track, track.assessment, options, biases)
            solution = TargetSolution(
                target_id=name,
                method="fix" if track.still else self.method,
                states=_states(measured, track),
                manoeuvres=np.array([astuple(each) for each in track.manoeuvres], MANOEUVRE),
                range_observable=track.range_observable,
                n_bearings=len(rows),
                diverged_s=track.assessment.diverged_s,
                findings=(*said, *learnt_findings(log, options)) if self.learnt else said,
                biases=biases,
                accel_sigma_mps2=track.accel_sigma_mps2,
            )
        return Solved(solution, track.mode_names, track.assessment.unobservability, track.hand_held)

    def _biases(
        self, log: BearingLog, track: BearingTrack, sensor: NDArray[Any], taken_deg: Floats
    ) -> tuple[SensorBias, ...]:
        if track.bias_rad is None or track.sigma_bias_rad is None:
            return ()
        first = [rows[0] for rows in by_station(log).sensor_rows()]
        names = station_names([self.sensors[sensor[row]] if self.sensors else "" for row in first])
        biases_deg = taken_deg[first] + np.degrees(track.bias_rad[first])
        sigmas_deg = np.degrees(track.sigma_bias_rad[first])
        return tuple(map(SensorBias, names, biases_deg.tolist(), sigmas_deg.tolist()))


def station_names(sensors: list[str]) -> list[str]:
    """Stations that share a sensor's name are numbered, in the order that they first report."""
    return [
        f"{name} station {sensors[: k + 1].count(name)}".strip()
        if sensors.count(name) > 1
        else name
        for k, name in enumerate(sensors)
    ]


def log_of(rows: NDArray[Any]) -> BearingLog:
    """Rows of bearings.h5, in radians."""
    return BearingLog.from_arrays(
        rows["time_s"],
        np.radians(rows["bearing_deg"]),
        np.column_stack([rows["observer_east_m"], rows["observer_north_m"]]),
        sigma_rad=np.radians(rows["sigma_deg"]),
        mirror_rad=np.radians(rows["mirror_deg"]),
        sensor=rows["sensor"],
    )


def _states(log: BearingLog, track: BearingTrack) -> NDArray[Any]:
    first, _ = log.time_edges()
    rows = blank_rows(STATE, len(first))
    rows["time_s"], rows["covariance"] = track.time_s, track.covariance
    for name, column in zip(_AXES, track.state.T, strict=True):
        rows[name] = column
    rows["range_m"], rows["sigma_range_m"] = track.range_m, track.sigma_range_m
    rows["bound_range_m"] = track.assessment.bound_range_m
    rows["observer_east_m"], rows["observer_north_m"] = track.observer_m.T
    rows["bearing_deg"] = np.degrees(log.bearing_rad[first]) % 360
    rows["noise_deg"] = np.degrees(track.noise_rad[first])
    rows["outlier"] = track.outlier[first]
    rows["mode_probability"][:, : len(track.mode_names)] = track.mode_probability
    rows["manoeuvre"] = np.isin(track.time_s, [each.detected_s for each in track.manoeuvres])
    return rows
