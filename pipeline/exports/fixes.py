"""Where each target was at its last bearing: one row, or one point, for each."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.exports.base import Export, error_ellipse
from pipeline.exports.bearings import WIDEST_ELLIPSE_M, require_datum
from recordings import grids
from recordings.bearing_tables import BearingMeta
from recordings.exports import Columns, Feature
from recordings.run_folder import RunFolder
from recordings.stage_file import PIECE_ROWS, StageReader
from recordings.tma_tables import TargetSolution, read_solutions
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.ellipses import CHI2_95, error_ellipses
from tracking.geodesy import LocalFrame


@dataclass(frozen=True, kw_only=True, slots=True)
class _Fix:
    """A row of the table. The ellipse has one-sigma semi-axes, and an angle from true north."""

    target_id: str
    time_utc: str
    lat_deg: float = math.nan
    lon_deg: float = math.nan
    east_m: float = math.nan
    north_m: float = math.nan
    ellipse_major_m: float = math.nan
    ellipse_minor_m: float = math.nan
    ellipse_angle_deg: float = math.nan
    area_95_m2: float = math.nan
    n_bearings: int
    easting: float = math.nan
    northing: float = math.nan
    utm_zone: str = ""
    crs: str = ""
    animal: str
    start_utc: str
    time_s: float
    speed_mps: float = math.nan
    note: str = ""


class FixExport(Export):
    """Each target's last position and its error, also on the grid that the input was on."""

    always = (
        *("target_id", "time_utc", "lat_deg", "lon_deg", "east_m", "north_m"),
        *(*ELLIPSE_COLUMNS, "area_95_m2", "n_bearings"),
    )

    def __init__(self, run: RunFolder, reader: StageReader) -> None:
        super().__init__(run, reader)
        meta = BearingMeta.of(reader.header)
        self._frame = LocalFrame(*meta.origin) if meta.origin else None
        self._animals = dict(zip(meta.targets, meta.animals, strict=False))
        self._grids = dict(zip(meta.targets, meta.grids, strict=False))
        self._usual_grid = grids.commonest(meta.grids)
        self._counts: Counter[str] | None = None

    def pieces(self) -> Iterator[Columns]:
        fixes = self._fixes()
        while piece := list(itertools.islice(fixes, PIECE_ROWS)):
            columns = {f: [getattr(fix, f.name) for fix in piece] for f in fields(_Fix)}
            yield {f.name: v if f.type is str else np.array(v) for f, v in columns.items()}

    def as_array(self) -> NDArray[Any]:
        """The table as structured rows, with every column."""
        fixes = list(self._fixes())
        columns = {
            f.name: np.array([getattr(x, f.name) for x in fixes], f.type) for f in fields(_Fix)
        }
        rows = np.empty(len(fixes), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            rows[name] = column
        return rows

    def features(self) -> Iterator[Feature]:
        require_datum(self.run, bool(self._frame or self._usual_grid), "fixes")
        colours: dict[str, int] = {}
        for fix in self._fixes():
            if math.isnan(fix.lat_deg):
                continue
            point = Feature(
                shape="point",
                kind="fix",
                name=fix.target_id,
                group=colours.setdefault(fix.animal or fix.target_id, len(colours)),
                points=np.array([[fix.lat_deg, fix.lon_deg]]),
                times_s=self.unix_times(fix.time_s),
                properties={
                    name: value
                    for name, value in asdict(fix).items()
                    if value != "" and name not in ("lat_deg", "lon_deg", "time_utc")
                },
            )
            yield point
            if fix.ellipse_major_m < WIDEST_ELLIPSE_M:
                angle_rad = math.radians(fix.ellipse_angle_deg)
                yield error_ellipse(point, fix.ellipse_major_m, fix.ellipse_minor_m, angle_rad)

    def _fixes(self) -> Iterator[_Fix]:
        unplaced = 0
        for solution in read_solutions(self.reader):
            start_utc, time_utc = self.utc_column(solution.states["time_s"][[0, -1]])
            fix = _Fix(
                target_id=solution.target_id,
                time_utc=time_utc,
                n_bearings=solution.n_bearings or self._count(solution),
                animal=self._animals.get(solution.target_id, ""),
                start_utc=start_utc,
                time_s=float(solution.states["time_s"][-1]),
            )
            if solution.range_observable and np.isfinite(solution.states["east_m"][-1]):
                yield self._on_earth(_located(fix, solution))
            else:
                unplaced += 1
                yield replace(fix, note="no position: the bearings do not fix the range")
        if unplaced:
            self.notes[f"No position for {count(unplaced, 'target')}; the report says why"] = None

    def _on_earth(self, fix: _Fix) -> _Fix:
        crs = self._grids.get(fix.target_id, self._usual_grid)
        if not (self._frame or crs):
            return fix
        frame = self._frame or grids.GridFrame(crs)
        lat, lon = (round(float(v), 9) for v in frame.from_map(fix.east_m, fix.north_m))
        north_deg = math.degrees(frame.true_north(fix.east_m, fix.north_m))
        angle_deg = (fix.ellipse_angle_deg - north_deg) % 180
        fix = replace(fix, lat_deg=lat, lon_deg=lon, ellipse_angle_deg=angle_deg)
        if not crs:
            return fix
        easting, northing = (round(value, 3) for value in grids.to_grid(lat, lon, crs))
        zone = grids.utm_zone(crs)
        return replace(fix, easting=easting, northing=northing, utm_zone=zone, crs=crs)

    def _count(self, solution: TargetSolution) -> int:
        """The number of bearings, for a tma.h5 from before that was stored."""
        if self._counts is None:
            self._counts = Counter()
            if self.run.has("bearings", strict=True):
                with self.run.open("bearings") as reader:
                    names = BearingMeta.of(reader.header).targets
                    for rows in reader.pieces("bearings"):
                        self._counts.update(names[number] for number in rows["target"])
        return self._counts[solution.target_id] or len(solution.states)


def _located(fix: _Fix, solution: TargetSolution) -> _Fix:
    last = solution.states[-1]
    major_m, minor_m, angle_deg = (v.item() for v in error_ellipses(last["covariance"][None]))
    moving = solution.method != "fix"
    return replace(
        fix,
        east_m=float(last["east_m"]),
        north_m=float(last["north_m"]),
        ellipse_major_m=major_m,
        ellipse_minor_m=minor_m,
        ellipse_angle_deg=angle_deg,
        area_95_m2=math.pi * CHI2_95 * major_m * minor_m,
        speed_mps=math.hypot(last["v_east_mps"], last["v_north_mps"]) if moving else math.nan,
        note="" if solution.diverged_s is None else "doubtful: the filter diverged",
    )
