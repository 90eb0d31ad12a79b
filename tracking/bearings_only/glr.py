"""Generalised likelihood ratio test for a manoeuvre (Peach 1997, section 4.1).

Each filter keeps one correlator for every recent update at which a manoeuvre may have begun. A
correlator's signature is the error that a unit step in bearing rate would have left in the filter.
Peach prints it as a ramp in bearing alone, which leaves the rate uncorrected and the filter
inconsistent; here it goes through the filter's own Jacobians and gains.

Peach averages the corrections over the possible times. Here each likely time gets a filter of its
own, and later bearings choose: a small old turn and a large new one can fit equally well, and their
average fits nothing.

Peach's bearings come every 20 s. Faster ones share a test, so that neither the rate of false alarms
nor the time that the test looks back depends on how often bearings are taken.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.options import FilterOptions
from tracking.gaussian import add_outer, kernel, normalise_log_weights

#: A correlator is a row: four signature elements, then its correlation with the innovations, its
#: own energy, the manoeuvre's time, and the number of innovations so far.
MATCH, ENERGY, START_S, UPDATES, COLUMNS = 4, 5, 6, 7, 8

#: Peach 1997, section 4.3: the threshold in sigmas, the tests remembered, the time between them,
#: and their number in an encounter.
_THRESHOLD, _HISTORY, _PERIOD_S, _TESTS_PER_LOG = 3.0, 16, 20.0, 64
#: About what Peach's values give.
_FALSE_ALARMS_PER_HOUR = 1.0
#: False alarms in a test of all the correlators, over those of one. Empirical.
_INDEPENDENT_CORRELATORS = 2.0
_LEAST_THRESHOLD = 1.0  # in sigmas; the chance of a false alarm cannot pass one


class GlrTest(NamedTuple):
    """The alarm level in sigmas, the updates from test to test, and the tests remembered."""

    threshold: float
    stride: int
    history: int


NO_TEST = GlrTest(math.inf, 1, 0)


def plan_test(log: BearingLog, options: FilterOptions) -> GlrTest:
    """The test that raises false alarms at the rate asked for, at this log's pace."""
    steps_s = np.diff(np.unique(log.time_s))
    step_s = float(np.median(steps_s)) if len(steps_s) else _PERIOD_S
    stride = max(min(round(_PERIOD_S / step_s), len(steps_s) // _TESTS_PER_LOG), 1)
    if options.glr_history:
        stride = 1  # it counts updates
    per_hour = options.glr_false_alarms_per_hour
    chance = (per_hour or _FALSE_ALARMS_PER_HOUR) * stride * step_s / 3600
    sigmas = -NormalDist().inv_cdf(min(chance / _INDEPENDENT_CORRELATORS, 1) / 2)
    sigmas = max(sigmas, _LEAST_THRESHOLD if per_hour else _THRESHOLD)
    return GlrTest(float(options.glr_threshold or sigmas), stride, options.glr_history or _HISTORY)


@kernel
def begin(correlator: Floats, time_s: float) -> None:
    """Start testing for a manoeuvre at this time."""
    correlator.fill(0.0)
    correlator[2], correlator[START_S] = 1.0, time_s


@kernel
def correlate(
    correlators: Floats, F: Floats, P: Floats, innovation: float, variance: float
) -> None:
    """Take in an innovation. `P` is the covariance before the update."""
    for row in correlators:
        a, b, c, d = row[0], row[1], row[2], row[3]
        expected = F[0, 0] * a + F[0, 1] * b + F[0, 2] * c + F[0, 3] * d
        for i in range(4):
            carried = F[i, 0] * a + F[i, 1] * b + F[i, 2] * c + F[i, 3] * d
            row[i] = carried - P[i, 0] / variance * expected
        row[MATCH] += expected * innovation / variance
        row[ENERGY] += expected * expected / variance
        row[UPDATES] += 1.0


@kernel
def strongest(correlators: Floats) -> tuple[int, float]:
    """The correlator that matches best, and its statistic in standard deviations.

    One that has seen a single innovation cannot tell a manoeuvre from a spike, so it waits.
    """
    best, top = 0, 0.0
    for j in range(len(correlators)):
        if correlators[j, ENERGY] > 0.0 and correlators[j, UPDATES] > 1.0:
            statistic = abs(correlators[j, MATCH]) / math.sqrt(correlators[j, ENERGY])
            if statistic > top:
                best, top = j, statistic
    return best, top


@kernel
def shares(correlators: Floats, threshold: float, out: Floats) -> None:
    """Fill `out` with how a filter's weight divides among the times; the rest stays with it.

    A threshold above Peach's says that a manoeuvre is that much less likely beforehand.
    """
    top = (strongest(correlators)[1] ** 2 - max(threshold**2 - _THRESHOLD**2, 0.0)) / 2
    for j in range(len(correlators)):
        energy = correlators[j, ENERGY]
        out[j] = correlators[j, MATCH] ** 2 / (2 * energy) if energy > 0.0 else -math.inf
    normalise_log_weights(out)
    for j in range(len(out)):
        out[j] /= 1.0 + math.exp(-top)


@kernel
def apply(y: Floats, P: Floats, correlator: Floats) -> None:
    """Correct a filter for a manoeuvre at one correlator's time."""
    signature = (correlator[0], correlator[1], correlator[2], correlator[3])
    for i in range(4):
        y[i] += correlator[MATCH] / correlator[ENERGY] * signature[i]
    add_outer(P, signature, 1.0 / correlator[ENERGY])
