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
_STEADY_WIDTH = 0.5  # of the programme's greatest bandwidth, squared, for its least; empirical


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
    return conjugate_gradient(gram, right, _MAX_ITERATIONS, _preconditioner(gram))


def _preconditioner(gram: Vectors) -> Callable[[Vectors], Vectors]:
    """The inverse of the diagonal blocks, which are all alike unless the programme pauses.

    Then the varying functions are mixed, into some that lie in the pause and some that do not.
    """
    zero = gram.shape[2] // 2
    widths = (gram[..., zero] - (gram[..., zero - 1] + gram[..., zero + 1]) / 2).real
    levels, vectors = np.linalg.eigh(widths[1:, 1:])
    if levels[0] > _STEADY_WIDTH * levels[-1] and widths[0, 0] > _STEADY_WIDTH * levels[0]:
        return _toeplitz_inverse(np.trace(gram)[None] / len(gram))
    mix = scipy.linalg.block_diag(1, vectors)
    inverse = _toeplitz_inverse(np.einsum("pi,pqm,qi->im", mix, gram, mix, optimize=True))
    return lambda vectors: mix @ inverse(mix.T @ vectors)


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
    spectra = np.ascontiguousarray(scipy.fft.fft(gram, size).transpose(2, 0, 1))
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
        product = (spectra @ scipy.fft.fft(direction, size).T[..., None])[..., 0].T
        image = scipy.fft.ifft(product)[:, n - 1 : 2 * n - 1].ravel()
        overlaps = (directions[:i] @ image.conj()).conj() / curvatures[:i]
        directions[i] = direction.ravel() - overlaps @ directions[:i]
        images[i] = image - overlaps @ images[:i]
        curvatures[i] = np.vdot(directions[i], images[i])
        step = np.vdot(directions[i], residual) / curvatures[i]
        taps += step * directions[i].reshape(right.shape)
        residual -= step * images[i].reshape(right.shape)
    return taps


def _toeplitz_inverse(blocks: Vectors) -> Callable[[Vectors], Vectors]:
    """Multiplication of each row by a Toeplitz block's inverse (Gohberg and Semencul's formula).

    `blocks` has shape (1 or n_functions, 2 * n - 1), and is taken to be Hermitian.
    """
    n = blocks.shape[1] // 2 + 1
    size, unit = scipy.fft.next_fast_len(2 * n - 1), np.eye(1, n)[0]
    columns = (blocks[:, n - 1 :] + blocks[:, n - 1 :: -1].conj()) / 2
    first = np.array([scipy.linalg.solve_toeplitz(c, unit, check_finite=False) for c in columns])
    factors = scipy.fft.fft([first, np.c_[0 * first[:, 0], first[:, :0:-1].conj()]], size)
    adjoints = factors.conj() / first[:, :1].real

    def apply(vectors: Vectors) -> Vectors:
        halves = scipy.fft.ifft(adjoints * scipy.fft.fft(vectors, size))[..., :n]
        plus, minus = factors * scipy.fft.fft(halves, size)
        return scipy.fft.ifft(plus - minus)[:, :n]

    return apply
