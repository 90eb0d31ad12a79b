"""Our aircraft as readsb would write them, for tar1090 and other programs that read its files."""

import math
from collections.abc import Callable
from importlib import metadata
from typing import Any

import numpy as np

from pipeline.views.radar import TIMED_STAGES, places
from pipeline.views.reading import (
    Rows,
    StageFiles,
    last_time_s,
    pieces_since,
    start_unix_s,
    tail_start,
)
from recordings.aircraft_tables import AircraftFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.truth.flights import FOOT_M, KNOT_MPS

#: readsb's word for a target that has a track's number and no address, as primary radar's have.
_TYPE = "tisb_trackfile"
_ADDRESSES = 1 << 24
_LISTED_S = 15.0  # after its last position: long enough for a track to coast through a fade
_REFRESH_MS = 1000
#: Each key's column, unit and decimal places. A track has only the first two.
_FIELDS = {
    "lat": ("lat_deg", 1.0, 6),
    "lon": ("lon_deg", 1.0, 6),
    "alt_geom": ("height_m", FOOT_M, None),
    "gs": ("speed_mps", KNOT_MPS, 1),
    "track": ("course_deg", 1.0, 2),
    "geom_rate": ("climb_mps", FOOT_M / 60, None),
}


def aircraft_json(
    folder: RunFolder, written_unix_s: float, rows_before: Callable[[RunFolder, str], int]
) -> dict[str, Any]:
    """The fused aircraft at the run's newest time, or else its first radar's placed tracks.

    A run that has no start time is taken to have reached that time at `written_unix_s`.
    `rows_before` counts a table's rows in the earlier runs of a SITE.
    """
    timed = next(iter(folder.stations()), folder)
    with StageFiles(folder) as stages, StageFiles(timed) as station:
        source, table = (stages, "aircraft") if stages.exists("aircraft") else (station, "tracks")
        reader, clock = source.get(table), station.first(*TIMED_STAGES)
        if table in source.problems:
            raise ValueError(source.problems[table].removesuffix("."))
        ends = [last_time_s(clock, "scans")] if clock else []
        ends += [last_time_s(reader, name) for name in reader.tables] if reader else []
        now_s = max((end for end in ends if end is not None), default=None)
        if now_s is None or (dated := reader or clock) is None:
            return {"now": round(written_unix_s, 3), "messages": 0, "aircraft": []}
        start_s = start_unix_s(dated)
        return {
            "now": round(written_unix_s if start_s is None else start_s + now_s, 3),
            "messages": rows_before(source.folder, table) + reader.count(table) if reader else 0,
            "aircraft": _listed(reader, table, now_s) if reader else [],
        }


def _listed(reader: StageReader, table: str, now_s: float) -> list[dict[str, Any]]:
    since_s, key = now_s - _LISTED_S, "aircraft_id" if table == "aircraft" else "track_id"
    pieces = pieces_since(reader, table, tail_start(reader, table, since_s), since_s)
    rows = np.concatenate(list(pieces))
    latest = {int(row[key]): row for row in rows[np.isfinite(rows["lat_deg"])]}
    return [_entry(number, latest[number], now_s) for number in sorted(latest)]


def _entry(number: int, row: Rows, now_s: float) -> dict[str, Any]:
    """What is not known is left out, as readsb does."""
    age_s = round(max(now_s - float(row["time_s"]), 0), 3)
    measured = {
        key: round(float(row[column]) / unit, places)
        for key, (column, unit, places) in _FIELDS.items()
        if column in (row.dtype.names or ()) and math.isfinite(row[column])
    }
    address = f"~{number % _ADDRESSES:06x}"
    return {
        "hex": address,
        "type": _TYPE,
        **measured,
        "seen_pos": age_s,
        "seen": age_s,
        "mlat": [],
        "tisb": [],
    }


def receiver_json(folder: RunFolder) -> dict[str, Any]:
    """How often to ask, that there is no history to fetch, and where the receiver is."""
    with StageFiles(folder) as stages, StageFiles(next(iter(folder.stations()), folder)) as station:
        fused = stages.get("aircraft")
        rx = AircraftFacts.of(fused.header).site if fused else places(station)[0]
    about = {
        "version": f"commensal {metadata.version('commensal')}",
        "refresh": _REFRESH_MS,
        "history": 0,
    }
    return about | ({"lat": rx[0], "lon": rx[1]} if rx else {})
