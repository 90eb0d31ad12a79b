"""Monte Carlo measures of an estimator, as the papers define them."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from tracking.bearings_only import polar
from tracking.bearings_only.bounds import posterior_bound, steady_range_bound
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.options import FilterOptions, PaperPrior
from tracking.bearings_only.priors import first_state
from tracking.bearings_only.scenarios import Encounter

Quantity = Literal["position", "range", "normalised"]


class RunErrors(NamedTuple):
    """One run's errors in the form in which they are averaged, or their mean over runs.

    Attributes
    ----------
    position_m, range_m : ndarray, shapes (t, 2) and (t,)
        Estimate minus truth.
    position_squared, range_squared, normalised_squared : ndarray, shape (t,)
        Their squared sizes [m²], and that of the range error over the filter's own sigma.
    nees : ndarray, shape (t,)
        The normalised estimation error squared of all four states.
    modes, noise_rad : ndarray, shapes (t, modes) and (n,)
        The estimate's mode probabilities and noise.
    """

    position_m: Floats
    range_m: Floats
    position_squared: Floats
    range_squared: Floats
    normalised_squared: Floats
    nees: Floats
    modes: Floats
    noise_rad: Floats


def run_errors(estimate: Estimate, truth: Floats) -> RunErrors:
    """One run's errors at each time. `truth` is the target's state, shape (t, 4)."""
    error = estimate.state - truth
    range_error = estimate.range_m - np.hypot(*(truth[:, :2] - estimate.observer_m).T)
    inverse = np.linalg.pinv(np.nan_to_num(estimate.covariance), rcond=1e-15, hermitian=True)
    return RunErrors(
        position_m=error[:, :2],
        range_m=range_error,
        position_squared=np.sum(error[:, :2] ** 2, axis=1),
        range_squared=range_error**2,
        normalised_squared=(range_error / estimate.sigma_range_m) ** 2,
        nees=np.einsum("ti,tij,tj->t", error, inverse, error),
        modes=estimate.mode_probability,
        noise_rad=estimate.noise_rad,
    )


@dataclass(slots=True)
class ErrorStatistics:
    """Running sums of `run_errors`, and the measures that follow from them."""

    runs: int = 0
    sums: RunErrors | None = None

    def add(self, errors: RunErrors) -> None:
        """Count one more run."""
        self.runs += 1
        self.sums = errors if self.sums is None else RunErrors(*map(np.add, self.sums, errors))

    @property
    def mean(self) -> RunErrors:
        """The mean over runs at each time."""
        if self.sums is None:
            raise ValueError("every run diverged, so there is no mean error; try more runs")
        return RunErrors(*(total / self.runs for total in self.sums))

    def final_bias_m(self, quantity: Quantity) -> float:
        """The size of the mean ``position`` or ``range`` error at the last time."""
        error = self.mean.position_m if quantity == "position" else self.mean.range_m
        return float(np.linalg.norm(error[-1]))

    def rms(self, quantity: Quantity) -> Floats:
        """The RMS error at each time, shape (t,)."""
        return np.sqrt(self._mean_square(quantity))

    def rtams(self, quantity: Quantity, first_row: int) -> float:
        """The root time-averaged mean square error, from `first_row` to the end."""
        return math.sqrt(self._mean_square(quantity)[first_row:].mean())

    def _mean_square(self, quantity: Quantity) -> Floats:
        if quantity == "position":
            return self.mean.position_squared
        return self.mean.range_squared if quantity == "range" else self.mean.normalised_squared


def first_inverse_range_variance(estimate: Estimate, row: int, velocity: Floats) -> float:
    """The variance [1/m²] that a row's Gaussian gives to the inverse of the first range.

    Until the observer turns, bearings hold nothing about it, so a good filter leaves it as it was
    (Aidala and Hammel 1983). `velocity` is the observer's first.
    """
    back = np.eye(4) + (estimate.time_s[0] - estimate.time_s[row]) * np.eye(4, k=2)
    y, P = back @ estimate.state[row], back @ estimate.covariance[row] @ back.T
    polar.from_cartesian(y, P, estimate.observer_m[0].copy(), velocity.copy(), np.zeros((4, 4)))
    return float(P[1, 1])


def _exact_log(encounter: Encounter) -> BearingLog:
    quiet = replace(encounter, sigma_rad=0 * encounter.sigma_rad).observe(np.random.default_rng(0))
    return replace(quiet, sigma_rad=encounter.sigma_rad)


def true_range_bound(encounter: Encounter, turn_s: float | None = None) -> Floats:
    """The bound on range at each time, with no prior, and told when the target turned if it did."""
    log, truth = _exact_log(encounter), encounter.truth
    bound = steady_range_bound(log, log.sigma_rad, log.time_s, truth)
    if turn_s is not None:
        turns = [(turn_s, truth[0, 2:])]
        later = steady_range_bound(log, log.sigma_rad, log.time_s, truth, turns)
        bound = np.where(log.time_s > turn_s, later, bound)
    return bound


def true_position_bound(
    encounter: Encounter, paper: PaperPrior, turn_accel_mps2: Floats | None = None
) -> Floats:
    """The bound on position at each time, with a paper's prior and process noise."""
    log = _exact_log(encounter)
    first = first_state(log, log.sigma_rad[0], FilterOptions(), paper)[1]
    bound = posterior_bound(log, encounter.target, first, paper.accel_sigma_mps2, turn_accel_mps2)
    return np.sqrt(bound[:, 0, 0] + bound[:, 1, 1])
