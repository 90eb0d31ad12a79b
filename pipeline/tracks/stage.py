"""The track stage as a transform of a stream, and its file."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.tracks.handover import hand_over_bearings
from pipeline.tracks.positions import add_positions, check_baseline, site_of
from recordings.radar_facts import RunFacts
from recordings.radar_tables import Scan, blank_rows
from recordings.stage_file import Header, RowWriter, write_stage
from recordings.stations import listed_stations
from recordings.track_tables import TRACK, TRACK_TABLES
from tracking.range_doppler import RangeDopplerTracker

#: The next interval's detection must be in time, however short ``--max-coast`` is.
_LEAST_COAST_STEPS = 1.5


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
    listed = next((each.site for each in listed_stations(detections)), None)
    rx, tx = stated.rx or inherited.rx or facts.site, stated.tx or inherited.tx or listed
    site = SiteSettings(rx=rx, tx=tx)
    carrier_hz = _carrier_hz(facts)
    if rx and tx and tx is not listed:
        check_baseline(rx, tx, carrier_hz)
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
        max_coast_s=max(settings.max_coast_s, _LEAST_COAST_STEPS * (facts.step_s or 0)),
        jerk_sigma=settings.jerk_sigma,
        period_s=facts.step_s or 1.0,
        forgetting=settings.forgetting,
        fading=settings.fading,
        degree=settings.degree,
        keep_rows=False,
    )


class _Tracking:
    """Takes scans one by one, and gives the `TRACK` rows that each one settles."""

    def __init__(self, header: Header, *, live: bool) -> None:
        self.tracker = _tracker(header, live=live)
        self._altitude_m, self._site = (
            TrackSettings.pick(header.settings).altitude_m,
            site_of(header),
        )

    def update(self, scan: Scan) -> NDArray[Any]:
        bandwidth_hz = float(scan.row["bandwidth_hz"][0])
        batch = self.tracker.update(
            scan.time_s,
            scan.detections,
            weak=scan.weak,
            skipped=scan.skipped,
            bandwidth_hz=bandwidth_hz,
        )
        return self._rows(batch)

    def finish(self) -> NDArray[Any]:
        batch = self.tracker.finish()
        if self.tracker.estimated_sigmas is not None:
            logging.getLogger(__name__).info(
                "Estimated the detections' noise at %.0f m and %.2f Hz; "
                "--sigma-range and --sigma-doppler set it.",
                *self.tracker.estimated_sigmas,
            )
        return self._rows(batch)

    def _rows(self, batch: NDArray[Any]) -> NDArray[Any]:
        if not len(batch):
            return np.empty(0, TRACK)
        rows = blank_rows(TRACK, len(batch))
        for name in batch.dtype.names or ():
            rows[name] = batch[name]
        if self._site is not None:
            add_positions(rows, self._site, self._altitude_m)
        return rows


def track_scans(
    header: Header, scans: Iterable[Scan], *, live: bool = False
) -> Iterator[NDArray[Any]]:
    """Turn scans into batches of `TRACK` rows, as a header from `track_header` says.

    With `live`, each row comes as soon as it is known. Otherwise rows come some hundred scans
    late, in time order, and smoothed over all that time.
    """
    tracking = _Tracking(header, live=live)
    yield from filter(len, map(tracking.update, scans))
    yield from filter(len, [tracking.finish()])


class TrackWriter:
    """Tracks scans into an open file. Made by `writing_tracks`."""

    def __init__(self, writer: RowWriter, header: Header, *, live: bool) -> None:
        self._writer, self._live, self._tracking = writer, live, _Tracking(header, live=live)
        self._n_tracks = self._n_rows = self._n_positions = 0
        self.any_bearing = False

    @property
    def summary(self) -> TrackSummary:
        """What has been written."""
        ranges_m = self._tracking.tracker.persistent_ranges_m
        return TrackSummary(self._n_tracks, self._n_rows, self._n_positions, ranges_m)

    def add(self, scan: Scan) -> NDArray[Any]:
        """Take the next scan, and return the `TRACK` rows that it settled."""
        rows = self._tracking.update(scan)
        self._append(rows)
        return rows

    def finish(self) -> None:
        """Write the rows that were held back."""
        self._append(self._tracking.finish())

    def _append(self, rows: NDArray[Any]) -> None:
        if not len(rows):
            return
        self._writer.append("tracks", rows)
        if self._live:
            self._writer.commit()
        self._n_tracks = max(self._n_tracks, int(rows["track_id"].max()))
        self._n_rows += len(rows)
        self._n_positions += int(np.isfinite(rows["lat_deg"]).sum())
        self.any_bearing = self.any_bearing or bool(np.isfinite(rows["echo_bearing_deg"]).any())


@contextmanager
def writing_tracks(path: Path, header: Header, *, live: bool) -> Iterator[TrackWriter]:
    """Yield a writer of a tracks file. With `live`, readers see each scan's rows at once.

    Tracks that have bearings also leave them beside it, in a file that `commensal tma` reads.
    """
    with write_stage(path, header, TRACK_TABLES, live=live) as writer:
        tracks = TrackWriter(writer, header, live=live)
        yield tracks
        tracks.finish()
    hand_over_bearings(path, tracks.summary.n_tracks if tracks.any_bearing else 0)


def write_tracks(path: Path, header: Header, scans: Iterable[Scan], *, live: bool) -> TrackSummary:
    """Track `scans` into a file, as `writing_tracks` does."""
    with writing_tracks(path, header, live=live) as tracks:
        for scan in scans:
            tracks.add(scan)
    return tracks.summary
