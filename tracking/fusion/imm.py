"""Interacting filters, one for each of `MODES`, for a stack of aircraft or hypotheses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tracking.fusion.model import (
    BEARING,
    MODE_SHARES,
    MODES,
    N_MEASURES,
    Records,
    absorb,
    advance,
    keep_aloft,
    lag_variance,
    observe,
)
from tracking.gaussian import Floats, kernel
from tracking.range_doppler.filtering import TINY, Beliefs

_SWITCH_RATE = 0.05  # a mode lasts some 20 s, as in the range-Doppler tracker


def no_beliefs(n_states: int, count: int = 0) -> Beliefs:
    """Room for `count` beliefs."""
    shape = (count, len(MODES))
    x, P = np.zeros((*shape, n_states)), np.zeros((*shape, n_states, n_states))
    return Beliefs(x, P, np.zeros(shape))


def picked(beliefs: Beliefs, which: NDArray[Any] | list[int]) -> Beliefs:
    """A copy of some beliefs, by mask or by index."""
    return Beliefs(*(part[which] for part in beliefs))


def joined(stacks: Sequence[Beliefs]) -> Beliefs:
    """Several stacks as one."""
    return Beliefs(*map(np.concatenate, zip(*stacks, strict=True)))


@kernel
def mean_state(beliefs: Beliefs, t: int, mean: Floats) -> None:
    """Fill `mean` with the first entries of the mean of belief `t`."""
    x, _, mu = beliefs
    for i in range(len(mean)):
        mean[i] = 0.0
        for a in range(x.shape[1]):
            mean[i] += mu[t, a] * x[t, a, i]


@kernel
def _moments(beliefs: Beliefs, t: int, mean: Floats, covariance: Floats) -> None:
    x, P, mu = beliefs
    mean_state(beliefs, t, mean)
    for i in range(len(mean)):
        for j in range(len(mean)):
            covariance[i, j] = 0.0
        for a in range(x.shape[1]):
            weight, apart = mu[t, a], x[t, a, i] - mean[i]
            for j in range(len(mean)):
                covariance[i, j] += weight * (P[t, a, i, j] + apart * (x[t, a, j] - mean[j]))


@kernel
def moments(beliefs: Beliefs, n: int) -> tuple[Floats, Floats]:
    """The means (k, n) and covariances (k, n, n) of the first `n` entries of the states."""
    count = len(beliefs.x)
    means, covariances = np.empty((count, n)), np.empty((count, n, n))
    for t in range(count):
        _moments(beliefs, t, means[t], covariances[t])
    return means, covariances


@kernel
def predict(beliefs: Beliefs, dt: float) -> None:
    """Mix each belief's modes, and move it on by `dt`, which may be negative.

    A mode is kept, or else drawn anew, so mixing is a blend of each mode with the overall estimate.
    """
    x, P, mu = beliefs
    n, stay = x.shape[2], math.exp(-_SWITCH_RATE * abs(dt))
    mean, covariance, apart = np.empty(n), np.empty((n, n)), np.empty(n)
    for t in range(len(x)):
        _moments(beliefs, t, mean, covariance)
        for a in range(x.shape[1]):
            drawn = (1 - stay) * MODE_SHARES[a]
            mu[t, a] = stay * mu[t, a] + drawn
            share = drawn / mu[t, a]
            for i in range(n):
                apart[i] = mean[i] - x[t, a, i]
                x[t, a, i] += share * apart[i]
            for i in range(n):
                for j in range(n):
                    wider = covariance[i, j] + (1 - share) * (apart[i] * apart[j])
                    P[t, a, i, j] += share * (wider - P[t, a, i, j])
            advance(x[t, a], P[t, a], dt, MODES[a])
            keep_aloft(x[t, a], P[t, a])


@kernel
def update(beliefs: Beliefs, t: int, path: Any, echo: Any, lag_s: float, work: Floats) -> float:
    """Correct belief `t` by a detection, and return the density of its range and rate.

    `work` is from `workspace`.
    """
    x, P, mu = beliefs
    H, about, cross, z = work[:N_MEASURES], work[-3], work[-2], work[-1]
    mean_state(beliefs, t, about)
    observe(about, path, lag_s, z, H)
    slip_s = lag_s - (about[path.clock] if path.clock >= 0 else 0.0)
    total = 0.0
    for a in range(x.shape[1]):
        for k in range(N_MEASURES):
            if not math.isnan(echo.z[k]):
                R = echo.variance[k] + lag_variance(k, slip_s, MODES[a])
                density = absorb(x[t, a], P[t, a], about, H, k, echo.z[k] - z[k], R, cross)[0]
                mu[t, a] *= 1.0 if k == BEARING else density
        mu[t, a] += TINY
        total += mu[t, a]
    for a in range(x.shape[1]):
        mu[t, a] /= total
    return total


@kernel
def workspace(n_states: int) -> Floats:
    """Scratch space: a Jacobian's rows, and then a state, a covariance's row and a measurement."""
    return np.zeros((N_MEASURES + 3, n_states))


@kernel
def follow_tracks(
    beliefs: Beliefs,
    members: NDArray[np.int64],
    paths: Records,
    echoes: Records,
    time_s: float,
    limits: tuple[float, float],
) -> Floats:
    """Update each hypothesis by the detections of its own tracks, `members` (k, n_paths).

    Returns the log of how much better than those tracks alone each one foresaw them. One
    detection's part in that is kept within `limits`.
    """
    gains, work = np.zeros(len(members)), workspace(beliefs.x.shape[2])
    for echo in echoes:
        for p in range(len(paths)):
            if echo.track >= 0 and paths[p].feed == echo.feed:
                for t in range(len(members)):
                    if members[t, p] == echo.track:
                        density = update(beliefs, t, paths[p], echo, echo.time_s - time_s, work)
                        gains[t] += min(max(math.log(density / echo.lone), limits[0]), limits[1])
    return gains
