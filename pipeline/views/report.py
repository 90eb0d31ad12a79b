"""A run as one HTML file that needs nothing else."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.inspection.floor import with_blindness
from pipeline.views.maps import packed_run
from pipeline.views.model import describe_run, page_data, require_results, to_json, with_sub_run
from pipeline.views.page import page_html
from pipeline.views.parts import RadarView, RunView
from pipeline.views.radar import MAX_FRAMES, TIMED_STAGES
from pipeline.views.reading import StageFiles
from recordings.atomic import replacing
from recordings.run_folder import RunFolder
from recordings.stage_file import Header

_MAP_BYTES = 6_750_000  # 9 MB as base64; plotly.js takes 5 MB, and the tables at most 10 MB


def write_report(
    folder: RunFolder,
    path: Path | None = None,
    *,
    also: Sequence[RunFolder] | None = None,
    inspect: bool = False,
) -> Path:
    """Write a run's report, by default to ``report.html`` in its folder, and return the path.

    The runs in `also` follow on the same page; by default, the one in its ``bearing`` folder. With
    `inspect`, a run that has no findings gets them from its recording, which takes some seconds.
    """
    folders = with_sub_run(folder) if also is None else [folder, *also]
    for each in folders:
        require_results(each)
    path = path or folder.path / "report.html"
    with replacing(path) as partial:
        budget = _MAP_BYTES // max(sum(each.has("display") for each in folders), 1)
        runs = [_described(each, budget, inspect) for each in folders]
        page = page_html(runs[0].name, to_json(page_data(runs)))
        partial.write_text(page, "utf-8", errors="replace")
    return path


def _described(folder: RunFolder, budget: int, inspect: bool) -> RunView:
    with StageFiles(folder) as stages:
        run = _with_maps(stages, budget)
        clock = stages.first(*TIMED_STAGES)
        if inspect and clock and run.radar and not run.radar.findings:
            run = replace(run, radar=_inspected(run.radar, clock.header))
    for problem in run.problems:
        logging.getLogger(__name__).warning(problem.removesuffix("."))
    return run


def _with_maps(stages: StageFiles, budget: int) -> RunView:
    display = stages.get("display")
    if display is None:
        return describe_run(stages)
    least_pool = max(math.ceil(display.count("scans") / MAX_FRAMES), 1)
    pool, frames, whole = packed_run(display, budget, least_pool)
    run = describe_run(stages, pool=pool)
    assert run.radar is not None
    assert run.radar.maps is not None
    maps = replace(run.radar.maps, frames=frames, whole=whole)
    return replace(run, radar=replace(run.radar, maps=maps))


def _inspected(radar: RadarView, header: Header) -> RadarView:
    from pipeline.inspection.examination import find_faults

    faults = find_faults(header)
    findings = with_blindness(faults or (), radar.blindness) if radar.floor else faults or []
    return replace(radar, findings=findings, inspected=faults is not None)
