"""The bearing of a radar echo from one complex value per element.

An echo from elevation e sees the array shrunk by cos e. That factor is unknown, so the likelihood
is maximised over bearing for each of several factors, and the results are weighed together.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.direction.geometry import (
    Floats,
    centred_phases,
    lead,
    posterior_sigma,
    search_grid,
    to_front,
    wrap,
)

_SHRINK_STEP = 0.04
_SHRINKS = np.arange(1.0, 0.4, -_SHRINK_STEP)  # level, up to 64° of elevation
_LOG_PRIOR = -1.5 * np.log(np.arange(1.0, len(_SHRINKS) + 1))  # most aircraft are far, so low
_GRID_CELLS = 1 << 20


def snapshot_bearing(
    snapshots: ArrayLike, noise_power: ArrayLike, positions_m: ArrayLike, wavelength_m: float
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

    Returns
    -------
    bearing_rad, sigma_rad : ndarray, shape (n_echoes,)
        Clockwise from north, 0 to 2 pi. Both are NaN for a snapshot that is zero or not finite.
    """
    phases = centred_phases(positions_m, wavelength_m)
    values, noise = np.asarray(snapshots, np.complex128), np.asarray(noise_power, np.float64)
    if values.ndim != 2 or values.shape[1] != len(phases) or noise.shape != (len(phases),):
        raise ValueError(
            f"for {len(phases)} elements, snapshots must have shape (n, {len(phases)}) and "
            f"noise_power ({len(phases)},), got {values.shape} and {noise.shape}"
        )
    bearing, sigma = np.full((2, len(values)), np.nan)
    if not (np.isfinite(noise).all() and (noise > 0).all()):
        return bearing, sigma
    # With this scaling, |sum(weighted * conj(response))|^2 is the log-likelihood.
    weighted = values / noise / math.sqrt((1 / noise).sum())
    usable = np.flatnonzero(np.isfinite(values).all(axis=1) & values.any(axis=1))
    grid = search_grid(phases)
    batch = max(1, _GRID_CELLS // (len(grid) * len(_SHRINKS)))
    for start in range(0, len(usable), batch):
        rows = usable[start : start + batch]
        bearing[rows], sigma[rows] = _estimate(weighted[rows], phases, grid)
    return bearing, sigma


def _estimate(
    weighted: NDArray[np.complex128], phases: Floats, grid: Floats
) -> tuple[Floats, Floats]:
    responses = np.exp(-1j * _SHRINKS[:, None, None] * lead(phases, grid))
    on_grid = np.abs(np.tensordot(weighted, responses, (1, 2))) ** 2  # echo, shrink, bearing
    peaks, height, curvature = _climb(weighted, phases, grid[on_grid.argmax(axis=2)], grid)
    peaks = to_front(phases, peaks)
    variances = 1 / np.maximum(curvature, 1.0)
    # A strong echo between two factors fits neither well; that loss must not pick the lobe.
    softening = 1 + height.max(axis=1, keepdims=True) * np.mean(phases**2) * _SHRINK_STEP**2 / 4
    log_weights = height / softening + _LOG_PRIOR + np.log(variances) / 2
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))

    # Average only the peaks of the best lobe; other lobes widen the error instead.
    best = np.take_along_axis(peaks, weights.argmax(axis=1)[:, None], axis=1)
    offsets = wrap(peaks - best)
    weights *= np.abs(offsets) < math.pi / 2 / max(1.0, np.hypot(*phases.T).max() / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    shift = (weights * offsets).sum(axis=1, keepdims=True)
    between_steps = np.abs(np.diff(offsets, axis=1, append=offsets[:, -2:-1])) ** 2 / 12
    local = (weights * (variances + (offsets - shift) ** 2 + between_steps)).sum(axis=1)

    bearing = (best + shift)[:, 0] % math.tau
    # A sharp peak may fall between grid points, so credit each with its true height.
    np.put_along_axis(on_grid, on_grid.argmax(axis=2)[..., None], height[..., None], axis=2)
    on_grid = (on_grid - height.max(axis=1)[:, None, None]) / softening[..., None]
    marginal = np.log(np.exp(on_grid + _LOG_PRIOR[:, None]).sum(axis=1) + 1e-300)
    return bearing, posterior_sigma(grid, marginal, bearing, local)


def _climb(
    weighted: NDArray[np.complex128], phases: Floats, bearing: Floats, grid: Floats
) -> tuple[Floats, Floats, Floats]:
    """Newton's method on the log-likelihood: each peak's bearing, height and curvature."""
    limit = (grid[1] - grid[0]) / 2
    for _ in range(4):
        phase = _SHRINKS[:, None] * lead(phases, bearing)
        slope = _SHRINKS[:, None] * lead(phases, bearing + math.pi / 2)
        terms = weighted[:, None] * np.exp(-1j * phase)
        beam = terms.sum(axis=2)
        first = (terms * -1j * slope).sum(axis=2)
        second = (terms * (1j * phase - slope**2)).sum(axis=2)
        curvature = -2 * (np.abs(first) ** 2 + (second * beam.conj()).real)
        step = 2 * (first * beam.conj()).real / np.maximum(curvature, 1e-30)
        bearing = bearing + np.clip(step, -limit, limit)
    return bearing, np.abs(beam) ** 2, curvature
