"""A run as one HTML file that needs nothing else."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.inspection.floor import with_blindness
from pipeline.settings.span import SpanSettings
from pipeline.settings.views import TileSettings
from pipeline.spans.selection import station_named
from pipeline.views.ground import describe_ground
from pipeline.views.maps import packed_run
from pipeline.views.model import (
    areas_of,
    describe_run,
    page_data,
    radar_of,
    require_results,
    to_json,
    with_sub_run,
)
from pipeline.views.page import page_html
from pipeline.views.parts import RadarView, RunView
from pipeline.views.radar import MAX_FRAMES, TIMED_STAGES
from pipeline.views.reading import StageFiles
from pipeline.views.site_report import sections_of
from pipeline.views.tiles import TileSource
from recordings.atomic import replacing
from recordings.known_damage import despite_damage
from recordings.run_folder import RunFolder
from recordings.stage_file import Header

_MAP_BYTES = 6_750_000  # 9 MB as base64; plotly.js takes 5 MB, and the tables at most 10 MB


def write_report(
    folder: RunFolder,
    path: Path | None = None,
    *,
    also: Sequence[RunFolder] | None = None,
    inspect: bool = False,
    tiles: TileSettings | None = None,
    span: SpanSettings | None = None,
) -> Path:
    """Write a run's report, by default to ``report.html`` in its folder, and return the path.

    The runs in `also` follow on the same page; by default, the one in its ``bearing`` folder. With
    `inspect`, a run that has no findings gets them from its recording, which takes some seconds.
    `tiles` names street tiles to lay over the offline map. `folder` may be a SITE, of which `span`
    is by default the last day.
    """
    sections = sections_of(folder, span or SpanSettings())
    folders = [*(sections or (with_sub_run(folder) if also is None else [folder])), *(also or ())]
    for each in folders:
        require_results(each)
    source = TileSource.named_in(tiles or TileSettings())
    path = (
        path or (folder.path.parents[1] if station_named(folder) else folder.path) / "report.html"
    )
    with replacing(path) as partial:
        radars = [each for run in folders for each in (run, *run.stations())]
        budget = _MAP_BYTES // max(sum(each.file("display").is_file() for each in radars), 1)
        runs = [_described(each, budget, inspect) for each in folders]
        areas = areas_of(runs)
        data = page_data(runs, source.for_report(areas) if source else None)
        data["grounds"] = [describe_ground(area) for area in areas]
        page = page_html(runs[0].name, to_json(data), source.origin if source else None)
        partial.write_text(page, "utf-8", errors="replace")
    return path


def _described(folder: RunFolder, budget: int, inspect: bool) -> RunView:
    sharers = len(folder.stations()) + 1 if folder.stations() else 1  # the aircraft take a share

    def radar_in(stages: StageFiles) -> RadarView | None:
        radar, clock = _with_maps(stages, budget, sharers), stages.first(*TIMED_STAGES)
        if inspect and clock and radar and not radar.findings:
            return _inspected(radar, clock.header)
        return radar

    def describe() -> RunView:
        with StageFiles(folder) as stages:
            return describe_run(stages, radar_in)

    run = despite_damage(describe)
    for each in (run, *(run.sky.stations if run.sky else ())):
        for problem in each.problems:
            logging.getLogger(__name__).warning(problem.removesuffix("."), extra={"once": True})
    return run


def _with_maps(stages: StageFiles, budget: int, sharers: int) -> RadarView | None:
    display = stages.get("display")
    if display is None:
        return radar_of(stages, sharers=sharers)
    least_pool = max(math.ceil(sharers * display.count("scans") / MAX_FRAMES), 1)
    pool, frames, whole = packed_run(display, budget, least_pool)
    radar = radar_of(stages, pool=pool, sharers=sharers)
    assert radar is not None
    assert radar.maps is not None
    return replace(radar, maps=replace(radar.maps, frames=frames, whole=whole))


def _inspected(radar: RadarView, header: Header) -> RadarView:
    from pipeline.inspection.examination import find_faults

    faults = find_faults(header)
    findings = with_blindness(faults or (), radar.blindness) if radar.floor else faults or []
    return replace(radar, findings=findings, inspected=faults is not None)
