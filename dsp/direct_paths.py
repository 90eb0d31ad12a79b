"""The direct paths of a single-frequency network: one signal, arriving once from each mast."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal
from numpy.typing import NDArray

from dsp.clock.carrier import vertex
from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan
from dsp.reference.choice import clean_reference
from dsp.samples import Samples

_SEGMENTS = 32
_SEGMENT_LAGS = 16  # a segment is this many times the farthest lag, so that little slides out
_PADDING = 8  # a parabola then fits the top of a peak
_OCCUPIED = 0.02  # of the smoothed density's upper quartile; beyond it the ratio is mostly noise
_SMOOTHING = 64  # the density is smoothed over one such part of the band
_TAPER = ("kaiser", 6.0)  # sidelobes 44 dB down
_LEAST_DB = -25.0  # a weaker mast's echoes are seldom detected
_OVER_MEDIAN = 30.0  # in power: noise passes with probability 2^-30
_MOST_PATHS = 24


class Arrival(NamedTuple):
    """A path's bistatic range [m], and its power over that of the one at range zero [dB]."""

    range_m: float
    level_db: float


def find_direct_paths(plan: RadarPlan, aligned: AlignedSamples) -> list[Arrival]:
    """The strong still paths within the map's range either way, earliest first.

    They are the peaks of the impulse responses from the reference, as the radar cleans it, to the
    received reference and to the first surveillance channel. Ranges are those of the map.
    """
    received = Samples.of(aligned.samples)[:2, :]
    clean = clean_reference(plan, aligned).aligned if plan.remedies.clean_reference else aligned
    sent = Samples.of(clean.samples)[:1, :][0]
    reach = min(plan.grid.max_lag, len(sent) // (2 * _SEGMENT_LAGS))
    found: list[Arrival] = []
    for channel, zero in zip(received, (0.0, clean.delays[0]), strict=True):
        power = _impulse_response(sent, channel, reach)
        found += _peaks(power, reach + zero, plan.shape.metres_per_lag)
    kept: list[Arrival] = []
    for path in sorted(found, key=lambda each: -each.level_db):
        if all(abs(path.range_m - each.range_m) > plan.shape.metres_per_lag for each in kept):
            kept.append(path)
    return sorted(kept[:_MOST_PATHS])


def _impulse_response(
    sent: NDArray[np.complex64], heard: NDArray[np.complex64], reach: int
) -> NDArray[np.float64]:
    """Its power from lag ``-reach`` to `reach`, in steps of ``1 / _PADDING``."""
    size = scipy.fft.next_fast_len(_SEGMENT_LAGS * reach)
    starts = np.linspace(0, len(sent) - size, _SEGMENTS).astype(int)
    pair = Samples.of(np.stack([sent, heard])).stretches(starts, size)
    x, y = scipy.fft.fftshift(scipy.fft.fft(pair * np.hanning(size).astype("f4")), axes=-1)
    cross = y * x.conj()
    cross *= np.exp(-1j * np.angle(cross @ cross[0].conj()))[:, None]  # the phase may wander
    density = (np.abs(x) ** 2).sum(axis=0, dtype=float)
    smooth = scipy.ndimage.uniform_filter1d(density, max(size // _SMOOTHING, 1))
    low, high = np.flatnonzero(smooth >= _OCCUPIED * np.quantile(smooth, 0.75))[[0, -1]]
    ratio = cross.sum(axis=0) / (density + _OCCUPIED * smooth + 1e-30)
    taper = scipy.signal.get_window(_TAPER, high + 1 - low, fftbins=False)
    response = scipy.fft.ifft(ratio[low : high + 1] * taper, _PADDING * size)
    return np.abs(response[np.arange(-_PADDING * reach, _PADDING * reach + 1)]) ** 2


def _peaks(power: NDArray[np.float64], zero: float, metres_per_lag: float) -> list[Arrival]:
    """`zero` is the lag of range zero, counted from the first."""
    at_zero = power[round(zero * _PADDING)]
    if not at_zero > _OVER_MEDIAN * np.median(power):
        return []
    least = max(10 ** (_LEAST_DB / 10) * power.max(), _OVER_MEDIAN * np.median(power))
    return [
        Arrival(
            float(((i + vertex(*power[i - 1 : i + 2])) / _PADDING - zero) * metres_per_lag),
            float(10 * np.log10(power[i] / at_zero)),
        )
        for i in scipy.signal.find_peaks(power, least)[0]
    ]
