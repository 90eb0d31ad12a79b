"""A small sample of what cancellation leaves, from which an interval's troubles are judged."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.clutter.synthesis import ClutterModel
from dsp.samples import Samples
from dsp.stretches import spread_starts

_SAMPLES = 1 << 14  # they give a power to about 0.05 dB
_BINS = 64  # of the spectra; each then averages 256 values, and is known to 6%
_LEAST_LENGTH, _LEAST_STRETCHES = 512, 8
_PASSBAND = 0.41  # cycles per sample; beyond it a receiver's filter lowers its own noise too
_QUIET_BINS = 3  # the lowest, which are averaged
_QUIET_BIAS = 0.88  # their mean on white noise, over its true level
_CALM = 2.0  # a segment with more than this times the median power holds a burst
_TINY = 1e-37

_WINDOW = np.hanning(_BINS + 2)[1:-1].astype(np.float32)
_WINDOW /= np.linalg.norm(_WINDOW)
_IN_PASSBAND = np.abs(np.fft.fftfreq(_BINS)) < _PASSBAND


@dataclass(frozen=True)
class Excerpt:
    """Short stretches from all along an interval.

    Attributes
    ----------
    starts : shape (n_stretches,)
    channels : shape (1 + n_surveillance, n_stretches, length)
        The reference first.
    residual : shape (n_surveillance, n_stretches, length)
        The surveillance channels less their clutter.
    """

    starts: NDArray[np.int64]
    channels: NDArray[np.complex64]
    residual: NDArray[np.complex64]

    @classmethod
    def of(cls, samples: Samples, model: ClutterModel, times: int = 1) -> Self:
        """What `model` leaves of `samples`. `times` multiplies the usual number of stretches."""
        first, stop = model.valid.start, model.valid.stop
        length = max(_LEAST_LENGTH, 1 << model.taps.shape[2].bit_length())
        length = min(length, max((stop - first) // _LEAST_STRETCHES // _BINS, 1) * _BINS)
        count = times * max(_SAMPLES // length, _LEAST_STRETCHES)
        starts = first + spread_starts(stop - first, count, length)
        channels, clutter = model.stretches(samples, starts, length)
        return cls(starts, channels, channels[1:] - clutter)

    def within(self, residual: NDArray[np.complex64]) -> "Excerpt":
        """The same stretches of another residual, shape (n_surveillance, n_samples)."""
        length = self.residual.shape[2]
        windows = np.lib.stride_tricks.sliding_window_view(residual, length, axis=1)
        return Excerpt(self.starts, self.channels, windows[:, self.starts])

    @functools.cached_property
    def powers(self) -> NDArray[np.float64]:
        """Each channel's residual power."""
        return mean_power(self.residual)

    @functools.cached_property
    def floor(self) -> float:
        """The residual's power as the map feels it: weighted by the reference's spectrum."""
        weights = self._reference_spectrum
        return float(self._spectra.mean(axis=(0, 1)) @ weights / weights.sum()) + _TINY

    @functools.cached_property
    def quietest(self) -> float:
        """The floor that the quietest part of the band would give: the receiver's own, at most."""
        levels = self._spectra.mean(axis=0)
        totals = levels.sum(axis=1)
        calm = levels[totals <= _CALM * np.median(totals)].mean(axis=0)[_IN_PASSBAND]
        return float(np.sort(calm)[:_QUIET_BINS].mean()) / _QUIET_BIAS + _TINY

    @property
    def reference_contrast(self) -> float:
        """The reference's mean level over that in the quietest part of its band."""
        levels = self._reference_spectrum
        return float(levels.mean() / np.sort(levels[_IN_PASSBAND])[:_QUIET_BINS].mean())

    @functools.cached_property
    def _spectra(self) -> NDArray[np.float32]:
        return _periodograms(self.residual)

    @functools.cached_property
    def _reference_spectrum(self) -> NDArray[np.float64]:
        return _periodograms(self.channels[:1])[0].mean(axis=0).astype(float) + _TINY


def mean_power(values: NDArray[np.complex64]) -> NDArray[np.float64]:
    """The mean squared magnitude of each ``values[i]``."""
    rows = np.ascontiguousarray(values).reshape(len(values), -1)
    return np.array([np.vdot(row, row).real for row in rows], float) / rows.shape[1] + _TINY


def _periodograms(stretches: NDArray[np.complex64]) -> NDArray[np.float32]:
    """Shape (n_channels, n_segments, _BINS), in which white noise has its own power."""
    return np.abs(scipy.fft.fft(stretches.reshape(len(stretches), -1, _BINS) * _WINDOW)) ** 2
