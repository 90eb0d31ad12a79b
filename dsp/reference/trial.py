"""A trial cancellation on a few stretches, by which references are compared.

The troubles that later steps mend must not sway it. So each millisecond or so has a complex gain
of its own, for hum and phase noise, and samples that hold a spark lose their weight.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from dsp.correlation import MARGIN
from numerics.jit import kernel

_PIECES = 4  # of a stretch, each with its own gain
_MAX_ROUNDS, _SETTLED = 16, 0.02  # a round that lowers the residual by under 0.1 dB is the last
_SPARK_ROUNDS = 1, 4  # before these, sparks are sought in the residual
_LEAST_NEW = 1e-4  # of a step is taken to be more than a gain, which a bare carrier's is not
_LOADING = 1e-5  # on the preconditioner's diagonal, for the empty part of the band
_SPARK_OVER_MEDIAN = 12  # in power; Gaussian noise exceeds this once in 4000 samples


@dataclass(frozen=True, slots=True)
class Fit:
    """How one reference cancels. `left` is the residual's weighted power over the channel's."""

    left: float
    response: NDArray[np.complex64]
    gains: NDArray[np.complex64]
    residual: NDArray[np.complex64]


@dataclass(frozen=True, slots=True)
class Blend:
    """How the residual depends on the share of a change that is made to a reference.

    Attributes
    ----------
    best_share
        1 if the change takes out only what the surveillance channel lacks, and 0 if it takes out
        what both hold. Whatever else is left in that channel does not bias it.
    power, unchanged
        What the whole change copies into the residual, and the residual without it.
    """

    best_share: complex
    power: float
    unchanged: float

    def left(self, share: float) -> float:
        """The residual's power with this share of the change."""
        return max(self.unchanged - self.power * share * (2 * self.best_share.real - share), 1e-30)


class Trial:
    """Cancels stretches of the surveillance channel that is most like the reference.

    Parameters
    ----------
    stretches : shape (1 + n_surveillance, n_stretches, length)
        The received reference first. The length is a multiple of 4.
    n_taps
        The canceller's; at most a quarter of the length is used.

    Attributes
    ----------
    channel
        Which surveillance channel is used.
    received
        The received reference's fit.
    """

    def __init__(self, stretches: NDArray[np.complex64], n_taps: int) -> None:
        powers = np.mean(np.abs(stretches) ** 2, axis=(1, 2), dtype=float) + 1e-60
        unit = stretches * (powers**-0.5).astype(np.float32)[:, None, None]
        likeness = np.abs((unit[1:] * unit[0].conj()).sum(axis=2)).sum(axis=1)
        self.channel, length = int(likeness.argmax()), stretches.shape[2]
        self._scale = np.float32(powers[0] ** -0.5)
        self._heard = unit[1 + self.channel]
        self._lags = np.arange(min(n_taps, length // 4)) - MARGIN
        # The first samples lack history. A taper also makes the normal equations nearly Toeplitz.
        self._taper = np.zeros(length, np.float32)
        whole = slice(len(self._lags), length - MARGIN)
        self._taper[whole] = np.sqrt(np.hanning(whole.stop - whole.start))
        self._weights = np.tile(self._taper**2, (len(self._heard), 1))
        self.received = self._fit(stretches[0], find_sparks=True)

    def fit(self, reference: NDArray[np.complex64]) -> Fit:
        """Cancel with another reference: the same stretches, at about the received one's level."""
        return self._fit(reference, find_sparks=False)

    def blend(self, fit: Fit, change: NDArray[np.complex64]) -> Blend:
        """What adding some of `change` to the reference of `fit` would do, with the same taps."""
        spectra = scipy.fft.fft(change * self._scale) * fit.response
        copied = np.repeat(fit.gains, change.shape[1] // _PIECES).reshape(change.shape)
        copied *= scipy.fft.ifft(spectra, overwrite_x=True)
        weighted = self._weights * copied
        power = float(np.vdot(weighted, copied).real) + 1e-30
        share = complex(np.vdot(weighted, fit.residual)) / power
        return Blend(share, power / float(self._weights.sum()), fit.left)

    def _fit(self, reference: NDArray[np.complex64], *, find_sparks: bool) -> Fit:
        """Conjugate gradients on the taps, with the gains solved for at every step."""
        model = reference * self._scale
        spectra, size = scipy.fft.fft(model), model.shape[1]
        density = (np.abs(scipy.fft.fft(model * self._taper)) ** 2).sum(axis=0, dtype=float)
        column = scipy.fft.ifft(density)[: len(self._lags)]
        column[0] = column[0].real * (1 + _LOADING) + 1e-30
        response, taps = np.ones(size, np.complex64), np.zeros(size, np.complex64)
        conjugates, pull_before = spectra.conj(), np.inf
        gains, residual, pull, left = _cancel(self._heard, model, self._weights)
        for turn in range(_MAX_ROUNDS):
            if find_sparks and turn in _SPARK_ROUNDS:
                self._weigh(residual)
                gains, residual, pull, left = _cancel(self._heard, model, self._weights)
                pull_before = np.inf
            gradient = scipy.fft.ifft((scipy.fft.fft(pull) * conjugates).sum(axis=0))[self._lags]
            downhill = scipy.linalg.solve_toeplitz(column, gradient, check_finite=False)
            steepness = np.vdot(downhill, gradient).real + 1e-30
            taps[self._lags] = downhill + steepness / pull_before * taps[self._lags]
            step, pull_before, before = scipy.fft.fft(taps), steepness, left
            change = scipy.fft.ifft(spectra * step, overwrite_x=True)
            response += _descend(model, change, gains, pull, self._weights) * step
            gains, residual, pull, left = _cancel(self._heard, model, self._weights)
            if left > (1 - _SETTLED) * before and (turn > _SPARK_ROUNDS[0] or not find_sparks):
                break
        return Fit(left / float(self._weights.sum()) + 1e-30, response, gains, residual)

    def _weigh(self, residual: NDArray[np.complex64]) -> None:
        power = np.abs(residual) ** 2
        limit = _SPARK_OVER_MEDIAN * np.median(power[:, len(self._lags) :: 7]) + np.float32(1e-20)
        self._weights = self._taper**2 * (limit / np.maximum(power, limit)) ** 2


@kernel(fastmath=True)
def _cancel(
    heard: NDArray[np.complex64], model: NDArray[np.complex64], weights: NDArray[np.float32]
) -> tuple[NDArray[np.complex64], NDArray[np.complex64], NDArray[np.complex64], float]:
    """Each piece's best gain, the residual, its pull on the model, and its weighted energy."""
    shape = len(heard) * _PIECES, heard.shape[1] // _PIECES
    gains, left = np.empty(shape[0], np.complex64), 0.0
    residual, pull = np.empty(shape, np.complex64), np.empty(shape, np.complex64)
    for piece in range(shape[0]):
        y, x, w = (
            heard.reshape(shape)[piece],
            model.reshape(shape)[piece],
            weights.reshape(shape)[piece],
        )
        shared, own, energy = np.complex64(0), np.float32(1e-20), np.float32(0)
        for n in range(len(y)):
            shared += w[n] * x[n].conjugate() * y[n]
            own += w[n] * (x[n].real ** 2 + x[n].imag ** 2)
        gain = gains[piece] = shared * (np.float32(1) / own)
        for n in range(len(y)):
            error = residual[piece, n] = y[n] - gain * x[n]
            pull[piece, n] = w[n] * gain.conjugate() * error
            energy += w[n] * (error.real**2 + error.imag**2)
        left += np.float64(energy)
    return gains, residual.reshape(heard.shape), pull.reshape(heard.shape), left


@kernel(fastmath=True)
def _descend(
    model: NDArray[np.complex64],
    change: NDArray[np.complex64],
    gains: NDArray[np.complex64],
    pull: NDArray[np.complex64],
    weights: NDArray[np.float32],
) -> float:
    """Add the best multiple of `change` to `model`, given that the gains follow; returns it."""
    shape = len(gains), model.shape[1] // _PIECES
    slope, curvature = 0.0, 1e-30
    for piece in range(len(gains)):
        x, d = model.reshape(shape)[piece], change.reshape(shape)[piece]
        w, p = weights.reshape(shape)[piece], pull.reshape(shape)[piece]
        shared, own, new = 0j, 1e-20, 0.0
        for n in range(len(x)):
            shared += w[n] * x[n].conjugate() * d[n]
            own += w[n] * (x[n].real ** 2 + x[n].imag ** 2)
            new += w[n] * (d[n].real ** 2 + d[n].imag ** 2)
            slope += d[n].real * p[n].real + d[n].imag * p[n].imag
        curvature += abs(gains[piece]) ** 2 * max(new - abs(shared) ** 2 / own, _LEAST_NEW * new)
    values, changes = model.reshape(-1).view(np.float32), change.reshape(-1).view(np.float32)
    for n in range(len(values)):
        values[n] += np.float32(slope / curvature) * changes[n]
    return slope / curvature
