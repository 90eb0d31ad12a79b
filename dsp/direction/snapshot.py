"""The bearing of a radar echo from one complex value per element.

An echo from elevation e sees the array shrunk by cos e. That factor is unknown. Its prior is a row
of narrow Gaussians; the likelihood is maximised under each, and the results are weighed together.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array
from dsp.direction.geometry import (
    Floats,
    centred_phases,
    lead,
    posterior_sigma,
    search_grid,
    to_front,
)
from numerics.angles import wrap_angle

# The prior on the cosine of the elevation. Its figures are empirical.
_COSINE_STEP = 0.04
_COSINES = np.arange(1.0, 0.4, -_COSINE_STEP)  # level, up to 64° of elevation
_LOG_PRIOR = -1.5 * np.log(np.arange(1.0, len(_COSINES) + 1))  # most aircraft are far, so low
_COSINE_PRECISION = (2 / _COSINE_STEP) ** 2  # neighbours are two standard deviations apart
_WIDEST_RAD = 0.03  # towards a line's ends, curvature overstates a peak's width
_GRID_CELLS = 1 << 20  # searched at a time, which bounds the memory
_SCORING_STEPS = 6  # from a grid point, which is already near the peak; empirical


def snapshot_bearing(
    snapshots: ArrayLike,
    noise_power: ArrayLike,
    positions_m: ArrayLike,
    wavelength_m: float,
    *,
    whitening: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Estimate each echo's bearing, and that estimate's standard deviation.

    Parameters
    ----------
    snapshots : array_like, shape (n_echoes, n_elements)
        Each echo's complex amplitude at each element.
    noise_power : array_like, shape (n_elements,)
        The mean squared magnitude of the noise in those amplitudes.
    positions_m : array_like, shape (n_elements, 2)
        East and north [m]. For elements in a line, bearings lie on the side of `broadside`.
    wavelength_m
        The carrier's [m].
    whitening : array_like, shape (n_elements, n_elements), optional
        The matrix by which the elements were mixed to give `snapshots`, if they were.

    Returns
    -------
    bearing_rad, sigma_rad : ndarray, shape (n_echoes,)
        Clockwise from north, 0 to 2 pi. Both are NaN for a snapshot that is zero or not finite.
    """
    phases = centred_phases(positions_m, wavelength_m)
    values, noise = np.asarray(snapshots), np.asarray(noise_power)
    if values.ndim != 2 or values.shape[1] != len(phases) or noise.shape != (len(phases),):
        raise ValueError(
            f"for {len(phases)} elements, snapshots must have shape (n, {len(phases)}) and "
            f"noise_power ({len(phases)},), got {values.shape} and {noise.shape}"
        )
    values = as_array("snapshots", values, np.complex128, values.shape, allow_empty=True)
    noise = as_array("noise_power", noise, np.float64, noise.shape)
    bearing, sigma = np.full((2, len(values)), np.nan)
    if not (np.isfinite(noise).all() and (noise > 0).all()):
        return bearing, sigma
    mix = np.eye(len(phases)) if whitening is None else whitening
    mix = as_array("whitening", mix, np.complex128, (len(phases), len(phases)))
    usable = np.flatnonzero(np.isfinite(values).all(axis=1) & values.any(axis=1))
    grid = search_grid(phases)
    batch = max(1, _GRID_CELLS // (len(grid) * len(_COSINES)))
    for start in range(0, len(usable), batch):
        rows = usable[start : start + batch]
        likelihood: _Independent | _Mixed = (
            _Independent(values[rows] / noise / math.sqrt((1 / noise).sum()))
            if np.array_equal(mix, np.eye(len(mix)))
            else _Mixed(values[rows] / np.sqrt(noise), mix / np.sqrt(noise)[:, None])
        )
        bearing[rows], sigma[rows] = _estimate(likelihood, phases, grid)
    return bearing, sigma


class _Scoring(NamedTuple):
    """The log-likelihood, and its slopes and Fisher information in bearing (b) and cos e (s)."""

    power: Floats
    score_b: Floats
    score_s: Floats
    bb: Floats
    bs: Floats
    ss: Floats


@dataclass(frozen=True, slots=True)
class _Independent:
    """Elements as they are, scaled so that |sum(weighted * conj(response))|^2 is the likelihood."""

    weighted: NDArray[np.complex128]

    def on_grid(self, leads: Floats) -> Floats:
        return np.abs(np.tensordot(self.weighted, np.exp(-1j * leads), (1, 2))) ** 2

    def scoring(self, leads: Floats, by_b: Floats, by_s: Floats) -> _Scoring:
        terms = self.weighted[:, None, None] * np.exp(-1j * leads)
        beam = terms.sum(axis=-1, keepdims=True)
        power, aligned = np.abs(beam[..., 0]) ** 2, 2 * terms * beam.conj()
        share = np.abs(terms) / np.abs(terms).sum(axis=-1, keepdims=True)
        by_b, by_s = (d - (share * d).sum(axis=-1, keepdims=True) for d in (by_b, by_s))
        pairs = ((by_b, by_b), (by_b, by_s), (by_s, by_s))
        return _Scoring(
            power,
            *((aligned.imag * d).sum(axis=-1) for d in (by_b, by_s)),
            *(2 * power * (share * d * e).sum(axis=-1) for d, e in pairs),
        )


@dataclass(frozen=True, slots=True)
class _Mixed:
    """Snapshots in unit noise, of elements that went through `mix`; so must their responses."""

    values: NDArray[np.complex128]
    mix: NDArray[np.complex128]

    def on_grid(self, leads: Floats) -> Floats:
        responses = np.exp(1j * leads) @ self.mix.T
        responses /= np.linalg.norm(responses, axis=-1, keepdims=True)
        return np.abs(np.tensordot(self.values, responses.conj(), (1, 2))) ** 2

    def scoring(self, leads: Floats, by_b: Floats, by_s: Floats) -> _Scoring:
        def inner(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.complex128]:
            return (one.conj() * other).sum(axis=-1)

        waves, values = np.exp(1j * leads), self.values[:, None, None]
        size = np.linalg.norm(waves @ self.mix.T, axis=-1, keepdims=True)
        unit, b, s = (waves * d @ self.mix.T / size for d in (1, 1j * by_b, 1j * by_s))
        b, s = (d - unit * inner(unit, d)[..., None] for d in (b, s))
        beam = inner(unit, values)
        power = np.abs(beam) ** 2
        return _Scoring(
            power,
            *(2 * (beam.conj() * inner(d, values)).real for d in (b, s)),
            *(2 * power * inner(d, e).real for d, e in ((b, b), (b, s), (s, s))),
        )


def _estimate(
    likelihood: _Independent | _Mixed, phases: Floats, grid: Floats
) -> tuple[Floats, Floats]:
    leads = _COSINES[:, None, None] * lead(phases, grid)
    on_grid = likelihood.on_grid(leads)  # echo, cosine, bearing
    maxima = on_grid * (on_grid >= np.maximum(np.roll(on_grid, 1, 2), np.roll(on_grid, -1, 2)))
    nearest = np.argpartition(maxima, -2, axis=2)[..., -2:]  # the two best lobes
    peaks, variances, height = _climb(likelihood, phases, grid[nearest], grid[1] - grid[0])
    # A sharp peak falls between grid points, so credit each with its true height.
    is_peak = np.take_along_axis(maxima, nearest, axis=2) > 0
    height = np.maximum(height * is_peak, np.take_along_axis(on_grid, nearest, axis=2))
    np.put_along_axis(on_grid, nearest, height, axis=2)
    top = height.max(axis=(1, 2), keepdims=True)
    weights = is_peak * np.exp(height - top + _LOG_PRIOR[:, None])
    weights *= np.sqrt(np.minimum(variances, _WIDEST_RAD**2))
    peaks, variances, weights = (
        values.reshape(len(on_grid), -1) for values in (to_front(phases, peaks), variances, weights)
    )

    # Average only the peaks of the best lobe; other lobes widen the error instead.
    best = np.take_along_axis(peaks, weights.argmax(axis=1)[:, None], axis=1)
    offsets = wrap_angle(peaks - best)
    weights *= np.abs(offsets) < math.pi / 2 / max(1.0, np.hypot(*phases.T).max() / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    shift = (weights * offsets).sum(axis=1, keepdims=True)
    local = (weights * (variances + (offsets - shift) ** 2)).sum(axis=1)

    bearing = (best + shift)[:, 0] % math.tau
    marginal = np.exp(on_grid - top + _LOG_PRIOR[:, None]).sum(axis=1)
    return bearing, posterior_sigma(grid, np.log(marginal + 1e-300), bearing, local)


def _climb(
    likelihood: _Independent | _Mixed, phases: Floats, bearing: Floats, limit_rad: float
) -> tuple[Floats, Floats, Floats]:
    """Fisher scoring in bearing (b) and cos e (s): each peak's bearing, variance and height."""
    centre = _COSINES[:, None]
    cosine = np.broadcast_to(centre, bearing.shape)
    for _ in range(_SCORING_STEPS):
        by_s, by_b = lead(phases, bearing), cosine[..., None] * lead(phases, bearing + math.pi / 2)
        leads = cosine[..., None] * by_s
        power, score_b, score_s, bb, bs, ss = likelihood.scoring(leads, by_b, by_s)
        height = power - _COSINE_PRECISION * (cosine - centre) ** 2 / 2
        score_s, ss = score_s - _COSINE_PRECISION * (cosine - centre), ss + _COSINE_PRECISION
        variance = 1 / np.maximum(bb - bs**2 / ss, 1.0)
        step = np.clip(variance * (score_b - bs / ss * score_s), -limit_rad, limit_rad)
        bearing = bearing + step
        cosine = cosine + np.clip((score_s - bs * step) / ss, -_COSINE_STEP, _COSINE_STEP)
    return bearing, variance, height
