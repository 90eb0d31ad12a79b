"""The aircraft that have been placed: follow them, trace them back, smooth them and end them."""

import math
from typing import NamedTuple

import numpy as np

from tracking.fusion import imm
from tracking.fusion.biases import Biases
from tracking.fusion.estimates import estimates, major_sigmas_m
from tracking.fusion.following import HELD_SCORE, HOLD, MOST_SCORE, follow
from tracking.fusion.history import Smoothed, TickHistory, Trail
from tracking.fusion.model import N_MOTION, V_EAST, V_NORTH, Records
from tracking.fusion.network import count_baselines
from tracking.fusion.ticks import Tick
from tracking.gaussian import Floats
from tracking.range_doppler.filtering import Beliefs

# These are empirical.
_TRACE_GAP_S = 12.0  # unheld, after which tracing back stops
_FIRST_PD, _UNSEEN_PD = 0.75, 0.3  # on the paths whose tracks placed it, and on the others
_TOO_FAST_MPS = 420.0
_LOST_SIGMAS = 3.0  # times the largest error that is reported
_FIRST_ROUNDS = 4  # of smoothing, for a newly placed aircraft


class FleetRules(NamedTuple):
    """How many baselines hold an aircraft and fix it, with bearings as one, and when it is lost."""

    step_s: float
    n_holding: int
    n_fixing: int
    max_coast_s: float
    max_error_m: float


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
        sound &= major_sigmas_m(self.covariances) < _LOST_SIGMAS * rules.max_error_m
        lost, modes = [], self.beliefs.mu.copy()
        for k, (trail, count) in enumerate(zip(self.trails, n_held.tolist(), strict=True)):
            trail.states.append(states[k])
            trail.modes.append(modes[k])
            trail.held = tick.number if count >= rules.n_holding and sound[k] else trail.held
            trail.fixed = tick.number if count >= rules.n_fixing else trail.fixed
            if not sound[k] or (tick.number - trail.held) * rules.step_s > rules.max_coast_s:
                lost.append(k)
        return lost

    def place(self, trail: Trail, belief: Beliefs, members: Records, biases: Biases) -> None:
        """Add an aircraft at the latest step, from its tracks there, and trace it back."""
        now, holds = self._history.ticks[-1], np.zeros((1, len(members)), HOLD)
        holds["pd"] = np.where(members >= 0, _FIRST_PD, _UNSEEN_PD)
        holds["score"] = np.where(members >= 0, MOST_SCORE, 0.0)
        for scan in now.scans:
            rows, paths = (scan.echoes["track"][:, None] == members).nonzero()
            rows, paths = rows[members[paths] >= 0], paths[members[paths] >= 0]
            scan.echoes["owner"][rows], scan.echoes["path"][rows] = trail.serial, paths
        self._trace_back(trail, imm.picked(belief, [0]), holds.copy(), biases.paths)
        self.trails.append(trail)
        self.beliefs = imm.joined([self.beliefs, belief])
        self._holds = np.concatenate([self._holds, holds])

    def remove(self, rows: list[int]) -> list[Trail]:
        """Take some aircraft out, and return them."""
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

    def latest(self, tick: Tick) -> Records:
        """Each aircraft's `ESTIMATE` row at the latest step."""
        bits = np.uint64(1) << np.arange(self._holds.shape[1], dtype=np.uint64)
        paths = (self._holds["age_s"] == 0) * (self._holds["score"] > 0) @ bits
        names = [trail.name for trail in self.trails]
        return estimates(names, tick.time_s, self.means, self.covariances, paths)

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
        held = (holds["score"] >= HELD_SCORE) & (holds["age_s"] <= paths["recent_s"])
        return count_baselines(paths, held) + (held & holds["bearings"]).any(axis=1)

    def _trace_back(self, trail: Trail, belief: Beliefs, holds: Records, paths: Records) -> None:
        """Run an aircraft's filters backwards, to its first detections or its last reported row."""
        rules, serials = self._rules, np.array([trail.serial])
        states: list[Floats] = [belief.mu[0] @ belief.x[0]]
        modes: list[Floats] = [belief.mu[0].copy()]
        for tick in list(self._history.ticks)[-2::-1]:
            gap_s = (trail.first - tick.number) * rules.step_s
            if tick.number <= trail.reported or gap_s > _TRACE_GAP_S:
                break
            n_held = self._follow(belief, holds, serials, tick, paths, -rules.step_s)[0]
            states.append(belief.mu[0] @ belief.x[0])
            modes.append(belief.mu[0].copy())
            if not math.isfinite(states[-1].sum()):
                break
            if n_held >= rules.n_holding and (holds["age_s"] == 0).any():
                trail.first = tick.number
        count = trail.placed + 1 - trail.first
        self._history.release(trail.serial, trail.placed - len(states), trail.first)
        trail.states, trail.modes = states[count - 1 :: -1], modes[count - 1 :: -1]
