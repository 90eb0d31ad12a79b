"""Open whichever source a command was given: a recording, paced or not, or a receiver."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import PaceSettings
from pipeline.settings.shared import TuningSettings
from pipeline.sources.files import open_files
from recordings.source import Source


def open_source(paths: Sequence[Path], config: ConfigLike, *, force: bool = False) -> Source:
    """The recording in `paths`, paced if asked, or else the receiver that `config` names."""
    config = Config.parse(config, [FileSettings, TuningSettings, DeviceSettings, PaceSettings])
    device = config[DeviceSettings]
    if bool(paths) == bool(device.device):
        raise ValueError("give either a recording or --device, such as --device sim")
    if device.device:
        from pipeline.live import open_live

        return open_live(config, force=force)
    source = open_files(paths, config, default_channels=2)
    if config[PaceSettings].realtime:
        from pipeline.live import paced

        return paced(source, buffer_s=device.buffer_s)
    return source
