"""One target's rows of bearings.h5, turned into its rows of tma.h5."""

import math
import zlib
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.tma import TmaSettings
from pipeline.tma.findings import findings
from recordings.radar_tables import blank_rows
from recordings.tma_tables import MANOEUVRE, STATE, TargetSolution
from tracking.bearings_only import BearingLog, Estimate, FilterOptions, assess, estimate_track

#: Each field of `FilterOptions` whose setting has another name.
SETTING_OF = {
    "range_prior_m": "range_prior",
    "speed_prior_mps": "speed_prior",
    "range_limits_m": "range_limits",
    "speed_limits_mps": "speed_limits",
    "accel_sigma_mps2": "accel_sigma",
    "turn_accel_mps2": "turn_accel",
    "bearing_sigma_rad": "bearing_sigma",
    "noise_models_rad": "noise_models",
}
_AXES = ("east_m", "north_m", "v_east_mps", "v_north_mps")


@dataclass(frozen=True, slots=True)
class Solved:
    """A target's solution, with what the summary needs besides."""

    solution: TargetSolution
    mode_names: tuple[str, ...]
    blindness: str | None
    lost: bool


@dataclass(frozen=True, slots=True)
class Solver:
    """An estimator with its settings, which can be sent to another process."""

    method: str
    options: FilterOptions
    seed: int

    @classmethod
    def from_settings(cls, settings: TmaSettings, seed: int) -> Self:
        """Go from the command line's degrees to radians."""
        names = FilterOptions.__dataclass_fields__
        values = {name: getattr(settings, SETTING_OF.get(name, name)) for name in names}
        if settings.bearing_sigma is not None:
            values["bearing_sigma_rad"] = math.radians(settings.bearing_sigma)
        if settings.noise_models is not None:
            values["noise_models_rad"] = tuple(map(math.radians, settings.noise_models))
        return cls(settings.filter, FilterOptions(**values), seed)

    def __call__(self, targets: list[tuple[str, NDArray[Any]]]) -> list[Solved]:
        """Solve each pair of a name and its bearing rows."""
        return [self._solve(name, rows) for name, rows in targets]

    def _solve(self, name: str, rows: NDArray[Any]) -> Solved:
        log = BearingLog.from_arrays(
            rows["time_s"],
            np.radians(rows["bearing_deg"]),
            np.column_stack([rows["observer_east_m"], rows["observer_north_m"]]),
            sigma_rad=np.radians(rows["sigma_deg"]),
            mirror_rad=np.radians(rows["mirror_deg"]),
            sensor=rows["sensor"],
        )
        # Seeded by name, so that a target's result does not depend on the others in its file.
        rng = np.random.default_rng([self.seed, zlib.crc32(name.encode(errors="replace"))])
        with np.errstate(all="ignore"):  # a filter that breaks down gives NaN, and is reported
            estimate = estimate_track(log, self.method, self.options, seed=rng)
            assessment = assess(log, estimate)
            states = _states(log, estimate)
            said = findings(log, estimate, assessment, self.options)
        states["bound_range_m"] = assessment.bound_range_m
        blindness = assessment.blindness
        solution = TargetSolution(
            target_id=name,
            method="fix" if estimate.still else self.method,
            states=states,
            manoeuvres=np.array([astuple(each) for each in estimate.manoeuvres], MANOEUVRE),
            range_observable=blindness is None,
            diverged_s=assessment.diverged_s,
            findings=said,
        )
        return Solved(solution, estimate.mode_names, blindness and blindness.value, assessment.lost)


def _states(log: BearingLog, estimate: Estimate) -> NDArray[Any]:
    first, _ = log.time_edges()
    rows = blank_rows(STATE, len(first))
    rows["time_s"], rows["covariance"] = estimate.time_s, estimate.covariance
    for name, column in zip(_AXES, estimate.state.T, strict=True):
        rows[name] = column
    rows["range_m"], rows["sigma_range_m"] = estimate.range_m, estimate.sigma_range_m
    rows["observer_east_m"], rows["observer_north_m"] = estimate.observer_m.T
    rows["bearing_deg"] = np.degrees(log.bearing_rad[first]) % 360
    rows["noise_deg"] = np.degrees(estimate.noise_rad[first])
    rows["outlier"] = estimate.outlier[first]
    rows["mode_probability"][:, : len(estimate.mode_names)] = estimate.mode_probability
    rows["manoeuvre"] = np.isin(estimate.time_s, [each.detected_s for each in estimate.manoeuvres])
    return rows
