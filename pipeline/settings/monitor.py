"""Settings of ``monitor``."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, duration, number, positive, setting, switch, text
from pipeline.settings.bearings import BEARING_SETTINGS
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import PaceSettings
from pipeline.settings.stages import RUN_SETTINGS, Groups
from pipeline.settings.views import ServeSettings, TileSettings


@dataclass(frozen=True, kw_only=True)
class MonitorSettings(Settings):
    """Which path runs for good, and how much of its past is kept."""

    bearings: bool = setting(
        False, switch, "Take an emitter's bearings with --array, in place of the radar."
    )
    keep_gb: float | None = setting(
        None,
        number(0.001, 1e6),
        "Most that SITE may take. Old maps go first, and tracks last.  [default: no limit]",
        metavar="GB",
    )
    keep_days: float | None = setting(
        None,
        positive(1e5),
        "Remove each run this long after its end.  [default: never]",
        metavar="DAYS",
    )
    compact: bool = setting(
        True,
        switch,
        "Store maps without their noise, and no peaks below the detection threshold, which takes a "
        "twentieth of the room. The live tracks are the same.",
    )
    rotate_s: float = setting(
        3600.0,
        duration(86400),
        "Begin a new run at each multiple of this time, such as 600 or 6h.",
        key="rotate",
        metavar="SECONDS",
    )


@dataclass(frozen=True, kw_only=True)
class ControlSettings(Settings):
    """Whether the page may change anything, and who may."""

    control: bool = setting(
        False,
        switch,
        "Let whoever has the token change gain and frequency, and save samples, from the page.",
    )
    token_file: str | None = setting(
        None,
        text,
        "Keep the token in this file, which is made if need be.  "
        "[default: $COMMENSAL_TOKEN, or a new one at each start]",
        metavar="FILE",
    )


#: The groups that are about recordings, which ``monitor`` leaves at their defaults.
RECORDING_SETTINGS: Groups = (FileSettings, PaceSettings)
#: All that ``monitor`` takes.
MONITOR_SETTINGS: Groups = tuple(
    group
    for group in dict.fromkeys(
        (
            MonitorSettings,
            ControlSettings,
            ServeSettings,
            TileSettings,
            *BEARING_SETTINGS,
            *RUN_SETTINGS,
        )
    )
    if group not in RECORDING_SETTINGS
)
