"""Filter and smooth one track whose detections are already known."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from numerics.jit import kernel
from tracking.gaussian import copy_in_stack, merge_in_stack
from tracking.range_doppler.filtering import (
    RANGE,
    SIGMA_DOPPLER,
    SIGMA_RANGE,
    Beliefs,
    Dynamics,
    blank_beliefs,
    discretise,
    predict,
    start,
    update,
)
from tracking.range_doppler.models import Array, Model


class TrackEstimate(NamedTuple):
    """A track's states (k, n), covariances (k, n, n), and each detection's log density (k,).

    The log density is 0 at the first detection and where there was none.
    """

    state: Array
    covariance: Array
    log_density: Array


@kernel
def _forward(model: Model, beliefs: Beliefs, z: Array, dynamics: Dynamics) -> Array:
    x, P, mu = beliefs
    F, Q, growth, stay = dynamics
    log_density = np.zeros(len(z))
    n_hits = 0
    for t in range(len(z)):
        if t == 0:
            start(x, P, mu, t, model.start, model.shares, z[t])
            n_hits += 1
            continue
        copy_in_stack(x, P, mu, t - 1, t)
        predict(x, P, mu, t, F[t - 1], Q[t - 1], growth[t - 1], stay[t - 1], model.shares)
        if not math.isnan(z[t, RANGE]):
            density = update(x, P, mu, t, z[t], model.gains, n_hits, model.outlier_share)
            log_density[t] = math.log(density)
            n_hits += 1
    return log_density


@kernel
def _merge_modes(beliefs: Beliefs, count: int) -> None:
    """Leave the moments of each of the first `count` beliefs in its first mode."""
    x, P, mu = beliefs
    for t in range(count):
        total = mu[t, 0]
        for a in range(1, x.shape[1]):
            total += mu[t, a]
            merge_in_stack(x, P, t, 0, t, a, mu[t, a] / total)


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


def last_belief(model: Model, times_s: Array, z: Array) -> Beliefs:
    """The belief, in a stack of one, after some detections that the tracker has checked."""
    beliefs = blank_beliefs(model, len(z) + 1)
    _forward(model, beliefs, z, discretise(model, np.diff(times_s)))
    return Beliefs(*(part[-2:-1] for part in beliefs))


def estimate(
    model: Model, times_s: ArrayLike, detections: ArrayLike, *, smooth: bool = False
) -> TrackEstimate:
    """Run a filter over one target's detections.

    Parameters
    ----------
    model : Model
        A filter from `models`, with n states.
    times_s : array_like, shape (k,)
        Rising times [s].
    detections : array_like, shape (k, 4 or more)
        Range [m], Doppler [Hz] and their standard deviations. A NaN range marks a miss; the first
        row must be a detection.
    smooth : bool
        Whether each estimate uses later detections too. An IMM is smoothed as one filter with the
        process noise that its modes found likely at each step.

    Returns
    -------
    state, covariance, log_density : ndarray, shapes (k, n), (k, n, n) and (k,)
        The state starts with range [m] and Doppler [Hz].

    Examples
    --------
    A target closes at 150 m/s, and is missed in the third scan.

    >>> from tracking.range_doppler import models
    >>> rows = [[9000, 50, 100, 0.1], [8850, 50, 100, 0.1], [np.nan] * 4]
    >>> estimate(models.coupled(3.0), [0, 1, 2], rows).state[-1, :2].round().tolist()
    [8700.0, 50.0]
    """
    steps_s = np.diff(np.asarray(times_s, np.float64))
    z = np.ascontiguousarray(detections, np.float64)
    if z.ndim != 2 or z.shape[1] < 4 or len(z) != len(steps_s) + 1 or not (steps_s > 0).all():
        raise ValueError(f"need rising times and a row of 4 values for each, got shape {z.shape}")
    found = z[~np.isnan(z[:, RANGE]), : SIGMA_DOPPLER + 1]
    usable = np.isfinite(found).all() and (found[:, SIGMA_RANGE:] > 0).all()
    if not usable or math.isnan(z[0, RANGE]):
        raise ValueError("a track must start with a detection, and each needs positive sigmas")
    beliefs = blank_beliefs(model, len(z) + 1)
    dynamics = discretise(model, steps_s)
    log_density = _forward(model, beliefs, z, dynamics)
    _merge_modes(beliefs, len(z))
    x, P, mu = beliefs.x[:-1, 0].copy(), beliefs.P[:-1, 0].copy(), beliefs.mu[:-1]
    if smooth and len(z) > 1:
        F, Q, growth, _ = dynamics
        cross = F @ P[:-1]
        P_ahead = growth[:, None, None] * (cross @ F.mT) + np.einsum("ta,taij->tij", mu[1:], Q)
        gains = np.ascontiguousarray(np.linalg.solve(P_ahead, cross).mT)
        _backward(x, P, np.einsum("tij,tj->ti", F, x[:-1]), P_ahead, gains)
    return TrackEstimate(x, P, log_density)
