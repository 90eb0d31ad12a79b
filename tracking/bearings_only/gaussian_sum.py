"""The Gaussian-sum filter behind ``auto``: bearings may be outliers, and the target may turn.

The constants are empirical.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only import hypotheses, polar
from tracking.bearings_only.estimate import History, blank_history
from tracking.bearings_only.hypotheses import (
    PENDING,
    PENDING_S,
    RATE,
    STILL,
    Hypotheses,
    ManoeuvrePrior,
)
from tracking.bearings_only.log import BearingLog, Floats, Rows
from tracking.gaussian import add_outer, kernel, normal_log_pdf

#: The first bearings may be outliers, so the filter starts afresh from each of this many.
_START_ROWS = 4
#: A manoeuvre is reported once it is this probable.
_REPORT_PROBABILITY = 0.95
#: Each outlier adds one to a score, and each inlier takes this off. The score grows only while
#: more than two bearings in three are outliers.
_INLIER_CREDIT = 2
#: A manoeuvre that is found only at this score is a lost track.
_TOO_LATE = 10
#: Variance of the course per radian turned, for a rate that is not quite right.
_TURN_BLUR = 0.04
#: After a gap, a hypothesis whose bearing is less sure than this [rad] is lost: a linear update
#: would throw it anywhere. Any other is lost with this chance per duration of the log.
_LOST_SIGMA, _UNSEEN_PER_LOG = 0.5, 0.2
#: A lost target's log range and log speed change by about this, with the tails of Student's t.
_AGAIN_LOG_SD = 0.8
#: Columns of `FilterPass.events`.
INLIER, SQUARE, MANOEUVRE_S, CERTAINTY, RESTART, LOST, _EVENT_COLUMNS = range(7)


class GaussianSumParameters(NamedTuple):
    """How the filter is run.

    Hypotheses branch every `stride` rows. After `restart_after` outliers in a row the filter
    starts again. `accel_density` is the white acceleration of a moving target [m²/s³]. A step
    longer than `gap_s` is a gap.
    """

    outlier_share: float
    prior: ManoeuvrePrior
    stride: int
    restart_after: int
    accel_density: float
    greatest_range_m: float
    gap_s: float


@dataclass(frozen=True, slots=True)
class FilterPass:
    """One run over a log, and the log probability of the bearings under it.

    For each row, `events` holds the probability that the bearing is an inlier, that times its
    squared normalised innovation, the time and probability of a manoeuvre noticed there, 1
    where the filter restarted, and the chance that a gap has lost the target.
    """

    sigma_rad: Floats
    parameters: GaussianSumParameters
    history: History
    events: Floats
    evidence: float


def run_gaussian_sum(
    log: BearingLog, sigma: Floats, starts: Hypotheses, parameters: GaussianSumParameters
) -> FilterPass:
    """Filter a log. `starts` have their bearing and its variance left at zero."""
    room = hypotheses.KEPT + hypotheses.CHILDREN + 2 * len(starts.weight)
    bank, spare = hypotheses.blank_hypotheses(room), hypotheses.blank_hypotheses(room)
    history, events = blank_history(len(log), 2), np.zeros((len(log), _EVENT_COLUMNS))
    evidence = _run(
        log.rows(sigma), log.mirror_rad, starts, bank, spare, parameters, history, events
    )
    return FilterPass(sigma, parameters, history, events, evidence)


@kernel
def _run(
    rows: Rows,
    mirror: Floats,
    starts: Hypotheses,
    bank: Hypotheses,
    spare: Hypotheses,
    parameters: GaussianSumParameters,
    history: History,
    events: Floats,
) -> float:
    work, outlier_density = np.zeros((5, 4)), parameters.outlier_share / math.tau
    zero = len(work[:0])  # a literal 0 would compile callees twice
    count = age = outlier_score = since_branch = zero
    clock = evidence = 0.0
    all_outliers = 1.0  # the weight of "every bearing since the start was an outlier"
    for k in range(len(rows.step_s)):
        since_branch += 1
        gap = rows.step_s[k] > parameters.gap_s
        due = gap or (since_branch >= parameters.stride and rows.step_s[k] > 0.0)
        if due and parameters.prior.hazard > 0.0:
            span = rows.step_s[k] * (1 if gap else parameters.stride)
            count = hypotheses.branch(bank, count, parameters.prior, clock, span, work[:4])
        clock += rows.step_s[k]
        inlier = _update(rows, k, mirror[k], bank, count, parameters, events[k], work[:4])
        outlier_score = max(outlier_score + (1 if inlier < 0.5 else -_INLIER_CREDIT), 0)
        lost = events[k, LOST] / math.tau  # a target that may be anywhere has any bearing
        if count > 0 and (outlier_score > parameters.restart_after or inlier < 0.0):
            count, age, outlier_score, all_outliers, events[k, RESTART] = 0, 0, 0, 1.0, 1.0
        if age < _START_ROWS or lost > 0.0:
            fresh = all_outliers * (1.0 - parameters.outlier_share) / math.tau * (age < _START_ROWS)
            before, count = count, _start(rows, k, mirror[k], starts, bank, count, fresh + lost)
            if lost > 0.0:
                last, speed_mps = history.state[k - 1], parameters.prior.speed_mps
                _start_again(bank, before, count, last, rows.observer_m[k], speed_mps)
            if age < k or lost > 0.0:  # it has been somewhere else
                bank.tags[before:count, STILL] = 0.0
        total = 0.0
        for c in range(count):
            total += bank.weight[c]
        for c in range(count):
            bank.weight[c] /= total
        events[k, INLIER] = inlier if age > 0 else 1.0
        evidence, all_outliers = evidence + math.log(total), all_outliers * outlier_density / total
        if due or age < _START_ROWS:
            count, since_branch = hypotheses.reduce(bank, count, spare), 0
        age += 1
        x, P = history.state[k], history.covariance[k]
        hypotheses.summarise(bank, count, rows.observer_m[k], x, P, work)
        _report(bank, count, history.modes[k], events[k])
        if events[k, CERTAINTY] > 0.0 and outlier_score >= _TOO_LATE:
            events[k, CERTAINTY], outlier_score = 0.0, 2 * parameters.restart_after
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
def _start_again(
    bank: Hypotheses, first: int, count: int, last: Floats, observer: Floats, slowest_mps: float
) -> None:
    """Lean new hypotheses towards the range and speed of the state that was lost."""
    range_m = math.hypot(last[0] - observer[0], last[1] - observer[1])
    speed_mps = max(math.hypot(last[2], last[3]), slowest_mps)
    before = after = 0.0
    for c in range(first, count):
        farther = math.log(1.0 / bank.y[c, 1] / range_m)
        faster = math.log(max(1.0, math.sqrt(bank.P[c, 2, 2]) / bank.y[c, 1] / speed_mps))
        apart = (farther**2 + faster**2) / _AGAIN_LOG_SD**2
        before += bank.weight[c]
        bank.weight[c] *= 1.0 / (1.0 + apart / 4) ** 3 if apart < math.inf else 1.0
        after += bank.weight[c]
    for c in range(first, count):
        bank.weight[c] *= before / after


@kernel
def _update(
    rows: Rows,
    k: int,
    mirror: float,
    bank: Hypotheses,
    count: int,
    parameters: GaussianSumParameters,
    event: Floats,
    F: Floats,
) -> float:
    """Take in a bearing; return its probability of being an inlier, or -1 if nothing is left."""
    step, place = rows.step_s[k], rows.observer_m
    outlier_density = parameters.outlier_share / math.tau
    deviation = (place[k, 0] - place[k - 1, 0], place[k, 1] - place[k - 1, 1])
    total = inlier = square = 0.0
    for c in range(count):
        y, P = bank.y[c], bank.P[c]
        half_turn = bank.tags[c, RATE] * step / 2
        if half_turn != 0.0:
            hypotheses.turn(y, P, half_turn, _TURN_BLUR * abs(half_turn), 0.0, F)
        polar.predict(y, P, step, deviation, (0.0, 0.0), F)
        if half_turn != 0.0:
            hypotheses.turn(y, P, half_turn, _TURN_BLUR * abs(half_turn), 0.0, F)
        if step * parameters.accel_density > 0.0 and bank.tags[c, STILL] < 0.5:
            hypotheses.wander(y, P, step, parameters.accel_density)
        if step > parameters.gap_s:
            lost = bank.weight[c] * _chance_lost(P, bank.tags[c, STILL], parameters.prior, step)
            event[LOST] += lost
            bank.weight[c] -= lost
        innovation = wrap_angle(rows.bearing_rad[k] - y[0])
        variance = P[0, 0] + rows.sigma_rad[k] ** 2
        if abs(wrap_angle(mirror - y[0])) < abs(innovation):
            innovation = wrap_angle(mirror - y[0])
        fit = (1.0 - parameters.outlier_share) * math.exp(normal_log_pdf(innovation, variance))
        # The probability of an inlier, and the normalised innovation squared.
        beta, nis = fit / (fit + outlier_density), innovation * innovation / variance
        # The moments of "inlier, so updated" and "outlier, so left alone" together, as in PDA.
        cross = (P[0, 0], P[1, 0], P[2, 0], P[3, 0])
        for i in range(4):
            y[i] += beta * cross[i] * innovation / variance
        add_outer(P, cross, beta * ((1.0 - beta) * nis - 1.0) / variance)
        polar.limit_range(y, P, parameters.greatest_range_m)
        if not (P[1, 1] > 0.0 and y[1] > 0.0 and fit + P[1, 1] + P[2, 2] + P[3, 3] < math.inf):
            bank.weight[c] = 0.0
            continue
        inlier += bank.weight[c] * fit
        square += bank.weight[c] * fit * nis
        bank.weight[c] *= fit + outlier_density
        total += bank.weight[c]
    inlier, total = inlier + event[LOST] / math.tau, total + event[LOST] / math.tau
    square += event[LOST] / math.tau
    event[SQUARE] = square / total if total > 0.0 else 0.0
    return inlier / total if total > 0.0 else -1.0


@kernel
def _chance_lost(P: Floats, still: float, prior: ManoeuvrePrior, gap_s: float) -> float:
    """The probability that a hypothesis says nothing of where its target is after a gap."""
    if prior.hazard == 0.0 or still > 0.5:
        return 0.0
    if not P[0, 0] < _LOST_SIGMA**2:
        return 1.0
    return min(_UNSEEN_PER_LOG * gap_s * prior.slow_turn_rad_s, 1.0)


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
