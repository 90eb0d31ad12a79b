"""Settings of the fusion of several paths into positions."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, number, setting, switch, text
from pipeline.settings.shared import place


@dataclass(frozen=True, kw_only=True)
class FusionSettings(Settings):
    """How several stations' echoes become aircraft."""

    doppler_only: bool = setting(
        False, switch, "Pass over the ranges, as for a narrowband signal. It takes four masts."
    )
    max_error_m: float | None = setting(
        None,
        number(10, 1e5),
        "Longest one-sigma error of a position; a vaguer one is only a candidate.  "
        "[default: 1000, or 5000 with bearings or Doppler alone]",
        key="max_error",
        metavar="METRES",
    )


@dataclass(frozen=True, kw_only=True)
class CorrectionSettings(Settings):
    """Positions that the runs lack, or have wrong."""

    stations: str | None = setting(
        None,
        text,
        "Take the transmitters' positions from this CSV file, by frequency.",
        metavar="FILE",
    )
    rx: tuple[float, float, float] | None = setting(
        None,
        place,
        "Receiver position in degrees and metres.  [default: from the run]",
        metavar="LAT LON HEIGHT",
    )


#: All that `fuse` takes.
FUSE_SETTINGS = CorrectionSettings, FusionSettings
