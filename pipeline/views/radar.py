"""The radar's part of a page."""

import functools
import math
from typing import Any

import numpy as np

from pipeline.settings.tracks import TrackSettings
from pipeline.views import intervals, maps
from pipeline.views.reading import Stages, columns, last_time_s, row_at, start_unix_s, thinned
from pipeline.views.tracks import describe_tracks, describe_truth
from recordings.stage_file import Header, StageReader
from tracking.bistatic import Site

#: The stages that have a table of scans, in the order in which they serve as the time line.
TIMED_STAGES = ("display", "detections", "hits", "maps", "cancelled", "iq")
MAX_FRAMES = 7200

_FACTS = (
    *("description", "frequency_hz", "rate_hz", "cpi_s", "step_s"),
    *("max_range_m", "max_doppler_hz", "n_surveillance"),
)
_DETECTION = ("time_s", "range_m", "doppler_hz", "snr_db")
_MAX_DETECTIONS = 60_000
_RINGS, _RING_POINTS = 48, 73

Place = tuple[float, ...]


def describe_radar(stages: Stages, window_s: float, pool: int = 1) -> dict[str, Any]:
    """The last `window_s` of a radar run, in frames of at least `pool` intervals."""
    part: dict[str, Any] = {"missing": _missing(stages)}
    clock = stages.first(*TIMED_STAGES)
    if clock is None:
        return part
    start = row_at(clock, "scans", (last_time_s(clock, "scans") or 0) - window_s)
    pool = max(pool, math.ceil((clock.count("scans") - start) / MAX_FRAMES))
    start -= start % pool
    frames, statuses = intervals.frames(clock, start, pool)
    since_s = float(frames["first_s"][0]) if start else -math.inf
    part |= {
        "facts": {name: clock.header.meta.get(name) for name in _FACTS},
        "start_unix_s": start_unix_s(clock),
        "start": start,
        "stop": clock.count("scans"),
        "pool": pool,
        "frames": frames,
        "statuses": statuses,
    }
    if display := stages.get("display"):
        part["maps"] = maps.describe_maps(display, start)
    if detections := stages.get("detections"):
        part["detections"] = _detections(detections, since_s)
    score = stages.get("score")
    if tracks := stages.get("tracks"):
        part["tracks"] = describe_tracks(tracks, score, since_s)
    if score:
        part |= {"truth": describe_truth(score, since_s), "score": score.header.meta["score"]}
    return part | {"site": _site(stages, clock.header)}


def _detections(reader: StageReader, since_s: float) -> dict[str, Any]:
    start = row_at(reader, "detections", since_s)
    rows, share = thinned(reader, "detections", start, since_s, _MAX_DETECTIONS)
    count = reader.count("detections") - start
    return {"rows": columns(rows, _DETECTION), "count": count, "share": share}


def places(stages: Stages) -> tuple[Place | None, Place | None]:
    """The receiver and the transmitter, from the latest stage that was told of each."""
    headers = [r.header for r in map(stages.get, ("score", "tracks", "detections", "display")) if r]
    rx = [h.settings.get("rx") for h in headers] + [h.meta.get("site") for h in headers]
    tx = [h.settings.get("tx") for h in headers]
    return tuple(next(filter(None, rx), ())) or None, tuple(next(filter(None, tx), ())) or None


def _site(stages: Stages, header: Header) -> dict[str, Any] | None:
    rx, tx = places(stages)
    if not (rx and tx):
        return None
    tracks = stages.get("tracks")
    altitude_m = TrackSettings.pick(tracks.header.settings if tracks else {}).altitude_m[0]
    return _rings(rx, tx, altitude_m, 1.2 * header.meta["max_range_m"])


@functools.lru_cache(maxsize=4)
def _rings(rx: Place, tx: Place, altitude_m: float, max_range_m: float) -> dict[str, Any]:
    """The site, with range ellipses close enough together for a page to interpolate."""
    site, ranges_m = Site(rx, tx), max_range_m * np.linspace(0, 1, _RINGS) ** 2
    rings = [site.range_ellipse(r, altitude_m=altitude_m, n_points=_RING_POINTS) for r in ranges_m]
    east_m, north_m, _ = np.concatenate(rings).astype("f4").T
    return {
        "rx": rx,
        "tx": tx,
        "tx_m": site.tx_m[:2].tolist(),
        "altitude_m": altitude_m,
        "rings": {"range_m": ranges_m, "east_m": east_m, "north_m": north_m},
    }


def _missing(stages: Stages) -> dict[str, str | None]:
    """For each thing that a panel might lack, why, and the command that adds it."""
    command, detections = stages.folder.command, stages.get("detections")
    why = {
        "maps": stages.why_not("display", "There are no maps yet. Make them with"),
        "detections": stages.why_not("detections", "There are no detections yet. Find them with"),
        "tracks": stages.why_not("tracks", "There are no tracks yet. Make them with"),
        "truth": stages.why_not("score", "To lay ADS-B or simulated truth over the tracks, run"),
    }
    if detections and "recording" not in detections.header.meta:
        why["maps"] = (
            "Imported detections come without maps. For those, start from the samples: "
            "`commensal run SOURCE -o RUN`"
        )
        why["health"] = "Imported detections carry no receiver health; a run from samples does."
    if not stages.exists("detections", "hits"):
        why["detections"] = (
            f"There are no detections yet. Find them with `{command('hits')}`, "
            f"then `{command('detections')}`"
        )
    lacking = [name for name, place in zip(("rx", "tx"), places(stages), strict=True) if not place]
    if lacking:
        flags = " ".join(f"--{name} LAT LON HEIGHT" for name in lacking)
        why["site"] = (
            "Positions and range ellipses need the places of the receiver and the transmitter: "
            f"`{command('tracks')} {flags}`"
        )
    return why
