import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment

from tracking.range_doppler.association import METHODS


def solve(method, gains):
    """Each pair's weight, for a table of gains with minus infinity outside the gates."""
    rows, columns = np.nonzero(np.isfinite(gains))
    first = np.searchsorted(rows, np.arange(len(gains) + 1))
    weight, free = np.zeros(len(rows)), np.ones(gains.shape[1])
    METHODS[method](
        np.arange(len(gains)), first, columns.copy(), gains[rows, columns], free, weight
    )
    table = np.zeros(gains.shape)
    table[rows, columns] = weight
    return table


def enumerated_marginals(gains):
    n, k = gains.shape
    table = np.zeros((n, k + 1))
    for event in itertools.product(range(-1, k), repeat=n):
        taken = [(t, j) for t, j in enumerate(event) if j >= 0]
        if len({j for _, j in taken}) == len(taken):
            table[range(n), event] += np.exp(sum(gains[pair] for pair in taken))
    return table[:, :k] / table[0].sum()


def test_global_assignment_gains_as_much_as_scipys():
    rng = np.random.default_rng(1)
    for _ in range(500):
        gains = rng.normal(2, 3, rng.integers(1, 14, 2)).round(rng.integers(3))  # with ties
        gains[rng.random(gains.shape) < rng.random()] = -np.inf
        chosen, useful = solve("global", gains), np.maximum(gains, 0)
        assert max(chosen.sum(axis=0).max(), chosen.sum(axis=1).max()) <= 1
        best = useful[linear_sum_assignment(useful, maximize=True)].sum()
        assert abs(gains[chosen > 0].sum() - best) < 1e-9


def test_nearest_neighbour_is_greedy_where_global_assignment_is_not():
    gains = np.array([[5.0, 4.0], [5.0, -np.inf]])
    assert solve("nearest", gains).tolist() == [[1, 0], [0, 0]]
    assert solve("global", gains).tolist() == [[0, 1], [1, 0]]


def test_jpda_is_exact_on_a_chain_and_close_with_loops():
    rng = np.random.default_rng(2)
    errors = []
    for _ in range(20):
        gains = rng.normal(1, 2, (3, 4))
        chain = np.where(np.eye(3, 4) + np.eye(3, 4, 1), gains, -np.inf)
        np.testing.assert_allclose(solve("jpda", chain), enumerated_marginals(chain), atol=1e-4)
        errors.append(np.abs(solve("jpda", gains) - enumerated_marginals(gains)).mean())
    assert np.mean(errors) < 0.03
