"""Peach 1997: the range-parameterised EKF, and GLR manoeuvre detection."""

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
    run_cases,
)
from pipeline.studies.common import StudyRequest, plot_panels
from tracking.bearings_only import FilterOptions
from tracking.bearings_only.metrics import true_range_bound
from tracking.bearings_only.scenarios import peach_straight, peach_turning

_RANGES_KM = (1, 2.2, 10, 22, 100)
#: Table 3.2: RMS normalised range error over updates 36 to 48.
_PAPER_NORMALISED = {
    "ekf": (18.2, 4.0, 7.9, 4.2, 13.4),
    "mp-ekf": (120.7, 5.2, 1.2, 1.6, 2.3),
    "rp-ekf": (4.3, 1.2, 1.1, 1.0, 0.8),
}
_SETTLED_ROW = 36
_TURNS_DEG = (0, 5, 15, -15, 45)
_PAPER_DELAY = {5: 13, 15: 9, -15: 9}
_PAPER_FALSE_ALARMS = 3.7e-3
#: Section 4.3.1: the target turns at update 32 of 64.
_TURN_ROW, _STEP_S, _UPDATES = 32, 20.0, 64
_TURN_S = _TURN_ROW * _STEP_S
_FOLLOWERS = {
    "rp-ekf": ("rp-ekf", FilterOptions()),
    "rp-ekf, γ 0.005": ("rp-ekf", FilterOptions(plant_noise=0.005)),
    "rp-ekf-glr": ("rp-ekf-glr", FilterOptions()),
}
_OUTLIER_SHARES = {"auto": 0.0, "auto, 5% outliers": 0.05}


def _cases() -> dict[Any, Case]:
    cases: dict[Any, Case] = {}
    for range_km in _RANGES_KM:
        for method in _PAPER_NORMALISED:
            cases["range", range_km, method] = Case(peach_straight(1e3 * range_km), method)
    for label, share in _OUTLIER_SHARES.items():
        cases["range", 10, label] = Case(
            peach_straight(10e3), "auto", outlier_share=share, noise_unknown=True
        )
    cases["range", 22, "auto"] = Case(peach_straight(22e3), "auto", noise_unknown=True)
    for turn_deg in _TURNS_DEG:
        for label, (method, options) in _FOLLOWERS.items():
            cases["turn", turn_deg, label] = Case(peach_turning(turn_deg), method, options)
    cases["turn", 15, "auto"] = Case(peach_turning(15), "auto", noise_unknown=True)
    return cases


def _group(results: dict[Any, CaseResult], kind: str, value: float) -> dict[str, CaseResult]:
    return {key[2]: result for key, result in results.items() if key[:2] == (kind, value)}


def _range_table(results: dict[Any, CaseResult]) -> str:
    rows = []
    for index, range_km in enumerate(_RANGES_KM):
        bound_m = float(true_range_bound(peach_straight(1e3 * range_km))[-1])
        for label, result in _group(results, "range", range_km).items():
            paper = _PAPER_NORMALISED[label][index] if label in _PAPER_NORMALISED else None
            measures = result.columns("range", _SETTLED_ROW, bound_m)
            normalised = result.errors.rtams("normalised", _SETTLED_ROW)
            rows.append([f"{range_km:g} km, {label}", *measures, normalised, paper])
    title = "Straight target: range error in metres; RTAMS and normalised error over updates 36-48"
    return format_table(title, ["Start and filter", *COLUMNS, "Normalised", "Paper"], rows)


def _median_delay(result: CaseResult) -> float:
    """Updates from the turn to the next alarm; NaN if most runs raise none."""
    first_s = [min((t for t in run if t > _TURN_S), default=math.inf) for run in result.alarms_s]
    delay = (float(np.median(first_s)) - _TURN_S) / _STEP_S
    return delay if math.isfinite(delay) else math.nan


def _turn_table(results: dict[Any, CaseResult]) -> str:
    rows = []
    for turn_deg in _TURNS_DEG:
        bound_m = float(
            true_range_bound(peach_turning(turn_deg), _TURN_S if turn_deg else None)[-1]
        )
        for label, result in _group(results, "turn", turn_deg).items():
            delay = _median_delay(result) if turn_deg else None
            paper = _PAPER_DELAY.get(turn_deg) if label == "rp-ekf-glr" else None
            measures = result.columns("range", _TURN_ROW, bound_m)
            normalised = float(result.errors.rms("normalised")[-1])
            rows.append([f"{turn_deg}°, {label}", *measures, normalised, delay, paper])
    title = "Turn at update 32: range error in metres, RTAMS from then; median delay in updates"
    return format_table(title, ["Turn and filter", *COLUMNS, "Normalised", "Delay", "Paper"], rows)


def _draw(results: dict[Any, CaseResult], request: StudyRequest, folder: Path) -> None:
    with plot_panels(folder / "peach-range.png", 2, 3) as panels:
        draw_geometry(panels[0], peach_straight(10e3), request)
        for axes, range_km in zip(panels[1:], _RANGES_KM, strict=True):
            encounter, curves = peach_straight(1e3 * range_km), _group(results, "range", range_km)
            bound = true_range_bound(encounter)
            draw_errors(axes, f"From {range_km:g} km", encounter.time_s, curves, "range", bound)
    with plot_panels(folder / "peach-glr.png", 2, 3) as panels:
        draw_geometry(panels[0], peach_turning(45), request)
        for axes, turn_deg in zip(panels[1:], _TURNS_DEG, strict=True):
            encounter, curves = peach_turning(turn_deg), _group(results, "turn", turn_deg)
            bound = true_range_bound(encounter, _TURN_S if turn_deg else None)
            draw_errors(axes, f"Turn of {turn_deg}°", encounter.time_s, curves, "range", bound)


def run_study(request: StudyRequest) -> Iterator[str]:
    """Sections 3.3 and 4.3, with ``auto`` beside them, which is not told the noise."""
    yield f"Peach 1997, {request.runs} simulated runs of each case\n"
    results = run_cases(_cases(), request, "peach")
    yield _range_table(results)
    yield _turn_table(results)
    alarms = sum(map(len, results["turn", 0, "rp-ekf-glr"].alarms_s))
    rate = alarms / (request.runs * _UPDATES)
    yield f"GLR false alarms per update: {rate:.1e} (paper {_PAPER_FALSE_ALARMS:.1e})"
    if request.output is not None:
        _draw(results, request, request.output)
