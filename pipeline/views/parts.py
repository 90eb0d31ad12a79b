"""The parts of a run's description. Each field's name is also its key in a page's data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.views.reading import Columns
from recordings.findings import Finding
from recordings.radar_facts import MapAxes, RunFacts
from recordings.stations import Station

#: For each thing that a panel might lack, why; None if it is there.
Missing = dict[str, str | None]
#: Latitude [deg], longitude [deg] and height [m].
Place = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Area:
    """A disc on the map whose origin is `lat_deg`, `lon_deg`. Its middle is `east_m`, `north_m`."""

    lat_deg: float
    lon_deg: float
    east_m: int
    north_m: int
    radius_m: int


@dataclass(frozen=True, kw_only=True)
class LandmarksView:
    """Towns or airports, those that matter most first."""

    names: list[str]
    abouts: list[str]
    weights: list[int]
    points: NDArray[np.float32]


@dataclass(frozen=True, kw_only=True)
class GroundView:
    """An area's map. Points are east and north of its middle in turn, and NaN ends an outline."""

    area: Area
    land: NDArray[np.float32]
    countries: NDArray[np.float32]
    states: NDArray[np.float32]
    rivers: NDArray[np.float32]
    towns: LandmarksView
    airports: LandmarksView


@dataclass(frozen=True, kw_only=True)
class TilesView:
    """Street tiles: an `address` with ``{z}``, ``{x}`` and ``{y}``, or `pictures` by ``z/x/y``."""

    attribution: str
    zooms: Sequence[int]
    address: str | None = None
    pictures: dict[str, str] | None = None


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
    note: str | None = None
    frames: list[bytes] | None = None
    whole: bytes | None = None


@dataclass(frozen=True, kw_only=True)
class SiteView:
    """Both ends of the site, and range ellipses at the assumed altitude."""

    rx: Place
    tx: Place
    tx_m: list[float]
    area: Area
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
    """The first of `n_targets` targets, with a `share` of the `count` bearings.

    `path` is the observers' whole way, where the targets each have only parts of one log.
    """

    missing: Missing
    description: str | None = None
    area: Area | None = None
    start_unix_s: float | None = None
    sensors: tuple[str, ...] | None = None
    count: int = 0
    share: float | None = None
    path: Columns | None = None
    n_targets: int = 0
    targets: list[TargetView] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class StationView:
    """One of several stations, in brief, and in full as `radar` if the page may show it."""

    name: str
    facts: RunFacts
    problems: list[str]
    rx: Place | None = None
    transmitters: tuple[Station, ...] = ()
    times_s: tuple[float, float] | None = None
    cancellation_db: float | None = None
    floor_db: float | None = None
    findings: list[Finding] = field(default_factory=list)
    radar: RadarView | None = None


@dataclass(frozen=True, kw_only=True)
class MastView:
    """A transmitter or a receiver on the map."""

    name: str
    place: Place
    east_m: float
    north_m: float


@dataclass(frozen=True, kw_only=True)
class PathView:
    """What ``fuse`` last made of one receiver's view by one transmitter."""

    name: str
    frequency_hz: float
    run: str
    range_bias_m: float | None = None
    fault: Finding | None = None


@dataclass(frozen=True, kw_only=True)
class SkyView:
    """Fused aircraft at `times_s`, which may skip intervals, and the run's stations.

    Without the receiver's place there is no `area`. `feed` is the live ADS-B.
    """

    missing: Missing
    description: str
    start_unix_s: float | None
    step_s: float
    times_s: NDArray[np.float64]
    stations: list[StationView]
    area: Area | None = None
    receivers: list[MastView] = field(default_factory=list)
    masts: list[MastView] = field(default_factory=list)
    paths: list[PathView] = field(default_factory=list)
    aircraft: PathsView | None = None
    candidates: PathsView | None = None
    truth: PathsView | None = None
    score: dict[str, Any] | None = None
    feed: PathsView | None = None


@dataclass(frozen=True, kw_only=True)
class RunView:
    """A run's parts, and what is wrong with its stale or damaged files."""

    name: str
    sky: SkyView | None = None
    radar: RadarView | None = None
    bearing: BearingView | None = None
    problems: list[str]
