"""Note where a radar run's samples came from, and find them again later."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.radar.layout import SourceLayout, plan_layout
from pipeline.radar.network import with_direct_paths
from pipeline.radar.short_recording import fit_short_recording
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from pipeline.settings.radar import ReplaySettings
from pipeline.settings.stages import READING_SETTINGS
from pipeline.sources.files import open_files
from recordings.radar_facts import Origin
from recordings.source import Source


def origin_of(paths: Sequence[Path], config: Config) -> Origin:
    """What `reopen` needs."""
    return Origin(tuple(str(path.resolve()) for path in paths), config.by_key(*READING_SETTINGS))


def lay_out(window: SampleWindow, config: Config, origin: Origin) -> SourceLayout:
    """The band and the intervals with which to process a source that has just been opened."""
    layout = fit_short_recording(plan_layout(window, config[ReplaySettings], origin), window)
    return with_direct_paths(layout, window, config)


def reopen(layout: SourceLayout) -> Source:
    """The recording for which a layout was made."""
    origin = layout.facts.recording
    if not origin.paths:
        raise ValueError(
            f"this run came from {layout.facts.description}, not from a file, and the stage's "
            "input was not kept; next time add --keep all, or --record NAME for a receiver"
        )
    paths = [Path(path) for path in origin.paths]
    remedy = "start again with `commensal run` or `commensal replay`"
    try:
        config = Config.parse(origin.settings, READING_SETTINGS)
        source = open_files(paths, config, default_channels=2)
    except (OSError, ValueError):
        raise ValueError(
            f"the stage's input was not kept, and {paths[0]} can no longer be read; {remedy}"
        ) from None
    if source.info.identity != layout.source:
        source.close()
        raise ValueError(f"{paths[0]} has changed since this run was made; {remedy}")
    return source
