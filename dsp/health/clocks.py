"""Find a common signal in two channels even if they run on different clocks.

A carrier offset of a few hertz already ruins a plain correlation. The product of each sample with
the conjugate of the one before is only turned by such an offset, so the lag is sought on that.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.alignment import SEGMENT, find_matches, measure_delay
from dsp.checks import as_array

_TEMPLATE = 1 << 14  # a clock error of 60 ppm moves its end by one sample
_PROBE = 1 << 12  # samples for one delay; 60 ppm smears it by a quarter of a sample
_DRIFT_SPAN = 1 << 17  # 60 ppm moves the delay by 8 samples, well within `measure_delay`'s reach
_DRIFT_STEPS = 3  # the fewest whose median ignores one slip
_PADDING = 4  # of the transform, so that a parabola fits the top of a line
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
        Complex samples of the first channel, more than 256.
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
    if not SEGMENT < len(reference) <= len(stretch):
        raise ValueError(
            f"reference must have over {SEGMENT} samples, and stretch at least as many; "
            f"got {len(reference)} and {len(stretch)}"
        )
    template = reference[:_TEMPLATE]
    searched = stretch[: len(stretch) - len(reference) + len(template)]
    places = find_matches(_lag_products(template), _lag_products(searched))
    lines = {place: _carrier_offset(template, stretch[place:]) for place in places}
    best = max((coherence for _, coherence in lines.values()), default=0.0)
    if best < _LEAST_COHERENCE:
        return None
    equals = (place for place in places if lines[place][1] > _NEAR_EQUAL * best)
    place = min(equals, key=lambda p: abs(p - expected))
    other = stretch[place : place + len(reference)]
    shift = _carrier_offset(reference, other)[0]
    other = other * np.exp(-2j * np.pi * shift * np.arange(len(other))).astype(np.complex64)
    return Pairing(place=place, shift=shift, drift=_drift(reference, other))


def _lag_products(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Each sample times the conjugate of the one before, less the mean of that."""
    products = samples[1:] * samples[:-1].conj()
    unpadded = products != 0  # padding stays zero, so that its edge matches nothing
    if unpadded.any():
        products[unpadded] -= products[unpadded].mean()
        products /= np.abs(products).max() or 1
    return products


def _carrier_offset(
    reference: NDArray[np.complex64], other: NDArray[np.complex64]
) -> tuple[float, float]:
    """The strongest frequency in the channels' product, and the coherence that it stands for."""
    other = other[: len(reference)]
    size = scipy.fft.next_fast_len(_PADDING * len(reference))
    level = np.abs(scipy.fft.fft(other * reference.conj(), size)).astype(float)
    peak = int(level.argmax())
    before, top, after = level[[peak - 1, peak, (peak + 1) % size]]
    fraction = 0.5 * (before - after) / min(before - 2 * top + after, -1e-300)
    power = float(np.linalg.norm(reference)) * float(np.linalg.norm(other))
    return ((peak + fraction) / size + 0.5) % 1 - 0.5, (top / power) ** 2 if power else 0.0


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
