"""The delay between two channels that both hear the transmitter.

Both estimates whiten the signal first. Music is so uneven in frequency that its plain correlation
peak is several samples wide, and nearby clutter would pull it aside.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

SEGMENT = 256

_WINDOW = np.hanning(SEGMENT + 1)[:-1].astype(np.float32)
_OMEGA = math.tau * np.fft.fftfreq(SEGMENT)
_FINE = 4
_REACH = SEGMENT // 4
_MAX_BIN_SNR = 30.0  # bins above this count alike, so that the whole band sets the resolution
_MIN_BINS = 14  # a bare carrier leaks into fewer than this


@dataclass(frozen=True, kw_only=True, slots=True)
class Delay:
    """What a short stretch says about the strongest path into the second channel.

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
    first, second = np.vecdot(spectra, spectra, axis=1).real.astype(float) + 1e-30
    cross = np.vecdot(spectra[0], spectra[1], axis=0).astype(complex)
    if not np.isfinite(cross).all():
        return Delay(coherence=0.0)
    # Even unrelated channels agree by 1 / count.
    shared = (np.abs(cross) ** 2 / (first * second) * count - 1) / (count - 1)
    coherence = max(float(shared @ second / second.sum()), 0.0)
    bin_snr = np.clip(shared, 0, 1 - 1e-6) / (1 - np.clip(shared, 0, 1 - 1e-6))
    # Noise alone gives a bin a weight too; smoothing, and the first channel's level, tame that.
    weights = np.minimum((np.roll(bin_snr, 1) + bin_snr + np.roll(bin_snr, -1)) / 3, _MAX_BIN_SNR)
    weights = np.minimum(weights, 4 * first / first.max() * bin_snr.max() * 1e2)
    if weights.sum() ** 2 <= _MIN_BINS * (weights @ weights):
        return Delay(coherence=coherence)
    phases = cross / np.maximum(np.abs(cross), 1e-300)
    delay = _strongest_path(weights * phases, weights)
    if delay is None:
        return Delay(coherence=coherence)
    centred = _OMEGA - weights @ _OMEGA / weights.sum()
    sigma = (2 * count * (weights @ centred**2)) ** -0.5
    return Delay(coherence=coherence, samples=delay, sigma=sigma)


def _strongest_path(spectrum: NDArray[np.complex128], weights: NDArray[np.float64]) -> float | None:
    """The whitened correlation's peak, if it stands clear of noise and of every other peak."""
    padded = np.zeros(SEGMENT * _FINE, complex)
    padded[: SEGMENT // 2], padded[-SEGMENT // 2 :] = np.split(spectrum, 2)
    level = np.abs(np.roll(scipy.fft.ifft(padded, norm="forward"), SEGMENT * _FINE // 2))
    tops = np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])) + 1
    if not len(tops):
        return None
    tops = tops[np.argsort(level[tops])[::-1]]
    delay = tops[0] / _FINE - SEGMENT // 2
    if abs(delay) > _REACH or level[tops[0]] ** 2 < min(
        16 * (weights @ weights), 0.8 * weights.sum() ** 2
    ):
        return None
    if len(tops) > 1 and level[tops[1]] > 0.85 * level[tops[0]]:
        return None
    for _ in range(2):  # Newton's method on the squared magnitude
        terms = spectrum * np.exp(1j * _OMEGA * delay)
        value, slope, bend = terms.sum(), 1j * (terms @ _OMEGA), -(terms @ _OMEGA**2)
        curvature = abs(slope) ** 2 + (value.conjugate() * bend).real
        delay -= min(max((value.conjugate() * slope).real / min(curvature, -1e-300), -0.25), 0.25)
    return float(delay)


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
