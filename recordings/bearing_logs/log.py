"""What every bearing log is read into."""

from dataclasses import dataclass

from recordings.navigation.log import Clock, Floats, Places

#: The name of the target of a log that names none.
UNNAMED = "1"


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
    frequency_mhz
        Of each row, in a sheet that has frequencies and no names.
    dates_s
        Each row's midnight in Unix time, in a sheet that has dates and numbers its rows.
    outings
        The label of each row's fix, in a sheet that has a column for that.
    grids
        The CRS in which each place was written; "" for none.
    is_all_on_grid
        Whether the places were read from a grid, and the bearings from its north.
    notes
        What was recognised or assumed, each with the flag that overrules it.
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
    frequency_mhz: Floats | None = None
    dates_s: Floats | None = None
    outings: list[str] | None = None
    grids: list[str] | None = None
    is_all_on_grid: bool = False
    notes: tuple[str, ...] = ()
