"""Gaussian algebra for the filters' kernels: Kalman steps, mixtures and log weights.

A Gaussian is a mean `x`, shape (4,), and a covariance `P`, shape (4, 4), both float64. A vector
passed as a tuple sets the size instead, so those functions serve a state of any length. All work
in place, allocate nothing and check nothing.

The functions on stacks serve k mixtures of m Gaussians in n states: `x` (k, m, n), `P`
(k, m, n, n) and weights `mu` (k, m). They take indices, since a slice costs more than they do.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from numerics import jit

Floats = NDArray[np.float64]
Values = TypeVar("Values", float, Floats)

#: A diverging filter must give NaN for its own target, not raise for all of them.
kernel = jit.kernel(error_model="numpy")

#: A Cholesky pivot under this share of its variance is rounding error: 45 float64 epsilons.
_LEAST_PIVOT = 1e-14


@kernel
def normal_pdf(innovation: float, variance: float) -> float:
    """A zero-mean normal's density at `innovation`."""
    return math.exp(-0.5 * innovation * innovation / variance) / math.sqrt(math.tau * variance)


@kernel
def normal_log_pdf(innovation: Values, variance: Values) -> Values:
    """The natural log of a zero-mean normal's density at `innovation`; arrays give a new array."""
    return -0.5 * (innovation * innovation / variance + np.log(math.tau * variance))


@kernel
def copy_gaussian(x: Floats, P: Floats, x_from: Floats, P_from: Floats) -> None:
    """Overwrite `x` and `P` with `x_from` and `P_from`."""
    for i in range(4):
        x[i] = x_from[i]
        for j in range(4):
            P[i, j] = P_from[i, j]


@kernel
def propagate_covariance(P: Floats, F: Floats) -> None:
    """P ← F P Fᵀ, exactly symmetric: the covariance after a map whose Jacobian is `F` (4, 4)."""
    for j in range(4):
        a, b, c, d = P[0, j], P[1, j], P[2, j], P[3, j]
        for i in range(4):
            P[i, j] = F[i, 0] * a + F[i, 1] * b + F[i, 2] * c + F[i, 3] * d
    for i in range(4):
        a, b, c, d = P[i, 0], P[i, 1], P[i, 2], P[i, 3]
        for j in range(i + 1):
            P[i, j] = F[j, 0] * a + F[j, 1] * b + F[j, 2] * c + F[j, 3] * d
    for i in range(4):
        for j in range(i):
            P[j, i] = P[i, j]


@kernel
def add_outer(P: Floats, v: tuple[float, ...], scale: float) -> None:
    """P ← P + scale v vᵀ, a symmetric rank-one update."""
    for i in range(len(v)):
        for j in range(len(v)):
            P[i, j] += scale * (v[i] * v[j])


@kernel
def kalman_update(
    x: Floats, P: Floats, cross: tuple[float, ...], innovation: float, variance: float
) -> None:
    """The Kalman update for one scalar measurement: x ← x + K ν and P ← P - K S Kᵀ.

    Parameters
    ----------
    x, P : ndarray, shapes (n,) and (n, n)
        The prediction, which becomes the posterior.
    cross : tuple of n floats
        The covariance of the state with the measurement, P Hᵀ. The gain K is this over S.
    innovation, variance : float
        The measurement minus its prediction, ν, and its variance S = H P Hᵀ + R.
    """
    for i in range(len(cross)):
        x[i] += cross[i] * innovation / variance
    add_outer(P, cross, -1.0 / variance)


@kernel
def merge_pair(x: Floats, P: Floats, x_other: Floats, P_other: Floats, share: float) -> None:
    """Make `x` and `P` the moments of a mixture in which the other has weight `share`, 0 to 1."""
    d = (x_other[0] - x[0], x_other[1] - x[1], x_other[2] - x[2], x_other[3] - x[3])
    for i in range(4):
        x[i] += share * d[i]
        for j in range(4):
            P[i, j] += share * (P_other[i, j] - P[i, j] + (1.0 - share) * (d[i] * d[j]))


@kernel
def moment_match(x: Floats, P: Floats, xs: Floats, Ps: Floats, weights: Floats) -> None:
    """The one Gaussian that has a mixture's mean and covariance.

    Parameters
    ----------
    x, P : ndarray, shapes (4,) and (4, 4)
        Overwritten with the result. `x` is NaN if no weight is positive.
    xs, Ps : ndarray, shapes (m, 4) and (m, 4, 4)
        The components.
    weights : ndarray, shape (m,)
        They need not sum to one. A component of weight zero is not read.
    """
    total = 0.0
    for c in range(len(weights)):
        if weights[c] > 0.0:
            if total == 0.0:
                copy_gaussian(x, P, xs[c], Ps[c])
            else:
                merge_pair(x, P, xs[c], Ps[c], weights[c] / (total + weights[c]))
            total += weights[c]
    if total == 0.0:
        for i in range(4):
            x[i] = math.nan


@kernel
def copy_in_stack(x: Floats, P: Floats, mu: Floats, source: int, target: int) -> None:
    """Overwrite mixture `target` with mixture `source`."""
    m, n = x.shape[1:]
    for a in range(m):
        mu[target, a] = mu[source, a]
        for i in range(n):
            x[target, a, i] = x[source, a, i]
            for j in range(n):
                P[target, a, i, j] = P[source, a, i, j]


@kernel
def merge_in_stack(x: Floats, P: Floats, t: int, a: int, other: int, b: int, weight: float) -> None:
    """`merge_pair` for component `a` of mixture `t`, with `weight` of `b` of mixture `other`."""
    n = x.shape[2]
    for i in range(n):
        apart = (1 - weight) * (x[other, b, i] - x[t, a, i])
        for j in range(n):
            spread = apart * (x[other, b, j] - x[t, a, j])
            P[t, a, i, j] += weight * (P[other, b, i, j] - P[t, a, i, j] + spread)
    for i in range(n):
        x[t, a, i] += weight * (x[other, b, i] - x[t, a, i])


@kernel
def cholesky(L: Floats, P: Floats) -> None:
    """Fill `L` with the lower triangle for which L Lᵀ = P. `P` may be singular."""
    for j in range(4):
        for i in range(4):
            rest = P[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k] if i >= j else 0.0
            if i == j:
                L[i, j] = math.sqrt(rest) if rest > _LEAST_PIVOT * P[j, j] else 0.0
            else:
                L[i, j] = rest / L[j, j] if i > j and L[j, j] > 0.0 else 0.0


@kernel
def normalise_log_weights(weights: Floats) -> float:
    """Turn log weights into probabilities, and return the log of their sum. NaN counts as zero."""
    top = -math.inf
    for w in weights:
        top = w if w > top else top
    total = 0.0
    for c in range(len(weights)):
        weights[c] = math.exp(weights[c] - top) if weights[c] > -math.inf else 0.0
        total += weights[c]
    for c in range(len(weights)):
        weights[c] /= total
    return top + math.log(total)
