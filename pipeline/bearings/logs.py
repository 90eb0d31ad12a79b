"""Read the files that ``import bearings`` is given, and put them on one clock."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pipeline.settings.bearing_import import BearingImportSettings, ColumnSettings
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from recordings import bearing_logs
from recordings.bearing_logs.log import UNNAMED, LoggedBearings
from recordings.bearing_logs.mapped import read_bearing_sheets
from recordings.bearing_logs.towers import read_towers
from recordings.grids import GridChoice
from recordings.text.decoding import digest

_CLOCKS = {"utc": "dates", "day": "times of day with no date", "own": "seconds with no date"}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class SourcedLog:
    """A file's bearings, or those of one of its sheets. `path` names both, for messages."""

    path: Path
    log: LoggedBearings


def distinct_files(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file by the digest of its content, so that none is read twice."""
    if not paths:
        raise ValueError("give at least one file of bearings")
    files: dict[str, Path] = {}
    for path in paths:
        if (key := digest(path)) in files:
            _log.warning(f"{path} is the same as {files[key]}, and was read once")
        files.setdefault(key, path)
    return files


def read_logs(paths: Sequence[Path], config: Config) -> list[SourcedLog]:
    """The logs in some files. Their times count from one `start_s`, where that is known."""
    settings, observer = config[ColumnSettings], config[ObserverSettings]
    mapping, logs = _mapping(config), []
    for path in paths:
        if settings.bearing_column or not bearing_logs.is_kraken_log(path, settings.encoding):
            logs += _of_sheets(path, read_bearing_sheets(path, mapping), settings)
            continue
        if mapping.towers or mapping.grid.crs:
            raise ValueError(f"{path} is a KrakenSDR log; --towers and --crs are for sheets")
        given = bool(observer.navigation) or observer.heading_deg is not None
        log = bearing_logs.read_kraken_log(path, settings.encoding, headings_given=given)
        logs.append(SourcedLog(path, log))
    return _on_one_clock(logs)


def joining_notes(sources: Sequence[SourcedLog]) -> list[str]:
    """What is assumed in taking several logs for one."""
    notes = []
    if sum(_is_unnamed(each.log) for each in sources) > 1:
        notes.append("No column names the animal, so the files are of one (--sheet each)")
    if len(sources) > 1 and sources[0].log.start_s is None:
        notes.append("The files have no dates, and are taken to share one clock")
    return notes


def _is_unnamed(log: LoggedBearings) -> bool:
    return log.frequency_mhz is None and {*log.targets} == {UNNAMED}


def _mapping(config: Config) -> bearing_logs.ColumnMapping:
    settings, frame = config[ColumnSettings], config[BearingImportSettings]
    observer = config[ObserverSettings]
    placed_by_flags = bool(observer.navigation or observer.rx)
    if frame.towers and placed_by_flags:
        raise ValueError("--towers places the bearings, so leave out --rx and --navigation")
    grid = GridChoice(crs="none" if placed_by_flags else frame.crs, hemisphere=frame.hemisphere)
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
        "utm_zone": settings.zone_column,
        "declination_deg": settings.declination_column,
        "frequency": settings.frequency_column,
        "outing": settings.outing_column,
    }
    return bearing_logs.ColumnMapping(
        headings={name: heading for name, heading in headings.items() if heading},
        target=settings.target_column or (),
        unit=settings.angle_unit,
        zone=observer.time_zone,
        day_first=None if settings.date_order is None else settings.date_order == "dmy",
        encoding=settings.encoding,
        skip_blank=settings.skip_blank,
        relative=frame.relative,
        sheets=() if settings.sheet in (None, ("all",), ("each",)) else settings.sheet or (),
        fill_down=settings.fill_down,
        grid=grid,
        north=frame.north,
        declination_given=bool(observer.declination_deg) or "declination" in config.stated,
        towers=read_towers(Path(frame.towers), grid, settings.encoding) if frame.towers else None,
    )


def _of_sheets(
    path: Path, sheets: dict[str, LoggedBearings], settings: ColumnSettings
) -> list[SourcedLog]:
    if settings.sheet == ("each",):
        sheets = {
            title: replace(log, targets=[title or path.stem] * len(log.targets), frequency_mhz=None)
            for title, log in sheets.items()
        }
    if len(sheets) == 1:
        return [SourcedLog(path, log) for log in sheets.values()]
    if settings.sheet is None and any(map(_is_unnamed, sheets.values())):
        raise ValueError(
            f"{path} has bearings on the sheets {', '.join(sheets)}, and no column names their "
            "animals; give --sheet TITLE, --sheet all for one animal, or --sheet each for one each"
        )
    return [SourcedLog(Path(f"{path} [{title}]"), log) for title, log in sheets.items()]


def _on_one_clock(sources: list[SourcedLog]) -> list[SourcedLog]:
    logs = [each.log for each in sources]
    kinds = {
        "utc" if each.log.start_s is not None else each.log.clock: each.path for each in sources
    }
    if len(kinds) > 1:
        said = " and ".join(f"{path} has {_CLOCKS[kind]}" for kind, path in kinds.items())
        raise ValueError(f"{said}; give each file a date column, or import them apart")
    if "utc" not in kinds:
        return sources
    start_s = min(float(log.time_s.min()) if log.start_s is None else log.start_s for log in logs)
    shifted = []
    for each in sources:
        shift_s = (each.log.start_s or 0.0) - start_s
        time_s = np.round(each.log.time_s + shift_s, 6) if shift_s else each.log.time_s
        shifted.append(replace(each, log=replace(each.log, time_s=time_s, start_s=start_s)))
    return shifted
