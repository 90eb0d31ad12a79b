"""Between WGS84 and metres east and north of an origin.

A `LocalFrame` offers two views. East-north-up is Cartesian, so straight-line distances between
aircraft, receiver and transmitter are exact in it. The map is flat and follows the ground
(azimuthal equidistant): it keeps each point's distance and bearing from the origin, and serves
for bearings taken on the ground. Near the origin the two agree.

North on either is true north only at the origin. 50 km to the east of it at latitude 52° the two
differ by 0.57°, which `LocalFrame.true_north` gives.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from numerics.angles import wrap_angle

Floats = NDArray[np.float64]


@functools.cache
def _ellipsoid() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


@functools.lru_cache(maxsize=16)
def _topocentric(lat_deg: float, lon_deg: float, height_m: float) -> Any:
    from pyproj import Transformer

    return Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        f"+lat_0={lat_deg!r} +lon_0={lon_deg!r} +h_0={height_m!r}"
    )


def _apply(function: Any, *values: ArrayLike, **options: Any) -> list[Floats]:
    """Call pyproj on arrays of any shapes that broadcast together."""
    arrays = np.broadcast_arrays(*(np.asarray(value, np.float64) for value in values))
    flat = [array.item() if array.size == 1 else array.flatten() for array in arrays]
    return [np.reshape(result, arrays[0].shape) for result in function(*flat, **options)]


@dataclass(frozen=True, slots=True)
class LocalFrame:
    """Metres around an origin, given in WGS84 degrees and metres above the ellipsoid."""

    lat_deg: float
    lon_deg: float
    height_m: float = 0.0

    def __post_init__(self) -> None:
        if not (abs(self.lat_deg) <= 90 and math.isfinite(self.lon_deg + self.height_m)):
            raise ValueError(
                f"an origin needs a latitude from -90 to 90 and a finite longitude and height, "
                f"got {self.lat_deg:g}, {self.lon_deg:g}, {self.height_m:g}"
            )

    @property
    def _transformer(self) -> Any:
        return _topocentric(float(self.lat_deg), float(self.lon_deg), float(self.height_m))

    def to_enu(self, lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike) -> Floats:
        """Cartesian east, north and up [m], shape (..., 3)."""
        return np.stack(_apply(self._transformer.transform, lon_deg, lat_deg, height_m), axis=-1)

    def from_enu(self, enu_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Latitude, longitude [deg] and height [m] of Cartesian points, shape (..., 3)."""
        east, north, up = np.moveaxis(np.asarray(enu_m, np.float64), -1, 0)
        lon, lat, height = _apply(self._transformer.transform, east, north, up, direction="INVERSE")
        return lat, lon, height

    def to_map(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """East and north on the map [m], shape (..., 2)."""
        out_deg, _, distance_m = _apply(
            _ellipsoid().inv, self.lon_deg, self.lat_deg, lon_deg, lat_deg
        )
        out_rad = np.radians(out_deg)
        return np.stack([distance_m * np.sin(out_rad), distance_m * np.cos(out_rad)], axis=-1)

    def from_map(self, east_m: ArrayLike, north_m: ArrayLike) -> tuple[Floats, Floats]:
        """Latitude and longitude [deg] of points on the map."""
        lon, lat, _ = self._walk(east_m, north_m)
        return lat, lon

    def true_north(self, east_m: ArrayLike, north_m: ArrayLike) -> Floats:
        """The bearing of true north on the map [rad]. Add it to a true bearing taken there."""
        out_deg = np.degrees(np.arctan2(east_m, north_m))
        _, _, back_deg = self._walk(east_m, north_m)
        return wrap_angle(np.radians(out_deg - back_deg - 180))

    def _walk(self, east_m: ArrayLike, north_m: ArrayLike) -> list[Floats]:
        out_deg, distance_m = np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
        return _apply(_ellipsoid().fwd, self.lon_deg, self.lat_deg, out_deg, distance_m)
