"""A signal between its samples, more exactly than the radar itself interpolates."""

import math

import numpy as np
from numpy.typing import NDArray

from numerics.jit import kernel

#: `resample` reads this many samples on either side of a position.
MARGIN = 32

_PHASES = 4096  # rounding a position to one of these errs by -74 dB at 0.45 of the sample rate
_KAISER_BETA = 7.0  # by Kaiser's formulas 72 dB, with 64 taps for a transition from 0.465 to 0.535


def _table() -> NDArray[np.float32]:
    offsets = np.arange(1 - MARGIN, MARGIN + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / MARGIN) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(offsets) * window).astype(np.float32)


_TAPS = _table()


def resample(
    samples: NDArray[np.complex64], positions: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """`samples`, shape (n,), at `positions` that rise and keep `MARGIN` from both ends."""
    if not MARGIN - 1 <= positions[0] <= positions[-1] < len(samples) - MARGIN:
        raise ValueError(f"positions must keep {MARGIN} samples from the ends of {len(samples)}")
    real, imag = np.ascontiguousarray(samples.real), np.ascontiguousarray(samples.imag)
    return _resample(real, imag, positions, _TAPS)


@kernel(fastmath=True)
def _resample(
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
    positions: NDArray[np.float64],
    table: NDArray[np.float32],
) -> NDArray[np.complex64]:
    result = np.empty(len(positions), np.complex64)
    for n in range(len(positions)):
        whole = math.floor(positions[n])
        taps = table[int((positions[n] - whole) * _PHASES + 0.5)]
        near_real, near_imag = real[whole + 1 - MARGIN :], imag[whole + 1 - MARGIN :]
        x = y = np.float32(0)
        for tap in range(len(taps)):
            x += taps[tap] * near_real[tap]
            y += taps[tap] * near_imag[tap]
        result[n] = complex(x, y)
    return result
