"""Settings of ``score``."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, number, setting, switch, text
from pipeline.settings.shared import ArraySettings, SiteSettings


@dataclass(frozen=True, kw_only=True)
class ScoreSettings(Settings):
    """When a track is on an aircraft, how far the clock may be out, and whether to calibrate."""

    match_range_m: float = setting(
        2000.0,
        number(1, 1e6),
        "A track is on an aircraft within this range.",
        key="match_range",
        metavar="METRES",
    )
    match_doppler_hz: float | None = setting(
        None,
        number(1e-3, 1e5),
        "And within this Doppler.  [default: that of 10 m/s, about 3 Hz for FM]",
        key="match_doppler",
        metavar="HZ",
    )
    max_time_offset_s: float = setting(
        30.0,
        number(0, 600),
        "Largest clock error to look for.",
        key="max_time_offset",
        metavar="SECONDS",
    )
    time_zone: str | None = setting(
        None,
        text,
        "Zone of truth times that give none, as in dump1090's SBS-1.  [default: UTC]",
        metavar="ZONE",
    )
    start_utc: str | None = setting(
        None,
        text,
        "The instant of time_s 0, such as 2024-03-01T10:00:00Z.  [default: from the run]",
        metavar="TIME",
    )
    calibrate: bool = setting(
        True, switch, "Also find or check each transmitter's place, and an array.", later=True
    )


#: All that `score` takes.
SCORE_SETTINGS = ScoreSettings, SiteSettings, ArraySettings
