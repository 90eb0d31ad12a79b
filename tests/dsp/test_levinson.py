import numpy as np
import pytest
import scipy.linalg

from dsp.clutter.levinson import solve_block_toeplitz


@pytest.mark.parametrize(("n_functions", "n"), [(1, 1), (2, 2), (4, 37), (7, 20)])
def test_the_recursion_is_a_dense_solve(n_functions, n):
    rng = np.random.default_rng(n)
    gram = rng.normal(size=(n_functions, n_functions, 2 * n - 1, 2)) @ [1, 1j]
    gram[:, :, n - 1] += n_functions * n * np.eye(n_functions)
    right = rng.normal(size=(n_functions, n, 2)) @ [1, 1j]
    blocks = [[scipy.linalg.toeplitz(g[n - 1 :], g[n - 1 :: -1]) for g in row] for row in gram]

    expected = np.linalg.solve(np.block(blocks), right.ravel())

    np.testing.assert_allclose(solve_block_toeplitz(gram, right).ravel(), expected, atol=1e-12)
