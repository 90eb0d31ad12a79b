"""Read a signal on another clock and carrier, in rows along which both are steady."""

import numpy as np
from numpy.typing import NDArray

from dsp.interpolation import HALF_TAPS, PHASES, TAPS
from numerics.jit import kernel

_PAIRED_TAPS = np.repeat(TAPS, 2, axis=1).ravel()  # each once for I and once for Q
_WIDTH = 4 * HALF_TAPS


def resample_rows(
    signal: NDArray[np.complex64],
    places: NDArray[np.float64],
    gains: NDArray[np.complex128],
    turns: NDArray[np.float64],
    length: int,
) -> NDArray[np.complex64]:
    """Rows of `length` values, with zeros where the signal does not reach.

    Parameters
    ----------
    places : shape (2, n_rows)
        Where in `signal` each row starts, and where the sample after its last would be.
    gains, turns : shape (n_rows,)
        What each row's first value is multiplied by, and how that turns per value [rad].
    """
    if not (places.shape == (2, len(gains)) == (2, len(turns)) and np.isfinite(places).all()):
        raise ValueError(f"need finite places, a gain and a turn for each row, got {places.shape}")
    out = np.empty((len(gains), length), np.complex64)
    values = np.ascontiguousarray(signal, np.complex64).view(np.float32)
    _resample(values, _PAIRED_TAPS, places[0], (places[1] - places[0]) / length, gains, turns, out)
    return out


@kernel(fastmath=True)
def _resample(
    values: NDArray[np.float32],
    taps: NDArray[np.float32],
    firsts: NDArray[np.float64],
    steps: NDArray[np.float64],
    gains: NDArray[np.complex128],
    turns: NDArray[np.float64],
    out: NDArray[np.complex64],
) -> None:
    last = len(values) // 2 - HALF_TAPS - 1
    for row in range(len(out)):
        gain, turn = gains[row], np.exp(1j * turns[row])
        for n in range(out.shape[1]):
            place = firsts[row] + n * steps[row]
            real, imag = np.float32(0), np.float32(0)
            if HALF_TAPS <= place < last:
                whole = np.int64(place)
                at = np.uint64(2 * (whole + 1 - HALF_TAPS))
                phase = np.uint64(_WIDTH * np.int64((place - whole) * PHASES + 0.5))
                for k in range(0, _WIDTH, 2):
                    i, q = np.uint64(k), np.uint64(k + 1)
                    real += taps[phase + i] * values[at + i]
                    imag += taps[phase + q] * values[at + q]
            out[row, n] = complex(real, imag) * gain
            gain *= turn
