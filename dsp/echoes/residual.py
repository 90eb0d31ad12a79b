"""The cancelled correlations near the hits, less the echoes found so far."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.clutter import Canceller
from dsp.echoes import model
from dsp.interpolation import HALF_TAPS, TAPS

_MAX_LEAK = 20.0  # power over noise; the ghosts that a leak casts are several times weaker
_MAX_RESTORES = 6  # each costs as much as cancelling the interval did


@dataclass(slots=True, eq=False)
class Fit:
    """One echo's parameters, as in `dsp.echoes.model`. `noise` is relative to the floors."""

    run: int
    column: float  # of the whole correlation
    cycles: float
    noise: float
    sweep: float = 0.0
    peaks: NDArray[np.complex128] | None = None


class Residual:
    """Fits and subtracts echoes, on only the runs of columns that lie near hits.

    The canceller takes part of an echo for clutter if the echo, or one of its copies, lies near
    zero Doppler, and what it subtracts then casts ghosts. That part is put back here.
    """

    def __init__(
        self,
        cross: NDArray[np.complex64],
        auto: NDArray[np.complex64],
        lags: NDArray[np.int32],
        *,
        window: NDArray[np.float32],
        floors: NDArray[np.float64],
        walk_per_cycle: float,
        canceller: Canceller | None,
    ) -> None:
        lit = np.zeros(cross.shape[2], bool)
        lit[lags] = True
        near = np.convolve(lit, np.ones(2 * HALF_TAPS + 1))[HALF_TAPS:-HALF_TAPS] > 0
        edges = np.flatnonzero(np.diff(near, prepend=False, append=False)).reshape(-1, 2)
        widths = edges[:, 1] - edges[:, 0]
        self._runs = np.column_stack([np.cumsum(widths) - widths, edges[:, 0], widths])
        self._columns, self._place = np.flatnonzero(near), np.cumsum(near) - 1
        self._cross, self._whole_shape = model.gather(cross, self._columns), cross.shape
        self._auto, self._window, self._floors = auto, window, floors
        self._walk_per_cycle, self._canceller = walk_per_cycle, canceller
        self._gain = float(window @ auto[:, auto.shape[1] // 2].real)
        self._n_cancelled = int(near[: canceller.n_taps].sum()) if canceller else 0
        self._restores = 0

    def start(self, lag: int, cycles: float, noise: float) -> Fit:
        """A first guess at a hit's cell."""
        run = int(np.searchsorted(self._runs[:, 1], lag, side="right")) - 1
        return Fit(run, float(lag), cycles, noise)

    def columns(self, lags: NDArray[np.int32]) -> NDArray[np.complex64]:
        """Some columns of the residual, shape (n_channels, n_blocks, len(lags))."""
        return model.gather(self._cross, self._place[lags])

    def take_out(self, fit: Fit) -> None:
        """Fit a new echo and subtract it."""
        before = self._in_notch()
        self.refit(fit)
        restored = None
        for _ in range(3):  # the first fit is of an echo with a part missing
            leak = np.abs(self._in_notch() - before).max(initial=0) ** 2
            if leak < _MAX_LEAK or self._restores == _MAX_RESTORES:
                break
            taken = self._taken_for_clutter(fit)
            self._cross += taken if restored is None else taken - restored
            restored = taken
            self.refit(fit)

    def refit(self, fit: Fit) -> None:
        """Put an echo back, fit it again and subtract it."""
        if fit.peaks is not None:
            self._subtract(self._cross, self._runs, fit, -1)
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
        self._subtract(self._cross, self._runs, fit, 1)

    def _in_notch(self) -> NDArray[np.complex64]:
        """The sums that the canceller had brought to zero, in standard deviations of noise."""
        if self._canceller is None or not self._n_cancelled:
            return np.zeros(0, np.complex64)
        sums = self._canceller.unit_weights @ self._cross[..., : self._n_cancelled].view(np.float32)
        scales = np.sqrt(self._window @ self._window / self._floors)[:, None, None]
        return sums.view(np.complex64) * scales

    def _taken_for_clutter(self, fit: Fit) -> NDArray[np.complex64]:
        assert self._canceller is not None
        self._restores += 1
        echo = np.zeros(self._whole_shape, np.complex64)
        self._subtract(echo, np.array([[0, 0, echo.shape[2]]]), fit, -1)
        whole = model.gather(echo, self._columns)
        self._canceller.cancel(echo, self._auto)
        return whole - model.gather(echo, self._columns)

    def _subtract(
        self, cross: NDArray[np.complex64], runs: NDArray[np.int64], fit: Fit, sign: int
    ) -> None:
        assert fit.peaks is not None
        walk, amplitudes = fit.cycles * self._walk_per_cycle, sign * fit.peaks / self._gain
        model.subtract(
            cross, runs, self._auto, fit.column, fit.cycles, fit.sweep, walk, amplitudes, TAPS
        )
