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
from numpy.typing import NDArray

from numerics.jit import kernel

SEGMENT = 256

_WINDOW = np.hanning(SEGMENT + 1)[:-1].astype(np.float32)
_OMEGA = math.tau * np.fft.fftfreq(SEGMENT)
_FINE = 4
_DELAYS = np.fft.fftfreq(SEGMENT * _FINE, 1 / SEGMENT)
_REACH = SEGMENT // 4
_MAX_BIN_SNR = 30.0  # bins above this count alike, so that the whole band sets the resolution
_EARLIER_PATH = 0.35  # of the strongest path's amplitude
_MAX_PATHS = 4
_WEAKEST_PATH = 0.02
_MIN_BINS = 14  # a bare carrier leaks into fewer than this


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


def measure_delay(reference: NDArray[np.complex64], other: NDArray[np.complex64]) -> Delay:
    """Measure a delay of under 64 samples, from equal stretches of 8 `SEGMENT` lengths or more."""
    count = min(len(reference), len(other)) // SEGMENT
    if count < 8:
        raise ValueError(f"need {8 * SEGMENT} samples or more, got {len(reference)}, {len(other)}")
    both = np.stack([reference[: count * SEGMENT], other[: count * SEGMENT]])
    both -= both.mean(axis=1, keepdims=True)
    spectra = scipy.fft.fft(both.reshape(2, count, SEGMENT) * _WINDOW, overwrite_x=True)
    first, second = (spectra * spectra.conj()).real.sum(axis=1).astype(float) + 1e-30
    cross = (spectra[0].conj() * spectra[1]).sum(axis=0).astype(complex)
    if not np.isfinite(cross).all():
        return Delay(coherence=0.0)
    # Even unrelated channels agree by 1 / count.
    shared = (np.abs(cross) ** 2 / (first * second) * count - 1) / (count - 1)
    coherence = max(float(shared @ second / second.sum()), 0.0)
    bin_snr = np.clip(shared, 0, 1 - 1e-6) / (1 - np.clip(shared, 0, 1 - 1e-6))
    # Noise alone gives a bin a weight too; smoothing, and the first channel's level, tame that.
    weights = np.minimum(
        np.convolve(np.tile(bin_snr, 3), [1 / 3] * 3, "same")[SEGMENT:-SEGMENT], _MAX_BIN_SNR
    )
    weights = np.minimum(weights, 400 * first / first.max() * bin_snr.max())
    if weights.sum() ** 2 <= _MIN_BINS * (weights @ weights):
        return Delay(coherence=coherence)  # a tone
    if np.partition(_peaks(weights), -2)[-2] > 0.6 * weights.sum():
        return Delay(coherence=coherence)  # a comb of them, such as the stereo pilot's
    levels = _peaks(weights * np.exp(1j * np.angle(cross)))
    best, strongest = levels.max(), _DELAYS[levels.argmax()]
    # Random phases would give the peak about this power; a few clean bins may instead all agree.
    clear = best**2 > 22 * (weights @ weights) or (weights.max() > 2 and best > 0.9 * weights.sum())
    if not clear or abs(strongest) > _REACH:
        return Delay(coherence=coherence)
    spread = weights @ (_OMEGA - weights @ _OMEGA / weights.sum()) ** 2
    return Delay(
        coherence=coherence,
        samples=_first_path(cross / first, weights, strongest, math.sqrt(weights.sum() / spread)),
        sigma=float((2 * count * spread) ** -0.5),
    )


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
    needed = np.maximum(needed, 6 * np.median(np.append(levels[levels > 0], 0)))
    earlier = _DELAYS[(levels > needed) & (delay - 2.5 * width > _DELAYS) & (_DELAYS > -_REACH)]
    return _fit_paths(response, weights, earlier.min(), width)[0] if len(earlier) else delay


@kernel(fastmath=True)
def _project(spectrum: NDArray[np.complex128], delay: float) -> tuple[complex, float]:
    """The transform at one delay, and Newton's step from there to the top of its magnitude."""
    turn, step = cmath.exp(-1j * math.pi * delay), cmath.exp(1j * math.tau / SEGMENT * delay)
    value, slope, bend = 0j, 0j, 0j
    for k in range(-SEGMENT // 2, SEGMENT // 2):
        term, omega = spectrum[k] * turn, math.tau / SEGMENT * k
        value, slope, bend = value + term, slope + 1j * omega * term, bend - omega**2 * term
        turn *= step
    curvature = min(abs(slope) ** 2 + (value.conjugate() * bend).real, -1e-200)
    return value, min(max(-(value.conjugate() * slope).real / curvature, -0.3), 0.3)


@kernel(fastmath=True)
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
        for trial in range(3, 24 if newest else 0):
            level = abs(_project(residual, delays[0] + trial * width / 2)[0]) / total
            if level > best:
                best, delays[newest] = level, delays[0] + trial * width / 2
        if best < _WEAKEST_PATH * abs(gains[0]):
            break
        for _ in range(4):
            for path in range(newest, -1, -1):
                _add_path(residual, weights, gains[path], delays[path])
                delays[path] += _project(residual, delays[path])[1]
                if path:
                    delays[path] = max(delays[path], delays[0] + 1.5 * width)
                gains[path] = _project(residual, delays[path])[0] / total
                _add_path(residual, weights, -gains[path], delays[path])
    return delays[0], abs(gains[0]), residual


def find_matches(template: NDArray[np.complex64], stretch: NDArray[np.complex64]) -> list[int]:
    """Where `template` occurs in the longer `stretch`: the best place and its near equals.

    A looped programme matches in several places. The list is empty if none stands out of noise.
    """
    n = len(template)
    if len(stretch) < n or not (np.isfinite(template).all() and np.isfinite(stretch).all()):
        return []
    segments = (template - template.mean())[: n // SEGMENT * SEGMENT].reshape(-1, SEGMENT)
    density = np.mean(np.abs(scipy.fft.fft(segments * _WINDOW)) ** 2, axis=0)
    size = 1 << (4 * n - 1).bit_length()
    smooth = np.interp(np.arange(size) * (SEGMENT / size), np.arange(SEGMENT), density)
    matched = scipy.fft.fft(template - template.mean(), size).conj()
    matched = (matched / (smooth + 3e-3 * density.mean() + 1e-30)).astype(np.complex64)
    level = np.empty(len(stretch) - n + 1, np.float32)
    for start in range(0, len(level), size - n + 1):
        part = level[start : start + size - n + 1]
        spectrum = scipy.fft.fft(stretch[start : start + size], size)
        part[:] = np.abs(scipy.fft.ifft(spectrum * matched, overwrite_x=True)[: len(part)])
    best, sample = level.max(), level[::61]
    heard = sample[sample > 1e-4 * best]  # the stretch may be padded with zeros
    if not len(heard) or best < 5.5 * np.median(heard):
        return []
    places: list[int] = []
    while len(places) < 8 and level[place := int(level.argmax())] > 0.8 * best:
        places.append(place)
        level[max(place - _REACH, 0) : place + _REACH] = 0
    return places
