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
    SIGMA_RANGE,
    SNR_DB,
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
# A chain may also start from a faint track's own peak, to find that track again after it is lost.
_CONTINUING, _FAINT_DB = 4.0, 15.0  # the score that it starts with, and the peak's SNR at most
_GATE = 14.0  # squared distance, in range and in Doppler
_SLACK = 1.5  # by which a chain's modes may fit a peak better than one Gaussian does
_TURNING_MODE = 1  # whose process noise that Gaussian gets
_MOST_TRIALS, _RETRIAL_HITS = 3, 2  # chains put forward in a scan; peaks before one is again
_SAME_STEP_S = 1e-6

_RATE = 2  # the state after range and Doppler
#: A peak in a recent scan, as the end of a chain. The scan's row of the same index is the peak.
_NODE = np.dtype(
    [
        ("score", "f8"),  # less the misses since; minus infinity if the peak is not to be used
        ("wait", "i8"),  # peaks to go before the chain is put forward again
    ]
)
#: The chain's peak before: how many scans back or 0, its row, and what this one then gained.
#: A first peak's gain is what it starts with over the score at birth.
_LINK = np.dtype([("gap", "i2"), ("row", "i4"), ("gain", "f4")])


class _Layers(NamedTuple):
    """The nodes of the last scans, shape (layers, room), and where the newest scan's are."""

    nodes: Records
    counts: Indices
    newest: int
    birth: float  # the score of a chain's first peak


@kernel
def _gain(z: Array, density: float, logic: Logic) -> float:
    """What a peak adds to a chain that predicts it with this density."""
    chance = _PD if z[WEAK] else _PD * _STRONG_SHARE
    most = _MOST_PER_SUSPECT_HIT if is_suspect(z, logic) else _MOST_PER_HIT
    gain = min(math.log(chance * density / z[CLUTTER]), most)
    return gain * logic.independence if gain > 0 else gain


@kernel
def _may_continue(z: Array, logic: Logic) -> bool:
    return z[SNR_DB] < _FAINT_DB and z[SIGMA_RANGE] <= logic.blurred_m and not z[PERSISTENT]


@kernel(inline="always")
def _doppler_ahead(x: Array, P: Array, mu: Array, t: int, gap_s: float) -> tuple[float, float]:
    """The mean and variance of Doppler over all the modes, before process noise."""
    mean = square = 0.0
    for a in range(x.shape[1]):
        doppler = x[t, a, DOPPLER] + gap_s * x[t, a, _RATE]
        spread = gap_s * (2 * P[t, a, DOPPLER, _RATE] + gap_s * P[t, a, _RATE, _RATE])
        mean += mu[t, a] * doppler
        square += mu[t, a] * (doppler * doppler + P[t, a, DOPPLER, DOPPLER] + spread)
    return mean, max(square - mean * mean, 0.0)


@kernel
def _link_layer(
    model: Model,
    beliefs: Beliefs,
    layers: _Layers,
    gap: int,
    dynamics: Dynamics,
    z: Array,
    logic: Logic,
    links: Records,
) -> None:
    """Let the chains that end `gap` scans back take the peaks for which they are the best so far.

    Only a pair that a rough likelihood leaves a chance is given to the filter.
    """
    (x, P, mu), (nodes, counts, newest, birth) = beliefs, layers
    F, Q, stay = dynamics.F[gap - 1], dynamics.Q[gap - 1], dynamics.stay[gap - 1]
    layer, room, trial = (newest - gap) % _LAYERS, nodes.shape[1], len(x) - 2
    dopplers, noise = z[:, DOPPLER].copy(), Q[_TURNING_MODE]
    for k in range(counts[layer]):
        old, t = nodes[layer, k], layer * room + k
        if old.score < birth - _DROP:
            continue
        mean, S_hz = _doppler_ahead(x, P, mu, t, F[DOPPLER, _RATE])
        S_hz += noise[DOPPLER, DOPPLER] + P[t, 0, DOPPLER, DOPPLER]  # the last stands in for R
        half, P_m = math.sqrt(_GATE * S_hz), P[t, 0, RANGE, RANGE] + noise[RANGE, RANGE]
        start_m, start_hz = x[t, 0, RANGE], x[t, 0, DOPPLER]
        for j in range(np.searchsorted(dopplers, mean - half), len(z)):
            if dopplers[j] > mean + half:
                break
            apart_m = z[j, RANGE] - start_m - F[RANGE, DOPPLER] * (start_hz + dopplers[j]) / 2
            S_m, node = P_m + z[j, SIGMA_RANGE] ** 2, nodes[newest, j]
            if apart_m * apart_m > _GATE * S_m or node.score == -math.inf:
                continue
            rough = math.log(_PD / (math.tau * math.sqrt(S_m * S_hz) * z[j, CLUTTER])) + _SLACK
            rough -= apart_m * apart_m / S_m / 2 + (dopplers[j] - mean) ** 2 / S_hz / 2
            if old.score + min(rough, _MOST_PER_HIT) <= node.score:
                continue
            copy_in_stack(x, P, mu, t, trial)
            predict(x, P, mu, trial, F, Q, 1.0, stay, model.shares)
            density = update(x, P, mu, trial, z[j], model.gains, 1, model.outlier_share)
            gain = _gain(z[j], density, logic)
            if old.score + gain > node.score:
                node.score, node.wait = old.score + gain, old.wait - 1
                links[j].gap, links[j].row, links[j].gain = gap, k, gain
                copy_in_stack(x, P, mu, trial, newest * room + j)


@kernel
def _extend(
    model: Model,
    beliefs: Beliefs,
    layers: _Layers,
    dynamics: Dynamics,
    z: Array,
    free: NDArray[np.bool_],
    pd_scale: float,
    logic: Logic,
    links: Records,
) -> tuple[float, float]:
    """Make a scan the newest layer. Return what a miss in it scores, and its best score."""
    (x, P, mu), (nodes, counts, newest, birth) = beliefs, layers
    counts[newest], n_blurred, best = len(z), 0, -math.inf
    for j in range(len(z)):
        blurred = z[j, SIGMA_RANGE] > logic.blurred_m
        usable, n_blurred = free[j] and not (blurred or z[j, PERSISTENT]), n_blurred + blurred
        nodes[newest, j].score, nodes[newest, j].wait = birth if usable else -math.inf, 0
        start(x, P, mu, newest * nodes.shape[1] + j, model.start, model.shares, z[j])
    for gap in range(1, len(dynamics.stay) + 1):
        _link_layer(model, beliefs, layers, gap, dynamics, z, logic, links)
    for j in range(len(z)):
        if not free[j] and _may_continue(z[j], logic):
            nodes[newest, j].score, links[j].gain = _CONTINUING, _CONTINUING - birth
    miss = logic.independence * math.log(1 - _PD * pd_scale * (1 - n_blurred / max(len(z), 1)))
    for layer in range(_LAYERS):
        for k in range(counts[layer]):
            node = nodes[layer, k]
            if layer == newest:
                node.score = min(node.score, logic.confirm_score + _MARGIN + _HEADROOM)
                best = max(best, node.score)
            else:
                node.score += miss
    return miss, best


class WeakSearch:
    """Follows chains through the unclaimed peaks of each scan, and puts forward the likely ones."""

    def __init__(self, history: ScanHistory, logic: Logic, wavelength_m: float) -> None:
        self._history, self._logic, self._wavelength_m = history, logic, wavelength_m
        self._model = models.imm(wavelength_m)
        self._needed = logic.confirm_score + _MARGIN
        self._nodes: Records = np.zeros((_LAYERS, 0), _NODE)
        self._beliefs = blank_beliefs(self._model, N_SPARE)
        self._counts = np.zeros(_LAYERS, np.int64)
        self._links: deque[Records] = deque(maxlen=RECALLED_SCANS)
        self._misses: deque[float] = deque(maxlen=RECALLED_SCANS)  # what each scan cost
        self._times_s: deque[float] = deque(maxlen=_LAYERS - 1)  # the latest first
        self._gaps_s: list[float] = []
        self._dynamics = discretise(self._model, np.zeros(0))
        self._birth = 0.0

    def step(self, peaks_per_scan: float) -> Iterator[Hits]:
        """Take in the history's latest scan, and give the likeliest chains that end in it.

        Every scan must be taken in. Claim each chain that you keep before taking the next.
        """
        history = self._history
        (z, _, free), newest = history.scans[history.now], history.now % _LAYERS
        self._birth = math.log(BIRTHS_PER_SCAN / max(peaks_per_scan, 1.0))
        self._make_room(len(z))
        self._advance(history.times_s[-1])
        links, pd_scale = np.zeros(len(z), _LINK), float(history.pd_scale[-1])
        layers = _Layers(self._nodes, self._counts, newest, self._birth)
        miss, best = _extend(
            self._model,
            self._beliefs,
            layers,
            self._dynamics,
            z,
            free,
            pd_scale,
            self._logic,
            links,
        )
        self._links.append(links)
        self._misses.append(miss)
        return self._likely(self._nodes[newest, : len(z)]) if best >= self._needed else iter(())

    def _likely(self, nodes: Records) -> Iterator[Hits]:
        due = np.flatnonzero((nodes["score"] >= self._needed) & (nodes["wait"] <= 0))
        for row in due[np.argsort(-nodes["score"][due])][:_MOST_TRIALS]:
            hits, score = self._trace(row)
            if score < self._needed:
                nodes["score"][row] = score
            else:
                nodes["wait"][row] = _RETRIAL_HITS
                yield hits
                self._restart_claimed()

    def _restart_claimed(self) -> None:
        """Let chains only continue from peaks that a track has just claimed.

        With their old scores they would outbid the true continuation, and lead it into noise.
        """
        history, missed = self._history, 0.0
        for age in range(min(_LAYERS, len(self._links))):
            free, links = history.scans[history.now - age].free, self._links[-1 - age]
            scores = self._nodes["score"][(history.now - age) % _LAYERS, : len(free)]
            spent = ~free & (scores > _CONTINUING + missed)
            scores[spent], links[spent] = _CONTINUING + missed, (0, 0, _CONTINUING - self._birth)
            missed += self._misses[-1 - age]

    def _trace(self, row: int) -> tuple[Hits, float]:
        """The chain that ends at a row, back to any peak since claimed, and its best score."""
        history, hits, age = self._history, {}, 0
        score = best = self._birth
        while True:
            hits[history.now - age] = history.scans[history.now - age].z[row]
            gap, row, gain = self._links[-1 - age][row].item()
            recalled = gap and age + gap < len(self._links)
            if not recalled:
                return hits, best if gap else max(best, score + gain)
            score += gain + sum(self._misses[-1 - k] for k in range(age + 1, age + gap))
            age += gap
            if not history.scans[history.now - age].free[row]:
                gap, _, gain = self._links[-1 - age][row].item()
                return hits, best if gap or not gain else max(best, score + gain)
            best = max(best, score)

    def _advance(self, time_s: float) -> None:
        gaps_s = [time_s - earlier for earlier in self._times_s]
        changes = (abs(new - old) for new, old in zip(gaps_s, self._gaps_s, strict=True))
        if len(gaps_s) != len(self._gaps_s) or max(changes, default=0) > _SAME_STEP_S:
            self._gaps_s, self._dynamics = gaps_s, discretise(self._model, np.array(gaps_s))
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
