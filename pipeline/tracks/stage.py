"""The track stage as a transform of a stream, and its file."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.tracks.feed import looks, with_noise
from pipeline.tracks.handover import hand_over_bearings
from pipeline.tracks.positions import add_positions, site_of
from recordings.radar_tables import Scan, blank_rows
from recordings.stage_file import Header, write_stage
from recordings.track_tables import TRACK, TRACK_TABLES
from tracking.range_doppler import Rules, Stretch, Tracker, models
from tracking.range_doppler.filtering import BEARING, RANGE, SNR_DB

_BLURRED_M = 2500.0  # our detections have a range SD this large only in quiet programme


@dataclass(frozen=True, slots=True)
class TrackSummary:
    """How many tracks and rows were written, and how many of the rows have a position."""

    n_tracks: int
    n_rows: int
    n_positions: int


def track_header(detections: Header, given: Mapping[str, Any]) -> Header:
    """The header of the tracks made from some detections with the `given` settings."""
    inherited = {
        "rx": detections.settings.get("rx") or detections.meta.get("site"),
        "tx": detections.settings.get("tx"),
    }
    site = SiteSettings.pick(inherited | {k: v for k, v in given.items() if v is not None})
    if not detections.meta.get("frequency_hz"):
        raise ValueError("tracking needs the carrier, to tie range to Doppler; give --frequency")
    return detections.derive("tracks", TrackSettings.pick(given).by_key() | site.by_key())


def _model(settings: TrackSettings, wavelength_m: float, period_s: float) -> models.Model:
    match settings.filter:
        case "imm":
            return models.imm(wavelength_m, jerk_sigma=settings.jerk_sigma)
        case "coupled":
            return models.coupled(wavelength_m, jerk_sigma=settings.jerk_sigma)
        case "kalman":
            return models.kalman(wavelength_m, period_s=period_s)
        case "rgn":
            return models.gauss_newton(
                wavelength_m, period_s=period_s, forgetting=settings.forgetting
            )
    return models.polynomial(
        wavelength_m, period_s=period_s, fading=settings.fading, degree=settings.degree
    )


def _rules(settings: TrackSettings, rate_hz: float | None) -> Rules:
    return Rules(
        association=settings.association,
        gate_size=settings.gate_size,
        gate_box=settings.gate_box if settings.gate == "rectangle" else None,
        confirm_score=settings.confirm_score,
        blurred_m=_BLURRED_M if rate_hz else math.inf,
        m_of_n=settings.m_of_n if settings.confirm == "m-of-n" else None,
        max_misses=settings.max_misses,
        max_coast_s=settings.max_coast_s,
    )


def _rows(stretch: Stretch) -> NDArray[Any]:
    rows = blank_rows(TRACK, len(stretch.time_s))
    rows["track_id"], rows["time_s"] = stretch.track_id, stretch.time_s
    for kind, values in (("", stretch.state), ("sigma_", stretch.sigma)):
        rows[f"{kind}range_m"], rows[f"{kind}doppler_hz"] = values[:, 0], values[:, 1]
        rows[f"{kind}bearing_deg"] = np.degrees(values[:, 2])
    rows["coasted"] = np.isnan(stretch.detections[:, RANGE])
    rows["snr_db"] = stretch.detections[:, SNR_DB]
    bearing, sigma = np.degrees(stretch.detections[:, BEARING:]).T
    rows["echo_bearing_deg"] = bearing % 360
    rows["sigma_echo_bearing_deg"] = np.where(np.isnan(bearing), np.nan, sigma)
    return rows


def track_scans(
    header: Header, scans: Iterable[Scan], *, live: bool = False
) -> Iterator[NDArray[Any]]:
    """Turn scans into batches of `TRACK` rows, as a header from `track_header` says.

    With `live`, each row comes as soon as it is known. Otherwise rows come some hundred scans
    late, in time order, and smoothed over all that time.
    """
    settings, site = TrackSettings.pick(header.settings), site_of(header)
    wavelength_m = SPEED_OF_LIGHT_MPS / header.meta["frequency_hz"]
    coupled = settings.filter in ("imm", "coupled")
    tracker = Tracker(
        _model(settings, wavelength_m, header.meta.get("step_s") or 1.0),
        _rules(settings, header.meta.get("rate_hz")),
        wavelength_m=wavelength_m,
        notch_hz=header.meta.get("notch_hz") or 0.0,
        smooth=coupled if settings.smooth is None else settings.smooth,
        prompt=live,
    )

    def batches() -> Iterator[list[Stretch]]:
        for look in with_noise(looks(scans, settings, header.meta, wavelength_m), wavelength_m):
            yield tracker.step(look.time_s, look.z, clarity=look.clarity)
        yield tracker.finish()

    for stretches in filter(None, batches()):
        rows = np.concatenate([_rows(stretch) for stretch in stretches])
        rows = rows[np.lexsort((rows["track_id"], rows["time_s"]))]
        if site is not None:
            add_positions(rows, site, settings.altitude_m)
        yield rows


def write_tracks(path: Path, header: Header, scans: Iterable[Scan], *, live: bool) -> TrackSummary:
    """Track `scans` into a file. With `live`, readers see each scan's rows at once.

    Tracks that have bearings also leave them beside it, in a file that `commensal tma` reads.
    """
    n_tracks = n_rows = n_positions = 0
    any_bearing = False
    with write_stage(path, header, TRACK_TABLES, live=live) as writer:
        for rows in track_scans(header, scans, live=live):
            writer.append("tracks", rows)
            if live:
                writer.commit()
            n_tracks, n_rows = max(n_tracks, int(rows["track_id"].max())), n_rows + len(rows)
            n_positions += int(np.isfinite(rows["lat_deg"]).sum())
            any_bearing = any_bearing or bool(np.isfinite(rows["echo_bearing_deg"]).any())
    hand_over_bearings(path, n_tracks if any_bearing else 0)
    return TrackSummary(n_tracks, n_rows, n_positions)
