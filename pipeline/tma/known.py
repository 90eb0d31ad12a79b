"""``tma --known``: learn the bearings' error from the targets whose places a file gives."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.tma.error_findings import spell_biases
from pipeline.tma.findings import distance
from pipeline.tma.learnt import Learnt, Station
from pipeline.tma.separating import Target
from pipeline.tma.solving import log_of, station_names
from recordings.bearing_tables import BearingMeta
from recordings.grids import GridChoice, commonest, to_grid
from recordings.known_places import KnownRow, read_known_places
from recordings.navigation.log import Places
from recordings.tma_tables import SensorBias, TargetSolution
from tracking.bearings_only.error_model import FEW_BEARINGS
from tracking.bearings_only.known_errors import LEAST_BEARINGS, learn_errors
from tracking.bearings_only.log import Floats, bearing_of, log_order
from tracking.bearings_only.stations import by_station
from tracking.ellipses import CHI2_95
from tracking.geodesy import LocalFrame

#: A date, perhaps with a time, before a target's own name.
_DATED = re.compile(r"(\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4})(?: \d\d:\d\d(?::\d\d)?)? (.+)")
#: Two rows this near each other give the same place.
_SAME_PLACE_M = 1.0
#: Bearings that miss by more than this, or places that are this far off, are a slip in the file.
#: Uniform errors have a spread of 104°.
_WIDEST_SPREAD_RAD, _FARTHEST_M = math.radians(50), 1e6


@dataclass(slots=True)
class Known:
    """The test transmitters' places by target, what they taught, and how their own fixes fare."""

    places_m: dict[str, Floats]
    learnt: Learnt
    lessons: list[str]
    scores: list[tuple[float, bool]]

    def score(self, solution: TargetSolution) -> None:
        """Compare a target with its known place, if it has one."""
        last = solution.states[-1]
        if solution.target_id in self.places_m and np.isfinite(last["covariance"]).all():
            error = self.places_m[solution.target_id] - [last["east_m"], last["north_m"]]
            square = error @ np.linalg.pinv(last["covariance"][:2, :2]) @ error
            self.scores.append((math.hypot(*error), square < CHI2_95))

    def lines(self) -> list[str]:
        """For the summary."""
        if not self.scores:
            return self.lessons
        misses_m, inside = np.array(self.scores).T
        return [
            *self.lessons,
            f"  Located from their bearings alone, they are missed by a median "
            f"{distance(float(np.median(misses_m)))}, and {inside.sum():.0f} of {len(inside)} lie "
            "in their 95% ellipse.",
        ]


def learn_from(path: Path, targets: Sequence[Target], meta: BearingMeta) -> Known:
    """Match the file's rows with targets, and learn from those targets' bearings."""
    rows, places = read_known_places(path, GridChoice.of(meta))
    points_m = _in_frame(path, places, meta)
    matches = _match(path, rows, points_m, targets, meta)
    places_m = {name: points_m[own[0]] for name, own in matches.items()}
    tests = [target for target in targets if target.name in matches]
    learnt, total = _learn(path, tests, places_m), sum(len(each.rows) for each in tests)
    unused = len(rows) - len({row for own in matches.values() for row in own})
    title = f"Learnt from {count(total, 'bearing')} to {count(len(tests), 'test transmitter')}"
    title += f" in {path}" + f" ({unused} of its {len(rows)} rows match no target)" * (unused > 0)
    return Known(places_m, learnt, [title + ":", *_lessons(learnt, meta)], [])


def _in_frame(path: Path, places: Places, meta: BearingMeta) -> Floats:
    """The places in the bearings' own east and north, which may be a grid's."""
    if not places.geodetic:
        return places.points
    if meta.origin:
        return LocalFrame(*meta.origin).to_map(*places.points.T)
    if crs := commonest(meta.grids):
        return np.array([to_grid(lat, lon, crs) for lat, lon in places.points.tolist()])
    raise ValueError(
        f"{path} gives latitudes and longitudes, and the bearings are in local metres; give it "
        "east and north, or import the bearings with --origin LAT LON or --crs EPSG:CODE"
    )


def _learn(path: Path, tests: list[Target], places_m: dict[str, Floats]) -> Learnt:
    rows = np.concatenate([each.rows for each in tests])
    if len(rows) < LEAST_BEARINGS:
        raise ValueError(
            f"the transmitters of {path} have only {count(len(rows), 'bearing')}, and it takes "
            f"{LEAST_BEARINGS} to learn their error; add more, or give --bearing-sigma instead"
        )
    order = log_order(rows["time_s"], rows["sensor"])[0]
    target = np.repeat(np.arange(len(tests)), [len(each.rows) for each in tests])[order]
    log, rows = by_station(log_of(rows)), rows[order]
    offset_m = np.array([places_m[each.name] for each in tests])[target] - log.observer_m
    error, mirrored = (each - bearing_of(offset_m) for each in (log.bearing_rad, log.mirror_rad))
    error = np.where(np.cos(mirrored) > np.cos(error), mirrored, error)
    stated = np.isfinite(log.sigma_rad)
    usual_rad = float(np.median(log.sigma_rad[stated])) if stated.any() else math.nan
    errors = learn_errors(error, log.sensor, target, np.where(stated, log.sigma_rad / usual_rad, 1))
    left_rad = [math.hypot(e.noise_rad, e.bias_sigma_rad) for e in errors.sensors.values()]
    range_m = float(np.median(np.hypot(*offset_m.T)))
    scattered = max(left_rad, default=errors.spread_rad) > _WIDEST_SPREAD_RAD
    if scattered or errors.outlier.mean() > 0.5 or range_m > _FARTHEST_M:
        raise ValueError(
            f"the bearings do not point at the places in {path}, which lie about "
            f"{distance(range_m)} from the observers; check its names, dates, grid and column order"
        )
    first = [own[0] for own in log.sensor_rows()]
    sensors = rows["sensor"][first].tolist()
    stations = tuple(
        Station(sensor, tuple(log.observer_m[row].tolist()) if sensors.count(sensor) > 1 else None)
        for sensor, row in zip(sensors, first, strict=True)
    )
    return Learnt(errors, stations, math.degrees(usual_rad))


def _lessons(learnt: Learnt, meta: BearingMeta) -> list[str]:
    errors = learnt.errors
    said = [
        f"  They miss by {math.degrees(errors.spread_rad):.3g}° RMS, apart from "
        f"{count(int(errors.outlier.sum()), 'outlier')}."
    ]
    names = station_names([meta.sensors[each.sensor] for each in learnt.stations])
    for number, error in errors.sensors.items():
        angles = math.degrees(error.bias_rad), math.degrees(error.bias_sigma_rad)
        bias = spell_biases([SensorBias(names[number], *angles)])
        said.append(f"  Bias, clockwise: {bias}. Noise: {math.degrees(error.noise_rad):.3g}°.")
    if len(errors.sensors) < max(len(names), len(meta.sensors)):
        said.append(f"  A sensor needs {FEW_BEARINGS + 1} test bearings to show its bias.")
    return said


def _match(
    path: Path, rows: list[KnownRow], points_m: Floats, targets: Sequence[Target], meta: BearingMeta
) -> dict[str, list[int]]:
    """The rows of each target that has any. One for its date goes before one for every day."""
    by_name = defaultdict(list)
    for number, row in enumerate(rows):
        for name in {_key(name) for name in row.names}:
            by_name[name].append(number)
    animals = dict(zip(meta.targets, meta.animals, strict=False))
    matches: dict[str, list[int]] = {}
    for target in targets:
        dated = _DATED.fullmatch(target.name)
        names = target.name, animals.get(target.name, ""), dated[2] if dated else ""
        own = sorted({number for name in names for number in by_name.get(_key(name), ())})
        dates = {dated[1]} if dated else _dates_of(target.rows, meta)
        on_the_day = [k for k in own if dates & set(rows[k].dates)]
        own = on_the_day or [k for k in own if not (dates and rows[k].dates)]
        if own and np.ptp(points_m[own], axis=0).max() > _SAME_PLACE_M:
            lines = ", ".join(str(rows[k].line) for k in own[:4])
            raise ValueError(
                f"{path} lines {lines} give different places for target {_shown(target.name)}; "
                "keep one, or give each placement a name or date of its own in both files"
            )
        matches |= {target.name: own} if own else {}
    if not matches:
        example = " ".join([*rows[0].dates[1:], *rows[0].names[:1]])
        raise ValueError(
            f"no row of {path} names a target: its first is {_shown(example)}, and the run's is "
            f"{_shown(targets[0].name)}; write names and dates as the bearings have them"
        )
    return matches


def _shown(name: str) -> str:
    return repr(name[:60])


def _key(name: str) -> str:
    """Names match in any case, and frequencies as numbers."""
    name = " ".join(name.casefold().split()).removesuffix(" mhz")
    return repr(float(name.replace(",", "."))) if re.fullmatch(r"\d+([.,]\d+)?", name) else name


def _dates_of(rows: NDArray[Any], meta: BearingMeta) -> set[str]:
    """The UTC dates of a target's bearings; none if the log has no dates."""
    if not meta.start_utc:
        return set()
    start = datetime.fromisoformat(meta.start_utc)
    minutes = np.unique(rows["time_s"] // 60).tolist()
    return {(start + timedelta(minutes=each)).date().isoformat() for each in minutes}
