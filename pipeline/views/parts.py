"""The parts of a run's description. Each field's name is also its key in a page's data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.views.reading import Columns
from recordings.findings import Finding
from recordings.radar_facts import MapAxes, RunFacts

#: For each thing that a panel might lack, why; None if it is there.
Missing = dict[str, str | None]
#: Latitude [deg], longitude [deg] and height [m].
Place = tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class PathItem:
    """One track or aircraft: the start and stop of its rows, and a track's line in the table."""

    id: int | str | None = None
    name: str
    span: tuple[int, int]
    intervals: int | None = None
    detections: int | None = None
    snr_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class PathsView:
    """Tracks or aircraft. `count` is of all that there are, and `share` is of their rows."""

    items: list[PathItem]
    rows: Columns
    count: int | None = None
    share: float | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class DetectionsView:
    """A `share` of the `count` detections."""

    rows: Columns
    count: int
    share: float


@dataclass(frozen=True, kw_only=True)
class MapsView(MapAxes):
    """The maps' axes and levels. A report also holds them, deflated, and their max-hold."""

    shape: tuple[int, ...]
    step_db: float
    peak_db: float
    frames: list[bytes] | None = None
    whole: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class SiteView:
    """Both ends of the site, and range ellipses at the assumed altitude."""

    rx: Place
    tx: Place
    tx_m: list[float]
    altitude_m: float
    rings: dict[str, NDArray[np.floating]]


@dataclass(frozen=True, kw_only=True)
class RadarView:
    """Intervals `start` to `stop` of a radar run, in `frames` of `pool` intervals each.

    With no current file that has a time line, it has only `missing` and `findings`.
    `troubles` and `floor` are headings with their lines. `findings` take in the `blindness` of
    these intervals, unless a fault of the recording explains it.
    """

    missing: Missing
    facts: RunFacts | None = None
    start_unix_s: float | None = None
    start: int | None = None
    stop: int | None = None
    pool: int | None = None
    frames: Columns | None = None
    statuses: list[int] | None = None
    maps: MapsView | None = None
    detections: DetectionsView | None = None
    tracks: PathsView | None = None
    truth: PathsView | None = None
    score: dict[str, Any] | None = None
    site: SiteView | None = None
    troubles: list[tuple[str, str]] = field(default_factory=list)
    floor: list[tuple[str, str]] = field(default_factory=list)
    blindness: list[Finding] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    inspected: bool | None = None
    aircraft: PathsView | None = None


@dataclass(frozen=True, kw_only=True)
class TargetView:
    """One target's bearings, and from `states` on, what tma made of them."""

    name: str
    bearings: Columns | None = None
    states: Columns | None = None
    manoeuvres: Columns | None = None
    lat_lon_deg: list[float] | None = None
    n_manoeuvres: int | None = None
    method: str | None = None
    observable: bool | None = None
    diverged_s: float | None = None
    findings: tuple[str, ...] | None = None

    @property
    def located(self) -> Columns | None:
        """The states, if the bearings fix the range."""
        return self.states if self.observable else None


@dataclass(frozen=True, kw_only=True)
class BearingView:
    """The first of `n_targets` targets, with a `share` of the `count` bearings."""

    missing: Missing
    description: str | None = None
    origin: tuple[float, float] | None = None
    start_unix_s: float | None = None
    sensors: tuple[str, ...] | None = None
    count: int = 0
    share: float | None = None
    n_targets: int = 0
    targets: list[TargetView] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class RunView:
    """A run's parts, and what is wrong with its stale or damaged files."""

    name: str
    radar: RadarView | None = None
    bearing: BearingView | None = None
    problems: list[str]
