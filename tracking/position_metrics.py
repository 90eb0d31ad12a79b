"""Compare tracks with the truth over the ground.

A path, true or tracked, has rows of rising time [s], east and north [m], and height [m].
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tracking.ellipses import CHI2_95
from tracking.geodesy import Floats
from tracking.metrics import Match, overlapping, sample, thinned
from tracking.registration import is_worth_removing

_LEAST_SPEED_MPS = 20.0  # a slower aircraft's miss says little of time


def match_position(
    track: Floats, truths: Sequence[Floats], gate_m: float, time_offset_s: float = 0.0
) -> Match:
    """The target that a track is nearest, if half its rows are within the gate over the ground.

    The errors are east, north and up, shape (n, 3).
    """
    best, best_fit = Match(-1, np.zeros(len(track), bool), np.full((len(track), 3), np.nan)), 0.0
    for target in overlapping(track, truths, abs(time_offset_s)):
        errors = track[:, 1:] - sample(truths[target], track[:, 0] - time_offset_s)
        misses = np.hypot(errors[:, 0], errors[:, 1]) / gate_m
        on = misses < 1
        if on.mean() >= 0.5 and (fit := float(np.sum(2 - misses[on]))) > best_fit:
            best, best_fit = Match(target, on, errors), fit
    return best


def register_positions(
    tracks: Sequence[Floats], truths: Sequence[Floats], gate_m: float, max_time_offset_s: float
) -> tuple[list[Match], float, bool]:
    """Each track's match, how much later the tracks' clock reads, and whether that was removed.

    It is removed only where it is too large to match through. It is NaN if nothing matches.
    """
    plain = [match_position(track, truths, gate_m) for track in tracks]
    rough_s = _search_time_offset(tracks, truths, gate_m, max_time_offset_s)
    shifted = [match_position(track, truths, gate_m, rough_s) for track in tracks]
    if not is_worth_removing(plain, shifted, len(truths)):
        return plain, _lag_s(tracks, truths, plain, 0.0), False
    offset_s = _lag_s(tracks, truths, shifted, rough_s)
    offset_s = offset_s if math.isfinite(offset_s) else rough_s
    return [match_position(track, truths, gate_m, offset_s) for track in tracks], offset_s, True


def inside_95(
    errors_m: Floats, major_m: Floats, minor_m: Floats, angle_rad: Floats
) -> NDArray[np.bool_]:
    """Whether errors east and north, shape (n, 2), lie in the 95% regions of one-sigma ellipses."""
    turned = (errors_m[:, 1] + 1j * errors_m[:, 0]) * np.exp(-1j * angle_rad)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((turned.real / major_m) ** 2 + (turned.imag / minor_m) ** 2 < CHI2_95)


def _search_time_offset(
    tracks: Sequence[Floats], truths: Sequence[Floats], gate_m: float, reach_s: float
) -> float:
    shifts_s = np.linspace(-reach_s, reach_s, 2 * math.ceil(reach_s) + 1)
    shifts_s = shifts_s[np.argsort(np.abs(shifts_s))]  # so that the smallest wins a tie
    votes = np.zeros(len(shifts_s))
    for track in thinned(tracks):
        best = np.zeros_like(votes)
        for target in overlapping(track, truths, reach_s):
            apart_m = track[:, 1:3] - sample(truths[target][:, :3], track[:, 0] - shifts_s[:, None])
            nearness = np.fmax(1 - np.linalg.norm(apart_m, axis=-1) / gate_m, 0)
            best = np.maximum(best, nearness.mean(axis=1))
        votes += best
    return float(shifts_s[votes.argmax()])


def _lag_s(
    tracks: Sequence[Floats], truths: Sequence[Floats], matches: Sequence[Match], offset_s: float
) -> float:
    """The offset at which the median row is neither ahead of its aircraft nor behind it."""
    lags_s = [np.zeros(0)]
    for track, match in zip(tracks, matches, strict=True):
        if match.target >= 0:
            around_s = track[match.on, 0] - offset_s + np.array([[-0.5], [0.5]])
            velocity = np.diff(sample(truths[match.target][:, :3], around_s), axis=0)[0]
            squares = np.vecdot(velocity, velocity)
            moving = squares > _LEAST_SPEED_MPS**2
            lags_s.append(
                -np.vecdot(match.errors[match.on, :2], velocity)[moving] / squares[moving]
            )
    known_s = np.concatenate(lags_s)
    return offset_s + float(np.median(known_s)) if len(known_s) else math.nan
