"""tma.png: observer, bearings, estimate and ellipses, and the first target's history."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from numpy.typing import NDArray

from pipeline.tma.error_findings import is_found
from recordings.atomic import replacing
from recordings.tma_tables import TargetSolution
from tracking.bearings_only.log import Floats, direction
from tracking.ellipses import CHI2_95, error_ellipses

#: The most that stay legible: bearing lines, points of a curve, named targets, manoeuvre marks.
_LINES = 60
_POINTS = 2000
_NAMED = 20
_MARKS = 50
#: A state goes on the map once its range's sigma is under this share of the range.
_SETTLED = 0.3
_LEFT_OUT_STYLE = {"color": "0.75", "label": "Left out", "zorder": 1}


def draw_tma(
    path: Path,
    solutions: Sequence[TargetSolution],
    bearings: Mapping[str, NDArray[Any]],
    mode_names: Sequence[str],
    title: str,
    left_out: NDArray[Any] | None = None,
    animals: Mapping[str, str] | None = None,
) -> None:
    """Draw some targets on a map. `bearings` holds each one's rows by name.

    `left_out` has the rows that no target was given, if tma shared the bearings out. `animals`
    gives the targets that are one animal's outings one colour.
    """
    first = solutions[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name in a script that the font lacks is no fault
        figure = Figure(figsize=(13, 7), layout="constrained")
        names = ["bearing", "range", "sigma", *(["modes"] if mode_names else [])]
        axes = figure.subplot_mosaic([["map", name] for name in names], width_ratios=[1.2, 1])
        _draw_map(axes["map"], solutions, bearings, animals or {})
        axes["map"].set_title(title)
        axes["bearing"].set_title(f"Target {first.target_id[:60]}", parse_math=False)
        states = _some(first.states, _POINTS)
        if left_out is None:
            measured = _some(bearings[first.target_id], _POINTS)
            _draw_bearings(axes["bearing"], states, measured, _bias_deg(first))
        else:
            _draw_shares(axes["bearing"], [bearings[s.target_id] for s in solutions], left_out)
            axes["range"].set_title(f"Target {first.target_id[:60]}", parse_math=False)
        _draw_range(axes["range"], axes["sigma"], states, first)
        for name, column in zip(mode_names, states["mode_probability"].T, strict=False):
            axes["modes"].plot(states["time_s"], column, label=name)
            axes["modes"].set(ylabel="Probability", ylim=(-0.03, 1.03))
        for name, panel in axes.items():
            panel.grid(alpha=0.3)
            if panel.get_legend_handles_labels()[0]:
                panel.legend(fontsize="small", loc="best")
            if name in names[1:]:
                panel.sharex(axes["bearing"])
        axes[names[-1]].set_xlabel("Time, s")
        with replacing(path) as partial:
            figure.savefig(partial, format="png", dpi=100)


def _some(rows: NDArray[Any], count: int) -> NDArray[Any]:
    """At most `count` rows, evenly spread and ending with the last."""
    return rows[np.linspace(len(rows) - 1, 0, min(count, len(rows))).round().astype(int)[::-1]]


def _points(rows: NDArray[Any], prefix: str = "") -> Floats:
    return np.column_stack([rows[f"{prefix}east_m"], rows[f"{prefix}north_m"]])


def _bias_deg(solution: TargetSolution) -> float:
    """The bias that was found in a lone sensor's bearings, or 0."""
    return sum(
        each.bias_deg for each in solution.biases if len(solution.biases) == 1 and is_found(each)
    )


def _ellipse_box(row: Any) -> Floats:
    """Two corners of the box round a state's 95% ellipse, but no farther out than its range."""
    half_m = np.minimum(np.sqrt(CHI2_95 * np.abs(np.diag(row["covariance"])[:2])), row["range_m"])
    return np.array([row["east_m"], row["north_m"]]) + [[-1], [1]] * half_m


def _settled(solution: TargetSolution) -> NDArray[Any]:
    """The rows worth a place on the map: before range is known, a track only flails."""
    states = solution.states[-1:] if solution.method == "fix" else solution.states
    states = states[np.isfinite(states["range_m"]) & np.isfinite(states["sigma_range_m"])]
    known = states["sigma_range_m"] < _SETTLED * states["range_m"]
    known[-1:] = True
    return states[known] if solution.range_observable else states[:0]


def _draw_map(
    axes: Any,
    solutions: Sequence[TargetSolution],
    bearings: Mapping[str, NDArray[Any]],
    animals: Mapping[str, str],
) -> None:
    shown = []
    owners = [animals.get(solution.target_id, solution.target_id) for solution in solutions]
    colours = {owner: f"C{k % 10}" for k, owner in enumerate(dict.fromkeys(owners))}
    for index, solution in enumerate(solutions):
        rows, states = bearings[solution.target_id], _settled(solution)
        observer = _points(_some(rows, _POINTS), "observer_")
        colour, label = (
            colours[owners[index]],
            (lambda text: text) if index == 0 else (lambda _: None),
        )
        rays = _some(rows, max(_LINES // len(solutions), 5))
        start = _points(rays, "observer_")
        reach = 1.2 * np.hypot(*(_points(states)[-1] - start).T) if len(states) else None
        if reach is None:
            reach = np.full(len(rays), 3 * np.ptp(observer, axis=0).max() or 1e3)
        end = start + reach[:, None] * direction(
            np.radians(rays["bearing_deg"] - _bias_deg(solution))
        )
        lines = np.stack([start, end, np.full_like(start, np.nan)], axis=1).reshape(-1, 2)
        few = len(rays) * len(solutions) <= 20
        axes.plot(
            *lines.T,
            color=colour,
            lw=1 if few else 0.5,
            alpha=0.8 if few else 0.3,
            label=label("Bearings, less their bias" if _bias_deg(solution) else "Bearings"),
        )
        axes.plot(*observer.T, "k.", ms=3, label=label("Observer"))
        shown += [
            observer,
            *((_points(states), _ellipse_box(states[-1])) if len(states) else [end]),
        ]
        if len(states):
            _draw_estimate(axes, _some(states, _POINTS), colour, label, targets=len(solutions))
            if 1 < len(solutions) <= _NAMED:
                name = " " + solution.target_id[:20]
                axes.annotate(name, _points(states)[-1], fontsize="small", parse_math=False)
    if len(colours) < len(owners) and len(colours) <= _NAMED // 2:
        for animal, colour in colours.items():
            axes.plot([], [], "*", color=colour, label=" " + animal[:20].replace("$", r"\$"))
    low, high = np.concatenate(shown).min(axis=0), np.concatenate(shown).max(axis=0)
    half = 0.58 * max((high - low).max(), 1e-3)
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(xlabel="East, m", ylabel="North, m")
    axes.ticklabel_format(useOffset=False, style="plain")
    if not any(solution.range_observable for solution in solutions):
        axes.text(0.5, 0.04, "Range is unobservable", ha="center", transform=axes.transAxes)


def _draw_estimate(
    axes: Any, states: NDArray[Any], colour: str, label: Any, *, targets: int
) -> None:
    alone, crowded = targets == 1, targets > _NAMED // 2
    colour = "C3" if alone else colour
    axes.plot(*_points(states).T, ".-", color=colour, lw=0.8, ms=2)
    axes.plot(*_points(states)[-1], "*", color=colour, ms=11, label=label("Last estimate"))
    for index, row in enumerate(_some(states, 6 if alone else 1)):
        major_m, minor_m, bearing_deg = (v.item() for v in error_ellipses(row["covariance"][None]))
        major, minor = 2 * math.sqrt(CHI2_95) * np.array([major_m, minor_m])
        angle = 90 - bearing_deg
        ellipse = Ellipse((row["east_m"], row["north_m"]), major, minor, angle=angle, fill=False)
        ellipse.set(
            edgecolor=colour,
            lw=0.9,
            alpha=0.3 if crowded else 1,
            label=None if index else label("95% ellipse"),
        )
        axes.add_patch(ellipse)


def _draw_bearings(axes: Any, states: NDArray[Any], rows: NDArray[Any], bias_deg: float) -> None:
    mean = direction(np.radians(rows["bearing_deg"])).sum(axis=0)
    cut = math.degrees(math.atan2(*mean)) % 360 - 180  # so that crossing north makes no jump
    east, north = (_points(states) - _points(states, "observer_")).T
    estimated = "Estimated, with the bias" if bias_deg else "Estimated"
    outliers = states[states["outlier"] > 0]
    for label, style, time_s, degrees in (
        ("Measured", "k.", rows["time_s"], rows["bearing_deg"]),
        (estimated, "C3-", states["time_s"], np.degrees(np.arctan2(east, north)) + bias_deg),
        ("Outlier", "C1x", outliers["time_s"], outliers["bearing_deg"]),
    ):
        if len(time_s):
            axes.plot(time_s, (degrees - cut) % 360 + cut, style, ms=4, lw=1, label=label)
    axes.yaxis.set_major_formatter(lambda value, _: f"{round(value, 3) % 360:g}")
    axes.set_ylabel("Bearing, °")


def _draw_shares(axes: Any, shares: Sequence[NDArray[Any]], left_out: NDArray[Any]) -> None:
    """Every target's bearings in its colour on the map, among those that were left out."""
    for index, rows in enumerate([*shares, left_out]):
        style = {"color": f"C{index % 10}"} if index < len(shares) else _LEFT_OUT_STYLE
        if len(rows):
            rows = _some(rows, _POINTS)
            axes.plot(rows["time_s"], rows["bearing_deg"], ".", ms=4, **style)
    axes.set(title="Whose each bearing is", ylabel="Bearing, °", ylim=(0, 360))
    axes.set_yticks(range(0, 361, 90))


def _draw_range(axes: Any, errors: Any, states: NDArray[Any], solution: TargetSolution) -> None:
    time_s, range_m, sigma_m = states["time_s"], states["range_m"], states["sigma_range_m"]
    axes.plot(time_s, range_m, "C3", label="Estimate ± 2σ")
    axes.fill_between(time_s, range_m - 2 * sigma_m, range_m + 2 * sigma_m, color="C3", alpha=0.15)
    late = range_m[len(range_m) // 2 :]
    if np.isfinite(late).any():
        axes.set_ylim(0, 2 * np.nanmax(late[np.isfinite(late)]))
    axes.set_ylabel("Range, m")
    for index, began_s in enumerate(solution.manoeuvres["time_s"][:_MARKS]):
        axes.axvline(began_s, color="C2", ls="--", label=None if index else "Manoeuvre")
    if solution.diverged_s is not None:
        axes.axvline(solution.diverged_s, color="k", ls=":", label="Diverged")
    errors.semilogy(time_s, sigma_m, "C3", label="Filter's σ")
    errors.semilogy(time_s, states["bound_range_m"], "k--", lw=1, label="Cramér-Rao bound")
    errors.set_ylabel("Range error, m")
