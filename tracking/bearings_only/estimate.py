"""What every estimator returns."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.aliases import renamed_field
from tracking.bearings_only.log import BearingLog, Floats, bearing_of, direction


class History(NamedTuple):
    """What a kernel fills in, one row per bearing: see `Estimate`."""

    state: Floats
    covariance: Floats
    normalised_innovation: Floats
    modes: Floats


def blank_history(rows: int, modes: int = 0) -> History:
    """Room for a kernel's results."""
    return History(
        np.full((rows, 4), np.nan),
        np.full((rows, 4, 4), np.nan),
        np.zeros(rows),
        np.zeros((rows, modes)),
    )


@dataclass(frozen=True, slots=True)
class Manoeuvre:
    """A change of the target's velocity: when it began, when it was noticed, and its size.

    The size is the part across the line of sight, positive clockwise, which is the part that
    bearings show at once. `statistic` is the strength of the evidence in standard deviations.
    """

    time_s: float
    detected_s: float
    cross_speed_change_mps: float
    statistic: float


@renamed_field("misfit", "normalised_innovation")
@dataclass(frozen=True, kw_only=True, slots=True)
class Estimate:
    """A target's track: for each distinct time, the estimate from the bearings up to then.

    Attributes
    ----------
    method : str
        The filter's name.
    time_s : ndarray, shape (t,)
        The distinct times, rising.
    observer_m : ndarray, shape (t, 2)
        East and north of the first sensor at each time.
    state, covariance : ndarray, shapes (t, 4) and (t, 4, 4)
        East and north [m], then their rates [m/s]. NaN where the filter broke down.
    mode_names, mode_probability
        The filter's models, and their probabilities with shape (t, modes).
    noise_rad, normalised_innovation, outlier : ndarray, shape (n,)
        For each bearing of the log: the noise used or found, the innovation over its standard
        deviation (``misfit`` is an alias), and whether the bearing was rejected.
    manoeuvres
        Each has ``time_s``, ``detected_s``, ``cross_speed_change_mps`` and ``statistic``.
    restarts_s
        When the estimator gave the track up and began again.
    still
        Whether the last row takes the target to stand still.
    bias_rad, sigma_bias_rad : ndarray, shape (n,), or None
        For each bearing, its sensor's clockwise bias as it was taken off, and the standard
        deviation of it that the covariance allows for. Only ``auto`` and ``fix`` have them.
    accel_sigma_mps2 : float or None
        The process noise of ``auto``, as white acceleration over the log's usual step.
    hand_held
        Whether the bearings were too few to show their noise, and were taken to be hand-held.
    notes
        What the estimator assumed or found, in whole sentences.
    """

    method: str
    time_s: Floats
    observer_m: Floats
    state: Floats
    covariance: Floats
    mode_names: tuple[str, ...]
    mode_probability: Floats
    noise_rad: Floats
    normalised_innovation: Floats
    outlier: NDArray[np.bool_]
    manoeuvres: tuple[Manoeuvre, ...] = ()
    restarts_s: tuple[float, ...] = ()
    still: bool = False
    notes: tuple[str, ...] = ()
    bias_rad: Floats | None = None
    sigma_bias_rad: Floats | None = None
    accel_sigma_mps2: float | None = None
    hand_held: bool = False

    @property
    def range_m(self) -> Floats:
        """From the observer to the target, shape (t,)."""
        return np.hypot(*(self.state[:, :2] - self.observer_m).T)

    @property
    def sigma_range_m(self) -> Floats:
        """The standard deviation of position along the line of sight, shape (t,)."""
        along = direction(bearing_of(self.state[:, :2] - self.observer_m))
        variance = np.einsum("ti,tij,tj->t", along, self.covariance[:, :2, :2], along)
        return np.sqrt(np.maximum(variance, 0.0))


def manoeuvre_between(
    log: BearingLog, history: History, began_s: float, row: int, probability: float
) -> Manoeuvre:
    """A manoeuvre noticed at `row`, sized by how the estimated velocity changed since it began."""
    before = max(int(np.searchsorted(log.time_s, began_s, side="right")) - 1, 0)
    across = direction(bearing_of(history.state[row, :2] - log.observer_m[row]) + np.pi / 2)
    change = across @ (history.state[row, 2:] - history.state[before, 2:])
    statistic = NormalDist().inv_cdf(min((1 + probability) / 2, 1 - 1e-15))
    return Manoeuvre(float(began_s), float(log.time_s[row]), float(change), statistic)


def gather(
    method: str,
    log: BearingLog,
    history: History,
    noise_rad: Floats,
    mode_names: tuple[str, ...] = (),
) -> Estimate:
    """Keep a kernel's last result of each time."""
    first, last = log.time_edges()
    return Estimate(
        method=method,
        time_s=log.time_s[first],
        observer_m=log.observer_m[first],
        state=history.state[last],
        covariance=history.covariance[last],
        mode_names=mode_names,
        mode_probability=history.modes[last],
        noise_rad=noise_rad,
        normalised_innovation=history.normalised_innovation,
        outlier=np.zeros(len(log), bool),
    )
