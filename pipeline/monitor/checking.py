"""Tell a mistake in the command line, which ends the monitor, from a fault, which is waited out."""

import glob
import hashlib
import json
from contextlib import suppress
from pathlib import Path

from hardware.devices import check_device
from pipeline.live.opening import tuning_of
from pipeline.settings.base import keys_of
from pipeline.settings.bearings import CalibrationSettings, ObserverSettings
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.fusion import FusionSettings
from pipeline.settings.monitor import MONITOR_SETTINGS, RECORDING_SETTINGS, MonitorSettings
from pipeline.settings.radar import ReplaySettings, StationSettings
from pipeline.settings.shared import ArraySettings
from pipeline.sources.antennas import check_layout
from recordings.atomic import replacing

_PROOF = "monitor.json"


def checked(config: Config) -> Config:
    """Refuse what is wrong whether or not the receiver is there, and fill in what follows."""
    config = Config.parse(config, (*MONITOR_SETTINGS, *RECORDING_SETTINGS))
    device = config[DeviceSettings]
    if not device.device:
        raise ValueError("monitor needs a receiver; add --device, such as rtlsdr or sim")
    if device.record:
        raise ValueError("--record would fill the disk within hours; use `commensal capture`")
    if config[MonitorSettings].bearings:
        _check_bearings(config)
    else:
        config = _checked_radar(config)
    _check_files(config)
    check_device(device.device, tuning_of(config))
    return config


def _check_files(config: Config) -> None:
    if layout := config[ArraySettings].array:
        check_layout(layout)
    if config[MonitorSettings].bearings:
        for name in (config[CalibrationSettings].calibration, config[ObserverSettings].navigation):
            if name and not any(Path(name).parent.glob(f"{glob.escape(Path(name).name)}*")):
                raise ValueError(f"there is no file {name}; check its name")


def _check_bearings(config: Config) -> None:
    if not config[ArraySettings].array:
        raise ValueError(
            "bearings need the antennas' layout; add --array ring:RADIUS, line:SPACING (metres) "
            "or a file of positions"
        )
    calibration = config[CalibrationSettings]
    if calibration.calibration_s:
        raise ValueError(
            "--calibration-seconds would take whatever is heard after each reconnection for the "
            "known source; record that once, and give --calibration FILE"
        )


def _checked_radar(config: Config) -> Config:
    if config[StationSettings].stations is not None:
        from pipeline.runs.stations import listed_in, tuned_for

        config = tuned_for(config, listed_in(config))
    elif stated := sorted(config.stated & keys_of(FusionSettings)):
        raise ValueError(f"--{stated[0].replace('_', '-')} is for fusing; add --stations FILE")
    if "skip_invalid" in config.stated:
        return config
    return config.replacing(ReplaySettings, skip_invalid=True)


class Proof:
    """Whether these very settings have ever given an interval at a SITE.

    If so, whatever a receiver now refuses is not their fault.
    """

    def __init__(self, site: Path, config: Config) -> None:
        self._path = site / _PROOF
        stated = json.dumps(config.stated_values(), sort_keys=True)
        self._text = json.dumps({"working_settings": hashlib.sha256(stated.encode()).hexdigest()})
        self.is_given = False
        with suppress(OSError, ValueError):
            self.is_given = self._path.read_text(encoding="utf-8") == self._text

    def give(self) -> None:
        """Note that they have."""
        if not self.is_given:
            self.is_given = True
            with suppress(OSError, ValueError), replacing(self._path) as partial:
                partial.write_text(self._text, encoding="utf-8")
