"""The two kinds of truth, and a collector for reports that come one at a time."""

import math
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from recordings.text.decoding import as_western, tidy

Floats = NDArray[np.float64]

FOOT_M = 0.3048
KNOT_MPS = 1852 / 3600
_MAX_NAME_CHARS = 64


@dataclass(frozen=True, slots=True)
class SimulatedFlight:
    """Rows in time order, shape (n, 6): time [s], range [m], Doppler [Hz], east, north, up [m].

    The position is from the receiver, or NaN. `places`, shape (n, 3), holds its WGS84 latitude and
    longitude [deg] and height [m], if every row gave them.
    """

    id: str
    rows: Floats
    callsign: str = ""
    places: Floats | None = None


@dataclass(frozen=True, slots=True)
class Flight:
    """One aircraft's reports, each table in time order.

    Attributes
    ----------
    positions : shape (n, 4)
        Unix time [s], WGS84 latitude and longitude [deg], and height [m].
    velocities : shape (k, 4)
        Unix time [s], and speed to the east, north and up where it is [m/s]. k may be 0.
    """

    id: str
    callsign: str
    positions: Floats
    velocities: Floats


def in_time_order(rows: Floats) -> Floats:
    """Rows sorted by their first column, with one row for each time."""
    return rows[np.unique(rows[:, 0], return_index=True)[1]]


class FlightLog:
    """Gathers reports by aircraft. NaN stands for a value not reported; nonsense is dropped."""

    def __init__(self) -> None:
        self._positions: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._velocities: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._callsigns: dict[str, Counter[str]] = defaultdict(Counter)

    def position(self, name: str, time_s: float, lat: float, lon: float, height_m: float) -> None:
        """Note where an aircraft was. A missing height is taken from its other reports."""
        if abs(lat) <= 90 and abs(lon) <= 360 and 0 <= time_s < 1e10:
            height_m = height_m if abs(height_m) < 1e5 else math.nan
            self._positions[name].extend((time_s, lat, lon, height_m))

    def velocity(self, name: str, time_s: float, speed: float, track: float, climb: float) -> None:
        """Note its ground speed [m/s], track [deg] and rate of climb [m/s]."""
        if 0 <= speed < 3e3 and abs(track) <= 360 and 0 <= time_s < 1e10:
            east, north = (speed * f(math.radians(track)) for f in (math.sin, math.cos))
            self._velocities[name].extend((time_s, east, north, climb if abs(climb) < 1e3 else 0))

    def callsign(self, name: str, callsign: str) -> None:
        """Note its callsign. The one most often heard is kept."""
        if callsign.strip():
            self._callsigns[name][callsign] += 1

    def flights(self) -> list[Flight]:
        """Every aircraft that gave a position and a height, in order of address."""
        flights = []
        for name in sorted(self._positions):
            positions, velocities = (
                in_time_order(np.array(table[name]).reshape(-1, 4))
                for table in (self._positions, self._velocities)
            )
            known = positions[np.isfinite(positions[:, 3])]
            if len(known):
                positions[:, 3] = np.interp(positions[:, 0], known[:, 0], known[:, 3])
                heard = self._callsigns[name].most_common(1)
                callsign = heard[0][0] if heard else ""
                flights.append(Flight(_name(name), _name(callsign), positions, velocities))
        return flights


def _name(text: str) -> str:
    printable = "".join(c for c in tidy(as_western(text)) if c.isprintable())
    return printable[:_MAX_NAME_CHARS]
