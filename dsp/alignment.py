"""The delay between two channels that both hear the transmitter.

Both estimates whiten the signal first. Music is so uneven in frequency that its plain correlation
peak is several samples wide, and nearby clutter would pull it aside.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array
from numerics.jit import kernel

SEGMENT = 256

_WINDOW = np.hanning(SEGMENT + 1)[:-1].astype(np.float32)
_OMEGA = math.tau * np.fft.fftfreq(SEGMENT)
_FINE = 4  # trial delays per sample, which puts one within reach of Newton's method
_DELAYS = np.fft.fftfreq(SEGMENT * _FINE, 1 / SEGMENT)
_REACH = SEGMENT // 4  # at this delay, Hann windows still share two thirds of their energy

# Thresholds that follow from noise.
_PEAK_OVER_NOISE = 22  # in power: random phases pass with probability exp(-22) at each delay
_MATCH_OVER_MEDIAN = 5.5  # in amplitude: Rayleigh noise passes with probability 2^-(5.5^2), 1e-9
_PATH_OVER_MEDIAN = 6  # the same, over the median of the residual's peaks

# The weights of the bins. These and all below are empirical.
_MIN_SEGMENTS = 8  # fewer give too rough a coherence
_MAX_BIN_SNR = 30.0  # bins above this count alike, so that the whole band sets the resolution
_DYNAMIC_RANGE = 400  # a bin 26 dB below the reference's strongest starts to lose weight
_MIN_BINS = 14  # a bare carrier leaks into fewer than this
_MAX_AMBIGUITY = 0.6  # the second peak of the weights' own transform, over the first
_CLEAN_BIN_SNR = 2  # with a bin as clean as this, a peak is also clear if
_CLEAN_AGREEMENT = 0.9  # it has this share of the height that perfect phases would give

# The multipath fit. A width is the inverse of the RMS bandwidth [samples].
_EARLIER_PATH = 0.35  # of the strongest path's amplitude
_EARLIER_WIDTHS = 2.5  # an earlier path is at least this far ahead, clear of the main lobe
_MAX_PATHS = 4
_WEAKEST_PATH = 0.02  # of the first path's amplitude; weaker ones hardly pull it
_NEAREST_HALF_WIDTHS, _FARTHEST_HALF_WIDTHS = 3, 24  # where later paths are sought
_FIT_ROUNDS = 4
_MAX_STEP = 0.3  # samples; keeps Newton's method on its own peak

# The search over long delays.
_WHITENING_FLOOR = 3e-3  # of the mean density, so that empty bins are not raised without limit
_MEDIAN_STRIDE = 61  # a prime, so that it keeps step with no period of the signal
_PADDING_LEVEL = 1e-4  # of the best match; anything lower is the rounding error of zeros
_NEAR_EQUAL = 0.8  # of the best match
_MAX_MATCHES = 8


@dataclass(frozen=True, kw_only=True, slots=True)
class Delay:
    """What a short stretch says about the direct path into the second channel.

    Attributes
    ----------
    coherence
        The share of the second channel's power that the first explains, 0 to 1.
    samples, sigma
        How much later the second channel hears it, and the standard deviation of that. NaN if the
        channels share nothing, or only something with no timing in it, such as a tone.
    """

    coherence: float
    samples: float = math.nan
    sigma: float = math.nan


def measure_delay(reference: ArrayLike, other: ArrayLike) -> Delay:
    """Measure a delay of under 64 samples, by generalised cross-correlation.

    Parameters
    ----------
    reference, other : array_like, shape (n,)
        Complex samples of the two channels over the same span, 8 `SEGMENT` lengths or more.
    """
    x = as_array("reference", reference, np.complex64, ("n",))
    y = as_array("other", other, np.complex64, ("n",))
    count = min(len(x), len(y)) // SEGMENT
    if count < _MIN_SEGMENTS:
        raise ValueError(f"need {_MIN_SEGMENTS * SEGMENT} samples or more, got {len(x)}, {len(y)}")
    both = np.stack([x[: count * SEGMENT], y[: count * SEGMENT]])
    both -= both.mean(axis=1, keepdims=True)
    spectra = scipy.fft.fft(both.reshape(2, count, SEGMENT) * _WINDOW, overwrite_x=True)
    first, second = (spectra * spectra.conj()).real.sum(axis=1).astype(float) + 1e-30
    cross = (spectra[0].conj() * spectra[1]).sum(axis=0).astype(complex)
    if not np.isfinite(cross).all():
        return Delay(coherence=0.0)
    # Even unrelated channels agree by 1 / count.
    shared = (np.abs(cross) ** 2 / (first * second) * count - 1) / (count - 1)
    coherence = max(float(shared @ second / second.sum()), 0.0)
    weights = _bin_weights(shared, first)
    if weights.sum() ** 2 <= _MIN_BINS * (weights @ weights):
        return Delay(coherence=coherence)  # a tone
    if np.partition(_peaks(weights), -2)[-2] > _MAX_AMBIGUITY * weights.sum():
        return Delay(coherence=coherence)  # a comb of them, such as the stereo pilot's
    levels = _peaks(weights * np.exp(1j * np.angle(cross)))
    best, strongest = levels.max(), _DELAYS[levels.argmax()]
    above_noise = best**2 > _PEAK_OVER_NOISE * (weights @ weights)
    all_agree = weights.max() > _CLEAN_BIN_SNR and best > _CLEAN_AGREEMENT * weights.sum()
    if not (above_noise or all_agree) or abs(strongest) > _REACH:
        return Delay(coherence=coherence)
    spread = weights @ (_OMEGA - weights @ _OMEGA / weights.sum()) ** 2
    return Delay(
        coherence=coherence,
        samples=_first_path(cross / first, weights, strongest, math.sqrt(weights.sum() / spread)),
        sigma=float((2 * count * spread) ** -0.5),
    )


def _bin_weights(
    coherence: NDArray[np.float64], density: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Each bin's signal-to-noise ratio, capped: the maximum-likelihood weight on its phase."""
    shared = np.clip(coherence, 0, 1 - 1e-6)
    bin_snr = shared / (1 - shared)
    # Noise alone gives a bin a weight too; smoothing, and the reference's density, tame that.
    smooth = np.convolve(np.tile(bin_snr, 3), [1 / 3] * 3, "same")[SEGMENT:-SEGMENT]
    by_level = _DYNAMIC_RANGE * density / density.max() * bin_snr.max()
    return np.minimum(np.minimum(smooth, _MAX_BIN_SNR), by_level)


def _peaks(spectrum: NDArray[Any]) -> NDArray[np.float64]:
    """The magnitude of a spectrum's transform at `_DELAYS`, with zeros but at its peaks."""
    padded, half = np.zeros(SEGMENT * _FINE, complex), SEGMENT // 2
    padded[:half], padded[-half:] = spectrum[:half], spectrum[half:]
    level = np.abs(scipy.fft.ifft(padded, norm="forward"))
    around = np.concatenate([level[-1:], level, level[:1]])
    return level * ((level >= around[:-2]) & (level > around[2:]))


def _first_path(
    response: NDArray[np.complex128], weights: NDArray[np.float64], strongest: float, width: float
) -> float:
    """The direct path's delay: the strongest path's, unless a strong one comes before it."""
    delay, gain, rest = _fit_paths(response, weights, strongest, width)
    levels = _peaks(rest) / (weights.sum() * gain + 1e-300)
    # A path at the present alignment needs less, so that the choice does not flicker.
    needed = np.where(np.abs(_DELAYS) < 1, _EARLIER_PATH / 2, _EARLIER_PATH)
    needed = np.maximum(needed, _PATH_OVER_MEDIAN * np.median(np.append(levels[levels > 0], 0)))
    ahead = (delay - _EARLIER_WIDTHS * width > _DELAYS) & (_DELAYS > -_REACH)
    earlier = _DELAYS[(levels > needed) & ahead]
    return _fit_paths(response, weights, earlier.min(), width)[0] if len(earlier) else delay


@kernel(fastmath=True, forceinline=True)
def _project(spectrum: NDArray[np.complex128], delay: float) -> tuple[complex, float]:
    """The transform at one delay, and Newton's step from there to the top of its magnitude."""
    turn, step = cmath.exp(-1j * math.pi * delay), cmath.exp(1j * math.tau / SEGMENT * delay)
    value, slope, bend = 0j, 0j, 0j
    for k in range(-SEGMENT // 2, SEGMENT // 2):
        term, omega = spectrum[k] * turn, math.tau / SEGMENT * k
        value, slope, bend = value + term, slope + 1j * omega * term, bend - omega**2 * term
        turn *= step
    curvature = min(abs(slope) ** 2 + (value.conjugate() * bend).real, -1e-200)
    return value, min(max(-(value.conjugate() * slope).real / curvature, -_MAX_STEP), _MAX_STEP)


@kernel(fastmath=True, forceinline=True)
def _add_path(
    spectrum: NDArray[np.complex128], weights: NDArray[np.float64], gain: complex, delay: float
) -> None:
    turn, step = gain * cmath.exp(1j * math.pi * delay), cmath.exp(-1j * math.tau / SEGMENT * delay)
    for k in range(-SEGMENT // 2, SEGMENT // 2):
        spectrum[k] += weights[k] * turn
        turn *= step


@kernel(fastmath=True)
def _fit_paths(
    response: NDArray[np.complex128], weights: NDArray[np.float64], delay: float, width: float
) -> tuple[float, float, NDArray[np.complex128]]:
    """Refine one path's delay, along with the paths behind it, which pull it aside.

    Returns its delay and amplitude, and the weighted response that those paths leave.
    `width` is the inverse of the weights' RMS bandwidth: paths nearer than that are one.
    """
    residual, total = np.empty(SEGMENT, np.complex128), 0.0
    for k in range(SEGMENT):
        residual[k], total = response[k] * weights[k], total + weights[k]
    delays, gains = np.full(_MAX_PATHS, delay), np.zeros(_MAX_PATHS, np.complex128)
    for newest in range(_MAX_PATHS):
        best = 0.0
        for trial in range(_NEAREST_HALF_WIDTHS, _FARTHEST_HALF_WIDTHS if newest else 0):
            level = abs(_project(residual, delays[0] + trial * width / 2)[0]) / total
            if level > best:
                best, delays[newest] = level, delays[0] + trial * width / 2
        if best < _WEAKEST_PATH * abs(gains[0]):
            break
        for _ in range(_FIT_ROUNDS):
            for path in range(newest, -1, -1):
                _add_path(residual, weights, gains[path], delays[path])
                delays[path] += _project(residual, delays[path])[1]
                if path:
                    delays[path] = max(delays[path], delays[0] + _NEAREST_HALF_WIDTHS / 2 * width)
                gains[path] = _project(residual, delays[path])[0] / total
                _add_path(residual, weights, -gains[path], delays[path])
    return delays[0], abs(gains[0]), residual


def find_matches(template: ArrayLike, stretch: ArrayLike) -> list[int]:
    """Where `template` occurs in the longer `stretch`: the best place and its near equals.

    A looped programme matches in several places. The list is empty if none stands out of noise.

    Parameters
    ----------
    template : array_like, shape (n,)
        Complex samples, `SEGMENT` or more.
    stretch : array_like, shape (m,)
        The samples to search.

    Returns
    -------
    list of int
        Indices into `stretch` of the template's first sample, the best first.
    """
    template = as_array("template", template, np.complex64, ("n",))
    stretch = as_array("stretch", stretch, np.complex64, ("m",), allow_empty=True)
    n = len(template)
    if n < SEGMENT:
        raise ValueError(f"template must have {SEGMENT} samples or more, got {n}")
    if len(stretch) < n or not (np.isfinite(template).all() and np.isfinite(stretch).all()):
        return []
    segments = (template - template.mean())[: n // SEGMENT * SEGMENT].reshape(-1, SEGMENT)
    density = np.mean(np.abs(scipy.fft.fft(segments * _WINDOW)) ** 2, axis=0)
    size = 1 << (4 * n - 1).bit_length()
    smooth = np.interp(np.arange(size) * (SEGMENT / size), np.arange(SEGMENT), density)
    matched = scipy.fft.fft(template - template.mean(), size).conj()
    matched = (matched / (smooth + _WHITENING_FLOOR * density.mean() + 1e-30)).astype(np.complex64)
    level = np.empty(len(stretch) - n + 1, np.float32)
    for start in range(0, len(level), size - n + 1):
        part = level[start : start + size - n + 1]
        spectrum = scipy.fft.fft(stretch[start : start + size], size)
        part[:] = np.abs(scipy.fft.ifft(spectrum * matched, overwrite_x=True)[: len(part)])
    best, sample = level.max(), level[::_MEDIAN_STRIDE]
    unpadded = sample[sample > _PADDING_LEVEL * best]
    if not len(unpadded) or best < _MATCH_OVER_MEDIAN * np.median(unpadded):
        return []
    places: list[int] = []
    while len(places) < _MAX_MATCHES and level[place := int(level.argmax())] > _NEAR_EQUAL * best:
        places.append(place)
        level[max(place - _REACH, 0) : place + _REACH] = 0
    return places
