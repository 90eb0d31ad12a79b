"""Row layout of ``tracks.h5``.

The table only grows. It holds confirmed tracks, each from its first detection to its last, one row
per interval. A track's rows are in time order. A recording's whole table is too; a live table
steps back whenever a track is confirmed or returns from a coast. NaN means not known.

The header's settings hold ``rx`` and ``tx`` ([lat, lon, height] or null) and ``altitude``
([mean, SD] in metres), which every position assumes. A track without bearings has no position,
only a range ellipse: see `pipeline.tracks.range_ellipse`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.stage_file import StageReader, Table

#: ``coasted`` is 1 where the interval gave the track no detection. ``east_m`` and ``north_m`` are
#: from the receiver. The error ellipse has one-sigma semi-axes, and its angle is the major axis's,
#: clockwise from north. ``bearing_deg`` is filtered; ``snr_db`` and ``echo_bearing_deg`` are those
#: of the interval's own detection.
TRACK = np.dtype(
    [
        ("track_id", "i8"),
        ("time_s", "f8"),
        ("range_m", "f8"),
        ("doppler_hz", "f8"),
        ("sigma_range_m", "f8"),
        ("sigma_doppler_hz", "f8"),
        ("coasted", "u1"),
        ("snr_db", "f8"),
        ("bearing_deg", "f8"),
        ("sigma_bearing_deg", "f8"),
        ("lat_deg", "f8"),
        ("lon_deg", "f8"),
        ("east_m", "f8"),
        ("north_m", "f8"),
        ("ellipse_major_m", "f8"),
        ("ellipse_minor_m", "f8"),
        ("ellipse_angle_deg", "f8"),
        ("echo_bearing_deg", "f8"),
        ("sigma_echo_bearing_deg", "f8"),
    ]
)

#: An error ellipse, wherever one is stored or exported.
ELLIPSE_COLUMNS = ("ellipse_major_m", "ellipse_minor_m", "ellipse_angle_deg")

TRACK_TABLES = {"tracks": Table(TRACK)}


def split_tracks(rows: NDArray[Any], key: str = "track_id") -> dict[int, NDArray[Any]]:
    """Group rows by the id in field `key`, in order of id, keeping each one's rows in order."""
    rows = rows[np.argsort(rows[key], kind="stable")]
    ids, starts = np.unique(rows[key], return_index=True)
    return dict(zip(ids.tolist(), np.split(rows, starts)[1:], strict=True))


def read_tracks(reader: StageReader) -> dict[int, NDArray[Any]]:
    """Every track of a file, by id. To bound memory, use ``reader.pieces("tracks")`` instead."""
    return split_tracks(reader.read("tracks"))
