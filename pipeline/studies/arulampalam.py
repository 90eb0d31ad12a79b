"""Arulampalam, Ristic, Gordon and Mansell 2004: particle filters for a manoeuvring target."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.console.wording import format_table
from pipeline.studies.bearing_cases import (
    COLUMNS,
    Case,
    CaseResult,
    draw_errors,
    draw_geometry,
    draw_modes,
    run_cases,
)
from pipeline.studies.common import StudyRequest, plot_panels
from tracking.bearings_only import FilterOptions
from tracking.bearings_only.log import Floats
from tracking.bearings_only.metrics import true_position_bound
from tracking.bearings_only.multiple_model import MOTION_MODES
from tracking.bearings_only.options import ARULAMPALAM, KNOT_MPS
from tracking.bearings_only.paper_filters import TURN_ACCEL_MPS2
from tracking.bearings_only.scenarios import ARULAMPALAM_TURN_S, arulampalam

_ONE, _TWO, _LIMITED = "One sensor", "With a second sensor", "Speed held to 3.5-4.5 knots"
_RAO_BLACKWELL = "mmpf --rao-blackwell"
#: Tables 1 to 3: final RMS [m], RTAMS [m] and divergent tracks in 100 runs.
_PAPER: dict[str, dict[str, tuple[Any, ...]]] = {
    _ONE: {
        "imm-ekf": (1180, 1070, 0),
        "imm-ukf": (800, 720, 1),
        "jms-pf": (770, 640, 0),
        "aux-mmpf": (550, 470, 0),
        "mmpf": (590, 440, 0),
        _RAO_BLACKWELL: (None, None, None),
    },
    _TWO: {"imm-ekf": (5030, 3160, 17), "imm-ukf": (3510, 2320, 7), "mmpf": (250, 220, 1)},
    _LIMITED: {"mmpf": (120, 200, 0)},
}
_PAPER_BOUND = {_ONE: (250, 210, None), _TWO: (150, 130, None)}
_MINUTE_18 = 18
#: Section 5: a track that is ever this far off is divergent.
_DIVERGENCE_M = 20e3


def _case(scene: str, label: str) -> Case:
    options = FilterOptions(
        speed_limits_mps=(3.5 * KNOT_MPS, 4.5 * KNOT_MPS) if scene == _LIMITED else None,
        rao_blackwell=label == _RAO_BLACKWELL,
    )
    encounter = arulampalam(second_sensor=scene == _TWO)
    return Case(encounter, label.split()[0], options, divergence_m=_DIVERGENCE_M)


def _bound(scene: str) -> Floats:
    """The bound for a filter that is told when the target turns; it knows no speed limits."""
    encounter = arulampalam(second_sensor=scene == _TWO)
    turning = (encounter.time_s > ARULAMPALAM_TURN_S[0]) & (
        encounter.time_s <= ARULAMPALAM_TURN_S[1]
    )
    return true_position_bound(encounter, ARULAMPALAM, np.where(turning, TURN_ACCEL_MPS2, 0.0))


def _table(scene: str, results: dict[Any, CaseResult]) -> str:
    bound = _bound(scene)
    final_m = float(bound[-1]) if scene in _PAPER_BOUND else math.nan
    rows = [
        [label, *results[scene, label].columns("position", _MINUTE_18, final_m), *paper]
        for label, paper in _PAPER[scene].items()
    ]
    if scene in _PAPER_BOUND:
        rtams_m = math.sqrt(np.mean(bound[_MINUTE_18:] ** 2))
        rows.append(["bound", final_m, rtams_m, *[None] * 5, *_PAPER_BOUND[scene]])
    title = f"{scene}: position error in metres; RTAMS from minute 18"
    return format_table(title, ["Filter", *COLUMNS, "Paper: RMS", "RTAMS", "Divergent/100"], rows)


def _draw(results: dict[Any, CaseResult], request: StudyRequest, folder: Path) -> None:
    time_s = arulampalam().time_s
    with plot_panels(folder / "arulampalam.png", 2, 3) as panels:
        draw_geometry(panels[0], arulampalam(), request)
        for axes, label in zip(panels[1:3], ("imm-ekf", "mmpf"), strict=True):
            draw_modes(axes, label, time_s, results[_ONE, label], list(MOTION_MODES))
        for axes, scene in zip(panels[3:], _PAPER, strict=True):
            curves = {label: results[scene, label] for label in _PAPER[scene]}
            draw_errors(axes, scene, time_s, curves, "position", _bound(scene))


def run_study(request: StudyRequest) -> Iterator[str]:
    """Section 5. As in the paper, runs that stray beyond 20 km are counted and then left out."""
    yield f"Arulampalam et al. 2004, {request.runs} simulated runs of each case\n"
    cases = {(scene, label): _case(scene, label) for scene in _PAPER for label in _PAPER[scene]}
    results = run_cases(cases, request, "arulampalam")
    for scene in _PAPER:
        yield _table(scene, results)
    if request.output is not None:
        _draw(results, request, request.output)
