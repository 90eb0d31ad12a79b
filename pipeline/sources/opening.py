"""Open whichever source a command was given: a recording, arrays or a receiver."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import PaceSettings
from pipeline.settings.shared import TuningSettings
from pipeline.sources.files import open_files
from recordings.iq.memory import open_arrays
from recordings.source import Source


def open_source(paths: Sequence[Path], config: Config, *, force: bool = False) -> Source:
    """The recording in `paths`, paced if asked, or else the receiver that `config` names."""
    config = Config.parse(config, [FileSettings, TuningSettings, DeviceSettings, PaceSettings])
    device = config[DeviceSettings]
    if bool(paths) == bool(device.device):
        raise ValueError("give either a recording or --device, such as --device sim")
    if device.device:
        from pipeline.live import open_live

        return open_live(config, force=force)
    return _paced_if_asked(open_files(paths, config, default_channels=2), config)


def open_samples(samples: NDArray[Any] | Sequence[NDArray[Any]], config: Config) -> Source:
    """Arrays in memory, at the rate and frequency that `config` states."""
    tuning = config[TuningSettings]
    if config[DeviceSettings].device:
        raise ValueError("give either arrays or a device")
    if tuning.rate_hz is None:
        raise ValueError("arrays need their sample rate and frequency, as in rate=2.4e6")
    return _paced_if_asked(open_arrays(samples, tuning.rate_hz, tuning.frequency_hz), config)


def _paced_if_asked(source: Source, config: Config) -> Source:
    if not config[PaceSettings].realtime:
        return source
    from pipeline.live import paced

    return paced(source, buffer_s=config[DeviceSettings].buffer_s)
