"""The lines that close a tma run."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.console.wording import format_table
from pipeline.tma.error_findings import HAND_HELD, HAND_HELD_REMEDY, is_found
from pipeline.tma.findings import distance, seconds
from pipeline.tma.solving import Solved
from recordings.tma_tables import TargetSolution
from tracking.ellipses import CHI2_95, error_ellipses
from tracking.geodesy import LocalFrame

#: The most targets that get a paragraph each, and that get a row of the table: about a screenful.
_TOLD_IN_FULL = 3
_LISTED = 40


@dataclass(slots=True)
class Summary:
    """Keeps the first targets, and counts the troubles of all."""

    frame: LocalFrame | None
    count: int = 0
    kept: list[Solved] = field(default_factory=list)
    troubles: Counter[str] = field(default_factory=Counter)

    def add(self, solved: Solved) -> None:
        """Take in one more target."""
        self.count += 1
        if len(self.kept) < _LISTED:
            self.kept.append(solved)
        if solved.unobservability:
            self.troubles[f"Range is unobservable, because {solved.unobservability.value}"] += 1
        if solved.solution.diverged_s is not None:
            self.troubles["The filter diverged"] += 1
        if len(solved.solution.manoeuvres):
            self.troubles["A manoeuvre was detected"] += 1
        if any(map(is_found, solved.solution.biases)):
            self.troubles["A bearing bias was taken off"] += 1
        if solved.hand_held:
            self.troubles[HAND_HELD] += 1

    def lines(self) -> list[str]:
        """A paragraph for each of a few targets, or a table of many."""
        if self.count <= _TOLD_IN_FULL:
            return [line for solved in self.kept for line in self._paragraph(solved)]
        place = ("Latitude", "Longitude") if self.frame else ("East, m", "North, m")
        header = ("Target", *place, "95% within", "Range", "Bound", "Speed, m/s", "Note")
        title = "At each target's last bearing" + (
            f" (the first {_LISTED}; the export has all)" if self.count > _LISTED else ""
        )
        table = format_table(title, header, [self._row(solved) for solved in self.kept])
        counts = [
            f"{what}: {n} of {self.count} targets." + f" {HAND_HELD_REMEDY}" * (what == HAND_HELD)
            for what, n in self.troubles.items()
        ]
        return [*table.splitlines(), *counts, "The report gives each target's findings and advice."]

    def _place(self, last: Any) -> tuple[str, str]:
        if not np.isfinite(last["east_m"] + last["north_m"]):
            return "-", "-"
        if self.frame:
            lat, lon = self.frame.from_map(last["east_m"], last["north_m"])
            return f"{float(lat):.6f}", f"{float(lon):.6f}"
        decimals = int(np.clip(2 - math.log10(max(_axes_95(last)[0], 1e-9)), 0, 4))
        return f"{last['east_m']:.{decimals}f}", f"{last['north_m']:.{decimals}f}"

    def _row(self, solved: Solved) -> tuple[Any, ...]:
        solution, last = solved.solution, solved.solution.states[-1]
        notes = ["unobservable"] * (not solution.range_observable)
        if solution.diverged_s is not None:
            notes.append(f"diverged at {seconds(solution.diverged_s)}")
        notes += [f"manoeuvre at {seconds(round(t))}" for t in solution.manoeuvres["time_s"][-1:]]
        notes += [f"bias {bias.bias_deg:+.1f}°" for bias in solution.biases if is_found(bias)][:3]
        notes += (
            [f"wanders, {solution.accel_sigma_mps2:.2g} m/s²"] if solution.accel_sigma_mps2 else []
        )
        return (
            _name(solution),
            *self._place(last),
            *map(distance, (_axes_95(last)[0], last["range_m"], last["bound_range_m"])),
            "still" if solution.method == "fix" else math.hypot(*_velocity(last)),
            ", ".join(notes),
        )

    def _paragraph(self, solved: Solved) -> list[str]:
        solution, last = solved.solution, solved.solution.states[-1]
        title = f"Target {_name(solution)} at {seconds(last['time_s'])}:"
        findings = [f"  {sentence}" for sentence in solution.findings]
        if not np.isfinite(last["range_m"]):
            return [f"{title} no estimate", *findings]
        east, north = (last[f"{axis}_m"] - last[f"observer_{axis}_m"] for axis in ("east", "north"))
        seen = f"bearing {math.degrees(math.atan2(east, north)) % 360:.1f}°"
        span = f"range {distance(last['range_m'])} ± {distance(last['sigma_range_m'])}"
        if not solution.range_observable:
            return [f"{title} {seen}, no position ({span})", *findings]
        place = ("{}, {}" if self.frame else "east {} m, north {} m").format(*self._place(last))
        course = round(math.degrees(math.atan2(*_velocity(last)))) % 360
        motion = f"{math.hypot(*_velocity(last)):.3g} m/s on course {course:03d}°"
        major, minor = map(distance, _axes_95(last))
        return [
            f"{title} {place}, {'standing still' if solution.method == 'fix' else motion}",
            f"  {seen.capitalize()}, {span}; 95% ellipse ±{major} by ±{minor}.",
            *findings,
        ]


def _name(solution: TargetSolution) -> str:
    return "".join(c if c.isprintable() else " " for c in solution.target_id[:60])


def _velocity(row: Any) -> tuple[float, float]:
    return row["v_east_mps"], row["v_north_mps"]


def _axes_95(row: Any) -> tuple[float, float]:
    """The semi-axes of the 95% ellipse, longer first."""
    major_m, minor_m, _ = error_ellipses(np.nan_to_num(row["covariance"])[None])
    return math.sqrt(CHI2_95) * major_m.item(), math.sqrt(CHI2_95) * minor_m.item()
