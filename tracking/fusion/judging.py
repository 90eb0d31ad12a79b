"""Hold a fusion's rows against the simulated traffic that they came from."""

import math
from typing import Any, NamedTuple

import numpy as np

from tracking.fusion.estimates import on_globe
from tracking.fusion.model import Records
from tracking.fusion.scenarios import Traffic
from tracking.geodesy import LocalFrame
from tracking.position_metrics import inside_95, match_position

_GATE_M = 2000.0  # over the ground, within which a row is on an aircraft
_SETTLE_S, _NEAR_S = 10.0, 0.75  # seconds count from the first, if a row lies within the second


class TrafficFigures(NamedTuple):
    """Misses are medians. A ghost has under half of its rows on any one aircraft."""

    coverage: float
    ghosts: int
    n_ids: int
    miss_m: float
    height_miss_m: float
    inside_95: float


def placed_columns(rows: Records, frame: LocalFrame) -> dict[str, Any]:
    """The placed ones of some `ESTIMATE` rows, with the columns of ``aircraft.h5``."""
    rows = rows[rows["candidate"] < 0]
    return on_globe(rows, frame)._asdict() | {k: rows[k] for k in ("aircraft_id", "time_s")}


def judge(traffic: Traffic, columns: Any) -> TrafficFigures:
    """The figures of rows that have the columns of ``aircraft.h5``, as an array or by name."""
    times_s, frame = np.arange(-1.0, traffic.seconds + 2, 0.5), traffic.frame
    lat_deg, lon_deg, height_m = frame.from_enu(traffic.path(times_s))
    ground_m = frame.to_map(lat_deg, lon_deg)
    truths = [np.c_[times_s, ground_m[:, k], height_m[:, k]] for k in range(height_m.shape[1])]
    found_m = frame.to_map(columns["lat_deg"], columns["lon_deg"])
    found = np.c_[columns["time_s"], found_m, columns["height_m"]]
    seconds, ids = np.arange(_SETTLE_S + 0.5, traffic.seconds), np.unique(columns["aircraft_id"])
    covered, errors_m = (
        np.zeros((len(truths), len(seconds)), bool),
        np.full((len(found), 3), np.nan),
    )
    ghosts = 0
    for own in (columns["aircraft_id"] == number for number in ids):
        match = match_position(found[own], truths, _GATE_M)
        ghosts, errors_m[own] = ghosts + (match.target < 0), match.errors
        if match.target >= 0:
            apart_s = np.abs(found[own, 0][match.on, None] - seconds)
            covered[match.target] |= apart_s.min(axis=0) <= _NEAR_S
    real = np.isfinite(errors_m[:, 0])
    if not real.any():
        return TrafficFigures(0.0, ghosts, len(ids), math.nan, math.nan, math.nan)
    axes = columns["ellipse_major_m"], columns["ellipse_minor_m"]
    inside = inside_95(errors_m[:, :2], *axes, np.radians(columns["ellipse_angle_deg"]))
    return TrafficFigures(
        coverage=float(covered.mean()) if covered.size else math.nan,
        ghosts=ghosts,
        n_ids=len(ids),
        miss_m=float(np.median(np.hypot(*errors_m[real, :2].T))),
        height_miss_m=float(np.median(np.abs(errors_m[real, 2]))),
        inside_95=float(inside[real].mean()),
    )
