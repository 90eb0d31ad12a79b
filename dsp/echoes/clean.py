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
from dsp.correlation import MARGIN
from dsp.echoes import model
from dsp.echoes.accuracy import delay_sigma, doppler_sigma
from dsp.interpolation import HALF_TAPS, TAPS

# A subtracted echo may leave this share of its amplitude in and beside the cells that it lit,
# since real echoes fade and the reference has multipath. A new echo must stand above that.
_MODEL_ERROR = 0.08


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


@dataclass(slots=True)
class _Fit:
    run: int
    column: float  # of the whole correlation
    cycles: float
    noise: float
    sweep: float = 0.0
    peaks: NDArray[np.complex128] | None = None


class _Residual:
    """The columns near hits, with the echoes found so far taken out."""

    def __init__(
        self,
        cross: NDArray[np.complex64],
        auto: NDArray[np.complex64],
        lags: NDArray[np.int32],
        window: NDArray[np.float32],
        floors: NDArray[np.float64],
        walk_per_cycle: float,
    ) -> None:
        lit = np.zeros(cross.shape[2], bool)
        lit[lags] = True
        near = np.convolve(lit, np.ones(2 * HALF_TAPS + 1))[HALF_TAPS:-HALF_TAPS] > 0
        edges = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
        widths = edges[:, 1] - edges[:, 0]
        self._runs = np.column_stack([np.cumsum(widths) - widths, edges[:, 0], widths])
        self._cross = cross.take(np.flatnonzero(near), axis=2)
        self._place = np.cumsum(near) - 1
        self._auto, self._window, self._floors = auto, window, floors
        self._walk_per_cycle = walk_per_cycle
        self._gain = float(window @ auto[:, auto.shape[1] // 2].real)

    def start(self, lag: int, cycles: float, noise: float) -> _Fit:
        run = int(np.searchsorted(self._runs[:, 1], lag, side="right")) - 1
        return _Fit(run, float(lag), cycles, noise)

    def columns(self, lags: NDArray[np.int32]) -> NDArray[np.complex64]:
        return self._cross.take(self._place[lags], axis=2)

    def take_out(self, fit: _Fit) -> None:
        """Fit an echo, putting back its earlier fit first, and subtract it."""
        if fit.peaks is not None:
            self._subtract(fit, -fit.peaks)
        here, there, width = self._runs[fit.run].tolist()
        column, fit.cycles, fit.sweep, fit.peaks = model.fit(
            self._cross,
            self._window,
            min(max(fit.column - there, 0.0), width - 1.0) + here,
            fit.cycles,
            fit.cycles * self._walk_per_cycle,
            1 / (self._floors * fit.noise),
            TAPS,
        )
        fit.column = column - here + there
        self._subtract(fit, fit.peaks)

    def _subtract(self, fit: _Fit, peaks: NDArray[np.complex128]) -> None:
        walk = fit.cycles * self._walk_per_cycle
        model.subtract(
            self._cross,
            self._runs,
            self._auto,
            fit.column,
            fit.cycles,
            fit.sweep,
            walk,
            peaks / self._gain,
            TAPS,
        )


def extract_echoes(
    cross: NDArray[np.complex64],
    auto: NDArray[np.complex64],
    hits: NDArray[np.void],
    transform: DopplerTransform,
    *,
    floors: NDArray[np.float64],
    response: NDArray[np.complex64],
    walk_per_cycle: float,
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
    """
    if not len(hits):
        return []
    residual = _Residual(cross, auto, hits["lag"], transform.window, floors, walk_per_cycle)
    scales = ((floors * len(floors)) ** -0.5).astype(np.float32)[:, None, None]
    lags, bins, needed = hits["lag"], hits["bin"], np.sqrt(hits["threshold"])
    spread = math.ceil(1.5 / (transform.cycles[1] - transform.cycles[0]))
    beside = np.clip(bins[:, None] + np.arange(-spread, spread + 1), 0, len(transform.cycles) - 1)

    def around(alive: NDArray[np.int64]) -> NDArray[np.complex64]:
        columns, rows = np.unique(lags[alive], return_inverse=True)
        return transform(residual.columns(columns))[:, rows[:, None], beside[alive]] * scales

    alive = np.arange(len(hits))
    values, level = around(alive), np.sqrt(hits["power"])
    fits: list[_Fit] = []
    while len(alive) and len(fits) < max_echoes:
        top = alive[np.argmax(level)]
        fit = residual.start(lags[top], transform.cycles[bins[top]], float(hits["noise"][top]))
        fits.append(fit)
        residual.take_out(fit)
        if _refit_neighbours(residual, fits, response):
            residual.take_out(fit)
        before, values = values, around(alive)
        needed[alive] += _MODEL_ERROR * np.linalg.norm(before - values, axis=0).max(axis=1)
        level = np.linalg.norm(values[:, :, spread], axis=0)
        standing = (level > needed[alive]) & (alive != top)
        alive, values, level = alive[standing], values[:, standing], level[standing]
    return [_echo(fit, floors, response, transform) for fit in fits]


def _refit_neighbours(
    residual: _Residual, fits: list[_Fit], response: NDArray[np.complex64]
) -> bool:
    """Fit again the echoes whose peaks the newest one had been pulling aside."""
    newest, middle = fits[-1], len(response) // 2
    neighbours = []
    for fit in fits[:-1]:
        apart = min(int(abs(fit.column - newest.column)), middle - 1)
        overlap = np.abs(response[middle + apart : middle + apart + 2]).max()
        if abs(fit.cycles - newest.cycles) < 3 and overlap > 0.03:
            neighbours.append(fit)
    for fit in neighbours[:3]:
        residual.take_out(fit)
    return bool(neighbours)


def _echo(
    fit: _Fit,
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
