"""Generalised likelihood ratio test for a manoeuvre (Peach 1997, section 4.1).

Each filter keeps one correlator for every recent update at which a manoeuvre may have begun. A
correlator's signature is the error that a unit step in bearing rate would have left in the filter.
Peach prints it as a ramp in bearing alone, which leaves the rate uncorrected and the filter
inconsistent; here it goes through the filter's own Jacobians and gains.

Peach averages the corrections over the possible times. Here each likely time gets a filter of its
own, and later bearings choose: a small old turn and a large new one can fit equally well, and their
average fits nothing.
"""

import math

from tracking.bearings_only.log import Floats
from tracking.gaussian import add_outer, kernel, normalise_log_weights

#: A correlator is a row: four signature elements, then its correlation with the innovations, its
#: own energy, the manoeuvre's time, and the number of innovations so far.
MATCH, ENERGY, START_S, UPDATES, COLUMNS = 4, 5, 6, 7, 8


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
def shares(correlators: Floats, out: Floats) -> None:
    """Fill `out` with how a filter's weight divides among the times; the rest stays with it."""
    top = strongest(correlators)[1] ** 2 / 2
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
