"""The factor on a noise estimate that gives a chosen false-alarm probability.

A noise cell, averaged over ``looks`` channels, is gamma distributed with mean 1. If the estimate
has distribution function ``F``, the probability is the mean of ``F(cell / factor)``.
"""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, gammainc, gammaln


def rank_of(count: int) -> int:
    """Which of `count` training cells, from the smallest, the ordered statistic takes."""
    return max(1, round(0.75 * count))


@functools.lru_cache(maxsize=4096)
def threshold_factor(kind: str, count: int, pfa: float, looks: int, independence: float) -> float:
    """Solve for the factor.

    Parameters
    ----------
    kind
        ``ca``, ``go``, ``so`` or ``os``.
    count
        Training cells, on both sides together.
    independence
        How many independent cells each training cell is worth, 0 to 1.
    """
    log_cell = np.linspace(np.log(1e-4), np.log(120.0), 500)
    cell = np.exp(log_cell)
    mass = np.exp(looks * (log_cell + np.log(looks) - cell) - gammaln(looks))
    mass *= log_cell[1] - log_cell[0]
    low, high = np.log(1e-2), np.log(1e14)
    for _ in range(26):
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
