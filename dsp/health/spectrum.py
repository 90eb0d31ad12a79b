"""What a channel's spectrum and envelope say about the signal in it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array

MIN_SAMPLES = 4096  # `_MIN_SEGMENTS` of 128 bins

_WIDTH_QUANTILES = 0.05, 0.95  # the occupied bandwidth holds 90% of the power
_GUARD_OVER_MEDIAN = 6  # Rayleigh noise passes this at one lag with probability 2^-36
# The rest are empirical.
_BINS = 1024
_MIN_SEGMENTS = 32  # each bin's density is then known to 0.8 dB
_SMOOTHING = 9  # bins; over twice a spur's main lobe
_INNER = 0.4  # of the rate, each way; beyond it a receiver's own filter lowers the noise
_FLOOR_QUANTILE, _TOP_QUANTILE = 0.03, 0.98  # of the smoothed density
_LEAST_CONTRAST = 10 ** (6 / 10)  # a signal's highest density over the floor
_LEAST_MEAN_CONTRAST = 3  # or its mean, which counts narrow lines too
_OCCUPIED = 10 ** (-12 / 10)  # of the top
_WIDE, _FULL = 0.5, 0.9  # shares of the band that are occupied
_NOISE_LIKE_SPREAD = 0.7  # of the envelope
_EDGE_SHARE = 0.35  # of the whole fall in dB, within one of the `_RIPPLE_SPANS`
_FLOOR_DB, _LEAST_FLOOR_SHARE = 3.0, 0.1  # so much of the band lies so near the floor
_RIPPLE_SPANS = 16  # the ripple is measured at least one such part of the band from any edge
_STRONG_QUANTILE, _STRONG_SHARE = 0.75, 0.25  # and within 6 dB of the density's upper quartile
_LEAST_GUARD_LAG = 48  # samples; multipath makes peaks at shorter lags
_GUARD_SAMPLES = 1 << 18  # at most, which bounds the time taken
_SPUR_CLIP = 8  # times the mean; a whitened line is cut to this


@dataclass(frozen=True, kw_only=True, slots=True)
class Spectrum:
    """One stretch of one channel. Frequencies are in cycles per sample.

    Attributes
    ----------
    has_signal
        Whether anything but noise and weak spurs shows. A noise-like signal that fills the band
        shows only if it has the guard intervals of OFDM.
    snr_db
        Mean density over that of the quietest part of the band: a lower bound on the true ratio.
    centre, width
        The signal's middle, and the span of 90% of its power.
    envelope_spread
        Variance of the power over its squared mean: 0 for clean FM, and 1 for noise or OFDM.
    ripple
        Variance of the log density about its trend. Multipath raises it.
    """

    has_signal: bool
    snr_db: float
    centre: float
    width: float
    envelope_spread: float
    ripple: float


def measure_spectrum(samples: ArrayLike) -> Spectrum:
    """Measure one channel's spectrum and envelope.

    Parameters
    ----------
    samples : array_like, shape (n,)
        At least 4096 finite complex samples, from which DC has been removed.
    """
    samples = as_array("samples", samples, np.complex64, ("n",), allow_empty=True)
    if len(samples) < MIN_SAMPLES:
        raise ValueError(f"need {MIN_SAMPLES} samples or more, got {len(samples)}")
    power = np.abs(samples).astype(float) ** 2
    if not np.isfinite(power).all():
        raise ValueError("samples must be finite; leave out those that are not")
    if not power.any():
        return Spectrum(has_signal=False, snr_db=0, centre=0, width=1, envelope_spread=1, ripple=0)
    samples = samples / np.float32(math.sqrt(power.mean()))
    bins = min(_BINS, 1 << int(math.log2(len(samples) // _MIN_SEGMENTS)))
    segments = samples[: len(samples) // bins * bins].reshape(-1, bins)
    spectra = scipy.fft.fft(segments * np.hanning(bins).astype(np.float32))
    density = np.mean(np.abs(spectra) ** 2, axis=0, dtype=float) + 1e-30
    smooth = np.median(_around(density, _SMOOTHING), axis=1)  # blind to spurs
    inner = np.abs(np.fft.fftfreq(bins)) < _INNER
    floor = float(np.quantile(smooth[inner], _FLOOR_QUANTILE))
    stands_out = (
        smooth.max() > _LEAST_CONTRAST * floor or density.mean() > _LEAST_MEAN_CONTRAST * floor
    )
    excess = np.maximum(density - floor, 0) if stands_out else density
    spread = float(power.var() / power.mean() ** 2)
    has_edges = spread < _NOISE_LIKE_SPREAD or _has_edge(np.fft.fftshift(smooth / floor))
    centre = _centre(excess, smooth) if stands_out and has_edges else 0.0
    return Spectrum(
        has_signal=bool(stands_out) or _has_guard_intervals(samples, density),
        snr_db=10 * math.log10(density.mean() / floor),
        centre=centre,
        width=_width(excess, centre),
        envelope_spread=spread,
        ripple=_ripple(density),
    )


def _around(values: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Each bin's `count` neighbours, shape (bins, count); the band's two edges meet."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, count // 2, "wrap"), count)


def _has_edge(over_floor: NDArray[np.float64]) -> bool:
    """Whether a density, from the band's bottom to its top, falls steeply to a level floor.

    A signal that fills the band slopes gently, or dips only briefly, however it is tilted.
    """
    bins = len(over_floor)
    inner = over_floor[round((0.5 - _INNER) * bins) : round((0.5 + _INNER) * bins)]
    level_db, reach = 10 * np.log10(inner), bins // _RIPPLE_SPANS
    steepest_db = np.abs(level_db[reach:] - level_db[:-reach]).max()
    steep = steepest_db > _EDGE_SHARE * np.ptp(level_db)
    return bool(steep and np.mean(level_db < _FLOOR_DB) > _LEAST_FLOOR_SHARE)


def _centre(excess: NDArray[np.float64], smooth: NDArray[np.float64]) -> float:
    occupied = smooth > _OCCUPIED * np.quantile(smooth, _TOP_QUANTILE)
    if occupied.mean() > _FULL:
        occupied = excess > _OCCUPIED * excess.max()  # a carrier, or a signal with no edges
        if occupied.mean() > _WIDE:
            return 0.0
    # Multipath tilts a wide signal's power, but does not move its edges.
    weights = occupied if occupied.mean() > _WIDE else excess
    turns = np.exp(2j * np.pi * np.fft.fftfreq(len(excess)))
    return float(np.angle(weights @ turns) / math.tau)


def _width(excess: NDArray[np.float64], centre: float) -> float:
    bins = len(excess)
    below = np.cumsum(np.roll(excess, bins // 2 - round(centre * bins))) / excess.sum()
    low, high = np.searchsorted(below, _WIDTH_QUANTILES)
    return float(high - low + 1) / bins


def _ripple(density: NDArray[np.float64]) -> float:
    """Measured where the signal is strong, and away from its edges."""
    level = np.log(density)
    span = len(density) // _RIPPLE_SPANS + 1
    least = _STRONG_SHARE * np.quantile(density, _STRONG_QUANTILE)
    strong = _around(density, span).mean(axis=1) > least
    within = _around(strong.astype(float), 2 * span + 1).min(axis=1) > 0
    within[[0, 1, -1]] = False  # the notch that removing DC leaves
    return float(level[within].var()) if within.sum() > span else 0.0


def _has_guard_intervals(samples: NDArray[np.complex64], density: NDArray[np.float64]) -> bool:
    """OFDM repeats the end of each symbol, which puts one peak in its autocorrelation."""
    size = min(1 << int(math.log2(len(samples))), _GUARD_SAMPLES)
    shape = np.interp(np.arange(size) / size, np.arange(len(density)) / len(density), density)
    white = np.abs(scipy.fft.fft(samples[:size])) ** 2 / shape
    clipped = np.minimum(white, _SPUR_CLIP * white.mean())
    correlation = np.abs(scipy.fft.ifft(clipped))[_LEAST_GUARD_LAG : size // 4]
    return bool(correlation.max() > _GUARD_OVER_MEDIAN * np.median(correlation))
