"""From a receiver's integers to complex samples."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numba import njit
from numpy.typing import NDArray


class Channels(Protocol):
    """Complex samples, shape (n_channels, n), of which ``[:, start:stop]`` gives an array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice], /) -> NDArray[np.complex64]: ...


class Piece:
    """A run of one channel's raw I and Q, shape (n, 2), that belongs at sample `place`."""

    def __init__(self, place: int, raw: NDArray[Any]) -> None:
        if raw.ndim != 2 or raw.shape[1] != 2 or not len(raw):
            raise ValueError(f"raw must have shape (n, 2), got {raw.shape}")
        pair, (step, inner) = 2 * raw.itemsize, raw.strides
        if 2 * inner != pair or step < pair or step % pair or raw.ctypes.data % pair:
            raw, step = np.array(raw, order="C"), pair
        self.place, self.stop, self._stride = place, place + len(raw), step // pair
        # All the values from the first I to the last Q, other channels' included.
        shape = (2 * (self._stride * (len(raw) - 1) + 1),)
        self._values = np.lib.stride_tricks.as_strided(raw, shape, (raw.itemsize,), writeable=False)
        self._pairs = self._values.view(f"u{pair}")

    def total(self) -> complex:
        """The sum of I + jQ. It is finite only if every value is."""
        return _total(self._values, 2 * self._stride)

    def convert(self, start: int, zero: complex, scale: float, out: NDArray[np.complex64]) -> None:
        """Write ``(I + jQ - zero) * scale`` to its place in `out`, which begins at `start`."""
        low, high = max(start, self.place), min(start + len(out), self.stop)
        if low < high:
            pairs = self._pairs[(low - self.place) * self._stride :]
            part = out[low - start : high - start]
            _convert(pairs, self._stride, self._values, zero, scale, part)


class RawChannels:
    """`Channels` that are converted only as they are read, less their means.

    An interval of complex samples would not fit in cache, and writing it out and reading it back
    costs more than the conversion itself. Each channel's pieces must cover all `n` samples.
    """

    def __init__(self, pieces: Sequence[Sequence[Piece]], n: int, scale: float) -> None:
        self.shape = len(pieces), n
        self.means = [sum(piece.total() for piece in channel) / n for channel in pieces]
        self._pieces, self._scale = pieces, scale

    def __getitem__(self, index: tuple[slice, slice], /) -> NDArray[np.complex64]:
        start, stop, _ = index[1].indices(self.shape[1])
        samples = np.empty((self.shape[0], stop - start), np.complex64)
        for channel, mean, out in zip(self._pieces, self.means, samples, strict=True):
            for piece in channel:
                if piece.place < stop and piece.stop > start:
                    piece.convert(start, mean, self._scale, out)
        return samples[index[0]]


@njit(cache=True, nogil=True)
def _convert(
    pairs: NDArray[Any],
    stride: int,
    like: NDArray[Any],
    zero: complex,
    scale: float,
    out: NDArray[np.complex64],
) -> None:
    """Pick one channel's pairs as whole words, then convert them: both loops vectorise."""
    picked = np.empty(1024, pairs.dtype)
    values, offset, gain = picked.view(like.dtype), np.complex64(zero), np.float32(scale)
    for start in range(0, len(out), len(picked)):
        source, parts = pairs[start * stride :], out[start : start + len(picked)].view(np.float32)
        count = len(parts) // 2
        if stride == 2:  # the usual case, which the compiler must see as a constant
            for n in range(count):
                picked[n] = source[2 * n]
        else:
            for n in range(count):
                picked[n] = source[np.uint64(stride * n)]
        for n in range(count):
            parts[2 * n] = (np.float32(values[2 * n]) - offset.real) * gain
            parts[2 * n + 1] = (np.float32(values[2 * n + 1]) - offset.imag) * gain


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _total(values: NDArray[Any], stride: int) -> complex:
    lanes = np.zeros(stride * 64, np.float32)
    total = 0j
    for first in range(0, len(values), 64 * len(lanes)):  # few enough terms for single precision
        lanes[:] = 0
        for start in range(first, min(first + 64 * len(lanes), len(values)), len(lanes)):
            row = values[start:]
            for i in range(min(len(lanes), len(row))):
                lanes[i] += np.float32(row[i])
        for i in range(0, len(lanes), stride):
            total += complex(lanes[i], lanes[i + 1])
    return total
