"""A truth and the settings of a score, which all of a run's stations share."""

from dataclasses import dataclass

from pipeline.scoring.targets import Flights, Viewpoint
from pipeline.settings.config import Config
from pipeline.settings.score import ScoreSettings
from recordings.text import parse_utc
from tracking.geodesy import Floats, LocalFrame

Place = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Truth:
    """What flew, and how to compare with it."""

    flights: Flights
    config: Config

    @property
    def settings(self) -> ScoreSettings:
        """The gates, and the clock."""
        return self.config[ScoreSettings]

    def seen_from(self, rx: Place | None, start_utc: str | None, times_s: Floats) -> Viewpoint:
        """The viewpoint of a receiver that scanned at `times_s`."""
        start, slack_s = self.settings.start_utc or start_utc, self.settings.max_time_offset_s
        return Viewpoint(
            frame=LocalFrame(*rx) if rx else None,
            start_unix_s=parse_utc(start).timestamp() if start else None,
            span_s=(times_s[0] - slack_s, times_s[-1] + slack_s),
        )
