"""A run as one HTML file that needs nothing else."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipeline.views.maps import packed_run
from pipeline.views.model import describe_run, page_data, require_results, to_json, with_sub_run
from pipeline.views.page import page_html
from pipeline.views.radar import MAX_FRAMES, TIMED_STAGES
from pipeline.views.reading import Stages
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
        page = page_html(runs[0]["name"], to_json(page_data(runs)))
        partial.write_text(page, "utf-8", errors="replace")
    return path


def _described(folder: RunFolder, budget: int, inspect: bool) -> dict[str, Any]:
    with Stages(folder) as stages:
        if display := stages.get("display"):
            least_pool = max(math.ceil(display.count("scans") / MAX_FRAMES), 1)
            pool, frames, whole = packed_run(display, budget, least_pool)
            run = describe_run(stages, pool=pool)
            run["radar"]["maps"] |= {"frames": frames, "whole": whole}
        else:
            run = describe_run(stages)
        if inspect and (clock := stages.first(*TIMED_STAGES)) and not run["radar"]["findings"]:
            run["radar"] |= _inspected(clock.header)
    for problem in run["problems"]:
        logging.getLogger(__name__).warning(problem.removesuffix("."))
    return run


def _inspected(header: Header) -> dict[str, Any]:
    from pipeline.radar.wrap_up import find_faults

    findings = find_faults(header)
    return {"findings": [asdict(f) for f in findings or ()], "inspected": findings is not None}
