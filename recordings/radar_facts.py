"""The facts in the headers of the radar path's files."""

from dataclasses import dataclass

from recordings.facts import Facts


@dataclass(frozen=True, kw_only=True)
class RunFacts(Facts):
    """What any stage file may say of its run, also of imported detections. None means not known.

    Attributes
    ----------
    site
        The receiver's latitude [deg], longitude [deg] and height [m], as the source states it.
    frequency_hz, rate_hz
        The station's carrier and sample rate, after tuning. Imported detections have no rate.
    cpi_s, step_s
        An interval's length, and the time from one to the next.
    notch_hz
        Half the width of the blind zone at zero Doppler.
    """

    description: str = ""
    start_utc: str | None = None
    site: tuple[float, float, float] | None = None
    frequency_hz: float | None = None
    rate_hz: float | None = None
    cpi_s: float | None = None
    step_s: float | None = None
    n_surveillance: int | None = None
    max_range_m: float | None = None
    max_doppler_hz: float | None = None
    notch_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class MapAxes(Facts):
    """The middle of a stored map's first cell, and the cells' spacing."""

    first_range_m: float
    range_step_m: float
    first_doppler_hz: float
    doppler_step_hz: float
