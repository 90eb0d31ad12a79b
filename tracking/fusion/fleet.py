"""The aircraft that have been placed: follow them, trace them back, smooth them and end them."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from tracking.fusion import imm
from tracking.fusion.biases import Biases
from tracking.fusion.estimates import estimates, major_sigmas_m, path_bits
from tracking.fusion.following import HELD_SCORE, HOLD, MOST_SCORE, follow
from tracking.fusion.history import Smoothed, TickHistory, Trail
from tracking.fusion.model import N_MOTION, V_EAST, V_NORTH, Records
from tracking.fusion.network import count_baselines
from tracking.fusion.open_height import N_FOR_HEIGHT, widen
from tracking.fusion.ticks import Tick
from tracking.range_doppler.filtering import Beliefs

# These are empirical.
_MAX_COAST_S, _TRACE_GAP_S = 20.0, 12.0  # unheld, after which it is lost, or tracing back stops
_UNFIXED_COAST_S = 5.0  # for one that was never fixed, which may meet its mirror meanwhile
_FIRST_PD, _UNSEEN_PD = 0.75, 0.3  # on the paths whose tracks placed it, and on the others
_WITNESS_S, _FEWEST_HITS = 20.0, 4  # on a path, as confirmed its track
_TOO_FAST_MPS = 420.0
_LOST_SIGMAS = 3.0  # times the largest error that is reported
_FIRST_ROUNDS = 4  # of smoothing, for a newly placed aircraft


class FleetRules(NamedTuple):
    """The time between steps, whether ranges count, and the longest error ellipse of a position."""

    step_s: float
    ranges: bool
    limits_m: tuple[float, float]  # without bearings, and with them

    @property
    def n_holding(self) -> int:
        """The baselines that keep a placed aircraft. Bearings count as one."""
        return 2 if self.ranges else 3

    @property
    def n_fixing(self) -> int:
        """The baselines that allow an aircraft only one place."""
        return self.n_holding + 1


def _held(holds: Records, paths: Records) -> Records:
    return (holds["score"] >= HELD_SCORE) & (holds["age_s"] <= paths["recent_s"])


def _first_holds(members: Records) -> Records:
    holds = np.zeros((1, len(members)), HOLD)
    holds["pd"] = np.where(members >= 0, _FIRST_PD, _UNSEEN_PD)
    holds["score"] = np.where(members >= 0, MOST_SCORE, 0.0)
    return holds


class Fleet:
    """Holds the placed aircraft. Rows of `beliefs`, `means` and `covariances` match `trails`."""

    def __init__(self, biases: Biases, history: TickHistory, rules: FleetRules) -> None:
        self.trails: list[Trail] = []
        self.beliefs = imm.no_beliefs(biases.n_states)
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)
        self._holds = np.zeros((0, len(biases.paths)), HOLD)
        self._history, self._rules = history, rules

    def step(self, tick: Tick, paths: Records) -> list[int]:
        """Move on to a step, mark the detections that are taken, and return the rows now lost."""
        if not self.trails:
            return []
        rules, serials = self._rules, np.array([trail.serial for trail in self.trails])
        n_held = self._follow(self.beliefs, self._holds, serials, tick, paths, rules.step_s)
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)
        states = np.einsum("km,kmn->kn", self.beliefs.mu, self.beliefs.x)
        sound = np.hypot(self.means[:, V_EAST], self.means[:, V_NORTH]) < _TOO_FAST_MPS
        limits_m = np.take(rules.limits_m, self._holds["bearings"].any(axis=1))
        sound &= major_sigmas_m(self.covariances) < _LOST_SIGMAS * limits_m
        n_baselines = count_baselines(paths, paths["used"])
        lost, modes, held = [], self.beliefs.mu.copy(), _held(self._holds, paths)
        for k, (trail, count) in enumerate(zip(self.trails, n_held.tolist(), strict=True)):
            trail.extend(states[k], modes[k], held[k])
            trail.held = tick.number if count >= rules.n_holding and sound[k] else trail.held
            trail.fixed = tick.number if count >= rules.n_fixing else trail.fixed
            coast_s = _UNFIXED_COAST_S if trail.fixed is None and n_baselines > 1 else _MAX_COAST_S
            if not sound[k] or (tick.number - trail.held) * rules.step_s > coast_s:
                lost.append(k)
        return lost

    def bears_out(self, belief: Beliefs, members: Records, paths: Records) -> bool:
        """Whether the last few steps hold the detections that a hypothesis's tracks imply.

        A track that has long coasted, or wandered through clutter, fits a ghost only at its end.
        """
        rules, holds, n_hits = self._rules, _first_holds(members), np.zeros(len(paths), int)
        wanted = min(count_baselines(paths, members >= 0), rules.n_fixing)
        belief, ticks = imm.picked(belief, [0]), reversed(self._history.ticks)
        span_s = max(_WITNESS_S, _FEWEST_HITS * paths["recent_s"].max())
        for k, tick in enumerate(islice(ticks, math.ceil(span_s / rules.step_s))):
            scans = [scan._replace(echoes=scan.echoes.copy()) for scan in tick.scans]
            for scan in scans:
                scan.echoes["owner"] = -1
            dt = -rules.step_s if k else 0.0
            self._follow(belief, holds, np.zeros(1, int), tick._replace(scans=scans), paths, dt)
            for echoes in (scan.echoes for scan in scans):
                n_hits[echoes["path"][(echoes["owner"] == 0) & ~echoes["weak"]]] += 1
            if count_baselines(paths, n_hits >= _FEWEST_HITS) >= wanted:
                return True
        return False

    def place(self, trail: Trail, belief: Beliefs, members: Records, paths: Records) -> None:
        """Add an aircraft at the latest step, from its tracks there, and trace it back."""
        now, holds = self._history.ticks[-1], _first_holds(members)
        for scan in now.scans:
            rows, lit = ((scan.echoes["track"][:, None] == members) & (members >= 0)).nonzero()
            scan.echoes["owner"][rows], scan.echoes["path"][rows] = trail.serial, lit
        self._trace_back(trail, imm.picked(belief, [0]), holds.copy(), paths)
        self.trails.append(trail)
        self.beliefs = imm.joined([self.beliefs, belief])
        self._holds = np.concatenate([self._holds, holds])
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)

    def remove(self, rows: list[int]) -> list[Trail]:
        """Take some aircraft out, and return them."""
        if not rows:
            return []
        kept = np.ones(len(self.trails), bool)
        kept[rows] = False
        removed = [self.trails[k] for k in rows]
        self.trails = [trail for trail, stays in zip(self.trails, kept, strict=True) if stays]
        self.beliefs, self._holds = imm.picked(self.beliefs, kept), self._holds[kept]
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)
        return removed

    def refit(self, biases: Biases, *, first: int = 0) -> list[Smoothed]:
        """Smooth the aircraft from row `first` on, and let their filters go on from the result.

        That renews their linearisation, and gives them the latest biases.
        """
        owned, results = self._history.owned() if self.trails[first:] else {}, []
        for k, trail in enumerate(self.trails[first:], first):
            rounds = _FIRST_ROUNDS if first or trail.placed == self._history.ticks[-1].number else 1
            results.append(self._history.smooth(trail, owned.get(trail.serial), biases, rounds))
            self.beliefs.x[k], self.beliefs.P[k] = results[-1].mean, results[-1].covariance
        self.means, self.covariances = imm.moments(self.beliefs, N_MOTION)
        return results

    def latest(self, tick: Tick, biases: Biases) -> Records:
        """Each aircraft's `ESTIMATE` row at the latest step."""
        seen = path_bits((self._holds["age_s"] == 0) & (self._holds["score"] > 0))
        names = [trail.name for trail in self.trails]
        rows = estimates(names, tick.time_s, self.means, self.covariances, seen)
        rows["bearings"] = self._holds["bearings"].any(axis=1)
        if self._rules.ranges:
            fixed = np.array([-np.inf if t.fixed is None else t.fixed for t in self.trails])
            open_s = (tick.number - fixed) * self._rules.step_s
            if len(set(biases.paths["baseline"].tolist())) < N_FOR_HEIGHT:  # fixed by bearings
                open_s[:] = np.inf
            widen(rows, self._holds["pd"] > _UNSEEN_PD, open_s, biases.paths, biases.prior()[0])
        return rows

    def _follow(
        self,
        beliefs: Beliefs,
        holds: Records,
        serials: Records,
        tick: Tick,
        paths: Records,
        dt: float,
    ) -> Records:
        """Take a step, and return how many baselines then hold each aircraft."""
        imm.predict(beliefs, dt)
        holds["age_s"] += abs(dt)
        for scan in tick.scans:
            lit = np.flatnonzero((paths["feed"] == scan.feed) & paths["used"])
            lag_s = scan.time_s - tick.time_s
            follow(beliefs, holds, serials, paths, lit, scan.echoes, lag_s, scan.pd_scale)
        held = _held(holds, paths)
        return count_baselines(paths, held) + (held & holds["bearings"]).any(axis=1)

    def _trace_back(self, trail: Trail, belief: Beliefs, holds: Records, paths: Records) -> None:
        """Run an aircraft's filters backwards, to its first detections or its last reported row."""
        rules, serials = self._rules, np.array([trail.serial])
        trail.extend(belief.mu[0] @ belief.x[0], belief.mu[0].copy(), _held(holds, paths)[0])
        for tick in list(self._history.ticks)[-2::-1]:
            gap_s = (trail.first - tick.number) * rules.step_s
            if tick.number <= trail.reported or gap_s > _TRACE_GAP_S:
                break
            n_held = self._follow(belief, holds, serials, tick, paths, -rules.step_s)[0]
            trail.extend(belief.mu[0] @ belief.x[0], belief.mu[0].copy(), _held(holds, paths)[0])
            if not math.isfinite(trail.states[-1].sum()):
                break
            if n_held >= rules.n_holding and (holds["age_s"] == 0).any():
                trail.first = tick.number
        self._history.release(trail.serial, before=trail.first)
        trail.keep(slice(trail.placed - trail.first, None, -1))
