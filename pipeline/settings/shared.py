"""Settings that several commands take."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.settings.base import Settings, Several, integer, number, positive, setting, text


def carrier(given: Any) -> float:
    """A radio frequency [Hz]. A small number is megahertz that lacks its M."""
    value = positive(1e12)(given)
    if value < 1e4:
        raise ValueError(f"is in hertz, so for megahertz write {value:g}M")
    return value


#: Latitude [deg], longitude [deg] and height [m].
place = Several(number(-90, 90), number(-180, 360), number(-1e3, 1e5))


@dataclass(frozen=True, kw_only=True)
class TuningSettings(Settings):
    """What a radio is tuned to, or what a file leaves unsaid."""

    rate_hz: float | None = setting(
        None, positive(1e10), "Sample rate, such as 2.4M.", key="rate", metavar="HZ"
    )
    frequency_hz: float | None = setting(
        None, carrier, "Centre frequency, such as 98.8M.", key="frequency", metavar="HZ"
    )


@dataclass(frozen=True, kw_only=True)
class ArraySettings(Settings):
    """Where the antennas of an array stand."""

    array: str | None = setting(
        None,
        text,
        "Antenna layout: ring:RADIUS or line:SPACING in metres, or a file of positions.",
        metavar="LAYOUT",
    )

    def stored(self) -> dict[str, Any]:
        """With a file's content too, so that a result turns stale when the file is edited."""
        if not (self.array and os.path.isfile(self.array)):  # noqa: PTH113, which never raises
            return super().stored()
        from recordings.text.decoding import digest

        return super().stored() | {"array_digest": digest(Path(self.array))}


@dataclass(frozen=True, kw_only=True)
class SiteSettings(Settings):
    """Where the receiver and the transmitter stand."""

    rx: tuple[float, float, float] | None = setting(
        None,
        place,
        "Receiver position in degrees and metres.  [default: from the recording]",
        metavar="LAT LON HEIGHT",
    )
    tx: tuple[float, float, float] | None = setting(
        None, place, "Transmitter position in degrees and metres.", metavar="LAT LON HEIGHT"
    )


@dataclass(frozen=True, kw_only=True)
class SeedSettings(Settings):
    """What makes a random result repeatable."""

    seed: int = setting(0, integer(0, 2**32 - 1), "Seed of the random numbers.", metavar="N")
