"""Open an array's samples: a recording, a receiver, or the simulated one."""

from collections.abc import Sequence
from pathlib import Path

from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.radar import PaceSettings
from pipeline.settings.shared import TuningSettings
from pipeline.sources.antennas import element_positions
from pipeline.sources.files import open_files
from pipeline.sources.opening import open_source
from recordings.iq import SigmfWriter
from recordings.source import Source


def is_live(config: Config) -> bool:
    """Whether the samples arrive in real time."""
    return bool(config[DeviceSettings].device or config[PaceSettings].realtime)


def open_array(paths: Sequence[Path], layout: str, config: Config, *, force: bool) -> Source:
    """The recording in `paths`, or the receiver that `config` names, with antennas in `layout`."""
    if paths and not is_live(config):
        return open_files(paths, config)
    if not paths and (config[DeviceSettings].device or "").lower() == "sim":
        return _simulated(layout, config[DeviceSettings], config[TuningSettings], force=force)
    return open_source(paths, config, force=force)


def played(source: Source, device: DeviceSettings, *, force: bool) -> Source:
    """A recording or a simulation, as a receiver with these settings would deliver it."""
    from hardware.pacing import Paced
    from pipeline.live import LiveSource

    radio = Paced(source)
    recorder = SigmfWriter(Path(device.record), radio.info, force=force) if device.record else None
    return LiveSource(radio, seconds=device.seconds, buffer_s=device.buffer_s, recorder=recorder)


def _simulated(
    layout: str, device: DeviceSettings, tuning: TuningSettings, *, force: bool
) -> Source:
    from hardware.simulated.emitter import N_ELEMENTS, drive_by_source

    positions_m = element_positions(layout, N_ELEMENTS)
    scene = drive_by_source(positions_m, device.seconds, tuning.rate_hz, tuning.frequency_hz)
    return played(scene, device, force=force)
