"""What was found about a target, in whole sentences."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.tma.error_findings import bias_findings, noise_findings, wander_findings
from recordings.tma_tables import SensorBias
from tracking.bearings_only import Assessment, BearingLog, Estimate, FilterOptions
from tracking.bearings_only.advice import Advice
from tracking.bearings_only.assessment import Unobservability
from tracking.bearings_only.gaps import last_gap_s
from tracking.bearings_only.prior_scale import prior_warning

#: How many of each are spelt out.
_MANOEUVRES_TOLD, _OUTLIERS_TOLD = 5, 3
_REMEDIES = {
    Unobservability.OBSERVER_STILL: (
        "Move across the line of sight, or add a sensor somewhere else."
    ),
    Unobservability.OBSERVER_STRAIGHT: (
        "A nearer, slower target would give the same bearings as a farther, faster one. "
        "If the target stands still, use --filter fix."
    ),
    Unobservability.BASELINE_SHORT: "Go farther across the line of sight, or nearer to the target.",
    Unobservability.GAP: "Keep it in view through a turn of your own, or add a sensor.",
    Unobservability.TARGET_WANDERS: (
        "Turn more sharply or more often than it does, or add a sensor somewhere else."
    ),
}


def distance(metres: float) -> str:
    """Three figures, in metres or kilometres."""
    if not math.isfinite(metres):
        return "-"
    value, unit = (metres / 1e3, "km") if abs(metres) >= 999.5 else (metres, "m")
    return f"{np.format_float_positional(value, 3, fractional=False, trim='-')} {unit}"


def seconds(time_s: float) -> str:
    """A time as the file has it, to a tenth of a second."""
    return f"{time_s:.1f}".removesuffix(".0") + " s"


def findings(
    log: BearingLog,
    estimate: Estimate,
    assessment: Assessment,
    options: FilterOptions,
    biases: Sequence[SensorBias],
) -> tuple[str, ...]:
    """The most pressing first."""
    said = [
        *filter(None, [prior_warning(log, estimate.method, options)]),
        *_divergence(assessment),
        *_observability(log, estimate, assessment),
        *estimate.notes,
        *_manoeuvres(estimate),
        *wander_findings(estimate, options),
        *noise_findings(log, estimate, options),
        *bias_findings(biases, estimate, options),
        *_modes(estimate),
    ]
    if estimate.outlier.any():
        outliers = np.flatnonzero(estimate.outlier)
        which = "; ".join(
            f"{math.degrees(log.bearing_rad[i]) % 360:.4g}° at {seconds(log.time_s[i])}"
            for i in outliers[:_OUTLIERS_TOLD]
        )
        which += "; ..." * (len(outliers) > _OUTLIERS_TOLD)
        said.append(f"Set aside as outliers: {len(outliers)} of {len(log)} bearings ({which}).")
    if np.isfinite(log.mirror_rad).any() and estimate.method not in ("auto", "fix"):
        said.append("These bearings have mirror images, which only auto and fix consider.")
    if assessment.advice is not None:
        said.append(_advice(assessment.advice, estimate, assessment))
    return tuple(said)


def _divergence(assessment: Assessment) -> list[str]:
    if assessment.diverged_s is None:
        return []
    start = f"The filter diverged at {seconds(assessment.diverged_s)}"
    if assessment.recovered_s is not None:
        return [
            f"{start}, and the bearings fit again from {seconds(assessment.recovered_s)}; "
            "range may still be wrong."
        ]
    return [
        f"{start}: the bearings no longer fit the track, so do not trust it from then on. "
        "The target may have turned, or the prior or the noise may be wrong."
    ]


def _observability(log: BearingLog, estimate: Estimate, assessment: Assessment) -> list[str]:
    if assessment.unobservability is not None:
        reason, gap = assessment.unobservability.value, last_gap_s(log)
        if gap and assessment.unobservability is Unobservability.GAP:
            reason += ", the last from {} to {}".format(*map(seconds, gap))
        return [
            f"Range is unobservable, because {reason}; the range given "
            f"is only a guess. {_REMEDIES[assessment.unobservability]}"
        ]
    if assessment.lost:
        return []
    target = "stands still" if estimate.still else "holds its course"
    target = "manoeuvres only when it was seen to" if estimate.manoeuvres else target
    bound = distance(assessment.bound_range_m[-1])
    errors = " and bearings with no bias" * bool(np.any(estimate.sigma_bias_rad))
    return [f"The Cramér-Rao bound on range is {bound}, for a target that {target}{errors}."]


def _manoeuvres(estimate: Estimate) -> list[str]:
    said = [
        f"Manoeuvre at {seconds(round(each.time_s, 1))}, noticed at {seconds(each.detected_s)}: "
        f"{abs(each.cross_speed_change_mps):.3g} m/s to the "
        f"{'right' if each.cross_speed_change_mps > 0 else 'left'} across the line of sight."
        for each in estimate.manoeuvres[:_MANOEUVRES_TOLD]
    ]
    more = len(estimate.manoeuvres) - len(said)
    return [*said, f"The export lists {more} more."] if more else said


def _modes(estimate: Estimate) -> list[str]:
    if not estimate.mode_names or estimate.still or not np.isfinite(estimate.state[-1]).all():
        return []
    shares = zip(estimate.mode_names, estimate.mode_probability[-1], strict=True)
    return [f"Mode probabilities at the end: {', '.join(f'{n} {p:.2f}' for n, p in shares)}."]


def _advice(advice: Advice, estimate: Estimate, assessment: Assessment) -> str:
    when = f"in {advice.wait_s:.0f} s" if advice.wait_s >= 0.5 else "now"
    error = f"{100 * advice.range_error:.2g}%" if advice.range_error < 0.995 else "100% or more"
    if assessment.unobservability is None:
        error += f" ({distance(advice.range_error * estimate.range_m[-1])})"
    else:
        error += ", if the guess is right,"
    return (
        f"Advice: turn {when} to course {round(math.degrees(advice.course_rad)) % 360:03d}° and "
        f"hold it for {max(advice.hold_s, 1):.0f} s. Expect a range error of {error} from that leg."
    )
