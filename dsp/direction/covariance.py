"""An emitter's bearing from the array's covariance, by Bartlett, Capon or MUSIC.

Each method minimises a^H Q a over the steering vectors a. Q is minus the covariance, its inverse,
or the projection on its noise subspace.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.checks import as_array
from dsp.direction.geometry import (
    Floats,
    centred_phases,
    lead,
    posterior_sigma,
    search_grid,
    to_front,
)
from dsp.direction.isolation import Matrices, coherence
from numerics.angles import wrap_angle

METHODS = ("bartlett", "capon", "music")

_LEAST_EIGENVALUE = 1e-7  # of the mean; single-precision samples resolve nothing lower
_ZOOMS, _ZOOM = 6, 10  # each search about a minimum is ten times finer, down to under 1e-7 rad
_MISFIT_FALSE_ALARM = 0.01  # how often noise alone passes for a bent wavefront
# Counting and separating emitters. These are empirical.
_MAX_NOISE_EDGE = 0.9  # keeps the noise eigenvalues' spread finite when snapshots are few
_EIGENVALUE_MARGIN = 1.3  # over that spread
_LEAST_NOISE = 1e-5  # an emitter 50 dB below the strongest is not counted
_MAX_NULL_DEPTH = 0.02  # the share of an emitter's steering vector in the noise subspace
_MAX_OVERLAP = 0.85  # steering vectors more alike than this are one emitter's
_LEAST_SINGULAR_VALUE = 1e-4  # of the steering matrix's largest, for it to be inverted


@dataclass(frozen=True, slots=True)
class Direction:
    """A bearing and its standard deviation [rad].

    Attributes
    ----------
    misfit_rad
        RMS phase by which the elements depart from a plane wave, beyond what noise explains.
    n_emitters
        How many were told apart in its band.
    """

    bearing_rad: float
    sigma_rad: float
    misfit_rad: float
    n_emitters: int = 1


def find_direction(
    covariance: ArrayLike,
    n_snapshots: float,
    positions_m: ArrayLike,
    wavelength_m: float,
    *,
    method: str = "music",
    n_emitters: int | None = None,
    phase_variance: float = 0.0,
) -> Direction:
    """The direction of the strongest of `n_emitters`, which are counted if not given.

    Its sigma adds up the noise (MUSIC's variance by Stoica and Nehorai, which for one emitter is
    the Cramér-Rao bound), the wavefront's misfit, the method's distance from MUSIC, and the chance
    that another lobe of the array is the true one.

    Parameters
    ----------
    covariance : array_like, shape (n_elements, n_elements)
        Of calibrated samples, in any scale.
    n_snapshots
        How many independent samples it was made from.
    positions_m : array_like, shape (n_elements, 2)
        East and north [m].
    wavelength_m
        The carrier's [m].
    method
        One of `METHODS`.
    n_emitters
        From 1 to ``n_elements - 1``.
    phase_variance
        What the calibration leaves uncertain in each element's phase [rad²].
    """
    found = find_directions(
        covariance,
        n_snapshots,
        positions_m,
        wavelength_m,
        method=method,
        n_emitters=n_emitters,
        phase_variance=phase_variance,
    )
    return next(found)


def find_directions(
    covariance: ArrayLike,
    n_snapshots: float,
    positions_m: ArrayLike,
    wavelength_m: float,
    *,
    method: str = "music",
    n_emitters: int | None = None,
    phase_variance: float = 0.0,
) -> Iterator[Direction]:
    """As `find_direction`, and then the directions of the weaker emitters."""
    phases = centred_phases(positions_m, wavelength_m)
    matrix, n_elements = _covariance(covariance, len(phases)), len(phases)
    if not (n_snapshots > 0 and phase_variance >= 0):
        raise ValueError(
            f"need n_snapshots > 0 and phase_variance >= 0, got {n_snapshots} and {phase_variance}"
        )
    if n_emitters is None:
        n_emitters = _count_emitters(coherence(matrix), n_snapshots, phases)
    if method not in METHODS or not 1 <= n_emitters < n_elements:
        raise ValueError(
            f"method must be one of {', '.join(METHODS)} and n_emitters from 1 to "
            f"{n_elements - 1}, got {method} and {n_emitters}"
        )
    # One emitter reaches every element equally, so unequal powers can only be unequal gains.
    matrix = coherence(matrix) if n_emitters == 1 else matrix * n_elements / matrix.trace().real
    values, vectors = np.linalg.eigh(matrix)
    values = values.clip(_LEAST_EIGENVALUE)
    grid, noise_space = search_grid(phases), vectors[:, :-n_emitters]

    music = _minima(noise_space @ noise_space.conj().T, phases, grid)[0][:n_emitters]
    noise = values[:-n_emitters].mean()
    peaks = music
    if method != "music":
        form = -matrix if method == "bartlett" else (vectors / values) @ vectors.conj().T
        peaks = _minima(form, phases, grid)[0]
    for rank, (reference, one_snapshot, crowding) in enumerate(
        _noise_terms(matrix, noise, phases, music)
    ):
        bearing = peaks[np.abs(wrap_angle(peaks - reference)).argmin()]
        bearing = peaks[0] if method != "music" and not rank else bearing
        variance = phase_variance + one_snapshot / n_snapshots
        sigma, misfit = _accuracy(vectors[:, -n_emitters:], phases, reference, variance, crowding)
        sigma = math.hypot(sigma, wrap_angle(bearing - reference))
        yield Direction(float(bearing), sigma, math.sqrt(misfit / n_elements), len(music))


def _accuracy(
    signal_space: Matrices, phases: Floats, bearing: float, phase_variance: float, crowding: float
) -> tuple[float, float]:
    """The sigma of one of MUSIC's bearings, and its wavefront's misfit."""
    observed = signal_space @ (signal_space.conj().T @ np.exp(1j * lead(phases, bearing)))
    # Bad calibration and reflections bend the bearing about as much as they bend the wavefront.
    # The fit takes two degrees of freedom, and judging a spread from so few costs two more.
    misfit = _misfit(observed, phases, bearing, phase_variance)
    phase_variance += misfit / max(len(phases) - 4, 1)
    return _sigma(observed, phases, search_grid(phases), bearing, phase_variance * crowding), misfit


def plane_wave_fit(response: ArrayLike, positions_m: ArrayLike, wavelength_m: float) -> float:
    """The share of a response's power, 0 to 1, that the best plane wave explains.

    Parameters
    ----------
    response : array_like, shape (n_elements,)
        Each element's complex gain.
    positions_m : array_like, shape (n_elements, 2)
        East and north [m].
    wavelength_m
        The carrier's [m].
    """
    phases = centred_phases(positions_m, wavelength_m)
    vector = as_array("response", response, np.complex128, (len(phases),))
    if not np.isfinite(vector).all():
        raise ValueError("response must be finite")
    _, depths = _minima(-np.outer(vector, vector.conj()), phases, search_grid(phases))
    return float(-depths[0] / len(vector) / max(np.vdot(vector, vector).real, 1e-300))


def channel_response(covariance: ArrayLike) -> Matrices:
    """Each channel's complex gain towards the one emitter, with an RMS of 1, shape (n,).

    Parameters
    ----------
    covariance : array_like, shape (n, n)
        Of the channels, in any scale.
    """
    matrix = _covariance(covariance, len(np.atleast_1d(covariance)))
    response = np.linalg.eigh(coherence(matrix))[1][:, -1] * np.sqrt(matrix.diagonal().real)
    return response / np.sqrt(np.mean(np.abs(response) ** 2)) * np.exp(-1j * np.angle(response[0]))


def _covariance(covariance: ArrayLike, n_elements: int) -> Matrices:
    matrix = as_array("covariance", covariance, np.complex128, (n_elements, n_elements))
    if not np.isfinite(matrix).all():
        raise ValueError("covariance must be finite")
    return matrix


def _count_emitters(matrix: Matrices, n_snapshots: float, phases: Floats) -> int:
    """The most plane waves, well apart, that the eigenvalues above the noise stand for.

    Eigenvalues alone would also count unequal noise, and one bearing smeared by a turn.
    """
    n_elements = len(matrix)
    values, vectors = np.linalg.eigh(matrix)
    # Noise spreads its eigenvalues from (1 - edge)² to (1 + edge)² (Marchenko-Pastur).
    edge = min(math.sqrt(n_elements / n_snapshots), _MAX_NOISE_EDGE)
    spread = _EIGENVALUE_MARGIN * ((1 + edge) / (1 - edge)) ** 2
    above = np.count_nonzero(values > spread * max(values[0], _LEAST_NOISE))
    for count in range(min(int(above), n_elements - 2), 1, -1):
        noise_space = vectors[:, :-count]
        bearings, depths = _minima(noise_space @ noise_space.conj().T, phases, search_grid(phases))
        responses = np.exp(1j * lead(phases, bearings[:count]))
        overlap = np.abs(np.triu(responses @ responses.conj().T, 1)).max() / n_elements
        deep = len(bearings) >= count and depths[count - 1] < _MAX_NULL_DEPTH * n_elements
        if deep and overlap < _MAX_OVERLAP:
            return count
    return 1


def _quadratic(form: Matrices, phases: Floats, bearing: Floats) -> Floats:
    response = np.exp(1j * lead(phases, bearing))
    return ((response.conj() @ form) * response).sum(axis=-1).real


def _minima(form: Matrices, phases: Floats, grid: Floats) -> tuple[Floats, Floats]:
    """Every local minimum's bearing and value, deepest first."""
    level, step = _quadratic(form, phases, grid), grid[1] - grid[0]
    is_circle = step * len(grid) > 1.5 * math.pi
    padded = np.pad(level, 1, mode="wrap" if is_circle else "edge")
    bearing = grid[(level <= padded[:-2]) & (level <= padded[2:])]
    for _ in range(_ZOOMS):
        tried = bearing[:, None] + np.linspace(-step, step, 2 * _ZOOM + 1)
        level = _quadratic(form, phases, tried)
        bearing, step = tried[np.arange(len(tried)), level.argmin(axis=1)], step / _ZOOM
    order = np.argsort(level.min(axis=1), kind="stable")
    return to_front(phases, bearing[order]), level.min(axis=1)[order]


def _noise_terms(
    matrix: Matrices, noise: float, phases: Floats, bearings: Floats
) -> Iterator[tuple[float, float, float]]:
    """Strongest first: a bearing, one snapshot's phase variance, and its growth by neighbours."""
    responses = np.exp(1j * lead(phases, bearings)).T
    unmix = np.linalg.pinv(responses, rcond=_LEAST_SINGULAR_VALUE)
    powers = unmix @ (matrix - noise * np.eye(len(matrix))) @ unmix.conj().T
    inverse = np.linalg.pinv(powers)
    by_noise = inverse + noise * inverse @ unmix @ unmix.conj().T @ inverse
    for index in np.argsort(-powers.diagonal().real, kind="stable"):
        slope = lead(phases, bearings[index] + math.pi / 2) * responses[:, index]
        unshared = np.linalg.norm(slope - responses @ (unmix @ slope)) ** 2
        crowding = (np.linalg.norm(slope) ** 2 + 1e-12) / (unshared + 1e-12)
        yield bearings[index], noise * abs(by_noise[index, index]) / 2, float(crowding)


def _misfit(observed: Matrices, phases: Floats, bearing: float, phase_variance: float) -> float:
    """The sum of squared phase errors that noise does not explain."""
    degrees_of_freedom = len(phases) - 2
    if degrees_of_freedom < 1:
        return 0.0
    errors = observed * np.exp(-1j * lead(phases, bearing))
    squared = np.sum(np.angle(errors * errors.sum().conj()) ** 2)
    is_beyond_noise = squared > phase_variance * special.chdtri(
        degrees_of_freedom, _MISFIT_FALSE_ALARM
    )
    return float(squared - phase_variance * degrees_of_freedom) if is_beyond_noise else 0.0


def _sigma(
    observed: Matrices, phases: Floats, grid: Floats, bearing: float, variance: float
) -> float:
    """Turn the `variance` of each element's phase into the bearing's standard deviation."""
    form = -np.outer(observed, observed.conj()) / np.vdot(observed, observed).real
    level = _quadratic(form, phases, grid)
    peaks, depths = _minima(form, phases, grid)
    nearest = np.abs(wrap_angle(grid - peaks[:, None])).argmin(axis=1)
    level[nearest] = depths  # peaks fall between points
    local = variance / max(np.sum(lead(phases, bearing + math.pi / 2) ** 2), 1e-12)
    log_likelihood = -level[None] / (2 * variance)
    return float(posterior_sigma(grid, log_likelihood, np.array([bearing]), np.array([local]))[0])
