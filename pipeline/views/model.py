"""The one description of a run that the report, the live page and the animation all draw."""

import base64
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from pipeline.views.bearings import describe_bearings, has_bearing_part
from pipeline.views.maps import MAP_COLOURS, TRACK_COLOURS
from pipeline.views.parts import Area, RadarView, RunView, StationView, TilesView
from pipeline.views.radar import TIMED_STAGES, describe_radar
from pipeline.views.reading import StageFiles
from pipeline.views.sky import describe_sky
from pipeline.views.stations import describe_station
from pipeline.views.troubles import with_troubles
from recordings.run_folder import RunFolder
from recordings.stages import STAGES


def has_results(folder: RunFolder) -> bool:
    """Whether any stage has left a file, here or in a station's folder."""
    return any(folder.file(stage).is_file() for stage in STAGES) or bool(folder.stations())


def require_results(folder: RunFolder) -> None:
    """Refuse a folder in which there is nothing to show."""
    if not has_results(folder):
        folder.require_folder()
        if inner := min(folder.path.glob("*/tracks.h5"), default=None):
            raise ValueError(f"{folder.path} holds several runs; give one, such as {inner.parent}")
        raise ValueError(
            f"{folder.path} holds no results; make some with `commensal run SOURCE -o RUN` or "
            f"`{folder.command('bearings')}`"
        )


def with_sub_run(folder: RunFolder) -> list[RunFolder]:
    """A run, and the one in its ``bearing`` folder, which is where the demo keeps its second."""
    sub_run = RunFolder(folder.path / "bearing")
    return [folder, sub_run] if has_results(sub_run) and not sub_run.path.is_symlink() else [folder]


def radar_of(
    stages: StageFiles, *, window_s: float = math.inf, pool: int = 1, sharers: int = 1
) -> RadarView | None:
    """A run's radar part with its troubles, if it has one. See `describe_radar`."""
    if not stages.exists(*TIMED_STAGES, "tracks"):
        return None
    radar = describe_radar(stages, window_s, pool, sharers)
    return with_troubles(radar, stages, stages.first(*TIMED_STAGES))


def describe_run(
    stages: StageFiles,
    radar_in: Callable[[StageFiles], RadarView | None] = radar_of,
    window_s: float = math.inf,
) -> RunView:
    """The parts that a run has, and its stale or damaged files.

    `radar_in` describes the run's own radar, and each station's that the page is to hold.
    `window_s` is how much of the past the fused aircraft and the stations' summaries take in.
    """
    stations = [_station(each, radar_in, window_s) for each in stages.folder.stations()]
    sky = (
        describe_sky(stages, stations, window_s) if stations or stages.exists("aircraft") else None
    )
    run = RunView(
        name=stages.folder.path.resolve().name,
        sky=sky,
        radar=radar_in(stages),
        bearing=describe_bearings(stages) if has_bearing_part(stages) else None,
        problems=[],
    )
    return _on_one_ground(replace(run, problems=stages.all_problems()))


def _station(
    folder: RunFolder, radar_in: Callable[[StageFiles], RadarView | None], window_s: float
) -> StationView:
    with StageFiles(folder) as stages:
        return describe_station(stages, window_s, radar_in(stages))


def _on_one_ground(run: RunView) -> RunView:
    """Give the stations' plans the aircraft's area, so that a page holds its ground only once."""
    if not (run.sky and (area := run.sky.area)):
        return run

    def moved(radar: RadarView | None) -> RadarView | None:
        if radar and radar.site and radar.site.rx[:2] == (area.lat_deg, area.lon_deg):
            return replace(radar, site=replace(radar.site, area=area))
        return radar

    stations = [replace(each, radar=moved(each.radar)) for each in run.sky.stations]
    return replace(run, sky=replace(run.sky, stations=stations))


def areas_of(runs: Sequence[RunView]) -> list[Area]:
    """The areas that some runs' plans show, each once."""
    stations = [each for run in runs if run.sky for each in run.sky.stations]
    radars = [run.radar for run in runs] + [each.radar for each in stations]
    plans = [run.sky for run in runs], [run.bearing for run in runs], [r and r.site for r in radars]
    areas = (plan.area for kind in plans for plan in kind if plan)
    return list(dict.fromkeys(filter(None, areas)))


def page_data(runs: Sequence[RunView], tiles: TilesView | None) -> dict[str, Any]:
    """All that a page's script is given, but for the ground."""
    colours = {"map_colours": MAP_COLOURS, "track_colours": TRACK_COLOURS}
    return {"runs": runs, "tiles": tiles, **colours}


def to_json(value: Any) -> str:
    """Strict JSON that is safe inside HTML. NaN becomes null; arrays and bytes, base64.

    A dataclass becomes an object, without its fields that are None.
    """
    return json.dumps(_plain(value), separators=(",", ":")).replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    match value:
        case dict():
            return {key: _plain(item) for key, item in value.items()}
        case list() | tuple():
            return [_plain(item) for item in value]
        case np.ndarray():
            size = 4 if value.dtype == np.float32 else 8
            return {"float_bytes": size, "base64": _plain(value.astype(f"<f{size}").tobytes())}
        case bytes():
            return base64.b64encode(value).decode()
        case np.generic():
            return _plain(value.item())
        case float() if not math.isfinite(value):
            return None
        case _ if is_dataclass(value):
            items = ((each.name, getattr(value, each.name)) for each in fields(value))
            return {name: _plain(item) for name, item in items if item is not None}
    return value
