"""A quick look at a few symbols: whether a signal is DAB, where it lies, and how clean it is.

Every carrier is sent at the same strength. So a carrier's changes in strength are noise, and the
differences between carriers are multipath, and neither needs the frames to be found.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.reference.dab import mode
from dsp.reference.outcome import decibels
from dsp.samples import Samples

_SYMBOLS = 4
_PARTS, _LEAST_PART = 16, 0.4  # a part with less of the mean power than this is in a null symbol
_LEAST_MATCH = 0.5  # of the guard with the symbol's end; noise as strong as the signal gives this
_MOST_ELSEWHERE = 0.3  # of that match, half a symbol away; a tone matches everywhere
_EARLY_SHARE = 8  # the window starts this part of a guard early, for paths before the strongest
_CENTRAL = 150  # carriers each side, which a clock's error of 100 ppm disturbs by under -36 dB
_INNER = 740  # carriers each side that are surely within the band
_NEAREST_PATH = 4  # in delay cells; anything nearer is the droop of the receiver's filter
_PATH_OVER_MEDIAN = 10  # in power; noise passes in one cell of a thousand
_HANN_CELLS = 1.5  # the window's noise bandwidth


@dataclass(frozen=True, slots=True)
class Survey:
    """What a few symbols show.

    Attributes
    ----------
    offset_hz
        The band's centre. It may be wrong by a few whole carriers, but not by a fraction of one.
    noise_db, multipath_db
        Over the signal. The noise includes the transmitter's own error.
    """

    offset_hz: float
    noise_db: float
    multipath_db: float


def survey(samples: Samples, rate_hz: float) -> Survey | None:
    """Look at the first channel, which holds a frame or more. None if it is not DAB."""
    scale = rate_hz / mode.RATE_HZ
    useful, guard, symbol = (round(n * scale) for n in (mode.USEFUL, mode.GUARD, mode.SYMBOL))
    signal = _between_nulls(samples, (_SYMBOLS + 1) * symbol + useful)
    if signal is None:
        return None
    products = signal[useful:] * signal[:-useful].conj()
    folded = products[: _SYMBOLS * symbol].reshape(_SYMBOLS, symbol).sum(axis=0)
    sums = np.cumsum(np.concatenate([folded, folded[:guard]]))
    matches = (sums[guard:] - sums[:-guard]) / (_SYMBOLS * guard)
    start = int(np.abs(matches).argmax())
    best, elsewhere = abs(matches[start]), abs(matches[start - symbol // 2])
    if best < _LEAST_MATCH or elsewhere > _MOST_ELSEWHERE * best:
        return None
    fraction = float(np.angle(matches[start])) / (2 * np.pi)
    first = start + guard - guard // _EARLY_SHARE
    windows = signal[first : first + _SYMBOLS * symbol].reshape(_SYMBOLS, symbol)[:, :useful]
    turn = np.exp(-2j * np.pi * fraction / useful * np.arange(useful)).astype(np.complex64)
    strengths = np.abs(scipy.fft.fft(windows * turn))
    powers = (strengths**2).mean(axis=0)
    centre = _centre(powers)
    central = strengths[:, np.arange(-_CENTRAL, _CENTRAL) + centre]
    noise = 2 * central.var(axis=0, ddof=1).mean() / ((central**2).mean() + 1e-30)
    multipath = _multipath(powers.take(np.arange(-_INNER, _INNER) + centre, mode="wrap"))
    return Survey((centre + fraction) * rate_hz / useful, decibels(noise), decibels(multipath))


def _between_nulls(samples: Samples, length: int) -> NDArray[np.complex64] | None:
    """A stretch at unit power that holds no null symbol: the first, or else a later one."""
    for start in (length, 3 * length):
        signal = samples.stretches([start], length)[0, 0]
        parts = signal[: length // _PARTS * _PARTS].view(np.float32).reshape(_PARTS, -1)
        powers = 2 * np.einsum("ij,ij->i", parts, parts) / parts.shape[1]
        if 1e-30 < _LEAST_PART * powers.mean() < powers.min() < np.inf:
            return np.asarray(signal * powers.mean() ** -0.5)
    return None


def _centre(powers: NDArray[np.float32]) -> int:
    """The bin about which a band's width of bins is fullest."""
    width = 2 * mode.EDGE + 1
    filled = np.minimum(powers, powers.mean() / 4)  # so that only the edges count
    sums = np.cumsum(np.concatenate([filled, filled[:width]]), dtype=float)
    centre = int((sums[width:] - sums[:-width]).argmax()) + 1 + mode.EDGE
    return (centre + len(powers) // 2) % len(powers) - len(powers) // 2


def _multipath(powers: NDArray[np.float32]) -> float:
    """The power of the reflections, each of which is a ripple across the carriers."""
    cells = np.abs(scipy.fft.rfft(powers * np.hanning(len(powers)))) ** 2
    later = cells[_NEAREST_PATH:]
    paths = later[later > _PATH_OVER_MEDIAN * np.median(later)]
    return float(paths.sum() / (_HANN_CELLS * cells[0] + 1e-30))
