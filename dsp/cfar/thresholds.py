"""The factor on a noise estimate that gives a chosen false-alarm probability.

A noise cell, averaged over ``looks`` channels, is gamma distributed with mean 1. If the estimate
has distribution function ``F``, the probability is the mean of ``F(cell / factor)``.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, gammainc, gammainccinv, gammaln

_RANK_SHARE = 0.75  # the usual choice: little loss, and a quarter of the cells may hold echoes
_CELL_STEPS = 500
_CELL_POWERS = 1e-4, 120.0  # the integral's limits; noise exceeds 120 with probability 1e-52
_FACTORS = 1e-2, 1e14  # the bracket of the search
_FIRST_STEP = 0.1  # in the factor's log, from that for known noise; about what estimating it costs
_TOLERANCE = 1e-6  # of the factor
_MAX_STEPS = 60  # bisection alone would need 26; the usual number is 4


def rank_of(count: int) -> int:
    """Which of `count` training cells, from the smallest, the ordered statistic takes."""
    return max(1, round(_RANK_SHARE * count))


@functools.lru_cache(maxsize=4096)
def threshold_factor(kind: str, count: int, pfa: float, looks: int, independence: float) -> float:
    """Solve for the factor.

    Parameters
    ----------
    kind
        ``ca``, ``go``, ``so`` or ``os``.
    count
        Training cells, on both sides together.
    pfa
        The probability of a false alarm in one cell.
    looks
        How many channels were averaged into each cell.
    independence
        How many independent cells each training cell is worth, 0 to 1.
    """
    log_cell = np.linspace(np.log(_CELL_POWERS[0]), np.log(_CELL_POWERS[1]), _CELL_STEPS)
    cell = np.exp(log_cell)
    mass = np.exp(looks * (log_cell + np.log(looks) - cell) - gammaln(looks))
    mass *= log_cell[1] - log_cell[0]

    def excess(log_factor: float) -> float:
        below = _estimate_below(kind, cell / math.exp(log_factor), count, looks, independence)
        return math.log(max(mass @ below, 1e-300) / pfa)

    return math.exp(_root(excess, math.log(gammainccinv(looks, pfa) / looks)))


def _root(falling: Callable[[float], float], guess: float) -> float:
    """The secant method, which bisects whenever it would leave the bracket."""
    low, high = np.log(_FACTORS)
    before, at_before, now = guess, falling(guess), guess + _FIRST_STEP
    for _ in range(_MAX_STEPS):
        value = falling(now)
        low, high = (now, high) if value > 0 else (low, now)
        slope = (value - at_before) / (now - before)
        after = now - value / slope if slope < 0 else math.nan
        before, at_before, now = now, value, after if low <= after <= high else (low + high) / 2
        if abs(now - before) < _TOLERANCE:
            break
    return now


def _estimate_below(
    kind: str, level: NDArray[np.float64], count: int, looks: int, independence: float
) -> NDArray[np.float64]:
    if kind == "os":
        rank = rank_of(count)
        one_below = gammainc(looks, looks * level)
        return betainc(rank * independence, (count - rank + 1) * independence, one_below)
    shape = count * independence * looks / (1 if kind == "ca" else 2)
    below = gammainc(shape, shape * level)
    return {"ca": below, "go": below**2, "so": below * (2 - below)}[kind]
