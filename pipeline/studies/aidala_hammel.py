"""Aidala and Hammel 1983: the modified polar EKF against the pseudolinear and Cartesian filters."""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from pipeline.console.wording import format_table
from pipeline.studies.bearing_cases import COLUMNS, Case, draw_errors, run_cases
from pipeline.studies.common import StudyRequest, each_run, plot_panels
from tracking.bearings_only import FilterOptions, estimate_track, polar
from tracking.bearings_only.idealised import idealised_filter
from tracking.bearings_only.metrics import first_inverse_range_variance, true_range_bound
from tracking.bearings_only.options import PEACH
from tracking.bearings_only.paper_filters import RANGE_GROWTH
from tracking.bearings_only.priors import first_state
from tracking.bearings_only.scenarios import YARD_M, Encounter, aidala_hammel

_SCENES = list(product((2700, 27000), (2, 4, 6)))  # yards, and degrees before averaging
_FILTERS = ("mp-ekf", "plkf", "ekf")
_BANK = "rp-ekf"  # not in the paper
_START_M = 1e4 * YARD_M
_OPTIONS = FilterOptions(range_prior_m=(_START_M, _START_M))
_BEFORE_TURN, _SECOND_TURN = 12, 38  # rows of 20 s; the observer turns at 240 s and 750 s
_DIAGNOSED = ((2700, 2), (27000, 2), (27000, 6))
#: The first covariance if it is not ours, and the last row that is linearised about the truth.
_DIAGNOSES = {
    "Ours": (None, 0),
    "The paper's": (np.diag([1e-4, _START_M**-2, 1e-4, 1e-4]), 0),  # section IV
    "Truth to 2nd turn": (None, _SECOND_TURN),
    "Truth throughout": (None, sys.maxsize),
}
_MOST_COLLAPSE_RUNS = 200  # enough for a median, and they run in one process
_CLAIMS = """\
The paper gives plots only. It claims that the modified polar filter approaches the
bound, that the pseudolinear one is biased at 27000 yd, and that the Cartesian one is erratic.
"""


def _collapse_table(request: StudyRequest) -> str:
    encounter = aidala_hammel(2700, 2).rotated(request.rotation_rad)
    rng = np.random.default_rng(request.seed)
    logs = [encounter.observe(rng) for _ in range(min(request.runs, _MOST_COLLAPSE_RUNS))]
    velocity, rows = logs[0].observer_velocity_mps()[0], []
    for method in _FILTERS:
        variances = np.array(
            [
                [first_inverse_range_variance(track, row, velocity) for row in (0, _BEFORE_TURN)]
                for track in (estimate_track(log, method, _OPTIONS) for log in logs)
            ]
        )
        ratio = float(np.median(variances[:, 1] / variances[:, 0]))
        rows.append([method, ratio, 1.0 if method == "mp-ekf" else None])
    title = "Variance of the first 1/range just before the first turn, over its first value"
    return format_table(title, ["Filter", "Median", "Paper"], rows)


def _diagnosis_nees(encounter: Encounter, rng: np.random.Generator) -> list[float]:
    """One run's final NEES for each column of `_DIAGNOSES`."""
    log, truth = encounter.observe(rng), encounter.truth
    y, P = first_state(log, log.sigma_rad[0], _OPTIONS, PEACH)
    polar.from_cartesian(y, P, log.observer_m[0], log.observer_velocity_mps()[0], np.zeros((4, 4)))
    nees = []
    for covariance, until in _DIAGNOSES.values():
        start = y, P if covariance is None else covariance
        state, spread = idealised_filter(log, truth, start, RANGE_GROWTH * _START_M, until)
        error = state - truth[-1]
        nees.append(float(error @ np.linalg.solve(spread, error)))
    return nees


def _diagnosis_table(request: StudyRequest) -> str:
    rows = []
    for scene in _DIAGNOSED:
        run = partial(_diagnosis_nees, aidala_hammel(*scene).rotated(request.rotation_rad))
        nees = np.mean(list(each_run(run, request, "idealised")), axis=0)
        rows.append([f"{scene[0]} yd, {scene[1]}°", *nees.tolist()])
    title = "Final NEES of mp-ekf: from either covariance, and linearised about the truth"
    return format_table(title, ["Start, raw noise", *_DIAGNOSES], rows)


def run_study(request: StudyRequest) -> Iterator[str]:
    """Section IV, with every filter started from the same prior."""
    yield f"Aidala and Hammel 1983, {request.runs} simulated runs of each case\n"
    encounters = {scene: aidala_hammel(*scene) for scene in _SCENES}
    bounds = {scene: true_range_bound(encounter) for scene, encounter in encounters.items()}
    pairs = product(_SCENES, (*_FILTERS, _BANK))
    cases = {(s, m): Case(encounters[s], m, _OPTIONS) for s, m in pairs}
    results = run_cases(cases, request, "aidala-hammel")
    rows = [
        [
            f"{scene[0]} yd, {scene[1]}°, {method}",
            *result.columns("range", _SECOND_TURN, float(bounds[scene][-1])),
        ]
        for (scene, method), result in results.items()
    ]
    title = "Range error in metres; RTAMS from the observer's second turn"
    yield format_table(title, ["Start, raw noise, filter", *COLUMNS], rows)
    yield _CLAIMS
    yield _collapse_table(request)
    yield _diagnosis_table(request)
    if request.output is not None:
        with plot_panels(request.output / "aidala-hammel.png", 2, 3) as panels:
            for axes, scene in zip(panels, _SCENES, strict=True):
                curves = {method: results[scene, method] for method in _FILTERS}
                title = f"From {scene[0]} yd, raw noise {scene[1]}°"
                draw_errors(axes, title, encounters[scene].time_s, curves, "range", bounds[scene])
