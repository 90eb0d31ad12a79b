"""A run as a GIF or WebP: its fused aircraft, its range-Doppler map, or its bearings' plan."""

import logging
import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from pipeline.console.progress import with_progress
from pipeline.settings.span import SpanSettings
from pipeline.settings.views import AnimationSettings
from pipeline.views import maps
from pipeline.views.model import describe_run, radar_of, require_results
from pipeline.views.reading import StageFiles
from pipeline.views.rendering import render_bearings, render_radar
from pipeline.views.site_report import sections_of
from pipeline.views.sky import describe_sky
from pipeline.views.sky_rendering import render_sky
from recordings.atomic import replacing
from recordings.run_folder import RunFolder


def write_animation(
    folder: RunFolder, path: Path, settings: AnimationSettings, span: SpanSettings | None = None
) -> Path:
    """Write a looping animation in the format that the suffix names, and return its path."""
    *earlier, folder = sections_of(folder, span or SpanSettings()) or [folder]
    if earlier:
        logging.getLogger(__name__).warning(
            "the set-up or the clock changed in this span, and the animation is of the last; "
            "--to chooses an earlier one"
        )
    require_results(folder)
    with replacing(path) as partial, StageFiles(folder) as stages:
        count, pictures = _frames(stages, settings.frames)
        pictures = with_progress(pictures, "Frames", count)
        kind = path.suffix[1:].upper()
        options: dict[str, Any] = {"lossless": True, "quality": 20, "method": 1}
        if kind == "GIF":
            pictures, options = map(_in_few_colours, pictures), {"optimize": False}
        next(pictures).save(
            partial,
            kind,
            save_all=True,
            append_images=pictures,
            duration=round(1e3 / settings.fps),
            loop=0,
            **options,
        )
        for problem in stages.all_problems():
            logging.getLogger(__name__).warning(problem.removesuffix("."))
    return path


def _in_few_colours(picture: Image.Image) -> Image.Image:
    return picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)


def _frames(stages: StageFiles, most: int) -> tuple[int, Iterator[Image.Image]]:
    """The number of frames, and the frames."""
    sky = describe_sky(stages, [], math.inf) if stages.get("aircraft") else None
    if sky and len(sky.times_s):
        count = min(most, len(sky.times_s))
        return count, render_sky(sky, count)
    if stations := stages.folder.stations():
        raise ValueError(
            f"{stages.folder.path} has no fused aircraft to animate; give one station, such as "
            f"{shlex.quote(str(stations[0].path))}, or run `{stages.folder.command('aircraft')}`"
        )
    clock = stages.first("display", "detections")
    if clock and clock.count("scans"):
        pool = math.ceil(clock.count("scans") / most)
        radar, display = radar_of(stages, pool=pool), stages.get("display")
        assert radar is not None
        levels = maps.pooled(display, pool) if display else None
        return math.ceil(clock.count("scans") / (radar.pool or pool)), render_radar(radar, levels)
    bearing = describe_run(stages).bearing
    targets = bearing.targets if bearing else []
    if lengths := [len(target.bearings["time_s"]) for target in targets if target.bearings]:
        count = min(most, max(lengths))
        return count, render_bearings(targets, count)
    problem = next(iter(stages.problems.values()), "").removesuffix(".")
    raise ValueError(
        problem
        or f"{stages.folder.path} has no maps, detections or bearings to animate yet; "
        f"`commensal report {stages.folder.path}` shows what it has and how to go on"
    )
