"""Take the sidelobes of wind turbines out of the block correlations.

A turbine's echo stays at one range, and fills a band of Doppler as wide as its blades are fast. It
is too spread for CLEAN, and its sidelobes raise the floor at every Doppler for kilometres around.
So a few taps with gains ``g``, limited to that band, are fitted by least squares::

    cross[b, l] = sum over k of g[b, k] auto[b, l - k]

They are subtracted, and put back 12 dB weaker with the mean of ``auto``, which has no sidelobes in
Doppler. So the map still shows the turbines, and the tracker learns where an aircraft is hidden.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.correlation import MARGIN

Blocks = NDArray[np.complex64]

# All of these are empirical.
_GATE_BLOCKS = 48  # from which each column's power is taken
_GATE_POWER = 2.0  # over the median column's; with less, the sidelobes are under the noise
_MOST_FARMS = 3  # columns that are tried, strongest first
_NEAREST_LAG = 4  # what spreads nearer than this is the channel's own gain
_SIDE_TAPS, _SIDE_COLUMNS = 2, 12  # either way: fitted, and judged
_SLICES = 48  # of the Doppler axis either way; a slice's median passes over an aircraft
_FEWEST_SLICES, _MOST_SLICES = 2, 24  # that a band fills; a wider one is not told from noise
_FILLED = 8.0  # a filled slice's power, over that of the slices beyond any band
_ONE_ECHO = 60.0  # a peak this far over the lowest slices is an aircraft, spread by a pause
_SKIRT = 0.05  # of the strongest slice; what is weaker is the sidelobes themselves
_LOADING = 1e-3  # of the taps' normal equations, which FM leaves nearly singular
_ITERATIONS = 10
_KEPT = 0.25  # of the turbines' amplitude
_LEAST_WON_DB = 0.3


def remove_rotor_sidelobes(cross: Blocks, auto: Blocks, window: NDArray[np.float32]) -> float:
    """Subtract the sidelobes of any wind farms from `cross`, in place.

    Parameters
    ----------
    cross : shape (n_channels, n_blocks, n_lags)
        Without the still clutter.
    auto : shape (n_blocks, 2 * reach + 1)
    window : shape (n_blocks,)
        The Doppler window.

    Returns
    -------
    float
        The most that the floor fell beside a farm [dB], or NaN if nothing was changed.
    """
    some = cross[:, :: max(cross.shape[1] // _GATE_BLOCKS, 1)]
    power = (some.real**2 + some.imag**2).sum(axis=(0, 1))
    least, won_db = _GATE_POWER * np.median(power), []
    for _ in range(_MOST_FARMS):
        top = int(power.argmax())
        if not power[top] > least:
            break
        power[max(top - 2 * _SIDE_TAPS, 0) : top + 2 * _SIDE_TAPS + 1] = 0
        if MARGIN + _NEAREST_LAG <= top < len(power) - MARGIN:
            band = _band(cross[:, :, top], window)
            if band is not None:
                won_db.append(_subtract(cross, auto, window, top, band))
    return max((won for won in won_db if won), default=math.nan)


def _band(column: Blocks, window: NDArray[np.float32]) -> NDArray[np.bool_] | None:
    """The bins around zero Doppler that a column, shape (n_channels, n_blocks), fills, if any."""
    spectrum = (np.abs(fft.fft(column * window)).astype(float) ** 2).sum(axis=0)
    width = max(len(spectrum) // (2 * _SLICES), 2)
    count = len(spectrum) // (2 * width)
    sides = [side[: count * width].reshape(count, width) for side in (spectrum, spectrum[::-1])]
    levels = np.median(np.hstack(sides), axis=1)
    if spectrum.max() > _ONE_ECHO * np.median(levels[: _FEWEST_SLICES + 2]):
        return None
    least = max(_FILLED * np.median(levels[count // 2 :]), _SKIRT * levels.max())
    filled = levels[: count * _MOST_SLICES // _SLICES] > least
    last = int(np.flatnonzero(filled).max(initial=0))
    if filled.sum() < max(_FEWEST_SLICES, (last + 1) / 2):
        return None
    return np.abs(fft.fftfreq(len(spectrum), 1 / len(spectrum))) <= (last + 1.5) * width


def _fit_gains(near: Blocks, grams: Blocks, band: NDArray[np.bool_]) -> Blocks:
    """Solve ``grams[b] g[b] = near[b]`` within the band, by preconditioned conjugate gradients."""
    inverse = np.linalg.inv(grams.mean(axis=0))

    def limited(values: Blocks) -> Blocks:
        return np.asarray(fft.ifft(fft.fft(values, axis=0) * band[:, None], axis=0))

    gains, residual = np.zeros_like(near), limited(near)
    direction, last_size = np.zeros_like(near), 1.0
    for _ in range(_ITERATIONS):
        step = residual @ inverse.T
        size = float(np.vdot(residual, step).real)
        direction, last_size = step + size / last_size * direction, size
        image = limited((grams @ direction[:, :, None])[:, :, 0])
        curvature = float(np.vdot(direction, image).real)
        if not (size > 0 and curvature > 0):
            break
        gains += size / curvature * direction
        residual -= size / curvature * image
    return gains


def _floor(blocks: Blocks, window: NDArray[np.float32], band: NDArray[np.bool_]) -> float:
    """The level of some columns' map outside the band [dB], little moved by an aircraft."""
    cells = np.abs(fft.fft(blocks * window[:, None], axis=1)[:, ~band])
    return 20 * float(np.log10(np.maximum(cells, np.finfo(np.float32).tiny)).mean())


def _subtract(
    cross: Blocks, auto: Blocks, window: NDArray[np.float32], top: int, band: NDArray[np.bool_]
) -> float:
    """Mend the farm at column `top` if that lowers the floor, and return by how much [dB]."""
    reach, n_lags = auto.shape[1] // 2, cross.shape[2]
    scale = float(auto[:, reach].real.mean())
    if not scale > 0:
        return 0.0
    auto = auto / np.float32(scale)
    taps = np.arange(top - _SIDE_TAPS, top + _SIDE_TAPS + 1)
    grams = auto[:, reach + taps[:, None] - taps]
    grams = (grams + grams.conj().mT) / 2 + _LOADING * np.eye(len(taps), dtype=np.float32)
    taken = auto - np.float32(_KEPT) * (window / window.sum()) @ auto
    mended = cross.copy()
    for channel in mended:
        peak = max(float(np.abs(channel[:, taps]).max()), float(np.finfo(np.float32).tiny))
        gains = peak * _fit_gains(channel[:, taps] / peak, grams, band)
        for gain, tap in zip(gains.T, taps, strict=True):
            channel -= gain[:, None] * taken[:, reach - tap : reach - tap + n_lags]
    beside = np.s_[:, :, max(top - _SIDE_COLUMNS, 0) : top + _SIDE_COLUMNS + 1]
    won_db = _floor(cross[beside], window, band) - _floor(mended[beside], window, band)
    if not won_db > _LEAST_WON_DB:
        return 0.0
    cross[...] = mended
    return won_db
