"""What the four bearings-only studies share: cases, their Monte Carlo runs and their columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.studies.common import StudyRequest, each_run
from tracking.bearings_only import BearingLog, FilterOptions, estimate_track
from tracking.bearings_only.bounds import Turn, posterior_bound, steady_range_bound
from tracking.bearings_only.log import Floats
from tracking.bearings_only.metrics import Tally, run_errors
from tracking.bearings_only.options import PaperPrior
from tracking.bearings_only.priors import first_state
from tracking.bearings_only.scenarios import Encounter

COLUMNS = ("Final RMS", "RTAMS", "Bias", "NEES", "Bound", "Efficiency, %", "Divergent")


@dataclass(frozen=True, slots=True)
class Case:
    """One filter on one encounter.

    With `divergence_m`, a run that is ever farther off is divergent, and is left out of the means.
    Without it, a run that ends more than half the range off is divergent, and stays in.
    `blind` hides the noise level from the filter.
    """

    encounter: Encounter
    method: str
    options: FilterOptions = field(default_factory=FilterOptions)
    wild_share: float = 0.0
    blind: bool = False
    divergence_m: float | None = None


@dataclass(slots=True)
class Outcome:
    """A case's errors over all runs, and the times at which each run noticed a manoeuvre."""

    tally: Tally = field(default_factory=Tally)
    divergent: int = 0
    alarms_s: list[list[float]] = field(default_factory=list)

    def columns(self, error: str, first_row: int, bound_m: float) -> list[Any]:
        """The `COLUMNS` of ``position`` or ``range`` error, with RTAMS from `first_row`."""
        if not self.tally.runs:
            return [None, None, None, None, bound_m, None, self.divergent]
        final = float(self.tally.rms(error)[-1])
        bias = float(np.linalg.norm(self.tally.mean(error)[-1]))
        rtams, nees = self.tally.rtams(error, first_row), float(self.tally.mean("nees")[-1])
        return [final, rtams, bias, nees, bound_m, 100 * bound_m / final, self.divergent]


def _one_run(cases: list[Case], rng: np.random.Generator) -> list[tuple[Any, bool, list[float]]]:
    """Every case gets the same noise, so that differences between filters are not luck."""
    seed, results = int(rng.integers(2**63)), []
    for case in cases:
        log = case.encounter.observe(np.random.default_rng(seed), wild_share=case.wild_share)
        if case.blind:
            log = replace(log, sigma_rad=np.full(len(log), np.nan))
        estimate = estimate_track(log, case.method, case.options, seed=seed + 1)
        errors = run_errors(estimate, case.encounter.truth)
        miss_m = np.sqrt(errors["position_squared"])
        if case.divergence_m is None:
            divergent = not miss_m[-1] < (estimate.range_m[-1] - errors["range"][-1]) / 2
        else:
            divergent = not miss_m.max() < case.divergence_m
        counted = np.isfinite(miss_m).all() and not (divergent and case.divergence_m)
        alarms_s = [each.detected_s for each in estimate.manoeuvres]
        results.append((errors if counted else None, divergent, alarms_s))
    return results


def run_cases(cases: Mapping[Any, Case], request: StudyRequest, label: str) -> dict[Any, Outcome]:
    """Run every case, each turned by the request's rotation."""
    turned = [
        replace(case, encounter=case.encounter.rotated(request.rotation_rad))
        for case in cases.values()
    ]
    outcomes = {key: Outcome() for key in cases}
    for results in each_run(partial(_one_run, turned), request, label):
        for outcome, (errors, divergent, alarms_s) in zip(outcomes.values(), results, strict=True):
            outcome.divergent += divergent
            outcome.alarms_s.append(alarms_s)
            if errors is not None:
                outcome.tally.add(errors)
    return outcomes


def _exact_log(encounter: Encounter) -> BearingLog:
    quiet = replace(encounter, sigma_rad=0 * encounter.sigma_rad).observe(np.random.default_rng(0))
    return replace(quiet, sigma_rad=encounter.sigma_rad)


def true_range_bound(encounter: Encounter, turn_s: float | None = None) -> Floats:
    """The bound on range at each time, with no prior, and told when the target turned if it did."""
    log, truth = _exact_log(encounter), encounter.truth
    bound = steady_range_bound(log, log.sigma_rad, log.time_s, truth)
    if turn_s is not None:
        turns: list[Turn] = [(turn_s, truth[0, 2:])]
        later = steady_range_bound(log, log.sigma_rad, log.time_s, truth, turns)
        bound = np.where(log.time_s > turn_s, later, bound)
    return bound


def true_position_bound(
    encounter: Encounter, paper: PaperPrior, turn_accel_mps2: Floats | None = None
) -> Floats:
    """The bound on position at each time, with a paper's prior and process noise."""
    log = _exact_log(encounter)
    first = first_state(log, log.sigma_rad[0], FilterOptions(), paper)[1]
    bound = posterior_bound(log, encounter.target, first, paper.accel_sigma_mps2, turn_accel_mps2)
    return np.sqrt(bound[:, 0, 0] + bound[:, 1, 1])


def draw_errors(
    axes: Any, title: str, time_s: Floats, curves: Mapping[str, Outcome], error: str, bound: Floats
) -> None:
    """RMS error against time for some cases, with the bound."""
    for label, outcome in curves.items():
        if outcome.tally.runs:
            axes.semilogy(time_s / 60, outcome.tally.rms(error), label=label)
    axes.semilogy(time_s / 60, bound, "k--", lw=1, label="Cramér-Rao bound")
    axes.set(title=title, xlabel="Time, min", ylabel=f"RMS {error} error, m")


def draw_modes(axes: Any, title: str, time_s: Floats, outcome: Outcome, names: list[str]) -> None:
    """Mean mode probabilities against time."""
    if outcome.tally.runs:
        axes.plot(time_s / 60, outcome.tally.mean("modes"), label=names)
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
