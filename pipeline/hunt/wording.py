"""A live fix in words, for the terminal, the page and tma.h5."""

import math

from pipeline.tma.findings import distance
from tracking.live_fix.fixer import LiveFix
from tracking.live_fix.legs import Aim, Leg

#: Empirical: multipath in a town leaves more of the places than this pointing at the transmitter.
_LEAST_AGREEING = 0.55


def rough_distance(metres: float) -> str:
    """Two figures, which is all that a driver can use."""
    return distance(float(f"{max(metres, 1):.2g}"))


def advice(leg: Leg, north_deg: float = 0.0) -> str:
    """A leg as an instruction. `north_deg` is the bearing of true north on the map."""
    course = f"{round(math.degrees(leg.course_rad) - north_deg) % 360:03d}°"
    if leg.aim is Aim.SEARCH:
        return f"{leg.aim.value}, {rough_distance(leg.length_m)} away on {course}"
    return f"drive {course} for {rough_distance(leg.length_m)}, to {leg.aim.value}"


def doubts(fix: LiveFix) -> list[str]:
    """Why a fix should not be taken at its word, in whole sentences."""
    said = []
    if not fix.located:
        said.append("The bearings do not fix the range yet, so the place is only a guess.")
    if fix.abandoned:
        said.append(
            "The newest bearings do not point at this fix. They may be reflections or another "
            "transmitter's, or this one has moved."
        )
    elif fix.agreeing < _LEAST_AGREEING:
        said.append(
            f"Only {fix.agreeing:.0%} of the bearings point at this fix. There may be several "
            "transmitters, or strong reflections."
        )
    return said


def errors_found(fix: LiveFix) -> str:
    """What the fix has learnt of the bearings."""
    return (
        f"Fixed live, with {1 - fix.agreeing:.0%} of the bearings set aside and a bias of "
        f"{math.degrees(fix.bias_rad):+.1f}° taken out."
    )
