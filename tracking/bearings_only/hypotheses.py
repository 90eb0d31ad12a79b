"""A weighted set of modified polar Gaussians, each one hypothesis of what the target is doing.

They differ in the first range and speed, in whether the target stands still, and in when and how
it has manoeuvred. The frame does not move, so a target that stands still has exactly zero rates,
and a turn is a rotation of the two rates.

The constants are empirical. The manoeuvres' priors trade prompt detection for false alarms, and
the limits on the set trade accuracy for time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from numerics.angles import wrap_angle
from tracking.bearings_only import polar
from tracking.bearings_only.log import Floats
from tracking.gaussian import add_outer, copy_gaussian, kernel, propagate_covariance

#: Columns of `tags`: 1 if still; manoeuvres so far; the chance of one not yet reported; that
#: chance times its time; and the rate of a turn in progress.
STILL, TURNS, PENDING, PENDING_S, RATE, TAGS = 0, 1, 2, 3, 4, 5

#: A manoeuvre's turn [deg], its spread across and along the new course as shares of the speed,
#: and its probability. The last two rows change speed.
_MANOEUVRES = np.array(
    [
        *[
            (side * turn_deg, across, along, share)
            for turn_deg, across, along, share in (
                (15, 0.16, 0.03, 0.15),
                (45, 0.22, 0.06, 0.12),
                (85, 0.28, 0.08, 0.09),
                (130, 0.3, 0.1, 0.04),
            )
            for side in (-1, 1)
        ],
        (180, 0.35, 0.1, 0.04),
        (0, 0.1, 0.25, 0.11),
        (0, 1.0, 1.0, 0.05),
    ]
)
#: Rates of a long turn against the slowest, and the share of manoeuvres that start one.
_RATES = np.array([-27.0, -9.0, -3.0, -1.0, 1.0, 3.0, 9.0, 27.0])
_LONG_TURNS = 0.2
#: What may become of a long turn's rate, and the most probable that a change gets at one branching.
_RATE_CHANGES = np.array([0.0, 1 / 1.4, 1.4])
_MOST_RATE_CHANGE = 0.6
#: Each earlier manoeuvre adds this many times the first one's hazard, up to a probability of:
_HAZARD_GROWTH, _MOST_HAZARD = 2.0, 0.5
#: A still target's chance of a manoeuvre, against a moving one's.
_SETTING_OFF = 0.02
#: How many of the heaviest hypotheses branch, and how many survive a reduction.
_PARENTS = 16
KEPT = 160
CHILDREN = _PARENTS * (len(_MANOEUVRES) + len(_RATES))
#: Lighter hypotheses are pruned.
_LEAST_WEIGHT = 1e-9
#: Hypotheses merge if their states agree within these sigmas, and their turn rates by this share.
_MERGE_SIGMAS, _MERGE_RATE = 0.5, 0.1
#: The cap on the SD of log range, which keeps its exponential finite: a factor of 12.
_WIDEST_LOG_RANGE = 2.5
#: So many sigmas of range reach as far out as so many of log range.
_STRETCH = 1.6
#: An inverse range is positive, so one whose mean is near zero is really about this many of its
#: sigmas (0.67 is a half normal's median). Its mean would put the target at the end of the world.
_LEAST_INVERSE_RANGE = 0.6
#: The start of Ciura's gap sequence for a Shell sort.
_SORT_GAPS = (57, 23, 10, 4, 1)


class Hypotheses(NamedTuple):
    """Means, covariances, weights and tags, of which the first few are in use."""

    y: Floats
    P: Floats
    weight: Floats
    tags: Floats


class ManoeuvrePrior(NamedTuple):
    """What manoeuvres to expect.

    `hazard` is the chance of a first one at each branching; every earlier one raises it. A still
    target sets off at about `speed_mps`.
    """

    hazard: float
    speed_mps: float
    slow_turn_rad_s: float


def blank_hypotheses(room: int) -> Hypotheses:
    """Room for this many."""
    return Hypotheses(
        np.zeros((room, 4)), np.zeros((room, 4, 4)), np.zeros(room), np.zeros((room, TAGS))
    )


@kernel
def put(bank: Hypotheses, slot: int, source: Hypotheses, index: int, weight: float) -> None:
    """Copy one hypothesis, with a new weight."""
    copy_gaussian(bank.y[slot], bank.P[slot], source.y[index], source.P[index])
    bank.weight[slot] = weight
    for tag in range(TAGS):
        bank.tags[slot, tag] = source.tags[index, tag]


@kernel
def turn(y: Floats, P: Floats, angle: float, across: float, along: float, F: Floats) -> None:
    """Turn the velocity right, and blur it by these shares of the squared speed."""
    sin, cos = math.sin(angle), math.cos(angle)
    F.fill(0.0)
    F[0, 0], F[1, 1], F[2, 2], F[2, 3], F[3, 2], F[3, 3] = 1.0, 1.0, cos, sin, -sin, cos
    propagate_covariance(P, F)
    y[2], y[3] = cos * y[2] + sin * y[3], cos * y[3] - sin * y[2]
    uu, uv, vv = y[2] * y[2] + P[2, 2], y[2] * y[3] + P[2, 3], y[3] * y[3] + P[3, 3]
    P[2, 2] += across * vv + along * uu
    P[3, 3] += across * uu + along * vv
    P[2, 3] = P[3, 2] = P[2, 3] + (along - across) * uv


@kernel
def wander(y: Floats, P: Floats, step: float, density: float) -> None:
    """Add the continuous white acceleration [m²/s³] of the step just taken."""
    polar.add_acceleration(y, P, step, math.sqrt(density / step))
    rest = density * step**3 / 12 * y[1] ** 2  # of the position's variance, in squared ranges
    add_outer(P, (1.0, 0.0, -y[3], y[2]), rest)
    add_outer(P, (0.0, y[1], y[2], y[3]), rest)


@kernel
def _begin(bank: Hypotheses, slot: int, parent: int, chance: float, time_s: float) -> None:
    """Copy a hypothesis as one whose target begins a manoeuvre."""
    put(bank, slot, bank, parent, bank.weight[parent] * chance)
    tags = bank.tags[slot]
    tags[PENDING_S] += (1.0 - tags[PENDING]) * time_s
    tags[STILL], tags[TURNS], tags[PENDING] = 0.0, tags[TURNS] + 1.0, 1.0


@kernel
def branch(
    bank: Hypotheses, count: int, prior: ManoeuvrePrior, time_s: float, span: float, F: Floats
) -> int:
    """Let the likeliest hypotheses manoeuvre now, `span` seconds after they last could.

    Returns the new count.
    """
    for parent in range(min(count, _PARENTS)):
        rate = bank.tags[parent, RATE]
        chance = min(prior.hazard * (1.0 + _HAZARD_GROWTH * bank.tags[parent, TURNS]), _MOST_HAZARD)
        if bank.tags[parent, STILL] > 0.5:
            chance *= _SETTING_OFF
            _begin(bank, count, parent, chance, time_s)
            add_outer(bank.P[count], (0.0, 0.0, bank.y[count, 1], 0.0), prior.speed_mps**2)
            add_outer(bank.P[count], (0.0, 0.0, 0.0, bank.y[count, 1]), prior.speed_mps**2)
            count += 1
        elif rate != 0.0:
            chance = min(abs(rate) * span, _MOST_RATE_CHANGE)  # about one change per radian
            for change in _RATE_CHANGES:
                put(bank, count, bank, parent, bank.weight[parent] * chance / len(_RATE_CHANGES))
                bank.tags[count, RATE] = rate * change
                count += 1
        else:
            for kind in _MANOEUVRES:
                angle_deg, across, along, share = kind[0], kind[1], kind[2], kind[3]
                _begin(bank, count, parent, chance * share * (1.0 - _LONG_TURNS), time_s)
                turn(bank.y[count], bank.P[count], math.radians(angle_deg), across**2, along**2, F)
                count += 1
            for multiple in _RATES:
                _begin(bank, count, parent, chance * _LONG_TURNS / len(_RATES), time_s)
                bank.tags[count, RATE] = multiple * prior.slow_turn_rad_s
                count += 1
        bank.weight[parent] *= 1.0 - chance
    return count


@kernel
def _by_weight(weight: Floats) -> Any:
    """Indices from heaviest to lightest. A Shell sort compiles far faster than `np.argsort`."""
    order = np.zeros(len(weight), np.int64)
    for i in range(len(weight)):
        order[i] = i
    for gap in _SORT_GAPS:
        for i in range(gap, len(weight)):
            moving, j = order[i], i
            while j >= gap and weight[order[j - gap]] < weight[moving]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = moving
    return order


@kernel
def reduce(bank: Hypotheses, count: int, spare: Hypotheses) -> int:
    """Merge hypotheses that agree and drop the lightest; return the new count, heaviest first."""
    y, P, weight, tags = spare.y, spare.P, spare.weight, spare.tags
    kept = 0
    for c in _by_weight(bank.weight[:count]):
        w, s, rho, rate = bank.weight[c], bank.y[c, 1], bank.y[c, 3], bank.tags[c, RATE]
        if w < _LEAST_WEIGHT:
            break
        s_gate, rho_gate = _MERGE_SIGMAS**2 * bank.P[c, 1, 1], _MERGE_SIGMAS**2 * bank.P[c, 3, 3]
        twin = -1
        for other in range(kept):
            near = (y[other, 1] - s) ** 2 <= s_gate and (y[other, 3] - rho) ** 2 <= rho_gate
            near = near and abs(tags[other, RATE] - rate) <= _MERGE_RATE * abs(rate)
            if near and polar.alike(y[other], P[other], bank.y[c], bank.P[c], _MERGE_SIGMAS):
                twin = other
                break
        if twin >= 0:
            weight[twin] += w
            polar.merge(y[twin], P[twin], bank.y[c], bank.P[c], w / weight[twin])
            for tag in range(TAGS):
                tags[twin, tag] += w / weight[twin] * (bank.tags[c, tag] - tags[twin, tag])
        elif kept < KEPT:
            put(spare, kept, bank, c, w)
            kept += 1
    for slot, c in enumerate(_by_weight(weight[:kept])):
        put(bank, slot, spare, c, weight[c])
    return kept


@kernel
def summarise(
    bank: Hypotheses, count: int, observer: Floats, x: Floats, P: Floats, work: Floats
) -> None:
    """One Cartesian Gaussian for the whole set. `work` is 5 by 4.

    Moments are taken in log range, where neither near nor far hypotheses drown the others. The
    range's sigma is then stretched, so that the 95% ellipse reaches about two out in log range.
    """
    y, Q, total = work[4], work[:4], 0.0
    for c in range(count):
        if bank.weight[c] > 0.0:
            copy_gaussian(y, Q, bank.y[c], bank.P[c])
            y[1] = max(y[1], _LEAST_INVERSE_RANGE * math.sqrt(Q[1, 1]))
            scale = 1.0 / y[1]
            for i in range(4):
                Q[i, 1] *= scale
                Q[1, i] *= scale
            y[1] = math.log(y[1])
            if total == 0.0:
                copy_gaussian(x, P, y, Q)
            total += bank.weight[c]
            polar.merge(x, P, y, Q, bank.weight[c] / total)
    spread = math.sqrt(P[1, 1])
    x[0], x[1] = wrap_angle(x[0]), math.exp(x[1])
    scale = x[1] * math.expm1(_STRETCH * min(spread, _WIDEST_LOG_RANGE)) / (_STRETCH * spread)
    for i in range(4):
        P[i, 1] *= scale
        P[1, i] *= scale
    y.fill(0.0)
    polar.to_cartesian(x, P, observer, y[:2], Q)
