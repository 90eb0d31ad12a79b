"""Tell an echo from a pilot copy of one that lies outside the map.

DVB-T's pilots repeat every echo on a lattice in range and Doppler, some 25 dB down. CLEAN subtracts
the copies of an echo that it can see. Those of any other give themselves away by each other: the
lattice around a true echo is far weaker than it, and around a copy about as strong.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.correlation import MARGIN
from dsp.echoes.weak import Peaks

# All of these are empirical.
_BLOCKS, _FARTHEST_LAG = 256, 768  # in which the lattice's lags are looked for
_NEAREST_LAG = 32  # nearer peaks belong to the main lobe
_STANDS_OUT = 2.6  # a lag's highest line over the median lag's; noise reaches 2.3 in power
_MAX_LAGS, _MAX_SITES = 12, 32  # more lines than this are a programme's, not a lattice
_LEVELS = 5e-4, 0.05  # of a copy's power over its echo's: less is harmless, more is no pilot's
_LINE_SHARE = 0.3  # of the strongest copy, for another to count
_FEWEST_SITES = 2
_SIBLING_SHARE = 0.12  # of a copy's power that its siblings have, between cells and weakened


def pilot_lattice(auto: NDArray[np.complex64], transform: DopplerTransform) -> NDArray[np.float64]:
    """Where copies lie from their echo: shape (n, 2), in lags and in cycles. Most often n is 0."""
    middle, window = auto.shape[1] // 2, transform.window
    some = auto[len(auto) // 4 :][:_BLOCKS, middle : middle + _FARTHEST_LAG]
    highest = np.abs(scipy.fft.fft(some, axis=0)).max(axis=0).astype(float) ** 2
    is_peak = highest[1:-1] > np.maximum(highest[:-2], highest[2:])
    lags = 1 + np.flatnonzero(is_peak & (highest[1:-1] > _STANDS_OUT * np.median(highest)))
    lags = lags[lags > _NEAREST_LAG]
    lags = lags[np.argsort(-highest[lags], kind="stable")[:_MAX_LAGS]]
    if not len(lags):
        return np.empty((0, 2))
    size = scipy.fft.next_fast_len(4 * len(auto))
    spectra = np.abs(scipy.fft.fft(auto[:, middle + lags].T * window, size)).astype(float)
    levels = (spectra / float(window @ auto[:, middle].real)) ** 2
    if not _LEVELS[0] < levels.max() < _LEVELS[1]:
        return np.empty((0, 2))
    is_line = levels > np.maximum(np.roll(levels, 1, axis=1), np.roll(levels, -1, axis=1))
    rows, bins = np.nonzero(is_line & (levels > _LINE_SHARE * levels.max()))
    if len(rows) > _MAX_SITES:
        return np.empty((0, 2))
    cycles = scipy.fft.fftfreq(size, 1 / len(auto))[bins]
    turns = window[:, None] * np.exp(-2j * np.pi * np.outer(transform.grid.times, cycles))
    before, at, after = (
        np.abs(np.sum(auto[:, middle + lags[rows] + step] * turns, axis=0)) for step in (-1, 0, 1)
    )
    fraction = np.where(after > before, after / (at + after), -before / (at + before))
    sites = np.c_[lags[rows] + fraction, cycles]
    return np.r_[sites, -sites]


def is_pilot_copy(
    found: Peaks,
    power: NDArray[np.float32],
    lattice: NDArray[np.float64],
    transform: DopplerTransform,
) -> NDArray[np.bool_]:
    """Whether each peak has siblings on the lattice, in a map of `power` over the floor."""
    if not (len(lattice) and len(found.snr)):
        return np.zeros(len(found.snr), bool)
    first, step = transform.cycles[0], transform.cycles[1] - transform.cycles[0]
    lags = np.rint(found.delay[:, None] + MARGIN + lattice[:, 0]).astype(int)
    bins = np.rint((found.cycles[:, None] + lattice[:, 1] - first) / step).astype(int)
    inside = (lags >= 0) & (lags < power.shape[0]) & (bins >= 0) & (bins < power.shape[1])
    alike = inside & (power[lags * inside, bins * inside] > 1 + _SIBLING_SHARE * found.snr[:, None])
    return (alike.sum(axis=1) >= _FEWEST_SITES) & (2 * alike.sum(axis=1) > inside.sum(axis=1))
