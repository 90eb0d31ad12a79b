"""Peaks below the detection threshold. Most are noise, so none gets a fit of its own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from dsp.ambiguity import DopplerTransform
from dsp.cfar import Cfar
from dsp.correlation import MARGIN
from dsp.echoes.cells import local_maxima
from dsp.interpolation import HALF_TAPS, PHASES, TAPS
from numerics.jit import kernel

MAX_PEAKS = 1024  # bounds the time and the file; an FM map has about 50, or 300 if sensitive

# These are empirical.
# The CFAR tests only cells that pass at this many times its false-alarm probability on the map's
# own floor. A lower cell could pass only where the local noise is underestimated.
_SCREEN = 5
_COPY_RESPONSE = 0.5  # peaks at one Doppler are one, if the lag response between them is this high
_HALF_LAG = TAPS[PHASES // 2]


class Peaks(NamedTuple):
    """Some peaks of a map, with the fields of `dsp.echoes.Echo`, each of shape (n,).

    `values`, shape (n, n_channels), are the complex values whose phases hold the bearing.
    """

    delay: NDArray[np.float64]
    cycles: NDArray[np.float64]
    snr: NDArray[np.float64]
    values: NDArray[np.complexfloating] | None = None


def candidates(
    power: NDArray[np.float32], hits: NDArray[np.void], detector: Cfar
) -> NDArray[np.int64]:
    """The local maxima worth giving to `detector`, as ascending flat indices. None is a hit."""
    least = gammainccinv(detector.looks, min(_SCREEN * detector.pfa, 1)) / detector.looks
    cells = local_maxima(power, least, 2 * MAX_PEAKS + len(hits))
    return cells[~np.isin(cells, hits["lag"] * power.shape[1] + hits["bin"], kind="sort")]


def without_range_copies(
    cells: NDArray[np.void], response: NDArray[np.complex64]
) -> NDArray[np.void]:
    """At most `MAX_PEAKS` of some `HIT` rows, strongest first, and none a copy of a stronger one.

    In a quiet programme every peak, even one of noise, repeats along range.
    """
    cells = cells[np.argsort(-cells["power"] / cells["noise"], kind="stable")]
    alike = np.abs(response[len(response) // 2 :]) > _COPY_RESPONSE
    return cells[_is_first(cells["lag"].copy(), cells["bin"].copy(), alike)][:MAX_PEAKS]


def interpolate(
    cells: NDArray[np.void],
    maps: NDArray[np.complex64],
    floors: NDArray[np.float64],
    transform: DopplerTransform,
) -> Peaks:
    """Find the tops of the peaks at some `HIT` rows, which are not on the maps' edges."""
    lags, bins = cells["lag"].copy(), cells["bin"].copy()
    later, higher, gain = _tops(maps, floors**-0.5, lags, bins, _HALF_LAG)
    snr = cells["power"] * gain / cells["noise"]
    order = np.argsort(-snr, kind="stable")
    return Peaks(
        delay=(lags + later - MARGIN)[order],
        cycles=(transform.cycles[bins] + higher * np.diff(transform.cycles[:2]))[order],
        snr=snr[order],
    )


@kernel
def _is_first(
    lags: NDArray[np.int32], bins: NDArray[np.int32], alike: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    first = np.ones(len(lags), np.bool_)
    for i in range(len(lags)):
        for j in range(i):
            if abs(bins[i] - bins[j]) <= 1 and alike[abs(lags[i] - lags[j])]:
                first[i] = False
    return first


@kernel(inline="always")
def _top(before: float, middle: float, after: float) -> tuple[float, float]:
    """Where a Gaussian through three powers peaks [steps], and its height over the middle one."""
    rise, fall = math.log(middle / max(before, 1e-9)), math.log(middle / max(after, 1e-9))
    if rise + fall <= 0:
        return 0.0, 1.0
    shift = min(max(0.5 * (rise - fall) / (rise + fall), -0.5), 0.5)
    return shift, math.exp(0.25 * (rise - fall) * shift)


@kernel
def _tops(
    maps: NDArray[np.complex64],
    scales: NDArray[np.float64],
    lags: NDArray[np.int32],
    bins: NDArray[np.int32],
    half_lag: NDArray[np.float32],
) -> NDArray[np.float64]:
    """Each top's offset in lags and in bins, and its power over its cell's: shape (3, n).

    A wide signal's peak is one lag wide, so range is first sampled twice as finely.
    """
    tops, by_range, by_doppler = np.empty((3, len(lags))), np.empty(5), np.empty(3)
    for i in range(len(lags)):
        lag, k = lags[i], bins[i]
        by_range[:], by_doppler[:] = 0, 0
        for channel in range(len(maps)):
            cells, scale = maps[channel], scales[channel]
            for j in range(3):
                by_doppler[j] += abs(cells[lag, k + j - 1] * scale) ** 2
                by_range[2 * j] += abs(cells[lag + j - 1, k] * scale) ** 2
            for j in range(2):
                value = 0j
                for tap in range(2 * HALF_TAPS):
                    row = min(max(lag + j + tap - HALF_TAPS, 0), len(cells) - 1)
                    value += half_lag[tap] * cells[row, k]
                by_range[2 * j + 1] += abs(value * scale) ** 2
        best = 2
        for j in (1, 3):
            best = j if by_range[j] > by_range[best] else best
        later, range_gain = _top(by_range[best - 1], by_range[best], by_range[best + 1])
        higher, doppler_gain = _top(by_doppler[0], by_doppler[1], by_doppler[2])
        tops[0, i], tops[1, i] = (best - 2 + later) / 2, higher
        tops[2, i] = by_range[best] / by_range[2] * range_gain * doppler_gain
    return tops
