"""Bearings, and the positions that tma found from them."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.exports.base import Export, fields_of, pick
from recordings.bearing_tables import BearingMeta
from recordings.exports import Columns, Feature
from recordings.grids import GridFrame
from recordings.ownership import Ownership
from recordings.run_folder import RunFolder
from recordings.stage_file import StageReader
from recordings.tma_tables import LEFT_OUT, TargetSolution, TmaFacts, read_solutions
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.ellipses import ellipse_95, error_ellipses
from tracking.geodesy import Floats, LocalFrame

_AXES = ("east", "north", "v_east", "v_north")
_COVARIANCE = {f"cov_{_AXES[i]}_{_AXES[j]}": (i, j) for i in range(4) for j in range(i, 4)}
_ANGLES = ("bearing_deg", "heading_deg", "mirror_deg")
# These only decide how a map looks, and are a matter of taste.
_FIXED_LINE_M = 10e3  # where nothing says how far the target is
_LINE_OVER_RANGE, _LINE_OVER_SPREAD = 1.25, 3
_LEAST_SPREAD_M = 30  # less may be the GPS noise of an observer who stands still
_LINE_STEP_M = 25e3  # a longer line gets more points, so that it follows the Earth's curve
_LONGEST_LINE_M = WIDEST_ELLIPSE_M = 1e6


def require_datum(run: RunFolder, is_placed: bool, what: str) -> None:
    """Refuse to map a result that is in local metres."""
    if not is_placed:
        raise ValueError(
            f"the {what} of {run.path} are in local metres, and a map needs latitude and "
            "longitude; import the bearings again with --origin LAT LON or --crs EPSG:CODE "
            "(for an array, give --rx or a GPS --navigation log), or export to .csv"
        )


class _LocalFrameExport(Export):
    def __init__(self, run: RunFolder, reader: StageReader, line_m: float | None = None) -> None:
        super().__init__(run, reader)
        self.meta = BearingMeta.of(reader.header)
        self.frame: LocalFrame | GridFrame | None = None
        if self.meta.origin:
            self.frame = LocalFrame(*self.meta.origin)
        elif len(set(self.meta.grids)) == 1 and self.meta.grids[0]:
            self.frame = GridFrame(self.meta.grids[0])
        self.line_m = line_m

    def _lat_lon(self, east_m: Any, north_m: Any) -> Floats:
        """Shape (n, 2); NaN where there is no datum."""
        if self.frame is None:
            return np.full((np.size(east_m), 2), np.nan)
        return np.column_stack(self.frame.from_map(east_m, north_m)).round(11)

    def _from_true_north(self, rows: NDArray[Any], name: str) -> Floats:
        """An angle as it was measured at the observer, and as it would be imported again."""
        if not isinstance(self.frame, LocalFrame):
            return rows[name]
        north = self.frame.true_north(rows["observer_east_m"], rows["observer_north_m"])
        return np.round(rows[name] - np.degrees(north), 10) % 360

    def _line(self, row: Any, angle: str, length_m: float, target: int, name: str) -> Feature:
        along_m = np.linspace(0, length_m, 2 + int(length_m // _LINE_STEP_M))
        bearing = math.radians(row[angle])
        east_m = row["observer_east_m"] + along_m * math.sin(bearing)
        north_m = row["observer_north_m"] + along_m * math.cos(bearing)
        true_deg = float(self._from_true_north(row, angle))
        is_mirror = angle == "mirror_deg"
        return Feature(
            shape="line",
            kind="mirror_bearing" if is_mirror else "bearing",
            name=f"{name}: {true_deg:.1f}°" + " (mirror)" * is_mirror,
            group=target,
            points=self._lat_lon(east_m, north_m),
            times_s=self.unix_times(row["time_s"]),
            properties={"target_id": name, "time_s": row["time_s"], "bearing_deg": true_deg},
        )


class BearingExport(_LocalFrameExport):
    """Each bearing, as a row that can be imported again, or as a line from its observer."""

    always = ("time_s", "time_utc", "bearing_deg", "observer_east_m", "observer_north_m")

    def pieces(self) -> Iterator[Columns]:
        ownership = Ownership.of_run(self.run, self.reader)
        names = [*ownership.names, ""]  # the last is that of LEFT_OUT
        for rows, owners in ownership.pieces(self.reader):
            found = (
                {} if ownership.owners is None else {"found_target_id": [names[i] for i in owners]}
            )
            lat, lon = self._lat_lon(rows["observer_east_m"], rows["observer_north_m"]).T
            yield {
                "time_utc": self.utc_column(rows["time_s"]),
                "observer_lat_deg": lat,
                "observer_lon_deg": lon,
                "target_id": [self.meta.targets[number] for number in rows["target"]],
                "sigma_deg": rows["sigma_deg"],
                "sensor": [self.meta.sensors[number] for number in rows["sensor"]],
                **fields_of(rows, "target", "sensor"),
                **{name: self._from_true_north(rows, name) for name in _ANGLES},
                **found,
            }

    def features(self) -> Iterator[Feature]:
        require_datum(self.run, bool(self.frame), "bearings")
        length_m = self.line_m or self._default_length()
        self.notes[f"Each line is {length_m / 1e3:.3g} km long; --line-km changes that"] = None
        ownership = Ownership.of_run(self.run, self.reader)
        for rows, owners in ownership.pieces(self.reader):
            if (owners == LEFT_OUT).any():
                self.notes["The bearings that tma left out are not drawn; a .csv has them"] = None
            for row, owner in zip(
                rows[owners != LEFT_OUT], owners[owners != LEFT_OUT], strict=True
            ):
                name, sensor = ownership.names[owner], self.meta.sensors[row["sensor"]]
                about = pick(row, "sigma_deg", "snr_db") | ({"sensor": sensor} if sensor else {})
                for angle in ("bearing_deg", "mirror_deg"):
                    if np.isfinite(row[angle]):
                        line = self._line(row, angle, length_m, int(owner), name)
                        yield replace(line, properties=line.properties | about)

    def _default_length(self) -> float:
        """Long enough to pass the targets that tma found, or else for the lines to cross."""
        if self.run.has("tma", strict=True):
            with self.run.open("tma") as tma:
                ranges_m = [_farthest(s) for s in read_solutions(tma) if s.range_observable]
            if max(ranges_m, default=0) > 0:
                return min(_LINE_OVER_RANGE * max(ranges_m), _LONGEST_LINE_M)
        low, high = np.full(2, np.inf), np.full(2, -np.inf)
        for rows in self.reader.pieces("bearings"):
            points = np.column_stack([rows["observer_east_m"], rows["observer_north_m"]])
            low, high = np.minimum(low, points.min(axis=0)), np.maximum(high, points.max(axis=0))
        spread_m = float(np.hypot(*(high - low)))
        if _LEAST_SPREAD_M < spread_m < math.inf:
            return min(_LINE_OVER_SPREAD * spread_m, _LONGEST_LINE_M)
        return _FIXED_LINE_M


def _farthest(solution: TargetSolution) -> float:
    """How far the last estimate lies from the observer that was farthest from it."""
    states = solution.states
    offsets = [states[f"observer_{axis}"] - states[axis][-1] for axis in ("east_m", "north_m")]
    return float(np.nan_to_num(np.hypot(*offsets).max()))


class TmaExport(_LocalFrameExport):
    """Each target's estimated states."""

    always = (
        *("target_id", "time_s", "east_m", "north_m", "v_east_mps", "v_north_mps"),
        *("range_m", "sigma_range_m", *_COVARIANCE, "manoeuvre", "time_utc"),
    )

    def pieces(self) -> Iterator[Columns]:
        modes = TmaFacts.of(self.reader.header).mode_names
        for solution in read_solutions(self.reader):
            states = solution.states
            lat, lon = self._lat_lon(states["east_m"], states["north_m"]).T
            yield {
                "target_id": [solution.target_id] * len(states),
                "time_utc": self.utc_column(states["time_s"]),
                **{name: states["covariance"][:, i, j] for name, (i, j) in _COVARIANCE.items()},
                "lat_deg": lat,
                "lon_deg": lon,
                **dict(zip(ELLIPSE_COLUMNS, error_ellipses(states["covariance"]), strict=True)),
                **fields_of(states, "covariance", "mode_probability"),
                "bearing_deg": self._from_true_north(states, "bearing_deg"),
                **{
                    "p_" + re.sub(r"[^\w.]+", "_", mode.replace("°", "_deg")).strip("_"): column
                    for mode, column in zip(modes, states["mode_probability"].T, strict=False)
                },
                **_manoeuvre_columns(solution),
                "filter": [solution.method] * len(states),
                **_error_columns(solution),
            }

    def features(self) -> Iterator[Feature]:
        require_datum(self.run, bool(self.frame), "tma results")
        for number, solution in enumerate(read_solutions(self.reader)):
            if solution.range_observable and np.isfinite(solution.states["east_m"][-1]):
                yield from self._located(solution, number)
                continue
            self.notes[
                "A target whose range is unobservable has no position, and is drawn as its "
                "last bearing"
            ] = None
            length_m = self.line_m or _FIXED_LINE_M
            yield self._line(
                solution.states[-1], "bearing_deg", length_m, number, solution.target_id
            )

    def _located(self, solution: TargetSolution, number: int) -> Iterator[Feature]:
        states = solution.states[np.isfinite(solution.states["east_m"])]
        last, name = states[-1], solution.target_id
        major_m, minor_m, angle_deg = (
            float(v[0]) for v in error_ellipses(states["covariance"][-1:])
        )
        about: dict[str, Any] = {"target_id": name, "filter": solution.method}
        about |= pick(last, "time_s", "range_m", "sigma_range_m", "v_east_mps", "v_north_mps")
        about |= dict(zip(ELLIPSE_COLUMNS, (major_m, minor_m, angle_deg), strict=True))
        about |= {} if solution.diverged_s is None else {"diverged_s": solution.diverged_s}
        point = Feature(
            shape="point",
            kind="fix" if solution.method == "fix" else "last_position",
            name=name,
            group=number,
            points=self._lat_lon(last["east_m"], last["north_m"]),
            times_s=self.unix_times(last["time_s"]),
            properties=about,
        )
        if solution.method != "fix":
            points = self._lat_lon(states["east_m"], states["north_m"])
            times_s = self.unix_times(states["time_s"])
            yield replace(point, shape="path", kind="track", points=points, times_s=times_s)
        yield point
        if major_m < WIDEST_ELLIPSE_M:
            east_m, north_m = ellipse_95(major_m, minor_m, math.radians(angle_deg)).T
            points = self._lat_lon(last["east_m"] + east_m, last["north_m"] + north_m)
            name = f"{name}: 95% ellipse"
            yield replace(point, shape="area", kind="error_ellipse", name=name, points=points)


def _error_columns(solution: TargetSolution) -> Columns:
    """The process noise, the first sensor's bias, and every sensor's as text if there are more."""
    count, biases = len(solution.states), solution.biases
    every = "; ".join(f"{b.sensor}: {b.bias_deg:.2f} +- {b.sigma_deg:.2f}" for b in biases)
    return {
        "accel_sigma_mps2": np.full(count, solution.accel_sigma_mps2, float),
        "bias_deg": np.full(count, biases[0].bias_deg if biases else np.nan),
        "sigma_bias_deg": np.full(count, biases[0].sigma_deg if biases else np.nan),
        "sensor_biases_deg": [every * (len(biases) > 1)] * count,
    }


def _manoeuvre_columns(solution: TargetSolution) -> dict[str, Floats]:
    """When each manoeuvre began and its size, on the row that noticed it."""
    time_s, found = solution.states["time_s"], solution.manoeuvres
    began, size = np.full((2, len(time_s)), np.nan)
    rows = np.searchsorted(time_s, found["detected_s"]).clip(max=len(time_s) - 1)
    began[rows], size[rows] = found["time_s"], found["cross_speed_change_mps"]
    return {"manoeuvre_time_s": began, "manoeuvre_cross_speed_mps": size}
