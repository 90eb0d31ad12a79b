"""A hidden Markov chain that at each step either keeps its state, or draws one afresh."""

import math
from typing import NamedTuple

import numpy as np

from numerics.jit import kernel
from tracking.bearings_only.log import Floats


class Smoothed(NamedTuple):
    """Each step's state probabilities (n, k), and the expected fresh draws of each state (k,)."""

    posterior: Floats
    draws: Floats
    log_likelihood: float


@kernel
def _forward_backward(
    density: Floats, shares: Floats, stay: Floats, posterior: Floats, draws: Floats, scale: Floats
) -> None:
    """Rabiner's scaled recursions. The backward pass turns the filtered rows into smoothed ones."""
    n, k = density.shape
    for i in range(n):
        for s in range(k):
            kept = stay[i] * posterior[i - 1, s] if i else stay[i] * shares[s]
            posterior[i, s] = density[i, s] * (kept + (1 - stay[i]) * shares[s])
            scale[i] += posterior[i, s]
        for s in range(k):
            posterior[i, s] /= scale[i]
    beta = np.ones(k)
    for i in range(n - 1, -1, -1):
        fresh = 0.0
        for s in range(k):
            posterior[i, s] *= beta[s]
            beta[s] *= density[i, s] / scale[i]
            drawn = (1 - stay[i]) * shares[s] * beta[s]
            draws[s] += drawn
            fresh += drawn
        for s in range(k):
            beta[s] = stay[i] * beta[s] + fresh


def smooth(density: Floats, shares: Floats, stay: Floats) -> Smoothed:
    """The states given all the observations.

    Parameters
    ----------
    density : ndarray, shape (n, k)
        Of each observation in each state; above zero.
    shares : ndarray, shape (k,)
        The chance of each state in a fresh draw.
    stay : ndarray, shape (n,)
        The chance that no draw is made before each observation.
    """
    density = np.ascontiguousarray(density, np.float64)
    if density.shape != (len(stay), len(shares)):
        raise ValueError(f"density must have shape {len(stay), len(shares)}, got {density.shape}")
    posterior, draws, scale = np.empty_like(density), np.zeros(len(shares)), np.zeros(len(stay))
    _forward_backward(density, shares, stay, posterior, draws, scale)
    return Smoothed(posterior, draws, float(np.log(scale).sum()))


UNIFORM = 1 / math.tau


def bell(error_rad: Floats, sigma_rad: Floats | float) -> Floats:
    """The normal density [1/rad], held above where it would underflow."""
    square = np.minimum((error_rad / sigma_rad) ** 2, 200.0)
    return np.exp(-0.5 * square) / (sigma_rad * math.sqrt(math.tau))
