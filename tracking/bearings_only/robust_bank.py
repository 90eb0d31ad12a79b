"""The Gaussian-sum filter behind ``auto``: bearings may be wild, and the target may turn."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only import hypotheses, polar
from tracking.bearings_only.estimate import History, blank_history
from tracking.bearings_only.hypotheses import PENDING, PENDING_S, RATE, STILL, Hypotheses, Odds
from tracking.bearings_only.log import BearingLog, Floats, Rows
from tracking.gaussian import add_outer, kernel, normal_log_pdf

_START_ROWS = 4  # the first bearings may be wild, so the filter starts afresh from each of them
_REPORT_PROBABILITY = 0.95
_TOO_LATE = 10  # a manoeuvre that is found only after so many wild bearings is a lost track
_TURN_BLUR = 0.04  # variance of the course per radian turned, for a rate that is not quite right
#: Columns of `Pass.events`.
INLIER, SQUARE, MANOEUVRE_S, CERTAINTY, RESTART = range(5)


class Tuning(NamedTuple):
    """How the filter is run.

    Hypotheses branch every `stride` rows. After `patience` wild bearings in a row the filter
    starts again.
    """

    wild_share: float
    odds: Odds
    stride: int
    patience: int
    accel_sigma: float
    greatest_range_m: float


@dataclass(frozen=True, slots=True)
class Pass:
    """One run over a log, and the log probability of the bearings under it.

    For each row, `events` holds the chance that the bearing is sound, that chance times its squared
    misfit, the time and probability of a manoeuvre noticed there, and 1 where the filter restarted.
    """

    sigma_rad: Floats
    wild_share: float
    history: History
    events: Floats
    evidence: float


def run_robust_bank(log: BearingLog, sigma: Floats, starts: Hypotheses, tuning: Tuning) -> Pass:
    """Filter a log. `starts` have their bearing and its variance left at zero."""
    room = hypotheses.KEPT + hypotheses.CHILDREN + 2 * len(starts.weight)
    bank, spare = hypotheses.blank_hypotheses(room), hypotheses.blank_hypotheses(room)
    history, events = blank_history(len(log), 2), np.zeros((len(log), 5))
    evidence = _run(log.rows(sigma), log.mirror_rad, starts, bank, spare, tuning, history, events)
    return Pass(sigma, tuning.wild_share, history, events, evidence)


@kernel
def _run(
    rows: Rows,
    mirror: Floats,
    starts: Hypotheses,
    bank: Hypotheses,
    spare: Hypotheses,
    tuning: Tuning,
    history: History,
    events: Floats,
) -> float:
    work, wild = np.zeros((5, 4)), tuning.wild_share / math.tau
    count = age = doubts = since_branch = len(work[:0])  # a literal 0 would compile callees twice
    clock = evidence = 0.0
    all_wild = 1.0  # the weight of "every bearing since the start was wild"
    for k in range(len(rows.step_s)):
        since_branch += 1
        due = since_branch >= tuning.stride and rows.step_s[k] > 0.0
        if due and tuning.odds.hazard > 0.0:
            span = rows.step_s[k] * tuning.stride
            count = hypotheses.branch(bank, count, tuning.odds, clock, span, work[:4])
        clock += rows.step_s[k]
        sound = _update(rows, k, mirror[k], bank, count, tuning, events[k], work[:4])
        doubts = doubts + 1 if sound < 0.5 else max(doubts - 2, 0)
        if count > 0 and (doubts > tuning.patience or sound < 0.0):
            count, age, doubts, all_wild, events[k, RESTART] = 0, 0, 0, 1.0, 1.0
        if age < _START_ROWS:
            fresh = all_wild * (1.0 - tuning.wild_share) / math.tau
            count = _start(rows, k, mirror[k], starts, bank, count, fresh)
        total = 0.0
        for c in range(count):
            total += bank.weight[c]
        for c in range(count):
            bank.weight[c] /= total
        events[k, INLIER] = sound if age > 0 else 1.0
        evidence, all_wild = evidence + math.log(total), all_wild * wild / total
        if due or age < _START_ROWS:
            count, since_branch = hypotheses.reduce(bank, count, spare), 0
        age += 1
        x, P = history.state[k], history.covariance[k]
        hypotheses.summarise(bank, count, rows.observer_m[k], x, P, work)
        _report(bank, count, history.modes[k], events[k])
        if events[k, CERTAINTY] > 0.0 and doubts >= _TOO_LATE:
            events[k, CERTAINTY], doubts = 0.0, 2 * tuning.patience
    return evidence


@kernel
def _start(
    rows: Rows,
    k: int,
    mirror: float,
    starts: Hypotheses,
    bank: Hypotheses,
    count: int,
    weight: float,
) -> int:
    """Add every starting hypothesis along this row's bearing, and along its mirror image."""
    sides = 1 if math.isnan(mirror) else 2
    for side in range(sides):
        for c in range(len(starts.weight)):
            hypotheses.put(bank, count, starts, c, weight * starts.weight[c] / sides)
            bank.y[count, 0] = mirror if side else rows.bearing_rad[k]
            bank.P[count, 0, 0] = rows.sigma_rad[k] ** 2
            count += 1
    return count


@kernel
def _update(
    rows: Rows,
    k: int,
    mirror: float,
    bank: Hypotheses,
    count: int,
    tuning: Tuning,
    event: Floats,
    F: Floats,
) -> float:
    """Take in a bearing; return the chance that it is sound, or -1 if no hypothesis is left."""
    step, place, wild = rows.step_s[k], rows.observer_m, tuning.wild_share / math.tau
    detour = (place[k, 0] - place[k - 1, 0], place[k, 1] - place[k - 1, 1])
    total = sound = square = 0.0
    for c in range(count):
        y, P = bank.y[c], bank.P[c]
        half_turn = bank.tags[c, RATE] * step / 2
        if half_turn != 0.0:
            hypotheses.turn(y, P, half_turn, _TURN_BLUR * abs(half_turn), 0.0, F)
        polar.predict(y, P, step, detour, (0.0, 0.0), F)
        if half_turn != 0.0:
            hypotheses.turn(y, P, half_turn, _TURN_BLUR * abs(half_turn), 0.0, F)
        if tuning.accel_sigma > 0.0 and bank.tags[c, STILL] < 0.5:
            polar.add_acceleration(y, P, step, tuning.accel_sigma)
        miss, variance = wrap_angle(rows.bearing_rad[k] - y[0]), P[0, 0] + rows.sigma_rad[k] ** 2
        if abs(wrap_angle(mirror - y[0])) < abs(miss):
            miss = wrap_angle(mirror - y[0])
        fit = (1.0 - tuning.wild_share) * math.exp(normal_log_pdf(miss, variance))
        trust, z2 = fit / (fit + wild), miss * miss / variance
        # The moments of "sound, so updated" and "wild, so left alone" together.
        cross = (P[0, 0], P[1, 0], P[2, 0], P[3, 0])
        for i in range(4):
            y[i] += trust * cross[i] * miss / variance
        add_outer(P, cross, trust * ((1.0 - trust) * z2 - 1.0) / variance)
        polar.limit_range(y, P, tuning.greatest_range_m)
        if not (P[1, 1] > 0.0 and y[1] > 0.0 and fit + P[1, 1] + P[2, 2] + P[3, 3] < math.inf):
            bank.weight[c] = 0.0
            continue
        sound += bank.weight[c] * fit
        square += bank.weight[c] * fit * z2
        bank.weight[c] *= fit + wild
        total += bank.weight[c]
    event[SQUARE] = square / total if total > 0.0 else 0.0
    return sound / total if total > 0.0 else -1.0


@kernel
def _report(bank: Hypotheses, count: int, modes: Floats, event: Floats) -> None:
    """Record the chance of standing still, and a manoeuvre once it is all but certain."""
    total = still = pending = when = 0.0
    for c in range(count):
        total += bank.weight[c]
        still += bank.weight[c] * bank.tags[c, STILL]
        pending += bank.weight[c] * bank.tags[c, PENDING]
        when += bank.weight[c] * bank.tags[c, PENDING_S]
    modes[0], modes[1] = still / total, 1.0 - still / total
    if pending > _REPORT_PROBABILITY * total:
        event[MANOEUVRE_S], event[CERTAINTY] = when / pending, pending / total
        for c in range(count):
            bank.tags[c, PENDING] = bank.tags[c, PENDING_S] = 0.0
