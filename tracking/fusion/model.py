"""What a path measures of an aircraft, and how an aircraft moves.

A state is the eight entries named below, and then the biases that `Biases` lays out. East and
north are Cartesian, in the plane that touches the ellipsoid under the first receiver. Height
follows the Earth's curve, so level flight is a straight line in the state.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.gaussian import Floats, kernel
from tracking.range_doppler.filtering import scalar_density

Records = NDArray[Any]
Vector = tuple[float, float, float]
#: Kernels pass constants as NumPy scalars, since numba compiles a callee anew for each literal.
Index = int | np.int64
Flag = bool | np.bool_

EAST, NORTH, HEIGHT, V_EAST, V_NORTH, CLIMB, A_EAST, A_NORTH, N_MOTION = range(9)
#: What a path can measure: bistatic range [m], its first two derivatives, and bearing [rad].
RANGE, RATE, ACCELERATION, BEARING, N_MEASURES = range(5)

#: A path, for the kernels. Paths that share both ends share a ``baseline`` number. ``bias``,
#: ``clock``, ``heading`` and ``shift`` are places in the state, or -1. The last moves the
#: transmitter east, and the entry after it north. A detection is recent for ``recent_s``.
PATH_RECORD = np.dtype(
    [
        *((name, "f8", (3,)) for name in ("rx", "tx", "east", "north")),
        *((name, "f8") for name in ("notch_mps", "max_rate_mps", "max_range_m", "recent_s")),
        *((name, "i8") for name in ("feed", "baseline", "bias", "clock", "heading", "shift")),
        ("used", "?"),
    ],
    align=True,
)

#: A detection, or a track's latest estimate. ``z`` is NaN where nothing was measured. ``clutter``
#: and ``lone`` are densities at ``z``: of false detections, and of its own track's prediction.
#: A track's ``lone`` is how much likelier than usual it is to be no aircraft's.
#: ``track``, ``owner`` (an aircraft) and ``path`` are -1 for none. Times are the receiver's own.
ECHO = np.dtype(
    [
        ("z", "f8", (N_MEASURES,)),
        ("variance", "f8", (N_MEASURES,)),
        *((name, "f8") for name in ("time_s", "last_hit_s", "clutter", "lone")),
        *((name, "i8") for name in ("feed", "track", "owner", "path")),
        ("weak", "?"),
    ],
    align=True,
)

EARTH_RADIUS_M = 6_371_000.0
#: Heights between which aircraft are looked for, and their mean and SD over a day's traffic.
FLOOR_M, CEILING_M, USUAL_HEIGHT_M, SIGMA_HEIGHT_M = 100.0, 15_500.0, 5500.0, 4000.0
#: The least height at which to linearise, since on the ground height has no effect on range.
LOWEST_M = 500.0
#: SDs of each horizontal velocity and of the rate of climb, over the same traffic.
SIGMA_SPEED_MPS, SIGMA_CLIMB_MPS = 150.0, 7.0
#: How well an array's heading and phases are usually known.
SIGMA_HEADING_RAD = math.radians(1.5)
#: The share of measurements that are four times noisier than they say, as fading echoes are.
OUTLIER_SHARE = 0.06

#: The modes are straight flight, a gentle manoeuvre and a hard one. Each row holds how fast the
#: acceleration decays [1/s], and the spectral densities of jerk [m²/s⁵] and of vertical
#: acceleration [m²/s³]. All are empirical, from ADS-B of airliners around London.
MODES = np.array([[1 / 6, 0.0075, 0.08], [1 / 25, 0.12, 0.4], [1 / 15, 2.7, 2.0]])
MODE_SHARES = np.array([0.62, 0.3, 0.08])
#: The SD of the acceleration to which each mode settles [m/s²].
MODE_ACCELERATIONS = np.sqrt(MODES[:, 1] / MODES[:, 0] / 2)
DECAY, JERK, LIFT = range(3)
_GUST_M2PS3 = 0.01  # white horizontal acceleration
_CLIMB_S = 200.0  # how long a climb lasts
_LEAST_DISTANCE_M = 1.0
_BEARING_GATE = 25.0  # five SDs; beyond that a bearing is a line array's mirror, or noise


@kernel
def _add_leg(d: Vector, v: Vector, a: Vector, shift: Index, z: Floats, H: Floats) -> None:
    """Add the leg `d`, from one end to the aircraft, with its derivatives by Cartesian motion."""
    r = max(math.sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2), _LEAST_DISTANCE_M)
    rate = (d[0] * v[0] + d[1] * v[1] + d[2] * v[2]) / r
    swing = v[0] ** 2 + v[1] ** 2 + v[2] ** 2 - rate * rate
    acceleration = (d[0] * a[0] + d[1] * a[1] + d[2] * a[2] + swing) / r
    z[RANGE] += r
    z[RATE] += rate
    z[ACCELERATION] += acceleration
    for i in range(3):
        along = d[i] / r
        across = (v[i] - along * rate) / r
        by_place = (along, across, (a[i] - along * acceleration - 2 * rate * across) / r)
        H[RATE, V_EAST + i] += along
        H[ACCELERATION, V_EAST + i] += 2 * across
        for k in range(3):
            H[k, i] += by_place[k]
            if shift >= 0 and i < 2:
                H[k, shift + i] -= by_place[k]
        if i < 2:
            H[ACCELERATION, A_EAST + i] += along


@kernel
def _add_bearing(d: Vector, path: Any, z: Floats, H: Floats) -> None:
    east = d[0] * path.east[0] + d[1] * path.east[1] + d[2] * path.east[2]
    north = d[0] * path.north[0] + d[1] * path.north[1] + d[2] * path.north[2]
    z[BEARING] = math.atan2(east, north)
    square = max(east * east + north * north, _LEAST_DISTANCE_M)
    for i in range(3):
        H[BEARING, i] = (north * path.east[i] - east * path.north[i]) / square


@kernel
def observe(x: Floats, path: Any, lag_s: float, z: Floats, H: Floats) -> None:
    """Fill `z` (4,) with what a path measures of state `x` (n,), and `H` (4, n) with its Jacobian.

    By the path's own clock, the measurement is `lag_s` later than the state.
    """
    for k in range(N_MEASURES):
        z[k] = 0.0
        for i in range(len(x)):
            H[k, i] = 0.0
    t = lag_s - (x[path.clock] if path.clock >= 0 else 0.0)
    ve, vn = x[V_EAST] + t * x[A_EAST], x[V_NORTH] + t * x[A_NORTH]
    e, n = x[EAST] + t * (x[V_EAST] + ve) / 2, x[NORTH] + t * (x[V_NORTH] + vn) / 2
    up = x[HEIGHT] + t * x[CLIMB] - (e * e + n * n) / (2 * EARTH_RADIUS_M)
    v = (ve, vn, x[CLIMB] - (e * ve + n * vn) / EARTH_RADIUS_M)
    a = (x[A_EAST], x[A_NORTH], -(ve * ve + vn * vn) / EARTH_RADIUS_M)
    rx, shift = path.rx, path.shift
    tx = (path.tx[0], path.tx[1], path.tx[2])
    if shift >= 0:
        tx = (tx[0] + x[shift], tx[1] + x[shift + 1], tx[2])
    _add_leg((e - tx[0], n - tx[1], up - tx[2]), v, a, shift, z, H)
    _add_leg((e - rx[0], n - rx[1], up - rx[2]), v, a, np.int64(-1), z, H)
    _add_bearing((e - rx[0], n - rx[1], up - rx[2]), path, z, H)
    baseline = math.sqrt((tx[0] - rx[0]) ** 2 + (tx[1] - rx[1]) ** 2 + (tx[2] - rx[2]) ** 2)
    for k in range(N_MEASURES):
        for i in range(2):
            place = (e, n)[i] / EARTH_RADIUS_M
            H[k, i] -= H[k, HEIGHT] * place + H[k, CLIMB] * v[i] / EARTH_RADIUS_M
            H[k, V_EAST + i] -= H[k, CLIMB] * place
            H[k, A_EAST + i] += t * (H[k, V_EAST + i] + t * H[k, i] / 2)
            H[k, V_EAST + i] += t * H[k, i]
        H[k, CLIMB] += t * H[k, HEIGHT]
    for i in range(2 * (shift >= 0)):
        H[RANGE, shift + i] -= (tx[i] - rx[i]) / max(baseline, _LEAST_DISTANCE_M)
    if path.clock >= 0:
        H[RANGE, path.clock], H[RATE, path.clock] = -z[RATE], -z[ACCELERATION]
    z[RANGE] += x[path.bias] - baseline
    z[BEARING] += x[path.heading]
    H[RANGE, path.bias] = H[BEARING, path.heading] = 1.0


@kernel
def spread(P: Floats, H: Floats, k: Index, cross: Floats) -> float:
    """The variance of measure `k`. `cross` receives its covariance with the state."""
    n, variance = len(P), 0.0
    for i in range(n):
        cross[i] = 0.0
    for j in range(n):
        h = H[k, j]
        if h != 0.0:
            for i in range(n):
                cross[i] += P[j, i] * h
    for i in range(n):
        variance += H[k, i] * cross[i]
    return max(variance, 0.0)


@kernel
def correct(x: Floats, P: Floats, cross: Floats, innovation: float, variance: float) -> None:
    """The Kalman update for one scalar, of as many entries of `x` as `P` has rows."""
    weight = 1 / variance
    for i in range(len(P)):
        part = cross[i]
        x[i] += part * innovation * weight
        for j in range(len(P)):
            P[i, j] -= part * cross[j] * weight


@kernel
def absorb(
    x: Floats,
    P: Floats,
    about: Floats,
    H: Floats,
    k: Index,
    residual: float,
    R: float,
    cross: Floats,
) -> tuple[float, float, float]:
    """Update by measure `k`, whose `residual` and Jacobian were taken at the state `about`.

    Returns its density, its innovation, and the variance that it was given. An outlier counts for
    less, and a bearing far from its prediction for nothing.
    """
    innovation = wrap_angle(residual) if k == BEARING else residual
    for i in range(len(P)):
        innovation -= H[k, i] * (x[i] - about[i])
    variance = spread(P, H, k, cross)
    density, R = scalar_density(innovation, variance, R, OUTLIER_SHARE)
    if k == BEARING and innovation * innovation > _BEARING_GATE * (variance + R):
        return density, innovation, math.inf
    correct(x, P, cross, innovation, variance + R)
    return density, innovation, variance + R


@kernel
def lag_variance(k: int, lag_s: float, mode: Floats) -> float:
    """What manoeuvres add to the variance of a rate measured `lag_s` away from the state."""
    lag_s = abs(lag_s)
    return 2 * lag_s * (mode[JERK] * lag_s * lag_s / 3 + _GUST_M2PS3) if k == RATE else 0.0


@kernel
def transit(M: Floats, dt: float, decay: float, transposed: Flag) -> None:
    """M ← F M, or Fᵀ M, for the transition F over `dt`, which may be negative."""
    for i in range(3):
        v, a = V_EAST + i, A_EAST + i
        kept = math.exp(-abs(dt) * (decay if i < 2 else 1 / _CLIMB_S))
        for j in range(M.shape[1]):
            if i == 2 and transposed:
                M[v, j] = kept * M[v, j] + dt * M[i, j]
            elif i == 2:
                M[i, j] += dt * M[v, j]
                M[v, j] *= kept
            elif transposed:
                M[a, j] = kept * M[a, j] + dt * (M[v, j] + dt * M[i, j] / 2)
                M[v, j] += dt * M[i, j]
            else:
                M[i, j] += dt * (M[v, j] + dt * M[a, j] / 2)
                M[v, j] += dt * M[a, j]
                M[a, j] *= kept


@kernel
def transit_both(M: Floats, dt: float, decay: float, transposed: Flag) -> None:
    """M ← F M Fᵀ, or Fᵀ M F, for a symmetric `M`."""
    transit(M, dt, decay, transposed)
    for i in range(N_MOTION):
        for j in range(i + 1, len(M)):
            M[i, j], M[j, i] = M[j, i], M[i, j]
    transit(M, dt, decay, transposed)
    for i in range(N_MOTION):
        for j in range(i + 1, len(M)):
            M[j, i] = M[i, j]


@kernel
def advance(x: Floats, P: Floats, dt: float, mode: Floats) -> None:
    """Move a Gaussian on by `dt` under one row of `MODES`, or a blend of them."""
    transit(x.reshape((len(x), 1)), dt, mode[DECAY], np.bool_(False))
    transit_both(P, dt, mode[DECAY], np.bool_(False))
    reach = (dt * dt / 2, dt, 1.0)
    for axis in range(3):
        white = (_GUST_M2PS3 if axis < 2 else mode[LIFT]) * abs(dt)
        for i in range(3 if axis < 2 else 2):
            for j in range(3 if axis < 2 else 2):
                noise = mode[JERK] * abs(dt) * reach[i] * reach[j] / (5 - i - j) * (axis < 2)
                if i < 2 and j < 2:
                    noise += white * reach[i + 1] * reach[j + 1] / (3 - i - j)
                P[axis + 3 * i, axis + 3 * j] += noise


@kernel
def keep_aloft(x: Floats, P: Floats) -> float:
    """Move `x` to the likeliest state between floor and ceiling, and return the log of the odds."""
    step = min(max(x[HEIGHT], FLOOR_M), CEILING_M) - x[HEIGHT]
    if step == 0.0:
        return 0.0
    for i in range(len(P)):
        x[i] += step * P[i, HEIGHT] / P[HEIGHT, HEIGHT]
    return -0.5 * step * step / P[HEIGHT, HEIGHT]


@kernel
def in_view(path: Any, z: Floats, sigma_rate_mps: float) -> float:
    """The chance that an echo at `z` is on a path's map, and clear of its notch."""
    if z[RANGE] > path.max_range_m or abs(z[RATE]) > path.max_rate_mps:
        return 0.0
    return 0.5 * math.erfc((path.notch_mps - abs(z[RATE])) / (math.sqrt(2.0) * sigma_rate_mps))
