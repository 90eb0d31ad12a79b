"""The timed points of a GPX 1.0 or 1.1 file."""

import logging
import math
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from recordings.navigation.log import NavigationLog
from recordings.text import parse_utc

_MAX_BYTES = 1 << 28


def read_gpx(path: Path) -> NavigationLog:
    """Read the track points or, where there are none, the timed route points and waypoints."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is over 256 MiB, too large for a GPX track; split it")
    fixes: dict[str, list[list[float]]] = {"trkpt": [], "rtept": [], "wpt": []}
    try:
        with path.open("rb") as file:
            for _, element in iterparse(file):
                kind = _name(element)
                if kind in fixes:
                    fixes[kind] += _fix(element, f"{path}: {kind} {len(fixes[kind]) + 1}")
                    element.clear()
    except DefusedXmlException:
        raise ValueError(
            f"{path} declares XML entities, which GPX has no use for; remove them"
        ) from None
    except (ParseError, LookupError) as error:
        if not fixes["trkpt"]:
            raise ValueError(f"{path} is not valid GPX ({error}); export it again") from None
        logging.getLogger(__name__).warning(f"{path} breaks off ({error}); using the points before")
    return NavigationLog.from_fixes(fixes["trkpt"] or fixes["rtept"] or fixes["wpt"], "utc")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _fix(point: Element, where: str) -> list[list[float]]:
    """The point as a list of one fix, or of none if it has no time."""
    values = {_name(child): (child.text or "").strip() for child in point.iter()}
    if not values.get("time"):
        return []
    try:
        lat, lon = float(point.get("lat", "")), float(point.get("lon", ""))
        heading = float(values.get("heading") or math.nan)
        course = float(values.get("course") or values.get("bearing") or math.nan)
        if not (abs(lat) <= 90 and abs(lon) <= 360) or math.isinf(heading) or math.isinf(course):
            raise ValueError("an angle is out of range")
        return [[parse_utc(values["time"]).timestamp(), lat, lon, heading, course]]
    except ValueError as error:
        raise ValueError(f"{where} cannot be read ({error}); correct it or delete it") from None
