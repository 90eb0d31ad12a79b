"""Track before detect: find aircraft in the peaks below the detection threshold.

Every peak that no track has taken keeps the best chain of earlier peaks that leads to it, with that
chain's filter and score (Viterbi's algorithm). No choice is final, so a noise peak beside an echo
cannot lead a chain astray. A score is the log odds that the chain is an aircraft, as a track's is.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel
from tracking.gaussian import copy_in_stack
from tracking.range_doppler import models
from tracking.range_doppler.association import Indices
from tracking.range_doppler.clutter import BIRTHS_PER_SCAN
from tracking.range_doppler.filtering import (
    CLUTTER,
    DOPPLER,
    PERSISTENT,
    RANGE,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    WEAK,
    Beliefs,
    Dynamics,
    blank_beliefs,
    discretise,
    predict,
    start,
    update,
)
from tracking.range_doppler.history import RECALLED_SCANS, Hits, ScanHistory
from tracking.range_doppler.models import Array, Model
from tracking.range_doppler.rules import Logic
from tracking.range_doppler.scan import is_suspect
from tracking.range_doppler.track_table import N_SPARE, Records

# All these are empirical, for an echo that averages 9 dB.
_PD, _STRONG_SHARE = 0.45, 0.35  # its chance of giving a peak, and that this is a detection
_LAYERS = 13  # scans whose peaks are kept, which bridges 11 misses
_DROP = 3.6  # below the score at birth, at which a chain is given up
_MOST_PER_HIT, _MOST_PER_SUSPECT_HIT = 5.0, 2.0  # as false echoes repeat; so it takes six peaks
_MARGIN = 6.0  # over a track's confirming score, for noise that is not quite as modelled
_HEADROOM = 8.0  # the most that a score rises above that, so that a dead chain soon falls below
_GATE = 14.0  # squared distance, in range and in Doppler
_MOST_TRIALS, _RETRIAL_HITS = 3, 2  # chains put forward in a scan; peaks before one is again
_SAME_STEP_S = 1e-6

_RATE = 2  # the state after range and Doppler
_NODE = np.dtype(
    [
        ("score", "f8"),  # less the misses since
        ("wait", "i8"),  # peaks to go before its chain is put forward again
        ("row", "i8"),
        ("range_m", "f8"),
    ]
)


class _Links(NamedTuple):
    """For each row of a scan: how many scans back its chain goes on, at which row, and its gain."""

    gap: Indices
    row: Indices
    gain: Array


class _Step(NamedTuple):
    """What the kernel needs of one scan, besides its peaks."""

    layer: int
    birth: float
    ceiling: float
    wavelength_m: float
    logic: Logic


@kernel
def _could_follow(
    beliefs: Beliefs, t: int, z: Array, j: int, gap_s: float, Q: Array, wavelength_m: float
) -> bool:
    """A quick gate in range, and in Doppler by the spread of all the modes together."""
    x, P, mu = beliefs
    travel_m = -wavelength_m * gap_s * (x[t, 0, DOPPLER] + z[j, DOPPLER]) / 2
    apart_m = z[j, RANGE] - x[t, 0, RANGE] - travel_m
    if apart_m**2 > _GATE * (P[t, 0, RANGE, RANGE] + z[j, SIGMA_RANGE] ** 2 + Q[-1, RANGE, RANGE]):
        return False
    square, variance = 0.0, z[j, SIGMA_DOPPLER] ** 2 + Q[1, DOPPLER, DOPPLER]
    for a in range(x.shape[1]):
        square += mu[t, a] * (z[j, DOPPLER] - x[t, a, DOPPLER] - gap_s * x[t, a, _RATE]) ** 2
        spread = gap_s * (2 * P[t, a, DOPPLER, _RATE] + gap_s * P[t, a, _RATE, _RATE])
        variance += mu[t, a] * (P[t, a, DOPPLER, DOPPLER] + spread)
    return square < _GATE * variance


@kernel
def _gain(z: Array, density: float, logic: Logic) -> float:
    """What a peak adds to a chain that predicts it with this density."""
    chance = _PD if z[WEAK] else _PD * _STRONG_SHARE
    most = _MOST_PER_SUSPECT_HIT if is_suspect(z, logic) else _MOST_PER_HIT
    gain = min(math.log(chance * density / z[CLUTTER]), most)
    return gain * logic.independence if gain > 0 else gain


@kernel
def _link(
    model: Model,
    beliefs: Beliefs,
    nodes: Records,
    counts: Indices,
    gaps_s: Array,
    dynamics: Dynamics,
    z: Array,
    step: _Step,
    links: _Links,
) -> None:
    """Give each node of the newest layer its best chain. Each layer is in order of range."""
    x, P, mu = beliefs
    room, trial, newest = nodes.shape[1], len(x) - 2, nodes[step.layer]
    for n in range(counts[step.layer]):
        start(x, P, mu, step.layer * room + n, model.start, model.shares, z[newest[n].row])
    for g in range(len(gaps_s)):
        layer, F, Q = (step.layer - 1 - g) % _LAYERS, dynamics.F[g], dynamics.Q[g]
        ranges_m = nodes[layer, : counts[layer]]["range_m"]
        for n in range(counts[step.layer]):
            node, j = newest[n], newest[n].row
            back_m = z[j, RANGE] + step.wavelength_m * gaps_s[g] * z[j, DOPPLER]
            reach_m = math.sqrt(_GATE * (4 * z[j, SIGMA_RANGE] ** 2 + 4 * Q[-1, RANGE, RANGE]))
            for k in range(np.searchsorted(ranges_m, back_m - reach_m), len(ranges_m)):
                old, t = nodes[layer, k], layer * room + k
                if old.range_m > back_m + reach_m:
                    break
                if old.score < step.birth - _DROP or old.score + _MOST_PER_HIT < node.score:
                    continue
                if not _could_follow(beliefs, t, z, j, gaps_s[g], Q, step.wavelength_m):
                    continue
                copy_in_stack(x, P, mu, t, trial)
                predict(x, P, mu, trial, F, Q, dynamics.growth[g], dynamics.stay[g], model.shares)
                density = update(x, P, mu, trial, z[j], model.gains, 1, model.outlier_share)
                gain = _gain(z[j], density, step.logic)
                if old.score + gain > node.score:
                    node.score, node.wait = old.score + gain, old.wait - 1
                    links.gap[j], links.row[j], links.gain[j] = g + 1, old.row, gain
                    copy_in_stack(x, P, mu, trial, step.layer * room + n)
    for n in range(counts[step.layer]):
        newest[n].score = min(newest[n].score, step.ceiling)


class WeakSearch:
    """Follows chains through the unclaimed peaks of each scan, and puts forward the likely ones."""

    def __init__(self, history: ScanHistory, logic: Logic, wavelength_m: float) -> None:
        self._history, self._logic, self._wavelength_m = history, logic, wavelength_m
        self._model = models.imm(wavelength_m)
        self._needed = logic.confirm_score + _MARGIN
        self._nodes: Records = np.zeros((_LAYERS, 0), _NODE)
        self._beliefs = blank_beliefs(self._model, N_SPARE)
        self._counts = np.zeros(_LAYERS, np.int64)
        self._links: deque[_Links] = deque(maxlen=RECALLED_SCANS)
        self._misses: deque[float] = deque(maxlen=RECALLED_SCANS)  # what each scan cost
        self._times_s: deque[float] = deque(maxlen=_LAYERS - 1)  # the latest first
        self._gaps_s = np.zeros(0)
        self._dynamics = discretise(self._model, self._gaps_s)
        self._birth = 0.0

    def step(self, peaks_per_scan: float) -> None:
        """Extend the chains by the history's latest scan. Every scan must be taken in."""
        history, logic = self._history, self._logic
        (z, _, free), layer = history.scans[history.now], history.now % _LAYERS
        sharp = z[:, SIGMA_RANGE] <= logic.blurred_m
        rows = np.flatnonzero(free & sharp & (z[:, PERSISTENT] == 0))
        rows = rows[z[rows, RANGE].argsort()]
        self._birth = math.log(BIRTHS_PER_SCAN / max(peaks_per_scan, 1.0))
        self._make_room(len(rows))
        self._counts[layer] = len(rows)
        newest = self._nodes[layer, : len(rows)]
        newest["score"], newest["wait"], newest["row"] = self._birth, 0, rows
        newest["range_m"] = z[rows, RANGE]
        links = _Links(np.zeros(len(z), np.int64), np.zeros(len(z), np.int64), np.zeros(len(z)))
        self._advance(history.times_s[-1])
        step = _Step(layer, self._birth, self._needed + _HEADROOM, self._wavelength_m, logic)
        stack = (self._model, self._beliefs, self._nodes, self._counts)
        _link(*stack, self._gaps_s, self._dynamics, z, step, links)
        visible = history.pd_scale[-1] * (np.count_nonzero(sharp) / len(z) if len(z) else 1.0)
        miss = logic.independence * math.log(1 - _PD * visible)
        self._nodes["score"] += miss
        newest["score"] -= miss
        self._links.append(links)
        self._misses.append(miss)

    def likely_chains(self) -> Iterator[Hits]:
        """The best chains that end in the latest scan, if they score enough. Claim any you keep."""
        layer = self._history.now % _LAYERS
        newest = self._nodes[layer, : self._counts[layer]]
        due = np.flatnonzero((newest["score"] >= self._needed) & (newest["wait"] <= 0))
        for n in due[np.argsort(-newest["score"][due])][:_MOST_TRIALS]:
            hits, score = self._trace(int(newest["row"][n]))
            if score < self._needed:
                newest["score"][n] = score
            else:
                newest["wait"][n] = _RETRIAL_HITS
                yield hits

    def _trace(self, row: int) -> tuple[Hits, float]:
        """The chain that ends at a row, back to any peak since claimed, and its score."""
        history, hits, age, score = self._history, {}, 0, self._birth
        while True:
            hits[history.now - age] = history.scans[history.now - age].z[row]
            links = self._links[-1 - age]
            gap, gain, row = int(links.gap[row]), float(links.gain[row]), int(links.row[row])
            if not gap or age + gap >= len(self._links):
                return hits, score
            if not history.scans[history.now - age - gap].free[row]:
                return hits, score
            score += gain + sum(self._misses[-1 - k] for k in range(age + 1, age + gap))
            age += gap

    def _advance(self, time_s: float) -> None:
        gaps_s: NDArray[np.float64] = time_s - np.array(self._times_s)
        same = len(gaps_s) == len(self._gaps_s)
        if not (same and np.abs(gaps_s - self._gaps_s).max(initial=0) < _SAME_STEP_S):
            self._gaps_s, self._dynamics = gaps_s, discretise(self._model, gaps_s)
        self._times_s.appendleft(time_s)

    def _make_room(self, count: int) -> None:
        room = self._nodes.shape[1]
        if count > room:
            nodes = np.zeros((_LAYERS, count + count // 2), _NODE)
            beliefs = blank_beliefs(self._model, nodes.size + N_SPARE)
            nodes[:, :room] = self._nodes
            for new, old in zip(beliefs, self._beliefs, strict=True):
                layers = new[:-N_SPARE].reshape(*nodes.shape, *new.shape[1:])
                layers[:, :room] = old[:-N_SPARE].reshape(_LAYERS, room, *new.shape[1:])
            self._nodes, self._beliefs = nodes, beliefs
