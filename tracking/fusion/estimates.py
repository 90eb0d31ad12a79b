"""The fusion's rows, and their form on the globe."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracking.ellipses import error_ellipses
from tracking.fusion.model import CLIMB, EARTH_RADIUS_M, HEIGHT, V_EAST, V_NORTH, Records
from tracking.gaussian import Floats
from tracking.geodesy import LocalFrame

#: One aircraft at one step: east, north, height and their rates, and the first three's covariance.
#: Bit i of ``paths`` is set if path i gave it a detection, and ``bearings`` if it has had any.
#: ``candidate`` is -1 once it is placed.
ESTIMATE = np.dtype(
    [
        ("aircraft_id", "i8"),
        ("time_s", "f8"),
        ("motion", "f8", (6,)),
        ("covariance", "f8", (3, 3)),
        ("paths", "u8"),
        ("bearings", "?"),
        ("candidate", "i4"),
        ("probability", "f8"),
    ]
)


class GlobePositions(NamedTuple):
    """Estimates in WGS84. Angles run clockwise from true north where the aircraft is."""

    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    sigma_height_m: Floats
    speed_mps: Floats
    course_deg: Floats
    climb_mps: Floats
    ellipse_major_m: Floats
    ellipse_minor_m: Floats
    ellipse_angle_deg: Floats
    east_m: Floats
    north_m: Floats


def estimates(
    serials: ArrayLike, times_s: ArrayLike, means: Floats, covariances: Floats, paths: ArrayLike
) -> Records:
    """`ESTIMATE` rows of placed aircraft, from the moments of their states."""
    rows = np.empty(len(means), ESTIMATE)
    rows["aircraft_id"], rows["time_s"], rows["paths"] = serials, times_s, paths
    rows["motion"], rows["covariance"] = means[:, :6], covariances[:, :3, :3]
    rows["bearings"], rows["candidate"], rows["probability"] = False, -1, 1.0
    return rows


def path_bits(seen: Records) -> Records:
    """Rows of a mask over the paths as the field ``paths``."""
    return seen @ (np.uint64(1) << np.arange(seen.shape[1], dtype=np.uint64))


def major_sigmas_m(covariances: Floats) -> Floats:
    """The major semi-axes of one-sigma error ellipses; quicker than `error_ellipses`."""
    ee, nn, en = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    return np.sqrt(np.abs(ee + nn) / 2 + np.hypot((ee - nn) / 2, en))


def on_globe(rows: Records, frame: LocalFrame) -> GlobePositions:
    """Convert `ESTIMATE` rows, whose frame is that of `ground_frame`."""
    motion = rows["motion"]
    east_m, north_m = motion[:, 0], motion[:, 1]
    up_m = motion[:, HEIGHT] - (east_m**2 + north_m**2) / (2 * EARTH_RADIUS_M)
    place = frame.from_enu(np.column_stack([east_m, north_m, up_m]))
    north_deg = np.degrees(frame.true_north(east_m, north_m))
    major_m, minor_m, angle_deg = error_ellipses(rows["covariance"])
    course_deg = np.degrees(np.arctan2(motion[:, V_EAST], motion[:, V_NORTH]))
    return GlobePositions(
        *place,
        np.sqrt(np.abs(rows["covariance"][:, HEIGHT, HEIGHT])),
        np.hypot(motion[:, V_EAST], motion[:, V_NORTH]),
        (course_deg - north_deg) % 360,
        motion[:, CLIMB],
        major_m,
        minor_m,
        (angle_deg - north_deg) % 180,
        east_m,
        north_m,
    )
