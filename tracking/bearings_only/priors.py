"""The Gaussian that a filter starts from, made of the first bearing and what is known besides."""

import math

import numpy as np

from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.options import (
    PEACH_VELOCITY_SIGMA_MPS,
    FilterOptions,
    Pair,
    PaperPrior,
)

_UNIFORM = math.sqrt(12)  # width over standard deviation
#: A closing course is even over half a circle (Arulampalam et al. 2004, section 5).
_COURSE_SIGMA_RAD = math.pi / _UNIFORM
#: Cells cover a stated range prior out to these sigmas, but reach no nearer than a share of its
#: mean, since they are geometric. The share is empirical.
_PRIOR_SIGMAS, _NEAREST_SHARE = 3, 1 / 16
#: There are at least Peach's eight cells. The most bounds the cost.
_FEWEST_CELLS, _MOST_CELLS = 8, 24


def polar_gaussian(length: Pair, angle_rad: Pair) -> tuple[Floats, Floats]:
    """The linearised (east, north) mean and covariance of a length and a bearing, each with SD."""
    sin, cos = math.sin(angle_rad[0]), math.cos(angle_rad[0])
    along, across = length[1] ** 2, (length[0] * angle_rad[1]) ** 2
    shared = (along - across) * sin * cos
    covariance = [
        [along * sin**2 + across * cos**2, shared],
        [shared, along * cos**2 + across * sin**2],
    ]
    return np.array([length[0] * sin, length[0] * cos]), np.array(covariance)


def stated(prior: Pair | None, limits: Pair | None) -> Pair | None:
    """The mean and SD that the user gave, or else those of an even spread between the limits."""
    if prior is not None or limits is None:
        return prior
    return (limits[0] + limits[1]) / 2, (limits[1] - limits[0]) / _UNIFORM


def velocity_prior(
    log: BearingLog, options: FilterOptions, paper: PaperPrior
) -> tuple[Floats, Floats]:
    """The mean and covariance of the target's first velocity."""
    limits, closing = options.speed_limits_mps, options.closing
    if limits and paper.speed_mps and limits[0] <= paper.speed_mps[0] <= limits[1]:
        limits = None  # they only cut the paper's prior
    speed = stated(options.speed_prior_mps, limits)
    if speed is None:
        speed = paper.speed_mps
        closing = speed is not None if closing is None else closing
    if closing:
        speed = speed or (PEACH_VELOCITY_SIGMA_MPS / 2, PEACH_VELOCITY_SIGMA_MPS / 2)
        return polar_gaussian(speed, (log.bearing_rad[0] + math.pi, _COURSE_SIGMA_RAD))
    if speed is None:
        return log.observer_velocity_mps()[0], PEACH_VELOCITY_SIGMA_MPS**2 * np.eye(2)
    return np.zeros(2), (speed[0] ** 2 + speed[1] ** 2) / 2 * np.eye(2)  # any course


def state_along_bearing(
    log: BearingLog, range_m: Pair, sigma_rad: float, velocity: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The state and covariance of a target at `range_m` (mean, SD) along the first bearing."""
    offset, spread = polar_gaussian(range_m, (log.bearing_rad[0], sigma_rad))
    covariance = np.zeros((4, 4))
    covariance[:2, :2], covariance[2:, 2:] = spread, velocity[1]
    return np.concatenate([log.observer_m[0] + offset, velocity[0]]), covariance


def first_range(options: FilterOptions, paper: PaperPrior) -> Pair:
    """The mean and SD of the first range."""
    return stated(options.range_prior_m, options.range_limits_m) or paper.range_m


def first_state(
    log: BearingLog, sigma_rad: float, options: FilterOptions, paper: PaperPrior
) -> tuple[Floats, Floats]:
    """The state and covariance once the first bearing is known."""
    return state_along_bearing(
        log, first_range(options, paper), sigma_rad, velocity_prior(log, options, paper)
    )


def range_cells(
    options: FilterOptions, default_limits_m: Pair, count: int | None = None
) -> tuple[Floats, Floats, Floats]:
    """Split the first range geometrically: each cell's centre, SD and probability.

    There is one cell per octave unless `count` is given.
    """
    prior = options.range_prior_m
    if prior is not None:
        mean, reach = prior[0], _PRIOR_SIGMAS * prior[1]
        default_limits_m = (max(mean - reach, _NEAREST_SHARE * mean), mean + reach)
    low, high = options.range_limits_m or default_limits_m
    count = count or min(max(round(math.log2(high / low)), _FEWEST_CELLS), _MOST_CELLS)
    edges = np.geomspace(low, high, count + 1)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    weights = np.ones(count)
    if prior is not None:
        exponent = -0.5 * ((centres - prior[0]) / prior[1]) ** 2
        weights = widths * np.exp(exponent - exponent.max())
    return centres, widths / _UNIFORM, weights / weights.sum()
