"""Read a signal on another clock and carrier, in rows along which both are steady.

An interpolator's error repeats each time that the clocks slip by a sample, so it is a copy of the
direct signal at a Doppler of 2 Hz for each ppm. That signal may stand 100 dB over the map's noise,
and so this interpolator is much finer than `dsp.interpolation`'s.
"""

import functools

import numpy as np
import scipy.special
from numpy.typing import NDArray

from numerics.jit import kernel

HALF_TAPS = 16

_PHASES = 8192  # rounding to one of these errs by -86 dB, at 17 kHz for each ppm
_KAISER_BETA = 11.0  # by Kaiser's formulas 108 dB, for a transition from 0.39 to 0.61


@functools.cache
def _taps() -> NDArray[np.float32]:
    offsets = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    kaiser = scipy.special.i0(_KAISER_BETA * np.sqrt(1 - (offsets / HALF_TAPS) ** 2))
    taps = np.sinc(offsets) * kaiser / scipy.special.i0(_KAISER_BETA)
    return np.asarray(taps, np.float32)


def resample_rows(
    signal: NDArray[np.complex64],
    places: NDArray[np.float64],
    gains: NDArray[np.complex128],
    turns: NDArray[np.float64],
    length: int,
) -> NDArray[np.complex64]:
    """Rows of `length` values, of a signal that is zero beyond its ends.

    Parameters
    ----------
    places : shape (2, n_rows)
        Where in `signal` each row starts, and where the sample after its last would be.
    gains, turns : shape (n_rows,)
        What each row's first value is multiplied by, and how that turns per value [rad].
    """
    if not (places.shape == (2, len(gains)) == (2, len(turns)) and np.isfinite(places).all()):
        raise ValueError(f"need finite places, a gain and a turn for each row, got {places.shape}")
    if not (length > 0 and (places[1] >= places[0]).all()):
        raise ValueError(f"rows must run forwards and have a length, got {length}")
    out = np.empty((len(gains), length), np.complex64)
    steps = (places[1] - places[0]) / length
    _resample(
        np.ascontiguousarray(signal, np.complex64), _taps(), places[0], steps, gains, turns, out
    )
    return out


@kernel(fastmath=True)
def _resample(
    signal: NDArray[np.complex64],
    table: NDArray[np.float32],
    firsts: NDArray[np.float64],
    steps: NDArray[np.float64],
    gains: NDArray[np.complex128],
    turns: NDArray[np.float64],
    out: NDArray[np.complex64],
) -> None:
    taps, width = table.reshape(-1), table.shape[1]  # as a constant, it would not be vectorised
    room = int(np.abs(steps).max() * out.shape[1]) + width + 2
    reals, imags = np.empty(room, np.float32), np.empty(room, np.float32)
    for row in range(len(out)):
        start = np.int64(np.floor(firsts[row])) + 1 - HALF_TAPS
        for n in range(room):  # I and Q apart, so that the sums below vectorise
            value = signal[start + n] if 0 <= start + n < len(signal) else np.complex64(0)
            reals[n], imags[n] = value.real, value.imag
        gain, turn, fraction = (
            gains[row],
            np.exp(1j * turns[row]),
            firsts[row] - np.floor(firsts[row]),
        )
        for n in range(out.shape[1]):
            place = fraction + n * steps[row]
            whole = np.int64(place)
            at, phase = (
                np.uint64(whole),
                np.uint64(width * np.int64((place - whole) * _PHASES + 0.5)),
            )
            real, imag = np.float32(0), np.float32(0)
            for k in range(width):
                real += taps[phase + np.uint64(k)] * reals[at + np.uint64(k)]
                imag += taps[phase + np.uint64(k)] * imags[at + np.uint64(k)]
            out[row, n] = complex(real, imag) * gain
            gain *= turn
