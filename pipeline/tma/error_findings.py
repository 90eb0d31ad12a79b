"""What was found or assumed of a target's errors, in whole sentences: noise, bias and wandering."""

import math
from collections.abc import Sequence

import numpy as np

from recordings.tma_tables import SensorBias
from tracking.bearings_only import BearingLog, Estimate, FilterOptions
from tracking.bearings_only.error_model import HAND_HELD_SIGMA_RAD, usual_bias_rad
from tracking.bearings_only.noise import stated_noise

HAND_HELD = (
    f"The bearings are too few to show their error, so {math.degrees(HAND_HELD_SIGMA_RAD):.0f}° "
    "is assumed, as for a hand-held antenna"
)
HAND_HELD_REMEDY = "Give --known with test transmitters, or --bearing-sigma."
#: Noise found from fewer bearings is called a guess: its standard error, 1/√(2n), is over 25%.
_FEW_FOR_NOISE = 8
#: Noise is worth a mention if it exceeds the stated one by this factor.
_NOTABLE_EXCESS = 1.1
#: A bias is found if it is this many of its sigmas, and ruled out if its sigma is under this share
#: of the usual one.
_FOUND_SIGMAS, _RULED_OUT = 2, 0.4
_SENSORS_TOLD = 6


def noise_findings(log: BearingLog, estimate: Estimate, options: FilterOptions) -> list[str]:
    """The noise, where it is not simply the stated one."""
    degrees, stated_rad = np.degrees(estimate.noise_rad), stated_noise(log, options)
    if estimate.method in ("smm", "gpb1", "gpb2", "imm"):
        return [f"Bearing noise found: {degrees[-1]:.2g}° at the end."]
    if estimate.hand_held:
        return [f"{HAND_HELD}. {HAND_HELD_REMEDY}"]
    if stated_rad is None:
        levels = " to ".join(dict.fromkeys(f"{x:.2g}°" for x in (degrees.min(), degrees.max())))
        if len(log) < _FEW_FOR_NOISE:
            return [
                f"Bearing noise is guessed at {levels}, as so few bearings hardly show it; "
                "give --bearing-sigma if you know it."
            ]
        return [f"Bearing noise found: {levels}."]
    excess = float(np.max(estimate.noise_rad / stated_rad))
    if excess > _NOTABLE_EXCESS:
        return [f"Bearing noise found: {excess:.2g} times what is stated."]
    return []


def learnt_findings(log: BearingLog, options: FilterOptions) -> list[str]:
    """The noise of a log that has been given that of the test transmitters."""
    if options.bearing_sigma_rad is not None or np.isnan(log.sigma_rad).all():
        return []
    return [f"Bearing noise, after --known: {np.degrees(np.nanmedian(log.sigma_rad)):.3g}°."]


def is_found(bias: SensorBias) -> bool:
    """Whether a bias stands clear of zero."""
    return abs(bias.bias_deg) > _FOUND_SIGMAS * bias.sigma_deg


def spell_biases(biases: Sequence[SensorBias]) -> str:
    """Such as ``A +4.1° ± 0.3°, B -2.9° ± 0.4°``."""
    told = [
        f"{' '.join(bias.sensor[:40].split())} {bias.bias_deg:+.{decimals}f}° "
        f"± {bias.sigma_deg:.{decimals}f}°".strip()
        for bias in biases[:_SENSORS_TOLD]
        for decimals in [1 if bias.sigma_deg >= 0.1 else 2]
    ]
    return ", ".join(told) + ", ..." * (len(biases) > len(told))


def bias_findings(
    biases: Sequence[SensorBias], estimate: Estimate, options: FilterOptions
) -> list[str]:
    """The biases that were taken off, or else what the ellipse allows for."""
    widest_deg = max((bias.sigma_deg for bias in biases), default=0.0)
    stated = options.bias_sigma_rad is not None
    if any(is_found(bias) or (stated and bias.bias_deg) for bias in biases):
        return [f"Bearing bias, clockwise, taken off: {spell_biases(biases)}."]
    if not widest_deg:
        return []
    allowed = f"the ellipse allows for ±{widest_deg:.2g}°"
    if not (stated or estimate.still) and len(biases) > 1:
        return [
            f"No bearing bias was found, and {allowed}. A moving target may hide a larger one, "
            "most of all from two sensors: give --bias-sigma or --known unless they are true."
        ]
    usual_deg = math.degrees(usual_bias_rad(float(np.median(estimate.noise_rad))))
    if stated or widest_deg < _RULED_OUT * usual_deg:
        return [f"No bearing bias was found; {allowed}."]
    return [
        f"This geometry hides a bearing bias, so {allowed}. Give --known with test transmitters, "
        "or --bias-sigma 0 for sensors that are true."
    ]


def wander_findings(estimate: Estimate, options: FilterOptions) -> list[str]:
    """The process noise, if it was found and not stated."""
    if not estimate.accel_sigma_mps2 or options.accel_sigma_mps2 is not None:
        return []
    return [
        f"The target's course and speed wander: process noise found, "
        f"{estimate.accel_sigma_mps2:.2g} m/s² (--accel-sigma)."
    ]
