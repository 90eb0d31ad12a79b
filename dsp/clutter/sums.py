"""Weighted sums over an interval's blocks, from which the canceller's equations are made."""

import numpy as np
from numpy.typing import NDArray

from dsp import simd
from dsp.correlation import TILE
from dsp.simd import PAIRS
from numerics.jit import kernel

_RANK_TOLERANCE = 1e-10  # of the largest singular value: rounding error, in double precision
_SINGLE_TILES = 4  # single precision serves over so many tiles of blocks, but not over them all


class WeightedSums:
    """Sums with each row of `weights`, shape (n_sums, n_blocks), a multiple of `TILE` blocks.

    The 45 products of nine polynomials span only 17 dimensions, so only those are summed.
    """

    def __init__(self, weights: NDArray[np.float64]) -> None:
        mix, sizes, basis = np.linalg.svd(weights, full_matrices=False)
        rank = np.count_nonzero(sizes > _RANK_TOLERANCE * sizes[0])
        self._mix = (mix * sizes)[:, :rank] if rank < len(weights) else None
        self._weights = np.ascontiguousarray(weights if self._mix is None else basis[:rank], "f4")

    def __call__(
        self, blocks: NDArray[np.complex64], first: int, width: int
    ) -> NDArray[np.complex128]:
        """``weights @ blocks[:, first : first + width]``, for contiguous `blocks`."""
        if len(blocks) != self._weights.shape[1] or not 0 <= first <= blocks.shape[1] - width:
            raise ValueError(f"columns {first} + {width} are not in blocks of {blocks.shape}")
        # Whole vectors that stay within the rows: the last one may overlap the one before.
        starts = np.minimum(np.arange(first, first + width, PAIRS), blocks.shape[1] - PAIRS)
        columns = np.arange(first, first + width)
        vector = (columns - first) // PAIRS
        sums = _sums(self._weights, blocks, starts)[:, vector * PAIRS + columns - starts[vector]]
        return sums if self._mix is None else self._mix @ sums


@kernel
def _sums(
    weights: NDArray[np.float32], blocks: NDArray[np.complex64], starts: NDArray[np.int64]
) -> NDArray[np.complex128]:
    sums = np.zeros((len(weights), PAIRS * len(starts)), np.complex128)
    partial = np.zeros(sums.shape, np.complex64)
    doubles, singles = sums.reshape(-1).view(np.float64), partial.reshape(-1).view(np.float32)
    stride = blocks.shape[1]
    for b in range(0, len(blocks), PAIRS):
        for i in range(len(starts)):
            at = b * stride + starts[i]
            for row in range(PAIRS):
                simd.prefetch(blocks, at + (TILE + row) * stride + PAIRS - 1)
            rows = simd.rows(blocks, at, stride)
            for p in range(len(weights)):
                to = (p * len(starts) + i) * PAIRS
                added = simd.combined(rows, weights, p * len(blocks) + b)
                simd.store(partial, to, simd.load(partial, to) + added)
        if (b + PAIRS) % (_SINGLE_TILES * TILE) == 0 or b + PAIRS == len(blocks):
            for i in range(len(doubles)):
                doubles[i], singles[i] = doubles[i] + singles[i], 0
    return sums
