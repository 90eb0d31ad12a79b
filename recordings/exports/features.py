"""What the map formats draw."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from recordings.text import format_utc

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True, kw_only=True, slots=True)
class Feature:
    """One thing on a map.

    Attributes
    ----------
    shape
        A ``path`` is where something went, with a time for each point. A ``line`` and the closed,
        anticlockwise outline of an ``area`` are figures that hold at one time, like a ``point``.
    kind
        What it shows, such as ``track`` or ``error_ellipse``.
    group
        Features of one target share a number, and so a colour.
    points : shape (n, 2)
        WGS84 latitude and longitude [deg].
    heights_m : shape (n,)
        Above the WGS84 ellipsoid; None for a feature that lies on the ground.
    times_s : shape (n,) for a path, else (1,)
        Seconds since 1970 UTC; None where the run's start is not known.
    """

    shape: Literal["point", "path", "line", "area"]
    kind: str
    name: str
    group: int = 0
    points: NDArray[np.float64]
    heights_m: NDArray[np.float64] | None = None
    times_s: NDArray[np.float64] | None = None
    properties: dict[str, Any] = field(default_factory=dict)

    def of_station(self, station: str, group: int) -> Self:
        """The same, marked as one of several stations'."""
        about = {"station": station} | self.properties
        return replace(self, name=f"{station}: {self.name}", group=group, properties=about)

    def lon_lat(self) -> list[list[float]]:
        """Longitude and latitude, to a tenth of a millimetre."""
        return list(np.round(self.points[:, ::-1], 9).tolist())

    def coordinates(self) -> list[list[float]]:
        """Longitude, latitude and then any height, to a tenth of a metre."""
        heights = [] if self.heights_m is None else [self.heights_m.round(1)]
        return list(np.column_stack([self.lon_lat(), *heights]).tolist())

    def times_utc(self) -> list[str]:
        """The times in ISO 8601; none if they are unknown."""
        return [] if self.times_s is None else utc_texts(self.times_s)

    def facts(self) -> dict[str, Any]:
        """The kind, times and known properties, as plain values."""
        facts: dict[str, Any] = {"kind": self.kind}
        if self.times_s is not None:
            first, last = utc_texts(self.times_s[[0, -1]])
            facts |= {"start_utc": first, "end_utc": last} if self.shape == "path" else {}
            facts["time_utc"] = last
        for name, given in self.properties.items():
            value = given.item() if isinstance(given, np.generic) else given
            if not isinstance(value, float):
                facts[name] = value
            elif math.isfinite(value):
                facts[name] = round(value, 4)
        return facts


def utc_texts(times_s: NDArray[np.float64]) -> list[str]:
    """ISO 8601 to the nearest millisecond, all of one length so that they sort as text."""
    return [format_utc(time_s + 5e-4, "milliseconds") for time_s in times_s.tolist()]


def xml_text(value: Any) -> str:
    """A value as the content of an XML element or attribute."""
    return escape(_NOT_XML.sub("\ufffd", str(value)), {'"': "&quot;"})
