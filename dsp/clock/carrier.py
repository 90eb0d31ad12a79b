"""The carrier offset between two channels: measure it, take it out, and search in spite of it."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.alignment import find_matches
from numerics.jit import kernel

#: The most samples to give `find_shifted`: 100 ppm moves their end by under two samples.
TEMPLATE_SAMPLES = 1 << 14

_PADDING = 4  # of the transform, so that a parabola fits the top of a line
_DC_SHARE = 0.7  # of a line at zero; if the means explain this much, it may be two DC offsets
_STRONG_LINE = 0.25  # in coherence; what the leakage of a silent carrier does not reach. Empirical.
# Over this many samples an FM carrier turns far enough for a quiet programme to show, and for a
# louder playing of the same notes to differ. Empirical; to a noise-like signal all lags are alike.
_LAG = 24
_ROW, _ROWS = 64, 16  # the frequency is held for 1024 samples: 15 Hz/s errs by under -70 dB at FM


class Line(NamedTuple):
    """A frequency [cycles per sample], and the coherence of the channels once it is taken out."""

    shift: float
    coherence: float


def find_carrier(
    reference: NDArray[np.complex64], other: NDArray[np.complex64], max_shift: float = 0.5
) -> Line:
    """The strongest line in the product of two channels that are in step, each of shape (n,).

    The means stay in if they can, since they are all that there is of a silent FM carrier.
    """
    reference, other = unit_power(reference), unit_power(other)
    line = _strongest_line(other * reference.conj(), max_shift)
    first, second = reference.mean(), other.mean()
    if abs(line.shift) * len(other) < 1 and abs(first * second) > _DC_SHARE * line.coherence**0.5:
        product = unit_power(other - second) * unit_power(reference - first).conj()
        beside = _strongest_line(product, max_shift)
        if beside.coherence > _STRONG_LINE or abs(first) ** 2 < _STRONG_LINE:
            return beside
    return line


def unit_power(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Samples scaled to a mean power of 1; zeros if they have none, or are not finite."""
    level = rms(samples)
    return samples * np.float32(1 / level) if level else np.zeros_like(samples)


def rms(samples: NDArray[np.complex64]) -> float:
    """The RMS level; 0 if it is not finite, or beyond single precision."""
    level = math.sqrt(float(np.vdot(samples, samples).real) / samples.size)
    return level if math.isfinite(level) else 0.0


def _strongest_line(product: NDArray[np.complex64], max_shift: float) -> Line:
    size = scipy.fft.next_fast_len(_PADDING * len(product))
    reach = min(math.ceil(max_shift * size), size // 2) + 1
    spectrum = scipy.fft.fft(product, size)
    level = np.abs(np.concatenate([spectrum[-reach:], spectrum[: reach + 1]]))
    peak = int(level[1:-1].argmax()) + 1
    return Line(
        (peak - reach + vertex(*level[peak - 1 : peak + 2])) / size,
        (float(level[peak]) / len(product)) ** 2,
    )


def vertex(before: float, top: float, after: float) -> float:
    """Where the parabola through three values peaks, in steps from the middle one."""
    bend = min(float(before) - 2 * float(top) + float(after), -1e-300)
    return min(max(0.5 * float(before - after) / bend, -0.5), 0.5)


def find_shifted(template: NDArray[np.complex64], stretch: NDArray[np.complex64]) -> list[int]:
    """As `find_matches`, whatever the carrier offset between `template` and `stretch`.

    A few hertz ruin a plain correlation. The product of each sample with the conjugate of an
    earlier one is only turned by such an offset, so the search is made on that.
    """
    return find_matches(_lag_products(template), _lag_products(stretch))


def _lag_products(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    heard = samples != 0  # padding stays zero, so that its edge matches nothing
    samples = unit_power(samples)
    samples -= heard * np.complex64(samples.sum() / max(np.count_nonzero(heard), 1))
    products = samples[_LAG:] * samples[:-_LAG].conj()
    heard = products != 0
    products -= heard * np.complex64(products.sum() / max(np.count_nonzero(heard), 1))
    return products


def derotate(
    samples: NDArray[np.complex64], shift: float, chirp: float = 0.0, first: float = 0.0
) -> NDArray[np.complex64]:
    """Take a phase of ``shift * t + chirp * t^2 / 2`` cycles out of contiguous samples, in place.

    `first` is the time ``t`` of the first sample. Returns `samples`.
    """
    if shift or chirp:
        _derotate(samples, float(shift), float(chirp), float(first))
    return samples


@kernel(fastmath={"contract"})
def _derotate(samples: NDArray[np.complex64], shift: float, chirp: float, first: float) -> None:
    ramp = np.empty(_ROW, np.complex64)
    for start in range(0, len(samples), _ROW * _ROWS):
        time = first + start
        step = cmath.exp(-1j * math.tau * (shift + chirp * (time + _ROW * _ROWS / 2)))
        per_row = 1 + 0j
        for i in range(_ROW):
            ramp[i] = per_row
            per_row *= step
        turn = cmath.exp(-1j * math.tau * ((shift + chirp / 2 * time) * time % 1))
        for low in range(start, min(start + _ROW * _ROWS, len(samples)), _ROW):
            row, held = samples[low : low + _ROW], np.complex64(turn)
            for i in range(len(row)):
                row[i] *= ramp[i] * held
            turn *= per_row
