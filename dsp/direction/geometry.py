"""What an array's shape implies: its response, its blind side, and how finely to search."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.checks import as_array
from numerics.angles import wrap_angle

Floats = NDArray[np.float64]

MAX_APERTURE_WAVELENGTHS = 50  # anything larger is far more likely a mistake of units

# These are empirical.
_COLLINEAR = 2e-3  # elements lie in a line if the layout is this thin, for its length
_MIN_BEARINGS = 180  # in a search: at most 2° apart
_BEARINGS_PER_RAD = (
    24  # of the outermost element's phase, which then moves 15° from one to the next
)
_MAIN_LOBE_STEPS = 5  # grid points farther than this from a sharp peak belong to other lobes


def _positions(positions_m: ArrayLike) -> Floats:
    positions = np.asarray(positions_m)
    if positions.ndim != 2 or positions.shape[1] != 2 or len(positions) < 2:
        raise ValueError(f"positions_m must have shape (n, 2) with n >= 2, got {positions.shape}")
    positions = as_array("positions_m", positions, np.float64, positions.shape)
    if not np.isfinite(positions).all():
        raise ValueError("positions_m must be finite")
    return positions


def centred_phases(positions_m: ArrayLike, wavelength_m: float) -> Floats:
    """Check a layout, and give each element's offset from its centre in radians of phase."""
    positions = _positions(positions_m)
    if not 0 < wavelength_m < math.inf:
        raise ValueError(f"wavelength_m must be positive and finite, got {wavelength_m}")
    offsets = (positions - positions.mean(axis=0)) / wavelength_m
    aperture = 2 * np.hypot(*offsets.T).max()
    if not 0 < aperture <= MAX_APERTURE_WAVELENGTHS:
        raise ValueError(
            f"the array is {aperture:.3g} wavelengths across, and must be above 0 and at most "
            f"{MAX_APERTURE_WAVELENGTHS}; give its size in metres and the frequency in Hz"
        )
    return math.tau * offsets


def lead(phases: Floats, bearing_rad: ArrayLike) -> Floats:
    """Each element's phase lead, shape (..., n). A quarter turn on, it is its own derivative."""
    bearing = np.asarray(bearing_rad, np.float64)[..., None]
    return np.sin(bearing) * phases[:, 0] + np.cos(bearing) * phases[:, 1]


def steering(
    positions_m: ArrayLike, bearing_rad: ArrayLike, wavelength_m: float
) -> NDArray[np.complex128]:
    """The steering vectors: the elements' response to a level plane wave from each bearing.

    Parameters
    ----------
    positions_m : array_like, shape (n_elements, 2)
        East and north [m].
    bearing_rad : array_like, any shape
        Clockwise from north [rad].
    wavelength_m
        The carrier's [m].

    Returns
    -------
    ndarray, shape (..., n_elements)
        Of unit magnitude, with phases measured from the array's centre.
    """
    bearings = as_array(
        "bearing_rad", bearing_rad, np.float64, np.shape(bearing_rad), allow_empty=True
    )
    return np.exp(1j * lead(centred_phases(positions_m, wavelength_m), bearings))


def broadside(positions_m: ArrayLike) -> float | None:
    """The bearing [rad] that elements in a line face; None if they are not in a line.

    Seen facing it, the last element is to the right of the first. A line cannot tell a bearing b
    from its mirror image behind, ``2 * broadside + pi - b``.

    Parameters
    ----------
    positions_m : array_like, shape (n_elements, 2)
        East and north [m], of two or more elements.
    """
    positions = _positions(positions_m)
    _, spread, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    if spread[1] > _COLLINEAR * spread[0]:
        return None
    east, north = axes[0] * math.copysign(1, axes[0] @ (positions[-1] - positions[0]))
    return math.atan2(-north, east)


def search_grid(phases: Floats) -> Floats:
    """Even bearings, many to a lobe: all round, or across the front of a line."""
    count = max(_MIN_BEARINGS, 2 * math.ceil(_BEARINGS_PER_RAD / 2 * np.hypot(*phases.T).max()))
    front = broadside(phases)
    if front is None:
        return np.arange(count) * math.tau / count
    return front + ((np.arange(count) + 0.5) / count - 0.5) * math.pi


def to_front(phases: Floats, bearing_rad: ArrayLike) -> Floats:
    """Bearings from 0 to 2 pi, with any that lie behind a line reflected to its front."""
    bearing, front = np.asarray(bearing_rad, np.float64), broadside(phases)
    if front is not None:
        bearing = front + np.arcsin(np.sin(bearing - front))
    return bearing % math.tau


def posterior_sigma(
    grid_rad: Floats, log_likelihood: Floats, bearing_rad: Floats, local_variance: Floats
) -> Floats:
    """The RMS error of estimates, counting the chance that another lobe is the true one.

    The curvature at a peak describes only that peak. `log_likelihood`, shape (n, grid), adds the
    rest, and takes over when the peak is wide enough for the grid to resolve it.
    """
    step = grid_rad[1] - grid_rad[0]
    weights = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    squared = wrap_angle(grid_rad - bearing_rad[:, None]) ** 2
    beyond = (weights * squared * (squared > (_MAIN_LOBE_STEPS * step) ** 2)).sum(axis=1)
    resolved = np.maximum((weights * squared).sum(axis=1), step**2 / 2)
    return np.sqrt(np.where(local_variance < step**2, local_variance + beyond, resolved))
