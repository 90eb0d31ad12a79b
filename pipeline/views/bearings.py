"""The bearing path's part of a page: bearings, and what tma made of them."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipeline.views.reading import Columns, Rows, Stages, columns, start_unix_s, thinned
from recordings.bearing_tables import BearingMeta
from recordings.tma_tables import TargetSolution, read_solutions
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.ellipses import error_ellipses
from tracking.geodesy import LocalFrame

MAX_TARGETS = 200
_MAX_BEARINGS = 30_000
_MAX_STATES = 12_000
_MAX_MANOEUVRES = 100
_SETTLED_ERROR = 0.25
_OBSERVER = ("observer_east_m", "observer_north_m")
_BEARING = ("time_s", "bearing_deg", "mirror_deg", "sensor", *_OBSERVER)
_STATE = (
    *("time_s", "east_m", "north_m", "v_east_mps", "v_north_mps", "bearing_deg", "outlier"),
    *("range_m", "sigma_range_m", "bound_range_m", *_OBSERVER),
)


def has_bearing_part(stages: Stages) -> bool:
    """Radar tracks leave their bearings too, but those get a part only once tma has run."""
    header = stages.folder.header("bearings")
    from_radar = header is not None and "tracks" in header.lineage
    return stages.exists("tma") or (stages.exists("bearings") and not from_radar)


def describe_bearings(stages: Stages) -> dict[str, Any]:
    """The first `MAX_TARGETS` targets, each with its bearings and its estimate if there is one."""
    missing = {
        "bearings": stages.why_not("bearings", "There are no bearings. Bring some in with"),
        "tma": stages.why_not("tma", "There is no estimate yet. Locate the target with"),
    }
    bearings, tma = stages.get("bearings"), stages.get("tma")
    reader = bearings or tma
    if reader is None:
        return {"missing": missing, "targets": [], "count": 0, "n_targets": 0}
    meta = BearingMeta.from_meta(reader.header.meta)
    targets: dict[str, dict[str, Any]] = {name: {} for name in meta.targets[:MAX_TARGETS]}
    share = 1.0
    if bearings:
        rows, share = thinned(bearings, "bearings", 0, -math.inf, _MAX_BEARINGS)
        for number, target in enumerate(targets.values()):
            if len(own := rows[rows["target"] == number]):
                target["bearings"] = _placed(own, _BEARING)
    if tma:
        limit = _MAX_STATES // max(min(tma.count("targets"), MAX_TARGETS), 1)
        for solution in itertools.islice(read_solutions(tma), MAX_TARGETS):
            if len(solution.states) and solution.target_id in targets:
                targets[solution.target_id] |= _estimate(solution, limit, meta)
    return {
        "missing": missing,
        "description": meta.description,
        "origin": meta.origin,
        "start_unix_s": start_unix_s(reader),
        "sensors": meta.sensors[:MAX_TARGETS],
        "count": bearings.count("bearings") if bearings else 0,
        "share": share,
        "n_targets": len(meta.targets),
        "targets": [{"name": name, **target} for name, target in targets.items() if target],
    }


def _placed(rows: Rows, names: tuple[str, ...]) -> Columns:
    """Positions keep double precision, since a grid's origin may lie thousands of km away."""
    exact = {name: rows[name] for name in names if name.endswith(("east_m", "north_m"))}
    return columns(rows, names) | exact


def _settled(states: Rows) -> NDArray[np.bool_]:
    """The estimates that should set a plot's scale: early ones can be a thousand times too far."""
    with np.errstate(all="ignore"):
        error = states["sigma_range_m"] / states["range_m"]
    return error <= np.fmax(_SETTLED_ERROR, 1.5 * error[-1])


def _estimate(solution: TargetSolution, limit: int, meta: BearingMeta) -> dict[str, Any]:
    count = len(solution.states)
    states = solution.states[np.linspace(0, count - 1, min(count, limit)).round().astype(int)]
    last_m = states["east_m"][-1], states["north_m"][-1]
    shapes = dict(zip(ELLIPSE_COLUMNS, error_ellipses(states["covariance"]), strict=True))
    return {
        "states": _placed(states, _STATE) | shapes | {"settled": _settled(states)},
        "manoeuvres": columns(solution.manoeuvres[:_MAX_MANOEUVRES], ("time_s", "detected_s")),
        "lat_lon_deg": meta.origin
        and [float(a) for a in LocalFrame(*meta.origin).from_map(*last_m)],
        "n_manoeuvres": len(solution.manoeuvres),
        "method": solution.method,
        "observable": solution.range_observable,
        "diverged_s": solution.diverged_s,
        "findings": solution.findings,
    }
