"""From a receiver's integers to complex samples."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray


@njit(cache=True, nogil=True, inline="always")
def _convert_every(
    values: NDArray[Any], stride: int, zero: np.complex64, scale: np.float32, out: NDArray[Any]
) -> None:
    for n in range(len(out) // 2):
        out[2 * n] = (np.float32(values[stride * n]) - zero.real) * scale
        out[2 * n + 1] = (np.float32(values[stride * n + 1]) - zero.imag) * scale


@njit(cache=True, nogil=True)
def _convert(
    values: NDArray[Any], stride: int, zero: np.complex64, scale: np.float32, out: NDArray[Any]
) -> None:
    # The compiler vectorises only where it can see the stride.
    if stride == 2:
        _convert_every(values, 2, zero, scale, out)
    elif stride == 4:
        _convert_every(values, 4, zero, scale, out)
    else:
        _convert_every(values, stride, zero, scale, out)


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _totals(values: NDArray[Any], stride: int, count: int) -> complex:
    lanes = np.zeros(stride * 64, np.float32)
    length = stride * (count - 1) + 2
    total = 0j
    for first in range(0, length, 64 * len(lanes)):  # few enough terms for single precision
        lanes[:] = 0
        for start in range(first, min(first + 64 * len(lanes), length), len(lanes)):
            row = values[start:length]
            for i in range(min(len(lanes), len(row))):
                lanes[i] += np.float32(row[i])
        for i in range(0, len(lanes), stride):
            total += complex(lanes[i], lanes[i + 1])
    return total


def _flat(raw: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """All the values from the first I to the last Q, and the step from one I to the next."""
    if raw.ndim != 2 or raw.shape[1] != 2:
        raise ValueError(f"raw must have shape (n, 2), got {raw.shape}")
    size = raw.itemsize
    if raw.strides[1] != size or raw.strides[0] < 2 * size or raw.strides[0] % size:
        raw = np.array(raw, order="C")
    if not raw.flags.aligned:
        raw = raw.copy()
    stride = raw.strides[0] // size
    length = max(stride * (len(raw) - 1) + 2, 0)
    return np.lib.stride_tricks.as_strided(raw, (length,), (size,), writeable=False), stride


def convert(raw: NDArray[Any], zero: complex, scale: float, out: NDArray[np.complex64]) -> None:
    """Write ``(I + jQ - zero) * scale`` to `out`, shape (n,), for `raw` of shape (n, 2)."""
    if out.shape != raw.shape[:1]:
        raise ValueError(f"out must have shape {raw.shape[:1]}, got {out.shape}")
    _convert(*_flat(raw), np.complex64(zero), np.float32(scale), out.view(np.float32))


def total(raw: NDArray[Any]) -> complex:
    """The sum of I + jQ over `raw`, shape (n, 2). It is finite only if every value is."""
    return _totals(*_flat(raw), len(raw))
