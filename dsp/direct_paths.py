"""The direct paths of a single-frequency network: one signal, arriving once from each mast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.typing import NDArray

from dsp.channel_pair import Reader
from dsp.clock.carrier import derotate, vertex
from dsp.correlation import MARGIN
from dsp.lock import Lock
from dsp.radar.aligned import AlignedSamples
from dsp.radar.plan import RadarPlan
from dsp.reference.choice import clean_reference
from dsp.reference.outcome import decibels
from dsp.samples import Samples

_SEGMENTS = 32
_SEGMENT_LAGS = 16  # a segment is this many times the farthest lag, so that little slides out
_PADDING = 8  # a parabola then fits the top of a peak
_OCCUPIED = 0.02  # of the smoothed density's upper quartile; beyond it the ratio is mostly noise
_SMOOTHING = 64  # the density is smoothed over one such part of the band
_KAISER_BETA = 6.0  # sidelobes 44 dB down
_LEAST_DB = -25.0  # a weaker mast's echoes are seldom detected
_OVER_MEDIAN = 30.0  # in power: noise passes with probability 2^-30
_MOST_PATHS = 24
_LOCATING_SEGMENTS, _SPARE_LAGS = 8, 256  # a lock may be on a path beyond those that are listed
_SAME_PATH = 0.5  # samples; within this the aligner is on range zero, and the more precise


class _Peak(NamedTuple):
    lag: float
    power: float


class Arrival(NamedTuple):
    """A path's bistatic range [m], and its power over that of the one at range zero [dB]."""

    range_m: float
    level_db: float


def find_direct_paths(plan: RadarPlan, aligned: AlignedSamples, *, rezero: bool) -> list[Arrival]:
    """The strong still paths within the map's range either way, earliest first.

    They are the peaks of the impulse response from the reference, as the radar cleans it, to the
    first surveillance channel. Ranges are those of the map; with `rezero` they are from the
    earliest path, where `RangeZero` will put zero.
    """
    clean = clean_reference(plan, aligned).aligned if plan.remedies.clean_reference else aligned
    sent, heard = Samples.of(clean.samples)[:2, :]
    reach = min(plan.grid.max_lag, len(sent) // (2 * _SEGMENT_LAGS))
    peaks = _peaks(_impulse_response(sent, heard, reach))
    peaks = sorted(sorted(peaks, key=lambda peak: -peak.power)[:_MOST_PATHS])
    if not peaks:
        return []
    zero = peaks[0].lag if rezero else reach + clean.delays[0]
    at_zero, scale = min(peaks, key=lambda peak: abs(peak.lag - zero)), plan.shape.metres_per_lag
    return [
        Arrival(float((peak.lag - zero) * scale), decibels(peak.power / at_zero.power))
        for peak in peaks
    ]


def has_early_path(plan: RadarPlan, aligned: AlignedSamples) -> bool:
    """Whether a strong path comes before the canceller's first tap."""
    found = find_direct_paths(plan, aligned, rezero=False)
    return bool(found) and found[0].range_m < -(MARGIN - 1) * plan.shape.metres_per_lag


def _impulse_response(
    sent: NDArray[np.complex64], heard: NDArray[np.complex64], reach: int
) -> NDArray[np.float64]:
    """Its power from lag ``-reach`` to `reach`, in steps of ``1 / _PADDING``."""
    size = scipy.fft.next_fast_len(_SEGMENT_LAGS * reach)
    starts = np.linspace(0, len(sent) - size, _SEGMENTS).astype(int)
    pair = Samples.of(np.stack([sent, heard])).stretches(starts, size)
    x, y = scipy.fft.fftshift(scipy.fft.fft(pair * np.hanning(size).astype("f4")), axes=-1)
    cross = y * x.conj()
    loudest = cross[np.abs(cross).sum(axis=1).argmax()]
    cross *= np.exp(-1j * np.angle(cross @ loudest.conj()))[:, None]  # the phase may wander
    density = (np.abs(x) ** 2).sum(axis=0, dtype=float)
    smooth = scipy.ndimage.uniform_filter1d(density, max(size // _SMOOTHING, 1))
    low, high = np.flatnonzero(smooth >= _OCCUPIED * np.quantile(smooth, 0.75))[[0, -1]]
    ratio = cross.sum(axis=0) / (density + _OCCUPIED * smooth + 1e-30)
    taper = np.kaiser(high + 1 - low, _KAISER_BETA)
    response = scipy.fft.ifft(ratio[low : high + 1] * taper, _PADDING * size)
    return np.abs(response[np.arange(-_PADDING * reach, _PADDING * reach + 1)]) ** 2


def _peaks(power: NDArray[np.float64]) -> list[_Peak]:
    least = max(10 ** (_LEAST_DB / 10) * power.max(), _OVER_MEDIAN * np.median(power))
    peaks = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    return [
        _Peak((i + vertex(*power[i - 1 : i + 2])) / _PADDING, float(power[i]))
        for i in peaks[power[peaks] > least]
    ]


class RangeZero:
    """Keeps range zero on a network's earliest direct path, whichever the aligner has locked to.

    The canceller reaches no path before zero, and a mast's echoes must keep their range across a
    slip. So each new lock is placed by matching the whole pattern of `paths`.
    """

    def __init__(
        self, reference: Reader, channel: Reader, paths: Sequence[Arrival], metres_per_lag: float
    ) -> None:
        self._reference, self._channel = reference, channel
        self._steps = [round(path.range_m / metres_per_lag * _PADDING) for path in paths]
        self._amplitudes = [10 ** (path.level_db / 20) for path in paths]
        self._reach = max(self._steps) // _PADDING + _SPARE_LAGS
        self._last: Lock | None = None
        self._lag = 0.0

    def moved(self, lock: Lock, start: int) -> Lock:
        """The aligner's lock for the interval from sample `start`, moved to range zero."""
        if not lock.measurements:
            return lock
        if self._last is None or abs(lock.offset_at(start) - self._last.offset_at(start)) > 1:
            self._lag = self._locate(lock, start)
        self._last = lock
        return lock.moved(-self._lag)

    def _locate(self, lock: Lock, start: int) -> float:
        """How much later range zero is than the lock's path [samples]."""
        count = _LOCATING_SEGMENTS * _SEGMENT_LAGS * self._reach
        offset = lock.offset_at(start + count / 2)
        heard = derotate(self._channel(start - round(offset), count), lock.shift)
        level = np.sqrt(_impulse_response(self._reference(start, count), heard, self._reach))
        match = np.dot(self._amplitudes, [np.roll(level, -steps) for steps in self._steps])
        best = int(np.argmax(match[1:-1])) + 1
        peak = (best + vertex(*match[best - 1 : best + 2])) / _PADDING - self._reach
        lag = peak - (round(offset) - offset)
        return lag if abs(lag) > _SAME_PATH else 0.0
