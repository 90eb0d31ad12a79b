"""Truong and Koks 2010: filters that find the bearing noise for themselves."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from tracking.bearings_only.metrics import true_position_bound
from tracking.bearings_only.options import TRUONG_KOKS
from tracking.bearings_only.scenarios import truong_koks

_PRIOR = FilterOptions(
    range_prior_m=TRUONG_KOKS.range_m,
    speed_prior_mps=TRUONG_KOKS.speed_mps,
    closing=True,
    accel_sigma_mps2=TRUONG_KOKS.accel_sigma_mps2,
)
_STEADY = {
    "ekf, told": ("ekf", _PRIOR),
    "ekf, assumes 1.5°": ("ekf", replace(_PRIOR, bearing_sigma_rad=math.radians(1.5))),
    "smm": ("smm", _PRIOR),
    "ukf, told": ("ukf", _PRIOR),
    "smm on ukf": ("smm", replace(_PRIOR, unscented=True)),
}
_CHANGING = {"ekf, told": ("ekf", _PRIOR), **{m: (m, _PRIOR) for m in ("gpb1", "gpb2", "imm")}}
#: The true noise [deg] in each half, and the filters that are tried on it.
_SCENES = {
    (1.5, 1.5): _STEADY,
    (2.5, 2.5): _STEADY,
    (4.5, 4.5): _STEADY,
    (1.5, 2.5): _CHANGING,
    (2.5, 3.5): _CHANGING,
}
_MINUTE_18 = 54  # the row after the observer's turn, at 20 s a row
_CLAIMS = """\
The paper gives plots only. It claims that the adaptive filters do about as well as one that is
told the noise (a ratio near 1), and that a filter which assumes too little noise does far worse."""


def _name(scene: tuple[float, float]) -> str:
    return " then ".join(f"{sigma:g}°" for sigma in dict.fromkeys(scene))


def _table(results: dict[Any, CaseResult]) -> str:
    bounds = {s: float(true_position_bound(truong_koks(*s), TRUONG_KOKS)[-1]) for s in _SCENES}
    rows = []
    for (scene, label), result in results.items():
        told = results[scene, "ukf, told" if "ukf" in label else "ekf, told"]
        mine, ideal = (each.errors.rtams("position", _MINUTE_18) for each in (result, told))
        measures = result.columns("position", _MINUTE_18, bounds[scene])
        noise_deg = math.degrees(result.errors.mean.noise_rad[-1])
        rows.append([f"{_name(scene)}, {label}", *measures, mine / ideal, noise_deg])
    title = "Position error in metres; RTAMS from minute 18, and its ratio to the told filter's"
    return format_table(title, ["True noise and filter", *COLUMNS, "Ratio", "Noise, °"], rows)


def _draw(results: dict[Any, CaseResult], request: StudyRequest, folder: Path) -> None:
    levels = ["1.5°", "2.5°", "3.5°", "4.5°"]
    with plot_panels(folder / "truong-koks.png", 2, 3) as panels:
        draw_geometry(panels[0], truong_koks(1.5, 1.5), request)
        for column, scene, label in ((1, (4.5, 4.5), "smm"), (2, (1.5, 2.5), "imm")):
            encounter = truong_koks(*scene)
            time_s, bound = encounter.time_s, true_position_bound(encounter, TRUONG_KOKS)
            curves = {name: results[scene, name] for name in _SCENES[scene]}
            draw_errors(panels[column], f"Noise {_name(scene)}", time_s, curves, "position", bound)
            title = f"{label}, noise {_name(scene)}"
            draw_modes(panels[column + 3], title, time_s, curves[label], levels)
        for label in _STEADY:
            nees = results[(4.5, 4.5), label].errors.mean.nees
            panels[3].semilogy(time_s / 60, nees, label=label)
        panels[3].set(title="Noise 4.5°", xlabel="Time, min", ylabel="NEES (ideally 4)")


def run_study(request: StudyRequest) -> Iterator[str]:
    """Sections 5.1, 7.1 and 7.2, with the prior's means held fixed."""
    yield f"Truong and Koks 2010, {request.runs} simulated runs of each case\n"
    cases = {
        (scene, label): Case(truong_koks(*scene), method, options)
        for scene, filters in _SCENES.items()
        for label, (method, options) in filters.items()
    }
    results = run_cases(cases, request, "truong-koks")
    yield _table(results)
    yield _CLAIMS
    if request.output is not None:
        _draw(results, request, request.output)
