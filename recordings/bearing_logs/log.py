"""What every bearing log is read into."""

from dataclasses import dataclass

from recordings.navigation.log import Clock, Floats, Places


@dataclass(frozen=True, kw_only=True, slots=True)
class LoggedBearings:
    """Bearings as logged, shape (n,) each, in the file's order. NaN means not given.

    Attributes
    ----------
    start_s
        Seconds since 1970 UTC at ``time_s`` 0, where a log on its own clock says so.
    places
        Where each bearing was taken; None if the log does not say.
    relative
        Whether `bearing_deg` and `mirror_deg` are from the heading, rather than from north.
    description
        The format, or which columns were taken for what.
    """

    time_s: Floats
    clock: Clock
    start_s: float | None = None
    bearing_deg: Floats
    mirror_deg: Floats
    sigma_deg: Floats
    heading_deg: Floats
    snr_db: Floats
    places: Places | None
    targets: list[str]
    sensors: list[str]
    relative: bool
    description: str
