"""Transmission frames of DAB's mode I (ETSI EN 300 401, clause 14), with random contents."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

#: The standard counts time in samples at this rate.
RATE_HZ = 2.048e6
USEFUL, GUARD, NULL, CARRIERS = 2048, 504, 2656, 1536
#: Symbols in a frame after the null symbol. The first is the phase reference.
SYMBOLS = 76
FRAME = NULL + SYMBOLS * (GUARD + USEFUL)  # 96 ms

# Clause 14.3.2, in quarter turns. Each run of 32 carriers, from the lowest up, takes a row i of
# the table h, which repeats after 16, and adds a number n.
_H = ("0200001120002211", "0323013021232330", "0002021322022013", "0121033223212132")
_I = "0123" * 6 + "0321" * 6
_N = "120132232123123322211312" + "311122102233021333303011"


def _phase_reference() -> NDArray[np.int64]:
    runs = zip(_I, _N, strict=True)
    return np.array([int(h) + int(n) for i, n in runs for h in 2 * _H[int(i)]])


_PHASE_REFERENCE = _phase_reference()


def dab_frame(seed: int, number: int) -> NDArray[np.complex64]:
    """One frame of unit mean power: silence, the phase reference, and π/4-shifted DQPSK."""
    rng = np.random.default_rng([seed, 6, number % 2**32])
    changes = 2 * rng.integers(0, 4, (SYMBOLS - 1, CARRIERS)) + 1
    eighths = np.cumsum(np.vstack([2 * _PHASE_REFERENCE, changes]), axis=0) % 8
    level = math.sqrt(FRAME / (FRAME - NULL) / CARRIERS)
    points = (level * np.exp(0.25j * np.pi * np.arange(8))).astype(np.complex64)
    carriers, half = np.zeros((SYMBOLS, USEFUL), np.complex64), CARRIERS // 2
    carriers[:, -half:], carriers[:, 1 : half + 1] = np.hsplit(points[eighths], 2)
    symbols = scipy.fft.ifft(carriers, norm="forward")
    guarded = np.hstack([symbols[:, -GUARD:], symbols])
    return np.concatenate([np.zeros(NULL, np.complex64), guarded.ravel()])
