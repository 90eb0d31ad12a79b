"""Bearings and their estimates, moved from one local frame to another."""

import numpy as np

from pipeline.spans.parts import Rows
from tracking.geodesy import Floats, LocalFrame

#: Latitude and longitude [deg].
Origin = tuple[float, float]

_ANGLES = ("bearing_deg", "heading_deg", "mirror_deg")


def reframed(rows: Rows, old: Origin | None, new: Origin | None) -> Rows:
    """Change rows of bearings or states in place. Without both origins they stay as they are."""
    if old is None or new is None or old == new or not len(rows):
        return rows
    frames, names = (LocalFrame(*old), LocalFrame(*new)), rows.dtype.names or ()
    turn_rad = _move(rows, "observer_", *frames)
    for name in {*_ANGLES} & {*names}:
        rows[name] = (rows[name] + np.degrees(turn_rad)) % 360
    if "covariance" in names:
        turn_rad = _move(rows, "", *frames)
        cos, sin = np.cos(turn_rad), np.sin(turn_rad)
        east, north = rows["v_east_mps"].copy(), rows["v_north_mps"].copy()
        rows["v_east_mps"], rows["v_north_mps"] = cos * east + sin * north, cos * north - sin * east
        turn = np.moveaxis(np.array([[cos, sin], [-sin, cos]]), -1, 0)
        blocks = rows["covariance"].reshape(-1, 2, 2, 2, 2)  # position and velocity, by their axes
        turned = np.einsum("nij,najbk,nlk->naibl", turn, blocks, turn)
        rows["covariance"] = turned.reshape(-1, 4, 4)
    return rows


def _move(rows: Rows, prefix: str, old: LocalFrame, new: LocalFrame) -> Floats:
    """Move a position, and return how far directions there turn clockwise [rad]."""
    east_m, north_m = rows[f"{prefix}east_m"], rows[f"{prefix}north_m"]
    before_rad = old.true_north(east_m, north_m)
    east_m[:], north_m[:] = new.to_map(*old.from_map(east_m, north_m)).T
    return new.true_north(east_m, north_m) - before_rad
