"""Banks of Cartesian filters that differ in bearing noise or in motion: SMM, GPB1, GPB2 and IMM.

They differ only in where each model's filter starts a step (Truong and Koks 2010, section 6): from
its own result (SMM), from the overall result (GPB1), from a mix weighted by the chance of switching
(IMM), or once from every model's result, merging afterwards (GPB2).
"""

import math
from typing import NamedTuple

import numpy as np

from tracking.bearings_only.cartesian import predict, update
from tracking.bearings_only.estimate import History
from tracking.bearings_only.log import Floats, Rows
from tracking.gaussian import (
    copy_gaussian,
    kernel,
    moment_match,
    normal_log_pdf,
    normalise_log_weights,
)

GPB1, GPB2, IMM = range(3)  # SMM is IMM with no switching

MOTION_MODES = ("straight", "turning left", "turning right")
#: Arulampalam et al. 2004, equation 71, and its stationary distribution.
MOTION_SWITCHING = np.array([[0.9, 0.05, 0.05], [0.4, 0.5, 0.1], [0.4, 0.1, 0.5]])
MOTION_START = np.array([0.8, 0.1, 0.1])
#: Truong and Koks 2010: the probabilities of keeping a noise level for a step, and of leaving it.
_NOISE_STAYS, _NOISE_SWITCHES = 0.85, 0.15


class Models(NamedTuple):
    """Each model's sideways acceleration (m,), noise (n, m) and first probability (m,).

    ``switching[k, i, j]`` is the chance of going from model i to model j on the way to row k.
    """

    turn_accel: Floats
    sigma: Floats
    start: Floats
    switching: Floats
    accel_sigma: float


def noise_switching(count: int) -> Floats:
    """Truong and Koks's chain: keep the noise level, or else go to any other. Shape (m, m)."""
    if count == 1:
        return np.ones((1, 1))
    return np.where(np.eye(count, dtype=bool), _NOISE_STAYS, _NOISE_SWITCHES / (count - 1))


def switching_by_row(matrix: Floats, step_s: Floats) -> Floats:
    """Stretch a chain that is given per typical step over each actual step, shape (n, m, m)."""
    steps = step_s[step_s > 0]
    powers = step_s / (np.median(steps) if len(steps) else 1.0)
    values, vectors = np.linalg.eig(matrix)
    scaled = vectors[None] * (values[None] ** powers[:, None])[:, None, :]
    chain = np.maximum((scaled @ np.linalg.inv(vectors)).real, 0.0)
    chain[step_s == 0] = np.eye(len(matrix))
    return np.ascontiguousarray(chain)


@kernel
def run_bank(
    rows: Rows, models: Models, xs: Floats, Ps: Floats, scheme: int, kind: int, history: History
) -> None:
    """Filter a log. `xs` (m, 4) and `Ps` (m, 4, 4) already hold the first bearing."""
    m = len(xs)
    parents = m if scheme == GPB2 else 1
    ys, Qs = np.zeros((m, parents, 4)), np.zeros((m, parents, 4, 4))
    weights, normalised, mix = np.zeros(m * parents), np.zeros(m * parents), np.zeros(m)
    work = np.zeros((4, 4))
    for j in range(m):
        history.modes[0, j] = models.start[j]
    moment_match(history.state[0], history.covariance[0], xs, Ps, history.modes[0])
    for k in range(1, len(rows.step_s)):
        before = history.modes[k - 1]
        for c in range(m * parents):
            j, parent = c // parents, c % parents
            y, Q = ys[j, parent], Qs[j, parent]
            chance = 0.0
            for i in range(m):
                possible = scheme != GPB2 or i == parent
                mix[i] = before[i] * models.switching[k, i, j] if possible else 0.0
                chance += mix[i]
            moment_match(y, Q, xs, Ps, before if scheme == GPB1 else mix)
            predict(y, Q, kind, models.turn_accel[j], models.accel_sigma, rows.step_s[k], work)
            innovation, variance = update(
                y, Q, kind, rows.observer_m[k], rows.bearing_rad[k], models.sigma[k, j], work
            )
            weights[c] = math.log(chance) + normal_log_pdf(innovation, variance)
            normalised[c] = innovation / math.sqrt(variance)
        normalise_log_weights(weights)
        for c in range(m * parents):
            if weights[c] > 0.0:
                history.modes[k, c // parents] += weights[c]
                history.normalised_innovation[k] += weights[c] * normalised[c]
        for j in range(m):
            if history.modes[k, j] > 0.0:
                moment_match(xs[j], Ps[j], ys[j], Qs[j], weights[j * parents : (j + 1) * parents])
            else:
                copy_gaussian(xs[j], Ps[j], ys[j, 0], Qs[j, 0])
        moment_match(history.state[k], history.covariance[k], xs, Ps, history.modes[k])
