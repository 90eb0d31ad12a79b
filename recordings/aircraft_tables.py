"""Row layouts and facts of ``aircraft.h5``: positions fused from several bistatic paths.

A path is one receiver's view of the sky by one transmitter. The tables only grow. An aircraft's
rows are in time order, one for each interval. NaN means not known.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recordings.facts import Facts
from recordings.stage_file import Header, Table

#: ``height_m`` is above the WGS84 ellipsoid. The horizontal error ellipse has one-sigma semi-axes,
#: and its angle, like ``course_deg``, runs clockwise from true north. ``east_m`` and ``north_m``
#: are from `AircraftFacts.site`. ``n_paths`` counts the paths that gave the row a detection, and
#: bit i of ``paths`` is set if path i did.
AIRCRAFT = np.dtype(
    [
        ("aircraft_id", "i8"),
        ("time_s", "f8"),
        ("lat_deg", "f8"),
        ("lon_deg", "f8"),
        ("height_m", "f8"),
        ("sigma_height_m", "f8"),
        ("speed_mps", "f8"),
        ("course_deg", "f8"),
        ("ellipse_major_m", "f8"),
        ("ellipse_minor_m", "f8"),
        ("ellipse_angle_deg", "f8"),
        ("n_paths", "i4"),
        ("climb_mps", "f8"),
        ("east_m", "f8"),
        ("north_m", "f8"),
        ("paths", "u8"),
    ]
)

#: One of the places where an aircraft may be, while the geometry allows more than one. Those of
#: one aircraft and time differ in ``candidate``, from 0, and their probabilities sum to at most 1.
CANDIDATE = np.dtype([*AIRCRAFT.descr, ("candidate", "i4"), ("probability", "f8")])

#: What is known of path number ``path`` at a time: by how much its ranges read long, and how far
#: its receiver's clock is ahead of the first receiver's. ``excluded`` is 1 while its echoes do not
#: fit its transmitter's listed position, so that it places no aircraft. In a network the bias
#: includes how late its mast's signal arrives. ``n_detections`` is a running count of its echoes
#: in the rows written so far.
PATH_STATE = np.dtype(
    [
        ("time_s", "f8"),
        ("path", "i4"),
        ("n_detections", "i8"),
        ("range_bias_m", "f8"),
        ("sigma_range_bias_m", "f8"),
        ("clock_offset_s", "f8"),
        ("sigma_clock_offset_s", "f8"),
        ("excluded", "u1"),
    ]
)

AIRCRAFT_TABLES = {
    "aircraft": Table(AIRCRAFT),
    "candidates": Table(CANDIDATE),
    "paths": Table(PATH_STATE),
}


@dataclass(frozen=True, slots=True)
class PathFacts:
    """A path. `rx` and `tx` are latitude [deg], longitude [deg] and height [m].

    `run` is the folder of its detections, relative to that of ``aircraft.h5`` if it lies within.
    """

    name: str
    frequency_hz: float
    rx: tuple[float, float, float]
    tx: tuple[float, float, float]
    run: str


@dataclass(frozen=True, kw_only=True)
class AircraftFacts(Facts):
    """The paths that were fused. `site`, `start_utc` and `step_s` are the first receiver's."""

    description: str
    start_utc: str | None
    site: tuple[float, float, float]
    step_s: float
    paths: tuple[PathFacts, ...]

    @classmethod
    def of(cls, header: Header) -> Self:
        paths = (
            PathFacts(**{**each, "rx": tuple(each["rx"]), "tx": tuple(each["tx"])})
            for each in header.meta.get("paths", ())
        )
        return replace(super().of(header), paths=tuple(paths))
