"""Open a radar run's source, and find it again later."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.settings.files import FileSettings
from pipeline.settings.shared import TuningSettings
from pipeline.sources.files import open_files
from recordings.source import Source
from recordings.stage_file import Header


def origin_of(paths: Sequence[Path], given: Mapping[str, Any]) -> dict[str, Any]:
    """What `reopen` needs, as JSON values."""
    settings = FileSettings.pick(given).by_key() | TuningSettings.pick(given).by_key()
    return {"paths": [str(path.resolve()) for path in paths], "settings": settings}


def reopen(header: Header) -> Source:
    """The recording from which a stage's result was made."""
    origin, name = header.meta["recording"], header.meta["description"]
    if not origin["paths"]:
        raise ValueError(
            f"this run came live from {name}, and the stage's input was not kept; "
            "next time add --record NAME or --keep all"
        )
    paths = [Path(path) for path in origin["paths"]]
    remedy = "start again with `commensal run` or `commensal replay`"
    try:
        source = open_files(paths, origin["settings"], default_channels=2)
    except (OSError, ValueError):
        raise ValueError(
            f"the stage's input was not kept, and {paths[0]} can no longer be read; {remedy}"
        ) from None
    if source.info.identity != header.source:
        source.close()
        raise ValueError(f"{paths[0]} has changed since this run was made; {remedy}")
    return source
