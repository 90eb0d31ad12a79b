"""Explain the CFAR's hits with as few echoes as will do.

A real programme's ambiguity function has peaks of its own: a bass note repeats every strong echo
at multiples of its pitch in Doppler, and a stereo pilot repeats it in range. Subtracting an echo's
whole response removes those copies, and leaves a second aircraft standing however near it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.ambiguity import DopplerTransform
from dsp.cfar import HIT
from dsp.checks import as_array, check_shape, in_place
from dsp.clutter import Canceller
from dsp.correlation import MARGIN
from dsp.echoes.accuracy import delay_sigmas, doppler_sigmas
from dsp.echoes.model import Motion
from dsp.echoes.residual import EchoFit, Residual

# All of these are empirical.
# A subtracted echo may leave this share of its amplitude in and beside the cells that it lit,
# since real echoes fade and the reference has multipath. A new echo must stand above that.
MODEL_ERROR = 0.08
_MAIN_LOBE_CYCLES = 1.5  # "beside" reaches to the first null of the sine window
_HARMLESS_CLUTTER = 10.0  # amplitude over the floor, below which its copies are no hits
_MAX_LAG_GAP = 4  # hits nearer than this share one Doppler transform, which takes 8 lags at once
# So many echoes, this alike in Doppler [cycles] and in the log of their power (3 dB), are a tone.
_TONE_ECHOES, _TONE_CYCLES, _TONE_LOG_POWER = 6, 0.4, 0.7
# Echoes pull each other's fits if this near in Doppler, with a lag response this high between them.
_NEIGHBOUR_CYCLES, _NEIGHBOUR_OVERLAP = 3, 0.03
_MAX_NEIGHBOURS = 3
_MAX_ROUNDS = 8
_SETTLED = 0.02  # samples; no delay is stated more finely


@dataclass(frozen=True, kw_only=True, slots=True)
class Echo:
    """One echo: delay [samples], Doppler [cycles per interval] and their standard deviations.

    Attributes
    ----------
    snr
        Peak power over the local noise, per channel, as a ratio.
    peaks : shape (n_channels,)
        The map's complex value at the peak, whose phases hold the bearing.
    """

    delay: float
    cycles: float
    sigma_delay: float
    sigma_cycles: float
    snr: float
    peaks: NDArray[np.complex128]


def extract_echoes(
    cross: NDArray[np.complexfloating],
    auto: ArrayLike,
    hits: NDArray[np.void],
    transform: DopplerTransform,
    *,
    floors: ArrayLike,
    response: ArrayLike,
    motion: Motion,
    canceller: Canceller | None = None,
    max_echoes: int = 40,
    earlier: Sequence[EchoFit] = (),
) -> list[Echo]:
    """Turn CFAR hits into echoes, strongest first.

    Parameters
    ----------
    cross : complex ndarray, shape (n_channels, n_blocks, n_lags)
        The cancelled block correlations. The echoes are subtracted from it in place, in single
        precision; a contiguous complex64 array is not copied.
    auto : array_like, shape (n_blocks, 2 * reach + 1)
        The reference's block autocorrelations.
    hits : ndarray of `dsp.cfar.HIT`, shape (n_hits,)
        Found on the map's power relative to `floors`.
    transform
        What made that map.
    floors : array_like, shape (n_channels,)
        The noise power of each channel's map.
    response : array_like, shape (2 * reach + 1,)
        From `dsp.ambiguity.lag_response`.
    motion
        The range walk to allow for, and the Doppler rates to try.
    canceller
        What cancelled `cross`, if anything did.
    max_echoes
        The most to fit outside the canceller's notch, and again within it. It bounds the time.
    earlier
        Echoes that are already out of `cross`. They count, and come first in the result.

    Returns
    -------
    list of Echo
        Those in the canceller's notch are included.
    """
    grid = transform.grid
    if canceller is not None and canceller.grid != grid:
        raise ValueError("canceller and transform must be made for the same block grid")
    if not (math.isfinite(motion.walk_per_cycle) and 0 <= motion.max_sweep < math.inf):
        raise ValueError(f"motion must be finite, with max_sweep >= 0, got {motion}")
    auto = as_array("auto", auto, np.complex64, grid.auto_shape)
    response = as_array("response", response, np.complex64, grid.auto_shape[1:])
    with in_place("cross", cross, ("n_channels", *grid.cross_shape)) as blocks:
        floors = as_array("floors", floors, np.float64, (len(blocks),))
        if not len(hits) and not earlier:
            return []
        if not (np.isfinite(floors).all() and floors.min() > 0):
            raise ValueError(f"floors must be positive and finite, got {floors}")
        fits = list(earlier)
        if len(hits):
            hits = _in_order_of_lag(hits, grid.n_lags, len(transform.cycles))
            residual = Residual(
                blocks, auto, transform, floors=floors, motion=motion, canceller=canceller
            )
            clean_hits(residual, hits, response, fits, max_echoes)
    return _without_tones(_echoes(fits, floors, response, transform)) if fits else []


def _in_order_of_lag(hits: NDArray[np.void], n_lags: int, n_bins: int) -> NDArray[np.void]:
    """The hits, sorted, unless they are not cells of the map."""
    hits = np.asarray(hits)
    if not set(hits.dtype.names or ()) >= set(HIT.names or ()):
        raise ValueError(f"hits must be rows of dsp.cfar.HIT, got {hits.dtype}")
    check_shape("hits", hits, ("n_hits",))
    lags, bins = hits["lag"], hits["bin"]
    if min(lags.min(), bins.min()) < 0 or lags.max() >= n_lags or bins.max() >= n_bins:
        raise ValueError(f"hits must lie in the map, of {n_lags} lags and {n_bins} bins")
    return hits if (lags[1:] >= lags[:-1]).all() else hits[np.argsort(lags, kind="stable")]


def clean_hits(
    residual: Residual,
    hits: NDArray[np.void],
    response: NDArray[np.complex64],
    fits: list[EchoFit],
    max_echoes: int,
) -> None:
    """Fit and subtract the strongest hit that is still over its threshold, until none is.

    `hits` are in order of lag. Each new echo is added to `fits`.
    """
    cross, transform, floors = residual.cross, residual.transform, residual.floors
    scales = ((floors * len(floors)) ** -0.5).astype(np.float32)[:, None, None]
    lags, bins, needed = hits["lag"].astype(int), hits["bin"], np.sqrt(hits["threshold"])
    spread = math.ceil(_MAIN_LOBE_CYCLES / (transform.cycles[1] - transform.cycles[0]))
    beside = np.clip(bins[:, None] + np.arange(-spread, spread + 1), 0, len(transform.cycles) - 1)

    def around(some: NDArray[np.int64]) -> NDArray[np.complex64]:
        """The residual map at and beside some hits, shape (n_channels, n, 2 * spread + 1)."""
        near = np.empty((len(cross), len(some), beside.shape[1]), np.complex64)
        gaps = np.flatnonzero(np.diff(lags[some]) > _MAX_LAG_GAP)
        for run in np.split(np.arange(len(some)), gaps + 1):
            rows = lags[some[run]]
            maps = transform(cross, columns=range(rows[0], rows[-1] + 1))
            near[:, run] = maps[:, rows[:, None] - rows[0], beside[some[run]]]
        near *= scales
        return near

    values, level = around(np.arange(len(hits))), np.sqrt(hits["power"])
    while (top := _next_hit(level, transform.cycles[bins], residual, fits, max_echoes)) is not None:
        cell = int(lags[top]), transform.cycles[bins[top]], float(level[top]) ** 2
        fits.append(residual.start(*cell, float(hits["noise"][top])))
        restores, level[top] = residual.restores, 0
        residual.fit_and_subtract(fits[-1])
        _refit_neighbours(residual, fits, response)
        near = (lags >= fits[-1].span.start) & (lags < fits[-1].span.stop)
        changed = np.flatnonzero((level > 0) & (near | (residual.restores > restores)))
        if len(changed):
            now = around(changed)
            error = np.linalg.norm(now - values[:, changed], axis=0).max(axis=1)
            values[:, changed], needed[changed] = now, needed[changed] + MODEL_ERROR * error
            left = np.linalg.norm(now[:, :, spread], axis=0)
            level[changed] = left * (left > needed[changed])


def _next_hit(
    level: NDArray[np.float32],
    cycles: NDArray[np.float64],
    residual: Residual,
    fits: list[EchoFit],
    max_echoes: int,
) -> int | None:
    """The strongest hit worth a fit. Clutter has its own allowance, and is left if harmless."""
    n_clutter = sum(map(residual.is_clutter, fits))
    if len(fits) - n_clutter >= max_echoes or n_clutter >= 2 * max_echoes:
        return None
    beyond = np.abs(cycles) - residual.notch_cycles
    if n_clutter >= max_echoes:
        level = level * (beyond >= 0)
    elif not level[(beyond >= 0) & (beyond < _MAIN_LOBE_CYCLES)].any():
        level = level * ((beyond >= 0) | (level > _HARMLESS_CLUTTER))
    top = int(level.argmax())
    return top if level[top] else None


def _without_tones(echoes: list[Echo]) -> list[Echo]:
    """Drop what a tone in the surveillance band makes: one Doppler, as strong at every range."""
    cycles, level = np.array([echo.cycles for echo in echoes]), np.log([e.snr for e in echoes])
    alike = np.abs(cycles - cycles[:, None]) < _TONE_CYCLES
    alike &= np.abs(level - level[:, None]) < _TONE_LOG_POWER
    return [echo for echo, row in zip(echoes, alike, strict=True) if row.sum() < _TONE_ECHOES]


def _refit_neighbours(
    residual: Residual, fits: list[EchoFit], response: NDArray[np.complex64]
) -> None:
    """Fit the newest echo and those that overlap it in turn, until they stop moving."""
    newest, middle = fits[-1], len(response) // 2
    neighbours = []
    for fit in fits[:-1]:
        apart = min(int(abs(fit.column - newest.column)), middle - 1)
        overlap = np.abs(response[middle + apart : middle + apart + 2]).max()
        if abs(fit.cycles - newest.cycles) < _NEIGHBOUR_CYCLES and overlap > _NEIGHBOUR_OVERLAP:
            neighbours.append(fit)
    group = [*neighbours[:_MAX_NEIGHBOURS], newest]
    if not neighbours or all(map(residual.is_clutter, group)):
        return
    for _ in range(_MAX_ROUNDS):
        before = [fit.column for fit in group]
        for fit in group:
            residual.refit(fit)
        if max(abs(fit.column - was) for fit, was in zip(group, before, strict=True)) < _SETTLED:
            break


def _echoes(
    fits: list[EchoFit],
    floors: NDArray[np.float64],
    response: NDArray[np.complex64],
    transform: DopplerTransform,
) -> list[Echo]:
    gains = transform.grid.gain([fit.cycles for fit in fits])
    peaks = np.array([fit.peaks for fit in fits]) / gains[:, None]
    total_snrs = np.sum(np.abs(peaks) ** 2 / floors, axis=1) / [fit.noise for fit in fits] + 1e-9
    sigmas = delay_sigmas(response, total_snrs), doppler_sigmas(transform, total_snrs)
    return [
        Echo(
            delay=fit.column - MARGIN,
            cycles=fit.cycles,
            sigma_delay=float(sigmas[0][i]),
            sigma_cycles=float(sigmas[1][i]),
            snr=float(total_snrs[i]) / len(floors),
            peaks=peaks[i],
        )
        for i, fit in enumerate(fits)
    ]
