"""Segments of tracks, each paired with every aircraft that could have made it.

Points are Cartesian east, north and up from the receiver. A track has rows of time [s], bistatic
range [m] and its rate [m/s]. A flight has rows of time [s], position [m] and velocity [m/s], with
NaN where it is not known.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tracking.bistatic import bistatic_range, bistatic_rate
from tracking.geodesy import Floats
from tracking.metrics import Gate

Indices = NDArray[np.intp]

N_POINTS = 6  # to which each segment is thinned
#: A longer segment tells aircraft apart better, and a shorter one survives a track's mistakes.
SEGMENT_S = 40.0
_LEAST_SEGMENT_S = 4.0  # any aircraft can explain less
_MOST_SEGMENTS = 300  # bounds time and memory; more would not beat the errors that all share
_APART_S = 1e7  # flights are laid end to end this far apart, to be interpolated in one call


@dataclass(frozen=True, slots=True)
class Traffic:
    """What the radar saw, and what flew.

    Attributes
    ----------
    segments : shape (n, N_POINTS, 3)
        Rows of tracks, the most telling segments first.
    pairs : shape (k, 2)
        A segment and a flight that overlap in time, in order of segment.
    max_time_offset_s
        How far the two clocks may differ.
    """

    segments: Floats
    pairs: Indices
    max_time_offset_s: float
    _flights: Floats

    @classmethod
    def of(
        cls, tracks: Sequence[Floats], flights: Sequence[Floats], max_time_offset_s: float
    ) -> Self:
        """Cut tracks, shape (n, 3) each, and pair them with flights, shape (n, 7) each."""
        segments = _segments(tracks)
        spans_s = np.reshape([flight[(0, -1), 0] for flight in flights], (-1, 2))
        middles_s = segments[:, N_POINTS // 2, :1]
        overlap = middles_s >= spans_s[:, 0] - max_time_offset_s
        overlap &= middles_s <= spans_s[:, 1] + max_time_offset_s
        laid = [np.full((0, 7), np.nan)]
        for number, flight in enumerate(flights):
            padded = np.pad(flight, ((1, 1), (0, 0)), constant_values=np.nan)
            padded[(0, -1), 0] = spans_s[number] + (-1e-3, 1e-3)
            padded[:, 0] += number * _APART_S
            laid.append(padded)
        columns = np.asfortranarray(np.concatenate(laid))
        traffic = cls(segments, np.argwhere(overlap), max_time_offset_s, columns)
        return replace(traffic, pairs=traffic.pairs[traffic._is_aloft()])

    def _is_aloft(self) -> NDArray[np.bool_]:
        """Whether each pair's flight is known at about its time: one may be away for hours."""
        reach_s = self.max_time_offset_s
        shifts_s = np.linspace(-reach_s, reach_s, 2 * math.ceil(reach_s / SEGMENT_S) + 1)
        keys = self.segments[self.pairs[:, 0], N_POINTS // 2, 0] + self.pairs[:, 1] * _APART_S
        known = np.zeros(len(keys), bool)
        for shift_s in shifts_s if len(keys) else ():
            known |= np.isfinite(np.interp(keys + shift_s, *self._flights.T[:2]))
        return known

    @property
    def durations_s(self) -> Floats:
        """How long each segment is."""
        return self.segments[:, -1, 0] - self.segments[:, 0, 0]

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """The same with some of the segments."""
        pairs = self.pairs[kept[self.pairs[:, 0]]]
        pairs[:, 0] = (np.cumsum(kept) - 1)[pairs[:, 0]]
        return replace(self, segments=self.segments[kept], pairs=pairs)

    def states(self, pairs: Indices, time_offset_s: float) -> Floats:
        """Each pair's flight at its segment's times less an offset, shape (k, N_POINTS, 6)."""
        if not len(pairs):
            return np.empty((0, N_POINTS, 6))
        keys = self.segments[pairs[:, 0], :, 0] - time_offset_s + pairs[:, 1:] * _APART_S
        times_s, *columns = self._flights.T
        return np.stack([np.interp(keys, times_s, column) for column in columns], axis=-1)


def echoes(states: Floats, tx_m: Floats) -> Floats:
    """The bistatic range and its rate, shape (..., 2), of positions and velocities (..., 6)."""
    position, velocity = states[..., :3], states[..., 3:]
    return np.stack([bistatic_range(position, tx_m), bistatic_rate(position, velocity, tx_m)], -1)


def agreement(segments: Floats, predicted: Floats, gate: Gate) -> Floats:
    """How well each segment lies on predicted echoes: 1 if exactly, and 0 if outside the gate."""
    squares = np.square((segments[..., 1:] - predicted) / gate).sum(axis=-1)
    return np.fmax(1 - squares, 0).mean(axis=-1)


def _segments(tracks: Sequence[Floats]) -> Floats:
    """Long ones first, and each track's later ones after other tracks', to favour variety."""
    ranked = []
    for track in tracks:
        if len(track) < N_POINTS:
            continue
        count = math.ceil((track[-1, 0] - track[0, 0]) / SEGMENT_S) or 1
        cuts_s = np.linspace(track[0, 0], track[-1, 0], count + 1)[1:-1]
        for number, rows in enumerate(np.split(track, np.searchsorted(track[:, 0], cuts_s))):
            if len(rows) >= N_POINTS and (length_s := np.ptp(rows[:, 0])) >= _LEAST_SEGMENT_S:
                picked = np.linspace(0, len(rows) - 1, N_POINTS).round().astype(int)
                ranked.append((length_s / math.sqrt(1 + number), rows[picked]))
    ranked.sort(key=lambda each: -each[0])
    return np.reshape([rows for _, rows in ranked[:_MOST_SEGMENTS]], (-1, N_POINTS, 3))
