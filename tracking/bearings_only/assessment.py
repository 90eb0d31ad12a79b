"""How far an estimate can be trusted: observability, the bound, divergence, and what to do next."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from tracking.bearings_only.advice import Advice, advise
from tracking.bearings_only.aliases import renamed_field
from tracking.bearings_only.bounds import range_bound, steady_range_bound
from tracking.bearings_only.error_model import FEW_BEARINGS
from tracking.bearings_only.estimate import Estimate
from tracking.bearings_only.gaps import last_gap_s
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import TYPICAL_SIGMA_RAD
from tracking.bearings_only.observability import may_be_parked, observer_has_turned, path_departure

#: Range is unobservable if its bound is this share of it: two sigmas then reach the observer.
_USELESS_BOUND = 0.5
#: The same where the baseline may be only GPS noise, which flatters the bound. Empirical.
_USELESS_BOUND_IF_PARKED = _USELESS_BOUND / 4
#: A range has been kept across a gap if its sigma is still under this share of it. Empirical.
_KEPT_OVER_GAP = 0.3
#: A poor bound is blamed on a straight path if `path_departure` is under this. It only picks the
#: reason that is given.
_NEARLY_STRAIGHT = 0.05
#: A filter has diverged when most of this many successive innovations are outside the gate.
#: A consistent filter puts 0.27% outside three sigmas, so six of ten is no accident.
_WINDOW = 10
_GATE_SIGMAS = 3.0


class Unobservability(Enum):
    """Why the bearings do not tell range."""

    OBSERVER_STILL = "the observer stands still"
    OBSERVER_STRAIGHT = "the observer has not turned"
    BASELINE_SHORT = "the observer's moves across the line of sight are too small at this range"
    GAP = "the target was lost in gaps between the bearings"
    TARGET_WANDERS = "the target's own changes of course and speed hide it"


Blindness = Unobservability  # an alias, for code that compares with `Assessment.blindness`


@renamed_field("blindness", "unobservability")
@dataclass(frozen=True, kw_only=True, slots=True)
class Assessment:
    """What holds at the end of a track.

    Attributes
    ----------
    bound_range_m : ndarray, shape (t,)
        The Cramér-Rao bound on range at each time [m], given the manoeuvres found, or that the
        target is still. It is infinite while range is unobservable.
    unobservability : Unobservability or None
        Why range is unobservable, with the reason in words as its ``value``; None if range is
        observable. ``blindness`` is an alias.
    diverged_s, recovered_s : float or None
        When the bearings stopped fitting the track, and when they fitted again [s].
    advice : Advice or None
        The observer's best next turn: ``wait_s``, ``course_rad``, ``hold_s``, and ``range_error``
        as a share of the range.
    """

    bound_range_m: Floats
    unobservability: Unobservability | None
    diverged_s: float | None
    recovered_s: float | None
    advice: Advice | None

    @property
    def lost(self) -> bool:
        """Whether the filter diverged for good."""
        return self.diverged_s is not None and self.recovered_s is None


def assess(log: BearingLog, estimate: Estimate) -> Assessment:
    """Say how far an estimate can be trusted.

    Parameters
    ----------
    log : BearingLog
        The n bearings that the estimate was made from.
    estimate : Estimate
        What `estimate_track` returned for them, at t distinct times.

    Returns
    -------
    Assessment
        The bound on range [m], shape (t,); whether range is observable at the end; when the filter
        diverged [s], if it did; and the observer's best next turn.

    Examples
    --------
    Bearings from one place cannot give range, whatever the filter's own sigma says:

    >>> from tracking.bearings_only import BearingLog, assess, estimate_track
    >>> log = BearingLog.from_arrays([0, 60, 120], [0.50, 0.51, 0.49], [0, 0], sigma_rad=0.01)
    >>> assess(log, estimate_track(log, "fix")).unobservability.value
    'the observer stands still'
    """
    if len(estimate.noise_rad) != len(log):
        raise ValueError(
            f"the estimate was made from {len(estimate.noise_rad)} bearings, and this log has "
            f"{len(log)}; pass the log that it was made from"
        )
    bound = range_bound(log, estimate)
    diverged_s, recovered_s = _divergence(log, estimate)
    lost = diverged_s is not None and recovered_s is None
    # A manoeuvre just now blurs range for a while, but that is not the geometry's fault.
    sigma_rad = estimate.noise_rad
    if estimate.still and len(log) <= FEW_BEARINGS:  # a wide ellipse says more than no position
        sigma_rad = np.minimum(sigma_rad, TYPICAL_SIGMA_RAD)
    steady = steady_range_bound(
        log, sigma_rad, estimate.time_s[-1:], estimate.state[-1:], still=estimate.still
    )
    unobservability = _unobservability(log, estimate, min(bound[-1], steady[0]), lost=lost)
    can_advise = not (lost or estimate.still or unobservability is Unobservability.OBSERVER_STILL)
    return Assessment(
        bound_range_m=bound,
        unobservability=unobservability,
        diverged_s=diverged_s,
        recovered_s=recovered_s,
        advice=advise(log, estimate) if can_advise else None,
    )


def _unobservability(
    log: BearingLog, estimate: Estimate, bound_m: float, *, lost: bool
) -> Unobservability | None:
    if log.extent_m() == 0:
        return Unobservability.OBSERVER_STILL
    error = bound_m / np.median(np.hypot(*(estimate.state[-1, :2] - log.observer_m).T))
    if may_be_parked(log) and not error < _USELESS_BOUND_IF_PARKED:
        return Unobservability.OBSERVER_STILL
    weak = not lost and not error < _USELESS_BOUND
    straight = not observer_has_turned(log) or (weak and path_departure(log) < _NEARLY_STRAIGHT)
    if straight and not estimate.still:
        return Unobservability.OBSERVER_STRAIGHT
    if not lost and (doubt := _doubt_of_track(log, estimate, weak=weak)):
        return doubt
    return Unobservability.BASELINE_SHORT if weak else None


def _doubt_of_track(log: BearingLog, estimate: Estimate, *, weak: bool) -> Unobservability | None:
    """Why ``auto`` is unsure of a moving target's range, where the observer's path is not why."""
    if estimate.accel_sigma_mps2 is None:
        return None
    ranges_m = np.hypot(*(estimate.state[-1, :2] - log.observer_m).T)
    error = estimate.sigma_range_m[-1] / max(np.median(ranges_m), ranges_m[-1])
    gap = last_gap_s(log)
    if gap is not None and not estimate.sigma_range_m[-1] < _KEPT_OVER_GAP * ranges_m[-1]:
        since = np.where(log.time_s >= gap[1], estimate.noise_rad, np.inf)
        bound_m = steady_range_bound(log, since, estimate.time_s[-1:], estimate.state[-1:])[0]
        if not (weak or bound_m < _USELESS_BOUND * estimate.range_m[-1]):
            return Unobservability.GAP
    hidden = estimate.accel_sigma_mps2 and not (weak or error < _USELESS_BOUND)
    return Unobservability.TARGET_WANDERS if hidden else None


def _divergence(log: BearingLog, estimate: Estimate) -> tuple[float | None, float | None]:
    """The start and end of the last span in which most bearings fall outside the gate."""
    broken = ~np.isfinite(estimate.state).all(axis=1)
    failed_s = float(estimate.time_s[broken][0]) if broken.any() else None
    if estimate.restarts_s and failed_s is None:
        restart = int(np.searchsorted(log.time_s, estimate.restarts_s[-1]))
        # The loss began where outliers most outnumber inliers from then to the restart.
        lead = np.cumsum(np.where(estimate.outlier[restart::-1], 1, -1))
        return float(log.time_s[restart - np.argmax(lead)]), estimate.restarts_s[-1]
    if estimate.still or len(log) < _WINDOW:
        return failed_s, None
    far = ~(np.abs(estimate.normalised_innovation) < _GATE_SIGMAS) | estimate.outlier
    counts = np.convolve(far, np.ones(_WINDOW), mode="valid")
    bad = np.flatnonzero(counts > _WINDOW / 2)
    # An estimator that rejects outliers rides out a burst of them, unless the log ends in it.
    if not len(bad) or (estimate.outlier.any() and counts[-1] < _WINDOW):
        return failed_s, None
    start = bad[1 + np.flatnonzero(np.diff(bad) > _WINDOW).max(initial=-1)]
    diverged_s = float(log.time_s[start + np.argmax(far[start:])])
    if failed_s is not None:
        return min(failed_s, diverged_s), None
    end = bad[-1] + _WINDOW
    return diverged_s, float(log.time_s[end]) if end + _WINDOW // 2 <= len(log) else None
