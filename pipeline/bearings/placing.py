"""Put logged bearings into one frame, with their angles from that frame's north."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.bearings.logs import SourcedLog
from pipeline.bearings.observer import Pose, find_observer, on_map
from pipeline.console.wording import count
from pipeline.settings.bearing_import import BearingImportSettings
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from recordings.bearing_logs.log import LoggedBearings
from recordings.bearing_tables import blank_bearings
from tracking.geodesy import Floats, LocalFrame

_log = logging.getLogger(__name__)


def place_logs(
    sources: Sequence[SourcedLog], config: Config
) -> tuple[NDArray[Any], NDArray[np.bool_], LocalFrame | None]:
    """A row for each bearing of each log, which of the rows to keep, and their frame."""
    settings, observer = config[BearingImportSettings], config[ObserverSettings]
    frame = LocalFrame(*settings.origin) if settings.origin else None
    if not (observer.navigation or observer.rx):
        frame = frame or _first_place(sources)
    parts, keep = [], []
    for each in sources:
        log = each.log
        pose, north_deg, frame = _locate(each.path, log, frame, observer)
        if relative := is_relative(log, settings):
            _check_headings(each.path, pose, observer)
        turn_deg = pose.heading_deg if relative else north_deg + observer.declination_deg
        rows = blank_bearings(len(log.time_s))
        rows["time_s"], rows["snr_db"] = log.time_s, log.snr_db
        rows["bearing_deg"] = (log.bearing_deg + turn_deg) % 360 % 360
        rows["mirror_deg"] = (log.mirror_deg + turn_deg) % 360
        rows["sigma_deg"] = np.nan_to_num(log.sigma_deg, nan=settings.sigma_deg or np.nan)
        rows["observer_east_m"], rows["observer_north_m"] = pose.east_m, pose.north_m
        rows["heading_deg"] = pose.heading_deg % 360
        parts.append(rows)
        keep.append(_usable(each.path, rows))
    return np.concatenate(parts), np.concatenate(keep), frame


def is_relative(log: LoggedBearings, settings: BearingImportSettings) -> bool:
    """Whether a log's bearings are from the observer's heading."""
    return log.relative if settings.relative is None else settings.relative


def _first_place(sources: Sequence[SourcedLog]) -> LocalFrame | None:
    """A frame at the earliest position, if the positions are in WGS84."""
    kinds = {each.log.places.geodetic: each.path for each in sources if each.log.places}
    if len(kinds) > 1:
        raise ValueError(
            f"{kinds[True]} places its bearings on the Earth, and {kinds[False]} only in metres; "
            "give that a UTM zone column, or give --crs or --origin"
        )
    firsts = [
        (log.time_s.min(), *log.places.points[log.time_s.argmin()].tolist())
        for log in (each.log for each in sources)
        if log.places and log.places.geodetic
    ]
    return LocalFrame(*min(firsts)[1:]) if firsts else None


def _locate(
    path: Path,
    log: LoggedBearings,
    frame: LocalFrame | None,
    observer: ObserverSettings,
) -> tuple[Pose, Floats, LocalFrame | None]:
    """The pose and the bearing of true north at each row. Flags come before the log's columns."""
    heading_deg = log.heading_deg
    if observer.heading_deg is not None:
        heading_deg = np.full(len(log.time_s), observer.heading_deg)
    if observer.navigation or observer.rx:
        path_taken = find_observer(observer, log.start_s, frame=frame)
        pose, frame = path_taken.at(log.time_s), path_taken.frame
        north_deg = np.zeros(len(log.time_s))
        if frame is not None:
            north_deg = np.degrees(frame.true_north(pose.east_m, pose.north_m))
        if observer.navigation and not np.nan_to_num(heading_deg).any():
            return pose, north_deg, frame  # loggers with no compass write a heading of 0
        points = np.column_stack([pose.east_m, pose.north_m])
    elif log.places is None:
        raise ValueError(
            f"{path} does not say where its bearings were taken; it needs observer_east_m and "
            "observer_north_m, or observer_lat_deg and observer_lon_deg; or name the columns "
            "(--east-column, --lat-column), or give --towers FILE, --rx LAT LON HEIGHT or "
            "--navigation FILE"
        )
    else:
        points, north_deg, frame = on_map(log.places, frame)
    heading_deg = heading_deg + north_deg + observer.declination_deg
    return Pose(points[:, 0], points[:, 1], heading_deg, np.zeros(len(points))), north_deg, frame


def _check_headings(path: Path, pose: Pose, observer: ObserverSettings) -> None:
    if np.isnan(pose.heading_deg).all() and not np.isnan(pose.east_m).all():
        raise ValueError(
            f"{observer.navigation or path} has no headings for the relative bearings; "
            "give --heading-column, --heading DEG or a --navigation log of a moving observer"
        )


def _usable(path: Path, rows: NDArray[Any]) -> NDArray[np.bool_]:
    usable = np.isfinite(rows["bearing_deg"] + rows["observer_east_m"])
    if not usable.any():
        raise ValueError(
            f"no bearing in {path} falls within the navigation log's times; "
            "check both clocks, or give --time-zone or --navigation-offset"
        )
    if not usable.all():
        _log.warning(
            f"{path}: passed over {count(int((~usable).sum()), 'bearing')} with no position or "
            f"heading, the first at {rows['time_s'][~usable].min():g} s"
        )
    return usable
