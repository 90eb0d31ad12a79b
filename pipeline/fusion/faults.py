"""Put into words what was wrong with the paths, and why their geometry gives poor positions."""

import math

import numpy as np

from pipeline.console.wording import count
from pipeline.fusion.plan import FusionPlan
from tracking.fusion.audit import SHIFT_M, Fault, Verdict
from tracking.fusion.fuser import Fuser
from tracking.fusion.model import Records
from tracking.fusion.network import same_places
from tracking.gaussian import Floats

_COMPASS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"
# These are empirical.
_LINE_WIDTH = 0.06  # of its length, within which points are in a line
_FARTHEST_SHIFTS = 1.6  # times the SD within which a mast is sought; farther, the fit falls short
_FEWEST_AIRCRAFT, _IDLE_SHARE = 3, 0.1  # to tell that a path has none of the others' echoes


def describe_faults(
    plan: FusionPlan, fuser: Fuser, n_seen: Records, n_aircraft: int
) -> list[tuple[str, str]]:
    """Headings and sentences. `n_seen` counts each path's echoes of aircraft."""
    calibrator, names = fuser.calibrator, np.array(plan.names)
    notes = [note for each in calibrator.verdicts if (note := _verdict(each, plan, fuser))]
    if calibrator.rivals:
        suspects = ", ".join(names[np.any([each.paths for each in calibrator.rivals], axis=0)])
        doubt = f"the echoes do not fit the listed position or the delay of one of {suspects}"
        notes.append(("Doubt", f"{doubt}, so no more aircraft were placed; check them"))
    idle = calibrator.biases.paths["used"] & (n_seen < _IDLE_SHARE * n_seen.max())
    if n_aircraft >= _FEWEST_AIRCRAFT and idle.any():
        unfit = f"next to no echo of {', '.join(names[idle])} fits an aircraft"
        clock = " and its clock" * (plan.feeds[-1].clock > 0)
        notes.append(("Unused", f"{unfit}; if it has tracks, check the mast's position{clock}"))
    if not n_aircraft and any(len(feed.transmitters) > 2 for feed in plan.feeds):
        needs = "a position needs three masts' echoes on the map, and their delays"
        notes.append(("Network", f"{needs}; check that every mast that is heard is listed"))
    if fuser.n_late:
        notes.append(("Late", f"{count(fuser.n_late, 'scan')} came too long after the others"))
    if plan.feeds[-1].clock > 0 and not plan.runs[0].facts.start_utc:
        notes.append(("Clocks", "no run says when it began, so their times were taken as one"))
    return notes


def _verdict(verdict: Verdict, plan: FusionPlan, fuser: Fuser) -> tuple[str, str] | None:
    """Delays and clocks that were put right need no words, since each path's line has them."""
    names, paths = ", ".join(np.array(plan.names)[verdict.paths]), fuser.calibrator.biases.paths
    if verdict.fault is Fault.RANGE:
        return "Range", f"the ranges of {names} read {verdict.mean[0]:+.0f} m; corrected"
    if verdict.fault is not Fault.POSITION:
        return None
    path, (east_m, north_m) = paths[verdict.paths][0], verdict.mean
    toward = _COMPASS[round(math.atan2(east_m, north_m) / math.tau * 8) % 8]
    where = f"{math.hypot(east_m, north_m) / 1e3:.1f} km to the {toward}"
    if path["used"]:
        return "Mast", f"{names} fits better {where} of its listed position, and was taken there"
    unfit = f"{names} does not fit its listed position, and was left out"
    if math.hypot(east_m, north_m) > _FARTHEST_SHIFTS * SHIFT_M:
        return "Misplaced", f"{unfit}. It is kilometres from there; correct it with --stations"
    lat_deg, lon_deg, _ = fuser.frame.from_enu(path["tx"] + [east_m, north_m, 0])
    near = f"near {lat_deg:.4f}, {lon_deg:.4f}"
    return "Misplaced", f"{unfit}. Its echoes put it {where}, {near}; correct it with --stations"


def _in_line(points_m: Floats) -> bool:
    centred = points_m[:, :2] - points_m[:, :2].mean(axis=0)
    along, across = np.ptp(centred @ np.linalg.svd(centred, full_matrices=False)[2].T, axis=0)
    return bool(across < _LINE_WIDTH * along)


def describe_geometry(plan: FusionPlan, fuser: Fuser, *, poor: bool) -> str | None:
    """Why the paths cannot give good positions, if so. `poor` says that they did not."""
    paths = fuser.calibrator.biases.paths
    paths = paths[paths["used"]]
    n_baselines, n_masts = len(set(paths["baseline"])), len(set(same_places(paths["tx"])))
    ends = "masts" if n_masts == n_baselines else "pairs of mast and receiver"
    shared = f"the {len(paths)} paths share masts; " * (len(paths) > n_baselines)
    if n_baselines == 1:
        return f"{shared}with one mast, positions need an array's bearings, and height is a guess"
    if _in_line(np.vstack([paths["rx"], paths["tx"]])):
        return (
            "the masts and the receiver stand in a line, so echoes cannot tell its sides apart, "
            "nor height from distance to it; add a mast well off that line"
        )
    if plan.settings.doppler_only:
        few = f"Doppler alone from {n_baselines} {ends} seldom fixes an aircraft; five do"
        return few if n_baselines < 5 else None
    if n_baselines == 2:
        return (
            f"{shared}two {ends} leave each aircraft a mirror image until its motion rules that "
            "out, and its height open, which blurs its place; a third settles both"
        )
    if poor and n_masts > 2 and _in_line(paths["tx"]):
        return "the masts stand in a line, so their ranges cross at shallow angles; add one off it"
    if poor:
        return (
            f"{shared}many positions are unresolved, or vaguer than {fuser.max_error_m:.0f} m: the "
            "aircraft are far off for masts this close together, or too few paths see them"
        )
    return (
        f"{shared}three {ends} fix height only loosely; a fourth helps"
        if n_baselines == 3
        else None
    )
