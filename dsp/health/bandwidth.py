"""The RMS bandwidth of a signal on its own, as the radar would measure it."""

import numpy as np
from numpy.typing import NDArray

from dsp.echoes.accuracy import rms_bandwidth
from dsp.interpolation import HALF_TAPS


def measure_bandwidth(samples: NDArray[np.complex64]) -> float:
    """In cycles per sample, from the curvature of the autocorrelation of `samples`, shape (n,)."""
    later = np.array(
        [np.vdot(samples[: len(samples) - k], samples[k:]) for k in range(HALF_TAPS + 1)]
    )
    response = np.concatenate([later[:0:-1].conj(), later]).astype(complex)
    return rms_bandwidth(response / later[0].real if later[0] else np.ones_like(response))
