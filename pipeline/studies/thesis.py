"""Middleton (2012), *Target tracking in the range-Doppler space*: chapter 4, and our default."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from pipeline.console.wording import format_table
from pipeline.studies.common import StudyRequest, monte_carlo, plot_panels
from pipeline.studies.thesis_runs import (
    CHOICES,
    DEFAULT,
    LAMBDAS,
    MODELS,
    N_SCANS,
    THETAS,
    TRACKERS,
    TrackerResult,
    cost_per_update_us,
    one_run,
)
from tracking.range_doppler.models import Array

#: Settled range RMS [m], from the text of section 4.2.2.
_THESIS_RANGE_M = {
    "Kalman": 800,
    "RGN λ=0.6": 1700,
    "RGN λ=0.8": 1300,
    "RGN λ=1": 800,
    "Polynomial θ=0.7": 2000,
    "Polynomial θ=0.9": 1000,
}
#: Tables 4.7 to 4.9: true tracks confirmed, false tracks in 1000 trials, true tracks deleted.
_THESIS_LOGIC = {
    "Kalman": (0.201, 23, 0.891),
    "RGN λ=0.6": (0.652, 1237, 0.462),
    "RGN λ=0.8": (0.616, 590, 0.501),
    "RGN λ=1": (0.565, 351, 0.532),
    "Polynomial θ=0.9": (0.671, 11, 0.435),
}
_HEADLINE = ("Kalman", "RGN λ=0.8", "Polynomial θ=0.9", "IMM", DEFAULT)

_ACCURACY_NOTES = (
    "Kalman: the thesis gives Q and R in a unit of range that it does not state. We keep their "
    "ratio, which sets the gain.",
    "RGN: as derived, it has no process noise and equals least squares with fading weights. The "
    "thesis's figures are higher, and at λ=1 equal its Kalman filter's, so its code must have kept "
    "the Kalman filter's Q. The rows RGN+Q do that; their error a scan ahead is close to the "
    "thesis's figures.",
    "Polynomial: the thesis writes this filter as a one-step predictor, so compare its figures "
    "with the column 'ahead'. They are read from plots, to about 100 m. Its Doppler lags a turning "
    "target more as θ grows, as the thesis found.",
    "Coupled and IMM: Doppler gives the rate of range, so every range measurement since the start "
    "still counts. The thesis's filters must find that rate from the noisy ranges.",
)
_LOGIC_NOTES = (
    "Confirmation: 3 of 4 at Pd 0.7 cannot exceed 0.652, so the thesis's 0.671 is sampling error. "
    "It traces its Kalman filter's 0.201 and 0.891 to a start covariance so small that the target "
    "falls outside the gate; we start each filter with an aircraft's range of rates. The "
    "default waits for at least 6 detections, and then reports the track from its first.",
    "False tracks: the thesis's clutter density has no usable unit, so only the order compares. "
    "The count follows the gate's area: 10 SD for Kalman and RGN, growing as λ falls. Its Kalman "
    "filter had few for the reason that it confirmed few true ones.",
    "Deletion: the text says three misses in a row, which by chance alone loses 0.86 of tracks. "
    "Table 4.9 matches four (0.43). RGN at λ=1 loses more, since it cannot follow a curve. Our "
    "polynomial filter keeps the 5 km box throughout, which is 2.4 SD of range and so turns some "
    "detections into misses; the thesis changes to its wide ellipse at degree 2. The default "
    "deletes by score.",
    "Held for 80 s, below: the thesis's best, 56%, is one minus its least deletion, which it "
    "measured without clutter.",
)
_COST_NOTES = (
    "The thesis found RGN cheapest and the polynomial filter dearest, from MATLAB's overheads. "
    "Here one kernel runs them all, so cost follows the number of states and modes. These times "
    "vary from run to run.",
)


def _notes(notes: Sequence[str]) -> str:
    return "".join(textwrap.fill(f"- {note}", 100, subsequent_indent="  ") + "\n" for note in notes)


def _accuracy(squares: Mapping[str, Array]) -> str:
    rows = []
    for name, square in squares.items():
        straight, turning = np.sqrt(square[:, N_SCANS // 2 :].mean(axis=1)).tolist()
        thesis, ahead = _THESIS_RANGE_M.get(name), None if name == DEFAULT else straight[2]
        rows.append([name, thesis, straight[0], ahead, turning[0], straight[1], turning[1]])
    header = ["Filter", "Thesis, m", "Range, m", "ahead", "turning", "Doppler, Hz", "turning"]
    return format_table("RMS error over scans 50 to 99, at Pd 1 with no clutter", header, rows)


def _logic(outcomes: Mapping[str, Sequence[TrackerResult]]) -> str:
    rows = []
    for name, runs in outcomes.items():
        thesis = _THESIS_LOGIC.get(name, (None,) * 3)
        confirmed, false = np.mean([(r.confirmed, r.false_in_four) for r in runs], axis=0).tolist()
        lost = np.mean([run.lost for run in runs], axis=0).tolist()
        rows.append([name, confirmed, thesis[0], round(1000 * false), thesis[1], *lost, thesis[2]])
    return format_table(
        "Track logic at Pd 0.7: confirmed in 4 scans; false tracks in 1000 trials of 4 scans,\n"
        "with 20 false detections a scan; lost within 100 scans, if 3 or 4 misses end a track",
        ["Tracker", "Confirmed", "thesis", "False", "thesis", "Lost at 3", "at 4", "thesis"],
        rows,
    )


def _clutter(outcomes: Mapping[str, Sequence[TrackerResult]]) -> str:
    rows = []
    for name, runs in outcomes.items():
        errors = np.concatenate([run.late_errors_m for run in runs])
        rms_m = math.sqrt(np.mean(errors**2)) if len(errors) else None
        false = 1000 / N_SCANS * float(np.mean([run.false_tracks for run in runs]))
        rows.append([name, float(np.mean([run.held for run in runs])), rms_m, false])
    return format_table(
        "All together: Pd 0.7, 20 false detections a scan, half the targets turning at 1.5°/s",
        ["Tracker", "Held for 80 s", "Range RMS from 50 s, m", "False tracks in 1000 scans"],
        rows,
    )


def _plot(squares: Mapping[str, Array], folder: Path) -> None:
    with plot_panels(folder / "middleton-errors.png", 2, 2) as panels:
        for axes, (axis, target) in zip(panels, np.ndindex(2, 2), strict=True):
            for name in _HEADLINE:
                axes.semilogy(np.sqrt(squares[name][target, :, axis]), label=name)
            axes.set(xlabel="Scan", ylabel=("Range RMS, m", "Doppler RMS, Hz")[axis])
            axes.set_title(("Straight", "Turning")[target])
    with plot_panels(folder / "middleton-memory.png", 1, 2) as panels:
        for axis, axes in enumerate(panels):
            settled = {k: math.sqrt(v[:, N_SCANS // 2 :, axis].mean()) for k, v in squares.items()}
            for family, values in (
                ("RGN λ", LAMBDAS),
                ("RGN+Q λ", LAMBDAS),
                ("Polynomial θ", THETAS),
            ):
                axes.semilogy(
                    values, [settled[f"{family}={v:g}"] for v in values], "o-", label=family
                )
            axes.axhline(settled["Kalman"], color="grey", linestyle="--", label="Kalman")
            axes.axhline(settled[DEFAULT], color="black", label=DEFAULT)
            axes.set(xlabel="λ or θ", ylabel=("Range RMS, m", "Doppler RMS, Hz")[axis])
            axes.set_title("Scans 50 to 99, straight and turning")


def run_study(request: StudyRequest) -> Iterator[str]:
    """Yield the study's tables and notes, and save its plots if asked."""
    yield f"Middleton (2012), range-Doppler trackers: {request.runs} simulated runs\n"
    runs = monte_carlo(one_run, request, "Middleton")
    squares = {name: np.mean([run.squares[name] for run in runs], axis=0) for name in MODELS}
    outcomes = {name: [run.outcomes[name] for run in runs] for name in TRACKERS}
    yield _accuracy(squares)
    yield _notes(_ACCURACY_NOTES)
    yield _logic(outcomes)
    yield _notes(_LOGIC_NOTES)
    yield _clutter(outcomes)
    yield format_table(
        "Identities kept, in the same clutter: two targets that meet in range and Doppler, with\n"
        "Doppler rates 0.1 to 1 Hz/s apart; and one that crosses an unannounced notch of ±5 Hz",
        ["Tracker", "Crossing", "Zero Doppler"],
        [[k, *np.mean([run.identities[k] for run in runs], axis=0).tolist()] for k in CHOICES],
    )
    costs = [
        [name, cost_per_update_us(name)] for name in (*_HEADLINE[:3], "Coupled", *_HEADLINE[3:])
    ]
    yield format_table("Cost per update", ["Filter", "µs"], costs)
    yield _notes(_COST_NOTES)
    if request.output is not None:
        _plot(squares, request.output)
