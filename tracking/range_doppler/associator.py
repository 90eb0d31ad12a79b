"""Decide, scan by scan, which detections belong to which target."""

import math

import numpy as np

from tracking.range_doppler import scan
from tracking.range_doppler.association import METHODS, assign_globally
from tracking.range_doppler.clutter import ClutterMap
from tracking.range_doppler.filtering import CLUTTER, Beliefs, blank_beliefs, discretise
from tracking.range_doppler.gating import gate_all
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.rules import Rules
from tracking.range_doppler.track_table import N_SPARE, TRACK_RECORD, Measurements, Pairs, Records

_BIRTHS_PER_SCAN = 0.02  # the prior rate of new targets in the whole map; empirical
_MAX_PAIRS = 1 << 22  # 100 MB of pairs
_SAME_STEP_S = 1e-6  # steps this close share their matrices


class Associator:
    """Holds the current tracks, tentative and confirmed, and feeds them one scan at a time."""

    def __init__(self, model: Model, rules: Rules, wavelength_m: float) -> None:
        self.model = model
        self.clutter = ClutterMap(wavelength_m)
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

    def step(self, time_s: float, z: Array, notch_hz: float, pd_scale: float) -> None:
        """Take in a scan whose detections `z` are valid and sorted by Doppler.

        The clutter density at each is left in the last column of `z`. `pd_scale` scales the
        probability of detection: 0 when the radar was blind.
        """
        self._make_room(self._count + len(z))
        expected = self._predict(time_s, notch_hz, pd_scale) if self._count else 0.0
        self._time_s = time_s
        clutter = self.clutter.density(z, expected)
        z[:, CLUTTER] = clutter
        pairs = self._gate(z, clutter)
        weight = self._associate(pairs, len(z))
        scan.find_rivals(self.tracks, len(z), pairs, weight)
        correct = scan.jpda_update if self._jpda else scan.kalman_update
        correct(self.model, self._beliefs, self.tracks, z, pairs, weight)
        birth_odds = _BIRTHS_PER_SCAN / self.clutter.area / clutter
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
            self.clutter.learn(z[birth_odds > 0])
        self.n_detections += len(z)

    def drop(self, serial: int) -> None:
        """Have a track deleted in the next scan, before it can take a detection."""
        tracks = self.tracks
        tracks["last_hit_s"][tracks["serial"] == serial] = -math.inf

    def _predict(self, time_s: float, notch_hz: float, pd_scale: float) -> float:
        step_s = time_s - self._time_s
        if not abs(step_s - self._step_s) < _SAME_STEP_S:
            self._step_s = step_s
            self._dynamics = discretise(self.model, np.array([step_s]))
        return scan.predict_all(
            self.model, self._beliefs, self.tracks, self._dynamics, notch_hz, pd_scale, step_s
        )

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
