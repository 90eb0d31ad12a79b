"""Which bearings share a bias: those of one sensor, or of one fixed station if none is named."""

from dataclasses import replace

import numpy as np

from tracking.bearings_only.log import BearingLog, Floats

#: Biases are solved for together, at a cost that grows as the square of their number. The sensors
#: beyond this many, which have the fewest bearings, count as one.
MOST_SENSORS = 32
#: Places are stations if they have at least this many bearings each, on average. Empirical.
_LEAST_PER_STATION = 4


def by_station(log: BearingLog) -> BearingLog:
    """The log with a sensor for each station, where one label covers a few that report in turn."""
    sensor = log.sensor.copy()
    for rows in log.sensor_rows():
        east, north = log.observer_m[rows].T
        _, first, place = np.unique(east + 1j * north, return_index=True, return_inverse=True)
        # One sensor that stops at each place moves once less than there are places.
        in_turn = np.count_nonzero(np.diff(place)) >= 2 * len(first)
        if in_turn and len(first) <= min(len(rows) // _LEAST_PER_STATION, MOST_SENSORS):
            order = np.argsort(np.argsort(first))[place]
            sensor[rows] = np.where(order > 0, sensor.max() + order, sensor[rows])
    return replace(log, sensor=np.minimum(sensor, MOST_SENSORS - 1))


def without_bias(log: BearingLog, bias_rad: Floats) -> BearingLog:
    """The log with each bearing's bias (n,) taken off. A crooked line array's mirror turns too."""
    return replace(
        log, bearing_rad=log.bearing_rad - bias_rad, mirror_rad=log.mirror_rad - bias_rad
    )
