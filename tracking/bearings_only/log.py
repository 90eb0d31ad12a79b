"""One target's bearings: the input of every estimator.

Positions are (east, north) and bearings run clockwise from north. A state is east, north, east
velocity, north velocity.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

#: A floor on the stated noise, far under any instrument's, so that no variance is zero.
MIN_SIGMA_RAD = 1e-6
#: The observer's velocity is differenced over one part in this many of the log. Empirical: longer
#: spans smooth the jitter of position fixes, and blur turns.
_VELOCITY_SPANS = 200


def bearing_of(offset_m: Floats) -> Any:
    """The bearing [rad] of each (east, north) offset, shape (..., 2)."""
    return np.arctan2(offset_m[..., 0], offset_m[..., 1])


def direction(bearing_rad: Any) -> Floats:
    """The (east, north) unit vector of each bearing, shape (..., 2)."""
    return np.stack([np.sin(bearing_rad), np.cos(bearing_rad)], axis=-1)


class Rows(NamedTuple):
    """A log as the kernels read it. `step_s` is zero where a time repeats, and in the first row."""

    step_s: Floats
    bearing_rad: Floats
    sigma_rad: Floats
    observer_m: Floats


@dataclass(frozen=True, kw_only=True, slots=True)
class BearingLog:
    """Bearings in time order. Build it with `from_arrays`.

    Sensor 0 is the one with the most bearings, and comes first where times are equal.
    """

    time_s: Floats
    bearing_rad: Floats
    observer_m: Floats
    sigma_rad: Floats
    mirror_rad: Floats
    sensor: NDArray[np.intp]

    def __post_init__(self) -> None:
        count = len(self.time_s)  # the kernels check neither types nor bounds
        for name in ("time_s", "bearing_rad", "observer_m", "sigma_rad", "mirror_rad"):
            shape = (count, 2) if name == "observer_m" else (count,)
            object.__setattr__(self, name, as_column(name, getattr(self, name), shape))

    @classmethod
    def from_arrays(
        cls,
        time_s: ArrayLike,
        bearing_rad: ArrayLike,
        observer_m: ArrayLike,
        *,
        sigma_rad: ArrayLike = np.nan,
        mirror_rad: ArrayLike = np.nan,
        sensor: ArrayLike = 0,
    ) -> Self:
        """Check and sort bearings.

        Parameters
        ----------
        time_s, bearing_rad : array_like, shape (n,)
            Times [s], in any order and possibly repeated, and bearings clockwise from north [rad].
        observer_m : array_like, shape (n, 2) or (2,)
            Where each bearing was taken, as east and north [m].
        sigma_rad : array_like, shape (n,) or scalar
            Noise standard deviation [rad]; NaN where it is not known.
        mirror_rad : array_like, shape (n,) or scalar
            The other bearing that a line array cannot rule out [rad]; NaN where there is none.
        sensor : array_like, shape (n,) or scalar
            A label for each instrument.

        Returns
        -------
        BearingLog
            Copies of the arrays as float64, in time order.

        Examples
        --------
        >>> from tracking.bearings_only import BearingLog
        >>> log = BearingLog.from_arrays([60, 0], [0.2, 0.1], [[500, 0], [0, 0]], sigma_rad=0.01)
        >>> log.time_s, log.bearing_rad
        (array([ 0., 60.]), array([0.1, 0.2]))
        """
        time = as_times(time_s)
        bearing = as_column("bearing_rad", bearing_rad, time.shape, finite=True)
        observer = as_column("observer_m", observer_m, (len(time), 2), finite=True)
        sigma = as_sigmas("sigma_rad", sigma_rad, len(time))
        order, rank = log_order(time, sensor)
        return cls(
            time_s=time[order],
            bearing_rad=bearing[order],
            observer_m=observer[order],
            sigma_rad=np.maximum(sigma[order], MIN_SIGMA_RAD),
            mirror_rad=as_column("mirror_rad", mirror_rad, time.shape)[order],
            sensor=rank[order],
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def rows(self, sigma_rad: Floats) -> Rows:
        """The kernels' view of the log, with the noise that they should assume."""
        step = np.zeros(len(self))
        step[1:] = self.time_s[1:] - self.time_s[:-1]
        return Rows(step, self.bearing_rad, sigma_rad, self.observer_m)

    def time_edges(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first and the last row of each distinct time."""
        new = np.ones(len(self) + 1, bool)
        new[1:-1] = self.time_s[1:] > self.time_s[:-1]
        edges = np.flatnonzero(new)
        return edges[:-1], edges[1:] - 1

    def sensor_rows(self) -> list[NDArray[np.intp]]:
        """The rows of each sensor."""
        return [np.flatnonzero(self.sensor == index) for index in range(self.sensor.max() + 1)]

    def extent_m(self) -> float:
        """About the greatest distance between two observer positions."""
        offsets = self.observer_m - self.observer_m.mean(axis=0)
        return 2 * float(np.hypot(*offsets.T).max()) if np.ptp(offsets, axis=0).any() else 0.0

    def observer_velocity_mps(self) -> Floats:
        """The velocity with which each row's sensor arrived there, shape (n, 2).

        Long logs are differenced over several rows, since position fixes jitter.
        """
        velocity = np.zeros((len(self), 2))
        for rows in self.sensor_rows():
            lag = min(1 + len(rows) // _VELOCITY_SPANS, len(rows) - 1)
            later = np.maximum(np.arange(len(rows)), lag)
            start, end = rows[later - lag], rows[later]
            span = (self.time_s[end] - self.time_s[start])[:, None]
            moved = self.observer_m[end] - self.observer_m[start]
            velocity[rows] = moved / np.where(span > 0, span, np.inf)
        return velocity


def log_order(time_s: Floats, sensor: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The indices that put bearings in a log's order, and each unsorted one's sensor number."""
    try:
        labels = np.broadcast_to(sensor, time_s.shape)
        _, label, counts = np.unique(labels, return_inverse=True, return_counts=True)
    except (TypeError, ValueError):
        raise ValueError(
            f"sensor must be one label, or {len(time_s)} that are all names or all numbers"
        ) from None
    rank = np.argsort(np.argsort(-counts, kind="stable"))[label]
    return np.lexsort((rank, time_s)), rank


def as_floats(name: str, values: ArrayLike) -> Floats:
    """Real numbers as float64, with NaN where they are masked. `name` is for the refusal."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None


def as_column(
    name: str, values: ArrayLike, shape: tuple[int, ...], *, finite: bool = False
) -> Floats:
    """A contiguous float64 array of `shape`. One row stands for all."""
    array = as_floats(name, values)
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite everywhere; drop those bearings")
    return np.ascontiguousarray(array) if array.shape == shape else np.full(shape, array)


def as_times(time_s: ArrayLike) -> Floats:
    """At least one finite time, shape (n,)."""
    time = as_floats("time_s", time_s)
    if time.ndim != 1 or not len(time):
        raise ValueError(f"time_s must have shape (n,) with n at least 1, got {time.shape}")
    return as_column("time_s", time, time.shape, finite=True)


def as_sigmas(name: str, values: ArrayLike, count: int) -> Floats:
    """Standard deviations, shape (count,), which may be NaN."""
    sigma = as_column(name, values, (count,))
    if (sigma < 0).any() or np.isinf(sigma).any():
        raise ValueError(f"{name} must be positive and finite, or NaN where it is not known")
    return sigma
