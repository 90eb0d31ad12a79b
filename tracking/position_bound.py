"""How well one interval's ranges and Dopplers can place an aircraft: the Cramér-Rao bound.

Points are Cartesian east, north and up from the receiver. Position and velocity are both unknown,
so three paths' Dopplers only give the velocity, and a fourth's begins to help the position.
"""

import math

import numpy as np

from tracking.geodesy import Floats

#: An airliner's speed, and the SDs of what is known beforehand of its velocity [m/s].
SPEED_MPS, SIGMA_VELOCITY_MPS = 200.0, (200.0, 200.0, 7.0)

_COURSES_RAD = np.arange(4) * math.pi / 4  # the opposite ones give the same
_SIGMA_PLACE_M = 1e6  # only keeps an unobservable direction finite


def position_covariance(
    position_m: Floats, velocity_mps: Floats, masts_m: Floats, sigmas: Floats, sigma_height_m: float
) -> Floats:
    """The bound on the covariance of position, shape (..., 3, 3).

    Parameters
    ----------
    position_m, velocity_mps : shape (..., 3)
    masts_m : shape (n, 3)
        Each path's transmitter.
    sigmas : shape (n, 2)
        Each path's SD of bistatic range [m] and of its rate [m/s].
    sigma_height_m
        How well the height is known beforehand.
    """
    velocity = velocity_mps[..., None, :]
    outward, turning = np.zeros(
        (2, *np.broadcast_shapes(position_m[..., None, :].shape, masts_m.shape))
    )
    for end_m in (np.zeros(3), masts_m):
        leg_m = position_m[..., None, :] - end_m
        length_m = np.maximum(np.linalg.norm(leg_m, axis=-1, keepdims=True), 1.0)
        along = leg_m / length_m
        outward += along
        turning += (velocity - along * np.vecdot(along, velocity)[..., None]) / length_m
    by_range = np.concatenate([outward, np.zeros_like(outward)], axis=-1) / sigmas[:, :1]
    by_rate = np.concatenate([turning, outward], axis=-1) / sigmas[:, 1:]
    prior = np.array(
        [_SIGMA_PLACE_M, _SIGMA_PLACE_M, max(sigma_height_m, 1.0), *SIGMA_VELOCITY_MPS]
    )
    information = by_range.mT @ by_range + by_rate.mT @ by_rate + np.diag(prior**-2)
    return np.linalg.inv(information)[..., :3, :3]


def expected_error_m(
    position_m: Floats, masts_m: Floats, sigmas: Floats, sigma_height_m: float
) -> Floats:
    """The RMS error over the ground, shape (...), of level flight on any course.

    The arguments are those of `position_covariance`.
    """
    variances = []
    for course in _COURSES_RAD:
        velocity_mps = SPEED_MPS * np.array([math.sin(course), math.cos(course), 0])
        covariance = position_covariance(position_m, velocity_mps, masts_m, sigmas, sigma_height_m)
        variances.append(covariance[..., 0, 0] + covariance[..., 1, 1])
    return np.sqrt(np.mean(variances, axis=0))
