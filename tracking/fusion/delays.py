"""Which mast of a single-frequency network made which direct signal.

Zero range is the arrival of one mast's signal. The others' echoes read long by how much later
theirs arrive: the extra distance, and any delay of the mast's own.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from tracking.gaussian import Floats

_MOST_OPTIONS = 32  # more than every order of four masts
_BEAM = 200  # partial assignments that are kept while masts are added
# Costs are minus the logs of rough probabilities.
_IN_STEP_M = 200.0  # within which an arrival is where distance alone would put it
_OWN_DELAY_COST, _OWN_DELAY_M = 5.0, 15e3  # of having a delay, and its usual size: 50 µs
_RANK_COST = 1.5  # of each stronger arrival, since the weaker ones are mostly reflections
_UNHEARD_COST, _SHARED_COST = 8.0, 2.0  # of having no arrival, and one that another mast has too
_SHARED_SIGMA_M = 75.0  # of each of two signals that merge into one arrival: half a cell of DAB


def delay_options(baselines_m: Sequence[float], arrivals_m: Sequence[float]) -> Floats:
    """The ways in which masts may be late [m], likeliest first, shape (k, n_masts).

    `baselines_m` are the masts' distances, and `arrivals_m` the ranges at which direct signals were
    seen, strongest first. A mast that is given none of those is as late as its distance makes it.
    """
    others = [arrival for arrival in arrivals_m if abs(arrival) > _IN_STEP_M]
    options: list[tuple[float, tuple[float, ...]]] = []
    for locked, nearest_m in enumerate(baselines_m):
        beam: list[tuple[float, tuple[float, ...]]] = [(nearest_m / max(baselines_m), ())]
        for mast, baseline_m in enumerate(baselines_m):
            due_m = baseline_m - nearest_m
            choices = [(_cost(late - due_m, rank), late) for rank, late in enumerate(others)]
            choices = [(0.0, 0.0)] if mast == locked else [*choices, (_UNHEARD_COST, due_m)]
            longer = [
                (cost + more + _SHARED_COST * (delay in delays), (*delays, delay))
                for cost, delays in beam
                for more, delay in choices
            ]
            beam = heapq.nsmallest(_BEAM, longer)
        options += beam
    distinct: list[tuple[float, ...]] = []
    for _, delays in sorted(options):
        if all(np.abs(np.subtract(delays, other)).max() > _IN_STEP_M for other in distinct):
            distinct.append(delays)
        if len(distinct) == _MOST_OPTIONS:
            break
    return np.array(distinct)


def merged_variances(delays_m: Floats) -> Floats:
    """What each delay is uncertain by, because another mast was given the same arrival."""
    return _SHARED_SIGMA_M**2 * ((delays_m[:, None] == delays_m).sum(axis=1) > 1)


def _cost(late_m: float, rank: int) -> float:
    delayed = _OWN_DELAY_COST + abs(late_m) / _OWN_DELAY_M + _RANK_COST * rank
    return min((late_m / _IN_STEP_M) ** 2, delayed)
