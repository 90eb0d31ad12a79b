"""One Monte Carlo run of each experiment in Middleton (2012), chapter 4."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tracking import metrics
from tracking.range_doppler import Rules, Tracker, estimate
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.scenarios import (
    SIGMA_RANGE_M,
    WAVELENGTH_M,
    Radar,
    flight,
    straight_line,
)
from tracking.range_doppler_filters import FilterSettings

N_SCANS = 100
TURN_DEG_S = 1.5
LAMBDAS = (0.6, 0.7, 0.8, 0.9, 1.0)
THETAS = (0.7, 0.8, 0.9, 0.95, 0.99)
DEFAULT = "Default (IMM, smoothed)"
SHORT_TRIALS = 5
_CLEAR_OF_SITE_M = 45e3
_GATE = (3 * SIGMA_RANGE_M, 5.0)  # within which a track is on its target
_HELD_SCANS = 80  # for which one track must follow a target
_THESIS_SIGMA_RANGE = 6.7  # the thesis's measurement noise, in the unit of range of its Q and R
_THESIS_DEGREE_STEPS = (5, 8)


def _model(name: str, **keywords: Any) -> Model:
    return FilterSettings(name=name, **keywords).model(WAVELENGTH_M)


_KALMAN = _model("kalman", range_unit_m=SIGMA_RANGE_M / _THESIS_SIGMA_RANGE)
_RGN = {value: _model("rgn", forgetting=value) for value in LAMBDAS}
MODELS: dict[str, Model] = {
    "Kalman": _KALMAN,
    **{f"RGN λ={value:g}": model for value, model in _RGN.items()},
    **{f"RGN+Q λ={value:g}": m._replace(noise=_KALMAN.noise) for value, m in _RGN.items()},
    **{
        f"Polynomial θ={value:g}": _model(
            "polynomial", fading=value, degree_steps=_THESIS_DEGREE_STEPS
        )
        for value in THETAS
    },
    "Polynomial θ=0.9, degree 1": _model("polynomial", degree=1),
    "Coupled": _model("coupled"),
    "IMM": _model("imm"),
    DEFAULT: _model("imm"),
}

_THESIS = Rules(association="nearest", gate_size=100, m_of_n=(3, 4))
TRACKERS = {
    "Kalman": _THESIS,
    "RGN λ=0.6": _THESIS,
    "RGN λ=0.8": _THESIS,
    "RGN λ=1": _THESIS,
    "Polynomial θ=0.9": replace(_THESIS, gate_box=(5e3, 5.0)),
    DEFAULT: Rules(),
}
#: What else the default could be: a filter and rules.
CHOICES = {
    DEFAULT: (DEFAULT, Rules()),
    "--association jpda": (DEFAULT, Rules(association="jpda")),
    "--association nearest": (DEFAULT, Rules(association="nearest")),
    "--filter coupled": ("Coupled", Rules()),
}


class TrackerResult(NamedTuple):
    """What one tracker did in one run.

    `confirmed` and `false_in_four` are means over the short trials. `lost` is for deletion after
    three misses and after four. The rest is in clutter, for a straight and a turning target.
    """

    confirmed: float
    false_in_four: float
    lost: tuple[bool, bool]
    held: float
    late_errors_m: Array
    false_tracks: int


class ThesisRun(NamedTuple):
    """Each filter's squared errors, and each tracker's outcome.

    `identities` says for each choice whether they survived a crossing, and the notch.
    The errors have shape (2 targets, scans, 3): range, Doppler, and range predicted a scan ahead.
    """

    squares: dict[str, Array]
    outcomes: dict[str, TrackerResult]
    identities: dict[str, tuple[float, float]]


def _squared_errors(name: str, z: Array, truth: Array) -> Array:
    model = MODELS[name]
    state = estimate(model, np.arange(N_SCANS), z, smooth=name == DEFAULT).state
    ahead_m = np.append(z[0, 0], state[:-1] @ model.transition.sum(axis=0)[0])
    return np.square(np.column_stack([state[:, :2] - truth, ahead_m - truth[:, 0]]))


def _tracks(name: str, rules: Rules, scans: Sequence[Array]) -> list[Array]:
    tracker = Tracker(MODELS[name], rules, wavelength_m=WAVELENGTH_M, smooth=name == DEFAULT)
    segments = [segment for t, z in enumerate(scans) for segment in tracker.step(t, z)]
    parts = defaultdict(list)
    for segment in segments + tracker.finish():
        parts[segment.track_id].append(np.column_stack([segment.time_s, segment.state[:, :2]]))
    return [np.concatenate(rows) for rows in parts.values()]


def _lost(name: str, rules: Rules, scans: Sequence[Array]) -> bool:
    """Whether the first confirmed track was deleted before the last scan."""
    tracks = _tracks(name, rules, scans)
    if rules.m_of_n is None:
        return not tracks or tracks[0][-1, 0] < max(t for t, z in enumerate(scans) if len(z)) - 3
    return not tracks or tracks[0][-1, 0] < len(scans) - rules.max_misses


def _in_clutter(tracks: list[Array], flights: list[Array]) -> tuple[float, Array, int]:
    truths = [np.column_stack([np.arange(N_SCANS), path]) for path in flights]
    matches = [(track, metrics.match(track, truths, _GATE)) for track in tracks]
    longest = [max((m.on.sum() for _, m in matches if m.target == i), default=0) for i in (0, 1)]
    late = [m.errors[m.on & (track[:, 0] >= N_SCANS / 2), 0] for track, m in matches]
    n_false = sum(m.target < 0 for _, m in matches)
    return float(np.mean(np.array(longest) >= _HELD_SCANS)), np.concatenate([[], *late]), n_false


def _kept(tracks: list[Array], flights: list[Array]) -> bool:
    """Whether every flight has a track that stays within 1 Hz of it for 80 scans."""
    truths = [np.column_stack([np.arange(N_SCANS), path]) for path in flights]
    return all(
        any(
            metrics.match(track, [truth], (_GATE[0], 1.0)).on.sum() >= _HELD_SCANS
            for track in tracks
        )
        for truth in truths
    )


def _identities(rng: np.random.Generator) -> dict[str, tuple[float, float]]:
    pair = [straight_line(80e3, 50.0, sign * rng.uniform(0.05, 0.5)) for sign in (1, -1)]
    slow = [straight_line(80e3, 0.0, rng.uniform(0.4, 1.5))]
    crossing, notched = Radar().scans(rng, pair), Radar(notch_hz=5.0).scans(rng, slow)
    return {
        name: (_kept(_tracks(*choice, crossing), pair), _kept(_tracks(*choice, notched), slow))
        for name, choice in CHOICES.items()
    }


def one_run(rng: np.random.Generator) -> ThesisRun:
    """Give every filter the same flights and the same detections."""
    turns = (0.0, TURN_DEG_S * rng.choice((-1, 1)))
    # One pass over an antenna would swamp a mean square, so only the last experiment has any.
    flights = [flight(rng, turn_deg_s=turn, nearest_m=_CLEAR_OF_SITE_M) for turn in turns]
    anywhere = [flight(rng, turn_deg_s=turn) for turn in turns]
    clear, quiet, empty = Radar(pd=1, false_per_scan=0), Radar(false_per_scan=0), Radar(pd=0)
    perfect = [np.concatenate(clear.scans(rng, [path])) for path in flights]
    squares = {
        name: np.array(
            [_squared_errors(name, *pair) for pair in zip(perfect, flights, strict=True)]
        )
        for name in MODELS
    }
    starts, blanks = (
        [radar.scans(rng, [flights[0][:4]]) for _ in range(SHORT_TRIALS)]
        for radar in (quiet, empty)
    )
    alone, cluttered = quiet.scans(rng, flights[:1]), Radar().scans(rng, anywhere)
    outcomes = {}
    for name, rules in TRACKERS.items():
        confirmed, false = (
            float(np.mean([len(_tracks(name, rules, scans)) for scans in trials]))
            for trials in (starts, blanks)
        )
        three, four = (_lost(name, replace(rules, max_misses=n), alone) for n in (3, 4))
        clutter = _in_clutter(_tracks(name, rules, cluttered), anywhere)
        outcomes[name] = TrackerResult(confirmed, false, (three, four), *clutter)
    return ThesisRun(squares, outcomes, _identities(rng))


def cost_per_update_us(name: str) -> float:
    """CPU time to predict and correct one track, as the best of a few long runs."""
    rng, times_s = np.random.default_rng(0), np.arange(5000)
    z = rng.normal((5e4, 0, SIGMA_RANGE_M, 0.1), (SIGMA_RANGE_M, 0.1, 0, 0), (len(times_s), 4))
    costs = []
    for _ in range(5):
        began = time.thread_time()
        estimate(MODELS[name], times_s, z, smooth=name == DEFAULT)
        costs.append(time.thread_time() - began)
    return 1e6 * min(costs) / len(times_s)
