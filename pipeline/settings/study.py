"""Settings of the papers' Monte Carlo experiments."""

from dataclasses import dataclass

from pipeline.settings.base import Settings, integer, number, setting


@dataclass(frozen=True, kw_only=True)
class StudySettings(Settings):
    """How often, and which way round, an experiment is repeated."""

    runs: int = setting(200, integer(2, 100_000), "Monte Carlo runs of each case.", metavar="N")
    rotate_deg: float = setting(
        0.0,
        number(-360, 360),
        "Turn the whole encounter clockwise (bearing studies).",
        key="rotate",
        metavar="DEGREES",
    )
