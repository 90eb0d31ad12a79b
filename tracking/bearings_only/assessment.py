"""How far an estimate can be trusted: observability, the bound, divergence, and what to do next."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from tracking.bearings_only.advice import Advice, advise
from tracking.bearings_only.bounds import range_bound, steady_range_bound
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.observability import may_be_parked, observer_has_turned, path_departure

_USELESS_BOUND = 0.5  # as a share of the range
_WINDOW = 10
_LOST_SIGMAS = 3.0


class Blindness(Enum):
    """Why the bearings do not tell range."""

    OBSERVER_STILL = "the observer stands still"
    OBSERVER_STRAIGHT = "the observer has not turned"
    BASELINE_SHORT = "the observer's moves across the line of sight are too small at this range"


@dataclass(frozen=True, kw_only=True, slots=True)
class Assessment:
    """What holds at the end of a track.

    Attributes
    ----------
    bound_range_m
        The Cramér-Rao bound at each time, given the manoeuvres found, or that the target is still.
    blindness
        Why range is unobservable; None if it is observable.
    diverged_s, recovered_s
        When the bearings stopped fitting the track, and when they fitted again.
    """

    bound_range_m: Floats
    blindness: Blindness | None
    diverged_s: float | None
    recovered_s: float | None
    advice: Advice | None

    @property
    def lost(self) -> bool:
        """Whether the filter diverged for good."""
        return self.diverged_s is not None and self.recovered_s is None


def assess(log: BearingLog, estimate: Estimate) -> Assessment:
    """Judge an estimate that was made from this log."""
    bound = range_bound(log, estimate)
    diverged_s, recovered_s = _divergence(log, estimate)
    lost = diverged_s is not None and recovered_s is None
    # A manoeuvre just now blurs range for a while, but that is not the geometry's fault.
    steady = steady_range_bound(
        log, estimate.noise_rad, estimate.time_s[-1:], estimate.state[-1:], still=estimate.still
    )
    blindness = _blindness(log, estimate, min(bound[-1], steady[0]), lost=lost)
    can_advise = not (lost or estimate.still or blindness is Blindness.OBSERVER_STILL)
    return Assessment(
        bound_range_m=bound,
        blindness=blindness,
        diverged_s=diverged_s,
        recovered_s=recovered_s,
        advice=advise(log, estimate) if can_advise else None,
    )


def _blindness(
    log: BearingLog, estimate: Estimate, bound_m: float, *, lost: bool
) -> Blindness | None:
    if log.extent_m() == 0:
        return Blindness.OBSERVER_STILL
    error = bound_m / np.median(np.hypot(*(estimate.state[-1, :2] - log.observer_m).T))
    if may_be_parked(log) and not error < _USELESS_BOUND / 4:
        return Blindness.OBSERVER_STILL
    weak = not lost and not error < _USELESS_BOUND
    straight = not observer_has_turned(log) or (weak and path_departure(log) < 0.05)
    if straight and not estimate.still:
        return Blindness.OBSERVER_STRAIGHT
    return Blindness.BASELINE_SHORT if weak else None


def _divergence(log: BearingLog, estimate: Estimate) -> tuple[float | None, float | None]:
    """The start and end of the last stretch in which most of every ten bearings are far off."""
    broken = ~np.isfinite(estimate.state).all(axis=1)
    failed_s = float(estimate.time_s[broken][0]) if broken.any() else None
    if estimate.restarts_s and failed_s is None:
        restart = int(np.searchsorted(log.time_s, estimate.restarts_s[-1]))
        # The loss began where wild bearings most outnumber sound ones from then to the restart.
        lead = np.cumsum(np.where(estimate.outlier[restart::-1], 1, -1))
        return float(log.time_s[restart - np.argmax(lead)]), estimate.restarts_s[-1]
    if estimate.still or len(log) < _WINDOW:
        return failed_s, None
    far = ~(np.abs(estimate.misfit) < _LOST_SIGMAS) | estimate.outlier
    counts = np.convolve(far, np.ones(_WINDOW), mode="valid")
    bad = np.flatnonzero(counts > _WINDOW / 2)
    # An estimator that sets bearings aside rides out a burst of them, unless the log ends in it.
    if not len(bad) or (estimate.outlier.any() and counts[-1] < _WINDOW):
        return failed_s, None
    start = bad[1 + np.flatnonzero(np.diff(bad) > _WINDOW).max(initial=-1)]
    diverged_s = float(log.time_s[start + np.argmax(far[start:])])
    if failed_s is not None:
        return min(failed_s, diverged_s), None
    end = bad[-1] + _WINDOW
    return diverged_s, float(log.time_s[end]) if end + _WINDOW // 2 <= len(log) else None
