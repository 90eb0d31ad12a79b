"""Check a carrier's transmitters against the truth, and find those that are not listed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.scoring.figures import MastFigures
from recordings.stations import Station
from tracking.calibration.fitting import MastFit
from tracking.calibration.search import WIDE_GATE, guess_offsets
from tracking.calibration.traffic import Traffic
from tracking.calibration.transmitter import (
    USUAL_HEIGHT_M,
    WIDEST_M,
    Doubt,
    MastSearch,
    find_transmitters,
)
from tracking.ellipses import CHI2_95, error_ellipses
from tracking.geodesy import Floats, LocalFrame

# Both must be passed to call a listing wrong, since some of ADS-B's errors are not modelled.
_MOVED_SIGMAS, _MOVED_M = 4.0, 250.0
_SIGMA_LISTED_HEIGHT_M = 100.0  # lists mix the ground's height with the antenna's
_MOST_MASTS = 8  # of a network, which bounds the time taken
_FARTHEST_MOVED_M = 15e3  # in a network, a mast found farther than this from any listed is another


@dataclass(frozen=True, slots=True)
class Mast:
    """A transmitter as it is now best known, and by how much its echoes' ranges read long."""

    station: Station
    delay_m: float = 0.0
    figures: MastFigures | None = None

    @property
    def corrected(self) -> bool:
        """Whether its site is not the listed one."""
        return self.figures is not None and self.figures.status in ("found", "moved")


def check_masts(
    stations: Sequence[Station],
    direct_paths_m: Sequence[float],
    traffic: Traffic,
    frame: LocalFrame,
    *,
    calibrate: bool,
) -> list[Mast]:
    """The listed transmitters, corrected where the traffic allows, and then any others found."""
    most = min(max(len(stations), len(direct_paths_m)), _MOST_MASTS)
    places = [frame.to_enu(*station.site) if station.site else None for station in stations]
    masts = [
        Mast(station, _delay_m(traffic, place, direct_paths_m) if most > 1 else 0.0)
        for station, place in zip(stations, places, strict=True)
    ]
    if not calibrate:
        return masts
    site = stations[0].site if most == 1 else None
    searches = find_transmitters(
        traffic,
        listed_m=[place for place in places if place is not None],
        delays_m=direct_paths_m or (0.0,),
        height_m=(site[2] - frame.height_m, _SIGMA_LISTED_HEIGHT_M) if site else USUAL_HEIGHT_M,
        most=most,
    )
    if most == 1:  # its delay is left for the score to report, as a range offset
        return [replace(_judged(masts[0], searches[0], frame), delay_m=0.0)]
    return _judged_network(masts, places, searches, frame)


def _delay_m(traffic: Traffic, place_m: Floats | None, direct_paths_m: Sequence[float]) -> float:
    """That of a network's mast: the direct path that fits the most tracks, or else any delay."""
    if place_m is None:
        return math.nan
    for delay_m in guess_offsets(traffic, place_m)["delay_m"].tolist():
        nearest_m = min(direct_paths_m, key=lambda each: abs(each - delay_m), default=delay_m)
        if abs(nearest_m - delay_m) < WIDE_GATE[0]:
            return nearest_m
    return math.nan


def _judged_network(
    masts: Sequence[Mast],
    places: Sequence[Floats | None],
    searches: Sequence[MastSearch],
    frame: LocalFrame,
) -> list[Mast]:
    """Give each search to the nearest listed mast, or else to one without a site, or a new one."""
    fits = [(search, search.fit.tx_m) for search in searches if search.fit]
    apart_m = [
        [math.inf if place is None else math.dist(place, tx_m) for _, tx_m in fits]
        for place in places
    ]
    costs = np.minimum(apart_m, _FARTHEST_MOVED_M)
    own = {
        row: column
        for row, column in zip(*linear_sum_assignment(costs), strict=True)
        if costs[row, column] < _FARTHEST_MOVED_M
    }
    spare = [each for n, (each, _) in enumerate(fits) if n not in own.values() and not each.doubt]
    judged = []
    for row, mast in enumerate(masts):
        search = fits[own[row]][0] if row in own else MastSearch(None, Doubt.NO_FIT)
        judged.append(
            _judged(mast, spare.pop(0) if spare and places[row] is None else search, frame)
        )
    for number, search in enumerate(spare, 1):
        unlisted = Station(f"Unlisted mast {number}", masts[0].station.frequency_hz)
        judged.append(_judged(Mast(unlisted), search, frame))
    return judged


def _judged(mast: Mast, search: MastSearch, frame: LocalFrame) -> Mast:
    station, fit, doubt = mast.station, search.fit, search.doubt
    figures = MastFigures(name=station.name, status="unresolved", reason=doubt and doubt.value)
    if fit is None or doubt == Doubt.FEW_AIRCRAFT:
        return replace(mast, figures=figures)
    placed = _placed(figures, fit, frame)
    if station.site:
        listed_m = frame.to_enu(*station.site)
        placed = replace(placed, from_listed_m=math.dist(listed_m[:2], fit.tx_m[:2]))
        if placed.from_listed_m < _MOVED_M or fit.sigmas_from(listed_m) < _MOVED_SIGMAS:
            # That the best place of all is the listed one is no chance, whatever else fits.
            status = "unresolved" if placed.error_95_m > WIDEST_M else "confirmed"
            reason = Doubt.WIDE.value if status == "unresolved" else None
            return replace(mast, figures=replace(placed, status=status, reason=reason))
    if doubt:
        return replace(mast, figures=placed if doubt == Doubt.WIDE else figures)
    site = placed.lat_deg, placed.lon_deg, placed.height_m
    status = "moved" if station.site else "found"
    return Mast(replace(station, site=site), fit.delay_m, replace(placed, status=status))


def _placed(figures: MastFigures, fit: MastFit, frame: LocalFrame) -> MastFigures:
    lat_deg, lon_deg, height_m = map(float, frame.from_enu(fit.tx_m))
    height_m = max(height_m, min(frame.height_m, 0))  # the fit may put it under the sea
    major_m, minor_m, angle_deg = (float(each[0]) for each in error_ellipses(fit.covariance[None]))
    return replace(
        figures,
        lat_deg=round(lat_deg, 5),
        lon_deg=round(lon_deg, 5),
        height_m=float(round(height_m)),
        error_95_m=math.sqrt(CHI2_95) * major_m,
        ellipse_major_m=major_m,
        ellipse_minor_m=minor_m,
        ellipse_angle_deg=angle_deg,
        aircraft=fit.n_aircraft,
        time_offset_s=fit.time_offset_s,
        delay_m=fit.delay_m,
    )
