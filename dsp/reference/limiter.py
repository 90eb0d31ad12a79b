"""Take the noise out of an FM signal's envelope."""

import numpy as np
from numpy.typing import NDArray

from dsp.reference.constant_modulus import RUN
from numerics.jit import kernel

_RUN_OVER_NOISE = 2.0  # in power; noise alone exceeds this in one run of a hundred


def limiter_change(
    signal: NDArray[np.complex64], centre: complex, noise: float
) -> NDArray[np.complex64]:
    """What to add to bring ``signal + centre`` to unit modulus.

    `noise` is the noise's power. Where the envelope strays by more than that explains, the receive
    filter has clipped the signal's skirts. It did so in every channel, so such runs are left
    nearly as they are.
    """
    flat = np.ascontiguousarray(signal, np.complex64).reshape(-1)
    return _change(flat, complex(centre), noise / 2 * _RUN_OVER_NOISE).reshape(signal.shape)


@kernel(fastmath=True)
def _change(signal: NDArray[np.complex64], centre: complex, most: float) -> NDArray[np.complex64]:
    change = np.empty_like(signal)
    for start in range(0, len(signal), RUN):
        run, out, power = signal[start : start + RUN], change[start : start + RUN], np.float32(0)
        for n in range(len(run)):
            value = run[n] + np.complex64(centre)
            modulus = np.sqrt(value.real**2 + value.imag**2) + np.float32(1e-12)
            out[n] = value * (np.float32(1) / modulus - np.float32(1))
            power += (modulus - np.float32(1)) ** 2
        if power > most * len(run):
            for n in range(len(run)):
                out[n] *= np.float32(most * len(run) / power)
    return change
