"""Short-block correlations: the small array on which all later radar stages work.

An interval is cut into blocks ``b``, and for reference ``x`` and surveillance ``y``::

    cross[b, l] = sum over n in b of conj(x[n]) y[n + l]
    auto[b, m]  = sum over n in b of conj(x[n]) x[n + m]

Because the blocks are cut on the reference's side, a copy of ``x`` delayed by ``k`` adds exactly
``auto[b, l - k]`` to ``cross[b, l]``. Clutter and echoes can therefore be fitted and subtracted
here, without another pass over the samples. A transform along ``b`` gives Doppler.

Blocks must be short for an echo's phase to stay still in them, which samples Doppler about four
times as often as the map needs. *Merged* blocks are weighted sums, 1/2, 1 and 1/2, of three such
short ones. There are half as many, so that all later work is halved.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.fft import Plan, batch_plan, copy, execute, fast_sizes, relative_cost
from dsp.interpolation import HALF_TAPS
from dsp.samples import Layout, Samples, read
from numerics.jit import kernel

#: Lags kept before zero and after the last one asked for: negative-delay taps, and room to
#: interpolate.
MARGIN = HALF_TAPS

#: The number of blocks is a multiple of this, so that kernels can work in whole squares.
TILE = 16

_MIN_BLOCKS = 64
_LEAST_MERGED_LOSS_DB = 0.1  # who asks for less wants the exact sum, not speed


@dataclass(frozen=True, kw_only=True, slots=True)
class BlockGrid:
    """How an interval is cut. Made by `plan_blocks`.

    Column ``i`` of a cross-correlation is lag ``i - MARGIN``; of an autocorrelation, lag
    ``i - reach``.
    """

    n_samples: int
    max_lag: int
    n_blocks: int
    block: int
    fft_size: int
    merged: bool

    @property
    def short_block(self) -> int:
        """The samples that are transformed at a time."""
        return self.block // 2 if self.merged else self.block

    def gain(self, cycles: ArrayLike) -> NDArray[np.float64]:
        """What merging does to the amplitude at a Doppler [cycles per interval], noise included."""
        return np.cos(np.pi / 2 * np.divide(cycles, self.n_blocks) * self.merged) ** 2

    @property
    def n_lags(self) -> int:
        """Columns of a cross-correlation."""
        return self.max_lag + 1 + 2 * MARGIN

    @property
    def reach(self) -> int:
        """The autocorrelation's largest lag, either way."""
        return self.n_lags - 1 + HALF_TAPS

    @property
    def first_sample(self) -> int:
        """Where the first block starts; the blocks are centred in the interval."""
        return (self.n_samples - self.n_blocks * self.block) // 2

    @property
    def times(self) -> NDArray[np.float64]:
        """Each block's middle, from -1/2 to 1/2 across the blocks."""
        return (np.arange(self.n_blocks) + 0.5) / self.n_blocks - 0.5


def plan_blocks(n_samples: int, max_lag: int, max_doppler: float, loss_db: float) -> BlockGrid:
    """Choose the cheapest blocks that lose at most `loss_db` of an echo at the Doppler limit.

    Parameters
    ----------
    max_doppler
        In cycles per sample. An echo's phase turns within a block, which costs a factor
        ``sinc(doppler * block)``.
    """
    reach = max_lag + 2 * MARGIN + HALF_TAPS
    usable = n_samples - 2 * reach
    if usable < 4 * _MIN_BLOCKS:
        raise ValueError(
            f"an interval of {n_samples} samples is too short for {max_lag} lags; "
            "lengthen the interval or shorten the range"
        )
    merged = loss_db >= _LEAST_MERGED_LOSS_DB
    loss_db *= 0.72 if merged else 1  # merging lets in a little noise from beyond the map
    turn = math.sqrt(6 * loss_db * math.log(10) / 20) / math.pi * (1 - loss_db / 80)
    longest = max(1, min(int(turn / max_doppler), usable // _MIN_BLOCKS // (1 + merged)))
    grids = []
    for size in fast_sizes(2 * reach + (longest + 1) // 2):
        each = 1 + merged  # short blocks per block; when merged, one more is needed at the end
        n_blocks = TILE * math.ceil(usable / min(longest, size - 2 * reach) / each / TILE)
        n_blocks = min(n_blocks, (usable - 2 * merged) // each // TILE * TILE)
        block = each * (usable // (each * n_blocks + 2 * merged))
        grids.append(
            BlockGrid(
                n_samples=n_samples,
                max_lag=max_lag,
                n_blocks=n_blocks,
                block=block,
                fft_size=size,
                merged=merged,
            )
        )
    # The second term stands for the later stages.
    return min(grids, key=lambda g: g.n_blocks * (relative_cost(g.fft_size) + relative_cost(reach)))


@kernel(fastmath=True)
def _spectra(samples: Layout, start: int, block: int, reach: int, forward: Plan) -> None:
    """Transform each channel's stretch around a block, and last the reference's block alone."""
    for channel in range(len(samples.zeros)):
        read(samples, channel, start - reach, forward.source[channel, : block + 2 * reach])
    source, padded = forward.source[0, reach:].view(np.float32), forward.source[-1].view(np.float32)
    scale = np.float32(1 / forward.source.shape[1])  # the inverse transform has none
    for i in range(2 * block):
        padded[i] = source[i] * scale
    execute(forward)


@kernel(fastmath=True)
def _correlate(
    samples: Layout,
    start: int,
    short: int,
    merged: bool,
    forward: Plan,
    inverse: Plan,
    cross: NDArray[np.complex64],
    auto: NDArray[np.complex64],
) -> None:
    """One block at a time, so that its spectra stay in the nearest cache."""
    reach, last, half = auto.shape[1] // 2, forward.target[-1], np.float32(0.5)
    shared = np.zeros(inverse.source.shape, np.complex64)  # half the short block between two blocks
    for b in range(-1 if merged else 0, len(auto)):
        first = start + b * short * (1 + merged)
        if b >= 0:
            _spectra(samples, first, short, reach, forward)
            for channel in range(len(shared)):
                spectrum, product = forward.target[channel], inverse.source[channel]
                for k in range(len(product)):
                    product[k] = spectrum[k] * last[k].conjugate()
        if merged:
            _spectra(samples, first + short, short, reach, forward)
            for channel in range(len(shared)):
                spectrum, product = forward.target[channel], inverse.source[channel]
                before = shared[channel]
                for k in range(len(product)):
                    whole = spectrum[k] * last[k].conjugate()
                    after = complex(whole.real * half, whole.imag * half)
                    product[k], before[k] = product[k] + before[k] + after, after
        if b >= 0:
            execute(inverse)
            copy(inverse.target[0], auto[b])
            for channel in range(1, len(shared)):
                copy(inverse.target[channel, reach - MARGIN :], cross[channel - 1, b])


def correlate_blocks(
    samples: Samples | ArrayLike,
    grid: BlockGrid,
    out: tuple[NDArray[np.complex64], NDArray[np.complex64]] | None = None,
) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """Correlate every block of the reference with every channel.

    Parameters
    ----------
    samples : shape (1 + n_surveillance, grid.n_samples)
        Aligned channels, reference first.
    out
        Arrays to fill, in place of new ones.

    Returns
    -------
    cross : shape (n_surveillance, n_blocks, n_lags)
    auto : shape (n_blocks, 2 * reach + 1)
    """
    samples = Samples.of(samples)
    if samples.shape[0] < 2 or samples.shape[1] != grid.n_samples:
        raise ValueError(
            f"samples must have shape (2 or more, {grid.n_samples}), got {samples.shape}"
        )
    n_channels = samples.shape[0]
    shapes = (n_channels - 1, grid.n_blocks, grid.n_lags), (grid.n_blocks, 2 * grid.reach + 1)
    cross, auto = out or (np.empty(shapes[0], np.complex64), np.empty(shapes[1], np.complex64))
    if (cross.shape, auto.shape) != shapes:
        raise ValueError(f"out must have shapes {shapes}, got {cross.shape} and {auto.shape}")
    short, reach = grid.short_block, grid.reach
    forward = batch_plan(f"correlate {short} {reach}", n_channels + 1, grid.fft_size)
    inverse = batch_plan("correlate", n_channels, grid.fft_size, inverse=True)
    start = grid.first_sample + (grid.block - short) // 2
    _correlate(samples.layout, start, short, grid.merged, forward, inverse, cross, auto)
    return cross, auto
