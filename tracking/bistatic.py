"""The geometry of one transmitter and one receiver.

Points are Cartesian east, north and up from the receiver. Bistatic range is transmitter to target
to receiver, minus the baseline. It puts a target on an ellipsoid; an assumed altitude cuts that to
an ellipse, and a bearing picks one point of it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracking.ellipses import error_ellipses
from tracking.geodesy import Floats, LocalFrame

_EARTH_RADIUS_M = 6_378_000.0  # WGS84's at the equator, to the kilometre
# The rest are empirical.
_RECKON_S = 10.0  # how far beyond its last report an aircraft is followed
_BRIDGE_S = 30.0  # and how far from a report, between two
_BASELINE_S = 8.0  # over which a velocity is taken from positions
_CEILING = 0.95  # of the ellipsoid's greatest height on a bearing
_RING_ITERATIONS, _POINT_ITERATIONS = 6, 4  # between distance and the drop of the Earth's curve


def bistatic_range(position_m: ArrayLike, tx_m: ArrayLike) -> Floats:
    """The bistatic range [m] of points, shape (..., 2 or 3), with the receiver at the origin."""
    position, tx = np.asarray(position_m, np.float64), np.asarray(tx_m, np.float64)
    legs = np.linalg.norm(position, axis=-1) + np.linalg.norm(position - tx, axis=-1)
    return legs - np.linalg.norm(tx, axis=-1)


def bistatic_rate(position_m: ArrayLike, velocity_mps: ArrayLike, tx_m: ArrayLike) -> Floats:
    """How fast the bistatic range grows [m/s]. Doppler is minus this over the wavelength."""
    position = np.asarray(position_m, np.float64)
    legs = (position, position - np.asarray(tx_m))
    outward = sum(leg / np.maximum(np.linalg.norm(leg, axis=-1), 1e-9)[..., None] for leg in legs)
    return np.sum(outward * np.asarray(velocity_mps), axis=-1)


def earth_drop_m(distance_m: ArrayLike) -> Floats:
    """About how far the ground has curved away below the level, at a distance."""
    return np.square(distance_m) / (2 * _EARTH_RADIUS_M)


def _axes(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """East, north and up at some places in Earth-fixed coordinates, shape (3, 3, ...)."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    east = np.array([-np.sin(lon), np.cos(lon), 0 * lon])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([east, np.cross(up, east, axis=0), up])


def reckon(frame: LocalFrame, positions: Floats, velocities: Floats, times_s: Floats) -> Floats:
    """An aircraft's Cartesian position [m] and velocity [m/s] at some times, shape (n, 6).

    Reports of position are rows of time, latitude, longitude and height; those of velocity are rows
    of time and speed east, north and up where the aircraft is. Positions jitter, so the velocity is
    the reported one wherever there is any. Between reports the aircraft is reckoned from both
    sides; far from any the result is NaN.
    """
    fixed_s, fixes = positions[:, 0], frame.to_enu(*positions[:, 1:].T)
    motion = _motion(frame, positions, fixes, velocities)
    if not len(motion):
        return np.full((len(times_s), 6), np.nan)

    def velocity(at_s: Floats) -> Floats:
        return np.column_stack([np.interp(at_s, motion[:, 0], v) for v in motion[:, 1:].T])

    after = np.searchsorted(fixed_s, times_s)
    sides = np.clip([after - 1, after], 0, len(fixed_s) - 1)
    ages_s, now = times_s - fixed_s[sides], velocity(times_s)
    weights = 1 / (np.abs(ages_s) + 1e-6)
    position = sum(
        share[:, None] * (fixes[side] + age_s[:, None] * (now + velocity(fixed_s[side])) / 2)
        for side, age_s, share in zip(sides, ages_s, weights / weights.sum(0), strict=True)
    )
    result = np.column_stack([position, now])
    reach_s = np.where(sides[0] == sides[1], _RECKON_S, _BRIDGE_S)
    result[np.abs(ages_s).min(axis=0) > reach_s] = np.nan
    return result


def _motion(frame: LocalFrame, positions: Floats, fixes: Floats, velocities: Floats) -> Floats:
    """Rows of time and Cartesian velocity: as reported, or else from the positions."""
    fixed_s, heard_s = positions[:, 0], velocities[:, 0]
    lat, lon = (np.interp(heard_s, fixed_s, np.unwrap(a, period=360)) for a in positions.T[1:3])
    turn = _axes(frame.lat_deg, frame.lon_deg)
    reported = np.einsum("ij,kjn,nk->ni", turn, _axes(lat, lon), velocities[:, 1:])
    begin_s = np.maximum(fixed_s - _BASELINE_S / 2, fixed_s[0])
    end_s = np.minimum(fixed_s + _BASELINE_S / 2, fixed_s[-1])
    nearby = np.searchsorted(heard_s, [fixed_s - 2 * _RECKON_S, fixed_s + 2 * _RECKON_S])
    lacking = (nearby[0] == nearby[1]) & (end_s > begin_s)
    ends_s = np.array([begin_s[lacking], end_s[lacking]])
    derived = [np.diff(np.interp(ends_s, fixed_s, x), axis=0)[0] for x in (fixed_s, *fixes.T)]
    motion = np.vstack(
        [
            np.column_stack([heard_s, reported]),
            np.column_stack([ends_s.mean(axis=0), *(d / derived[0] for d in derived[1:])]),
        ]
    )
    return motion[np.argsort(motion[:, 0], kind="stable")]


class Fixes(NamedTuple):
    """Positions, shape (n, 3), with one-sigma horizontal error ellipses, each shape (n,).

    `angle_rad` is the major axis's, clockwise from north, 0 to π.
    """

    position_m: Floats
    major_m: Floats
    minor_m: Floats
    angle_rad: Floats


class Site:
    """A receiver and a transmitter, each given as WGS84 latitude, longitude [deg], height [m]."""

    def __init__(self, rx: Sequence[float], tx: Sequence[float]) -> None:
        self.frame = LocalFrame(*rx)
        self.tx_m = self.frame.to_enu(*tx)

    def follow(self, positions: Floats, velocities: Floats, times_s: Floats) -> Floats:
        """An aircraft's range [m], range rate [m/s], east, north and up [m], shape (n, 5).

        The arguments are those of `reckon`.
        """
        position, velocity = np.hsplit(reckon(self.frame, positions, velocities, times_s), 2)
        rate = bistatic_rate(position, velocity, self.tx_m)
        return np.column_stack([bistatic_range(position, self.tx_m), rate, position])

    def locate(
        self, measured: ArrayLike, sigma: ArrayLike, *, altitude_m: float, sigma_altitude_m: float
    ) -> Fixes:
        """Solve for positions from rows of range [m] and bearing [rad], shape (n, 2), and SDs.

        Where the range is too short for an aircraft at `altitude_m`, it is put as high as fits.
        """
        point = np.column_stack([measured, np.full(len(np.asarray(measured)), altitude_m)])
        spread = np.column_stack([sigma, np.full(len(point), sigma_altitude_m)])
        spread[:, 1] = np.minimum(spread[:, 1], math.pi / 2)
        position = self._solve(*point.T)
        covariance = np.zeros((len(point), 2, 2))
        for axis in np.eye(3):
            for sign in (1, -1):
                shift = (self._solve(*(point + sign * axis * spread).T) - position)[:, :2]
                covariance += shift[:, :, None] * shift[:, None, :] / 2
        major_m, minor_m, angle_deg = error_ellipses(covariance)
        return Fixes(position, major_m, minor_m, np.radians(angle_deg))

    def range_ellipse(self, range_m: float, *, altitude_m: float, n_points: int = 181) -> Floats:
        """A closed ring, shape (n_points, 3), of the places that have one bistatic range."""
        baseline = np.linalg.norm(self.tx_m)
        along = (max(range_m, 0) + baseline) / 2
        across = math.sqrt(along**2 - (baseline / 2) ** 2)
        ground = np.hypot(*self.tx_m[:2])
        east, north = self.tx_m[:2] / ground if ground else (0.0, 1.0)
        turn = np.linspace(0, math.tau, n_points)
        turn[-1] = 0
        rim = np.outer(along * np.cos(turn), (east, north))
        rim += np.outer(across * np.sin(turn), (north, -east))
        points = np.column_stack([self.tx_m[:2] / 2 + rim, np.zeros(n_points)])
        for _ in range(_RING_ITERATIONS):
            up = self._up(np.hypot(points[:, 0], points[:, 1]), altitude_m)
            floor = points[:, :2] @ self.tx_m[:2] * self.tx_m[2] / max(ground**2, 1.0)
            floor = floor if ground > abs(self.tx_m[2]) else self.tx_m[2] / 2
            above = np.clip(up - floor, -_CEILING * across, _CEILING * across)
            shrink = np.sqrt(1 - (above / max(across, 1e-9)) ** 2)
            points = np.column_stack([self.tx_m[:2] / 2 + shrink[:, None] * rim, floor + above])
        return points

    def _up(self, distance_m: Floats, altitude_m: Floats | float) -> Floats:
        """The up coordinate of an altitude, which falls away with the Earth's curve."""
        radius = _EARTH_RADIUS_M + altitude_m
        drop = radius - np.sqrt(np.maximum(radius**2 - distance_m**2, 0))
        return altitude_m - self.frame.height_m - drop

    def _solve(self, range_m: Floats, bearing_rad: Floats, altitude_m: Floats) -> Floats:
        """On a bearing, the distance from the receiver is linear in the horizontal one, d."""
        baseline = np.linalg.norm(self.tx_m)
        path = np.maximum(range_m, 1.0) + baseline
        east, north = np.sin(bearing_rad), np.cos(bearing_rad)
        b = (east * self.tx_m[0] + north * self.tx_m[1]) / path
        level, tilt = (path**2 - baseline**2) / (2 * path), self.tx_m[2] / path
        root = np.sqrt(1 - b * b)
        rise = np.where(b > 0, root, 1.0)  # facing away, the highest point is overhead
        limits = (-_CEILING * level / (rise + tilt), _CEILING * level / (rise - tilt))
        d = np.zeros_like(path)
        for _ in range(_POINT_ITERATIONS):
            up = np.clip(self._up(d, altitude_m), *limits)
            a = level + up * tilt  # d² + up² = (a + b d)²
            d = np.maximum(a * b + np.sqrt(np.maximum(a * a - (root * up) ** 2, 0)), 0) / root**2
        return np.column_stack([d * east, d * north, up])
