"""The radar's part of a page."""

import functools
import math
from dataclasses import replace

import numpy as np

from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.views import intervals, maps
from pipeline.views.ground import area_around
from pipeline.views.parts import DetectionsView, Missing, Place, RadarView, SiteView
from pipeline.views.reading import StageFiles, columns, last_time_s, row_at, start_unix_s, thinned
from pipeline.views.tracks import describe_tracks, describe_truth
from recordings.radar_facts import RunFacts
from recordings.score_tables import ScoreFacts
from recordings.stage_file import StageReader
from tracking.bistatic import Site

#: The stages that have a table of scans, in the order in which they serve as the time line.
TIMED_STAGES = ("display", "detections", "hits", "maps", "cancelled", "iq")
MAX_FRAMES = 7200  # two hours of 1 s intervals; a longer run is pooled

_DETECTION = ("time_s", "range_m", "doppler_hz", "snr_db")
_MAX_DETECTIONS = 60_000
_RINGS, _RING_POINTS = 48, 145  # a point every 2.5°
_RINGS_REACH = 1.2  # times the map's range, since tracks may coast beyond it


def describe_radar(
    stages: StageFiles, window_s: float, pool: int = 1, sharers: int = 1
) -> RadarView:
    """The last `window_s` of a radar run, in frames of at least `pool` intervals.

    The limits on rows are divided among the `sharers` radars of one page.
    """
    missing = _missing(stages)
    clock = stages.first(*TIMED_STAGES)
    if clock is None:
        return RadarView(missing=missing)
    start = row_at(clock, "scans", (last_time_s(clock, "scans") or 0) - window_s)
    pool = max(pool, math.ceil((clock.count("scans") - start) / MAX_FRAMES))
    start -= start % pool
    frames, statuses = intervals.frames(clock, start, pool)
    since_s = float(frames["first_s"][0]) if start else -math.inf
    display, detections, score, tracks = map(
        stages.get, ("display", "detections", "score", "tracks")
    )
    facts, (rx, _) = RunFacts.of(clock.header), places(stages)
    return RadarView(
        missing=missing,
        facts=replace(facts, site=None),  # a page gives the receiver's place only to draw the site
        start_unix_s=start_unix_s(clock),
        start=start,
        stop=clock.count("scans"),
        pool=pool,
        frames=frames,
        statuses=statuses,
        maps=maps.describe_maps(display, start) if display else None,
        detections=_detections(detections, since_s, sharers) if detections else None,
        tracks=describe_tracks(tracks, score, since_s, rx, sharers) if tracks else None,
        truth=describe_truth(score, since_s, rx, sharers) if score else None,
        score=ScoreFacts.of(score.header).score if score else None,
        site=_site(stages, facts),
    )


def _detections(reader: StageReader, since_s: float, sharers: int) -> DetectionsView:
    start = row_at(reader, "detections", since_s)
    rows, share = thinned(reader, "detections", start, since_s, _MAX_DETECTIONS // sharers)
    count = reader.count("detections") - start
    return DetectionsView(rows=columns(rows, _DETECTION), count=count, share=share)


def places(stages: StageFiles) -> tuple[Place | None, Place | None]:
    """The receiver and the transmitter, from the latest stage that was told of each."""
    headers = [r.header for r in map(stages.get, ("score", "tracks", "detections", "display")) if r]
    stated = [SiteSettings.pick(header.settings) for header in headers]
    rx = [each.rx for each in stated] + [RunFacts.of(header).site for header in headers]
    return next(filter(None, rx), None), next((each.tx for each in stated if each.tx), None)


def _site(stages: StageFiles, facts: RunFacts) -> SiteView | None:
    rx, tx = places(stages)
    if not (rx and tx and facts.max_range_m):
        return None
    tracks = stages.get("tracks")
    altitude_m, _ = TrackSettings.pick(tracks.header.settings if tracks else {}).altitude_m
    return _rings(rx, tx, altitude_m, _RINGS_REACH * facts.max_range_m)


@functools.lru_cache(maxsize=4)
def _rings(rx: Place, tx: Place, altitude_m: float, max_range_m: float) -> SiteView:
    """The site, with range ellipses close enough together for a page to interpolate."""
    site, ranges_m = Site(rx, tx), max_range_m * np.linspace(0, 1, _RINGS) ** 2
    rings = [site.range_ellipse(r, altitude_m=altitude_m, n_points=_RING_POINTS) for r in ranges_m]
    points_m = site.frame.to_map(*site.frame.from_enu(np.concatenate(rings))[:2])
    east_m, north_m = points_m.astype("f4").T
    return SiteView(
        rx=rx,
        tx=tx,
        tx_m=site.frame.to_map(*tx[:2]).tolist(),
        area=area_around(rx, points_m / _RINGS_REACH),
        altitude_m=altitude_m,
        rings={"range_m": ranges_m, "east_m": east_m, "north_m": north_m},
    )


def _missing(stages: StageFiles) -> Missing:
    """For each thing that a panel might lack, why, and the command that adds it."""
    command, detections = stages.folder.command, stages.get("detections")
    why = {
        "maps": stages.why_not("display", "There are no maps yet. Make them with"),
        "detections": stages.why_not("detections", "There are no detections yet. Find them with"),
        "tracks": stages.why_not("tracks", "There are no tracks yet. Make them with"),
        "truth": stages.why_not("score", "To lay ADS-B or simulated truth over the tracks, run"),
    }
    if detections and "maps" not in detections.header.lineage:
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
