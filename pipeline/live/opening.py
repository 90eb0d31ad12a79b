"""From the user's settings to a running live stream."""

from contextlib import ExitStack
from pathlib import Path

from hardware import Tuning, open_device
from hardware.pacing import Paced
from pipeline.live.stream import LiveSource
from pipeline.settings.config import Config, ConfigLike
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.shared import TuningSettings
from recordings.iq import SigmfWriter
from recordings.source import Source


def open_live(given: ConfigLike, *, force: bool = False, queued: bool = True) -> LiveSource:
    """Start the receiver that `given` names. Use the result as a context manager.

    Parameters
    ----------
    given
        Values of `DeviceSettings` and `TuningSettings`, by configuration key.
    force
        Whether ``record`` may replace a recording.
    queued
        Whether to keep blocks for a consumer. A stream that is only recorded needs none.
    """
    config = Config.parse(given, [DeviceSettings, TuningSettings])
    settings, tuning = config[DeviceSettings], tuning_of(config)
    if settings.device is None:
        raise ValueError("no receiver is named; add --device, such as rtlsdr or sim")
    if settings.record is not None:
        SigmfWriter.paths(Path(settings.record), force=force)  # refuse before touching the radio
    with ExitStack() as undo:
        radio = undo.enter_context(open_device(settings.device, tuning, seconds=settings.seconds))
        recorder = None
        if settings.record is not None:
            recorder = SigmfWriter(Path(settings.record), radio.info, force=force)
        buffer_s = settings.buffer_s if queued else 0.0
        live = LiveSource(radio, seconds=settings.seconds, buffer_s=buffer_s, recorder=recorder)
        undo.pop_all()
    live.start()
    return live


def tuning_of(config: Config) -> Tuning:
    """How `config` asks for its receiver to be set."""
    settings, tuned = config[DeviceSettings], config[TuningSettings]
    return Tuning(
        rate_hz=tuned.rate_hz,
        frequency_hz=tuned.frequency_hz,
        gain=settings.gain,
        ppm=settings.ppm,
        bias_tee=settings.bias_tee,
        antenna=settings.antenna,
    )


def paced(source: Source, *, buffer_s: float = DeviceSettings().buffer_s) -> LiveSource:
    """Play a recording as a receiver would deliver it. Closing the result closes `source`."""
    return LiveSource(Paced(source), buffer_s=buffer_s)
