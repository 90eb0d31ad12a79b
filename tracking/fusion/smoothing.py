"""The best estimate of a stretch of flight from all its detections.

This is the modified Bryson-Frazier smoother (Bierman 1977), which inverts no matrix. It is
linearised about an earlier estimate of the whole stretch, so repeating it is Gauss-Newton.
"""

import math

import numpy as np

from tracking.fusion.fitting import set_motion_prior
from tracking.fusion.heights import settle_height
from tracking.fusion.imm import workspace
from tracking.fusion.model import (
    CEILING_M,
    DECAY,
    HEIGHT,
    MODE_ACCELERATIONS,
    N_MEASURES,
    N_MOTION,
    Records,
    absorb,
    advance,
    lag_variance,
    observe,
    transit,
    transit_both,
)
from tracking.gaussian import Floats, kernel

_FREE_M = 10e3  # the SD of the first position, which leaves it to the detections


@kernel
def _filter(
    prior: tuple[Floats, Floats],
    paths: Records,
    echoes: Records,
    steps: Records,
    reference: Floats,
    modes: Floats,
    clock: tuple[float, float],
) -> tuple[Floats, Floats, Floats]:
    """The filtered means and covariances, and a record of each measure of each detection.

    That is its Jacobian, its gain, and then its innovation over its variance and one over that.
    """
    count, n = reference.shape
    xs, Ps = np.empty((count, n)), np.empty((count, n, n))
    record, work = np.zeros((len(echoes), N_MEASURES, 2 * n + 2)), workspace(n)
    H, about, cross, z = work[:N_MEASURES], work[-3], work[-2], work[-1]
    x, P, j = prior[0].copy(), prior[1].copy(), 0
    x[0], x[1] = reference[0, 0], reference[0, 1]
    set_motion_prior(x, P, _FREE_M, MODE_ACCELERATIONS[1])
    x[HEIGHT] = reference[0, HEIGHT]  # whose prior `settle_height` applies afterwards
    P[HEIGHT, HEIGHT] = (CEILING_M**2 / x[HEIGHT]) ** 2
    for step in range(count):
        if step:
            advance(x, P, clock[1], modes[step])
        for i in range(n):
            about[i] = reference[step, i]
        while j < len(echoes) and steps[j] == step:
            echo = echoes[j]
            path, lag_s = paths[echo.path], echo.time_s - clock[0] - step * clock[1]
            observe(about, path, lag_s, z, H)
            slip_s = lag_s - (about[path.clock] if path.clock >= 0 else 0.0)
            for k in range(N_MEASURES):
                if not math.isnan(echo.z[k]):
                    R = echo.variance[k] + lag_variance(k, slip_s, modes[step])
                    _, innovation, S = absorb(x, P, about, H, k, echo.z[k] - z[k], R, cross)
                    for i in range(n):
                        record[j, k, i], record[j, k, n + i] = H[k, i], cross[i] / S
                    record[j, k, -2], record[j, k, -1] = innovation / S, 1 / S
            j += 1
        for i in range(n):
            xs[step, i] = x[i]
            for other in range(n):
                Ps[step, i, other] = P[i, other]
    return xs, Ps, record


@kernel
def _undo(entry: Floats, pull: Floats, weight: Floats, through: Floats) -> None:
    """Carry the adjoint vector `pull` and matrix `weight` back through one scalar update."""
    n = len(pull)
    along, both = entry[-2], entry[-1]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += weight[i, j] * entry[n + j]
        through[i] = total
        along, both = along - entry[n + i] * pull[i], both + entry[n + i] * total
    for i in range(n):
        h = entry[i]
        pull[i] += h * along
        rest = both * h - through[i]
        for j in range(n):
            weight[i, j] += rest * entry[j] - h * through[j]


@kernel
def _revise(x: Floats, P: Floats, pull: Floats, weight: Floats, out: Floats, row: Floats) -> None:
    """Smooth `x` in place, and fill `out` with the covariance of its first entries."""
    n = len(x)
    for i in range(n):
        for j in range(n):
            x[i] += P[i, j] * pull[j]
    for i in range(len(out)):
        for j in range(n):
            row[j] = 0.0
        for k in range(n):
            for j in range(n):
                row[j] += P[i, k] * weight[k, j]
        for j in range(len(out)):
            out[i, j] = P[i, j]
            for k in range(n):
                out[i, j] -= row[k] * P[j, k]


@kernel
def smooth(
    prior: tuple[Floats, Floats],
    paths: Records,
    echoes: Records,
    steps: Records,
    reference: Floats,
    modes: Floats,
    clock: tuple[float, float],
) -> tuple[Floats, Floats, Floats, Floats]:
    """Smooth k steps of flight.

    Parameters
    ----------
    prior
        From `Biases.prior`.
    echoes, steps : shape (m,)
        The aircraft's detections, and the rising step of each.
    reference : shape (k, n)
        An earlier estimate of its states, well above the ground.
    modes : shape (k, 3)
        The blend of `MODES` that leads to each step.
    clock
        The time of the first step, and that between steps [s].

    Returns
    -------
    The states (k, n), the covariances of their motion (k, 8, 8), the last one's whole covariance,
    and the medians and SDs of the heights (k, 2).
    """
    xs, Ps, record = _filter(prior, paths, echoes, steps, reference, modes, clock)
    count, n = xs.shape
    covariances, heights = np.empty((count, N_MOTION, N_MOTION)), np.empty((count, 2))
    pull, weight, row, j = np.zeros(n), np.zeros((n, n)), np.empty(n), len(echoes) - 1
    for step in range(count - 1, -1, -1):
        _revise(xs[step], Ps[step], pull, weight, covariances[step], row)
        last = step == count - 1  # which needs no smoothing, and whose biases are wanted too
        x, P = xs[step], Ps[step] if last else covariances[step]
        heights[step, 0], heights[step, 1] = settle_height(x, P, reference[step, HEIGHT])
        for i in range(N_MOTION * last):
            for other in range(N_MOTION):
                covariances[step, i, other] = P[i, other]
        while j >= 0 and steps[j] == step:
            for k in range(N_MEASURES - 1, -1, -1):
                if record[j, k, -1] > 0:
                    _undo(record[j, k], pull, weight, row)
            j -= 1
        transit(pull.reshape((n, 1)), clock[1], modes[step, DECAY], np.bool_(True))
        transit_both(weight, clock[1], modes[step, DECAY], np.bool_(True))
    return xs, covariances, Ps[-1], heights
