"""Correlate short blocks over long lags, by overlap-save in partitions of the lags.

One transform that holds a block and all its lags is mostly lags. In partitions, each stretch of a
channel is transformed once, and serves in turn every block that reaches it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp import simd
from dsp.fft import Plan, batch_plan, copy, execute, fast_sizes, relative_cost
from dsp.samples import Layout, read
from dsp.simd import PAIRS
from numerics.jit import kernel

#: A product of two spectra, in the unit of `relative_cost` for each point; empirical.
_PRODUCT_COST = 2.5


class Partitions(NamedTuple):
    """How the lags are divided.

    Attributes
    ----------
    block, size
        The samples in a short block, and in a transform.
    lags
        In each partition. Where there are several, it is a whole number of blocks.
    n_auto, n_cross
        The partitions of the reference's own lags, and of each other channel's.
    """

    block: int
    size: int
    lags: int
    n_auto: int
    n_cross: int


@functools.lru_cache(maxsize=64)
def plan_partitions(block: int, widths: tuple[int, int], n_channels: int, each: int) -> Partitions:
    """The cheapest for `widths` of auto- and cross-correlation, summed over `each` short blocks."""
    plans = []
    for size in {s for lags in (block, *widths) for s in fast_sizes(block + lags - 1)}:
        most = size - block + 1
        lags = widths[0] if most >= widths[0] else most // block * block
        if lags and size % PAIRS == 0:
            plans.append(Partitions(block, size, lags, *(math.ceil(w / lags) for w in widths)))

    def cost(plan: Partitions) -> tuple[float, int]:
        rows = plan.n_auto + (n_channels - 1) * plan.n_cross
        transforms = (each * (n_channels + 1) + rows) * relative_cost(plan.size)
        return transforms + each * rows * plan.size * _PRODUCT_COST, plan.size

    return min(plans, key=cost)


def correlate(
    samples: Layout,
    parts: Partitions,
    start: int,
    first_lags: tuple[int, int],
    merged: bool,
    out: tuple[NDArray[np.complex64], NDArray[np.complex64]],
) -> None:
    """Fill ``cross`` and ``auto``, whose first short block begins at `start`. It checks nothing.

    `first_lags` are those of the first columns of ``auto`` and of ``cross``.
    """
    n_channels = len(samples.zeros)
    counts = np.array([parts.n_auto] + [parts.n_cross] * (n_channels - 1))
    firsts = np.array([first_lags[0]] + [first_lags[1]] * (n_channels - 1))
    forward = batch_plan(f"correlate {parts}", n_channels + 1, parts.size)
    inverse = batch_plan("correlate", int(counts.sum()), parts.size, inverse=True)
    _correlate(samples, parts, start, firsts, counts, merged, forward, inverse, *out)


@kernel(fastmath=True)
def _correlate(
    samples: Layout,
    parts: Partitions,
    start: int,
    first_lags: NDArray[np.int64],
    counts: NDArray[np.int64],
    merged: bool,
    forward: Plan,
    inverse: Plan,
    cross: NDArray[np.complex64],
    auto: NDArray[np.complex64],
) -> None:
    """One short block at a time, so that its spectra stay in the nearest cache."""
    block, size, hop = parts.block, parts.size, parts.lags // parts.block
    lead = hop * (parts.n_auto - 1)  # blocks by which the farthest partition is ahead
    depth = lead + 1
    earlier = np.empty((len(counts), depth, size), np.complex64)  # a ring of stretches' spectra
    shared = np.zeros_like(inverse.source)  # half the short block between two blocks
    first = -1 if merged else 0
    for j in range(first - lead, len(auto) * (1 + merged)):
        _transform(samples, parts, start + j * block, first_lags, counts, forward)
        is_between, row = merged and j % 2 == 1, 0
        for channel in range(len(counts)):
            if counts[channel] > 1:
                copy(forward.target[channel], earlier[channel, j % depth])
            for p in range(counts[channel] if j >= first else 0):
                age = hop * (counts[channel] - 1 - p)
                source = earlier[channel, (j - age) % depth] if age else forward.target[channel]
                _multiply(source, forward.target, is_between, shared, inverse.source, row)
                row += 1
        if j >= 0 and (is_between or not merged):
            execute(inverse)
            b, row = j // (1 + merged), 0
            for channel in range(len(counts)):
                target = cross[channel - 1, b] if channel else auto[b]
                for p in range(counts[channel]):
                    copy(inverse.target[row], target[p * parts.lags : (p + 1) * parts.lags])
                    row += 1


@kernel(fastmath=True, forceinline=True)
def _transform(
    samples: Layout,
    parts: Partitions,
    start: int,
    first_lags: NDArray[np.int64],
    counts: NDArray[np.int64],
    forward: Plan,
) -> None:
    """Transform each channel's farthest stretch for a block, and last the reference's block."""
    for channel in range(len(counts)):
        first = start + first_lags[channel] + (counts[channel] - 1) * parts.lags
        read(samples, channel, first, forward.source[channel, : parts.block + parts.lags - 1])
    read(samples, 0, start, forward.source[-1, : parts.block])
    execute(forward)


@kernel(inline="always")
def _multiply(
    source: NDArray[np.complex64],
    spectra: NDArray[np.complex64],
    is_between: bool,
    shared: NDArray[np.complex64],
    products: NDArray[np.complex64],
    row: int,
) -> None:
    """Add a stretch's spectrum, times the conjugate of the block's, to a row of `products`."""
    size = products.shape[1]
    alone, to = spectra.size - size, row * size
    scale = simd.fill((0.5 if is_between else 1.0) / size)  # the inverse transform has none
    for k in range(0, size, PAIRS):
        product = simd.times_conjugate(simd.load(source, k), simd.load(spectra, alone + k))
        product = product * scale
        if is_between:
            simd.store(shared, to + k, product)
            simd.store(products, to + k, product + simd.load(products, to + k))
        else:
            simd.store(products, to + k, product + simd.load(shared, to + k))
