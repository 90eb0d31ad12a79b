"""Settings of ``bearings``, and of the observer that takes them."""

from dataclasses import dataclass

from pipeline.settings.base import (
    Choice,
    Settings,
    Several,
    integer,
    number,
    positive,
    setting,
    switch,
    text,
)
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import PaceSettings
from pipeline.settings.shared import ArraySettings, TuningSettings


@dataclass(frozen=True, kw_only=True)
class DirectionSettings(Settings):
    """Which signal to take a bearing of, and how."""

    method: str = setting("music", Choice("bartlett", "capon", "music"), "Direction finder.")
    interval_s: float = setting(
        1.0, positive(600), "Time that each bearing covers.", key="interval", metavar="SECONDS"
    )
    signal_offset_hz: float | None = setting(
        None,
        number(-1e10, 1e10),
        "The emitter's frequency less the centre frequency, such as -25k.  "
        "[default: the strongest signal]",
        key="signal_offset",
        metavar="HZ",
    )
    signal_bandwidth_hz: float | None = setting(
        None,
        positive(1e10),
        "Width of the band to listen in.  [default: 12.5k with --signal-offset, else all]",
        key="signal_bandwidth",
        metavar="HZ",
    )
    squelch_db: float = setting(
        -15.0,
        number(-100, 200),
        "Least SNR at one antenna, in the signal's own band, that gives a bearing.",
        key="squelch",
        metavar="DB",
    )
    emitters: int | None = setting(
        None,
        integer(1, 8),
        "How many emitters share the strongest signal's band.  [default: counted]",
    )
    each_emitter: bool = setting(
        False, switch, "Report every emitter that can be told apart, and not only the strongest."
    )
    line_side: str = setting(
        "front", Choice("front", "back"), "Which side of a line of antennas the emitter is on."
    )
    extra_sigma_deg: float = setting(
        0.0,
        number(0, 90),
        "Error that the samples cannot show (mounting, compass), to add to each sigma.",
        key="extra_sigma",
        metavar="DEG",
    )


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Settings):
    """The known source from which the channels' gains and phases are found."""

    calibration: str | None = setting(
        None, text, "A recording of a known source, made with the same cables.", metavar="FILE"
    )
    calibration_s: float | None = setting(
        None,
        positive(3600),
        "Take the first seconds of the input as the known source, in place of --calibration.",
        key="calibration_seconds",
        metavar="SECONDS",
    )
    calibration_bearing_deg: float | None = setting(
        None,
        number(-360, 360),
        "The known source's bearing from the array's front.  "
        "[default: it is wired to every input through a splitter]",
        key="calibration_bearing",
        metavar="DEG",
    )


@dataclass(frozen=True, kw_only=True)
class ObserverSettings(Settings):
    """Where the observer was, and which way it faced."""

    navigation: str | None = setting(
        None, text, "A moving observer's GPX, NMEA or CSV log.", metavar="FILE"
    )
    navigation_offset_s: float = setting(
        0.0,
        number(-1e10, 1e10),
        "Seconds to add to the navigation log's times.",
        key="navigation_offset",
        metavar="SECONDS",
    )
    rx: tuple[float, float, float] | None = setting(
        None,
        Several(number(-90, 90), number(-180, 360), number(-1e3, 1e5)),
        "A fixed observer's position in degrees and metres.",
        metavar="LAT LON HEIGHT",
    )
    heading_deg: float | None = setting(
        None,
        number(-360, 360),
        "The way that the array's front faces throughout.  [default: from the log, else north]",
        key="heading",
        metavar="DEG",
    )
    declination_deg: float = setting(
        0.0,
        number(-180, 180),
        "Added to compass bearings and headings; positive where magnetic north lies east.",
        key="declination",
        metavar="DEG",
    )
    time_zone: str | None = setting(
        None,
        text,
        "Zone of logged times that give none, such as Europe/London or +01:00.  [default: UTC]",
        metavar="ZONE",
    )


#: The groups that decide the bearings, and that their header stores.
MEASURING_SETTINGS: tuple[type[Settings], ...] = (
    ArraySettings,
    DirectionSettings,
    CalibrationSettings,
    ObserverSettings,
)
#: Every group that ``bearings`` takes.
BEARING_SETTINGS: tuple[type[Settings], ...] = (
    *MEASURING_SETTINGS,
    TuningSettings,
    FileSettings,
    DeviceSettings,
    PaceSettings,
)
