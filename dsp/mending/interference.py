"""Remove another transmitter from what cancellation leaves.

Several antennas can null any interferer. One antenna can still remove an FM station, whose envelope
is constant: all that moves the envelope is then noise or echo. That costs 3 dB, since the half of
each echo that moves the phase goes with the station.
"""

import math

import numpy as np
import scipy.special
from numpy.typing import NDArray

from numerics.jit import kernel

_LEAST_NULL_DB = 1.5  # the reference's noise, which all channels share, makes up to about 1 dB
_LEAST_EIGENVALUE = 1e-6  # of the largest; single precision holds no deeper null
_LEAST_STATION = 3.0  # its power over the noise; under 5 dB, removing it wins less than 1 dB
_STEADY_SAMPLES = 4096  # 16 ms, within which a distant station does not fade

# The mean of a unit phasor seen through noise is I1 / I0 of twice the amplitudes over the noise.
_TABLE_STEP, _TABLE_SIZE = 0.125, 129
_ARGUMENTS = np.arange(_TABLE_SIZE) * _TABLE_STEP
_BESSEL_RATIO = (scipy.special.i1e(_ARGUMENTS) / scipy.special.i0e(_ARGUMENTS)).astype(np.float32)


def whitening_matrix(residual: NDArray[np.complex64]) -> NDArray[np.complex128] | None:
    """The mix of the channels that makes their noise equal and independent; None if it is so.

    `residual` has a row for each channel. Averaged over directions, the mix keeps an echo's power.
    """
    rows = np.ascontiguousarray(residual).reshape(len(residual), -1).astype(complex)
    covariance = rows @ rows.conj().T
    levels = np.sqrt(covariance.diagonal().real)
    if len(rows) < 2 or levels.min() <= _LEAST_EIGENVALUE * levels.max():
        return None
    values, vectors = np.linalg.eigh(covariance / np.outer(levels, levels))
    if values[0] < _LEAST_EIGENVALUE * values[-1]:  # copies of one channel
        return None
    if 10 * math.log10(np.mean(1 / values)) < _LEAST_NULL_DB:
        return None
    matrix = (vectors / np.sqrt(values)) @ vectors.conj().T / levels
    return matrix * math.sqrt(len(rows)) / np.linalg.norm(matrix)


def strongest_steering(residual: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The unit vector along which the channels, the rows of `residual`, hold the most power."""
    rows = np.ascontiguousarray(residual).reshape(len(residual), -1).astype(complex)
    return np.linalg.eigh(rows @ rows.conj().T)[1][:, -1].astype(np.complex64)


def station_to_noise(residual: NDArray[np.complex64]) -> float:
    """The power of a signal of constant envelope over the noise, in the median stretch.

    `residual` has shape (n_stretches, length). The estimate is from the second and fourth moments.
    """
    power = np.square(np.abs(residual), dtype=float)
    second, fourth = power.mean(axis=1), (power**2).mean(axis=1)
    station = np.sqrt(np.maximum(2 * second**2 - fourth, 0))
    return float(np.median(station / (second - station + 1e-60)))


def has_station(residual: NDArray[np.complex64]) -> bool:
    """Whether `remove_station` would be worth its while on stretches like these."""
    return station_to_noise(residual) > _LEAST_STATION


def remove_station(residual: NDArray[np.complex64], weights: NDArray[np.float32]) -> None:
    """Subtract a signal of constant envelope from one channel, in place.

    What is left is scaled so that a weak echo keeps its amplitude. `weights` says how far each
    sample is to be trusted.
    """
    pieces = max(len(residual) // _STEADY_SAMPLES, 1)
    _remove_station(residual, weights, np.linspace(0, len(residual), pieces + 1).astype(np.int64))


@kernel(fastmath=True)
def _remove_station(
    residual: NDArray[np.complex64], weights: NDArray[np.float32], edges: NDArray[np.int64]
) -> None:
    for piece in range(len(edges) - 1):
        part = slice(edges[piece], edges[piece + 1])
        values, trust = residual[part], weights[part]
        total = second = fourth = 1e-60
        for i in range(len(values)):
            power, weight = float(values[i].real ** 2 + values[i].imag ** 2), trust[i] ** 4
            total, second = total + weight, second + weight * power
            fourth += weight * power**2
        second, fourth = second / total, fourth / total
        station = math.sqrt(max(2 * second**2 - fourth, 0))
        noise = max(second - station, 1e-4 * second)
        if station < noise:
            continue
        amplitude, left = math.sqrt(station), 0.0
        for i in range(len(values)):
            size = math.sqrt(values[i].real ** 2 + values[i].imag ** 2) + 1e-30
            argument = 2 * amplitude * size / noise
            place = argument / _TABLE_STEP
            if place < _TABLE_SIZE - 1:
                k = int(place)
                ratio = _BESSEL_RATIO[k] + (place - k) * (_BESSEL_RATIO[k + 1] - _BESSEL_RATIO[k])
            else:
                ratio = 1 - 0.5 / argument
            values[i] *= np.float32(1 - amplitude * ratio / size)
            left += trust[i] ** 4 * (size - amplitude * ratio) ** 2
        # This is the density's score, whose mean slope equals its power over the noise's.
        slope = min(max(left / total / noise, 0.4), 1.0)
        for i in range(len(values)):
            values[i] *= np.float32(1 / slope)
