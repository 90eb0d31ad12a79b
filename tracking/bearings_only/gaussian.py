"""Four-state Gaussian algebra for the kernels. All work in place and allocate nothing."""

import math

from numerics import jit
from tracking.bearings_only.estimate import History
from tracking.bearings_only.log import Floats

#: A diverging filter must give NaN for its own target, not raise for all of them.
kernel = jit.kernel(error_model="numpy")


@kernel
def wrap(angle: float) -> float:
    """An angle brought into -π to π."""
    if -math.pi <= angle <= math.pi:
        return angle
    return (angle + math.pi) % math.tau - math.pi


@kernel
def log_normal(miss: float, variance: float) -> float:
    """The log density of a zero-mean normal."""
    return -0.5 * (miss * miss / variance + math.log(math.tau * variance))


@kernel
def assign(x: Floats, P: Floats, x_from: Floats, P_from: Floats) -> None:
    """Copy a Gaussian."""
    for i in range(4):
        x[i] = x_from[i]
        for j in range(4):
            P[i, j] = P_from[i, j]


@kernel
def record(history: History, row: int, x: Floats, P: Floats) -> None:
    """Store a row's result."""
    assign(history.state[row], history.covariance[row], x, P)


@kernel
def transform(P: Floats, F: Floats) -> None:
    """P ← F P Fᵀ."""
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
def add_outer(P: Floats, v: tuple[float, float, float, float], scale: float) -> None:
    """P ← P + scale v vᵀ."""
    for i in range(4):
        for j in range(4):
            P[i, j] += scale * (v[i] * v[j])


@kernel
def correct(
    x: Floats, P: Floats, cross: tuple[float, float, float, float], miss: float, variance: float
) -> None:
    """Condition on a scalar innovation, given its variance and its covariance with the state."""
    for i in range(4):
        x[i] += cross[i] * miss / variance
    add_outer(P, cross, -1.0 / variance)


@kernel
def absorb(x: Floats, P: Floats, x_other: Floats, P_other: Floats, share: float) -> None:
    """Match the moments of a mixture in which the other Gaussian has weight `share`."""
    d = (x_other[0] - x[0], x_other[1] - x[1], x_other[2] - x[2], x_other[3] - x[3])
    for i in range(4):
        x[i] += share * d[i]
        for j in range(4):
            P[i, j] += share * (P_other[i, j] - P[i, j] + (1.0 - share) * (d[i] * d[j]))


@kernel
def collapse(x: Floats, P: Floats, xs: Floats, Ps: Floats, weights: Floats) -> None:
    """The moments of a mixture; its weights need not sum to one, and may be zero."""
    total = 0.0
    for c in range(len(weights)):
        if weights[c] > 0.0:
            if total == 0.0:
                assign(x, P, xs[c], Ps[c])
            else:
                absorb(x, P, xs[c], Ps[c], weights[c] / (total + weights[c]))
            total += weights[c]
    if total == 0.0:
        for i in range(4):
            x[i] = math.nan


@kernel
def cholesky(L: Floats, P: Floats) -> None:
    """The lower factor of a covariance, which may be singular."""
    for j in range(4):
        for i in range(4):
            rest = P[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k] if i >= j else 0.0
            if i == j:
                L[i, j] = math.sqrt(rest) if rest > 1e-14 * P[j, j] else 0.0
            else:
                L[i, j] = rest / L[j, j] if i > j and L[j, j] > 0.0 else 0.0


@kernel
def normalise_logs(weights: Floats) -> float:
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
