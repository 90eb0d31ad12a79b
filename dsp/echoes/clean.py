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
from dsp.echoes.residual import Fit, Residual

# A subtracted echo may leave this share of its amplitude in and beside the cells that it lit,
# since real echoes fade and the reference has multipath. A new echo must stand above that.
_MODEL_ERROR = 0.08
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
    walk_per_cycle: float,
    canceller: Canceller | None = None,
    max_echoes: int = 40,
) -> list[Echo]:
    """Turn CFAR hits into echoes, strongest first.

    Parameters
    ----------
    cross, auto
        The cancelled block correlations, which are left unchanged.
    hits
        `dsp.cfar.HIT` rows, found on the map's power relative to `floors`.
    floors : shape (n_channels,)
        The noise power of each channel's map.
    response
        From `dsp.ambiguity.lag_response`.
    walk_per_cycle
        Change of delay [samples] per cycle of Doppler: minus the sample rate over the carrier.
    canceller
        What cancelled `cross`, if anything did.
    """
    if not len(hits):
        return []
    residual = Residual(
        cross,
        auto,
        hits["lag"],
        window=transform.window,
        floors=floors,
        walk_per_cycle=walk_per_cycle,
        canceller=canceller,
    )
    scales = ((floors * len(floors)) ** -0.5).astype(np.float32)[:, None, None]
    lags, bins, needed = hits["lag"], hits["bin"], np.sqrt(hits["threshold"])
    spread = math.ceil(1.5 / (transform.cycles[1] - transform.cycles[0]))
    beside = np.clip(bins[:, None] + np.arange(-spread, spread + 1), 0, len(transform.cycles) - 1)

    def around(alive: NDArray[np.int64]) -> NDArray[np.complex64]:
        columns, rows = np.unique(lags[alive], return_inverse=True)
        return transform(residual.columns(columns))[:, rows[:, None], beside[alive]] * scales

    alive = np.arange(len(hits))
    values, level = around(alive), np.sqrt(hits["power"])
    fits: list[Fit] = []
    while len(alive) and len(fits) < max_echoes:
        top = alive[np.argmax(level)]
        fit = residual.start(lags[top], transform.cycles[bins[top]], float(hits["noise"][top]))
        fits.append(fit)
        residual.take_out(fit)
        _refit_neighbours(residual, fits, response)
        before, values = values, around(alive)
        needed[alive] += _MODEL_ERROR * np.linalg.norm(before - values, axis=0).max(axis=1)
        level = np.linalg.norm(values[:, :, spread], axis=0)
        standing = (level > needed[alive]) & (alive != top)
        alive, values, level = alive[standing], values[:, standing], level[standing]
    return [_echo(fit, floors, response, transform) for fit in fits]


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
    total_snr = float(np.sum(np.abs(fit.peaks) ** 2 / floors)) / max(fit.noise, 1e-12) + 1e-9
    return Echo(
        delay=fit.column - MARGIN,
        cycles=fit.cycles,
        sigma_delay=delay_sigma(response, total_snr),
        sigma_cycles=doppler_sigma(transform, total_snr),
        snr=total_snr / len(floors),
        peaks=fit.peaks,
    )
