"""A Rao-Blackwellised MMPF: the same prior and model, with better use of the time.

The plain filter must hit the right state and the right run of turns with one particle. Here the
prior is split into narrow Gaussians that a UKF carries almost exactly, so only the turns are left
to chance. Each step lists every pair of particle and mode, and thins the list without making copies
(Fearnhead and Clifford's resampling).
"""

import math

import numpy as np

from tracking.bearings_only.cartesian import UNSCENTED, predict, update
from tracking.bearings_only.estimate import History, blank_history
from tracking.bearings_only.log import Floats, Rows
from tracking.bearings_only.multiple_model import Models
from tracking.bearings_only.options import FilterOptions
from tracking.bearings_only.particles import PARTICLES, Indices, draw_start
from tracking.gaussian import (
    copy_gaussian,
    kernel,
    moment_match,
    normal_log_pdf,
    normalise_log_weights,
)

#: A UKF step costs about as much as this many plain particles' steps.
_POINTS_PER_GAUSSIAN = 5
#: Each Gaussian's SD against the prior's. Empirical: narrower ones are more nearly linear, and
#: cover the prior less well.
_WIDTH = 0.25
#: Pairs are kept by weight to this power, as a run of turns is unlikely until it shows. Empirical.
_TEMPERING = 0.75
#: Rounds of the search for the weight above which a pair is surely kept.
_THRESHOLD_ROUNDS = 6


def run_rao_blackwell(
    rows: Rows,
    models: Models,
    start: tuple[Floats, Floats],
    options: FilterOptions,
    rng: np.random.Generator,
) -> History:
    """Filter a log. `start` is a Gaussian that already holds the first bearing."""
    if options.speed_limits_mps is not None:
        raise ValueError(
            "Rao-Blackwellised particles are Gaussians, which cannot hold hard speed limits; "
            "choose one or the other"
        )
    count = math.ceil((options.particles or PARTICLES) / _POINTS_PER_GAUSSIAN)
    centres = (start[0], start[1] * (1 - _WIDTH**2))
    xs = draw_start(centres, rows.observer_m[0], count, options, rng)
    Ps = np.tile(start[1] * _WIDTH**2, (count, 1, 1))
    mode = rng.choice(len(models.start), count, p=models.start).astype(np.int64)
    history = blank_history(len(rows.step_s), len(models.start))
    _run(rows, models, xs, Ps, mode, UNSCENTED, rng.random(len(rows.step_s)), history)
    return history


@kernel
def _keep_chances(weight: Floats, count: int) -> Floats:
    """Each pair's chance of being kept, such that at most `count` are."""
    chance = weight**_TEMPERING
    scale = count / chance.sum()
    for _ in range(_THRESHOLD_ROUNDS):  # the scale only grows, so stopping early keeps too few
        certain, rest = 0, 0.0
        for value in chance:
            certain += value * scale >= 1.0
            rest += value if value * scale < 1.0 else 0.0
        if rest > 0.0 and certain < count:
            scale = (count - certain) / rest
    for c in range(len(chance)):
        chance[c] = min(1.0, chance[c] * scale)
    return chance


@kernel
def _run(
    rows: Rows,
    models: Models,
    xs: Floats,
    Ps: Floats,
    mode: Indices,
    kind: int,
    uniforms: Floats,
    history: History,
) -> None:
    room, count, m = len(xs), len(xs), len(models.start)
    ys, Qs, new_mode, work = xs.copy(), Ps.copy(), mode.copy(), np.zeros((4, 4))
    weight, normalised = np.zeros(room), np.zeros(room)
    weight.fill(1.0 / room)
    for k in range(len(rows.step_s)):
        if k > 0:
            pairs = np.zeros(count * m)
            for c in range(len(pairs)):
                pairs[c] = weight[c % count] * models.switching[k, mode[c % count], c // count]
            chance, total, kept = _keep_chances(pairs, room), uniforms[k], 0
            observer, bearing, sigma = rows.observer_m[k], rows.bearing_rad[k], rows.sigma_rad[k]
            for c in range(len(pairs)):
                total += chance[c]
                if total >= 1.0 and kept < room:
                    y, Q, j = ys[kept], Qs[kept], c // count
                    copy_gaussian(y, Q, xs[c % count], Ps[c % count])
                    accel = models.turn_accel[j]
                    predict(y, Q, kind, accel, models.accel_sigma, rows.step_s[k], work)
                    innovation, variance = update(y, Q, kind, observer, bearing, sigma, work)
                    weight[kept] = math.log(pairs[c] / chance[c]) + normal_log_pdf(
                        innovation, variance
                    )
                    normalised[kept], new_mode[kept] = innovation / math.sqrt(variance), j
                    total, kept = total - 1.0, kept + 1
            xs, ys, Ps, Qs, mode, new_mode, count = ys, xs, Qs, Ps, new_mode, mode, kept
            normalise_log_weights(weight[:count])
        moment_match(history.state[k], history.covariance[k], xs, Ps, weight[:count])
        for i in range(count):
            if weight[i] > 0.0:
                history.modes[k, mode[i]] += weight[i]
                history.normalised_innovation[k] += weight[i] * normalised[i]
