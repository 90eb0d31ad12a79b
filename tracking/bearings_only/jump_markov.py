"""JMS-PF (Arulampalam et al. 2004, section 4.5): particles are mode histories, each with an EKF."""

import math

import numpy as np

from tracking.bearings_only.cartesian import predict, update
from tracking.bearings_only.estimate import History
from tracking.bearings_only.log import Floats, Rows
from tracking.bearings_only.multiple_model import Models
from tracking.bearings_only.particles import RESAMPLE_BELOW, Indices, draw, resample
from tracking.gaussian import (
    copy_gaussian,
    kernel,
    moment_match,
    normal_log_pdf,
    normalise_log_weights,
)


@kernel
def run_jump_markov(
    rows: Rows,
    models: Models,
    xs: Floats,
    Ps: Floats,
    kind: int,
    rng: np.random.Generator,
    history: History,
) -> None:
    """Filter a log. `xs` (particles, 4) and `Ps` already hold the first bearing."""
    count, m = len(xs), len(models.start)
    ys, Qs, work = np.zeros((m, 4)), np.zeros((m, 4, 4)), np.zeros((4, 4))
    chances, normalised, weight = np.zeros(m), np.zeros(count), np.zeros(count)
    mode = np.zeros(count, np.int64)
    for i in range(count):
        mode[i], weight[i] = draw(models.start, rng.random()), 1.0 / count
    for k in range(len(rows.step_s)):
        observer, bearing, sigma = rows.observer_m[k], rows.bearing_rad[k], rows.sigma_rad[k]
        if k > 0:
            for i in range(count):
                for j in range(m):  # the optimal proposal, equation 62
                    copy_gaussian(ys[j], Qs[j], xs[i], Ps[i])
                    accel = models.turn_accel[j]
                    predict(ys[j], Qs[j], kind, accel, models.accel_sigma, rows.step_s[k], work)
                    innovation, variance = update(
                        ys[j], Qs[j], kind, observer, bearing, sigma, work
                    )
                    chance = models.switching[k, mode[i], j]
                    chances[j] = math.log(chance) + normal_log_pdf(innovation, variance)
                    normalised[i] = innovation / math.sqrt(variance) if j == 0 else normalised[i]
                weight[i] = math.log(weight[i]) + normalise_log_weights(chances)
                mode[i] = draw(chances, rng.random())
                copy_gaussian(xs[i], Ps[i], ys[mode[i]], Qs[mode[i]])
            normalise_log_weights(weight)
        moment_match(history.state[k], history.covariance[k], xs, Ps, weight)
        square = 0.0
        for i in range(count):
            if weight[i] > 0.0:
                history.modes[k, mode[i]] += weight[i]
                history.normalised_innovation[k] += weight[i] * normalised[i]
                square += weight[i] ** 2
        if 1.0 / square < RESAMPLE_BELOW * count:
            _resample(xs, Ps, mode, weight, rng.random())


@kernel
def _resample(xs: Floats, Ps: Floats, mode: Indices, weight: Floats, offset: float) -> None:
    chosen = np.zeros(len(xs), np.int64)
    resample(weight, offset, chosen)
    old_xs, old_Ps, old_mode = xs.copy(), Ps.copy(), mode.copy()
    for i in range(len(xs)):
        copy_gaussian(xs[i], Ps[i], old_xs[chosen[i]], old_Ps[chosen[i]])
        mode[i], weight[i] = old_mode[chosen[i]], 1.0 / len(xs)
