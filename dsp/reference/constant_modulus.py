"""The channel that an FM signal came through, found from its envelope alone.

FM is sent with a constant envelope, so the channel is the filter whose inverse restores that. The
unknowns are the channel's taps and not the inverse's: the channel is short however strong its
reflections are, and the canceller can put it back exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.reference.filtering import frequency_response, inverse_response
from numerics.jit import kernel

#: Taps before the direct path, for the tails of reflections that fall between samples.
PRECURSORS = 6
#: The envelope's error is judged in runs of this many samples.
RUN = 16
#: With more ripple than this, the direct path alone may be too poor a start for the fit.
DEEP_RIPPLE = 0.05

_INVERSE_FLOOR = 1e-4  # a notch is raised by 34 dB at most
# The taps are drawn towards no reflection at all, as if by noise this many times the envelope's.
# That settles the delay and the phase, which the envelope cannot, and whatever part of the band
# the programme leaves empty. Without it the fit would also narrow the band to shed noise.
_PRIOR_OVER_NOISE, _LEAST_PRIOR = 2.0, 2e-5
_OUTLIER_SIGMAS = 3.0  # the receive filter dents the envelope at the peaks of deviation
_QUIET_RUN = 9.31  # the 10th percentile of chi-squared with `RUN` degrees of freedom
_GUESS_FLOOR = 1e-4  # of the mean density, for the empty part of the band
_MAX_STEPS, _HALVINGS = 20, 3
_SETTLED = 0.03  # a step that lowers the ripple by less than this share is the last


@dataclass(frozen=True, slots=True)
class Channel:
    """A filter and a constant: ``received / filter + centre`` has unit modulus.

    Attributes
    ----------
    taps
        From `PRECURSORS` samples before the direct path.
    centre
        What removing DC took from the signal. In a pause, that is much of the carrier.
    ripple
        The mean square of the envelope's error, doubled, since a disturbance puts half of its
        power into the envelope.
    noise
        The same from the quietest runs, which have the fewest dents: the noise over the signal.
    """

    taps: NDArray[np.complex128]
    centre: complex
    ripple: float
    noise: float

    def equaliser(self, size: int) -> NDArray[np.complex64]:
        """The inverse's response at `size` frequencies."""
        return _inverse(self.taps, size)


def glance(stretches: NDArray[np.complex64], n_taps: int) -> tuple[float, Channel]:
    """The ripple as received, and the channel to first order, which is right if that is small.

    `stretches` have unit power and shape (n_stretches, length); the first `n_taps` samples of each
    serve as history, and the rest are whole runs.
    """
    used = n_taps - PRECURSORS, stretches.shape[1] - PRECURSORS
    slopes, errors = _linearise(stretches, stretches, 0j, *used, n_taps)
    taps = _direct(n_taps)
    step = _step(slopes, errors, taps, _LEAST_PRIOR + _noise(errors) / 10)
    left = errors + step.astype(np.float32) @ slopes
    unfitted = 1 - len(slopes) / len(errors)
    change = step.view(complex)
    fitted = Channel(
        taps + change[:-1], change[-1], _ripple(left) / unfitted, _noise(left) / unfitted
    )
    return _ripple(errors - errors.mean()), fitted


def fit_channel(
    stretches: NDArray[np.complex64], other: NDArray[np.complex64], n_taps: int
) -> Channel:
    """Fit the channel by Gauss-Newton steps on the envelope's error.

    `stretches` have unit power and shape (n_stretches, length). Only a quarter of each is fitted,
    and the rest lets the inverse die away. `other` is another antenna's same stretches. Where
    reflections rival the direct path, the fit finds its way only by starting from those.
    """
    spectra, size = scipy.fft.fft(stretches), stretches.shape[1]

    def linearise(
        taps: NDArray[np.complex128], centre: complex
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        inverse = _inverse(taps, size)
        once = spectra * inverse
        both = scipy.fft.ifft(once), scipy.fft.ifft(once * inverse)
        return _linearise(*both, centre, size * 5 // 8, size * 7 // 8, n_taps)

    taps, centre = _direct(n_taps), 0j
    slopes, errors = linearise(taps, centre)
    if _ripple(errors) > DEEP_RIPPLE:
        guess = _relative_taps(stretches, other, n_taps)
        tried = linearise(guess, centre)
        if _spread(tried[1]) < _spread(errors):
            taps, (slopes, errors) = guess, tried
    for _ in range(_MAX_STEPS):
        before = _spread(errors)
        prior = _LEAST_PRIOR + _PRIOR_OVER_NOISE * _noise(errors)
        change = _step(slopes, errors, taps, prior).view(complex)
        for _ in range(_HALVINGS):
            tried = linearise(taps + change[:-1], centre + change[-1])
            if _spread(tried[1]) < before:
                taps, centre, (slopes, errors) = taps + change[:-1], centre + change[-1], tried
                break
            change = change / 2
        if _spread(errors) > (1 - _SETTLED) * before:
            break
    return Channel(taps, centre, _ripple(errors), _noise(errors))


def _relative_taps(
    stretches: NDArray[np.complex64], other: NDArray[np.complex64], n_taps: int
) -> NDArray[np.complex128]:
    """The channel, if `other` held the direct path alone."""
    window = np.hanning(stretches.shape[1])
    wander = np.angle((other.conj() * stretches).sum(axis=1, keepdims=True))
    unit = other.astype(complex) * np.exp(1j * wander) / (np.abs(other).mean(dtype=float) + 1e-30)
    sent, heard = scipy.fft.fft(unit * window), scipy.fft.fft(stretches * window)
    density = (np.abs(sent) ** 2).sum(axis=0)
    floor = _GUESS_FLOOR * density.mean() + 1e-30
    taps = scipy.fft.ifft((sent.conj() * heard).sum(axis=0) / (density + floor))
    return np.asarray(taps[np.arange(n_taps) - PRECURSORS] * np.exp(-1j * np.angle(taps[0])))


def _direct(n_taps: int) -> NDArray[np.complex128]:
    return (np.arange(n_taps) == PRECURSORS).astype(complex)


def _inverse(taps: NDArray[np.complex128], size: int) -> NDArray[np.complex64]:
    return inverse_response(frequency_response(taps, -PRECURSORS, size), _INVERSE_FLOOR)


def _ripple(errors: NDArray[np.float32]) -> float:
    return 2 * float(errors @ errors) / len(errors)


def _spread(errors: NDArray[np.float32]) -> float:
    """A power that outliers sway little, and that is smooth enough to descend."""
    return float(np.abs(errors).mean()) ** 2


def _noise(errors: NDArray[np.float32]) -> float:
    runs = errors.reshape(-1, RUN)
    powers, rank = np.einsum("ij,ij->i", runs, runs), len(runs) // 10
    return 2 * float(np.partition(powers, rank)[rank]) / _QUIET_RUN


def _step(
    slopes: NDArray[np.float32],
    errors: NDArray[np.float32],
    taps: NDArray[np.complex128],
    prior: float,
) -> NDArray[np.float64]:
    """The change of the taps and then the centre, as real and imaginary parts."""
    limit = np.float32(_OUTLIER_SIGMAS * math.sqrt(_spread(errors)) + 1e-6)
    weights = limit / np.maximum(np.abs(errors), limit)
    weighted = slopes * weights
    gram = (weighted @ weighted.T).astype(float)
    loading = np.full(len(gram), prior * len(errors) / 2)
    loading[2 * PRECURSORS] *= _LEAST_PRIOR / prior  # the direct path's strength is free
    gram[np.diag_indices(len(gram))] += loading
    away = np.append(taps - _direct(len(taps)), 0).view(float)
    return np.asarray(
        np.linalg.solve(gram, -(weighted @ (weights * errors)) - loading * away), float
    )


@kernel(fastmath=True)
def _linearise(
    once: NDArray[np.complex64],
    twice: NDArray[np.complex64],
    centre: complex,
    first: int,
    stop: int,
    n_taps: int,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The envelope's errors from `first` to `stop`, and their slopes by each real unknown.

    `once` and `twice` are the stretches after one and two passes through the inverse.
    """
    width = stop - first
    slopes = np.empty((2 * n_taps + 2, len(once) * width), np.float32)
    errors = np.empty(len(once) * width, np.float32)
    for row in range(len(once)):
        at = row * width
        cos, sin = slopes[-2, at : at + width], slopes[-1, at : at + width]
        for n in range(width):
            value = once[row, first + n] + np.complex64(centre)
            modulus = np.sqrt(value.real**2 + value.imag**2) + np.float32(1e-12)
            errors[at + n], cos[n], sin[n] = modulus - 1, value.real / modulus, value.imag / modulus
        real, imag = twice[row].real.copy(), twice[row].imag.copy()
        for tap in range(n_taps):
            a, b = real[first + PRECURSORS - tap :], imag[first + PRECURSORS - tap :]
            by_real, by_imag = slopes[2 * tap, at:], slopes[2 * tap + 1, at:]
            for n in range(width):
                by_real[n] = -cos[n] * a[n] - sin[n] * b[n]
                by_imag[n] = cos[n] * b[n] - sin[n] * a[n]
    return slopes, errors
