"""Settings of ``import detections``."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, number, setting, text


@dataclass(frozen=True, kw_only=True)
class DetectionImportSettings(Settings):
    """What a file of detections leaves unsaid."""

    frequency_hz: float | None = setting(
        None,
        number(1e6, 1e12),
        "The transmitter's carrier, such as 98.8M. Required.",
        key="frequency",
        metavar="HZ",
    )
    scan_period_s: float | None = setting(
        None,
        number(1e-3, 600),
        "Time between scans.  [default: the shortest usual gap]",
        key="scan_period",
        metavar="SECONDS",
    )
    notch_hz: float | None = setting(
        None,
        number(0, 1e4),
        "Half-width of the blind zone at zero Doppler.  [default: the band with no detections]",
        key="notch",
        metavar="HZ",
    )
    start_utc: str | None = setting(
        None,
        text,
        "The instant of time_s 0, such as 2024-03-01T10:00:00Z.  [default: from the file]",
        metavar="TIME",
    )
