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

from dsp.checks import in_place
from dsp.fft import fast_sizes, relative_cost
from dsp.interpolation import HALF_TAPS
from dsp.partitions import correlate, plan_partitions
from dsp.samples import Samples

#: Lags kept before zero and after the last one asked for: negative-delay taps, and room to
#: interpolate.
MARGIN = HALF_TAPS

#: The number of blocks is a multiple of this, so that kernels can work in whole squares.
TILE = 16

_MIN_BLOCKS = 64  # so that the Doppler window is smooth, however low the Doppler limit
_LEAST_MERGED_LOSS_DB = 0.1  # who asks for less wants the exact sum, not speed
# The share of the allowed loss that merged blocks spend on the phase turn, x = pi * doppler * short
# block. The rest goes to the noise that merging aliases into the map, a factor 1 + tan(x)^4. Of
# 0.25 dB, the two take 0.18 and 0.08 dB.
_MERGED_LOSS_SHARE = 0.72
# -ln(sin(x) / x) = x^2 / 6 + x^4 / 180 + ... = L gives x = sqrt(6 L) (1 - L / 10), and 10 nepers
# are 87 dB. Rounding that down errs towards shorter blocks.
_SINC_SERIES_DB = 80


@dataclass(frozen=True, kw_only=True, slots=True)
class BlockGrid:
    """How an interval is cut. Made by `plan_blocks`.

    Column ``i`` of a cross-correlation is lag ``i - MARGIN``; of an autocorrelation, lag
    ``i - reach``.

    Attributes
    ----------
    n_samples, max_lag
        The interval's length, and the largest delay of interest [samples].
    n_blocks, block
        How many blocks there are, a multiple of `TILE`, and their spacing [samples].
    fft_size
        The length of a transform that holds a short block and `reach` samples on each side.
        `dsp.partitions` uses shorter ones where they cost less.
    merged
        Whether each block is a weighted sum of three short ones.
    """

    n_samples: int
    max_lag: int
    n_blocks: int
    block: int
    fft_size: int
    merged: bool

    def __post_init__(self) -> None:
        if self.max_lag < 0 or self.short_block < 1 or self.n_blocks < 1 or self.n_blocks % TILE:
            raise ValueError(f"need lags and a multiple of {TILE} blocks, got {self}")
        if self.fft_size < self.short_block + 2 * self.reach:
            raise ValueError(f"fft_size must hold a block and its lags, got {self}")

    @property
    def cross_shape(self) -> tuple[int, int]:
        """The shape of one channel's cross-correlations."""
        return self.n_blocks, self.n_lags

    @property
    def auto_shape(self) -> tuple[int, int]:
        """The shape of the reference's autocorrelations."""
        return self.n_blocks, 2 * self.reach + 1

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
    n_samples, max_lag
        The interval's length, and the largest delay of interest [samples].
    max_doppler
        The Doppler limit [cycles per sample], above 0. An echo's phase turns within a block,
        which costs a factor ``sinc(doppler * block)``.
    loss_db
        The loss of signal-to-noise ratio to allow there [dB], above 0.
    """
    if not (max_lag >= 0 and max_doppler > 0 and 0 < loss_db < math.inf):
        raise ValueError(
            "need max_lag >= 0, max_doppler > 0 and loss_db > 0, "
            f"got {max_lag}, {max_doppler} and {loss_db}"
        )
    reach = max_lag + 2 * MARGIN + HALF_TAPS
    usable = n_samples - 2 * reach
    if usable < 4 * _MIN_BLOCKS:
        raise ValueError(
            f"an interval of {n_samples} samples is too short for {max_lag} lags; "
            "lengthen the interval or shorten the range"
        )
    merged = loss_db >= _LEAST_MERGED_LOSS_DB
    loss_db *= _MERGED_LOSS_SHARE if merged else 1
    turn = math.sqrt(6 * loss_db * math.log(10) / 20) / math.pi * (1 - loss_db / _SINC_SERIES_DB)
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
    grid
        From `plan_blocks`.
    out
        Complex arrays to fill, in place of new ones.

    Returns
    -------
    cross : shape (n_surveillance, n_blocks, n_lags)
    auto : shape (n_blocks, 2 * reach + 1)
        Both are in the samples' unit, squared.
    """
    samples = Samples.of(samples)
    if samples.shape[0] < 2 or samples.shape[1] != grid.n_samples:
        raise ValueError(
            f"samples must have shape (2 or more, {grid.n_samples}), got {samples.shape}"
        )
    n_channels = samples.shape[0]
    shapes = (n_channels - 1, *grid.cross_shape), grid.auto_shape
    if out is None:
        out = np.empty(shapes[0], np.complex64), np.empty(shapes[1], np.complex64)
    short, widths = grid.short_block, (grid.auto_shape[1], grid.n_lags)
    parts = plan_partitions(short, widths, n_channels, 1 + grid.merged)
    start = grid.first_sample + (grid.block - short) // 2
    with (
        in_place("out[0]", out[0], shapes[0]) as cross,
        in_place("out[1]", out[1], shapes[1]) as auto,
    ):
        correlate(samples.layout, parts, start, (-grid.reach, -MARGIN), grid.merged, (cross, auto))
    return out[0], out[1]
