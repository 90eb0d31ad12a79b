"""Where a track is on the map: a point if it has a bearing, and otherwise only an ellipse."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from recordings.stage_file import Header
from tracking.bistatic import Site


def site_of(header: Header) -> Site | None:
    """The receiver and transmitter that a header names; None unless it names both."""
    ends = SiteSettings.pick(header.settings)
    return Site(ends.rx, ends.tx) if ends.rx and ends.tx else None


def add_positions(rows: NDArray[Any], site: Site, altitude_m: tuple[float, float]) -> None:
    """Fill in the position columns of those `TRACK` rows that have a bearing."""
    known = np.flatnonzero(np.isfinite(rows["bearing_deg"]))
    if not len(known):
        return
    measured, sigma = (
        np.column_stack([rows[f"{kind}range_m"], np.radians(rows[f"{kind}bearing_deg"])])[known]
        for kind in ("", "sigma_")
    )
    fixes = site.locate(measured, sigma, altitude_m=altitude_m[0], sigma_altitude_m=altitude_m[1])
    rows["lat_deg"][known], rows["lon_deg"][known], _ = site.frame.from_enu(fixes.position_m)
    rows["east_m"][known], rows["north_m"][known], _ = fixes.position_m.T
    rows["ellipse_major_m"][known], rows["ellipse_minor_m"][known] = fixes.major_m, fixes.minor_m
    rows["ellipse_angle_deg"][known] = np.degrees(fixes.angle_rad)


def range_ellipse(header: Header, range_m: float) -> NDArray[np.float64] | None:
    """The places at one bistatic range and the assumed altitude, for the header of tracks.h5.

    Returns a closed ring of latitude and longitude [deg], shape (n, 2), or None if the site is not
    known.
    """
    site = site_of(header)
    if site is None:
        return None
    altitude_m, _ = TrackSettings.pick(header.settings).altitude_m
    ring = site.range_ellipse(range_m, altitude_m=altitude_m)
    return np.column_stack(site.frame.from_enu(ring)[:2])
