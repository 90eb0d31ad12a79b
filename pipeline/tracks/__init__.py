"""The track stage: scans of detections to tracks, with positions where bearings allow."""

from pipeline.tracks.positions import range_ellipse
from pipeline.tracks.stage import track_header, track_scans, write_tracks

__all__ = ["range_ellipse", "track_header", "track_scans", "write_tracks"]
