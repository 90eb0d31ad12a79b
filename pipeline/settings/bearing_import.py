"""Settings of ``import bearings``."""

from dataclasses import dataclass
from typing import Any

from pipeline.settings.base import (
    Choice,
    Settings,
    Several,
    duration,
    number,
    positive,
    setting,
    switch,
    text,
)
from pipeline.settings.bearings import ObserverSettings


def _headings(value: Any) -> tuple[str, ...]:
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    headings = tuple(str(part).strip() for part in parts)
    if not headings or not all(headings):
        raise ValueError("must be headings separated by commas, such as Date,Frequency")
    return headings


def _column(holds: str, *, later: bool = False) -> Any:
    return setting(None, text, f"The column of {holds}", metavar="HEADING", later=later)


@dataclass(frozen=True, kw_only=True)
class ColumnSettings(Settings):
    """Which column of a sheet holds what, and how its cells are written."""

    bearing_column: str | None = _column("bearings.")
    time_column: str | None = _column("seconds, dates and times, or times of day; or none.")
    date_column: str | None = _column("dates, where times of day stand apart.")
    east_column: str | None = _column("the observer's metres east.")
    north_column: str | None = _column("the observer's metres north.")
    lat_column: str | None = _column("the observer's latitude.")
    lon_column: str | None = _column("the observer's longitude.")
    heading_column: str | None = _column("headings. It implies --relative.")
    sigma_column: str | None = _column("each bearing's standard deviation.")
    sensor_column: str | None = _column("sensor names.")
    zone_column: str | None = _column("UTM zones, such as 22 or 22U; or none.", later=True)
    declination_column: str | None = _column("angles to add to magnetic bearings.", later=True)
    frequency_column: str | None = _column("frequencies, each an animal; or none.", later=True)
    outing_column: str | None = _column("labels that a fix's bearings share; or none.", later=True)
    target_column: tuple[str, ...] | None = setting(
        None,
        _headings,
        "The column of target names, or several that together name one, such as Date,Frequency; "
        "or none.",
        metavar="HEADING[,HEADING]",
    )
    angle_unit: str | None = setting(
        None, Choice("deg", "rad", "mil"), "Unit of the angles; deg unless the heading says."
    )
    date_order: str | None = setting(
        None, Choice("dmy", "mdy"), "How to read 01/02/2024, where no other date settles it."
    )
    encoding: str | None = setting(
        None, text, "The file's code page, such as cp1251.  [default: detected]", metavar="NAME"
    )
    skip_blank: bool = setting(False, switch, "Pass over rows that lack a bearing, time or place.")
    fill_down: bool | None = setting(
        None,
        switch,
        "A blank cell is the same as the one above.  [default: where a column plainly means that]",
        later=True,
    )
    sheet: tuple[str, ...] | None = setting(
        None,
        _headings,
        "The sheets of a workbook to read; or all; or each, if each sheet or file is one animal.  "
        "[default: those with bearings]",
        metavar="TITLE[,TITLE]",
        later=True,
    )


@dataclass(frozen=True, kw_only=True)
class BearingImportSettings(Settings):
    """What a log's bearings and positions are measured from."""

    relative: bool | None = setting(
        None,
        switch,
        "Bearings are from the observer's heading.  [default: from north, except KrakenSDR's]",
    )
    sigma_deg: float | None = setting(
        None,
        positive(180),
        "Standard deviation of the bearings that give none.  [default: left for tma to find]",
        key="sigma",
        metavar="DEG",
    )
    origin: tuple[float, float] | None = setting(
        None,
        Several(number(-90, 90), number(-180, 360)),
        "Where east 0, north 0 lies.  [default: the first position, if that is in WGS84]",
        metavar="LAT LON",
    )
    crs: str | None = setting(
        None,
        text,
        "The grid of the east and north columns, such as EPSG:32630; or none, for plain metres.  "
        "[default: UTM if there is a zone column]",
        metavar="CODE",
    )
    hemisphere: str | None = setting(
        None, Choice("north", "south"), "Of UTM zones that do not say; else north.", later=True
    )
    north: str | None = setting(
        None,
        Choice("true", "grid"),
        "What bearings are from: true north, unless only a zone column gives the grid.",
        later=True,
    )
    towers: str | None = setting(
        None,
        text,
        "A table of fixed towers' names and places, for bearings that name their tower.",
        metavar="FILE",
        later=True,
    )


@dataclass(frozen=True, kw_only=True)
class OutingSettings(Settings):
    """How one animal's bearings are parted into fixes."""

    outings: str | None = setting(
        None,
        Choice("auto", "date", "none"),
        "Make each outing a target of its own; auto, unless --target-column is given.",
        later=True,
    )
    outing_gap_s: float | None = setting(
        None,
        duration(1e9),
        "Start a new outing after every gap this long, such as 45min.",
        key="outing_gap",
        metavar="DURATION",
        later=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outings not in (None, "auto") and self.outing_gap_s is not None:
            raise ValueError(f"give --outing-gap or --outings {self.outings}, not both")


#: Every group that ``import bearings`` takes.
BEARING_IMPORT_SETTINGS: tuple[type[Settings], ...] = (
    ColumnSettings,
    BearingImportSettings,
    OutingSettings,
    ObserverSettings,
)
