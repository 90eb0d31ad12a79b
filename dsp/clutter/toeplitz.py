"""Solvers for the canceller's normal equations, a matrix of Toeplitz blocks.

``gram[p, q, n - 1 + l - k]`` couples tap ``k`` of time function ``q`` to lag ``l`` of function
``p``, for ``n`` taps. Right-hand sides and solutions have shape (n_functions, n).
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from dsp.clutter.levinson import solve_block_toeplitz

Vectors = NDArray[np.complex128]

_DIRECT_UNKNOWNS = 320  # up to about here a dense solve is quicker than iterating; empirical
_RECURSION_WORK = 4e6  # functions cubed times taps squared, up to which a recursion is; empirical
_MAX_ITERATIONS = 60  # bounds the time spent on nearly singular equations; empirical
_TOLERANCE = 1e-9  # of the clutter's energy: 90 dB down


def solve(gram: Vectors, right: Vectors) -> Vectors:
    """The least-squares taps, by whichever method is quickest for the size."""
    n_functions, n = right.shape
    if n_functions == 1:
        return scipy.linalg.solve_toeplitz(
            (gram[0, 0, n - 1 :], gram[0, 0, n - 1 :: -1]), right[0], check_finite=False
        )[None]
    if right.size <= _DIRECT_UNKNOWNS:
        blocks = np.lib.stride_tricks.sliding_window_view(gram, n, axis=2)[..., ::-1]
        matrix = blocks.transpose(0, 2, 1, 3).reshape(right.size, right.size)
        return np.linalg.solve(matrix, right.ravel()).astype(complex).reshape(-1, n)
    if n_functions**3 * n**2 <= _RECURSION_WORK:
        return solve_block_toeplitz(gram, right)
    steady = np.trace(gram) / n_functions
    column = (steady[n - 1 :] + steady[n - 1 :: -1].conj()) / 2
    return conjugate_gradient(gram, right, _MAX_ITERATIONS, _toeplitz_inverse(column))


def conjugate_gradient(
    gram: Vectors,
    right: Vectors,
    iterations: int,
    precondition: Callable[[Vectors], Vectors] = np.copy,
) -> Vectors:
    """At most `iterations` steps from zero taps.

    The matrix is Hermitian only up to the interval's edge terms, so each direction is made
    conjugate to all the earlier ones, and not just to the last.
    """
    n = right.shape[1]
    size = scipy.fft.next_fast_len(2 * n - 1)
    spectra = scipy.fft.fft(gram, size)
    taps, residual = np.zeros_like(right), right.copy()
    directions = np.empty((iterations, right.size), complex)
    images = np.empty_like(directions)
    curvatures = np.empty(iterations, complex)
    initial = 0.0
    for i in range(iterations):
        direction = precondition(residual)
        energy = float(abs(np.vdot(residual, direction)))
        initial = initial or energy
        if energy <= _TOLERANCE * initial:
            break
        product = (spectra * scipy.fft.fft(direction, size)).sum(axis=1)
        image = scipy.fft.ifft(product)[:, n - 1 : 2 * n - 1].ravel()
        overlaps = (directions[:i] @ image.conj()).conj() / curvatures[:i]
        directions[i] = direction.ravel() - overlaps @ directions[:i]
        images[i] = image - overlaps @ images[:i]
        curvatures[i] = np.vdot(directions[i], images[i])
        step = np.vdot(directions[i], residual) / curvatures[i]
        taps += step * directions[i].reshape(right.shape)
        residual -= step * images[i].reshape(right.shape)
    return taps


def _toeplitz_inverse(column: Vectors) -> Callable[[Vectors], Vectors]:
    """Multiplication by a Hermitian Toeplitz matrix's inverse (Gohberg and Semencul's formula)."""
    n = len(column)
    size = scipy.fft.next_fast_len(2 * n - 1)
    first = scipy.linalg.solve_toeplitz(column, np.eye(1, n)[0], check_finite=False)
    factors = scipy.fft.fft([first, np.r_[0, first[:0:-1].conj()]], size)[:, None]
    adjoints = factors.conj() / first[0].real

    def apply(vectors: Vectors) -> Vectors:
        halves = scipy.fft.ifft(adjoints * scipy.fft.fft(vectors, size))[..., :n]
        plus, minus = factors * scipy.fft.fft(halves, size)
        return scipy.fft.ifft(plus - minus)[:, :n]

    return apply
