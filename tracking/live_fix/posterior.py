"""Where the transmitter may be: a grid in bearing and log range, refined where it is likely.

The grid is made afresh for each solution, so an early mistake cannot last, and it follows several
separate places as well as one. Constants with no stated origin are empirical.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.error_model import BIAS_SIGMA_RAD, bias_levels
from tracking.live_fix.likelihood import Likelihood
from tracking.live_fix.normal_points import Floats

#: From the observer's own car to beyond any radio horizon.
_NEAREST_M, _FARTHEST_M = 2.0, 150e3
#: The prior is even over the drive, or over this radius if that is more. Farther out, each octave
#: of range is half as likely as the one before, as in the offline fix.
_LEAST_CORE_M, _PRIOR_POWER = 2000.0, 3
_FIRST_SECTORS, _MOST_HALVINGS = 16, 14
#: The cells within this of the best one's log mass are halved, and at least the fewest; but no
#: more than the most, which end the refinement.
_DEPTH, _FEWEST, _MOST = 9.0, 40, 320
#: The chance that a sensor has no bias at all, as for the offline fix.
_TRUE_MOUNT = sum(each.probability for each in bias_levels(BIAS_SIGMA_RAD) if not each.sigma_rad)
_QUARTERS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


@dataclass(frozen=True, slots=True)
class Posterior:
    """Cells about `pole_m`, each `step` wide in bearing [rad] and in the log of range [m].

    Attributes
    ----------
    cells : shape (n, 2)
        Each cell's lower edges, in steps.
    weight : shape (n,)
        Its probability. That of the cells left out is negligible.
    biased_weight : shape (n,)
        The same, if the mount is not taken to be true.
    """

    pole_m: Floats
    step: float
    cells: NDArray[np.intp]
    weight: Floats
    biased_weight: Floats

    @property
    def places_m(self) -> Floats:
        """East and north of each cell's middle, shape (n, 2)."""
        return self.pole_m + _offsets(self.cells, self.step)[0]

    def credibility(self) -> Floats:
        """For each cell, the probability of all the ground that is likelier, area for area."""
        order = np.argsort(-self.weight * np.exp(-2 * self.step * self.cells[:, 1]))
        ranked = np.cumsum(self.weight[order]) - self.weight[order] / 2
        return ranked[np.argsort(order)]


def posterior(likelihood: Likelihood) -> Posterior:
    """The posterior, about the newest normal point."""
    observers_m = likelihood.points.rays[:, 0, :2]
    pole_m, middle_m = observers_m[-1], observers_m.mean(axis=0)
    core_m = max(float(np.hypot(*np.ptp(observers_m, axis=0))) / 2, _LEAST_CORE_M)

    def log_mass(cells: NDArray[np.intp], step: float, *, blurred: bool) -> Floats:
        offsets_m, range_m = _offsets(cells, step)
        places_m = pole_m + offsets_m
        prior = -_PRIOR_POWER / 2 * np.log(core_m**2 + np.sum((places_m - middle_m) ** 2, axis=1))
        # A blurred cell scores for all that it covers, and not only for its middle.
        blur_m = range_m * step * (0.5 if blurred else 0.0)
        return likelihood(places_m, blur_m) + prior + 2 * np.log(range_m)

    step = math.tau / _FIRST_SECTORS
    rings = np.arange(int(math.log(_NEAREST_M) / step), math.ceil(math.log(_FARTHEST_M) / step))
    cells = np.stack(np.meshgrid(np.arange(_FIRST_SECTORS), rings), axis=-1).reshape(-1, 2)
    for _ in range(_MOST_HALVINGS):
        mass = log_mass(cells, step, blurred=True)[0]
        likely = np.count_nonzero(mass > mass.max() - _DEPTH)
        best = np.argsort(-mass)[: min(max(likely, _FEWEST), 2 * _MOST)]
        cells, step = (2 * cells[best, None] + _QUARTERS).reshape(-1, 2), step / 2
        if likely > _MOST / 2:
            break
    mass = log_mass(cells, step, blurred=False)
    biased, true = np.exp(mass - mass.max())
    weight = (1 - _TRUE_MOUNT) * biased + _TRUE_MOUNT * true
    return Posterior(pole_m, step, cells, weight / weight.sum(), biased / biased.sum())


def _offsets(cells: NDArray[np.intp], step: float) -> tuple[Floats, Floats]:
    bearing_rad, log_range = ((cells + 0.5) * step).T
    range_m = np.exp(log_range)
    return range_m[:, None] * np.column_stack([np.sin(bearing_rad), np.cos(bearing_rad)]), range_m
