"""Monte Carlo measures of an estimator, as the papers define them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tracking.bearings_only import polar
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import Floats


def run_errors(estimate: Estimate, truth: Floats) -> dict[str, Floats]:
    """One run's errors at each time, in the form in which they are averaged. `truth` is (t, 4)."""
    error = estimate.state - truth
    range_error = estimate.range_m - np.hypot(*(truth[:, :2] - estimate.observer_m).T)
    inverse = np.linalg.pinv(np.nan_to_num(estimate.covariance), rcond=1e-15, hermitian=True)
    return {
        "position": error[:, :2],
        "position_squared": np.sum(error[:, :2] ** 2, axis=1),
        "range": range_error,
        "range_squared": range_error**2,
        "normalised_squared": (range_error / estimate.sigma_range_m) ** 2,
        "nees": np.einsum("ti,tij,tj->t", error, inverse, error),
        "modes": estimate.mode_probability,
        "noise_rad": estimate.noise_rad,
    }


@dataclass(slots=True)
class Tally:
    """Running sums of `run_errors`."""

    runs: int = 0
    sums: dict[str, Floats] = field(default_factory=dict)

    def add(self, errors: Mapping[str, Floats]) -> None:
        """Count one more run."""
        self.runs += 1
        self.sums = {name: self.sums.get(name, 0.0) + value for name, value in errors.items()}

    def mean(self, name: str) -> Any:
        """The mean over runs at each time."""
        return self.sums[name] / self.runs

    def rms(self, name: str) -> Floats:
        """The RMS of ``position``, ``range`` or ``normalised`` range error at each time."""
        return np.sqrt(self.mean(f"{name}_squared"))

    def rtams(self, name: str, first_row: int) -> float:
        """The root time-averaged mean square of the same, from `first_row` to the end."""
        return math.sqrt(self.mean(f"{name}_squared")[first_row:].mean())


def first_inverse_range_variance(estimate: Estimate, row: int, velocity: Floats) -> float:
    """The variance [1/m²] that a row's Gaussian gives to the inverse of the first range.

    Until the observer turns, bearings hold nothing about it, so a sound filter leaves it as it was
    (Aidala and Hammel 1983). `velocity` is the observer's first.
    """
    back = np.eye(4) + (estimate.time_s[0] - estimate.time_s[row]) * np.eye(4, k=2)
    y, P = back @ estimate.state[row], back @ estimate.covariance[row] @ back.T
    polar.from_cartesian(y, P, estimate.observer_m[0].copy(), velocity.copy(), np.zeros((4, 4)))
    return float(P[1, 1])
