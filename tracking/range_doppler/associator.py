"""Decide, scan by scan, which detections belong to which target."""

import math

import numpy as np
from numpy.typing import NDArray

from tracking.range_doppler import scan
from tracking.range_doppler.association import METHODS, assign_globally
from tracking.range_doppler.clutter import BIRTHS_PER_SCAN, ClutterMap
from tracking.range_doppler.estimation import last_belief
from tracking.range_doppler.filtering import (
    CLUTTER,
    PERSISTENT,
    WEAK,
    Beliefs,
    blank_beliefs,
    discretise,
)
from tracking.range_doppler.gating import gate_all
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.track_table import (
    N_RECENT,
    N_SPARE,
    TRACK_RECORD,
    Measurements,
    Pairs,
    Records,
)
from tracking.range_doppler.weak_clutter import WeakClutterMap

Mask = NDArray[np.bool_]

#: The chance that an aircraft can be told from the clutter where that persists; empirical.
VISIBLE_IN_CLUTTER = 0.15
_MAX_PAIRS = 1 << 22  # 100 MB of pairs
_SAME_STEP_S = 1e-6  # steps this close share their matrices


class Associator:
    """Holds the current tracks, tentative and confirmed, and feeds them one scan at a time."""

    def __init__(self, model: Model, rules: Rules, wavelength_m: float) -> None:
        self.model = model
        self.clutter = ClutterMap(wavelength_m, heeds_persistence=rules.m_of_n is None)
        self.weak_clutter: WeakClutterMap | None = None  # until a scan has weak peaks
        self._wavelength_m = wavelength_m
        self.n_detections = 0
        self._method = METHODS[rules.association]
        self._jpda = rules.association == "jpda"
        self._logic = rules.logic(wavelength_m)
        self._tracks = np.zeros(0, TRACK_RECORD)
        self._beliefs = blank_beliefs(model, N_SPARE)
        self._count = 0
        self._pair_room = 256
        self._time_s = math.nan
        self._step_s = math.nan

    @property
    def tracks(self) -> Records:
        """The current tracks' records, oldest first."""
        return self._tracks[: self._count]

    @property
    def beliefs(self) -> Beliefs:
        """Their beliefs, in the same order, with spare room after them."""
        return self._beliefs

    @property
    def area(self) -> float:
        """The extent of the map, as far as detections have shown it [m Hz]."""
        return max(self.clutter.area, self.weak_clutter.area if self.weak_clutter else 0.0)

    def step(
        self, time_s: float, z: Array, notch_hz: float, pd_scale: float, *, weak: bool
    ) -> None:
        """Take in a scan whose detections `z` are valid and sorted by Doppler.

        What is known of the clutter at each is left in `z`. `pd_scale` scales the probability of
        detection: 0 when the radar was blind. `weak` says whether any row is a weak peak.
        """
        self._make_room(self._count + len(z))
        expected = self._predict(time_s, notch_hz, pd_scale) if self._count else 0.0
        step_s, self._time_s = time_s - self._time_s, time_s
        if weak and self.weak_clutter is None:
            self.weak_clutter = WeakClutterMap(self._wavelength_m)
        is_weak = self._weigh(z, expected)
        clutter = z[:, CLUTTER].copy()
        pairs = self._gate(z, clutter)
        weight = self._associate(pairs, len(z))
        scan.find_rivals(self.tracks, len(z), pairs, weight)
        correct = scan.jpda_update if self._jpda else scan.kalman_update
        correct(self.model, self._beliefs, self.tracks, z, pairs, weight)
        birth_odds = BIRTHS_PER_SCAN / self.clutter.area / clutter
        measured = Measurements(z, self.n_detections, time_s)
        self._count = scan.manage_tracks(
            self.model,
            self._beliefs,
            self._tracks,
            measured,
            pairs,
            weight,
            birth_odds,
            self._logic,
        )
        if pd_scale > 0:
            self._learn(z, is_weak, birth_odds > 0, step_s if step_s > 0 else 0.0)
        self.n_detections += len(z)

    def admit(self, numbers: list[int], times_s: Array, z: Array, n_scans: int) -> int:
        """Add a confirmed track that was found elsewhere, and return its serial.

        It had the detections `z`, of these running numbers, in the last `n_scans`. Tentative
        tracks that were following the same ones are dropped.
        """
        tracks = self.tracks
        latest = tracks["recent"][np.arange(len(tracks)), (tracks["n_hits"] - 1) % N_RECENT]
        same = np.isin(latest, numbers) & ~tracks["confirmed"]
        tracks["last_hit_s"][same], tracks["serial"][same] = -math.inf, -1
        self._make_room(self._count + 1)
        for stack, belief in zip(self._beliefs, last_belief(self.model, times_s, z), strict=True):
            stack[self._count] = belief[0]
        self._count += 1
        scan.admit(self.tracks, max(numbers), z, times_s, n_scans, self._logic)
        return max(numbers)

    def drop(self, serial: int) -> None:
        """Have a track deleted in the next scan, before it can take a detection."""
        tracks = self.tracks
        tracks["last_hit_s"][tracks["serial"] == serial] = -math.inf

    def _predict(self, time_s: float, notch_hz: float, pd_scale: float) -> float:
        step_s = time_s - self._time_s
        if not abs(step_s - self._step_s) < _SAME_STEP_S:
            self._step_s = step_s
            self._dynamics = discretise(self.model, np.array([step_s]))
        tracks = self.tracks
        expected = scan.predict_all(
            self.model, self._beliefs, tracks, self._dynamics, notch_hz, pd_scale, step_s
        )
        if self.clutter.persistent.found:
            places = self._beliefs.x[: self._count, 0, :2].copy()
            hidden = tracks["confirmed"] & (self.clutter.persistent.density(places) > 0)
            tracks["visible"][hidden] *= VISIBLE_IN_CLUTTER
            tracks["pd"][hidden] *= VISIBLE_IN_CLUTTER
        return expected

    def _weigh(self, z: Array, n_expected: float) -> Mask | None:
        """Fill in the clutter at each row, and return which are weak, if any have ever been."""
        if self.weak_clutter is None:
            self.clutter.weigh(z, n_expected)
            return None
        is_weak = z[:, WEAK] > 0
        strong, weak = z.compress(~is_weak, axis=0), z.compress(is_weak, axis=0)
        self.clutter.weigh(strong, n_expected)
        self.weak_clutter.weigh(weak, 0.0)
        if self.clutter.persistent.found:
            local = self.clutter.persistent.density(weak)
            weak[:, CLUTTER] = np.maximum(weak[:, CLUTTER], local)
            weak[local > 0, PERSISTENT] = 1.0
        z[~is_weak], z[is_weak] = strong, weak
        return is_weak

    def _learn(self, z: Array, is_weak: Mask | None, unclaimed: Mask, step_s: float) -> None:
        if self.weak_clutter is None or is_weak is None:
            self.clutter.learn(z, unclaimed, step_s)
        else:
            self.clutter.learn(z.compress(~is_weak, axis=0), unclaimed[~is_weak], step_s)
            self.weak_clutter.learn(z.compress(is_weak, axis=0), unclaimed[is_weak], step_s)

    def _gate(self, z: Array, clutter: Array) -> Pairs:
        while True:
            room = self._pair_room
            first = np.zeros(self._count + 1, np.int64)
            pairs = Pairs(first, np.empty(room, np.int64), np.empty(room), np.empty(room))
            count = gate_all(
                self.model, self._beliefs, self.tracks, z, clutter, self._time_s, self._logic, pairs
            )
            if count >= 0:
                return pairs
            self._pair_room *= 4
            if self._pair_room > _MAX_PAIRS:
                raise ValueError(
                    f"the scan at {self._time_s:g} s has over {_MAX_PAIRS:,} ways to pair tracks "
                    "with detections; raise the detection threshold, or narrow the gate"
                )

    def _associate(self, pairs: Pairs, n_detections: int) -> Array:
        """Likely tracks choose first, and doubtful ones share what is left."""
        tracks = self.tracks
        weight, free = np.zeros(pairs.first[-1]), np.ones(n_detections)
        if len(weight):
            likely = (tracks["score"] > 0) | tracks["confirmed"]
            table = (pairs.first, pairs.detection, pairs.gain, free, weight)
            self._method(likely.nonzero()[0], *table)
            (assign_globally if self._jpda else self._method)((~likely).nonzero()[0], *table)
        return weight

    def _make_room(self, count: int) -> None:
        if count > len(self._tracks):
            tracks = np.zeros(2 * count, TRACK_RECORD)
            beliefs = blank_beliefs(self.model, 2 * count + N_SPARE)
            for new, old in zip((tracks, *beliefs), (self._tracks, *self._beliefs), strict=True):
                new[: self._count] = old[: self._count]
            self._tracks, self._beliefs = tracks, Beliefs(*beliefs)
