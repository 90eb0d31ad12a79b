"""The filters, each as a description that one set of kernels can run.

Every state starts with bistatic range [m] and Doppler [Hz], the two things measured. Doppler is
``-(d range / dt) / wavelength``. A new filter is a function that returns a `Model`, and an entry
in `tracking.range_doppler_filters.FILTERS`.

The three filters of Middleton (2012), *Target tracking in the range-Doppler space*, follow range
and Doppler apart. The coupled filter knows that Doppler measures the rate of range.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# These are empirical, for civil aircraft.
_START_RATE_MPS = 300.0  # SD of a new target's bistatic range rate
_START_ACCELERATION_MPS2 = 6.0
_START_JERK_MPS3 = 0.3
_RANGE_WALK_M2PS = 4.0  # range strays from integrated Doppler if the carrier is a little off
_RATE_WALK_M2PS3 = 0.02  # turbulence
# The IMM's modes are cruise, a turn, and a roll or close pass.
_IMM_JERKS = (1 / 8, 1.3, 12)  # times jerk_sigma
_IMM_START_ACCELERATIONS_MPS2 = (2.0, 7.0, 18.0)
_IMM_SHARES = (0.62, 0.3, 0.08)
_IMM_SWITCH_RATE = 0.05  # a mode lasts some 20 s
_IMM_OUTLIER_SHARE = 0.03
# The bearing's modes are a far, a near and an overhead aircraft.
_BEARING_JERKS = (3e-6, 5e-5, 2e-3)  # drift of angular acceleration in 1 s [rad/s²]
_BEARING_STARTS = ((5e-3, 5e-5), (2e-2, 5e-4), (6e-2, 5e-3))  # SDs [rad/s, rad/s²]
_BEARING_SHARES = (0.7, 0.27, 0.03)
_BEARING_SWITCH_RATE, _BEARING_OUTLIER_SHARE = 0.01, 0.05

# Middleton's (4.1): the variances added to range, Doppler and their rates.
_THESIS_PROCESS_NOISE = (3, 0.2, 0.02, 0.05)
# By degree, the n (1 - θ) at which expanding and fading memory leave the same variance: 4 / n
# against 5 (1 - θ) / 4, and 9 / n against 33 (1 - θ) / 16.
_MEMORY_SWITCH = {1: 3.2, 2: 4.36}


class Model(NamedTuple):
    """A linear filter with n states and m modes, which differ in their process noise.

    Attributes
    ----------
    transition : shape (3, n, n)
        The transition over dt is the sum of ``transition[k] * dt**k``.
    noise : shape (6, m, n, n)
        Each mode's process noise, in powers of dt likewise.
    start : shape (m, n, n)
        Each mode's covariance at the first detection, but for the two measured states.
    shares : shape (m,)
        The modes' probabilities at the start and in the long run.
    gains : shape (k, 2, n)
        Fixed gains for the range and the Doppler of the second, third, ... detection; the last
        stays in force. With k = 0 the gain is Kalman's.
    switch_rate : float
        How often the mode is drawn anew [1/s].
    forget_rate : float
        The covariance grows by ``exp(forget_rate * dt)``.
    outlier_share : float
        The share of measurements that are several times noisier than they say.
    """

    transition: Array
    noise: Array
    start: Array
    shares: Array
    gains: Array
    switch_rate: float = 0.0
    forget_rate: float = 0.0
    outlier_share: float = 0.0


def _transition(drift: Array) -> Array:
    """The series of exp(drift dt), which ends since no chain of derivatives is longer than 3."""
    return np.array([np.eye(len(drift)), drift, drift @ drift / 2])


def _white_noise(transition: Array, densities: Array) -> Array:
    """The series of the integral of F Q Fᵀ, for diagonal spectral densities of shape (m, n)."""
    noise = np.zeros((6, len(densities), *transition.shape[1:]))
    for i, left in enumerate(transition):
        for j, right in enumerate(transition):
            noise[i + j + 1] += (left * densities[:, None, :]) @ right.T / (i + j + 1)
    return noise


def _diagonals(sigmas: Sequence[Sequence[float]]) -> Array:
    return np.array([np.diag(np.square(row)) for row in sigmas], np.float64)


def _coupled(
    wavelength_m: float, jerks: Sequence[float], starts: Sequence[float], shares: Sequence[float]
) -> Model:
    transition = _transition(np.array([[0, -wavelength_m, 0], [0, 0, 1], [0, 0, 0]], np.float64))
    per_hz = wavelength_m**-2
    densities = [[_RANGE_WALK_M2PS, _RATE_WALK_M2PS3 * per_hz, jerk**2 * per_hz] for jerk in jerks]
    return Model(
        transition,
        _white_noise(transition, np.array(densities)),
        _diagonals([[0, 0, start / wavelength_m] for start in starts]),
        np.array(shares, np.float64),
        np.zeros((0, 2, 3)),
        switch_rate=_IMM_SWITCH_RATE,
    )


def coupled(wavelength_m: float, *, jerk_sigma: float = 0.3) -> Model:
    """Range, Doppler and Doppler rate, with the rate of range tied to Doppler.

    Parameters
    ----------
    wavelength_m : float
        The carrier's wavelength [m].
    jerk_sigma : float
        How far the bistatic acceleration drifts in a second [m/s²].
    """
    return _coupled(wavelength_m, [jerk_sigma], [_START_ACCELERATION_MPS2], [1.0])


def imm(wavelength_m: float, *, jerk_sigma: float = 0.3) -> Model:
    """Interacting coupled filters for cruise, for turns, and for rolling in or passing close.

    Parameters
    ----------
    wavelength_m : float
        The carrier's wavelength [m].
    jerk_sigma : float
        How far the bistatic acceleration drifts in a second [m/s²]; the modes have 1/8, 1.3 and
        12 times this.
    """
    jerks = [jerk_sigma * factor for factor in _IMM_JERKS]
    model = _coupled(wavelength_m, jerks, _IMM_START_ACCELERATIONS_MPS2, _IMM_SHARES)
    return model._replace(outlier_share=_IMM_OUTLIER_SHARE)


def _separate(wavelength_m: float, degree: int) -> Model:
    """Range and Doppler as two polynomials in time: both values, both rates, and so on."""
    n = 2 * (degree + 1)
    acceleration, jerk = _START_ACCELERATION_MPS2, _START_JERK_MPS3
    start = [0, 0, _START_RATE_MPS, acceleration / wavelength_m, acceleration, jerk / wavelength_m]
    return Model(
        _transition(np.eye(n, k=2)),
        np.zeros((6, 1, n, n)),
        _diagonals([start[:n]]),
        np.ones(1),
        np.zeros((0, 2, n)),
    )


def kalman(wavelength_m: float, *, period_s: float = 1.0, range_unit_m: float = 30.0) -> Model:
    """The thesis's Kalman filter, with its process noise (4.1) added once a period.

    The thesis gives that noise no usable unit of range. The default lets the rate of range change
    by 4 m/s in a scan, as an aircraft's does.

    Parameters
    ----------
    wavelength_m : float
        The carrier's wavelength [m].
    period_s : float
        The time between scans [s].
    range_unit_m : float
        The unit of range in that noise [m].
    """
    model = _separate(wavelength_m, 1)
    units = np.tile([range_unit_m**2, 1], 2)
    model.noise[1, 0] = np.diag(units * _THESIS_PROCESS_NOISE) / period_s
    return model


def gauss_newton(wavelength_m: float, *, period_s: float = 1.0, forgetting: float = 0.8) -> Model:
    """Recursive Gauss-Newton (2.30 to 2.32): least squares with weights that fall by λ a period.

    Parameters
    ----------
    wavelength_m : float
        The carrier's wavelength [m].
    period_s : float
        The time between scans [s].
    forgetting : float
        λ, above 0 and at most 1.
    """
    return _separate(wavelength_m, 1)._replace(forget_rate=-math.log(forgetting) / period_s)


def _expanding_gains(degree: int, n: int) -> list[float]:
    """Gains on the value and its derivatives, per period, for measurement n counted from 0."""
    if degree == 0:
        return [1 / (n + 1)]
    if degree == 1:
        return [gain / ((n + 2) * (n + 1)) for gain in (2 * (2 * n + 1), 6)]
    gains = (3 * (3 * n * n + 3 * n + 2), 18 * (2 * n + 1), 60)
    return [gain / ((n + 3) * (n + 2) * (n + 1)) for gain in gains]


def _fading_gains(degree: int, theta: float) -> list[float]:
    if degree == 1:
        return [1 - theta**2, (1 - theta) ** 2]
    return [1 - theta**3, 1.5 * (1 - theta) ** 2 * (1 + theta), (1 - theta) ** 3]


def polynomial(
    wavelength_m: float,
    *,
    period_s: float = 1.0,
    fading: float = 0.9,
    degree: int = 2,
    degree_steps: tuple[int, int] = (1, 2),
) -> Model:
    """Morrison's composite filter: expanding memory, then fading memory with parameter θ.

    The degree rises to 1 and to 2 at the measurements `degree_steps`, counted from 0. The default
    makes the expanding phase an exact least-squares fit; the thesis waits until (5, 8). The
    covariance does not affect the gains. It includes some manoeuvre, so that gates stay open.

    Parameters
    ----------
    wavelength_m : float
        The carrier's wavelength [m].
    period_s : float
        The time between scans [s].
    fading : float
        θ, between 0 and 1.
    degree : int
        1 or 2.
    """
    switch = round(_MEMORY_SWITCH[degree] / (1 - fading))
    rows = [
        _expanding_gains(min(degree, sum(n >= step for step in degree_steps)), n)
        for n in range(1, switch)
    ]
    rows.append(_fading_gains(degree, fading))
    model = _separate(wavelength_m, degree)
    n_states = len(model.start[0])
    gains = np.zeros((len(rows), 2, n_states))
    for k, row in enumerate(rows):
        for order, gain in enumerate(row):
            gains[k, 0, 2 * order] = gains[k, 1, 2 * order + 1] = gain / period_s**order
    densities = np.zeros((1, n_states))
    densities[0, 2:4] = _START_ACCELERATION_MPS2**2, (_START_JERK_MPS3 / wavelength_m) ** 2
    return model._replace(gains=gains, noise=_white_noise(model.transition, densities))


def bearing_model() -> Model:
    """A bearing [rad] and two derivatives, for far, near and overhead aircraft.

    The bearing takes the place of range; the second state is unused.
    """
    drift = np.zeros((4, 4))
    drift[0, 2] = drift[2, 3] = 1
    transition = _transition(drift)
    densities = np.array([[0, 0, 0, sigma**2] for sigma in _BEARING_JERKS])
    return Model(
        transition,
        _white_noise(transition, densities),
        _diagonals([[0, 0, *start] for start in _BEARING_STARTS]),
        np.array(_BEARING_SHARES),
        np.zeros((0, 2, 4)),
        switch_rate=_BEARING_SWITCH_RATE,
        outlier_share=_BEARING_OUTLIER_SHARE,
    )
