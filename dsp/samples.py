"""A receiver's raw I and Q, converted to complex samples only as they are read.

An interval of complex samples does not fit in cache, and writing it out and reading it back would
cost more than the conversion. So kernels read the receiver's own buffers, through a table of their
addresses, and need the interpreter for no part of it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from dsp import simd
from dsp.checks import as_array
from dsp.simd import PAIRS
from numerics.jit import kernel

_TYPES = tuple(map(np.dtype, ("u1", "i1", "i2", "f4")))
_FARTHEST_START = 2.0**62  # beyond it, sums of indices could overflow
_SUM_SAMPLES = 2048  # converted at a time: 16 kB, which stays in the nearest cache
_SUM_RUN = 512  # a sum of so many 16-bit values is exact in float32


class Layout(NamedTuple):
    """What `read` needs. A row of `pieces` is channel, start, stop, address and stride in pairs."""

    pieces: NDArray[np.int64]
    kind: int
    zeros: NDArray[np.complex128]
    scale: float


class Samples:
    """Channels of `n` samples, each ``(I + jQ - zero) * scale``, and 0 where it has no piece.

    ``samples[:, start:stop]`` gives a complex64 array.

    Parameters
    ----------
    pieces
        For each channel, in order: where a piece starts, and its values, shape (length, 2).
        All are of one type: uint8, int8, int16 or float32.
    n
        Samples per channel.
    zero, scale
        The raw value that stands for 0, and the size of one raw step.
    """

    def __init__(
        self,
        pieces: Sequence[Sequence[tuple[int, NDArray[Any]]]],
        n: int,
        zero: complex = 0,
        scale: float = 1,
    ) -> None:
        self.shape = len(pieces), n
        self._buffers, rows = [], []  # the buffers must outlive their addresses
        for channel, places in enumerate(pieces):
            for start, values in places:
                raw = _whole_pairs(np.asarray(values))
                self._buffers.append(raw)
                stride = raw.strides[0] // (2 * raw.itemsize)
                rows.append((channel, start, start + len(raw), raw.ctypes.data, stride))
        kinds = {raw.dtype for raw in self._buffers} or {_TYPES[0]}
        if len(kinds) > 1 or not kinds <= set(_TYPES):
            raise ValueError(f"pieces must share one type of u1, i1, i2 and f4, got {kinds}")
        table, zeros = np.array(rows, np.int64).reshape(-1, 5), np.full(len(pieces), complex(zero))
        self.layout = Layout(table, _TYPES.index(kinds.pop()), zeros, float(scale))

    def __reduce__(self) -> NoReturn:
        raise TypeError("Samples holds addresses, so cannot be copied or pickled; use [:, :]")

    @classmethod
    def of(cls, samples: "ArrayLike | Self") -> Self:
        """Complex samples, shape (n_channels, n), as they are."""
        if isinstance(samples, cls):
            return samples
        shape = "n_channels", "n"
        array = as_array("samples", np.asarray(samples), np.complex64, shape, allow_empty=True)
        return cls([[(0, row.view(np.float32).reshape(-1, 2))] for row in array], array.shape[1])

    def remove_means(self) -> NDArray[np.bool_]:
        """Take each channel's mean for its zero. Returns whether each is finite throughout."""
        self.layout.zeros.view(float)[:] = _totals(self.layout).view(float) / self.shape[1]
        return np.isfinite(self.layout.zeros)

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray[np.complex64]:
        start, stop, step = index[1].indices(self.shape[1])
        if step != 1:
            raise ValueError(f"samples are read consecutively, got a step of {step}")
        return self.stretches([start], max(stop - start, 0))[index[0], 0]

    def stretches(self, starts: ArrayLike, length: int) -> NDArray[np.complex64]:
        """Several stretches of every channel, shape (n_channels, len(starts), length)."""
        firsts = as_array("starts", starts, np.int64, ("n",), allow_empty=True)
        if length < 0 or (np.abs(firsts.astype(float)) > _FARTHEST_START).any():
            raise ValueError(f"need sample indices and a length >= 0, got {firsts} and {length}")
        return _stretches(self.layout, firsts, int(length))


def _whole_pairs(raw: NDArray[Any]) -> NDArray[Any]:
    """`raw`, or a copy if each I and Q cannot be read as one aligned word."""
    if raw.ndim != 2 or raw.shape[1] != 2:
        raise ValueError(f"a piece must have shape (length, 2), got {raw.shape}")
    pair, (step, inner) = 2 * raw.itemsize, raw.strides
    usable = 2 * inner == pair and step >= pair and not (step % pair or raw.ctypes.data % pair)
    return raw if usable else raw.reshape(-1).copy().reshape(-1, 2)


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.IntType(8).as_pointer())

    return types.voidptr(types.int64), generate


@kernel(inline="always")
def _convert(
    address: int,
    stride: int,
    kind: Any,
    size: int,
    zero: complex,
    scale: float,
    out: NDArray[np.complex64],
) -> None:
    """Fill `out` from pairs of `size` bytes. The usual strides must be seen as constants."""
    offset, gain = simd.fill(zero), simd.fill(scale)
    whole = (len(out) - 1) // PAIRS * PAIRS  # the last pair's stride may end beyond the buffer
    for n in range(0, whole, PAIRS):
        if stride == 2:
            raw = simd.pairs_at(address + 2 * size * n, 2, kind)
        elif stride == 1:
            raw = simd.pairs_at(address + size * n, 1, kind)
        else:
            raw = simd.pairs_at(address + stride * size * n, stride, kind)
        simd.store(out, n, (raw - offset) * gain)
    for n in range(whole, len(out)):
        pair = carray(_pointer(address + stride * size * n), 2, kind)  # type: ignore[call-arg]
        value = np.complex64(complex(pair[0], pair[1])) - np.complex64(zero)
        out[n] = complex(value.real * np.float32(scale), value.imag * np.float32(scale))


@kernel(fastmath=False)  # or it would take its first caller's
def read(layout: Layout, channel: int, start: int, out: NDArray[np.complex64]) -> None:
    """Fill `out` with a channel's samples from `start` on. For kernels only: it checks nothing."""
    kind, zero, scale, pieces = layout.kind, layout.zeros[channel], layout.scale, layout.pieces
    done = 0
    for i in range(len(pieces)):
        low, high = max(pieces[i, 1], start + done), min(pieces[i, 2], start + len(out))
        if pieces[i, 0] != channel or low >= high:
            continue
        for n in range(done, low - start):
            out[n] = 0
        address, stride, done = pieces[i, 3], pieces[i, 4], high - start
        skipped, part = (low - pieces[i, 1]) * stride, out[low - start : done]
        if kind == 3:
            _convert(address + 8 * skipped, stride, np.float32, 8, zero, scale, part)
        elif kind == 2:
            _convert(address + 4 * skipped, stride, np.int16, 4, zero, scale, part)
        elif kind == 1:
            _convert(address + 2 * skipped, stride, np.int8, 2, zero, scale, part)
        else:
            _convert(address + 2 * skipped, stride, np.uint8, 2, zero, scale, part)
    for n in range(done, len(out)):
        out[n] = 0


@kernel
def _stretches(layout: Layout, starts: NDArray[np.int64], length: int) -> NDArray[np.complex64]:
    result = np.empty((len(layout.zeros), len(starts), length), np.complex64)
    for channel in range(len(result)):
        for i in range(len(starts)):
            read(layout, channel, starts[i], result[channel, i])
    return result


@kernel
def _totals(layout: Layout) -> NDArray[np.complex128]:
    """Each channel's sum of raw I + jQ. The channels go side by side, as they lie in memory."""
    totals = np.zeros(len(layout.zeros), np.complex128)
    plain = Layout(layout.pieces, layout.kind, totals.copy(), 1.0)
    stretch, end = np.empty(_SUM_SAMPLES, np.complex64), 0
    for piece in layout.pieces:
        end = max(end, piece[2])
    for start in range(0, end, len(stretch)):
        for channel in range(len(totals)):
            read(plain, channel, start, stretch)
            for first in range(0, len(stretch), _SUM_RUN):
                even = odd = simd.fill(0.0)
                for n in range(first, first + _SUM_RUN, 2 * PAIRS):
                    even, odd = even + simd.load(stretch, n), odd + simd.load(stretch, n + PAIRS)
                totals[channel] += simd.total(even + odd)
    return totals
