"""Record a receiver, and list the receivers there are."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

from hardware.rtl.library import RENAME_REMEDY, list_dongles
from hardware.soapy.names import list_devices
from pipeline.console.progress import with_progress
from pipeline.console.wording import count
from pipeline.live import LiveSource, open_live
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.shared import TuningSettings
from recordings.iq import SigmfWriter

_log = logging.getLogger(__name__)

_OTHER_DEVICES = (
    "Receivers that cannot be listed:",
    "  --device rtl_tcp://HOST:PORT,HOST:PORT   dongles behind rtl_tcp servers",
    "  --device heimdall://HOST                 a KrakenSDR or KerberosSDR",
    "  --device sim                             a simulated receiver",
)


def record(name: Path, config: Config, *, force: bool = False) -> Path:
    """Record the receiver that `config` names, and return the path of the metadata file.

    What was recorded before an error is kept.
    """
    meta_path, _ = SigmfWriter.paths(name, force=force)
    config = Config.parse(config, [DeviceSettings, TuningSettings])
    seconds = config[DeviceSettings].seconds
    recorded = config.replacing(DeviceSettings, record=str(name))
    with open_live(recorded, force=force, queued=False) as live:
        info = live.info
        tuned = "" if info.frequency_hz is None else f" on {info.frequency_hz / 1e6:g} MHz"
        _log.info(
            f"Recording {count(info.n_channels, 'channel')}{tuned} at "
            f"{info.rate_hz:.10g} S/s from {info.description}. Ctrl-C ends it."
        )
        try:
            total = None if seconds is None else math.floor(seconds)
            for _ in with_progress(_whole_seconds(live), "Seconds", total):
                pass
        finally:
            if live.counts.received:
                length_s = live.counts.received / info.rate_hz
                _log.info(f"Wrote {length_s:.1f} s to {meta_path}; {live.counts.lost} samples lost")
    if not live.counts.received:
        raise ValueError("the capture ended before its first sample, so nothing was written")
    return meta_path


def _whole_seconds(live: LiveSource) -> Iterator[int]:
    """Count off the stream's seconds until it ends."""
    second, ended = 0, False
    while not ended:
        ended = live.wait(0.2)
        while second + 1 <= (live.counts.received + live.counts.lost) / live.info.rate_hz:
            second += 1
            yield second


def describe_devices(device: str | None = None) -> list[str]:
    """Lines that list the receivers found, and say how to name every kind of receiver.

    With a `device`, they list the SoapySDR devices that match it, and nothing else.
    """
    if device is not None:
        kind, _, args = device.strip().partition(":")
        if kind.lower() != "soapy":
            raise ValueError(f"only soapy:ARGS narrows the list, not {device}; leave out --device")
        return _describe_soapy(args.removeprefix("//"))
    try:
        through_soapy = _describe_soapy(None)
    except OSError as error:
        through_soapy = [f"Other radios cannot be listed: {error}"]
    return [*_describe_dongles(), "", *through_soapy, "", *_OTHER_DEVICES]


def _describe_soapy(args: str | None) -> list[str]:
    found = [f"  --device {device}   {label}" for label, device in list_devices(args)]
    if not found:
        return ["SoapySDR finds no radio. Each kind needs its module: `apt search soapysdr-module`"]
    return ["Radios through SoapySDR; join two as soapy:ARGS+ARGS, reference first:", *found]


def _describe_dongles() -> list[str]:
    try:
        dongles = list_dongles()
    except OSError as error:
        return [f"USB dongles cannot be listed: {error}"]
    if not dongles:
        return ["No RTL-SDR is plugged in."]
    lines = ["RTL-SDR dongles on USB:"]
    for dongle in dongles:
        state = f"serial {dongle.serial}" if dongle.fault is None else dongle.fault
        lines.append(f"  {dongle.index}  {dongle.model}, {state}")
    serials = sorted(dongle.serial for dongle in dongles if dongle.fault is None)
    if len(set(serials)) < len(serials):
        lines.append(f"Some share a serial; {RENAME_REMEDY}")
    elif serials:
        lines.append(f"Name them with the reference first: --device rtlsdr:{','.join(serials)}")
    return lines
