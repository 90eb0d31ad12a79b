"""Where a track is on the map: a point if it has a bearing, and otherwise only an ellipse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.settings.shared import SiteSettings
from pipeline.settings.tracks import TrackSettings
from recordings.stage_file import Header
from tracking.bistatic import Site
from tracking.geodesy import LocalFrame

#: A mast and a receiver both see an airliner at up to about 500 km each. Below VHF, a signal may
#: come from farther, by the ionosphere.
_LONGEST_BASELINE_M, _LOWEST_VHF_HZ = 1000e3, 30e6


def check_baseline(rx: Sequence[float], tx: Sequence[float], carrier_hz: float) -> None:
    """Refuse a receiver and a transmitter that are too far apart to be meant."""
    if (baseline_m := _baseline_m(rx, tx)) <= _LONGEST_BASELINE_M:
        return
    guesses = []
    for flag, (lat, lon, height), other in (("--tx", tx, rx), ("--rx", rx, tx)):
        for place in ((lon, lat, height), (lat, -lon, height), (-lat, lon, height)):
            if abs(place[0]) <= 90 and _baseline_m(place, other) <= _LONGEST_BASELINE_M:
                guesses.append(" ".join([flag, *(f"{value:.10g}" for value in place)]))
    if not guesses and carrier_hz < _LOWEST_VHF_HZ:
        return
    raise ValueError(
        f"the receiver and the transmitter are {baseline_m / 1e3:.0f} km apart, far beyond the "
        "horizon; give latitude, then longitude, with south and west negative"
        + (f". If they are swapped or lack a sign, try {' or '.join(guesses)}" if guesses else "")
    )


def _baseline_m(rx: Sequence[float], tx: Sequence[float]) -> float:
    return float(np.hypot(*np.ravel(LocalFrame(*rx).to_map(*tx[:2]))))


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
