"""The cancelled correlations, less the echoes found so far."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform, relative_power
from dsp.clutter import Canceller
from dsp.echoes import model
from dsp.interpolation import HALF_TAPS

# All of these are empirical, and trade time against what is left of an echo.

_NEGLIGIBLE = 0.5  # power over noise of an echo's sidelobes that may be left in
_MAX_LEAK = 20.0  # power over noise; the ghosts that a leak casts are several times weaker
_MAX_RESTORES = 6  # each costs as much as cancelling the interval did
_RESTORES_PER_ECHO = 3  # the first fit is of an echo with a part missing
_BOUND_SLACK = 10  # the sidelobes' bound is at least this far above a noise-like signal's own
_BOUND_BLOCKS = 32  # blocks from which that bound is taken
_REFIT_SWEEPS = 2  # a second fit looks this far either side of the first one's sweep
LEAST_NOISE = 1e-12  # relative to the floors; it keeps a noiseless map from dividing by zero


@dataclass(slots=True, eq=False)
class EchoFit:
    """One echo's parameters, as in `dsp.echoes.model`.

    Attributes
    ----------
    noise
        The local noise power, relative to the floors.
    span
        The columns from which it is subtracted.
    """

    column: float
    cycles: float
    noise: float
    span: slice
    sweep: float = 0.0
    peaks: NDArray[np.complex128] | None = None


class Residual:
    """Fits echoes to `cross`, and subtracts them from it in place.

    The canceller takes part of an echo for clutter if the echo, or one of its copies, lies near
    zero Doppler, and what it subtracts then casts ghosts. That part is put back here.
    """

    def __init__(
        self,
        cross: NDArray[np.complex64],
        auto: NDArray[np.complex64],
        transform: DopplerTransform,
        *,
        floors: NDArray[np.float64],
        motion: model.Motion,
        canceller: Canceller | None,
    ) -> None:
        self.cross, self._auto, self.transform = cross, auto, transform
        self.floors, self._motion, self._canceller = floors, motion, canceller
        self._gain = float(transform.window @ auto[:, auto.shape[1] // 2].real)
        if not 0 < self._gain < np.inf:
            raise ValueError("auto must be finite, and of a reference that is not silent")
        self._sidelobes, self._exact_sidelobes = self._bound_sidelobes(), False
        self.restores = 0
        self.notch_cycles = 0.0 if canceller is None else canceller.notch_cycles

    def start(self, column: int, cycles: float, power: float, noise: float) -> EchoFit:
        """A first guess at a cell, to be subtracted as far as an echo of that power shows."""
        if not self._exact_sidelobes and self._sidelobes[-1] * power > _BOUND_SLACK * _NEGLIGIBLE:
            self._sidelobes, self._exact_sidelobes = self._measure_sidelobes(), True
        least = _NEGLIGIBLE / power * (1 if self._exact_sidelobes else _BOUND_SLACK)
        reach = np.count_nonzero(self._sidelobes > least) + HALF_TAPS // 2
        reach += int(abs(cycles * self._motion.walk_per_cycle))
        span = slice(max(column - reach, 0), min(column + reach + 1, self.cross.shape[2]))
        return EchoFit(float(column), cycles, max(noise, LEAST_NOISE), span)

    def is_clutter(self, fit: EchoFit) -> bool:
        """Whether a fit lies in the notch, and so is only what the canceller left of something."""
        return abs(fit.cycles) < self.notch_cycles

    def fit_and_subtract(self, fit: EchoFit) -> None:
        """Fit a new echo and subtract it."""
        before = self._in_notch(fit.span)
        self.refit(fit)
        restored = None
        for _ in range(0 if self.is_clutter(fit) else _RESTORES_PER_ECHO):
            leak = np.abs(self._in_notch(fit.span) - before).max(initial=0) ** 2
            if leak < _MAX_LEAK or self.restores == _MAX_RESTORES:
                break
            taken = self._taken_for_clutter(fit)
            self.cross += taken if restored is None else taken - restored
            restored = taken
            self.refit(fit)

    def refit(self, fit: EchoFit) -> None:
        """Put an echo back, fit it again and subtract it."""
        sweeps = -self._motion.max_sweep, self._motion.max_sweep
        if fit.peaks is not None:
            self._subtract(self.cross, fit.span, fit, -1)
            sweeps = round(fit.sweep) - _REFIT_SWEEPS, round(fit.sweep) + _REFIT_SWEEPS
        scales = 1 / (self.floors * fit.noise)
        path, fit.peaks = model.fit_echo(
            self.cross, self.transform.window, self._path(fit), sweeps, scales
        )
        fit.column, fit.cycles, fit.sweep = path.column, path.cycles, path.sweep
        self._subtract(self.cross, fit.span, fit, 1)

    def _bound_sidelobes(self) -> NDArray[np.float32]:
        """By lag: the most that an echo's response can be from there on, relative to its peak."""
        some = self._auto[:: max(len(self._auto) // _BOUND_BLOCKS, 1), self._auto.shape[1] // 2 :]
        energy = (some * some.conj()).real.sum(axis=0)
        return _outward_maximum(energy / max(energy[0], 1e-37))

    def _measure_sidelobes(self) -> NDArray[np.float32]:
        """The same from the ambiguity function itself, which costs as much as a map."""
        first = self._auto.shape[1] // 2
        response = self.transform(
            self._auto[None], columns=range(first, first + self.cross.shape[2])
        )
        return _outward_maximum(relative_power(response, [self._gain**2]).max(axis=1))

    def _in_notch(self, span: slice) -> NDArray[np.complex128]:
        """The sums that the canceller had brought to zero, in standard deviations of noise."""
        if self._canceller is None or span.start >= self._canceller.n_taps:
            return np.zeros(0, np.complex128)
        stop = min(span.stop, self._canceller.n_taps)
        sums = self._canceller.notch_sums(self.cross, span.start, stop)
        window = self.transform.window
        return sums * np.sqrt(window @ window / self.floors)[:, None, None]

    def _taken_for_clutter(self, fit: EchoFit) -> NDArray[np.complex64]:
        assert self._canceller is not None
        self.restores += 1
        echo = np.zeros_like(self.cross)
        self._subtract(echo, slice(0, echo.shape[2]), fit, -1)
        taken = echo.copy()
        self._canceller.cancel(echo, self._auto)
        taken -= echo
        return taken

    def _subtract(self, cross: NDArray[np.complex64], span: slice, fit: EchoFit, sign: int) -> None:
        assert fit.peaks is not None
        grid, gains = self.transform.grid, sign * fit.peaks / self._gain
        cycles_per_lag = fit.cycles / (grid.n_blocks * grid.block)
        model.subtract_echo(cross, span, self._auto, self._path(fit), gains, cycles_per_lag)

    def _path(self, fit: EchoFit) -> model.EchoPath:
        walk = fit.cycles * self._motion.walk_per_cycle
        return model.EchoPath(fit.column, fit.cycles, fit.sweep, walk)


def _outward_maximum(levels: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.maximum.accumulate(levels[::-1])[::-1]
