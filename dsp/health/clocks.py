"""Find a common signal in two channels even if they run on different clocks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.alignment import SEGMENT, measure_delay
from dsp.checks import as_array
from dsp.clock.carrier import TEMPLATE_SAMPLES, derotate, find_carrier, find_shifted

_PROBE = 1 << 12  # samples for one delay; 60 ppm smears it by a quarter of a sample
_DRIFT_SPAN = 1 << 17  # 60 ppm moves the delay by 8 samples, well within `measure_delay`'s reach
_DRIFT_STEPS = 3  # the fewest whose median ignores one slip
_LEAST_COHERENCE = 0.05  # empirical; unrelated channels give under 0.001 over a whole template
_NEAR_EQUAL = 0.9  # of the best match's coherence; empirical


@dataclass(frozen=True, kw_only=True, slots=True)
class Pairing:
    """How the second channel's copy of a signal differs from the first's.

    Attributes
    ----------
    place
        The index in the second channel of the first channel's sample 0.
    shift
        Its carrier offset [cycles per sample].
    drift
        The growth of its delay [samples per sample]; NaN if that could not be measured.
    """

    place: int
    shift: float
    drift: float


def pair_channels(reference: ArrayLike, stretch: ArrayLike, expected: int) -> Pairing | None:
    """Look for `reference` in the longer `stretch`; of equal matches, take that nearest `expected`.

    The carrier offset is resolved to a small part of one cycle over the reference's length.

    Parameters
    ----------
    reference : array_like, shape (n,)
        Complex samples of the first channel, more than 512.
    stretch : array_like, shape (m,)
        Those of the second, with ``m >= n``.
    expected
        The index in `stretch` at which `reference` should start.

    Returns
    -------
    Pairing or None
        None if the channels share no signal.
    """
    reference = as_array("reference", reference, np.complex64, ("n",))
    stretch = as_array("stretch", stretch, np.complex64, ("m",))
    if not 2 * SEGMENT < len(reference) <= len(stretch):
        raise ValueError(
            f"reference must have over {2 * SEGMENT} samples, and stretch at least as many; "
            f"got {len(reference)} and {len(stretch)}"
        )
    template = reference[:TEMPLATE_SAMPLES]
    places = find_shifted(template, stretch[: len(stretch) - len(reference) + len(template)])
    lines = {place: find_carrier(template, stretch[place:][: len(template)]) for place in places}
    best = max((line.coherence for line in lines.values()), default=0.0)
    if best < _LEAST_COHERENCE:
        return None
    equals = (place for place in places if lines[place].coherence > _NEAR_EQUAL * best)
    place = min(equals, key=lambda p: abs(p - expected))
    other = stretch[place : place + len(reference)].copy()
    shift = find_carrier(reference, other).shift
    return Pairing(place=place, shift=shift, drift=_drift(reference, derotate(other, shift)))


def _drift(reference: NDArray[np.complex64], other: NDArray[np.complex64]) -> float:
    """The delay's slope. It is the median of several, so that one slip does not pass for drift."""
    span = min(len(reference) - _PROBE, _DRIFT_SPAN)
    if span < 4 * _PROBE:
        return math.nan
    delays = [
        measure_delay(reference[start : start + _PROBE], other[start : start + _PROBE]).samples
        for start in range(0, span + 1, span // _DRIFT_STEPS)
    ]
    return float(np.median(np.diff(delays))) / (span // _DRIFT_STEPS)
