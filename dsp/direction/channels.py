"""Even out an array's channels: their scale, their DC offsets, and their gains and phases."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsp.direction.covariance import channel_response, plane_wave_fit
from dsp.direction.geometry import Floats, steering
from dsp.direction.isolation import Cells, Matrices, Signal
from numerics.constants import SPEED_OF_LIGHT_MPS

# Fourth powers of peaks within this factor of 1 stay well inside single precision's 1e±38.
_SAFE_PEAK = 1e4
# The share of the channels' means that one plane wave must explain for them to be a carrier.
# Empirical: lower keeps more chance offsets, and higher removes more carriers among reflections.
_CARRIER_FIT = 0.99


@dataclass(frozen=True, slots=True)
class Calibration:
    """What each channel does to a signal.

    Attributes
    ----------
    gains : ndarray of complex, shape (n_channels,)
    phase_variance
        Of each gain's phase [rad²].
    stability
        The worst channel's mean gain over its mean magnitude: 1 if no phase wandered.
    """

    gains: Matrices
    phase_variance: float = 0.0
    stability: float = 1.0

    def corrected(self, covariance: Matrices) -> Matrices:
        """The covariance that equal channels would have given."""
        return covariance / np.outer(self.gains, self.gains.conj())


def estimate_gains(
    signals: Sequence[Signal], positions_m: Floats, frequency_hz: float, bearing_rad: float | None
) -> Calibration:
    """Each channel's complex gain, from some intervals of one known source.

    An interval is weighted by the inverse variance of its principal eigenvector's phases, which is
    ``2 N snr / (1 + 1 / (M snr))`` for N snapshots of M channels.

    Parameters
    ----------
    signals
        The source in each interval; at least one.
    positions_m : ndarray, shape (n_channels, 2)
        Each antenna's place, right and ahead [m].
    frequency_hz
        The centre frequency [Hz].
    bearing_rad
        The source's bearing, clockwise from ahead [rad]; None if it is wired to every channel.

    Returns
    -------
    Calibration
        With the first channel's phase as zero.
    """
    snr = np.array([signal.snr for signal in signals], np.float64)
    precisions = 2 * np.array([signal.n_snapshots for signal in signals]) * snr
    precisions /= 1 + 1 / (len(positions_m) * snr)
    responses = np.array([channel_response(signal.covariance) for signal in signals])
    if bearing_rad is not None:
        for response, signal in zip(responses, signals, strict=True):
            wavelength_m = SPEED_OF_LIGHT_MPS / (frequency_hz + signal.offset_hz)
            response /= steering(positions_m, bearing_rad, wavelength_m)
    gains = np.average(responses / np.exp(1j * np.angle(responses[:, :1])), 0, precisions)
    stability = np.abs(gains / np.average(np.abs(responses), 0, precisions)).min()
    return Calibration(gains, float(1 / precisions.sum()), float(stability))


def normalise(samples: Cells) -> bool:
    """Scale samples in place to a peak near 1, since float recordings come in any unit.

    Parameters
    ----------
    samples : ndarray of complex64, shape (n_channels, n)

    Returns
    -------
    bool
        False if they cannot be used: a value is not finite, or a channel is constant.
    """
    if samples.dtype != np.complex64:
        raise ValueError(f"samples must be complex64 to be scaled in place, got {samples.dtype}")
    values = samples.view(np.float32)
    high, low = values.max(axis=1), values.min(axis=1)
    peak = float(np.maximum(high, -low).max())
    if not math.isfinite(peak) or not (high > low).all():
        return False
    if not 1 / _SAFE_PEAK < peak < _SAFE_PEAK:
        samples /= np.float32(peak)
    return True


def remove_dc(
    samples: Cells,
    gains: Matrices,
    positions_m: Floats,
    wavelength_m: float,
    *,
    carrier_expected: bool = False,
) -> None:
    """Subtract the receivers' offsets in place, unless they are really a carrier at the centre.

    A carrier arrives as a plane wave. Offsets are unrelated, or else the same in all channels.

    Parameters
    ----------
    samples : ndarray of complex, shape (n_channels, n)
    gains : ndarray of complex, shape (n_channels,)
        Each channel's gain, as in `Calibration`.
    positions_m : ndarray, shape (n_channels, 2)
        Each antenna's place [m].
    wavelength_m
        At the centre frequency [m].
    carrier_expected
        Keep any plane wave, even one that equal offsets or two channels' offsets could mimic.
    """
    mean = samples.mean(axis=1)
    if mean.any() and plane_wave_fit(mean / gains, positions_m, wavelength_m) > _CARRIER_FIT:
        alike = abs(mean.sum()) ** 2 > _CARRIER_FIT * len(mean) * np.sum(np.abs(mean) ** 2)
        if carrier_expected or (len(mean) > 2 and not alike):
            return
    samples -= mean[:, None]
