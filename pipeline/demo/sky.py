"""The demo's scene: two antennas beside the Øresund. Its masts and flights are invented."""

from typing import Any

from recordings.stations import Station

STATIONS = (
    Station("West", 98.4e6, (55.60, 12.02, 260.0)),
    Station("North", 98.7e6, (55.98, 12.38, 240.0)),
    Station("East", 98.95e6, (55.70, 13.12, 300.0)),
    Station("South", 99.2e6, (55.33, 12.33, 200.0)),
)

_FLIGHT_KEYS = "east_m", "north_m", "up_m", "speed_mps", "course_deg", "turn_deg_s", "snr_db"
_FLIGHTS = (
    (24e3, 14e3, 2400, 130, 215, 0.0, 30),
    (14e3, -22e3, 3600, 165, 140, -1.2, 29),
    (-16e3, 20e3, 10_400, 240, 55, 0.0, 28),
    (-20e3, -20e3, 7600, 215, 30, 0.6, 28),
    (38e3, -14e3, 11_300, 235, 300, 0.0, 27),
    (14e3, 28e3, 5800, 190, 160, -0.8, 29),
)

#: The settings of ``simulate``, but for the stations. Half a dongle's band halves the work.
SCENE: dict[str, Any] = {
    "seconds": 40,
    "rate": 1.024e6,
    "rx": (55.67, 12.48, 60),
    "seed": 3,
    "slip": (25.3, 3200),
    "aircraft": [dict(zip(_FLIGHT_KEYS, flight, strict=True)) for flight in _FLIGHTS],
}
