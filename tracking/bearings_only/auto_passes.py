"""Passes of the Gaussian-sum filter over one log, to find its noise, process noise and biases.

Each is chosen by the probability of the whole log under it. Constants with no stated origin are
empirical.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tracking.bearings_only.auto_priors import search_limits, typical_speed
from tracking.bearings_only.bounds import log_duration
from tracking.bearings_only.error_model import (
    OUTLIER_SHARE_LIMITS,
    BiasLevel,
    bias_levels,
    usual_bias_rad,
)
from tracking.bearings_only.gaps import gap_threshold_s, usual_step_s
from tracking.bearings_only.gaussian_sum import (
    CERTAINTY,
    INLIER,
    RESTART,
    SQUARE,
    FilterPass,
    GaussianSumParameters,
    run_gaussian_sum,
)
from tracking.bearings_only.hypotheses import Hypotheses, ManoeuvrePrior
from tracking.bearings_only.log import BearingLog, Floats
from tracking.bearings_only.noise import LEAST_FOUND_RAD
from tracking.bearings_only.options import FilterOptions
from tracking.bearings_only.shared_errors import Biases
from tracking.bearings_only.stations import without_bias
from tracking.bearings_only.track_biases import Course, estimate_biases, predicted

#: The prior number of manoeuvres in a log of at least `_SHORT_LOG` bearings; fewer in a shorter.
MANOEUVRES_PER_LOG, _SHORT_LOG = 0.2, 40
#: Hypotheses branch about this often in a log, which bounds the cost, but at least every so many
#: bearings, which bounds the error in a manoeuvre's time.
_BRANCHINGS_PER_LOG, _LONGEST_STRIDE = 64, 32
#: The filter restarts after outliers for one part in this many of the log, within these counts.
_RESTART_PARTS, _RESTART_LIMITS = 10, (10, 100)
#: How far a hypothesis may move out, against the greatest first range.
_RANGE_GROWTH = 8

#: Passes are repeated at most this often: until the log of the noise changes by less than a
#: tolerance, and the share of outliers by less than the factor.
_REFITS, _OUTLIER_CHANGE = 6, 4
ROUGHLY, _CLOSELY = 0.25, 0.08
#: Standard errors by which the noise found must exceed the stated one to overrule it. A sigma from
#: n samples has a relative standard error of 1/√(2n).
_OVERRULE_SIGMAS = 3

#: The first process noise tried adds this many squared typical speeds to the velocity's variance
#: in the course of the log. Ships in a harbour have about 0.5 to 5.
_USUAL_WANDER = 3.0
#: The next is a rung of this factor away, to these limits.
_RUNG, _LOWEST_RUNG, _HIGHEST_RUNG = 10.0, -4, 5
#: The prior probability of each rung, against that of no process noise. Each above the next
#: is less likely again by a factor of e.
_RUNG_LOG_ODDS = -2.0
#: A process noise whose evidence is this close to that of none is as good as none.
_AS_GOOD_AS_NONE = 3.0
#: A jump of the bearings is this improbable, as a negative log. Those after it have a density
#: of one over so many sigmas: √(2πe) for a settled track, and more for a young one.
_JUMP_COST, _YOUNG_TRACK_SIGMAS = 20.0, 6.0
#: A track is followed for its biases with at least this share of the usual process noise, which
#: stands in for its manoeuvres.
_LEAST_WANDER = 0.1
#: The log odds by which a moving target's bearings must speak for biases, the most passes that
#: they get, and the squared step, in sigmas, that ends those.
_BIAS_LOG_ODDS, _BIAS_ROUNDS, _BIAS_SETTLED = 4.0, 4, 1.0


def filter_parameters(
    log: BearingLog, options: FilterOptions, manoeuvres_per_log: float
) -> GaussianSumParameters:
    """The filter's settings before any pass, with no process noise unless it is stated."""
    count = len(log)
    stride = min(max(count // _BRANCHINGS_PER_LOG, 1), _LONGEST_STRIDE)
    hazard = manoeuvres_per_log * stride / max(count, _SHORT_LOG)
    return GaussianSumParameters(
        outlier_share=float(options.outlier_share or OUTLIER_SHARE_LIMITS[0]),
        prior=ManoeuvrePrior(hazard, typical_speed(log), 1.0 / log_duration(log)),
        stride=stride,
        restart_after=int(np.clip(count // _RESTART_PARTS, *_RESTART_LIMITS)),
        accel_density=float(options.accel_sigma_mps2 or 0) ** 2 * usual_step_s(log),
        greatest_range_m=_RANGE_GROWTH * float(search_limits(log, options)[1]),
        gap_s=gap_threshold_s(log),
    )


@dataclass(frozen=True, slots=True)
class Passes:
    """A log, the hypotheses that each pass starts from, and the biases that it takes off.

    `biases` is None until the bearings have shown some. `bias_cost` is what the evidence owes for
    having them fitted.
    """

    log: BearingLog
    options: FilterOptions
    stated_rad: Floats | None
    starts: Hypotheses
    biases: Biases | None = None
    bias_cost: float = 0.0

    @property
    def corrected(self) -> BearingLog:
        """The log without its biases."""
        if self.biases is None:
            return self.log
        return without_bias(self.log, self.biases.mean_rad[self.log.sensor])

    def run(self, sigma_rad: Floats, parameters: GaussianSumParameters) -> FilterPass:
        """One pass."""
        return run_gaussian_sum(self.corrected, sigma_rad, self.starts, parameters)

    def evidence(self, run: FilterPass) -> float:
        """The log probability of the bearings, as it would be with the pass's errors refitted."""
        ratio = (run.sigma_rad / self._refitted_noise(run)) ** 2
        gain = run.events[:, INLIER] @ np.log(ratio) - run.events[:, SQUARE] @ (ratio - 1)
        was, share = run.parameters.outlier_share, _refitted_share(run)
        inliers = run.events[:, INLIER].sum()
        gain = gain / 2 + inliers * math.log((1 - share) / (1 - was))
        gain += (len(ratio) - inliers) * math.log(share / was)
        return run.evidence + float(gain) + _restart_refund(run) - self.bias_cost

    def settled(self, run: FilterPass, tolerance: float = _CLOSELY) -> FilterPass:
        """Repeat a pass until it has the noise and the share of outliers that it shows."""
        for _ in range(_REFITS):
            sigma, share = self._refitted_noise(run), _refitted_share(run)
            change = abs(math.log(share / run.parameters.outlier_share))
            steady = np.abs(np.log(sigma / run.sigma_rad)).max() < tolerance
            if steady and change < math.log(_OUTLIER_CHANGE):
                break
            run = self.run(sigma, run.parameters._replace(outlier_share=share))
        return run

    def _refitted_noise(self, run: FilterPass) -> Floats:
        """The noise that a pass's innovations show. A stated one stands unless clearly exceeded."""
        sigma, stated_rad = run.sigma_rad.copy(), self.stated_rad
        for rows in self.log.sensor_rows():
            weight = run.events[rows, INLIER].sum()
            # Two more of the expected size: one for row 0, which has none, and one as a prior.
            sigma[rows] *= math.sqrt((run.events[rows, SQUARE].sum() + 2) / (weight + 1))
            if stated_rad is not None:
                margin = 1 + _OVERRULE_SIGMAS / math.sqrt(2 * weight + 1)
                clearly = sigma[rows[0]] > stated_rad[rows[0]] * margin
                sigma[rows] = sigma[rows] if clearly else stated_rad[rows]
        return sigma if stated_rad is not None else np.maximum(sigma, LEAST_FOUND_RAD)

    def usual_density(self) -> float:
        """The process noise [m²/s³] that is tried first."""
        return _USUAL_WANDER * typical_speed(self.log) ** 2 / log_duration(self.log)

    def rivals(self, steady: FilterPass, usual: FilterPass) -> list[tuple[float, FilterPass]]:
        """Passes with more and less process noise than `usual`, each with its log posterior."""
        rungs, none = {0: (self.evidence(usual), usual)}, self.evidence(steady)
        eventful = steady.events[:, [CERTAINTY, RESTART]].any()
        while True:
            best = max(rungs, key=lambda rung: rungs[rung][0])
            lead = rungs[best][0] - none
            if lead < -_AS_GOOD_AS_NONE:  # far too much, so stride down, and look harder if need be
                untried = [best - 2] if best == min(rungs) and (eventful or best == 0) else []
            elif lead < 0:
                untried = [best + 1]
            else:
                untried = [best - 1, best + 1]
            untried = [r for r in untried if r not in rungs and _LOWEST_RUNG <= r <= _HIGHEST_RUNG]
            if not untried:
                break
            rung = untried[0]
            density = usual.parameters.accel_density * _RUNG**rung
            run = self.run(usual.sigma_rad, usual.parameters._replace(accel_density=density))
            rungs[rung] = self.evidence(run), run
        return [
            (none, steady),
            *((fit + _RUNG_LOG_ODDS - max(rung - 1, 0), run) for rung, (fit, run) in rungs.items()),
        ]

    def course(self, run: FilterPass) -> Course:
        """A pass's track, for the biases' filter to follow."""
        density = max(run.parameters.accel_density, _LEAST_WANDER * self.usual_density())
        position_m = predicted(self.log, run.history.state)
        return Course(position_m, run.sigma_rad, typical_speed(self.log), density)

    def with_biases(self, run: FilterPass) -> tuple[Self, FilterPass]:
        """Take off the biases that several sensors show, if the bearings then fit clearly better.

        The linearised step only proposes them. A pass without them decides.
        """
        stated = self.options.bias_sigma_rad
        if not self.log.sensor.any() or stated == 0:
            return self, run
        noise_rad = float(np.median(run.sigma_rad))
        levels = tuple(each for each in bias_levels(noise_rad, stated) if each.sigma_rad)
        prior = BiasLevel(stated or usual_bias_rad(noise_rad), 1.0)
        passes = self
        for _ in range(_BIAS_ROUNDS):
            taken = np.zeros(self.log.sensor.max() + 1)
            taken = taken if passes.biases is None else passes.biases.mean_rad
            found, gram = estimate_biases(passes.corrected, passes.course(run), taken, levels)
            cost = _fitting_cost(found.mean_rad, gram, prior.sigma_rad)
            step = found.mean_rad - taken
            needed = _BIAS_SETTLED / 2 if passes.biases else cost + _BIAS_LOG_ODDS * (not stated)
            if not step @ gram @ step / 2 > needed:
                break
            trial = replace(passes, biases=found, bias_cost=cost)
            again = trial.run(run.sigma_rad, run.parameters)
            margin = 0 if passes.biases or stated else _BIAS_LOG_ODDS
            if not trial.evidence(again) > passes.evidence(run) + margin:
                break
            passes, run = trial, again
        if passes.biases is not None:
            left = found.mean_rad - passes.biases.mean_rad
            covariance = found.covariance + np.outer(left, left)
            passes = replace(passes, biases=replace(passes.biases, covariance=covariance))
        return passes, run


def _restart_refund(run: FilterPass) -> float:
    """The evidence lost on the outliers before each restart, which were the new track's bearings.

    Without it, any jump would be better explained by a process noise that allows everything.
    """
    wait, refund = run.parameters.restart_after, 0.0
    outlier = math.log(_refitted_share(run) / math.tau)
    for k in np.flatnonzero(run.events[:, RESTART]):
        rows = slice(max(k - wait, 0), k)
        inlier = -np.log(_YOUNG_TRACK_SIGMAS * run.sigma_rad[rows])
        refund += max(float((1 - run.events[rows, INLIER]) @ (inlier - outlier)) - _JUMP_COST, 0)
    return refund


def _refitted_share(run: FilterPass) -> float:
    return float(np.clip(1 - run.events[:, INLIER].mean(), *OUTLIER_SHARE_LIMITS))


def _fitting_cost(bias_rad: Floats, information: Floats, sigma_rad: float) -> float:
    """The Occam factor of fitted biases, as a negative log, under a normal prior."""
    spread = np.linalg.slogdet(np.eye(len(bias_rad)) + sigma_rad**2 * information)[1]
    count = len(bias_rad)
    # Student's t with three degrees of freedom, since a few biases are far out.
    size = (count + 3) * math.log1p(bias_rad @ bias_rad / (3 * sigma_rad**2))
    return float(spread + size) / 2
