"""Band-limited interpolation between lags."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

HALF_TAPS = 8
PHASES = 256  # rounding a position to one of these errs by -46 dB at 0.4 of the sample rate

_KAISER_BETA = 5.0  # by Kaiser's formulas 54 dB, with 16 taps for a transition from 0.4 to 0.6


def _table() -> NDArray[np.float32]:
    offsets = np.arange(1 - HALF_TAPS, HALF_TAPS + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    kaiser = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (offsets / HALF_TAPS) ** 2, 0, None)))
    taps = np.sinc(offsets) * kaiser
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


#: Row ``p`` weighs samples ``i - 7`` to ``i + 8`` to give the value at ``i + p / PHASES``.
#: The error is under -45 dB for signals within 0.4 of the sample rate.
TAPS = _table()


def advance(values: ArrayLike, shift: float) -> NDArray[np.complex64]:
    """``values[..., i + shift]`` for every ``i``, repeating the end values beyond the ends.

    Parameters
    ----------
    values : array_like, shape (..., n)
    shift
        Any real number [samples].
    """
    values = np.asarray(values, np.complex64)
    if not (values.ndim and np.isfinite(shift)):
        raise ValueError(f"need an array and a finite shift, got shape {values.shape} and {shift}")
    whole = int(np.floor(shift))
    n = values.shape[-1]
    result = np.zeros_like(values)
    for tap, weight in enumerate(TAPS[round((shift - whole) * PHASES)]):
        result += weight * values.take(np.arange(n) + whole + tap + 1 - HALF_TAPS, -1, mode="clip")
    return result
