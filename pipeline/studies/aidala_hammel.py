"""Aidala and Hammel 1983: the modified polar EKF against the pseudolinear and Cartesian filters."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pipeline.console.wording import format_table
from pipeline.studies.bearing_cases import COLUMNS, Case, draw_errors, run_cases
from pipeline.studies.common import StudyRequest, plot_panels
from tracking.bearings_only import FilterOptions, estimate_track
from tracking.bearings_only.metrics import first_inverse_range_variance, true_range_bound
from tracking.bearings_only.scenarios import YARD_M, aidala_hammel

_SCENES = list(product((2700, 27000), (2, 4, 6)))  # yards, and degrees before averaging
_FILTERS = ("mp-ekf", "plkf", "ekf")
_OPTIONS = FilterOptions(range_prior_m=(1e4 * YARD_M, 1e4 * YARD_M))
_BEFORE_TURN, _SECOND_TURN = 12, 38  # rows of 20 s; the observer turns at 240 s and 750 s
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


def run_study(request: StudyRequest) -> Iterator[str]:
    """Section IV, with every filter started from the same prior."""
    yield f"Aidala and Hammel 1983, {request.runs} simulated runs of each case\n"
    encounters = {scene: aidala_hammel(*scene) for scene in _SCENES}
    bounds = {scene: true_range_bound(encounter) for scene, encounter in encounters.items()}
    cases = {(s, m): Case(encounters[s], m, _OPTIONS) for s, m in product(_SCENES, _FILTERS)}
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
    if request.output is not None:
        with plot_panels(request.output / "aidala-hammel.png", 2, 3) as panels:
            for axes, scene in zip(panels, _SCENES, strict=True):
                curves = {method: results[scene, method] for method in _FILTERS}
                title = f"From {scene[0]} yd, raw noise {scene[1]}°"
                draw_errors(axes, title, encounters[scene].time_s, curves, "range", bounds[scene])
