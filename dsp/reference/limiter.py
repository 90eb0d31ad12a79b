"""Take the noise out of an FM signal: all of its envelope's, and what can be told in its phase.

Noise disturbs the envelope and the phase alike, so the envelope's spectrum is also that of the
phase's noise. Hard limiting removes the first half. A Wiener filter on the phase removes the
second wherever the programme is weaker than the noise, as it is above the stereo subcarrier.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.reference.constant_modulus import RUN
from dsp.reference.filtering import filtered, frequency_response
from dsp.samples import Samples
from numerics.jit import kernel

_RUN_OVER_NOISE = 3.0  # in power; noise alone exceeds this in one run of ten thousand
_SEGMENT = 128  # about 2 kHz to a bin, which keeps the stereo pilot apart from the programme
_FILTER_SIZE = 1024


class Limiter:
    """Brings ``signal + centre`` to unit modulus, and smooths its phase.

    Where the envelope strays by more than noise explains, the receive filter has clipped the
    signal's skirts. It did so in every channel, so such runs are left nearly as they are.

    Parameters
    ----------
    stretches : shape (n_stretches, length)
        Samples of the signal, for its spectra. The length is a multiple of 128.
    centre, noise
        As in `dsp.reference.constant_modulus.Channel`.

    Attributes
    ----------
    removed
        The share of the noise that it should take out.
    """

    def __init__(self, stretches: NDArray[np.complex64], centre: complex, noise: float) -> None:
        self._centre, self._most = np.complex64(centre), noise / 2 * _RUN_OVER_NOISE
        whole = stretches + self._centre
        envelope, swing = _density(np.abs(whole)), _density(_swing(whole))
        difference = 1 - np.exp(-2j * np.pi * np.fft.fftfreq(_SEGMENT))
        noisy = np.minimum(envelope * np.abs(difference) ** 2 / swing, 1)
        # From the swing to the phase's noise: a sum, and the share that is noise.
        taps = np.fft.fftshift(np.fft.ifft(np.append(0, noisy[1:] / difference[1:])).real)
        taps *= np.hanning(_SEGMENT + 1)[:-1]
        self._response = frequency_response(taps - taps.mean(), -_SEGMENT // 2, _FILTER_SIZE)
        self.removed = float(1 + noisy @ envelope / envelope.sum()) / 2

    def change(self, signal: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """What to add to a signal, or to stretches of it."""
        whole = signal + self._centre
        jitter = filtered(Samples.of(_swing(whole).reshape(1, -1)), self._response)
        return _change(whole.reshape(-1), jitter, self._most).reshape(signal.shape)


def _swing(signal: NDArray[np.complex64]) -> NDArray[np.float32]:
    """The step of phase into each sample [rad]."""
    steps = np.empty(signal.shape, np.float32)
    steps[..., 1:] = np.angle(signal[..., 1:] * signal[..., :-1].conj())
    steps[..., 0] = steps[..., 1]
    return steps


def _density(values: NDArray[np.float32]) -> NDArray[np.float64]:
    segments = values.reshape(-1, _SEGMENT)
    segments = (segments - segments.mean(axis=1, keepdims=True)) * np.hanning(_SEGMENT)
    return np.asarray((np.abs(scipy.fft.fft(segments)) ** 2).mean(axis=0) + 1e-20)


@kernel(fastmath=True)
def _change(
    signal: NDArray[np.complex64], jitter: NDArray[np.complex64], most: float
) -> NDArray[np.complex64]:
    change, one = np.empty_like(signal), np.float32(1)
    for start in range(0, len(signal), RUN):
        run, out, power = signal[start : start + RUN], change[start : start + RUN], np.float32(0)
        for n in range(len(run)):
            modulus = np.sqrt(run[n].real ** 2 + run[n].imag ** 2) + np.float32(1e-12)
            turn = jitter[start + n].real
            along = (one - turn * turn / np.float32(2)) / modulus - one
            out[n] = run[n] * np.complex64(complex(along, -turn / modulus))
            power += (modulus - one) ** 2
        if power > most * len(run):
            for n in range(len(run)):
                out[n] *= np.float32(most * len(run) / power)
    return change
