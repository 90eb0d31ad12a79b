"""Fit a channel's clock, and both receivers' DC offsets, to the probes of one interval.

In the spectra of the probes, with ``k`` a probe at time ``t_k`` and ``w`` a frequency,

    Y = g_k H(w) exp(j w u t_k) (X - a A) + d D.

The response ``H`` takes the multipath, so that a change of programme moves neither the gains ``g``
nor the drift ``u``. ``A`` and ``D`` are the spectra of each receiver's DC. A plain mean will not do
for their sizes ``a`` and ``d``: it holds some of the signal too, and on separate clocks that is
another part of the signal in each channel, which then cannot be cancelled.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dsp.clock.carrier import rms
from dsp.clock.model import Clock
from dsp.clock.probes import PROBE_SAMPLES, Probes

_WINDOW = np.hanning(PROBE_SAMPLES + 1)[:-1].astype(np.float32)
_OMEGA = math.tau * np.fft.fftfreq(PROBE_SAMPLES).astype(np.float32)
_MOST_ROUNDS = 4  # of Gauss-Newton; enough for a drift that is out by a sample over the interval
_SETTLED_STEP, _SETTLED_DC = 0.01, 3e-3  # the next steps would be over ten times smaller still
_ALTERNATIONS = 8  # between the gains and the response, in each round; FM needs so many
_MOST_STEP = 1.0  # samples over the interval, in one round
_SURE_SIGMAS = 4  # a smaller correction of the drift is noise, and the carrier knows better
_HEARD_BY_BOTH = 0.25  # of a mean's share of the power, if it is signal and not DC; empirical
_WEAK_PROBE = 0.1  # of the median weight; such a probe, as in DAB's null symbol, has no sure phase
# The response could take over a DC offset entirely in a bare carrier, which would leave it adrift.
_TO_RESPONSE = 0.7  # so it is allowed this share; empirical
_DC_SKIRT = 1e-6 * float(_WINDOW.sum()) ** 2  # the bins that hold all but -60 dB of a DC offset
_TINY = 1e-9  # beside samples of unit power

Spectra = NDArray[np.complex64]  # shape (n_probes, PROBE_SAMPLES)


@dataclass(frozen=True, slots=True)
class ChannelFit:
    """What the probes say of one channel.

    Attributes
    ----------
    gains : shape (n_probes,)
        Its gain over the reference once `clock` is corrected, on any scale.
    reference_dc, dc
        The DC offsets, with their phase at the middle of the interval.
    shared, rest
        The spectrum of what the reference explains, shape (PROBE_SAMPLES,), and all else's power.
    """

    clock: Clock
    gains: NDArray[np.complexfloating]
    reference_dc: complex
    dc: complex
    shared: NDArray[np.float64]
    rest: float


class ProbedPair:
    """The probes of the reference and of one channel, with `clock` taken out of the second.

    Parameters
    ----------
    reference, channel : shape (margin + n_samples + margin,)
        The interval's samples, with their DC.
    dc_frequency
        Where tuning to the station has put DC [cycles per sample].
    """

    def __init__(
        self,
        probes: Probes,
        reference: NDArray[np.complex64],
        channel: NDArray[np.complex64],
        clock: Clock,
        dc_frequency: float,
    ) -> None:
        self._probes, self._clock = probes, clock
        starts = probes.starts + (len(reference) - probes.n_samples) // 2
        later = clock.places(probes.times) - probes.times
        wholes = np.rint(later).astype(int)
        x = sliding_window_view(reference, PROBE_SAMPLES)[starts]
        y = sliding_window_view(channel, PROBE_SAMPLES)[starts + wholes]
        self._scales = np.array([rms(x) or 1.0, rms(y) or 1.0])
        times = probes.times + wholes
        turn = _tones(-clock.cycles(times), -clock.shift - clock.chirp * times)
        self._x, self._y = x / np.float32(self._scales[0]), y * turn / np.float32(self._scales[1])
        self._x_dc = _tones(dc_frequency * probes.times, np.array([dc_frequency]))
        self._y_dc = _tones(dc_frequency * times, np.array([dc_frequency])) * turn
        self._fractions = later - wholes
        self._means, self._variances, self._levels = self._dc_priors()

    def products(self) -> NDArray[np.complex64]:
        """Each probe's plain correlation of the channels."""
        x, y = self._x - self._levels[0] * self._x_dc, self._y - self._levels[1] * self._y_dc
        return np.einsum("kn,kn->k", y, x.conj())

    def fit(self, period: float | None, reference_dc: complex | None = None) -> ChannelFit:
        """Refine the clock, given the carrier's `period` [samples]; with None it stands.

        A `reference_dc` stands too.
        """
        x, x_dc, y, y_dc = map(_spectra, (self._x, self._x_dc, self._y, self._y_dc))
        levels, variances = self._levels.copy(), self._variances.copy()
        means, times = self._means.copy(), self._probes.times / self._probes.n_samples
        if reference_dc is not None:
            levels[0] = means[0] = reference_dc / self._scales[0]
            variances[0] = _TINY**2
        drift, step, sigma, model = 0.0, 0.0, math.inf, None
        for done in range(_MOST_ROUNDS):
            ramp = _phasors(np.outer((self._fractions - drift * times).astype(np.float32), _OMEGA))
            model = _Model(x - levels[0] * x_dc, (y - levels[1] * y_dc) * ramp, model)
            levels += (moves := model.dc_step(x_dc, y_dc * ramp, means - levels, variances))
            if period is not None:
                step, sigma = model.drift_step(times)
                drift += min(max(step, -_MOST_STEP), _MOST_STEP)
            if done and abs(step) < _SETTLED_STEP + sigma and np.abs(moves).max() < _SETTLED_DC:
                break
        assert model is not None
        as_it_is = self._clock, model.gains
        clock, gains = as_it_is if period is None else self._refined(model, period, drift, sigma)
        first, second = map(complex, levels * self._scales)
        return ChannelFit(clock, gains, first, second, *model.powers())

    def _refined(
        self, model: "_Model", period: float, drift: float, sigma: float
    ) -> tuple[Clock, NDArray[np.complexfloating]]:
        """The clock with the gains' quadratic phase and the measured drift, and the gains left."""
        n, times = self._probes.n_samples, self._probes.times / self._probes.n_samples
        weights = model.weights * model.energies.sum(axis=1)
        usual = np.median(weights)
        sure = weights > _WEAK_PROBE * usual
        if sure.sum() < len(sure) / 2:
            return self._clock, model.gains
        cycles = np.unwrap(np.angle(model.gains[sure])) / math.tau
        terms = np.polyfit(times[sure], cycles, 2, w=np.minimum(weights[sure] / usual, 1) ** 0.5)
        clock = self._clock.retuned(float(terms[1]) / n, 2 * float(terms[0]) / n**2, period)
        if abs(beyond := drift - float(terms[1]) * period) > _SURE_SIGMAS * sigma:
            clock = replace(clock, drift=clock.drift + beyond / n)
        return clock, model.gains * np.exp(-1j * math.tau * np.polyval(terms, times))

    def _dc_priors(self) -> tuple[Spectra, NDArray[np.float64], Spectra]:
        """Each channel's mean, how far off its DC may be, and where to start looking for that."""
        tones = self._x_dc.conj(), self._y_dc.conj()
        means, heard = (
            np.array([np.einsum("kn,kn->k", *pair) for pair in zip(samples, tones, strict=True)])
            / PROBE_SAMPLES
            for samples in ((self._x, self._y), (self._y, self._x))
        )
        mean = means.mean(axis=1)
        variances = np.abs(mean).astype(float) ** 2 + means.var(axis=1) / means.shape[1] + _TINY
        is_signal = np.mean(np.abs(heard) ** 2, axis=1) > _HEARD_BY_BOTH * np.abs(mean) ** 2
        return mean, variances, np.where(is_signal, np.complex64(0), mean)


class _Model:
    """The gains and the response that explain spectra `y` by `x`, improved from those `before`."""

    def __init__(self, x: Spectra, y: Spectra, before: "_Model | None") -> None:
        cross, density = y * x.conj(), _power(x) + _TINY
        gains = before.gains if before else cross.sum(axis=1) / density.sum(axis=1)
        weights = before.weights if before else np.ones(len(x), np.float32)
        for _ in range(_ALTERNATIONS):
            heard = weights * _power(gains) @ density
            response = (weights * gains.conj()) @ cross / (heard + _TINY)
            gains = cross @ response.conj() / (density @ _power(response) + _TINY)
        self._transfer = np.outer(gains, response)
        self._fitted = self._transfer * x
        self._residual = y - self._fitted
        self._left = _power(self._residual)
        self.gains: NDArray[np.complex64] = gains
        self.energies = _power(self._fitted)
        self.weights: NDArray[np.floating] = _robust_weights(self._left.sum(axis=1))

    def dc_step(
        self, x_dc: Spectra, y_dc: Spectra, to_means: Spectra, variances: NDArray[np.float64]
    ) -> NDArray[np.complex64]:
        """The change in both DC offsets that explains what the gains and the response do not."""
        near = np.flatnonzero(_power(x_dc[0]) + _power(y_dc[[0, -1]]).sum(axis=0) > _DC_SKIRT)
        x_dc, y_dc = x_dc[:, near], y_dc[:, near]
        shares = _power(x_dc) + _power(y_dc) + _TINY
        noise = (self._left[:, near] * shares).sum(axis=1) / shares.sum(axis=1)
        through = -self._transfer[:, near] * x_dc
        rows = np.stack([through, y_dc, self._residual[:, near]], axis=1).astype(complex)
        weights, fitted = _robust_weights(noise), self._fitted[:, None, near]
        taken = np.tensordot(weights, fitted.conj() * rows, 1)
        rows -= _TO_RESPONSE * fitted * taken / (np.tensordot(weights, _power(fitted), 1) + _TINY)
        along = rows.conj() @ fitted.transpose(0, 2, 1)
        gram = rows.conj() @ rows.transpose(0, 2, 1)
        energies = self.energies.sum(axis=1, dtype=float)[:, None, None] + _TINY
        gram -= along * along.conj().transpose(0, 2, 1) / energies
        normal = np.tensordot(weights, gram, 1)
        matrix = normal[:2, :2] + np.diag(1 / variances)
        return np.linalg.solve(matrix, normal[:2, 2] + to_means / variances).astype(np.complex64)

    def drift_step(self, times: NDArray[np.float64]) -> tuple[float, float]:
        """The drift that is left, per unit of `times`, and its standard deviation."""
        weights = self.weights[:, None] * self.energies + _TINY**2
        lever = np.outer(times.astype(np.float32), _OMEGA)
        for axis in (0, 1, 0):  # the gains and the response take their share of any slope
            lever -= (weights * lever).sum(axis, keepdims=True) / weights.sum(axis, keepdims=True)
        information = (weights * lever**2).sum(axis=1, dtype=float) + _TINY**2
        pulls = self.weights * (lever * (self._fitted.conj() * self._residual).imag).sum(axis=1)
        step = pulls.sum() / information.sum()
        others = information.sum() - information + _TINY**2
        without_each = (pulls.sum() - pulls) / others  # a jackknife, since one probe may rule
        return float(step), float(np.linalg.norm(without_each - step))

    def powers(self) -> tuple[NDArray[np.float64], float]:
        """The spectrum of what is explained, less what chance explains; and the rest's power."""
        left = self._left.sum(axis=0, dtype=float)
        return self.energies.sum(axis=0) - left / len(self._left), float(left.sum())


def _robust_weights(noise: NDArray[np.floating]) -> NDArray[np.floating]:
    """The inverse of each probe's noise, such that none counts over twice as much as most."""
    return 2 / (noise + np.median(noise) + _TINY)


def _power(values: NDArray[np.complexfloating]) -> NDArray[np.floating]:
    return values.real**2 + values.imag**2


def _phasors(radians: NDArray[np.floating]) -> NDArray[np.complex64]:
    angles, result = radians.astype(np.float32, copy=False), np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def _tones(cycles: NDArray[np.float64], shifts: NDArray[np.float64]) -> NDArray[np.complex64]:
    """A tone along each probe, from its phase at the probe's middle and its frequency."""
    along = np.arange(PROBE_SAMPLES, dtype=np.float32) - (PROBE_SAMPLES - 1) / 2
    radians = (math.tau * ((shifts + 0.5) % 1 - 0.5)).astype(np.float32)
    at_middle = cycles + np.floor(shifts + 0.5) * (PROBE_SAMPLES - 1) / 2  # it is between samples
    return _phasors(math.tau * (at_middle % 1))[:, None] * _phasors(np.outer(radians, along))


def _spectra(probes: NDArray[np.complex64]) -> Spectra:
    return scipy.fft.fft(probes * _WINDOW, overwrite_x=True)
