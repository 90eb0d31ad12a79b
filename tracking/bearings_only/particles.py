"""Particle filters over a state and a motion model: MMPF and AUX-MMPF (Arulampalam et al. 2004).

The filters are the paper's, but their random numbers are spread evenly where that is free: the
first cloud and the choice of modes follow randomly shifted lattices, and resampling is systematic.
MMPF also resamples by tempered weights. None of this changes the posterior that they approximate.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from numerics.angles import wrap_angle
from tracking.bearings_only.cartesian import moved
from tracking.bearings_only.estimate import History, blank_history
from tracking.bearings_only.log import Floats, Rows
from tracking.bearings_only.multiple_model import Models
from tracking.bearings_only.options import FilterOptions
from tracking.gaussian import cholesky, kernel, normalise_log_weights

Indices = NDArray[np.int64]

#: Arulampalam et al. 2004, section 5: the particles, and the effective share at which to resample.
PARTICLES = 5000
RESAMPLE_BELOW = 1 / 3
#: The steps of a low-discrepancy sequence in four dimensions: powers of the root of x⁵ = x + 1.
_LATTICE = 1.1673039782614187 ** -np.arange(1.0, 5.0)
#: The same in one dimension, and how many particles share a shift: a Fibonacci number of golden
#: steps covers the unit interval most evenly.
_GOLDEN, _RUN = (math.sqrt(5) - 1) / 2, 13
#: MMPF resamples by weights to this power. Empirical: lower keeps more of a minority, and leaves
#: the weights less even.
_TEMPERING = 0.6
#: Rejection sampling against limits gives up after this many draws, which bounds its cost.
_TRIES = 20


class _Cloud(NamedTuple):
    x: Floats
    mode: Indices
    log_weight: Floats


def run_particles(
    rows: Rows,
    models: Models,
    start: tuple[Floats, Floats],
    options: FilterOptions,
    rng: np.random.Generator,
    *,
    auxiliary: bool,
) -> History:
    """Filter a log. `start` is a Gaussian that already holds the first bearing."""
    count = options.particles or PARTICLES
    low, high = options.speed_limits_mps or (0.0, math.inf)
    cloud = _Cloud(
        draw_start(start, rows.observer_m[0], count, options, rng),
        rng.choice(len(models.start), count, p=models.start).astype(np.int64),
        np.zeros(count),
    )
    history = blank_history(len(rows.step_s), len(models.start))
    _run(rows, models, cloud, (float(low), float(high)), auxiliary, rng, history)
    return history


def draw_start(
    start: tuple[Floats, Floats],
    observer_m: Floats,
    count: int,
    options: FilterOptions,
    rng: np.random.Generator,
) -> Floats:
    """Sample the prior, shape (count, 4), rejecting what lies outside the limits.

    If the limits leave next to nothing of the prior, the rest is scaled onto them.
    """
    factor = np.zeros((4, 4))
    cholesky(factor, start[1])
    origin = np.concatenate([observer_m, np.zeros(2)])
    anything = (0.0, math.inf)
    low, high = np.transpose(
        [options.range_limits_m or anything, options.speed_limits_mps or anything]
    )
    kept, shift = np.empty((0, 4)), rng.random(4)
    for batch in range(_TRIES + 1):
        uniform = shift + np.arange(batch * count, (batch + 1) * count)[:, None] * _LATTICE
        normal = ndtri(np.maximum(uniform - np.floor(uniform), 1e-12))
        x = start[0] - origin + normal @ factor.T
        length = np.maximum(np.sqrt(x[:, ::2] ** 2 + x[:, 1::2] ** 2), 1e-300)
        scale = np.clip(length, low, high) / length
        allowed = (scale == 1).all(axis=1) | (batch == _TRIES)
        kept = np.concatenate([kept, (x * scale.repeat(2, axis=1))[allowed]])
        if len(kept) >= count:
            break
    return origin + kept[:count]


@kernel
def resample(weights: Floats, offset: float, chosen: Indices) -> None:
    """Systematic resampling, with `offset` uniform on 0 to 1."""
    source, total = 0, weights[0]
    for i in range(len(chosen)):
        while total < (i + offset) / len(chosen) and source < len(weights) - 1:
            source += 1
            total += weights[source]
        chosen[i] = source


@kernel
def draw(probabilities: Floats, uniform: float) -> int:
    """The index that a uniform number picks."""
    for j in range(len(probabilities) - 1):
        uniform -= probabilities[j]
        if uniform < 0.0:
            return j
    return len(probabilities) - 1


@kernel
def _run(
    rows: Rows,
    models: Models,
    cloud: _Cloud,
    limits: tuple[float, float],
    auxiliary: bool,
    rng: np.random.Generator,
    history: History,
) -> None:
    count = len(cloud.x)
    weight, chosen = np.zeros(count), np.zeros(count, np.int64)
    for k in range(len(rows.step_s)):
        step = rows.step_s[k]
        if step > 0.0:
            if auxiliary:
                _look_ahead(rows, k, models, cloud, rng.random(), chosen)
            else:
                _switch(cloud.mode, models.switching[k], rng)
            _move(cloud, models, step, limits, rng)
        if k > 0:
            history.normalised_innovation[k] = _weigh(rows, k, cloud)
        for i in range(count):
            weight[i] = cloud.log_weight[i]
        normalise_log_weights(weight)
        effective = _summarise(cloud, weight, history, k)
        if effective < RESAMPLE_BELOW * count and not auxiliary:
            _resample_tempered(cloud, weight, rng.random(), chosen)


@kernel
def _switch(mode: Indices, switching: Floats, rng: np.random.Generator) -> None:
    """Draw each particle's next mode. Copies are neighbours, so they share the modes out fairly.

    Each short run of particles has its own shift, or all would switch in step with each other.
    """
    uniform = 0.0
    for i in range(len(mode)):
        uniform = uniform + _GOLDEN if i % _RUN else rng.random()
        uniform -= uniform >= 1.0
        mode[i] = draw(switching[mode[i]], uniform)


@kernel
def _within(v_east: float, v_north: float, limits: tuple[float, float]) -> bool:
    return limits[0] ** 2 <= v_east**2 + v_north**2 <= limits[1] ** 2


@kernel
def _move(
    cloud: _Cloud,
    models: Models,
    step: float,
    limits: tuple[float, float],
    rng: np.random.Generator,
) -> None:
    """Move every particle in its mode, drawing the noise again while it breaks a speed limit."""
    x, mode, turn_accel, kick = cloud.x, cloud.mode, models.turn_accel, models.accel_sigma * step
    for i in range(len(x)):
        y = moved(x[i, 0], x[i, 1], x[i, 2], x[i, 3], turn_accel[mode[i]], step)
        east = north = 0.0
        for _ in range(_TRIES):
            a, b = kick * rng.standard_normal(), kick * rng.standard_normal()
            if _within(y[2] + a, y[3] + b, limits):
                east, north = a, b
                break
        x[i, 0], x[i, 1] = y[0] + east * step / 2, y[1] + north * step / 2
        x[i, 2], x[i, 3] = y[2] + east, y[3] + north


@kernel
def _weigh(rows: Rows, k: int, cloud: _Cloud) -> float:
    """Take in a bearing; return its normalised innovation against the cloud as a whole."""
    x, bearing, sigma = cloud.x, rows.bearing_rad[k], rows.sigma_rad[k]
    east, north = rows.observer_m[k, 0], rows.observer_m[k, 1]
    mean = square = 0.0
    for i in range(len(x)):
        residual = wrap_angle(bearing - math.atan2(x[i, 0] - east, x[i, 1] - north)) / sigma
        cloud.log_weight[i] -= 0.5 * residual * residual
        mean += residual / len(x)
        square += residual * residual / len(x)
    return mean / math.sqrt(1.0 + max(square - mean * mean, 0.0))


@kernel
def _look_ahead(
    rows: Rows, k: int, models: Models, cloud: _Cloud, offset: float, chosen: Indices
) -> None:
    """Resample pairs of particle and mode by how well each would fit the coming bearing."""
    x, modes = cloud.x, len(models.turn_accel)
    fit, weight = np.zeros(len(x) * modes), np.zeros(len(x) * modes)
    east, north = rows.observer_m[k, 0], rows.observer_m[k, 1]
    for c in range(len(fit)):
        i, j = c // modes, c % modes
        y = moved(x[i, 0], x[i, 1], x[i, 2], x[i, 3], models.turn_accel[j], rows.step_s[k])
        residual = wrap_angle(rows.bearing_rad[k] - math.atan2(y[0] - east, y[1] - north))
        fit[c] = -0.5 * (residual / rows.sigma_rad[k]) ** 2
        weight[c] = cloud.log_weight[i] + math.log(models.switching[k, cloud.mode[i], j]) + fit[c]
    normalise_log_weights(weight)
    resample(weight, offset, chosen)
    pairs = chosen.copy()
    for i in range(len(x)):
        chosen[i] = pairs[i] // modes
    _keep(cloud, chosen)
    for i in range(len(x)):
        cloud.mode[i], cloud.log_weight[i] = pairs[i] % modes, -fit[pairs[i]]


@kernel
def _resample_tempered(cloud: _Cloud, weight: Floats, offset: float, chosen: Indices) -> None:
    """Choose by a power of the weight and carry the rest, so that a minority is not lost."""
    logs = cloud.log_weight.copy()
    for i in range(len(logs)):
        weight[i] = _TEMPERING * logs[i]
    normalise_log_weights(weight)
    resample(weight, offset, chosen)
    _keep(cloud, chosen)
    for i in range(len(logs)):
        cloud.log_weight[i] = (1.0 - _TEMPERING) * logs[chosen[i]]


@kernel
def _keep(cloud: _Cloud, chosen: Indices) -> None:
    x, mode = cloud.x.copy(), cloud.mode.copy()
    for i in range(len(chosen)):
        cloud.mode[i], cloud.log_weight[i] = mode[chosen[i]], 0.0
        for a in range(4):
            cloud.x[i, a] = x[chosen[i], a]


@kernel
def _summarise(cloud: _Cloud, weight: Floats, history: History, k: int) -> float:
    """Record the cloud's moments and mode probabilities; return its effective size."""
    x, mean, P, modes = cloud.x, history.state[k], history.covariance[k], history.modes[k]
    a = b = c = d = square = 0.0
    for i in range(len(x)):
        w = weight[i]
        a, b, c, d = a + w * x[i, 0], b + w * x[i, 1], c + w * x[i, 2], d + w * x[i, 3]
        modes[cloud.mode[i]] += w
        square += w * w
    mean[0], mean[1], mean[2], mean[3] = a, b, c, d
    for row in range(4):
        a = b = c = d = 0.0
        for i in range(len(x)):
            w = weight[i] * (x[i, row] - mean[row])
            a, b = a + w * (x[i, 0] - mean[0]), b + w * (x[i, 1] - mean[1])
            c, d = c + w * (x[i, 2] - mean[2]), d + w * (x[i, 3] - mean[3])
        for column in range(row + 1):
            P[row, column] = P[column, row] = (a, b, c, d)[column]
    return 1.0 / square
