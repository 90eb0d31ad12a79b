import numpy as np
import pytest

from dsp.partitions import Partitions, correlate, plan_partitions
from dsp.samples import Samples


@pytest.mark.parametrize("merged", [False, True])
@pytest.mark.parametrize("parts", [(10, 80, 61, 1, 1), (10, 32, 20, 4, 2), (10, 24, 10, 7, 3)])
def test_any_partitions_give_the_direct_sums(parts, merged):
    x = np.random.default_rng(0).normal(size=(3, 400, 2)).view(complex)[..., 0]
    cross, auto = np.empty((2, 8, 25), np.complex64), np.empty((8, 61), np.complex64)
    samples = Samples.of(x)
    correlate(samples.layout, Partitions(*parts), 50, (-30, -4), merged, (cross, auto))
    weights = np.repeat([0.5, 1, 0.5] if merged else [0, 1, 0], 10)
    for b in range(8):
        n = 40 + 10 * (1 + merged) * b + np.arange(30)
        block = weights * x[0, n].conj()
        direct = x[:, n + np.arange(-30, 31)[:, None]] @ block
        np.testing.assert_allclose(auto[b], direct[0], atol=1e-4)  # float32
        np.testing.assert_allclose(cross[:, b], direct[1:, 26:51], atol=1e-4)


@pytest.mark.parametrize("block", [1, 7, 142, 1014, 5000])
def test_planned_partitions_hold_every_lag(block):
    parts = plan_partitions(block, (4929, 2457), 2, 2)
    assert parts.block + parts.lags - 1 <= parts.size
    assert parts.n_auto * parts.lags >= 4929 and parts.n_cross * parts.lags >= 2457
    assert parts.n_auto == 1 or parts.lags % block == 0
