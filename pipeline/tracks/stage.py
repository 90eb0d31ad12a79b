"""The track stage as a transform of a stream, and its file."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.tracks.handover import hand_over_bearings
from pipeline.tracks.positions import add_positions, site_of
from recordings.radar_facts import RunFacts
from recordings.radar_tables import Scan, blank_rows
from recordings.stage_file import Header, write_stage
from recordings.track_tables import TRACK, TRACK_TABLES
from tracking.range_doppler import RangeDopplerTracker


@dataclass(frozen=True, slots=True)
class TrackSummary:
    """How many tracks and rows were written, and how many of the rows have a position.

    `persistent_ranges_m` are the spans of range in which false echoes persisted, nearest first.
    """

    n_tracks: int
    n_rows: int
    n_positions: int
    persistent_ranges_m: tuple[tuple[float, float], ...] = ()


def track_header(detections: Header, given: ConfigLike) -> Header:
    """The header of the tracks made from some detections with the `given` settings.

    A receiver or transmitter that they leave out is taken from the detections' header.
    """
    config = Config.parse(given, (TrackSettings, SiteSettings))
    facts = RunFacts.of(detections)
    stated, inherited = config[SiteSettings], SiteSettings.pick(detections.settings)
    site = SiteSettings(rx=stated.rx or inherited.rx or facts.site, tx=stated.tx or inherited.tx)
    _carrier_hz(facts)
    return detections.derive("tracks", config.by_key(TrackSettings) | site.by_key())


def _carrier_hz(facts: RunFacts) -> float:
    if not facts.frequency_hz:
        raise ValueError("tracking needs the carrier, to tie range to Doppler; give --frequency")
    return facts.frequency_hz


def _tracker(header: Header, *, live: bool) -> RangeDopplerTracker:
    settings, facts = TrackSettings.pick(header.settings), RunFacts.of(header)
    return RangeDopplerTracker(
        _carrier_hz(facts),
        filter=settings.filter,
        live=live,
        smooth=settings.smooth,
        sigma_range_m=settings.sigma_range_m,
        sigma_doppler_hz=settings.sigma_doppler_hz,
        cpi_s=facts.cpi_s if facts.rate_hz else None,  # imported detections have no rate
        notch_hz=facts.notch_hz or 0.0,
        association=settings.association,
        gate_size=settings.gate_size,
        gate_box=settings.gate_box if settings.gate == "rectangle" else None,
        confirm_score=settings.confirm_score,
        m_of_n=settings.m_of_n if settings.confirm == "m-of-n" else None,
        max_misses=settings.max_misses,
        max_coast_s=settings.max_coast_s,
        jerk_sigma=settings.jerk_sigma,
        period_s=facts.step_s or 1.0,
        forgetting=settings.forgetting,
        fading=settings.fading,
        degree=settings.degree,
        keep_rows=False,
    )


def _batches(tracker: RangeDopplerTracker, scans: Iterable[Scan]) -> Iterator[NDArray[Any]]:
    for scan in scans:
        bandwidth_hz = float(scan.row["bandwidth_hz"][0])
        yield tracker.update(
            scan.time_s,
            scan.detections,
            weak=scan.weak,
            skipped=scan.skipped,
            bandwidth_hz=bandwidth_hz,
        )
    yield tracker.finish()
    if tracker.estimated_sigmas is not None:
        logging.getLogger(__name__).info(
            "Estimated the detections' noise at %.0f m and %.2f Hz; "
            "--sigma-range and --sigma-doppler set it.",
            *tracker.estimated_sigmas,
        )


def track_scans(
    header: Header, scans: Iterable[Scan], *, live: bool = False
) -> Iterator[NDArray[Any]]:
    """Turn scans into batches of `TRACK` rows, as a header from `track_header` says.

    With `live`, each row comes as soon as it is known. Otherwise rows come some hundred scans
    late, in time order, and smoothed over all that time.
    """
    yield from _track_rows(_tracker(header, live=live), header, scans)


def _track_rows(
    tracker: RangeDopplerTracker, header: Header, scans: Iterable[Scan]
) -> Iterator[NDArray[Any]]:
    settings, site = TrackSettings.pick(header.settings), site_of(header)
    for batch in filter(len, _batches(tracker, scans)):
        rows = blank_rows(TRACK, len(batch))
        for name in batch.dtype.names or ():
            rows[name] = batch[name]
        if site is not None:
            add_positions(rows, site, settings.altitude_m)
        yield rows


def write_tracks(path: Path, header: Header, scans: Iterable[Scan], *, live: bool) -> TrackSummary:
    """Track `scans` into a file. With `live`, readers see each scan's rows at once.

    Tracks that have bearings also leave them beside it, in a file that `commensal tma` reads.
    """
    n_tracks = n_rows = n_positions = 0
    tracker, any_bearing = _tracker(header, live=live), False
    with write_stage(path, header, TRACK_TABLES, live=live) as writer:
        for rows in _track_rows(tracker, header, scans):
            writer.append("tracks", rows)
            if live:
                writer.commit()
            n_tracks, n_rows = max(n_tracks, int(rows["track_id"].max())), n_rows + len(rows)
            n_positions += int(np.isfinite(rows["lat_deg"]).sum())
            any_bearing = any_bearing or bool(np.isfinite(rows["echo_bearing_deg"]).any())
    hand_over_bearings(path, n_tracks if any_bearing else 0)
    return TrackSummary(n_tracks, n_rows, n_positions, tracker.persistent_ranges_m)
