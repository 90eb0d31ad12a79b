"""Whether the bearing jumps where one source hands over to another.

Constants with no stated origin are empirical.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from numerics.angles import wrap_angle
from tracking.bearings_only.log import BearingLog, Floats, bearing_of
from tracking.transmitters.mixture import Fit, Sightings
from tracking.transmitters.turns import Indices, Turns, owners, usual_step_s

#: Two turns meet if they are within this many usual steps of each other.
_MEETING_STEPS = 8
#: A bearing's level either side of a handover is the mean of up to this many.
_LEVEL_ROWS = 5
#: A jump is this many standard errors, and no less than a compass can be out.
_JUMP_SIGMAS, _LEAST_JUMP_RAD = 3.0, math.radians(3)
#: It must be this many times the steps beside it that go the same way, unless those are jumps.
_OVER_TREND, _GREATEST_TREND_RAD = 2.0, math.radians(30)
#: An array's error changes with the way it faces, by up to the first angle in a turn of the second.
_CORNER_ERROR_RAD, _CORNER_RAD = math.radians(20), math.radians(20)


class Handovers(NamedTuple):
    """How often two sources follow each other in each way.

    Attributes
    ----------
    clear
        With a jump that two single bearings show.
    slight
        With one that only the mean of several shows.
    seamless
        With none.
    waited
        After a silence, in which a target could have gone anywhere.
    interrupted
        After other sources.
    """

    clear: int
    slight: int
    seamless: int
    waited: int
    interrupted: int


def count_handovers(data: Sightings, fit: Fit, owner: Indices, group: Indices) -> Handovers:
    """Count the changes between groups of sources, as if those of group -1 were not there."""
    turns = Turns.of(data.log, np.where(group[owner] >= 0, owner, -1))
    between = group[turns.source[turns.followers - 1]] != group[turns.source[turns.followers]]
    before, after = turns.last[turns.followers - 1], turns.first[turns.followers]
    meet = meeting(data.log, before, after)
    jump, least = _change_of_level(data, fit, turns)
    jumps = meet & (jump > np.maximum(least, _allowance(data.log, before, after)))
    clear = jumps & is_clear_jump(data, fit, before, after)
    others = np.cumsum(owners(fit) >= 0)
    silent = others[after] - others[before] <= _MEETING_STEPS * len(data.scatter_rad)
    kinds = clear, jumps & ~clear, meet & ~jumps, ~meet & silent, ~meet & ~silent
    return Handovers(*(int(kind[between].sum()) for kind in kinds))


def stuck_sources(data: Sightings, fit: Fit, owner: Indices) -> Indices:
    """The sources whose bearing holds along a street, and turns with the observer at its end.

    A receiver that has lost sync gives such bearings: they are fixed to the vehicle.
    """
    log, turns = data.log, Turns.of(data.log, owner)
    seen = log.bearing_rad - fit.residual_rad[np.arange(len(log)), owner]
    swing = np.abs(wrap_angle(seen[turns.rows] - np.repeat(seen[turns.first], turns.sizes)))
    holds = ~np.isin(turns.source, owner[turns.rows[swing > _LEAST_JUMP_RAD]])
    holds &= turns.sizes > _LEVEL_ROWS
    after = turns.followers
    ends = turns.last[after - 1], turns.first[after]
    turned = _turned(log, *ends)
    along = np.abs(wrap_angle(seen[ends[1]] - seen[ends[0]] - turned)) < _CORNER_RAD / 2
    after = after[along & (np.abs(turned) > _CORNER_RAD) & holds[after] & holds[after - 1]]
    return np.union1d(turns.source[after], turns.source[after - 1])


def meeting(log: BearingLog, before: Indices, after: Indices) -> NDArray[np.bool_]:
    """Whether each pair of rows is close in time."""
    return log.time_s[after] - log.time_s[before] <= _MEETING_STEPS * usual_step_s(log)


def is_clear_jump(data: Sightings, fit: Fit, before: Indices, after: Indices) -> NDArray[np.bool_]:
    """Whether each pair of one sensor's rows differs by more than noise and motion explain."""
    log = data.log
    angles = np.array([log.bearing_rad, log.mirror_rad])
    sizes = np.abs(wrap_angle(angles[:, None, after] - angles[None, :, before]))
    way = np.sign(wrap_angle(angles[0, after] - angles[0, before]))
    into, out_of = _steps(log, log.bearing_rad)
    beside = way * [into[before], out_of[after]]
    trend = np.where(beside < _GREATEST_TREND_RAD, beside, 0).max(axis=0).clip(0)
    steps = np.maximum((log.time_s[after] - log.time_s[before]) / usual_step_s(log), 1)
    noise = _JUMP_SIGMAS * math.sqrt(2) * _white_noise(data, fit)[log.sensor[after]]
    least = np.maximum(noise + _OVER_TREND * trend * np.sqrt(steps), _allowance(log, before, after))
    return np.fmin.reduce(sizes, axis=(0, 1)) > least


def _white_noise(data: Sightings, fit: Fit) -> Floats:
    """Each sensor's [rad]. Close transmitters swell the scatter, and drift the fitted noise."""
    return np.minimum(data.scatter_rad, fit.mixture.sigma_rad)


def _steps(log: BearingLog, angle_rad: Floats) -> tuple[Floats, Floats]:
    """Each angle's change from its sensor's last row, and to its next."""
    into, out_of = np.zeros((2, len(log)))
    for rows in log.sensor_rows():
        into[rows[1:]] = out_of[rows[:-1]] = wrap_angle(np.diff(angle_rad[rows]))
    return into, out_of


def _allowance(log: BearingLog, before: Indices, after: Indices) -> Floats:
    """The jump that the sensor itself may make between each pair of rows [rad]."""
    at_corner = np.abs(_turned(log, before, after)) > _CORNER_RAD
    return np.where(at_corner, _CORNER_ERROR_RAD, _LEAST_JUMP_RAD)


def _turned(log: BearingLog, before: Indices, after: Indices) -> Floats:
    """How far the observer turns about each pair of rows [rad]."""
    course = bearing_of(log.observer_velocity_mps())
    reach = 2 + len(log) // 200  # rows over which that velocity is differenced
    earlier, later = np.arange(len(log)), np.arange(len(log))
    for rows in log.sensor_rows():
        index = np.arange(len(rows))
        earlier[rows], later[rows] = (
            rows[(index - 2).clip(0)],
            rows[(index + reach).clip(0, index[-1:])],
        )
    return wrap_angle(course[later[after]] - course[earlier[before]])


def _change_of_level(data: Sightings, fit: Fit, turns: Turns) -> tuple[Floats, Floats]:
    """The jump at each handover, and the least that is more than noise [rad]."""
    after, residual = turns.followers, fit.residual_rad
    old, new, edge = turns.source[after - 1], turns.source[after], turns.edges[after]
    own = residual[turns.rows, np.repeat(turns.source, turns.sizes)]
    totals = np.concatenate([[0], np.cumsum(own)])
    n_old, n_new = (np.minimum(turns.sizes[each], _LEVEL_ROWS) for each in (after - 1, after))
    levels = (totals[edge + n_new] - totals[edge]) / n_new
    levels -= (totals[edge] - totals[edge - n_old]) / n_old
    ends = turns.last[after - 1], turns.first[after]
    early, late = (residual[row, old] - residual[row, new] + levels for row in ends)
    crossed = (early * late < 0) & (np.abs(early - late) < math.pi / 2)
    sigma = _white_noise(data, fit)[data.log.sensor[ends[1]]]
    return (
        np.where(crossed, 0, np.minimum(np.abs(early), np.abs(late))),
        _JUMP_SIGMAS * sigma * np.sqrt(1 / n_old + 1 / n_new),
    )
