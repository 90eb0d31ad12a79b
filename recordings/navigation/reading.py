"""Tell a navigation log's format from its content, and read it."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from recordings.navigation import columns
from recordings.navigation.gpx import read_gpx
from recordings.navigation.log import NavigationLog, Places
from recordings.navigation.nmea import SENTENCE, read_nmea
from recordings.text import open_text, read_table

_COLUMNS = {
    **columns.TIME_COLUMNS,
    **columns.PLACE_COLUMNS,
    **columns.HEADING_COLUMNS,
    "course_deg": ["course_deg", "course", "cog", "track_deg", "track", "bearing"],
}


def read_navigation(path: Path, *, zone: str | None = None) -> NavigationLog:
    """Read at least one fix, in time order with no time repeated.

    `zone` applies to times in a CSV file that give none.
    """
    with path.open("rb") as file:
        is_xml = file.read(200).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    if is_xml:
        log = read_gpx(path)
    else:
        with open_text(path) as lines:
            is_nmea = any(map(SENTENCE.search, itertools.islice(lines, 50)))
        log = read_nmea(path) if is_nmea else _read_csv(path, zone)
    if not len(log.time_s):
        raise ValueError(f"{path} has no position with a time; record a track with a GPS fix")
    time_s, rows = np.unique(log.time_s, return_index=True)
    return replace(
        log,
        time_s=time_s,
        places=Places(log.places.points[rows], log.places.geodetic),
        heading_deg=log.heading_deg[rows],
        course_deg=log.course_deg[rows],
    )


def _read_csv(path: Path, zone: str | None) -> NavigationLog:
    table = read_table(path, _COLUMNS)
    times, places = columns.read_clock(table, zone=zone), columns.read_places(table)
    if times is None or places is None:
        raise ValueError(
            f"{path} is not a navigation log; give GPX, NMEA, or CSV with time_utc or time_s, "
            "lat_deg and lon_deg or east_m and north_m, and optionally heading_deg"
        )
    time_s, clock = times
    return NavigationLog(
        time_s=time_s,
        clock="utc" if time_s.min() > 1e8 else clock,
        places=places,
        heading_deg=table.numbers("heading_deg", -360, 720, optional=True),
        course_deg=table.numbers("course_deg", -360, 720, optional=True),
    )
