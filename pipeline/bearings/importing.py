"""From logs and sheets of bearings to a run's bearings.h5."""

import hashlib
import logging
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pipeline.bearings.logs import SourcedLog, distinct_files, joining_notes, read_logs
from pipeline.bearings.naming import name_animals, name_outings, numbered
from pipeline.bearings.placing import is_relative, place_logs
from pipeline.bearings.summary import describe_frame, mirror_note
from pipeline.console.wording import count
from pipeline.settings.bearing_import import (
    BEARING_IMPORT_SETTINGS,
    BearingImportSettings,
    ColumnSettings,
)
from pipeline.settings.bearings import ObserverSettings
from pipeline.settings.config import Config
from recordings.bearing_tables import BearingMeta, Bearings, write_bearings
from recordings.grids import commonest
from recordings.navigation.log import Floats
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from recordings.text import format_utc
from recordings.text.decoding import digest

_FAR_M, _FAR_FACTOR = 5e3, 10  # empirical: no team walks so far for one bearing of a fix

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Joined:
    """The bearings of every log, with what is known of each beside its row; shape (n,) each."""

    rows: NDArray[Any]
    source: NDArray[np.intp]
    target: NDArray[np.object_]
    sensor: NDArray[np.object_]
    grid: NDArray[np.object_]
    outing: NDArray[np.object_]
    frequency_mhz: Floats
    unix_s: Floats

    @classmethod
    def of(cls, rows: NDArray[Any], sources: Sequence[SourcedLog]) -> Self:
        parts = []
        for number, log in enumerate(each.log for each in sources):
            size = len(log.time_s)
            unknown = np.full(size, np.nan)
            dates_s = unknown if log.dates_s is None else log.dates_s
            texts = log.targets, log.sensors, log.grids or [""] * size, log.outings or [""] * size
            parts.append(
                (
                    np.full(size, number),
                    *(np.array(column, object) for column in texts),
                    unknown if log.frequency_mhz is None else log.frequency_mhz,
                    dates_s if log.start_s is None else log.start_s + log.time_s,
                )
            )
        return cls(rows, *map(np.concatenate, zip(*parts, strict=True)))

    def only(self, keep: NDArray[np.bool_]) -> Self:
        return type(self)(*(getattr(self, each.name)[keep] for each in fields(self)))


def import_bearings(
    paths: Sequence[Path], run: RunFolder, config: Config, *, force: bool = False
) -> list[str]:
    """Write the run's bearings from sheets or KrakenSDR logs, and return a summary."""
    config = Config.parse(config, BEARING_IMPORT_SETTINGS)
    files = distinct_files(paths)
    bearings = load_bearings(list(files.values()), config)
    helpers = {
        "navigation_digest": config[ObserverSettings].navigation,
        "towers_digest": config[BearingImportSettings].towers,
    }
    digests = {key: digest(Path(name)) for key, name in helpers.items() if name}
    settings: dict[str, Any] = config.by_key(*BEARING_IMPORT_SETTINGS) | digests
    if bearings.meta.notes:  # a result from before these things were recognised is stale
        settings["recognised"] = _digest_of([*bearings.meta.notes, *bearings.meta.targets])
    source = next(iter(files)) if len(files) == 1 else _digest_of(sorted(files))
    inputs = tuple(key for key in (*files, *digests.values()) if key != source)
    bearings = Bearings(bearings.rows, replace(bearings.meta, inputs=inputs))
    header = Header(stage="bearings", source=source, settings=settings)
    with run.writing():
        run.claim(source, force=force)
        write_bearings(run.file("bearings"), header, bearings)
        run.drop_foreign(source)
    return _summary(bearings, run)


def _digest_of(texts: Sequence[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="replace")).hexdigest()[:16]


def load_bearings(paths: Sequence[Path], config: Config) -> Bearings:
    """Read logs into one frame, in time order, with bearings from that frame's north."""
    sources = read_logs(paths, config)
    rows, usable, frame = place_logs(sources, config)
    joined = _without_repeats(_Joined.of(rows, sources).only(usable), sources)
    rows, columns = joined.rows, config[ColumnSettings]
    sensors, rows["sensor"] = numbered(joined.sensor.tolist())
    animals = name_animals(
        rows, joined.target.tolist(), joined.frequency_mhz, as_listed=bool(columns.frequency_column)
    )
    outings = name_outings(
        rows,
        animals.names,
        joined.unix_s if np.isfinite(joined.unix_s).all() else None,
        joined.outing if joined.outing.all() else None,
        config,
    )
    targets, rows["target"] = numbered(outings.names)
    animal_of = dict(zip(outings.names, animals.names, strict=True))
    notes = [note for each in sources for note in each.log.notes] + joining_notes(sources)
    start_s = sources[0].log.start_s
    meta = BearingMeta(
        targets=targets,
        sensors=sensors,
        origin=(frame.lat_deg, frame.lon_deg) if frame else None,
        start_utc=None if start_s is None else format_utc(start_s),
        description=_description(sources, config[BearingImportSettings]),
        animals=tuple(animal_of.values()) if outings.names != animals.names else (),
        grids=_grids_of_targets(rows["target"], joined.grid),
        notes=(*dict.fromkeys(notes), *animals.notes, *outings.notes),
    )
    bearings = Bearings(rows[np.argsort(rows["time_s"], kind="stable")], meta)
    if meta.notes:
        _warn_of_far_places(bearings)
    zones = set(zip(rows["target"].tolist(), joined.grid, strict=True))
    as_labelled = bool(columns.target_column) or len(targets) == 1
    if as_labelled and len(zones) == len(targets) and _is_placed_by_zones_alone(sources, config):
        return _in_own_metres(bearings, paths, config)
    return bearings


def _is_placed_by_zones_alone(sources: Sequence[SourcedLog], config: Config) -> bool:
    return (
        len(sources) == 1
        and sources[0].log.is_all_on_grid
        and not config.stated & {"crs", "origin", "zone_column", "north", "towers"}
    )


def _in_own_metres(placed: Bearings, paths: Sequence[Path], config: Config) -> Bearings:
    """Release 0.1.0 took such a sheet's figures for east and north, and programs rely on that."""
    logging.disable(logging.WARNING)  # all has been said
    try:
        rows = load_bearings(paths, config.replacing(BearingImportSettings, crs="none")).rows
    finally:
        logging.disable(logging.NOTSET)
    notes = [note for note in placed.meta.notes if not note.endswith("(--north)")]
    notes.append("Its own metres and grid north are kept, with no map in a report (--north)")
    return Bearings(rows, replace(placed.meta, origin=None, notes=tuple(notes)))


def _warn_of_far_places(bearings: Bearings) -> None:
    """A slip in one digit of a northing puts an observer far from the others of a fix."""
    for name, rows in bearings.by_target().items():
        points = np.column_stack([rows["observer_east_m"], rows["observer_north_m"]])
        if np.ptp(points, axis=0).max() > _FAR_M:
            away_m = np.hypot(*(points - np.median(points, axis=0)).T)
            if away_m.max() > max(_FAR_M, _FAR_FACTOR * np.median(away_m)) and np.median(away_m):
                _log.warning(
                    f"one bearing of {name} was taken {away_m.max() / 1e3:,.0f} km from the "
                    "others; check its position"
                )


def _without_repeats(joined: _Joined, sources: Sequence[SourcedLog]) -> _Joined:
    """Leave out what an earlier file or sheet holds too, as when each copy has grown."""
    if len(sources) == 1:
        return joined
    rows = joined.rows
    timed = all(each.log.dates_s is None for each in sources)
    figures = [rows["time_s"] if timed else joined.unix_s, np.nan_to_num(joined.frequency_mhz)]
    figures += [rows[name] for name in ("bearing_deg", "observer_east_m", "observer_north_m")]
    keys = np.column_stack([*figures, numbered(joined.target.tolist())[1]]).round(6) + 0.0
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    repeated = joined.source != joined.source[first][which.ravel()]
    for number, size in zip(*np.unique(joined.source[repeated], return_counts=True), strict=True):
        repeats = count(int(size), "bearing")
        _log.warning(f"{sources[number].path} repeats {repeats} from before; each was read once")
    return joined.only(~repeated)


def _grids_of_targets(target: NDArray[Any], grid: NDArray[np.object_]) -> tuple[str, ...]:
    if not grid.any():
        return ()
    order = np.argsort(target, kind="stable")
    parts = np.split(grid[order], np.flatnonzero(np.diff(target[order])) + 1)
    return tuple(commonest(part.tolist()) for part in parts)


def _description(sources: Sequence[SourcedLog], settings: BearingImportSettings) -> str:
    names: dict[str, list[str]] = {}
    for each in sources:
        zero = "the heading" if is_relative(each.log, settings) else "north"
        names.setdefault(f"{each.log.description}; from {zero}", []).append(each.path.name)
    return ", ".join(f"{', '.join(alike)} ({layout})" for layout, alike in names.items())


def _summary(bearings: Bearings, run: RunFolder) -> list[str]:
    rows, meta = bearings.rows, bearings.meta
    first_s, last_s = rows["time_s"][[0, -1]]
    lines = [
        f"Read {meta.description}",
        f"{count(len(rows), 'bearing')} of {count(len(meta.targets), 'target')} from "
        f"{count(len(meta.sensors), 'sensor')}, over {last_s - first_s:,.1f} s"
        + (f" from {meta.start_utc}" if meta.start_utc else ""),
        "Positions are metres on the sheet's grid"
        if meta.grids and not meta.origin
        else describe_frame(meta.origin),
    ]
    if meta.notes:
        lines += ["Recognised, with the flags that overrule it:", *(f"  {n}" for n in meta.notes)]
    if np.isfinite(rows["mirror_deg"]).any():
        lines.append(mirror_note())
    return [*lines, f"Next: commensal tma {shlex.quote(str(run.path))}"]
