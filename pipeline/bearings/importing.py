"""From a log of bearings to a run's bearings.h5."""

import logging
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.bearings.observer import Pose, find_observer, on_map
from pipeline.bearings.summary import describe_frame, mirror_note
from pipeline.console.wording import count
from pipeline.settings.bearing_import import (
    BEARING_IMPORT_SETTINGS,
    BearingImportSettings,
    ColumnSettings,
)
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from recordings import bearing_logs
from recordings.bearing_logs.log import LoggedBearings
from recordings.bearing_tables import BearingMeta, Bearings, blank_bearings, write_bearings
from recordings.navigation import Places
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.text import format_utc
from recordings.text.decoding import digest
from tracking.geodesy import Floats, LocalFrame

_log = logging.getLogger(__name__)


def import_bearings(
    path: Path, run: RunFolder, config: Config, *, force: bool = False
) -> list[str]:
    """Write the run's bearings from a CSV file or KrakenSDR log, and return a summary."""
    config = Config.parse(config, BEARING_IMPORT_SETTINGS)
    bearings = load_bearings(path, config)
    settings = config.by_key(*BEARING_IMPORT_SETTINGS)
    if navigation := config[ObserverSettings].navigation:
        settings |= {"navigation_digest": digest(Path(navigation))}
    source = digest(path)
    header = Header(stage="bearings", source=source, settings=settings)
    with run.writing():
        run.claim(source, force=force)
        write_bearings(run.file("bearings"), header, bearings)
        run.drop_foreign(source)
    return _summary(bearings, run)


def load_bearings(path: Path, config: Config) -> Bearings:
    """Read a log into one frame, in time order, with bearings from that frame's north."""
    settings, observer = config[BearingImportSettings], config[ObserverSettings]
    log = _read(path, config[ColumnSettings], observer, settings.relative)
    start_s = log.start_s
    if log.clock == "utc":
        start_s = float(log.time_s.min())
        log = replace(log, time_s=np.round(log.time_s - start_s, 6))
    relative = log.relative if settings.relative is None else settings.relative
    pose, north_deg, frame = _locate(path, log, start_s, settings, observer)
    if relative:
        _check_headings(path, pose, observer)
    turn_deg = pose.heading_deg if relative else north_deg + observer.declination_deg

    rows = blank_bearings(len(log.time_s))
    rows["time_s"], rows["snr_db"] = log.time_s, log.snr_db
    rows["bearing_deg"] = (log.bearing_deg + turn_deg) % 360 % 360
    rows["mirror_deg"] = (log.mirror_deg + turn_deg) % 360
    rows["sigma_deg"] = np.nan_to_num(log.sigma_deg, nan=settings.sigma_deg or np.nan)
    rows["observer_east_m"], rows["observer_north_m"] = pose.east_m, pose.north_m
    rows["heading_deg"] = pose.heading_deg % 360
    targets, rows["target"] = _numbered(log.targets)
    sensors, rows["sensor"] = _numbered(log.sensors)
    zero = "the heading" if relative else "north"
    meta = BearingMeta(
        targets=targets,
        sensors=sensors,
        origin=(frame.lat_deg, frame.lon_deg) if frame else None,
        start_utc=None if start_s is None else format_utc(start_s),
        description=f"{path.name} ({log.description}; from {zero})",
    )
    rows = rows[_usable(path, rows)]
    return Bearings(rows[np.argsort(rows["time_s"], kind="stable")], meta)


def _read(
    path: Path, settings: ColumnSettings, observer: ObserverSettings, relative: bool | None
) -> LoggedBearings:
    if settings.bearing_column is None and bearing_logs.is_kraken_log(path, settings.encoding):
        given = bool(observer.navigation) or observer.heading_deg is not None
        return bearing_logs.read_kraken_log(path, settings.encoding, headings_given=given)
    headings = {
        "bearing_deg": settings.bearing_column,
        "time": settings.time_column,
        "date": settings.date_column,
        "east_m": settings.east_column,
        "north_m": settings.north_column,
        "lat_deg": settings.lat_column,
        "lon_deg": settings.lon_column,
        "heading_deg": settings.heading_column,
        "sigma_deg": settings.sigma_column,
        "sensor": settings.sensor_column,
    }
    mapping = bearing_logs.ColumnMapping(
        headings={name: heading for name, heading in headings.items() if heading},
        target=settings.target_column or (),
        unit=settings.angle_unit,
        zone=observer.time_zone,
        day_first=None if settings.date_order is None else settings.date_order == "dmy",
        encoding=settings.encoding,
        skip_blank=settings.skip_blank,
        relative=relative,
    )
    return bearing_logs.read_bearing_csv(path, mapping)


def _locate(
    path: Path,
    log: LoggedBearings,
    start_s: float | None,
    settings: BearingImportSettings,
    observer: ObserverSettings,
) -> tuple[Pose, Floats, LocalFrame | None]:
    """The pose and the bearing of true north at each row. Flags come before the log's columns."""
    frame = LocalFrame(*settings.origin) if settings.origin else None
    heading_deg = log.heading_deg
    if observer.heading_deg is not None:
        heading_deg = np.full(len(log.time_s), observer.heading_deg)
    if observer.navigation or observer.rx:
        path_taken = find_observer(observer, start_s, frame=frame)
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
            "(--east-column, --lat-column), or give --rx LAT LON HEIGHT or --navigation FILE"
        )
    else:
        places = _from_grid(log.places, settings.crs) if settings.crs else log.places
        if places.geodetic and frame is None:
            frame = LocalFrame(*places.points[log.time_s.argmin()].tolist())
        points, north_deg, frame = on_map(places, frame)
    heading_deg = heading_deg + north_deg + observer.declination_deg
    return Pose(points[:, 0], points[:, 1], heading_deg, np.zeros(len(points))), north_deg, frame


def _from_grid(places: Places, code: str) -> Places:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    if places.geodetic:
        raise ValueError("--crs is for east and north columns; name them with --east-column")
    try:
        if not CRS.from_user_input(code).is_projected:
            raise ProjError("not a grid")
        grid = Transformer.from_crs(code, "EPSG:4326", always_xy=True)
        east, north = places.points.T.tolist()
        lon, lat = grid.transform(east, north, errcheck=True)
    except ProjError:
        raise ValueError(
            f"--crs {code} is not a map grid that holds these positions; give one like EPSG:32630"
        ) from None
    return Places(np.column_stack([lat, lon]), geodetic=True)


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


def _numbered(names: list[str]) -> tuple[tuple[str, ...], list[int]]:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return tuple(numbers), [numbers[name] for name in names]


def _summary(bearings: Bearings, run: RunFolder) -> list[str]:
    rows, meta = bearings.rows, bearings.meta
    first_s, last_s = rows["time_s"][[0, -1]]
    lines = [
        f"Read {meta.description}",
        f"{count(len(rows), 'bearing')} of {count(len(meta.targets), 'target')} from "
        f"{count(len(meta.sensors), 'sensor')}, over {last_s - first_s:,.1f} s"
        + (f" from {meta.start_utc}" if meta.start_utc else ""),
        describe_frame(meta.origin),
    ]
    if np.isfinite(rows["mirror_deg"]).any():
        lines.append(mirror_note())
    return [*lines, f"Next: commensal tma {shlex.quote(str(run.path))}"]
