"""DAB's transmission mode I, from ETSI EN 300 401, clause 14. Lengths are samples at `RATE_HZ`.

A frame is a null symbol, the phase reference symbol, and 75 symbols of differential QPSK. Each of
those turns every carrier by an odd multiple of 45 degrees.
"""

import numpy as np
from numpy.typing import NDArray

RATE_HZ = 2.048e6
USEFUL, GUARD, NULL = 2048, 504, 2656
SYMBOL = USEFUL + GUARD
N_SYMBOLS = 76
FRAME = NULL + N_SYMBOLS * SYMBOL
SPACING_HZ = RATE_HZ / USEFUL
EDGE = 768
#: The carriers' indices. The middle one is not sent.
CARRIERS = np.r_[-EDGE:0, 1 : EDGE + 1]

# The standard's h, in quarter turns; each row is used twice over.
_H = (
    (0, 2, 0, 0, 0, 0, 1, 1, 2, 0, 0, 0, 2, 2, 1, 1),
    (0, 3, 2, 3, 0, 1, 3, 0, 2, 1, 2, 3, 2, 3, 3, 0),
    (0, 0, 0, 2, 0, 2, 1, 3, 2, 2, 0, 2, 2, 0, 1, 3),
    (0, 1, 2, 1, 0, 3, 3, 2, 2, 3, 2, 1, 2, 1, 3, 2),
)
# Its n, for each 32 carriers from the lowest.
_N_BELOW = (1, 2, 0, 1, 3, 2, 2, 3, 2, 1, 2, 3, 1, 2, 3, 3, 2, 2, 2, 1, 1, 3, 1, 2)
_N_ABOVE = (3, 1, 1, 1, 2, 2, 1, 0, 2, 2, 3, 3, 0, 2, 1, 3, 3, 3, 3, 0, 3, 0, 1, 1)


def _phase_reference() -> NDArray[np.complex64]:
    groups = np.arange(len(_N_BELOW))
    rows = np.concatenate([groups % 4, -groups % 4])  # its i counts up below, and down above
    quarters = np.tile(_H, 2)[rows] + np.array(_N_BELOW + _N_ABOVE)[:, None]
    return np.asarray(np.array([1, 1j, -1, -1j], np.complex64)[quarters.ravel() % 4])


#: The phase reference symbol's value at each of `CARRIERS`.
PHASE_REFERENCE = _phase_reference()

#: The centres of blocks 5A to 13F. Each of channels 5 to 12 holds four, 1.712 MHz apart.
BAND_III_CHANNELS_HZ = tuple(
    1e3 * (first_khz + 1712 * block)
    for first_khz, count in (
        *((khz, 4) for khz in (174_928, 181_936, 188_928, 195_936)),
        *((khz, 4) for khz in (202_928, 209_936, 216_928, 223_936)),
        (230_784, 3),
        (235_776, 3),
    )
    for block in range(count)
)

_MISTUNED_HZ = 50e3  # more than a plain crystal errs


def is_block(frequency_hz: float | None) -> bool:
    """Whether a carrier is the centre of a DAB block."""
    return any(abs((frequency_hz or 0) - each) < _MISTUNED_HZ for each in BAND_III_CHANNELS_HZ)
