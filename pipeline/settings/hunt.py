"""Settings of ``hunt``."""

from dataclasses import dataclass

from pipeline.settings.base import Choice, Settings, integer, setting, text
from pipeline.settings.bearings import BEARING_SETTINGS
from pipeline.settings.radar import PaceSettings


@dataclass(frozen=True, kw_only=True)
class HuntSettings(Settings):
    """The live sources of bearings and positions that only a hunt has."""

    kraken: str | None = setting(
        None, text, "A KrakenSDR's CSV log, to follow as it grows.", metavar="FILE"
    )
    old_rows: str = setting(
        "outing",
        Choice("outing", "all", "none"),
        "Which of the rows already in that log to use; an outing ends with an hour's pause.",
    )
    gps: str | None = setting(
        None,
        text,
        "Live position and heading: gpsd, gpsd://HOST:PORT, or a serial NMEA port such as "
        "/dev/ttyACM0 or COM3.",
        metavar="SOURCE",
    )
    baud: int | None = setting(
        None, integer(300, 4e6), "That serial port's speed.  [default: found by trying]"
    )


#: Every group that decides a hunt's bearings. A recording is always played in real time.
HUNT_SETTINGS: tuple[type[Settings], ...] = (
    HuntSettings,
    *(group for group in BEARING_SETTINGS if group is not PaceSettings),
)
