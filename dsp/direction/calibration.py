"""An array's heading and its channels' gains, from echoes whose directions are known.

An echo's snapshot is ``s M (g ⊙ a)`` in white noise, where s is its unknown amplitude, M a known
mixing matrix, g the gains and a the response of the turned array. Heading and phases can be told
apart only by echoes from several directions.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from dsp.direction.geometry import Floats, broadside, centred_phases, lead
from numerics.angles import wrap_angle

Complexes = NDArray[np.complex128]

#: The aircraft needed to tell how well they agree.
LEAST_AIRCRAFT = 3

# These are empirical.
_HEADINGS_RAD = np.radians(np.arange(0, 360, 2))
_PEAKS = 3  # of the coarse search, that are fitted
_COARSE_ECHOES = 500
_MOST_SNR = 300.0  # beyond this, reflections and coupling outweigh noise
_MOST_MISFIT = 0.15  # of the median echo's power, beyond its noise
_OVER_RIVAL = 1.3  # in cost
_SAME_RAD = math.radians(10)
_WIDEST_RAD = math.radians(2)  # of the heading's SD


@dataclass(frozen=True, slots=True)
class KnownEchoes:
    """Echoes of aircraft whose places are known.

    Attributes
    ----------
    values : shape (k, n)
        Each one's complex amplitudes, in white noise of unit power.
    mixing : shape (k, n, n)
        The matrices that took the channels' own amplitudes to those.
    bearing_rad, elevation_rad, aircraft : shape (k,)
        Its true direction, clockwise from north and above the level, and its aircraft's number.
    """

    values: Complexes
    mixing: Complexes
    bearing_rad: Floats
    elevation_rad: Floats
    aircraft: NDArray[np.intp]


@dataclass(frozen=True, kw_only=True, slots=True)
class ArrayFit:
    """How an array differs from its layout.

    Attributes
    ----------
    positions_m : shape (n, 2)
        Where the elements really are: the layout, mirrored from east to west if `mirrored`, and
        then turned clockwise by `heading_rad`.
    gains : shape (n,)
        Over that of the first channel.
    sigma_phase_rad
        That of the least certain channel.
    doubt
        Why the fit cannot be relied on; None if it can.
    """

    positions_m: Floats
    gains: Complexes
    heading_rad: float
    mirrored: bool
    sigma_heading_rad: float
    sigma_phase_rad: float
    doubt: str | None


def calibrate_array(echoes: KnownEchoes, positions_m: Floats, wavelength_m: float) -> ArrayFit:
    """Fit the heading and the gains, whatever they are, and whichever way the channels run round.

    Parameters
    ----------
    echoes
        At least one. A few may be wrongly matched.
    positions_m : shape (n, 2)
        The layout, east and north [m].
    wavelength_m
        The carrier's [m].
    """
    hands = (False, True) if broadside(positions_m) is None else (False,)
    models = [_Model(echoes, positions_m, wavelength_m, mirrored=hand) for hand in hands]
    starts = sorted(
        ((power, model, x) for model in models for power, x in model.starts()),
        key=lambda start: -start[0],
    )
    fits = [
        (model, least_squares(model.residuals, x, loss="soft_l1"))
        for _, model, x in starts[:_PEAKS]
    ]
    (model, best), *others = sorted(fits, key=lambda each: each[1].cost)
    has_rival = any(
        fit.cost < _OVER_RIVAL * best.cost
        for other, fit in others
        if other is not model or abs(wrap_angle(fit.x[0] - best.x[0])) > _SAME_RAD
    )
    sigmas, doubt = _sigmas(best, echoes.aircraft), None
    if len(np.unique(echoes.aircraft)) < LEAST_AIRCRAFT:
        doubt = f"fewer than {LEAST_AIRCRAFT} aircraft of the truth were detected"
    elif model.misfit(best.x) > _MOST_MISFIT:
        doubt = "no heading and phases fit; check the layout's size and the channels' order"
    elif has_rival or sigmas[0] > _WIDEST_RAD:
        doubt = "the aircraft lie in too few directions to tell the heading from the phases"
    cos, sin = math.cos(best.x[0]), math.sin(best.x[0])
    return ArrayFit(
        positions_m=model.positions_m @ [[cos, -sin], [sin, cos]],
        gains=_gains(best.x),
        heading_rad=float(wrap_angle(best.x[0])),
        mirrored=model.mirrored,
        sigma_heading_rad=float(sigmas[0]),
        sigma_phase_rad=float(sigmas[2::2].max()),
        doubt=doubt,
    )


def _gains(x: Floats) -> Complexes:
    """The unknowns are the heading, then each later channel's log magnitude and phase."""
    return np.exp(np.append(0, x[1::2] + 1j * x[2::2]))


class _Model:
    def __init__(
        self, echoes: KnownEchoes, positions_m: Floats, wavelength_m: float, *, mirrored: bool
    ) -> None:
        self.positions_m, self.mirrored = positions_m * (-1 if mirrored else 1, 1), mirrored
        self._echoes, self._phases = echoes, centred_phases(self.positions_m, wavelength_m)
        self._snr = np.vecdot(echoes.values, echoes.values).real

    def _response(self, heading_rad: float, rows: slice = slice(None)) -> Complexes:
        leads = lead(self._phases, self._echoes.bearing_rad[rows] - heading_rad)
        return np.exp(1j * leads * np.cos(self._echoes.elevation_rad[rows, None]))

    def starts(self) -> list[tuple[float, Floats]]:
        """The headings at which the echoes, once steered, best share one pattern of gains."""
        rows = slice(None, None, math.ceil(len(self._snr) / _COARSE_ECHOES))
        own = (np.linalg.pinv(self._echoes.mixing[rows]) @ self._echoes.values[rows, :, None])[
            ..., 0
        ]
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        steered = (own * self._response(heading, rows).conj() for heading in _HEADINGS_RAD)
        powers, vectors = np.linalg.eigh([each.T @ each.conj() for each in steered])
        power, logs = powers[:, -1], np.log(vectors[:, :, -1] + 1e-9)
        peaks = np.flatnonzero((power >= np.roll(power, 1)) & (power >= np.roll(power, -1)))
        return [
            (power[k], np.append(_HEADINGS_RAD[k], (logs[k, 1:] - logs[k, 0]).view(np.float64)))
            for k in peaks
        ]

    def _left(self, x: Floats) -> Complexes:
        """What of each snapshot does not lie along its expected response."""
        unit = np.einsum("kij,kj->ki", self._echoes.mixing, _gains(x) * self._response(x[0]))
        unit /= np.linalg.norm(unit, axis=1, keepdims=True)
        return self._echoes.values - unit * np.vecdot(unit, self._echoes.values)[:, None]

    def residuals(self, x: Floats) -> Floats:
        """Real numbers, echo by echo."""
        weighted = self._left(x) / np.sqrt(1 + self._snr / _MOST_SNR)[:, None]
        return np.ascontiguousarray(weighted).view(np.float64).ravel()

    def misfit(self, x: Floats) -> float:
        left = self._left(x)
        return float(np.median((np.vecdot(left, left).real - (left.shape[1] - 1)) / self._snr))


def _sigmas(fit: Any, aircraft: NDArray[np.intp]) -> Floats:
    """The larger of what the noise allows and how the fit moves as each aircraft is left out."""
    slopes = fit.jac.reshape(len(aircraft), -1, len(fit.x))
    residuals = fit.fun.reshape(len(aircraft), -1)
    pulls = residuals * (1 + residuals**2) ** 0.25  # `jac` holds the root of the loss's curvature
    information = fit.jac.T @ fit.jac + np.eye(len(fit.x)) / math.pi**2
    moves = []
    for number in np.unique(aircraft):
        own = slopes[aircraft == number].reshape(-1, len(fit.x))
        pull = own.T @ pulls[aircraft == number].ravel()
        moves.append(np.linalg.solve(information - own.T @ own, pull))
    formal = np.linalg.inv(information).diagonal() * np.mean(residuals**2)
    return np.sqrt(np.maximum(formal, np.square(moves).sum(axis=0)))
