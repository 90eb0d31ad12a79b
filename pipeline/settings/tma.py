"""Settings of target motion analysis. None leaves a value to the filter and its paper."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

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

FILTER_NAMES = (
    *("auto", "ekf", "ukf", "plkf", "mp-ekf", "rp-ekf", "rp-ekf-glr", "smm", "gpb1", "gpb2"),
    *("imm", "imm-ekf", "imm-ukf", "mmpf", "aux-mmpf", "jms-pf", "fix"),
)

_distance = positive(1e9)
_speed = number(0, 1e6)


def _levels(given: Any) -> tuple[float, ...]:
    parts = given if isinstance(given, list | tuple) else str(given).split(",")
    try:
        levels = tuple(map(positive(90), parts))
    except ValueError:
        levels = ()
    if not 1 <= len(levels) <= 8 or len(set(levels)) < len(levels):
        raise ValueError("must be 1 to 8 different angles above 0 and up to 90, as in 1.5,2.5")
    return levels


@dataclass(frozen=True, kw_only=True)
class TmaSettings(Settings):
    """Which estimator runs, and what it is told."""

    filter: str = setting("auto", Choice(*FILTER_NAMES), "The estimator.")
    range_prior: tuple[float, float] | None = setting(
        None, Several(_distance, _distance), "Range at the first bearing [m].", metavar="MEAN SD"
    )
    speed_prior: tuple[float, float] | None = setting(
        None, Several(_speed, _speed), "Speed at the first bearing [m/s].", metavar="MEAN SD"
    )
    closing: bool | None = setting(
        None, switch, "The course starts at the first bearing + 180°, give or take 52°."
    )
    range_limits: tuple[float, float] | None = setting(
        None, Several(_distance, _distance), "Span of the first range [m].", metavar="MIN MAX"
    )
    speed_limits: tuple[float, float] | None = setting(
        None,
        Several(_speed, _speed),
        "Span of the speed [m/s]: a hard limit for mmpf and aux-mmpf, a prior for the others.",
        metavar="MIN MAX",
    )
    accel_sigma: float | None = setting(
        None,
        number(0, 1e4),
        "Piecewise-constant white acceleration [m/s²].  [default: found by auto]",
        metavar="SD",
    )
    turn_accel: float | None = setting(
        None, positive(1e4), "Sideways acceleration of a turn [m/s²].  [default: 0.0108]"
    )
    bearing_sigma: float | None = setting(
        None,
        positive(180),
        "Bearing noise.  [default: from the file, else found from the bearings]",
        metavar="DEG",
    )
    known: str | None = setting(
        None,
        text,
        "A table of test transmitters' names and true places, to learn the bearings' error from.",
        metavar="FILE",
        later=True,
    )
    bias_sigma: float | None = setting(
        None,
        number(0, 90),
        "SD of each sensor's bearing bias; 0 for true ones.  [default: about 3, or as found]",
        metavar="DEG",
    )
    outlier_share: float | None = setting(
        None, positive(0.5), "Share of bearings expected to point anywhere.  [default: found]"
    )
    noise_models: tuple[float, ...] | None = setting(
        None,
        _levels,
        "Noise levels of smm, gpb1, gpb2 and imm.  [default: 1.5,2.5,3.5,4.5]",
        metavar="DEG,DEG",
    )
    unscented: bool | None = setting(None, switch, "Run smm, gpb1, gpb2 or imm on UKFs.")
    particles: int | None = setting(
        None, integer(10, 1_000_000), "Particles.  [default: 5000; 100 for jms-pf]"
    )
    rao_blackwell: bool | None = setting(
        None, switch, "Let mmpf trade every five particles for one UKF, which is more accurate."
    )
    range_filters: int | None = setting(
        None, integer(1, 256), "Filters in the bank of rp-ekf.  [default: one per octave, 8 to 24]"
    )
    plant_noise: float | None = setting(
        None, number(0, 1), "Peach's manoeuvre factor γ, such as 0.005.  [default: 0]"
    )
    glr_false_alarms: float | None = setting(
        None, positive(3600), "False manoeuvre alarms of rp-ekf-glr in an hour.  [default: 1]"
    )
    glr_threshold: float | None = setting(
        None, positive(100), "Manoeuvre alarm of rp-ekf-glr, in sigmas, in place of that rate."
    )
    glr_history: int | None = setting(
        None,
        integer(1, 256),
        "Updates that the manoeuvre test looks back.  [default: 320 s]",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for flag, limits in (("range", self.range_limits), ("speed", self.speed_limits)):
            if limits is not None and limits[0] >= limits[1]:
                raise ValueError(
                    f"--{flag}-limits needs MIN below MAX, got {limits[0]:g} {limits[1]:g}"
                )

    def stored(self) -> dict[str, Any]:
        """With the content of `known` too, so that a result turns stale when that is edited."""
        from recordings.text.decoding import digest

        return super().stored() | ({"known_digest": digest(Path(self.known))} if self.known else {})


@dataclass(frozen=True, kw_only=True)
class SeparationSettings(Settings):
    """How bearings are shared out among transmitters before each is solved."""

    separate: bool = setting(
        True, switch, "Tell apart the transmitters of an unlabelled log, and leave out noise."
    )
    transmitters: int | None = setting(
        None, integer(1, 12), "How many transmitters each target's bearings mix.  [default: found]"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.separate and (self.transmitters or 1) > 1:
            raise ValueError("--transmitters needs the separation; leave out --no-separate")


@dataclass(frozen=True, kw_only=True)
class TmaPlotSettings(Settings):
    """What is drawn. It changes no result."""

    plot: bool = setting(True, switch, "Draw tma.png.")
