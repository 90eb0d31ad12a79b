"""Settings of the range-Doppler tracker."""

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
)
from tracking.range_doppler_filters import FILTERS, FilterSettings

_FILTER = FilterSettings()
_SMOOTHED = " and ".join(name for name, entry in FILTERS.items() if entry.smoothed)


@dataclass(frozen=True, kw_only=True)
class TrackSettings(Settings):
    """How detections become tracks, and tracks positions."""

    filter: str = setting(_FILTER.name, Choice(*FILTERS), "Tracking filter.")
    association: str = setting(
        "global", Choice("global", "jpda", "nearest"), "How detections are shared among tracks."
    )
    gate: str = setting("ellipse", Choice("ellipse", "rectangle"), "Shape of a track's gate.")
    gate_size: float = setting(
        40.0, number(1, 1e4), "Elliptical gate, as a squared Mahalanobis distance."
    )
    gate_box: tuple[float, float] = setting(
        (5000.0, 5.0),
        Several(positive(1e6), positive(1e4)),
        "Half-widths of the rectangular gate.",
        metavar="METRES HZ",
    )
    confirm: str = setting(
        "score", Choice("score", "m-of-n"), "Rule that confirms and deletes tracks."
    )
    confirm_score: float = setting(
        7.0, number(0, 100), "Log odds of being real at which a track is confirmed."
    )
    m_of_n: tuple[int, int] = setting(
        (3, 4),
        Several(integer(2, 16), integer(2, 32)),
        "With --confirm m-of-n: M detections in a track's first N intervals.",
        metavar="M N",
    )
    max_misses: int = setting(
        4, integer(1, 100), "With --confirm m-of-n: misses in a row that end a track."
    )
    max_coast_s: float = setting(
        60.0,
        positive(600),
        "Longest time without a detection, as in the zero-Doppler notch.",
        key="max_coast",
        metavar="SECONDS",
    )
    smooth: bool | None = setting(
        None, switch, f"Use later detections too.  [default: on for {_SMOOTHED}]"
    )
    jerk_sigma: float = setting(
        _FILTER.jerk_sigma,
        number(1e-4, 100),
        "Drift of bistatic acceleration in 1 s, in m/s²; imm adds modes with less and more.",
    )
    forgetting: float = setting(_FILTER.forgetting, number(0.1, 1), "Forgetting factor λ of rgn.")
    fading: float = setting(_FILTER.fading, number(0.1, 0.995), "Fading parameter θ of polynomial.")
    degree: int = setting(_FILTER.degree, integer(1, 2), "Degree of polynomial.")
    sigma_range_m: float | None = setting(
        None,
        number(1e-3, 1e6),
        "Range noise of detections that state none.  [default: estimated]",
        key="sigma_range",
        metavar="METRES",
    )
    sigma_doppler_hz: float | None = setting(
        None,
        number(1e-6, 1e3),
        "Doppler noise of detections that state none.  [default: estimated]",
        key="sigma_doppler",
        metavar="HZ",
    )
    altitude_m: tuple[float, float] = setting(
        (7000.0, 3500.0),
        Several(number(-500, 1e5), number(0, 1e5)),
        "Altitude that positions assume, in metres.",
        key="altitude",
        metavar="MEAN SD",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.m_of_n[0] > self.m_of_n[1]:
            raise ValueError("--m-of-n needs M at most N, got {} {}".format(*self.m_of_n))
        if self.smooth and not FILTERS[self.filter].can_smooth:
            raise ValueError(f"--filter {self.filter} has no smoother; drop --smooth")
