"""Peach's range-parameterised EKF: modified polar filters that start at different ranges.

A filter that has lost its weight is dropped, and filters that have met are merged. A bank of one is
the plain modified polar EKF. With a manoeuvre test, each alarm adds corrected copies.
"""

import math
from typing import NamedTuple

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only import glr, polar
from tracking.bearings_only.estimate import History, Manoeuvre, blank_history
from tracking.bearings_only.log import BearingLog, Floats, Rows
from tracking.gaussian import (
    copy_gaussian,
    kalman_update,
    kernel,
    normal_log_pdf,
    normalise_log_weights,
)

#: Lighter filters are dropped (Peach 1997, section 3).
_PRUNE_WEIGHT = 1e-3
#: Filters merge if they agree within these sigmas. Empirical: it trades accuracy for time.
_MERGE_SIGMAS = 0.2
#: Room for corrected copies, for each time that the manoeuvre test remembers. Empirical.
_SPARE_FILTERS = 6
#: Taken off the log weight of a filter whose range turns negative. Peach drops it; this does too,
#: unless it is the last.
_UNSTABLE_PENALTY = 100.0
#: Columns of an alarm: when the manoeuvre began, its size across the line of sight, and its sigmas.
_BEGAN_S, _SIZE_MPS, _STATISTIC, _ALARM_COLUMNS = range(4)


class RangeBankParameters(NamedTuple):
    """Process noise, Peach's γ, the farthest range, and the test for a manoeuvre."""

    accel_sigma: float
    plant_noise: float
    velocity_variance: float
    greatest_range_m: float
    test: glr.GlrTest


class _Bank(NamedTuple):
    """A slot is free when its weight is zero."""

    y: Floats
    P: Floats
    weight: Floats
    correlators: Floats


def run_range_bank(
    log: BearingLog,
    sigma_rad: Floats,
    starts: list[tuple[Floats, Floats]],
    weights: Floats,
    parameters: RangeBankParameters,
) -> tuple[History, tuple[Manoeuvre, ...]]:
    """Filter a log from Cartesian `starts` that already hold the first bearing."""
    slots = len(starts) + _SPARE_FILTERS * parameters.test.history
    bank = _Bank(
        np.zeros((slots, 4)),
        np.zeros((slots, 4, 4)),
        np.zeros(slots),
        np.zeros((slots, parameters.test.history, glr.COLUMNS)),
    )
    velocity = log.observer_velocity_mps()
    for c, (x, P) in enumerate(starts):
        bank.y[c], bank.P[c], bank.weight[c] = x, P, weights[c]
        polar.from_cartesian(bank.y[c], bank.P[c], log.observer_m[0], velocity[0], np.zeros((4, 4)))
    history, alarms = blank_history(len(log)), np.zeros((len(log), _ALARM_COLUMNS))
    _run(log.rows(sigma_rad), log.time_s, velocity, bank, parameters, history, alarms)
    found = (
        Manoeuvre(
            time_s=float(alarms[k, _BEGAN_S]),
            detected_s=float(log.time_s[k]),
            cross_speed_change_mps=float(alarms[k, _SIZE_MPS]),
            statistic=float(alarms[k, _STATISTIC]),
        )
        for k in np.flatnonzero(alarms[:, _STATISTIC])
    )
    return history, tuple(found)


@kernel
def _run(
    rows: Rows,
    time_s: Floats,
    velocity: Floats,
    bank: _Bank,
    parameters: RangeBankParameters,
    history: History,
    alarms: Floats,
) -> None:
    work = np.zeros((4, 4))
    memory, stride, updates = parameters.test.history, parameters.test.stride, 0
    for k in range(len(time_s)):
        if k > 0:
            if memory > 0 and rows.step_s[k] > 0.0:
                for c in range(len(bank.weight)):
                    if bank.weight[c] > 0.0 and updates % stride == 0:
                        glr.begin(bank.correlators[c, updates // stride % memory], time_s[k - 1])
                updates += 1
            history.normalised_innovation[k] = _step(rows, velocity, k, bank, parameters, work)
            _prune_and_merge(bank)
            if memory > 0 and updates % stride == 0:
                _test_for_manoeuvre(bank, parameters, alarms[k])
        y, P, total = history.state[k], history.covariance[k], 0.0
        for c in range(len(bank.weight)):
            if bank.weight[c] > 0.0:
                if total == 0.0:
                    copy_gaussian(y, P, bank.y[c], bank.P[c])
                total += bank.weight[c]
                polar.merge(y, P, bank.y[c], bank.P[c], bank.weight[c] / total)
        polar.to_cartesian(y, P, rows.observer_m[k], velocity[k], work)


@kernel
def _step(
    rows: Rows, velocity: Floats, k: int, bank: _Bank, parameters: RangeBankParameters, F: Floats
) -> float:
    """Predict, update and reweigh every filter; return the smallest normalised innovation."""
    step, place = rows.step_s[k], rows.observer_m
    deviation = (
        place[k, 0] - place[k - 1, 0] - step * velocity[k - 1, 0],
        place[k, 1] - place[k - 1, 1] - step * velocity[k - 1, 1],
    )
    delta_v = (velocity[k, 0] - velocity[k - 1, 0], velocity[k, 1] - velocity[k - 1, 1])
    smallest = math.inf
    for c in range(len(bank.weight)):
        if not bank.weight[c] > 0.0:
            bank.weight[c] = -math.inf
            continue
        y, P = bank.y[c], bank.P[c]
        if parameters.plant_noise > 0.0 and step > 0.0:
            _add_plant_noise(y, P, place[k - 1], velocity[k - 1], parameters, F)
        polar.predict(y, P, step, deviation, delta_v, F)
        polar.add_acceleration(y, P, step, parameters.accel_sigma)
        innovation = wrap_angle(rows.bearing_rad[k] - y[0])
        variance = P[0, 0] + rows.sigma_rad[k] ** 2
        glr.correlate(bank.correlators[c], F, P, innovation, variance)
        kalman_update(y, P, (P[0, 0], P[1, 0], P[2, 0], P[3, 0]), innovation, variance)
        bank.weight[c] = math.log(bank.weight[c]) + normal_log_pdf(innovation, variance)
        if y[1] <= 0.0:
            bank.weight[c] -= _UNSTABLE_PENALTY
        polar.limit_range(y, P, parameters.greatest_range_m)
        if abs(innovation) / math.sqrt(variance) < abs(smallest):
            smallest = innovation / math.sqrt(variance)
    normalise_log_weights(bank.weight)
    return smallest


@kernel
def _add_plant_noise(
    y: Floats,
    P: Floats,
    origin: Floats,
    velocity: Floats,
    parameters: RangeBankParameters,
    F: Floats,
) -> None:
    """Peach's section 4.2: a share γ of the covariance gets its first velocity variance back."""
    polar.to_cartesian(y, P, origin, velocity, F)
    for i in range(4):
        for j in range(4):
            if i >= 2 or j >= 2:
                fresh = parameters.velocity_variance if i == j else 0.0
                P[i, j] += parameters.plant_noise * (fresh - P[i, j])
    polar.from_cartesian(y, P, origin, velocity, F)


@kernel
def _prune_and_merge(bank: _Bank) -> None:
    weight = bank.weight
    for c in range(len(weight)):
        if weight[c] < _PRUNE_WEIGHT:
            weight[c] = 0.0
        for other in range(c if weight[c] > 0.0 else 0):
            if weight[c] > 0.0 and weight[other] > 0.0:
                a, b = (c, other) if weight[c] > weight[other] else (other, c)
                if polar.alike(bank.y[a], bank.P[a], bank.y[b], bank.P[b], _MERGE_SIGMAS):
                    weight[a] += weight[b]
                    polar.merge(bank.y[a], bank.P[a], bank.y[b], bank.P[b], weight[b] / weight[a])
                    weight[b] = 0.0


@kernel
def _test_for_manoeuvre(bank: _Bank, parameters: RangeBankParameters, alarm: Floats) -> None:
    """If every filter finds a manoeuvre, note its time, size and statistic, and correct for it."""
    weight, statistic, heaviest = bank.weight, math.inf, -1
    for c in range(len(weight)):
        if weight[c] > 0.0:
            statistic = min(statistic, glr.strongest(bank.correlators[c])[1])
            heaviest = c if heaviest < 0 or weight[c] > weight[heaviest] else heaviest
    if heaviest < 0 or statistic <= parameters.test.threshold:
        return
    best = bank.correlators[heaviest, glr.strongest(bank.correlators[heaviest])[0]]
    alarm[_BEGAN_S], alarm[_STATISTIC] = best[glr.START_S], statistic
    alarm[_SIZE_MPS] = best[glr.MATCH] / best[glr.ENERGY] / bank.y[heaviest, 1]
    _branch(bank, parameters)


@kernel
def _branch(bank: _Bank, parameters: RangeBankParameters) -> None:
    """Add corrected copies of each filter while there are free slots, and start the test anew."""
    before, shares, free = bank.weight.copy(), np.zeros(bank.correlators.shape[1]), 0
    for c in range(len(before)):
        if before[c] > 0.0:
            glr.shares(bank.correlators[c], parameters.test.threshold, shares)
            for j in range(len(shares)):
                while free < len(before) and before[free] > 0.0:
                    free += 1
                weight = before[c] * shares[j]
                if weight >= _PRUNE_WEIGHT and free < len(before):
                    copy_gaussian(bank.y[free], bank.P[free], bank.y[c], bank.P[c])
                    glr.apply(bank.y[free], bank.P[free], bank.correlators[c, j])
                    polar.limit_range(bank.y[free], bank.P[free], parameters.greatest_range_m)
                    bank.weight[free] = weight
                    bank.weight[c] = max(bank.weight[c] - weight, 0.0)
                    free += 1
    bank.correlators.fill(0.0)
