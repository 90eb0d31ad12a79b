"""The vector operations against NumPy."""

import numpy as np
import pytest

from dsp import simd
from dsp.clutter.sums import WeightedSums
from dsp.samples import Samples
from numerics.jit import kernel


def noise(*shape):
    pairs = np.random.default_rng(shape).normal(size=(*shape, 2)).astype(np.float32)
    return pairs.view(np.complex64)[..., 0].copy()


@kernel
def every_operation(values, weights):
    out = np.empty((15, 8), np.complex64)
    a, b, square = simd.load(values, 1), simd.load(values, 12), simd.rows(values, 2, 11)
    simd.store(out, 0, simd.times(a, b) + simd.fill(1 + 2j))
    simd.store(out, 8, simd.times_conjugate(a, b) - simd.fill(3.0))
    simd.store(out, 16, a * simd.doubled(weights, 3))
    simd.store(out, 24, simd.below(a, b))
    simd.store(out, 32, simd.filtered(values, 5, weights, 1))
    simd.store(out, 40, simd.combined(square, weights, 2))
    simd.store(out, 48, simd.fill(simd.total(a)))
    for i in range(8):
        simd.store(out, 56 + 8 * i, simd.transposed(square)[i])
    return out


def test_every_operation_matches_numpy():
    values, weights = noise(8, 11), noise(20).real.copy()
    flat, square = values.ravel(), values[:, 2:10]
    a, b = flat[1:9], flat[12:20]
    expected = [
        a * b + (1 + 2j),
        a * b.conj() - (3 + 3j),
        a * weights[3:11],
        (a.real < b.real) + 1j * (a.imag < b.imag),
        np.correlate(flat[5:28], weights[1:17]),
        weights[2:10] @ square,
        np.full(8, a.sum()),
        *square.T,
    ]
    np.testing.assert_allclose(every_operation(values, weights), expected, atol=1e-5)  # float32


@pytest.mark.parametrize("kind", ["u1", "i1", "i2", "f4"])
@pytest.mark.parametrize("n_channels", [1, 2, 5])
def test_raw_samples_of_any_type_stride_and_length(kind, n_channels):
    for n in (1, 8, 9, 31):
        raw = np.random.default_rng(n).integers(-128, 256, (n, n_channels, 2)).astype(kind)
        samples = Samples([[(0, raw[:, c])] for c in range(n_channels)], n, 3 + 1j, 0.5)
        expected = (raw.astype(float).view(complex)[..., 0].T - (3 + 1j)) / 2
        np.testing.assert_array_equal(samples[:, :], expected)


@pytest.mark.parametrize(("first", "width"), [(0, 21), (18, 3), (4, 8), (7, 13)])
def test_weighted_sums_match_a_product_of_matrices(first, width):
    blocks, times = noise(80, 21), np.linspace(-1, 1, 80)
    for weights in (noise(3, 80).real.astype(float), times ** np.array([[0], [1], [1], [2], [2]])):
        expected = weights @ blocks[:, first : first + width]
        np.testing.assert_allclose(WeightedSums(weights)(blocks, first, width), expected, atol=1e-4)
