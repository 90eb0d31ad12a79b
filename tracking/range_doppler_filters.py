"""The registry of range-Doppler filters, and their settings.

It stands outside `tracking.range_doppler` and imports no NumPy, so that ``--help`` can list them.
"""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tracking.range_doppler.models import Model


class FilterEntry(NamedTuple):
    """How to make one filter.

    Attributes
    ----------
    function, keywords
        Its function in `tracking.range_doppler.models`, and the `FilterSettings` that it takes.
    smoothed, can_smooth
        Whether it is smoothed by default, and whether it may be.
    """

    function: str
    keywords: tuple[str, ...]
    smoothed: bool = False
    can_smooth: bool = True


FILTERS = {
    "imm": FilterEntry("imm", ("jerk_sigma",), smoothed=True),
    "coupled": FilterEntry("coupled", ("jerk_sigma",), smoothed=True),
    "kalman": FilterEntry("kalman", ("period_s", "range_unit_m")),
    "rgn": FilterEntry("gauss_newton", ("period_s", "forgetting")),
    "polynomial": FilterEntry(
        "polynomial", ("period_s", "fading", "degree", "degree_steps"), can_smooth=False
    ),
}


@dataclass(frozen=True, kw_only=True, slots=True)
class FilterSettings:
    """A filter from `FILTERS`, with the keywords that its function in `models` describes.

    `smooth` is None for the filter's own default. λ and θ default to those of Middleton (2012).
    """

    name: str = "imm"
    smooth: bool | None = None
    period_s: float = 1.0
    jerk_sigma: float = 0.3
    range_unit_m: float = 30.0
    forgetting: float = 0.8
    fading: float = 0.9
    degree: int = 2
    degree_steps: tuple[int, int] = (1, 2)

    def __post_init__(self) -> None:
        if self.name not in FILTERS:
            raise ValueError(f"filter must be one of {', '.join(FILTERS)}, got {self.name!r}")
        if self.smooth and not FILTERS[self.name].can_smooth:
            raise ValueError(f"the {self.name} filter has no smoother; leave smooth out")
        steps = self.degree_steps
        for name, valid, wanted in (
            ("period_s", 0 < self.period_s < math.inf, "positive and finite"),
            ("jerk_sigma", 0 < self.jerk_sigma < math.inf, "positive and finite"),
            ("range_unit_m", 0 < self.range_unit_m < math.inf, "positive and finite"),
            ("forgetting", 0 < self.forgetting <= 1, "above 0 and at most 1"),
            ("fading", 0 < self.fading < 1, "between 0 and 1"),
            ("degree", isinstance(self.degree, Integral) and 1 <= self.degree <= 2, "1 or 2"),
            ("degree_steps", len(steps) == 2 and 1 <= steps[0] < steps[1], "two rising counts"),
        ):
            if not valid:
                raise ValueError(f"{name} must be {wanted}, got {getattr(self, name)}")

    @property
    def smoothed(self) -> bool:
        """Whether estimates use later detections too."""
        return FILTERS[self.name].smoothed if self.smooth is None else self.smooth

    def model(self, wavelength_m: float) -> "Model":
        """The filter, for a carrier of this wavelength [m]."""
        from tracking.range_doppler import models

        entry = FILTERS[self.name]
        keywords = {name: getattr(self, name) for name in entry.keywords}
        return getattr(models, entry.function)(wavelength_m, **keywords)
