"""The bearing path's part of a page: bearings, and what tma made of them."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pipeline.views.ground import area_around
from pipeline.views.parts import BearingView, TargetView
from pipeline.views.reading import Columns, Rows, StageFiles, Subsampler, columns, start_unix_s
from recordings.bearing_tables import BearingMeta
from recordings.ownership import Ownership
from recordings.stage_file import StageReader
from recordings.tma_tables import TargetSolution, read_solutions
from recordings.track_tables import ELLIPSE_COLUMNS
from tracking.ellipses import error_ellipses
from tracking.geodesy import LocalFrame

# Limits that keep a page's tables under 10 MB.
MAX_TARGETS = 200
_MAX_BEARINGS = 30_000
_MAX_STATES = 12_000
_MAX_MANOEUVRES = 100
# An estimate has settled once its relative range error is under the first of these, or under the
# second times the last estimate's. They only set a plot's scale, and are empirical.
_SETTLED_ERROR, _SETTLED_OVER_LAST = 0.25, 1.5
_OBSERVER = ("observer_east_m", "observer_north_m")
_PATH = ("time_s", "sensor", *_OBSERVER)
_BEARING = ("time_s", "bearing_deg", "mirror_deg", "sensor", *_OBSERVER)
_STATE = (
    *("time_s", "east_m", "north_m", "v_east_mps", "v_north_mps", "bearing_deg", "outlier"),
    *("range_m", "sigma_range_m", "bound_range_m", *_OBSERVER),
)


def has_bearing_part(stages: StageFiles) -> bool:
    """Radar tracks leave their bearings too, but those get a part only once tma has run."""
    header = stages.folder.header("bearings")
    from_radar = header is not None and "tracks" in header.lineage
    return stages.exists("tma") or (stages.exists("bearings") and not from_radar)


def describe_bearings(stages: StageFiles) -> BearingView:
    """The first `MAX_TARGETS` targets, each with its bearings and its estimate if there is one."""
    missing = {
        "bearings": stages.why_not("bearings", "There are no bearings. Bring some in with"),
        "tma": stages.why_not("tma", "There is no estimate yet. Locate the target with"),
    }
    bearings, tma = stages.get("bearings"), stages.get("tma")
    reader = bearings or tma
    if reader is None:
        return BearingView(missing=missing)
    meta = BearingMeta.of(reader.header)
    ownership = Ownership.of(reader, tma)
    targets = {name: TargetView(name=name) for name in ownership.names[:MAX_TARGETS]}
    share, path = 1.0, None
    if bearings:
        rows, share = _owned(bearings, ownership)
        if ownership.owners is not None and len(meta.targets) == 1:
            path = _placed(rows[np.isfinite(rows["observer_east_m"])], _PATH)
        for number, name in enumerate(targets):
            if len(own := rows[rows["target"] == number]):
                targets[name] = TargetView(name=name, bearings=_placed(own, _BEARING))
    if tma:
        limit = _MAX_STATES // max(min(tma.count("targets"), MAX_TARGETS), 1)
        for solution in itertools.islice(read_solutions(tma), MAX_TARGETS):
            if len(solution.states) and (target := targets.get(solution.target_id)):
                targets[target.name] = _with_estimate(target, solution, limit, meta)
    shown = [target for target in targets.values() if target.bearings or target.states]
    return BearingView(
        missing=missing,
        description=meta.description,
        area=area_around(meta.origin, _points(shown)) if meta.origin and shown else None,
        start_unix_s=start_unix_s(reader),
        sensors=meta.sensors[:MAX_TARGETS],
        count=bearings.count("bearings") if bearings else 0,
        share=share,
        path=path,
        n_targets=len(ownership.names),
        targets=shown,
    )


def _owned(bearings: StageReader, ownership: Ownership) -> tuple[Rows, float]:
    """Some of the rows, each with its owner as its target, and the share that they are."""
    subsampler = Subsampler(bearings.count("bearings"), _MAX_BEARINGS)
    parts = [bearings.read("bearings", 0, 0)]
    for rows, owners in ownership.pieces(bearings):
        rows["target"] = owners
        parts.append(subsampler(rows))
    return np.concatenate(parts), subsampler.share


def _points(targets: list[TargetView]) -> NDArray[np.float64]:
    """The observers and the settled estimates [m], shape (n, 2)."""
    points = []
    for target in targets:
        if rows := target.bearings or target.states:
            points.append(np.column_stack([rows[name] for name in _OBSERVER]))
        if states := target.located:
            points.append(np.column_stack([states["east_m"], states["north_m"]])[states["settled"]])
    return np.vstack(points)


def _placed(rows: Rows, names: tuple[str, ...]) -> Columns:
    """Positions keep double precision, since a grid's origin may lie thousands of km away."""
    exact = {name: rows[name] for name in names if name.endswith(("east_m", "north_m"))}
    return columns(rows, names) | exact


def _settled(states: Rows) -> NDArray[np.bool_]:
    """The estimates that should set a plot's scale: early ones can be a thousand times too far."""
    with np.errstate(all="ignore"):
        error = states["sigma_range_m"] / states["range_m"]
    return error <= np.fmax(_SETTLED_ERROR, _SETTLED_OVER_LAST * error[-1])


def _with_estimate(
    target: TargetView, solution: TargetSolution, limit: int, meta: BearingMeta
) -> TargetView:
    count = len(solution.states)
    states = solution.states[np.linspace(0, count - 1, min(count, limit)).round().astype(int)]
    last_m = states["east_m"][-1], states["north_m"][-1]
    shapes = dict(zip(ELLIPSE_COLUMNS, error_ellipses(states["covariance"]), strict=True))
    frame = LocalFrame(*meta.origin) if meta.origin else None
    return replace(
        target,
        states=_placed(states, _STATE) | shapes | {"settled": _settled(states)},
        manoeuvres=columns(solution.manoeuvres[:_MAX_MANOEUVRES], ("time_s", "detected_s")),
        lat_lon_deg=[float(angle) for angle in frame.from_map(*last_m)] if frame else None,
        n_manoeuvres=len(solution.manoeuvres),
        method=solution.method,
        observable=solution.range_observable,
        diverged_s=solution.diverged_s,
        findings=solution.findings,
    )
