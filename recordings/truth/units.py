"""Whether a table of flights is in metres, as OpenSky gives it, or in feet and knots."""

import logging

import numpy as np

from recordings.text import TextTable
from recordings.text.layout import heading_key
from recordings.truth.flights import FOOT_M, KNOT_MPS, Floats

#: The units that a heading may end in.
HEIGHT_UNITS = {"ft": FOOT_M, "feet": FOOT_M, "m": 1.0}
SPEED_UNITS = {"kt": KNOT_MPS, "kts": KNOT_MPS, "knots": KNOT_MPS, "kmh": 1 / 3.6, "mps": 1.0}

_DEGREE_M = 111.2e3
_CEILING_M = 16e3  # above any airliner or business jet; so many feet are an everyday height
_HIGH_SHARE = 0.2  # of aircraft, which balloons do not reach. Empirical, as are the next two.
_LEAST_SPEED_MPS, _SPEED_TOLERANCE = 20.0, 0.15


def speed_unit_mps(table: TextTable, names: list[str], positions: Floats, speeds: Floats) -> float:
    """The unit that the heading names, or else the one that the positions bear out.

    `positions` has a row of time [s], latitude and longitude for each of `names` and `speeds`.
    Failing both, ``groundspeed`` is in knots, as the `traffic` library saves it.
    """
    if stated := _stated(table, "velocity", SPEED_UNITS):
        return stated
    aircraft = np.array(names)
    order = np.lexsort((positions[:, 0], aircraft))
    seconds, north, east = np.diff(positions[order, :3], axis=0).T
    moved_m = _DEGREE_M * np.hypot(north, east * np.cos(np.radians(positions[order[1:], 1])))
    same = aircraft[order[1:]] == aircraft[order[:-1]]
    with np.errstate(all="ignore"):
        seen_mps, said = moved_m / seconds, speeds[order[1:]]
        ratios = (seen_mps / said)[
            same & (seconds > 0) & (seen_mps > _LEAST_SPEED_MPS) & (said > 0)
        ]
    for unit in SPEED_UNITS.values() if len(ratios) else ():
        if abs(np.median(ratios) / unit - 1) < _SPEED_TOLERANCE:
            return unit
    return KNOT_MPS if heading_key(table.headings.get("velocity", "")) == "groundspeed" else 1.0


def height_unit_m(
    table: TextTable, column: str, names: list[str], heights: Floats, speed_unit: float
) -> float:
    """The unit that the heading names; or feet, if speeds are in knots or metres are absurd."""
    if stated := _stated(table, column, HEIGHT_UNITS):
        return stated
    known, aircraft = np.isfinite(heights), np.array(names)
    too_high = len(set(aircraft[heights > _CEILING_M])) > _HIGH_SHARE * len(set(aircraft[known]))
    if known.any() and (speed_unit == KNOT_MPS or too_high):
        heading = table.headings[column]
        logging.getLogger(__name__).info(
            f"Reading {heading} in {table.path.name} as feet; name it {heading}_m if it is metres"
        )
        return FOOT_M
    return 1.0


def _stated(table: TextTable, column: str, units: dict[str, float]) -> float | None:
    key = heading_key(table.headings.get(column, ""))
    return next((size for unit, size in units.items() if key.endswith(unit)), None)
