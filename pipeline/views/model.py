"""The one description of a run that the report, the live page and the animation all draw."""

import base64
import json
import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pipeline.views.bearings import describe_bearings, has_bearing_part
from pipeline.views.maps import MAP_COLOURS, TRACK_COLOURS
from pipeline.views.parts import RunView
from pipeline.views.radar import TIMED_STAGES, describe_radar
from pipeline.views.reading import StageFiles
from pipeline.views.troubles import with_troubles
from recordings.run_folder import RunFolder
from recordings.stages import STAGES


def has_results(folder: RunFolder) -> bool:
    """Whether any stage has left a file."""
    return any(folder.file(stage).is_file() for stage in STAGES)


def require_results(folder: RunFolder) -> None:
    """Refuse a folder in which there is nothing to show."""
    folder.require_folder()
    if not has_results(folder):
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


def describe_run(stages: StageFiles, *, window_s: float = math.inf, pool: int = 1) -> RunView:
    """A run's ``radar`` and ``bearing`` parts, if it has them, and its stale or damaged files."""
    radar = None
    if stages.exists(*TIMED_STAGES, "tracks"):
        radar = describe_radar(stages, window_s, pool)
        radar = with_troubles(radar, stages, stages.first(*TIMED_STAGES))
    bearing = describe_bearings(stages) if has_bearing_part(stages) else None
    name, problems = stages.folder.path.resolve().name, list(stages.problems.values())
    return RunView(name=name, radar=radar, bearing=bearing, problems=problems)


def page_data(runs: Sequence[RunView]) -> dict[str, Any]:
    """All that a page's script is given."""
    return {"runs": runs, "map_colours": MAP_COLOURS, "track_colours": TRACK_COLOURS}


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
