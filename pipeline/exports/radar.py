"""Detections and tracks. With a bearing an echo is a point; without one, only a range ellipse."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.exports.base import Export, error_ellipse, fields_of, pick
from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from pipeline.tracks.positions import add_positions
from recordings.exports import Columns, Feature
from recordings.radar_facts import RunFacts
from recordings.radar_tables import blank_rows
from recordings.run_folder import RunFolder
from recordings.score_tables import read_labels
from recordings.stage_file import StageReader
from recordings.track_tables import ELLIPSE_COLUMNS, TRACK, read_tracks
from tracking.bistatic import Site

_MEASURED = ("time_s", "range_m", "doppler_hz")
_LAT_LON = ("lat_deg", "lon_deg")


class _RadarExport(Export):
    def __init__(self, run: RunFolder, reader: StageReader) -> None:
        super().__init__(run, reader)
        # The site may have been given only when tracking.
        header = (run.has("tracks", strict=True) and run.header("tracks")) or reader.header
        places = SiteSettings.pick(header.settings)
        self.rx, self.tx = places.rx or RunFacts.of(header).site, places.tx
        self.site = Site(self.rx, self.tx) if self.rx and self.tx else None
        self.has_map = self.site is not None
        self.altitude_m, self.sigma_altitude_m = TrackSettings.pick(header.settings).altitude_m

    def _require_site(self, what: str) -> None:
        if self.site is None:
            lacking = [name for name, place in (("rx", self.rx), ("tx", self.tx)) if not place]
            flags = " ".join(f"--{name} LAT LON HEIGHT" for name in lacking)
            raise ValueError(
                f"the {what} of {self.run.path} have no positions, since the site is missing; run "
                f"`{self.run.command('tracks')} {flags}` for range ellipses (points also need "
                "bearings, from several surveillance channels and --array), or export to .csv"
            )

    def _range_ellipse(self, row: Any, name: str, group: int, about: dict[str, Any]) -> Feature:
        self.notes[
            "With no bearing there is no position: each range ellipse holds every place that "
            "fits. Points need several surveillance channels and --array"
        ] = None
        assert self.site is not None
        ring_m = self.site.range_ellipse(float(row["range_m"]), altitude_m=self.altitude_m)
        lat_deg, lon_deg, _ = self.site.frame.from_enu(ring_m)
        return Feature(
            shape="line",
            kind="range_ellipse",
            name=f"{name}: range ellipse",
            group=group,
            points=np.column_stack([lat_deg, lon_deg]),
            times_s=self.unix_times(row["time_s"]),
            properties=self._about(row, about),
        )

    def _point(self, row: Any, kind: str, name: str, group: int, about: dict[str, Any]) -> Feature:
        return Feature(
            shape="point",
            kind=kind,
            name=name,
            group=group,
            points=np.array([[row["lat_deg"], row["lon_deg"]]]),
            times_s=self.unix_times(row["time_s"]),
            properties=self._about(row, about) | pick(row, "bearing_deg", *ELLIPSE_COLUMNS),
        )

    def _about(self, row: Any, about: dict[str, Any]) -> dict[str, Any]:
        assumed = {"assumed_altitude_m": self.altitude_m}
        return about | pick(row, *_MEASURED, "snr_db") | assumed


class DetectionExport(_RadarExport):
    """Each echo of each interval."""

    always = (*_MEASURED, "sigma_range_m", "sigma_doppler_hz", "snr_db")

    def pieces(self) -> Iterator[Columns]:
        for rows in self.reader.pieces("detections"):
            placed = self._placed(rows)
            yield {
                **fields_of(rows),
                "time_utc": self.utc_column(rows["time_s"]),
                **{name: placed[name] for name in (*_LAT_LON, *ELLIPSE_COLUMNS)},
            }

    def features(self) -> Iterator[Feature]:
        self._require_site("detections")
        for rows in self.reader.pieces("detections"):
            for row in self._placed(rows):
                name = f"{row['range_m'] / 1e3:.1f} km, {row['doppler_hz']:.0f} Hz"
                if np.isfinite(row["lat_deg"]):
                    yield self._point(row, "detection", name, 0, {})
                else:
                    yield self._range_ellipse(row, name, 0, {})

    def _placed(self, detections: NDArray[Any]) -> NDArray[Any]:
        rows = blank_rows(TRACK, len(detections))
        for name, column in fields_of(detections).items():
            if name in (TRACK.names or ()):
                rows[name] = column
        if self.site is not None:
            sigmas = ("sigma_range_m", "sigma_bearing_deg")
            unknown = np.isnan(rows[sigmas[0]] + rows[sigmas[1]])
            for name in sigmas:
                rows[name][unknown] = 0
            add_positions(rows, self.site, (self.altitude_m, self.sigma_altitude_m))
            for name in ELLIPSE_COLUMNS:
                rows[name][unknown] = np.nan
        return rows


class TrackExport(_RadarExport):
    """The confirmed tracks, with callsigns once they have been scored."""

    always = (
        *("track_id", "time_s", "time_utc", "range_m", "doppler_hz"),
        *("sigma_range_m", "sigma_doppler_hz", "coasted"),
    )

    def __init__(self, run: RunFolder, reader: StageReader) -> None:
        super().__init__(run, reader)
        self.callsigns: dict[int, str] = {}
        if run.has("score", strict=True):
            with run.open("score") as score:
                self.callsigns = read_labels(score)

    def pieces(self) -> Iterator[Columns]:
        for rows in self.reader.pieces("tracks"):
            yield {
                **{name: rows[name] for name in _LAT_LON},
                "time_utc": self.utc_column(rows["time_s"]),
                "callsign": [self.callsigns.get(n, "") for n in rows["track_id"].tolist()],
                **fields_of(rows),
            }

    def features(self) -> Iterator[Feature]:
        self._require_site("tracks")
        for track_id, rows in read_tracks(self.reader).items():
            callsign = self.callsigns.get(track_id)
            name = callsign or f"track {track_id}"
            about = {"track_id": track_id} | ({"callsign": callsign} if callsign else {})
            placed = rows[np.isfinite(rows["lat_deg"])]
            if len(placed):
                yield from self._placed_track(placed, name, about)
            else:
                yield self._range_ellipse(rows[-1], name, track_id, about)

    def _placed_track(
        self, rows: NDArray[Any], name: str, about: dict[str, Any]
    ) -> Iterator[Feature]:
        last = rows[-1]
        point = self._point(last, "last_position", name, about["track_id"], about)
        yield replace(
            point,
            shape="path",
            kind="track",
            points=np.column_stack([rows["lat_deg"], rows["lon_deg"]]),
            times_s=self.unix_times(rows["time_s"]),
        )
        yield point
        major_m, minor_m, angle_deg = (float(last[field]) for field in ELLIPSE_COLUMNS)
        if self.site is not None and math.isfinite(major_m + minor_m + angle_deg):
            north_rad = float(self.site.frame.true_north(last["east_m"], last["north_m"]))
            yield error_ellipse(point, major_m, minor_m, math.radians(angle_deg) - north_rad)
