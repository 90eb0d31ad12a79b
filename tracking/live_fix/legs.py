"""Where to drive next, to reach a transmitter that stands still.

Range is learnt only by moving across the line of sight, as in `tracking.bearings_only.advice`. That
advice reverses the crossing on each leg, to tell range from a target's own speed. A still
transmitter has none, so here the crossing keeps to one side, and bends inward as the fix sharpens.
Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only.log import Floats, bearing_of, direction
from tracking.ellipses import CHI2_95
from tracking.live_fix.fixer import LiveFix

#: The shares of the range that its 95% error must be under, to close in and to go straight there.
_CLOSE_IN, _GO_STRAIGHT = 0.6, 0.15
#: A leg's length as a share of the range, and its limits. Across, it swings the bearing by 17°.
_LEG_OF_RANGE, _LEG_LIMITS_M = 0.3, (50.0, 2000.0)
#: Within this distance of a fix that is as sharp, a hand-held antenna does better than a car's.
_ARRIVED_M = 60.0
#: A mirror image is still in doubt while this share of the posterior lies this far to the side.
_RIVAL_SHARE, _RIVAL_RAD = 0.05, math.radians(25)


class Aim(Enum):
    """What a leg is for."""

    UNFOLD = "tell the bearing from its mirror"
    CROSS = "find the range"
    CLOSE_IN = "close in"
    GO_STRAIGHT = "reach the fix"
    SEARCH = "search on foot"


@dataclass(frozen=True, slots=True)
class Leg:
    """A course from north [rad], and how far to hold it [m]."""

    aim: Aim
    course_rad: float
    length_m: float


def next_leg(fix: LiveFix, observer_m: Floats, heading_rad: float) -> Leg:
    """The leg to drive from east and north [m]. The heading may be NaN."""
    offset_m = fix.position_m - observer_m
    sight_rad, range_m = float(bearing_of(offset_m)), float(np.hypot(*offset_m))
    if fix.located and max(range_m, math.sqrt(CHI2_95 * np.trace(fix.covariance))) < _ARRIVED_M:
        return Leg(Aim.SEARCH, sight_rad % math.tau, range_m)
    length_m = float(np.clip(_LEG_OF_RANGE * range_m, *_LEG_LIMITS_M))
    if _is_mirrored(fix, observer_m, sight_rad) and math.isfinite(heading_rad):
        side = math.copysign(1, wrap_angle(sight_rad - heading_rad))
        return Leg(Aim.UNFOLD, (heading_rad + side * math.pi / 2) % math.tau, _LEG_LIMITS_M[0] * 4)
    along = direction(sight_rad)
    error = math.sqrt(CHI2_95 * along @ fix.covariance @ along) / max(range_m, 1.0)
    if fix.located and error < _GO_STRAIGHT:
        return Leg(Aim.GO_STRAIGHT, sight_rad % math.tau, range_m)
    # Away from where the earlier bearings were taken; with none elsewhere, the smaller turn.
    travel_m = observer_m - fix.points.rays[:, 0, :2].mean(axis=0)
    travel_m += _LEG_LIMITS_M[0] * np.nan_to_num(direction(heading_rad))
    side = math.copysign(1, travel_m @ direction(sight_rad + math.pi / 2))
    aim = Aim.CLOSE_IN if fix.located and error < _CLOSE_IN else Aim.CROSS
    turn_rad = math.pi / 4 if aim is Aim.CLOSE_IN else math.pi / 2
    return Leg(aim, (sight_rad + side * turn_rad) % math.tau, length_m)


def _is_mirrored(fix: LiveFix, observer_m: Floats, sight_rad: float) -> bool:
    aside_rad = wrap_angle(bearing_of(fix.posterior.places_m - observer_m) - sight_rad)
    rival = fix.posterior.weight[np.abs(aside_rad) > _RIVAL_RAD].sum()
    return bool(np.isfinite(fix.points.rays[-1, 1, 2]) and rival > _RIVAL_SHARE and not fix.located)
