"""Find a common signal in two channels even if they run on different clocks.

A carrier offset of a few hertz already ruins a plain correlation. The product of each sample with
the conjugate of the one before is only turned by such an offset, so the lag is sought on that.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.alignment import find_matches, measure_delay

_TEMPLATE = 1 << 14  # a clock error of 60 ppm moves its end by one sample
_PROBE = 1 << 12
_DRIFT_SPAN = 1 << 17
_LEAST_COHERENCE = 0.05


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


def pair_channels(
    reference: NDArray[np.complex64], stretch: NDArray[np.complex64], expected: int
) -> Pairing | None:
    """Look for `reference` in the longer `stretch`; of equal matches, take that nearest `expected`.

    The carrier offset is resolved to a small part of one cycle over the reference's length.
    """
    template = reference[:_TEMPLATE]
    searched = stretch[: len(stretch) - len(reference) + len(template)]
    places = find_matches(_turns(template), _turns(searched))
    lines = {place: _line(template, stretch[place:]) for place in places}
    best = max((coherence for _, coherence in lines.values()), default=0.0)
    if best < _LEAST_COHERENCE:
        return None
    place = min((p for p in places if lines[p][1] > 0.9 * best), key=lambda p: abs(p - expected))
    other = stretch[place : place + len(reference)]
    shift = _line(reference, other)[0]
    other = other * np.exp(-2j * np.pi * shift * np.arange(len(other))).astype(np.complex64)
    return Pairing(place=place, shift=shift, drift=_drift(reference, other))


def _turns(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    turns = samples[1:] * samples[:-1].conj()
    heard = turns != 0  # padding stays zero, so that its edge matches nothing
    if heard.any():
        turns[heard] -= turns[heard].mean()
        turns /= np.abs(turns).max() or 1
    return turns


def _line(reference: NDArray[np.complex64], other: NDArray[np.complex64]) -> tuple[float, float]:
    """The strongest frequency in the channels' product, and the coherence that it stands for."""
    other = other[: len(reference)]
    size = scipy.fft.next_fast_len(4 * len(reference))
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
        for start in range(0, span + 1, span // 3)
    ]
    return float(np.median(np.diff(delays))) / (span // 3)
