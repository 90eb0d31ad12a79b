"""The "idealised" filter of Aidala and Hammel 1983: a polar EKF linearised about the truth."""

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only import polar
from tracking.bearings_only.log import BearingLog, Floats


def idealised_filter(
    log: BearingLog, truth: Floats, start: tuple[Floats, Floats], greatest_m: float, until: int
) -> tuple[Floats, Floats]:
    """The last state and covariance, in Cartesian terms, of a filter with one sensor.

    It begins from the modified polar Gaussian `start`. Up to row `until` it is linearised about
    `truth`, shape (n, 4), and after that about its own estimate, as ``mp-ekf`` is.
    """
    place, velocity, F = log.observer_m, log.observer_velocity_mps(), np.zeros((4, 4))
    y, P = start[0].copy(), start[1].copy()
    for k, step in enumerate(np.diff(log.time_s), 1):
        about, offset = y, np.zeros(4)
        if k <= until:
            about = truth[k - 1].copy()
            polar.from_cartesian(about, np.eye(4), place[k - 1], velocity[k - 1], F)
            offset = y - about
            offset[0] = wrap_angle(offset[0])
        deviation = tuple(place[k] - place[k - 1] - step * velocity[k - 1])
        polar.predict(about, P, step, deviation, tuple(velocity[k] - velocity[k - 1]), F)
        y, variance = about + F @ offset, P[0, 0] + log.sigma_rad[k] ** 2
        y += P[:, 0] / variance * wrap_angle(log.bearing_rad[k] - y[0])
        P -= np.outer(P[0], P[0]) / variance
        polar.limit_range(y, P, greatest_m)
    polar.to_cartesian(y, P, place[-1], velocity[-1], F)
    return y, P
