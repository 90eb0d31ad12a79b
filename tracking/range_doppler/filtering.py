"""Kernels that run any `Model` for one track.

A track's belief is ``x`` (m, n), ``P`` (m, n, n) and mode probabilities ``mu`` (m,). A measurement
``z`` is a row of the columns named below. The kernels take the stack of all beliefs and an index,
since slicing an array costs more than the arithmetic here.
"""

from typing import NamedTuple

import numpy as np

from numerics.jit import kernel
from tracking.gaussian import merge_in_stack, normal_pdf
from tracking.range_doppler.models import Array, Model

#: Columns of a detection. Angles are in radians; NaN stands for an SNR or bearing not measured.
RANGE, DOPPLER, SIGMA_RANGE, SIGMA_DOPPLER, SNR_DB, BEARING, SIGMA_BEARING = range(7)
N_COLUMNS = 7
SIGMAS = slice(SIGMA_RANGE, SIGMA_DOPPLER + 1)
#: Inside the tracker a detection has more: the clutter density around it [1/(m Hz)], and 1 or 0 for
#: whether it is below the detection threshold, and whether it lies where false echoes persist.
CLUTTER, WEAK, PERSISTENT, N_INNER_COLUMNS = range(N_COLUMNS, N_COLUMNS + 4)

#: Added to a density that may underflow, to keep its log finite.
TINY = 1e-300

_OUTLIER_VARIANCE = 16.0  # an outlier has four times its stated SD; empirical
_MAX_LOG_GROWTH = 20.0  # of a covariance in one step, so that a long gap cannot overflow it


class Beliefs(NamedTuple):
    """The beliefs of many tracks: shapes (k, m, n), (k, m, n, n) and (k, m)."""

    x: Array
    P: Array
    mu: Array


class Dynamics(NamedTuple):
    """A model over k time steps.

    Attributes
    ----------
    F, Q : shapes (k, n, n) and (k, m, n, n)
        The transition, and each mode's process noise.
    growth, stay : shape (k,)
        The factor on the covariance, and the chance that the mode is not drawn anew.
    """

    F: Array
    Q: Array
    growth: Array
    stay: Array


def blank_beliefs(model: Model, count: int) -> Beliefs:
    """Room for `count` beliefs. The kernels check no bounds, so the model's shapes are checked."""
    m, n = len(model.shares), model.start.shape[-1]
    shapes = (model.transition.shape, model.noise.shape, model.start.shape, model.gains.shape[1:])
    if m < 1 or n < 2 or shapes != ((3, n, n), (6, m, n, n), (m, n, n), (2, n)):
        raise ValueError(
            f"a model needs a mode, two states and the shapes that Model lists, got {m} modes with "
            f"transition {shapes[0]}, noise {shapes[1]}, start {shapes[2]} "
            f"and gains {model.gains.shape}"
        )
    return Beliefs(np.zeros((count, m, n)), np.zeros((count, m, n, n)), np.zeros((count, m)))


def _series(powers: Array, terms: Array) -> Array:
    return (powers @ terms.reshape(len(terms), -1)).reshape(len(powers), *terms.shape[1:])


def discretise(model: Model, steps_s: Array) -> Dynamics:
    """The model's matrices for time steps [s] of shape (k,)."""
    powers = steps_s[:, None] ** np.arange(6)
    return Dynamics(
        _series(powers[:, :3], model.transition),
        _series(powers, model.noise),
        np.exp(np.minimum(model.forget_rate * steps_s, _MAX_LOG_GROWTH)),
        np.exp(-model.switch_rate * steps_s),
    )


@kernel
def start(x: Array, P: Array, mu: Array, t: int, P0: Array, shares: Array, z: Array) -> None:
    """Begin belief `t` at a detection."""
    m, n = x.shape[1:]
    for a in range(m):
        mu[t, a] = shares[a]
        for i in range(n):
            x[t, a, i] = 0.0
            for j in range(n):
                P[t, a, i, j] = P0[a, i, j]
        for i in range(RANGE, DOPPLER + 1):
            x[t, a, i] = z[i]
            P[t, a, i, i] = z[SIGMA_RANGE + i] ** 2


@kernel
def predict(
    x: Array,
    P: Array,
    mu: Array,
    t: int,
    F: Array,
    Q: Array,
    growth: float,
    stay: float,
    shares: Array,
) -> None:
    """Mix the modes of belief `t` and move it one step on. The last belief is scratch space.

    A mode is kept with probability `stay` and otherwise drawn anew from `shares`, so the IMM's
    mixing is a blend of each mode with the overall estimate. F is upper triangular.
    """
    m, n = x.shape[1:]
    spare = len(x) - 1
    if m > 1:
        total = 0.0
        for a in range(m):
            total += mu[t, a]
            merge_in_stack(x, P, spare, m - 1, t, a, mu[t, a] / total)
        for a in range(m):
            drawn = (1 - stay) * shares[a]
            mu[t, a] = stay * mu[t, a] + drawn
            merge_in_stack(x, P, t, a, spare, m - 1, drawn / mu[t, a])
    for a in range(m):
        for i in range(n):
            for k in range(i + 1, n):
                x[t, a, i] += F[i, k] * x[t, a, k]
                for j in range(n):
                    P[t, a, i, j] += F[i, k] * P[t, a, k, j]
        for i in range(n):
            for j in range(i, n):
                value = P[t, a, i, j]
                for k in range(j + 1, n):
                    value += P[t, a, i, k] * F[j, k]
                P[t, a, i, j] = P[t, a, j, i] = growth * value + Q[a, i, j]


@kernel
def scalar_density(innovation: float, P: float, R: float, outliers: float) -> tuple[float, float]:
    """The density of one innovation, and the measurement variance that the update should use."""
    S = P + R
    density = (1 - outliers) * normal_pdf(innovation, S)
    if outliers == 0.0:
        return density, R
    wide = P + _OUTLIER_VARIANCE * R
    tail = outliers * normal_pdf(innovation, wide) + TINY
    share = tail / (density + tail)
    return density + tail, max(R, 1 / ((1 - share) / S + share / wide) - P)


@kernel
def update(
    x: Array, P: Array, mu: Array, t: int, z: Array, gains: Array, n_hits: int, outliers: float
) -> float:
    """Correct belief `t` by a detection, Doppler then range, and return the detection's density.

    The covariance follows Joseph's form, (I - KH) P (I - KH)ᵀ + K R Kᵀ, which holds for any gain.
    """
    m, n = x.shape[1:]
    spare = len(x) - 1  # its first state vector holds the gain
    total = 0.0
    for a in range(m):
        for h in range(DOPPLER, RANGE - 1, -1):
            innovation = z[h] - x[t, a, h]
            density, R = scalar_density(
                innovation, P[t, a, h, h], z[SIGMA_RANGE + h] ** 2, outliers
            )
            mu[t, a] *= density
            for i in range(n):
                if len(gains):
                    x[spare, 0, i] = gains[min(n_hits, len(gains)) - 1, h, i]
                else:
                    x[spare, 0, i] = P[t, a, i, h] / (P[t, a, h, h] + R)
                x[t, a, i] += x[spare, 0, i] * innovation
            for j in range(n):
                measured = P[t, a, h, j]
                for i in range(n):
                    P[t, a, i, j] -= x[spare, 0, i] * measured
            for i in range(n):
                measured = P[t, a, i, h] - x[spare, 0, i] * R
                for j in range(n):
                    P[t, a, i, j] -= measured * x[spare, 0, j]
        mu[t, a] += TINY
        total += mu[t, a]
    for a in range(m):
        mu[t, a] /= total
    return total
