"""What the four bearings-only studies share: cases, their Monte Carlo runs and their columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.studies.common import StudyRequest, each_run
from tracking.bearings_only import FilterOptions, estimate_track
from tracking.bearings_only.log import Floats
from tracking.bearings_only.metrics import ErrorStatistics, Quantity, RunErrors, run_errors
from tracking.bearings_only.scenarios import Encounter

COLUMNS = ("Final RMS", "RTAMS", "Bias", "NEES", "Bound", "Efficiency, %", "Divergent")


@dataclass(frozen=True, slots=True)
class Case:
    """One filter on one encounter.

    With `divergence_m`, a run that is ever farther off is divergent, and is left out of the means.
    Without it, a run that ends more than half the range off is divergent, and stays in.
    `noise_unknown` hides the noise level from the filter.
    """

    encounter: Encounter
    method: str
    options: FilterOptions = field(default_factory=FilterOptions)
    outlier_share: float = 0.0
    noise_unknown: bool = False
    divergence_m: float | None = None


@dataclass(slots=True)
class CaseResult:
    """A case's errors over all runs, and the times at which each run noticed a manoeuvre."""

    errors: ErrorStatistics = field(default_factory=ErrorStatistics)
    divergent: int = 0
    alarms_s: list[list[float]] = field(default_factory=list)

    def columns(self, error: Quantity, first_row: int, bound_m: float) -> list[Any]:
        """The `COLUMNS` of ``position`` or ``range`` error, with RTAMS from `first_row`."""
        if not self.errors.runs:
            return [None, None, None, None, bound_m, None, self.divergent]
        final = float(self.errors.rms(error)[-1])
        bias = self.errors.final_bias_m(error)
        rtams, nees = self.errors.rtams(error, first_row), float(self.errors.mean.nees[-1])
        return [final, rtams, bias, nees, bound_m, 100 * bound_m / final, self.divergent]


class _CaseRun(NamedTuple):
    """One run of one case. `errors` is None if it is left out of the means."""

    errors: RunErrors | None
    divergent: bool
    alarms_s: list[float]


def _one_run(cases: list[Case], rng: np.random.Generator) -> list[_CaseRun]:
    """Every case gets the same noise, so that differences between filters are not luck."""
    seed, runs = int(rng.integers(2**63)), []
    for case in cases:
        log = case.encounter.observe(np.random.default_rng(seed), outlier_share=case.outlier_share)
        if case.noise_unknown:
            log = replace(log, sigma_rad=np.full(len(log), np.nan))
        estimate = estimate_track(log, case.method, case.options, seed=seed + 1)
        errors = run_errors(estimate, case.encounter.truth)
        error_m = np.sqrt(errors.position_squared)
        if case.divergence_m is None:
            divergent = not error_m[-1] < (estimate.range_m[-1] - errors.range_m[-1]) / 2
        else:
            divergent = not error_m.max() < case.divergence_m
        counted = np.isfinite(error_m).all() and not (divergent and case.divergence_m)
        alarms_s = [each.detected_s for each in estimate.manoeuvres]
        runs.append(_CaseRun(errors if counted else None, divergent, alarms_s))
    return runs


def run_cases(
    cases: Mapping[Any, Case], request: StudyRequest, label: str
) -> dict[Any, CaseResult]:
    """Run every case, each turned by the request's rotation."""
    turned = [
        replace(case, encounter=case.encounter.rotated(request.rotation_rad))
        for case in cases.values()
    ]
    results = {key: CaseResult() for key in cases}
    for runs in each_run(partial(_one_run, turned), request, label):
        for result, run in zip(results.values(), runs, strict=True):
            result.divergent += run.divergent
            result.alarms_s.append(run.alarms_s)
            if run.errors is not None:
                result.errors.add(run.errors)
    return results


def draw_errors(
    axes: Any,
    title: str,
    time_s: Floats,
    curves: Mapping[str, CaseResult],
    error: Quantity,
    bound: Floats,
) -> None:
    """RMS error against time for some cases, with the bound."""
    for label, result in curves.items():
        if result.errors.runs:
            axes.semilogy(time_s / 60, result.errors.rms(error), label=label)
    axes.semilogy(time_s / 60, bound, "k--", lw=1, label="Cramér-Rao bound")
    axes.set(title=title, xlabel="Time, min", ylabel=f"RMS {error} error, m")


def draw_modes(axes: Any, title: str, time_s: Floats, result: CaseResult, names: list[str]) -> None:
    """Mean mode probabilities against time."""
    if result.errors.runs:
        axes.plot(time_s / 60, result.errors.mean.modes, label=names)
    axes.set(title=title, xlabel="Time, min", ylabel="Mean probability", ylim=(0, 1))


def draw_geometry(axes: Any, encounter: Encounter, request: StudyRequest) -> None:
    """Both paths, each with a dot at its start."""
    turned = encounter.rotated(request.rotation_rad)
    for label, points in (
        ("Observer", turned.observer_m[turned.sensor == 0]),
        ("Target", turned.truth[:, :2]),
    ):
        axes.plot(*points.T / 1e3, "o-", markevery=[0], label=label)
    axes.set(title="Encounter", xlabel="East, km", ylabel="North, km")
    axes.set_aspect("equal", adjustable="datalim")
