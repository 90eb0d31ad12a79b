"""Compare tracks with the truth in range and Doppler.

A path, true or tracked, is an array of shape (n, 3): rising time [s], range [m] and Doppler [Hz].
A true path has NaN where nothing is known. A gate is the range and Doppler within which a track is
on a target.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares, linear_sum_assignment

Floats = NDArray[np.float64]
Gate = tuple[float, float]

# The search for an offset. These are empirical, and trade its reach and precision against time.
_MAX_RANGE_OFFSET_GATES, _STEPS_PER_GATE = 10, 4
_OFFSET_TRACKS, _OFFSET_ROWS = 40, 24  # the longest tracks are used, thinned to so many rows
_TIE_BREAK = 1e-3  # votes per second or gate, so that of equal offsets the smallest wins
_FAR_GATES = 1e3  # stands for the error where there is no truth
_RANGE_UNITS_PER_GATE, _RESIDUALS_PER_GATE = 10, 20  # bring the fit's numbers near to 1
_MEASUREMENTS_PER_TRACK = (1, 3)  # independent ones, of range and of Doppler
_REWEIGHTINGS, _LEAST_SPREAD = 4, 0.1
_PRIOR_UNITS = 100  # a wide prior, which keeps an unobservable offset finite

_MAD_TO_SD = 1.5  # 1.48 for a normal distribution
_CAUCHY_SDS = 2  # the residual at which Cauchy's weight is a half
_ROW_REWARD = 3  # more than the greatest squared error inside the gate, 2, so every row counts


class Offset(NamedTuple):
    """How much later the tracks' clock reads, and how much longer their ranges are."""

    time_s: float = 0.0
    range_m: float = 0.0


class Match(NamedTuple):
    """A track's target (-1 for none), its rows on that target (n,), and its errors (n, 2)."""

    target: int
    on: NDArray[np.bool_]
    errors: Floats


class Gospa(NamedTuple):
    """The three parts of the squared GOSPA distance, with p = 2 and α = 2."""

    localisation: float
    missed: float
    false: float


def sample(path: Floats, times_s: Floats) -> Floats:
    """A path's other columns at some times, shape (..., k); NaN outside it."""
    columns = [np.interp(times_s, path[:, 0], c, np.nan, np.nan) for c in path[:, 1:].T]
    return np.stack(columns, axis=-1)


def _errors(track: Floats, truth: Floats, offset: Offset) -> Floats:
    return track[:, 1:3] - (offset.range_m, 0) - sample(truth[:, :3], track[:, 0] - offset.time_s)


def overlapping(track: Floats, truths: Sequence[Floats], slack_s: float) -> list[int]:
    """Which of the truths share some time with a track."""
    begin, end = track[0, 0] - slack_s, track[-1, 0] + slack_s
    return [i for i, truth in enumerate(truths) if truth[0, 0] <= end and truth[-1, 0] >= begin]


def match(
    track: Floats, truths: Sequence[Floats], gate: Gate, offset: Offset | None = None
) -> Match:
    """The target that a track follows best. It has none if under half its rows are on any."""
    offset = offset or Offset()
    best = nothing = Match(-1, np.zeros(len(track), bool), np.full((len(track), 2), np.nan))
    on_any, best_fit = nothing.on.copy(), 0.0
    for target in overlapping(track, truths, abs(offset.time_s)):
        errors = _errors(track, truths[target], offset)
        on = np.asarray((np.abs(errors) < gate).all(axis=1))
        on_any |= on
        fit = float(np.sum(_ROW_REWARD - np.square(errors[on] / gate).sum(axis=1)))
        if fit > best_fit:
            best, best_fit = Match(target, on, errors), fit
    return best if on_any.mean() >= 0.5 else nothing


def thinned(tracks: Sequence[Floats]) -> list[Floats]:
    """Some rows of the longest tracks, which are enough to find an offset from."""
    longest = sorted(tracks, key=len, reverse=True)[:_OFFSET_TRACKS]
    return [track[:: math.ceil(len(track) / _OFFSET_ROWS)] for track in longest]


def search_offset(
    tracks: Sequence[Floats], truths: Sequence[Floats], gate: Gate, max_time_s: float
) -> Offset:
    """Roughly the offset that puts most tracks on targets, however far it is from none."""
    shifts_s = np.linspace(-max_time_s, max_time_s, 2 * math.ceil(max_time_s) + 1)
    n_steps = _STEPS_PER_GATE * _MAX_RANGE_OFFSET_GATES
    steps = np.arange(-n_steps, n_steps + 1) / _STEPS_PER_GATE
    votes = -_TIE_BREAK * np.hypot(shifts_s[:, None], steps)
    for track in thinned(tracks):
        best = np.zeros_like(votes)
        for target in overlapping(track, truths, max_time_s):
            truth = sample(truths[target][:, :3], track[:, 0] - shifts_s[:, None])
            error = np.nan_to_num((track[:, 1:3] - truth) / gate, nan=_FAR_GATES)
            within = np.abs(error / (_MAX_RANGE_OFFSET_GATES, 1)).max(axis=2) < 1
            near = np.flatnonzero(within.any(axis=1))
            distance = (error[near, :, :1] - steps) ** 2 + error[near, :, 1:] ** 2
            best[near] = np.maximum(best[near], np.maximum(1 - distance, 0).mean(axis=1))
        votes += best
    shift, step = np.unravel_index(votes.argmax(), votes.shape)
    return Offset(float(shifts_s[shift]), float(steps[step] * gate[0]))


def fit_offset(
    tracks: Sequence[Floats], truths: Sequence[Floats], gate: Gate, start: Offset
) -> tuple[Offset, Offset] | None:
    """The steady offset near `start`, and its standard deviation; None if no track matches.

    Errors along a track hang together, so each track counts as one measurement of range and a few
    of Doppler. One aircraft on a straight course cannot tell time from range, and the SD says so.
    """
    matches = [(track, match(track, truths, gate, start)) for track in thinned(tracks)]
    pairs = [(track[m.on], truths[m.target]) for track, m in matches if m.target >= 0]
    if not pairs:
        return None
    units = np.array([1.0, gate[0] / _RANGE_UNITS_PER_GATE])
    scale = np.array(gate) / _RESIDUALS_PER_GATE

    def residuals(x: Floats) -> Floats:
        errors = [_errors(track, truth, Offset(*(x * units))) for track, truth in pairs]
        return np.nan_to_num(np.concatenate(errors) / scale)

    shares = [np.tile(_MEASUREMENTS_PER_TRACK, (len(t), 1)) / len(t) for t, _ in pairs]
    weights = np.concatenate(shares) ** 0.5
    x = np.divide(start, units)
    for _ in range(_REWEIGHTINGS):  # so that a stray aircraft counts for little
        sizes = np.abs(residuals(x))
        spread = np.maximum(_MAD_TO_SD * np.median(sizes, axis=0), _LEAST_SPREAD)
        trust = weights / spread / np.sqrt(1 + (sizes / spread / _CAUCHY_SDS) ** 2)
        fit = least_squares(lambda x, w=trust: np.append(w * residuals(x), x / _PRIOR_UNITS), x)
        x = fit.x
    sigma = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    return Offset(*(x * units).tolist()), Offset(*(sigma * units).tolist())


def gospa(estimates: Floats, truths: Floats, cutoff: float) -> Gospa:
    """Generalised optimal sub-pattern assignment between two sets of points, shapes (n, d), (k, d).

    The distance is the root of the parts' sum (Rahmathullah, García-Fernández and Svensson 2017).
    """
    squares = np.square(estimates[:, None] - truths[None]).sum(axis=2)
    paired = squares[linear_sum_assignment(np.minimum(squares, cutoff**2))]
    paired = paired[paired < cutoff**2]
    missed, false = (cutoff**2 / 2 * (len(points) - len(paired)) for points in (truths, estimates))
    return Gospa(float(paired.sum()), missed, false)


def mean_gospa(estimates: Floats, truths: Floats, times_s: Floats, gate: Gate) -> Gospa:
    """The mean parts [m²] over scans, for rows (time, range, Doppler) at the scans' times.

    Doppler is scaled so that the gate is round, and the gate's range is the cut-off.
    """
    sets = []
    for rows in (estimates, truths):
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        edges = np.searchsorted(rows[:, 0], times_s[1:])
        sets.append(np.split(rows[:, 1:3] * (1, gate[0] / gate[1]), edges))
    parts = [gospa(found, real, gate[0]) for found, real in zip(*sets, strict=True)]
    return Gospa(*np.mean(parts, axis=0).tolist())
