"""Guesses at a transmitter's place, with no track known to belong to any aircraft.

If an echo is a given aircraft's, its Doppler gives the direction from that aircraft to the
transmitter, up to a mirror in its course, and its range then gives the distance. Every pairing
thus proposes two places at every clock offset. Those that the other tracks bear out are kept.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tracking.bistatic import bistatic_rate
from tracking.calibration.traffic import N_POINTS, Traffic, agreement, echoes
from tracking.geodesy import Floats

Guesses = NDArray[np.void]

#: In range [m] and its rate [m/s]. Empirical: wide enough for a place guessed from one echo.
WIDE_GATE = 2500.0, 8.0

_TIME_STEP_S = 3.0  # half of it moves an airliner's echo by at most 750 m
_FARTHEST_M = 400e3  # no mast is heard from farther
_GUESSES = 300  # tried at each clock offset: those that best fit their own segment
_ELEVATION_ITERATIONS = 4
_MIDDLE = N_POINTS // 2


#: A place (east, north and up), the clock offset, how much longer than its geometry its echoes'
#: ranges read, and the seconds of track that all this explains.
GUESS = np.dtype(
    [("tx_m", "f8", 3), ("time_offset_s", "f8"), ("delay_m", "f8"), ("support_s", "f8")]
)


def guess_places(traffic: Traffic, up_m: float, delays_m: Sequence[float]) -> Guesses:
    """`GUESS` rows `up_m` above the receiver, each with one of some delays, the best first."""
    segments, parts = traffic.segments[traffic.pairs[:, 0]], []
    for offset_s in _time_offsets_s(traffic):
        states = traffic.states(traffic.pairs, offset_s)
        for delay_m in delays_m:
            undelayed = segments - (0, delay_m, 0)
            places = _solve(states[:, _MIDDLE], undelayed[:, _MIDDLE], up_m)
            mirror, pair = np.nonzero(np.linalg.norm(places, axis=-1) < _FARTHEST_M)
            places = places[mirror, pair]
            own = agreement(undelayed[pair], echoes(states[pair], places[:, None]), WIDE_GATE)
            best = np.argsort(-own * traffic.durations_s[traffic.pairs[pair, 0]])[:_GUESSES]
            parts.append(_tried(traffic, states, places[best], offset_s, delay_m))
    return _best_first(parts)


def guess_offsets(traffic: Traffic, tx_m: Floats) -> Guesses:
    """`GUESS` rows at one place, with any clock offset and delay that fit, the best first."""
    segments, parts = traffic.segments[traffic.pairs[:, 0]], []
    for offset_s in _time_offsets_s(traffic):
        states = traffic.states(traffic.pairs, offset_s)
        predicted = echoes(states, tx_m)
        delays_m = (segments[..., 1] - predicted[..., 0]).mean(axis=1)
        predicted[..., 0] += delays_m[:, None]
        own = agreement(segments, predicted, WIDE_GATE)
        delays_m = delays_m[np.argsort(-own)[: min(np.count_nonzero(own), _GUESSES)]]
        parts.append(_tried(traffic, states, np.tile(tx_m, (len(delays_m), 1)), offset_s, delays_m))
    return _best_first(parts)


def _time_offsets_s(traffic: Traffic) -> list[float]:
    """The smallest first, so that it wins a tie."""
    reach_s = traffic.max_time_offset_s
    steps = 2 * math.ceil(reach_s / _TIME_STEP_S) + 1
    return sorted(np.linspace(-reach_s, reach_s, steps).tolist(), key=abs)


def _best_first(parts: list[Guesses]) -> Guesses:
    guesses = np.concatenate(parts)
    return guesses[np.argsort(-guesses["support_s"], kind="stable")]


def _solve(states: Floats, rows: Floats, up_m: float) -> Floats:
    """The two transmitters, shape (2, n, 3), that give each aircraft its row's echo; else NaN.

    With p the aircraft and the transmitter at p - d w, the rate fixes v·w, and the range fixes
    the excess e = d - |p - d w|, so that d = (p·p - e²) / (2 (p·w - e)).
    """
    position, velocity = states[:, :3], states[:, 3:]
    with np.errstate(invalid="ignore", divide="ignore"):
        distance_m = np.linalg.norm(position, axis=1)
        excess_m = rows[:, 1] - distance_m
        leaving_mps = rows[:, 2] - np.vecdot(position, velocity) / distance_m
        speed_mps, course = np.hypot(*velocity.T[:2]), np.arctan2(*velocity.T[:2])
        possible = (np.abs(excess_m) < distance_m) & (
            np.abs(leaving_mps) < speed_mps + WIDE_GATE[1]
        )
        rise = np.zeros((2, len(states)))
        for _ in range(_ELEVATION_ITERATIONS):
            level = np.sqrt(1 - rise**2)
            cosine = (leaving_mps - velocity[:, 2] * rise) / (speed_mps * level)
            bearing = course + [[1], [-1]] * np.arccos(cosine.clip(-1, 1))
            away = np.stack([level * np.sin(bearing), level * np.cos(bearing), rise], axis=-1)
            far_m = (distance_m**2 - excess_m**2) / (2 * (np.vecdot(position, away) - excess_m))
            rise = np.where(far_m > 0, (position[:, 2] - up_m) / far_m, 0).clip(-0.99, 0.99)
        places = position - far_m[..., None] * away
    places[..., 2] = up_m
    return np.where((possible & (far_m > 0))[..., None], places, np.nan)


def _tried(
    traffic: Traffic, states: Floats, places: Floats, offset_s: float, delays_m: Floats | float
) -> Guesses:
    """Support is the sum of the segments' durations, each times its best agreement."""
    guesses = np.zeros(len(places), GUESS)
    guesses["tx_m"], guesses["time_offset_s"], guesses["delay_m"] = places, offset_s, delays_m
    segment = traffic.pairs[:, 0]
    position, velocity = states[:, _MIDDLE, :3], states[:, _MIDDLE, 3:]
    _, range_m, rate_mps = traffic.segments[segment, _MIDDLE].T
    # One matrix product rules out nearly all pairs, by their middle points' ranges alone.
    squares, baselines = np.vecdot(position, position), np.vecdot(places, places)
    miss_m = np.sqrt(np.maximum(squares + baselines[:, None] - 2 * places @ position.T, 0))
    miss_m += np.sqrt(squares) - range_m
    miss_m += (guesses["delay_m"] - np.sqrt(baselines))[:, None]
    place, pair = np.nonzero(np.abs(miss_m) < WIDE_GATE[0])
    miss_mps = bistatic_rate(position[pair], velocity[pair], places[place]) - rate_mps[pair]
    place, pair = (each[np.abs(miss_mps) < WIDE_GATE[1]] for each in (place, pair))
    predicted = echoes(states[pair], places[place, None])
    predicted[..., 0] += guesses["delay_m"][place, None]
    best = np.zeros((len(places), len(traffic.segments)))
    fits = agreement(traffic.segments[segment[pair]], predicted, WIDE_GATE)
    np.maximum.at(best, (place, segment[pair]), fits)
    guesses["support_s"] = best @ traffic.durations_s
    return guesses
