"""Filter and smooth one track whose detections are already known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from numerics.jit import kernel
from tracking.range_doppler.filtering import (
    Beliefs,
    blank_beliefs,
    copy,
    discretise,
    predict,
    start,
    update,
)
from tracking.range_doppler.models import Array, Model


class Estimate(NamedTuple):
    """A track's states (k, n), covariances (k, n, n), and each detection's log density (k,).

    The log density is 0 at the first detection and where there was none.
    """

    state: Array
    covariance: Array
    log_density: Array


@kernel
def _forward(
    model: Model, beliefs: Beliefs, z: Array, F: Array, Q: Array, growth: Array, stay: Array
) -> Array:
    x, P, mu = beliefs
    log_density = np.zeros(len(z))
    n_hits = 0
    for t in range(len(z)):
        if t == 0:
            start(x, P, mu, t, model.start, model.shares, z[t])
            n_hits += 1
            continue
        copy(x, P, mu, t - 1, t)
        predict(x, P, mu, t, F[t - 1], Q[t - 1], growth[t - 1], stay[t - 1], model.shares)
        if not math.isnan(z[t, 0]):
            density = update(x, P, mu, t, z[t], model.gains, n_hits, model.outlier_share)
            log_density[t] = math.log(density)
            n_hits += 1
    return log_density


@kernel
def _backward(x: Array, P: Array, x_ahead: Array, P_ahead: Array, C: Array) -> None:
    """Rauch, Tung and Striebel's recursion, in place."""
    n = x.shape[1]
    for t in range(len(x) - 2, -1, -1):
        for i in range(n):
            for k in range(n):
                x[t, i] += C[t, i, k] * (x[t + 1, k] - x_ahead[t, k])
                for q in range(n):
                    change = C[t, i, k] * (P[t + 1, k, q] - P_ahead[t, k, q])
                    for j in range(n):
                        P[t, i, j] += change * C[t, j, q]


def estimate(
    model: Model, times_s: ArrayLike, detections: ArrayLike, *, smooth: bool = False
) -> Estimate:
    """Run a filter over one target's detections.

    Parameters
    ----------
    times_s : array_like, shape (k,)
        Rising times [s].
    detections : array_like, shape (k, 4 or more)
        Range [m], Doppler [Hz] and their standard deviations. A NaN range marks a miss; the first
        row must be a detection.
    smooth : bool
        Whether each estimate uses later detections too. An IMM is smoothed as one filter with the
        process noise that its modes found likely at each step.
    """
    steps_s = np.diff(np.asarray(times_s, np.float64))
    z = np.ascontiguousarray(detections, np.float64)
    if z.ndim != 2 or z.shape[1] < 4 or len(z) != len(steps_s) + 1 or not (steps_s > 0).all():
        raise ValueError(f"need rising times and a row of 4 values for each, got shape {z.shape}")
    found = z[~np.isnan(z[:, 0]), :4]
    if math.isnan(z[0, 0]) or not (np.isfinite(found).all() and (found[:, 2:] > 0).all()):
        raise ValueError("a track must start with a detection, and each needs positive sigmas")
    F, Q, growth, stay = discretise(model, steps_s)
    beliefs = blank_beliefs(model, len(z) + 1)
    log_density = _forward(model, beliefs, z, F, Q, growth, stay)
    modes, mu = beliefs.x[:-1], beliefs.mu[:-1]
    x = np.einsum("ta,tai->ti", mu, modes)
    apart = modes - x[:, None]
    P = np.einsum("ta,taij->tij", mu, beliefs.P[:-1] + apart[..., None] * apart[..., None, :])
    if smooth and len(z) > 1:
        cross = F @ P[:-1]
        P_ahead = growth[:, None, None] * (cross @ F.mT) + np.einsum("ta,taij->tij", mu[1:], Q)
        gains = np.ascontiguousarray(np.linalg.solve(P_ahead, cross).mT)
        _backward(x, P, np.einsum("tij,tj->ti", F, x[:-1]), P_ahead, gains)
    return Estimate(x, P, log_density)
