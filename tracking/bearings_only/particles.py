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

from numerics import jit
from numerics.elementary import arctan2, decay, sinc_and_cosine
from tracking.bearings_only.estimate import History, blank_history
from tracking.bearings_only.log import Floats, Rows
from tracking.bearings_only.multiple_model import Models
from tracking.bearings_only.options import FilterOptions
from tracking.gaussian import cholesky, kernel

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
#: What the compiler needs to vectorise a sum. NaN and infinity keep their meaning.
_SUMS = {"contract", "reassoc"}


class _Cloud(NamedTuple):
    """`x` has shape (4, count), so that loops over the particles vectorise."""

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
        draw_start(start, rows.observer_m[0], count, options, rng).T.copy(),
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
        if not (options.range_limits_m or options.speed_limits_mps):
            return origin + x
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
    count = len(cloud.mode)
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
        _to_weights(cloud.log_weight, 1.0, weight)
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
        left, new = uniform, 0
        for j in range(switching.shape[1] - 1):  # as `draw`, with no branch to mispredict
            left -= switching[mode[i], j]
            new += left >= 0.0
        mode[i] = new


@jit.kernel(error_model="numpy", fastmath=_SUMS, forceinline=True)
def _to_weights(logs: Floats, power: float, weights: Floats) -> None:
    """Probabilities in proportion to a power of some weights, from their logs. NaN gives 0."""
    top, total = -math.inf, 0.0
    for i in range(len(logs)):
        top = logs[i] if logs[i] > top else top
    for i in range(len(logs)):
        weights[i] = decay(power * (logs[i] - top))
        total += weights[i]
    scale = 1.0 / total
    for i in range(len(logs)):
        weights[i] *= scale


@jit.kernel(error_model="numpy", fastmath={"contract"}, forceinline=True)
def _coast(x: Floats, accel: Floats, step: float) -> None:
    """`tracking.bearings_only.cartesian.moved` for every particle, each at its own acceleration."""
    east, north, v_east, v_north = x[0], x[1], x[2], x[3]
    for i in range(len(accel)):
        u, v = v_east[i], v_north[i]
        speed = max(math.sqrt(u * u + v * v), abs(accel[i]) * step / math.pi) + 1e-300
        half_turn = accel[i] * step / 2 / speed
        sinc, cos = sinc_and_cosine(half_turn)
        sin = sinc * half_turn
        u, v = cos * u - sin * v, sin * u + cos * v  # along the chord
        east[i] += step * sinc * u
        north[i] += step * sinc * v
        v_east[i], v_north[i] = cos * u - sin * v, sin * u + cos * v


@kernel
def _move(
    cloud: _Cloud,
    models: Models,
    step: float,
    limits: tuple[float, float],
    rng: np.random.Generator,
) -> None:
    """Move every particle in its mode, drawing the noise again while it breaks a speed limit."""
    x, kick, accel = cloud.x, models.accel_sigma * step, np.empty(len(cloud.mode))
    for i in range(len(accel)):
        accel[i] = models.turn_accel[cloud.mode[i]]
    _coast(x, accel, step)
    for i in range(len(accel)):
        for _ in range(_TRIES):
            east, north = kick * rng.standard_normal(), kick * rng.standard_normal()
            v_east, v_north = x[2, i] + east, x[3, i] + north
            if limits[0] ** 2 <= v_east**2 + v_north**2 <= limits[1] ** 2:
                x[0, i], x[1, i] = x[0, i] + east * step / 2, x[1, i] + north * step / 2
                x[2, i], x[3, i] = v_east, v_north
                break


@jit.kernel(error_model="numpy", fastmath=_SUMS, forceinline=True)
def _add_fit(rows: Rows, k: int, x: Floats, log_weight: Floats) -> tuple[float, float]:
    """Add each particle's log likelihood. Returns the mean and mean square innovation [sigmas]."""
    sin, cos = math.sin(rows.bearing_rad[k]), math.cos(rows.bearing_rad[k])
    from_east, from_north = rows.observer_m[k, 0], rows.observer_m[k, 1]
    scale = 1 / rows.sigma_rad[k]
    total = square = 0.0
    for i in range(len(log_weight)):
        east, north = x[0, i] - from_east, x[1, i] - from_north
        residual = arctan2(sin * north - cos * east, sin * east + cos * north) * scale
        log_weight[i] -= 0.5 * residual * residual
        total += residual
        square += residual * residual
    return total / len(log_weight), square / len(log_weight)


@kernel
def _weigh(rows: Rows, k: int, cloud: _Cloud) -> float:
    """Take in a bearing; return its normalised innovation against the cloud as a whole."""
    mean, square = _add_fit(rows, k, cloud.x, cloud.log_weight)
    return mean / math.sqrt(1.0 + max(square - mean * mean, 0.0))


@kernel
def _look_ahead(
    rows: Rows, k: int, models: Models, cloud: _Cloud, offset: float, chosen: Indices
) -> None:
    """Resample pairs of particle and mode by how well each would fit the coming bearing."""
    count, modes = len(chosen), len(models.turn_accel)
    fit, logs = np.zeros((modes, count)), np.empty(count * modes)
    log_switching = np.log(models.switching[k])
    for j in range(modes):
        ahead = cloud.x.copy()
        _coast(ahead, np.full(count, models.turn_accel[j]), rows.step_s[k])
        _add_fit(rows, k, ahead, fit[j])
        for i in range(count):
            logs[i * modes + j] = cloud.log_weight[i] + log_switching[cloud.mode[i], j] + fit[j, i]
    weight = np.empty_like(logs)
    _to_weights(logs, 1.0, weight)
    resample(weight, offset, chosen)
    pairs = chosen.copy()
    for i in range(count):
        chosen[i] = pairs[i] // modes
    _keep(cloud, chosen)
    for i in range(count):
        cloud.mode[i] = pairs[i] % modes
        cloud.log_weight[i] = -fit[cloud.mode[i], chosen[i]]


@kernel
def _resample_tempered(cloud: _Cloud, weight: Floats, offset: float, chosen: Indices) -> None:
    """Choose by a power of the weight and carry the rest, so that a minority is not lost."""
    logs = cloud.log_weight.copy()
    _to_weights(logs, _TEMPERING, weight)
    resample(weight, offset, chosen)
    _keep(cloud, chosen)
    for i in range(len(logs)):
        cloud.log_weight[i] = (1.0 - _TEMPERING) * logs[chosen[i]]


@kernel
def _keep(cloud: _Cloud, chosen: Indices) -> None:
    x, mode = cloud.x.copy(), cloud.mode.copy()
    for i in range(len(chosen)):
        cloud.mode[i] = mode[chosen[i]]
        for a in range(4):
            cloud.x[a, i] = x[a, chosen[i]]


@jit.kernel(error_model="numpy", fastmath=_SUMS, forceinline=True)
def _summarise(cloud: _Cloud, weight: Floats, history: History, k: int) -> float:
    """Record the cloud's moments and mode probabilities; return its effective size."""
    x, mean, P = cloud.x, history.state[k], history.covariance[k]
    for mode in range(history.modes.shape[1]):
        share = 0.0
        for i in range(len(weight)):
            share += weight[i] * (cloud.mode[i] == mode)
        history.modes[k, mode] = share
    a = b = c = d = square = 0.0
    for i in range(len(weight)):
        w = weight[i]
        a, b, c, d = a + w * x[0, i], b + w * x[1, i], c + w * x[2, i], d + w * x[3, i]
        square += w * w
    mean[0], mean[1], mean[2], mean[3] = a, b, c, d
    for row in range(4):
        a = b = c = d = 0.0
        for i in range(len(weight)):
            w = weight[i] * (x[row, i] - mean[row])
            a, b = a + w * (x[0, i] - mean[0]), b + w * (x[1, i] - mean[1])
            c, d = c + w * (x[2, i] - mean[2]), d + w * (x[3, i] - mean[3])
        for column in range(row + 1):
            P[row, column] = P[column, row] = (a, b, c, d)[column]
    return 1.0 / square
