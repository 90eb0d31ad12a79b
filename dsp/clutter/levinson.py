"""Block Toeplitz equations, solved directly (Whittle, Wiggins and Robinson's recursion)."""

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel

Floats = NDArray[np.float64]
Vectors = NDArray[np.complex128]


def solve_block_toeplitz(gram: Vectors, right: Vectors) -> Vectors:
    """As `dsp.clutter.toeplitz.solve`, in about ``2 * n_functions**3 * n**2`` products."""
    n_functions, n = right.shape
    if gram.shape != (n_functions, n_functions, 2 * n - 1):
        raise ValueError(f"a gram of shape {gram.shape} does not fit {right.shape} unknowns")
    falling = gram[:, :, ::-1]
    parts = np.ascontiguousarray([falling.real, falling.imag], np.float64)
    real, imag = _recursion(parts, np.ascontiguousarray(right, np.complex128))
    return np.asarray(real[:, 0] + 1j * imag[:, 0])


@kernel(fastmath=True)
def _recursion(gram: Floats, right: Vectors) -> Floats:
    """The long arrays are real and imaginary parts, rows, columns and lags, so that they vectorise.

    ``gram[..., n - 1 + k - l]`` couples tap ``k`` to lag ``l``. `forward` grows from the start of
    its array, and `backward` from the end of its own.
    """
    size, n = right.shape
    forward, backward = np.zeros((2, size, size, n)), np.zeros((2, size, size, n))
    before, taps = np.zeros((2, size, size, n)), np.zeros((2, size, 1, n))
    small = np.zeros((6, size, size), np.complex128)
    forward_error, backward_error, ahead = small[0], small[1], small[2]
    behind, to_forward, to_backward = small[3], small[4], small[5]
    miss, step = np.zeros((size, 1), np.complex128), np.zeros((size, 1), np.complex128)
    for p in range(size):
        forward[0, p, p, 0] = backward[0, p, p, n - 1] = 1
        for q in range(size):
            forward_error[p, q] = complex(gram[0, p, q, n - 1], gram[1, p, q, n - 1])
            backward_error[p, q] = forward_error[p, q]
    for m in range(n):
        if m:
            _inner(gram, n - 1 - m, forward, 0, m, ahead)
            _inner(gram, n, backward, n - m, m, behind)
            _divide(backward_error, ahead, to_forward)
            _divide(forward_error, behind, to_backward)
            flat, kept = forward.reshape(-1, n), before.reshape(-1, n)
            for row in range(len(flat)):
                for i in range(m):
                    kept[row, i] = flat[row, i]
            _subtract(backward, n - m, to_forward, forward, 1, m)
            _subtract(before, 0, to_backward, backward, n - m - 1, m)
            for p in range(size):
                for q in range(size):
                    for r in range(size):
                        forward_error[p, q] -= behind[p, r] * to_forward[r, q]
                        backward_error[p, q] -= ahead[p, r] * to_backward[r, q]
        _inner(gram, n - 1 - m, taps, 0, m, miss)
        for p in range(size):
            miss[p, 0] -= right[p, m]
        _divide(backward_error, miss, step)
        _subtract(backward, n - m - 1, step, taps, 0, m + 1)
    return taps


@kernel(fastmath=True, forceinline=True)
def _inner(a: Floats, a_first: int, b: Floats, b_first: int, count: int, out: Vectors) -> None:
    """The sum of `count` products of the blocks of `a` and `b`."""
    for p in range(out.shape[0]):
        for q in range(out.shape[1]):
            real = imag = 0.0
            for r in range(a.shape[2]):
                x, y = a[0, p, r, a_first:], a[1, p, r, a_first:]
                u, v = b[0, r, q, b_first:], b[1, r, q, b_first:]
                for i in range(count):
                    real += x[i] * u[i] - y[i] * v[i]
                    imag += x[i] * v[i] + y[i] * u[i]
            out[p, q] = complex(real, imag)


@kernel(fastmath=True, forceinline=True)
def _subtract(a: Floats, a_first: int, by: Vectors, out: Floats, first: int, count: int) -> None:
    """Take `count` blocks of `a`, each times the matrix `by`, from those of `out`."""
    for p in range(a.shape[1]):
        for q in range(by.shape[1]):
            real, imag = out[0, p, q, first:], out[1, p, q, first:]
            for r in range(len(by)):
                x, y = a[0, p, r, a_first:], a[1, p, r, a_first:]
                u, v = by[r, q].real, by[r, q].imag
                for i in range(count):
                    real[i] -= x[i] * u - y[i] * v
                    imag[i] -= x[i] * v + y[i] * u


@kernel(fastmath=True, forceinline=True)
def _divide(matrix: Vectors, right: Vectors, out: Vectors) -> None:
    """Gauss-Jordan elimination. The matrix is close to positive definite, so needs no pivoting."""
    work, size = matrix.copy(), len(matrix)
    for p in range(size):
        for q in range(right.shape[1]):
            out[p, q] = right[p, q]
    for p in range(size):
        scale = work[p, p].conjugate() / (work[p, p].real ** 2 + work[p, p].imag ** 2 + 1e-300)
        for q in range(size):
            work[p, q] *= scale
        for q in range(out.shape[1]):
            out[p, q] *= scale
        for r in range(size):
            factor = work[r, p] if r != p else 0j
            for q in range(size):
                work[r, q] -= factor * work[p, q]
            for q in range(out.shape[1]):
                out[r, q] -= factor * out[p, q]
