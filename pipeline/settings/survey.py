"""Settings of ``survey``."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, Several, number, setting, text
from pipeline.settings.devices import ReceiverSettings
from pipeline.settings.files import FileSettings
from pipeline.settings.radar import CancelSettings, MapSettings, ReplaySettings
from pipeline.settings.shared import TuningSettings, carrier, place
from pipeline.settings.tracks import TrackSettings


@dataclass(frozen=True, kw_only=True)
class SurveySettings(Settings):
    """Where to look for stations, and what is known of the site."""

    band_hz: tuple[float, float] | None = setting(
        None,
        Several(carrier, carrier),
        "Step a receiver over these frequencies.  [default: 87.5M 108M, without --frequency]",
        key="band",
        metavar="LOW HIGH",
    )
    stations: str | None = setting(
        None, text, "A CSV file of the stations' masts, to judge their geometry.", metavar="FILE"
    )
    rx: tuple[float, float, float] | None = setting(
        None,
        place,
        "Receiver position in degrees and metres.  [default: from the recording]",
        metavar="LAT LON HEIGHT",
    )
    altitude_m: tuple[float, float] = setting(
        TrackSettings().altitude_m,
        Several(number(-500, 1e5), number(0, 1e5)),
        "Altitude at which position errors are worked out, and how well it is known, in metres.",
        key="altitude",
        metavar="MEAN SD",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.band_hz and self.band_hz[0] > self.band_hz[1]:
            low, high = (f"{hertz / 1e6:g}M" for hertz in sorted(self.band_hz))
            raise ValueError(f"--band takes the lower frequency first, as in --band {low} {high}")


#: What the help of `survey` lists, and the radar's own settings, which it also takes.
SURVEY_SETTINGS = SurveySettings, TuningSettings, FileSettings, ReceiverSettings
TRIAL_SETTINGS = ReplaySettings, CancelSettings, MapSettings
