"""Explain the CFAR's hits with as few echoes as will do.

A real programme's ambiguity function has peaks of its own: a bass note repeats every strong echo
at multiples of its pitch in Doppler, and a stereo pilot repeats it in range. Subtracting an echo's
whole response removes those copies, and leaves a second aircraft standing however near it is.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.clutter import Canceller
from dsp.correlation import MARGIN
from dsp.echoes.accuracy import delay_sigma, doppler_sigma
from dsp.echoes.model import Motion
from dsp.echoes.residual import Fit, Residual

# A subtracted echo may leave this share of its amplitude in and beside the cells that it lit,
# since real echoes fade and the reference has multipath. A new echo must stand above that.
_MODEL_ERROR = 0.08
_LINE_ECHOES = 6
_MAX_ROUNDS = 8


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
    cross: NDArray[np.complex64],
    auto: NDArray[np.complex64],
    hits: NDArray[np.void],
    transform: DopplerTransform,
    *,
    floors: NDArray[np.float64],
    response: NDArray[np.complex64],
    motion: Motion,
    canceller: Canceller | None = None,
    max_echoes: int = 40,
) -> list[Echo]:
    """Turn CFAR hits into echoes, strongest first.

    Parameters
    ----------
    cross, auto
        The cancelled block correlations. The echoes are subtracted from `cross` in place.
    hits
        `dsp.cfar.HIT` rows in order of lag, found on the map's power relative to `floors`.
    floors : shape (n_channels,)
        The noise power of each channel's map.
    response
        From `dsp.ambiguity.lag_response`.
    canceller
        What cancelled `cross`, if anything did.
    """
    if not len(hits):
        return []
    residual = Residual(cross, auto, transform, floors=floors, motion=motion, canceller=canceller)
    scales = ((floors * len(floors)) ** -0.5).astype(np.float32)[:, None, None]
    lags, bins, needed = hits["lag"].astype(int), hits["bin"], np.sqrt(hits["threshold"])
    spread = math.ceil(1.5 / (transform.cycles[1] - transform.cycles[0]))
    beside = np.clip(bins[:, None] + np.arange(-spread, spread + 1), 0, len(transform.cycles) - 1)

    def around(some: NDArray[np.int64]) -> NDArray[np.complex64]:
        """The residual map at and beside some hits, shape (n_channels, n, 2 * spread + 1)."""
        near = np.empty((len(cross), len(some), beside.shape[1]), np.complex64)
        for run in np.split(np.arange(len(some)), np.flatnonzero(np.diff(lags[some]) > 4) + 1):
            rows = lags[some[run]]
            maps = transform(cross, columns=range(rows[0], rows[-1] + 1))
            near[:, run] = maps[:, rows[:, None] - rows[0], beside[some[run]]]
        near *= scales
        return near

    values, level = around(np.arange(len(hits))), np.sqrt(hits["power"])
    fits: list[Fit] = []
    while level[top := level.argmax()] and len(fits) < max_echoes:
        cell = int(lags[top]), transform.cycles[bins[top]], float(level[top]) ** 2
        fits.append(residual.start(*cell, float(hits["noise"][top])))
        restores, level[top] = residual.restores, 0
        residual.take_out(fits[-1])
        _refit_neighbours(residual, fits, response)
        near = (lags >= fits[-1].span.start) & (lags < fits[-1].span.stop)
        changed = np.flatnonzero((level > 0) & (near | (residual.restores > restores)))
        if len(changed):
            now = around(changed)
            error = np.linalg.norm(now - values[:, changed], axis=0).max(axis=1)
            values[:, changed], needed[changed] = now, needed[changed] + _MODEL_ERROR * error
            left = np.linalg.norm(now[:, :, spread], axis=0)
            level[changed] = left * (left > needed[changed])
    return _without_lines([_echo(fit, floors, response, transform) for fit in fits])


def _without_lines(echoes: list[Echo]) -> list[Echo]:
    """Drop what a tone in the surveillance band makes: one Doppler, as strong at every range."""
    cycles, level = np.array([(echo.cycles, math.log(echo.snr)) for echo in echoes]).T
    alike = (np.abs(cycles - cycles[:, None]) < 0.4) & (np.abs(level - level[:, None]) < 0.7)
    return [echo for echo, row in zip(echoes, alike, strict=True) if row.sum() < _LINE_ECHOES]


def _refit_neighbours(residual: Residual, fits: list[Fit], response: NDArray[np.complex64]) -> None:
    """Fit the newest echo and those that overlap it in turn, until they stop moving."""
    newest, middle = fits[-1], len(response) // 2
    neighbours = []
    for fit in fits[:-1]:
        apart = min(int(abs(fit.column - newest.column)), middle - 1)
        overlap = np.abs(response[middle + apart : middle + apart + 2]).max()
        if abs(fit.cycles - newest.cycles) < 3 and overlap > 0.03:
            neighbours.append(fit)
    group = [*neighbours[:3], newest]
    for _ in range(_MAX_ROUNDS if neighbours else 0):
        before = [fit.column for fit in group]
        for fit in group:
            residual.refit(fit)
        if max(abs(fit.column - was) for fit, was in zip(group, before, strict=True)) < 0.02:
            break


def _echo(
    fit: Fit,
    floors: NDArray[np.float64],
    response: NDArray[np.complex64],
    transform: DopplerTransform,
) -> Echo:
    assert fit.peaks is not None
    peaks = fit.peaks / transform.grid.gain(fit.cycles)
    total_snr = float(np.sum(np.abs(peaks) ** 2 / floors)) / max(fit.noise, 1e-12) + 1e-9
    return Echo(
        delay=fit.column - MARGIN,
        cycles=fit.cycles,
        sigma_delay=delay_sigma(response, total_snr),
        sigma_cycles=doppler_sigma(transform, total_snr),
        snr=total_snr / len(floors),
        peaks=peaks,
    )
