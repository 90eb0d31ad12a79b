"""The factor on a noise estimate that gives a chosen false-alarm probability.

A noise cell, averaged over ``looks`` channels, is gamma distributed with mean 1. If the estimate
has distribution function ``F``, the probability is the mean of ``F(cell / factor)``.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, gammainc, gammaln

_RANK_SHARE = 0.75  # the usual choice: little loss, and a quarter of the cells may hold echoes
_CELL_STEPS = 500
_CELL_POWERS = 1e-4, 120.0  # the integral's limits; noise exceeds 120 with probability 1e-52
_FACTORS = 1e-2, 1e14  # the bracket of the search
_BISECTIONS = 26  # which narrow that bracket to under one part in a million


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
    low, high = np.log(_FACTORS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = _estimate_below(kind, cell / np.exp(middle), count, looks, independence)
        low, high = (middle, high) if mass @ below > pfa else (low, middle)
    return float(np.exp(high))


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
