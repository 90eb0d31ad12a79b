"""Fit a strong echo closely enough to subtract it to the noise.

Each tap's gain is a polynomial in time, which holds fading, jerk and errors of the path. A prior
shrinks the higher terms, so the model is only as free as the echo's strength can pay for, and takes
no more of a neighbour than it must.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.ambiguity import DopplerTransform
from dsp.echoes.model import EchoPath, Motion, fit_echo
from dsp.echoes.spread import N_TAPS, SIDE_TAPS, SpreadPath
from dsp.interpolation import HALF_TAPS

# All of these are empirical.
_DEGREE = 7  # follows 2 cycles either way, where a strong echo's own sidelobes lie
_DEGREE_DB, _SIDE_TAP_DB = -6.0, -20.0  # expected power of a term: per degree, and per tap aside
_LEAST_LOADING = 1e-7  # single precision's; in silence the taps cannot be told apart
_STEPS = 2  # the equations leave out the interpolator's error, which the second step mends
_STRIP = HALF_TAPS + SIDE_TAPS + 2  # columns either way that a fit reads
_REFIT_SWEEPS = 2

_TAPS = np.arange(N_TAPS) - SIDE_TAPS
_PRIOR = 10 ** (np.add.outer(_DEGREE_DB * np.arange(_DEGREE + 1), _SIDE_TAP_DB * abs(_TAPS)) / 10)


class StrongModel:
    """What the strong echoes of one interval share: the polynomials, and the normal equations.

    Attributes
    ----------
    functions : shape (n_blocks, n_functions)
        Orthonormal under the Doppler window.
    gain
        The map's peak for an echo of unit gain.
    """

    def __init__(
        self, auto: NDArray[np.complex64], transform: DopplerTransform, motion: Motion
    ) -> None:
        self.auto, self.transform, self.motion = auto, transform, motion
        window, middle = np.maximum(transform.window, 1e-6).astype(float), auto.shape[1] // 2
        root = np.sqrt(window / window.sum())[:, None]
        legendre = np.polynomial.legendre.legvander(2 * transform.grid.times, _DEGREE)
        functions = np.linalg.qr(legendre * root)[0] / root
        self.gain = float(window @ auto[:, middle].real)
        weights = functions * window[:, None] / self.gain
        self.functions, self.weights = functions.astype("f4"), weights.T.astype("f4")
        near = auto[:, middle - N_TAPS + 1 : middle + N_TAPS].astype(complex)
        near = (near + near[:, ::-1].conj()) / 2
        pairs = (weights[:, :, None] * functions[:, None]).reshape(len(auto), -1)
        moments = (pairs.T @ near.view(float)).view(complex).reshape(_DEGREE + 1, _DEGREE + 1, -1)
        gram = moments[:, :, np.subtract.outer(_TAPS, _TAPS) + N_TAPS - 1]
        self.gram = gram.transpose(0, 2, 1, 3).reshape(_PRIOR.size, _PRIOR.size)

    def gains(self, terms: NDArray[np.complex128]) -> NDArray[np.complex64]:
        """Each block's taps, from terms of shape (n_channels, n_functions * N_TAPS)."""
        by_tap = terms.reshape(len(terms), -1, N_TAPS).astype(np.complex64, order="C")
        return (self.functions @ by_tap.view(np.float32)).view(np.complex64)


class StrongEcho:
    """One strong echo, found at a cell of the map of `residual`. At first none of it is subtracted.

    Attributes
    ----------
    path, peaks
        As from `dsp.echoes.model.fit_echo`.
    """

    def __init__(
        self,
        model: StrongModel,
        residual: NDArray[np.complex64],
        floors: NDArray[np.float64],
        column: int,
        cycles: float,
    ) -> None:
        self._model, motion = model, model.motion
        guess = EchoPath(column, cycles, 0, cycles * motion.walk_per_cycle)
        sweeps = -motion.max_sweep, motion.max_sweep
        self.path, self.peaks = fit_echo(
            residual, model.transform.window, guess, sweeps, 1 / floors
        )
        self._spread = SpreadPath(self.path, model.transform)
        self._terms = np.zeros((len(residual), _PRIOR.size), complex)
        reach, middle = _STRIP + int(abs(self.path.walk) / 2), round(self.path.column)
        middle = min(max(middle, 0), residual.shape[2] - 1)
        self._strip = slice(max(middle - reach, 0), middle + reach + 1)

    def improve(
        self, residual: NDArray[np.complex64], floors: NDArray[np.float64], least: float
    ) -> bool:
        """Fit what is left of it, and subtract that if it is over `least` times the floor."""
        model, first = self._model, self._strip.start
        snr = float(np.mean(np.abs(self.peaks) ** 2 / floors))
        loading = 1 / (max(snr, 1) * _PRIOR.ravel()) + _LEAST_LOADING
        equations = model.gram + np.diag(loading)
        strip, change = residual[..., self._strip].copy(), np.zeros_like(self._terms)
        for later in range(_STEPS - 1, -1, -1):
            sums = (model.weights @ self._spread.read(strip, first).view("f4")).view(np.complex64)
            right = sums.reshape(change.shape) - loading * (self._terms + change)
            step = np.linalg.solve(equations, right.T).T
            change += step
            energies = np.sum(change.conj() * (change @ model.gram.T), axis=1).real
            if not np.mean(energies * model.gain**2 / floors) > least:
                return False
            if later:
                self._spread.subtract(strip, first, model.auto, model.gains(step))
        self._terms += change
        self._spread.subtract(residual, 0, model.auto, model.gains(change))
        return True

    def measure(self, residual: NDArray[np.complex64], floors: NDArray[np.float64]) -> None:
        """Find `path` and `peaks` again, now that nothing else disturbs them."""
        model, first = self._model, self._strip.start
        strip = residual[..., self._strip].copy()
        self._spread.subtract(strip, first, model.auto, model.gains(-self._terms))
        guess, sweep = self.path._replace(column=self.path.column - first), round(self.path.sweep)
        sweeps = sweep - _REFIT_SWEEPS, sweep + _REFIT_SWEEPS
        path, self.peaks = fit_echo(strip, model.transform.window, guess, sweeps, 1 / floors)
        self.path = path._replace(column=path.column + first)
