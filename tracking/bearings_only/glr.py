"""Generalised likelihood ratio test for a manoeuvre (Peach 1997, section 4.1).

Each filter keeps one correlator for every recent update at which a manoeuvre may have begun. A
correlator's signature is the error that a unit step in bearing rate would have left in the filter.
Peach prints it as a ramp in bearing alone, which leaves the rate uncorrected and the filter
inconsistent; here it goes through the filter's own Jacobians and gains.
"""

import math

from tracking.bearings_only.gaussian import absorb, add_outer, assign, kernel
from tracking.bearings_only.log import Floats

#: A correlator is a row: four signature elements, then these.
MATCH, ENERGY, START_S, COLUMNS = 4, 5, 6, 7


@kernel
def begin(correlator: Floats, time_s: float) -> None:
    """Start listening for a manoeuvre at this time."""
    correlator.fill(0.0)
    correlator[2], correlator[START_S] = 1.0, time_s


@kernel
def correlate(correlators: Floats, F: Floats, P: Floats, miss: float, variance: float) -> None:
    """Take in an innovation. `P` is the covariance before the update."""
    for row in correlators:
        a, b, c, d = row[0], row[1], row[2], row[3]
        expected = F[0, 0] * a + F[0, 1] * b + F[0, 2] * c + F[0, 3] * d
        for i in range(4):
            carried = F[i, 0] * a + F[i, 1] * b + F[i, 2] * c + F[i, 3] * d
            row[i] = carried - P[i, 0] / variance * expected
        row[MATCH] += expected * miss / variance
        row[ENERGY] += expected * expected / variance


@kernel
def strongest(correlators: Floats) -> tuple[int, float]:
    """The correlator that matches best, and its statistic in standard deviations."""
    best, top = 0, 0.0
    for j in range(len(correlators)):
        if correlators[j, ENERGY] > 0.0:
            statistic = abs(correlators[j, MATCH]) / math.sqrt(correlators[j, ENERGY])
            if statistic > top:
                best, top = j, statistic
    return best, top


@kernel
def corrected(
    y_new: Floats, P_new: Floats, y: Floats, P: Floats, correlators: Floats, work: Floats
) -> None:
    """The filter as corrected for a manoeuvre, averaged over when it began. `work` is 5 by 4."""
    top = strongest(correlators)[1]
    y_one, P_one, total = work[4], work[:4], 0.0
    assign(y_new, P_new, y, P)
    for row in correlators:
        if row[ENERGY] > 0.0:
            size = row[MATCH] / row[ENERGY]
            weight = math.exp((size * row[MATCH] - top * top) / 2)
            assign(y_one, P_one, y, P)
            for i in range(4):
                y_one[i] += size * row[i]
            add_outer(P_one, (row[0], row[1], row[2], row[3]), 1.0 / row[ENERGY])
            total += weight
            if weight > 0.0:
                absorb(y_new, P_new, y_one, P_one, weight / total)
