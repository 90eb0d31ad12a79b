"""Decide, scan by scan, which detections belong to which target."""

import math
from dataclasses import dataclass

import numpy as np

from tracking.range_doppler import scan
from tracking.range_doppler.association import METHODS, assign_globally
from tracking.range_doppler.books import BOOK, N_SPARE, Logic, Pairs, Records
from tracking.range_doppler.clutter import ClutterMap
from tracking.range_doppler.filtering import Beliefs, blank_beliefs, discretise
from tracking.range_doppler.gating import gate_all
from tracking.range_doppler.models import Array, Model

_BIRTHS_PER_SCAN = 0.02
_SLOW_MPS = 30.0
_MAX_PAIRS = 1 << 22


@dataclass(frozen=True, kw_only=True, slots=True)
class Rules:
    """How tracks gate, share detections, begin and end.

    Attributes
    ----------
    association
        ``global``, ``jpda`` or ``nearest``.
    gate_size, gate_box
        The elliptical gate's squared Mahalanobis distance; or, if given, the half-widths of a
        rectangular gate [m, Hz].
    confirm_score
        The log odds of being real that confirm a track.
    blurred_m
        A detection whose range SD is greater, as in a silent programme, can keep a track alive but
        cannot help to confirm it.
    m_of_n, max_misses
        If given, M detections in the first N scans confirm a track instead, and `max_misses` in a
        row delete it.
    max_coast_s
        The longest a track lives without a detection, blind or not.
    """

    association: str = "global"
    gate_size: float = 40.0
    gate_box: tuple[float, float] | None = None
    confirm_score: float = 7.0
    blurred_m: float = math.inf
    m_of_n: tuple[int, int] | None = None
    max_misses: int = 4
    max_coast_s: float = 60.0

    def __post_init__(self) -> None:
        if self.association not in METHODS:
            raise ValueError(
                f"association must be one of {', '.join(METHODS)}, got {self.association}"
            )

    def logic(self, wavelength_m: float) -> Logic:
        """The same rules for the kernels."""
        box_m, box_hz = self.gate_box or (math.inf, math.inf)
        min_hits, max_looks = self.m_of_n or (0, 0)
        return Logic(
            math.inf if self.gate_box else float(self.gate_size),
            float(box_m),
            float(box_hz),
            self.association == "nearest",
            float(self.confirm_score),
            min_hits,
            max_looks,
            self.max_misses,
            float(self.max_coast_s),
            _SLOW_MPS / wavelength_m,
            float(self.blurred_m),
        )


class Associator:
    """Holds the current tracks, tentative and confirmed, and feeds them one scan at a time."""

    def __init__(self, model: Model, rules: Rules, wavelength_m: float) -> None:
        self.model = model
        self.clutter = ClutterMap(wavelength_m)
        self.n_detections = 0
        self._method = METHODS[rules.association]
        self._soft = rules.association == "jpda"
        self._logic = rules.logic(wavelength_m)
        self._books = np.zeros(0, BOOK)
        self._beliefs = blank_beliefs(model, N_SPARE)
        self._count = 0
        self._pair_room = 256
        self._time_s = math.nan
        self._step_s = math.nan

    @property
    def books(self) -> Records:
        """The current tracks' records, oldest first."""
        return self._books[: self._count]

    def step(self, time_s: float, z: Array, notch_hz: float, clarity: float) -> None:
        """Take in a scan whose detections `z` are valid and sorted by Doppler.

        The clutter density at each is left in the last column of `z`. `clarity` scales the
        probability of detection: 0 when the radar was blind.
        """
        self._make_room(self._count + len(z))
        expected = self._predict(time_s, notch_hz, clarity) if self._count else 0.0
        self._time_s = time_s
        clutter = self.clutter.density(z, expected)
        z[:, -1] = clutter
        pairs = self._gate(z, clutter)
        weight = self._associate(pairs, len(z))
        scan.find_rivals(self.books, len(z), pairs, weight)
        correct = scan.update_softly if self._soft else scan.update_firmly
        correct(self.model, self._beliefs, self.books, z, pairs, weight)
        birth_odds = _BIRTHS_PER_SCAN / self.clutter.area / clutter
        self._count = scan.renew_all(
            self.model,
            self._beliefs,
            self._books,
            z,
            pairs,
            weight,
            birth_odds,
            self.n_detections,
            time_s,
            self._logic,
        )
        if clarity > 0:
            self.clutter.learn(z[birth_odds > 0])
        self.n_detections += len(z)

    def drop(self, serial: int) -> None:
        """Have a track deleted in the next scan, before it can take a detection."""
        books = self.books
        books["last_hit_s"][books["serial"] == serial] = -math.inf

    def _predict(self, time_s: float, notch_hz: float, clarity: float) -> float:
        step_s = time_s - self._time_s
        if not abs(step_s - self._step_s) < 1e-6:
            self._step_s = step_s
            self._motion = [part[0] for part in discretise(self.model, np.array([step_s]))]
        F, Q, growth, stay = self._motion
        return scan.predict_all(
            self.model, self._beliefs, self.books, F, Q, growth, stay, notch_hz, clarity, step_s
        )

    def _gate(self, z: Array, clutter: Array) -> Pairs:
        while True:
            room = self._pair_room
            first = np.zeros(self._count + 1, np.int64)
            pairs = Pairs(first, np.empty(room, np.int64), np.empty(room), np.empty(room))
            count = gate_all(
                self.model, self._beliefs, self.books, z, clutter, self._time_s, self._logic, pairs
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
        books = self.books
        weight, free = np.zeros(pairs.first[-1]), np.ones(n_detections)
        if len(weight):
            likely = (books["score"] > 0) | books["confirmed"]
            table = (pairs.first, pairs.detection, pairs.gain, free, weight)
            self._method(likely.nonzero()[0], *table)
            (assign_globally if self._soft else self._method)((~likely).nonzero()[0], *table)
        return weight

    def _make_room(self, count: int) -> None:
        if count > len(self._books):
            books = np.zeros(2 * count, BOOK)
            beliefs = blank_beliefs(self.model, 2 * count + N_SPARE)
            for new, old in zip((books, *beliefs), (self._books, *self._beliefs), strict=True):
                new[: self._count] = old[: self._count]
            self._books, self._beliefs = books, Beliefs(*beliefs)
