"""Cell-averaging, greatest-of, smallest-of and ordered-statistic detectors.

Neighbouring cells of a map share their noise: along Doppler through the window, and along range
because the programme is narrower than the sample rate. Training cells are therefore spaced until
they are nearly independent, and the threshold allows for the correlation that is left.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp import simd
from dsp.cfar.thresholds import rank_of, threshold_factor
from dsp.checks import as_array
from dsp.simd import FLOATS
from numerics.jit import kernel

KINDS = ("os", "ca", "go", "so")
AXES = ("2d", "doppler", "range")

#: A cell over its threshold. Powers are in the map's units; ``noise`` is the local mean.
HIT = np.dtype(
    [("lag", "i4"), ("bin", "i4"), ("power", "f4"), ("noise", "f4"), ("threshold", "f4")]
)

# These are empirical. More training cells lose less, but follow uneven noise less closely.
_INDEPENDENT = 0.06  # cells with a squared correlation below this count as independent
_ACROSS = 3  # training lags on each side, in two dimensions
_TRAIN_2D, _TRAIN_1D = 6, 16  # on each side: 84 cells in two dimensions, and 32 in one
_FEWEST_TRAIN = 4  # the spacing leaves room in the map for this many on each side
_INDEPENDENCE_STEPS = 20  # it is rounded to these, so that few tables of factors are made
_SIGN_CHECKS = 256  # cells looked at, to refuse a map in decibels without a pass over it
_OS, _CA, _GO, _SO = range(4)


class Cfar:
    """A detector set by its false-alarm probability per cell.

    Parameters
    ----------
    pfa
        The probability that a cell of noise is a hit, between 0 and 1.
    kind, axis
        One of `KINDS` and one of `AXES`. In two dimensions the guard is a band of Doppler across
        all ranges, since an echo of a quiet programme is long in range.
    train, guard
        Independent cells on each side. `train` defaults to 6 in two dimensions, else 16.
    looks
        How many channels were averaged into the map.
    """

    def __init__(
        self,
        *,
        pfa: float,
        kind: str = "os",
        axis: str = "2d",
        train: int | None = None,
        guard: int = 1,
        looks: int = 1,
    ) -> None:
        if kind not in KINDS or axis not in AXES or not 0 < pfa < 1:
            raise ValueError(
                f"need a kind in {KINDS}, an axis in {AXES} and 0 < pfa < 1; "
                f"got {kind}, {axis} and {pfa}"
            )
        if (train or 0) < 0 or guard < 0 or looks < 1 or (train or 0) % 1 or guard % 1:
            raise ValueError(
                "need whole numbers with train >= 1, guard >= 0 and looks >= 1, "
                f"got {train}, {guard} and {looks}"
            )
        self._kind, self._axis, self.pfa, self.looks = kind, axis, pfa, looks
        self._train = int(train or (_TRAIN_2D if axis == "2d" else _TRAIN_1D))
        self._guard = int(guard)

    def __call__(
        self,
        power: ArrayLike,
        lag_correlation: ArrayLike | None = None,
        bin_correlation: ArrayLike | None = None,
        notch: ArrayLike | None = None,
        *,
        among: ArrayLike | None = None,
    ) -> NDArray[np.void]:
        """Find the cells above their thresholds, as `HIT` rows.

        Parameters
        ----------
        power : array_like, shape (n_lags, n_bins)
            In any linear unit; not decibels.
        lag_correlation, bin_correlation : array_like, shape (n,)
            Squared correlation of noise in cells 0, 1, 2... apart. Independent if None.
        notch : array_like of bool, shape (n_bins,)
            Bins that hold clutter, or no noise. They are tested, but train only along range.
        among : array_like of int, shape (n,)
            The only cells to test, as ascending indices into the flattened map.

        Returns
        -------
        ndarray of `HIT`, shape (n_hits,)
            In order of lag, then of bin.
        """
        power = as_array("power", power, np.float32, ("n_lags", "n_bins"), allow_empty=True)
        if (power.ravel()[:: power.size // _SIGN_CHECKS | 1] < 0).any():
            raise ValueError("power must not be negative; give it as a ratio, not in decibels")
        n_lags, n_bins = power.shape
        trains = np.ones(n_bins, np.float32)
        if notch is not None and self._axis != "range":
            trains[as_array("notch", notch, np.bool_, (n_bins,), allow_empty=True)] = 0
        along_range = self._axis == "range"
        lags, lag_independence = self._offsets(
            lag_correlation, n_lags, along_range, self._axis == "2d"
        )
        bins, bin_independence = self._offsets(bin_correlation, n_bins, not along_range, False)
        steps = max(round(lag_independence * bin_independence * _INDEPENDENCE_STEPS), 1)
        independence = steps / _INDEPENDENCE_STEPS
        table = _factors(self._kind, len(lags), len(bins), self.pfa, self.looks, independence)
        kind = KINDS.index(self._kind)
        if among is not None:
            where = np.ravel_multi_index((np.ravel(among),), (power.size,))  # checks the bounds
        elif kind == _OS:
            where = np.flatnonzero(_ordered(power, trains, lags, bins, table))
        else:
            where = np.flatnonzero(_averaged(power, trains, lags, bins, table, kind, along_range))
        hits = np.empty(len(where), HIT)
        hits["lag"], hits["bin"] = np.divmod(where, n_bins)
        hits["power"] = power.ravel()[where]
        hits["noise"], hits["threshold"] = _levels(
            power, trains, lags, bins, table, kind, along_range, where
        )
        return hits if among is None else hits[hits["power"] > hits["threshold"]]

    def _offsets(
        self, correlation: ArrayLike | None, size: int, along: bool, across: bool
    ) -> tuple[NDArray[np.int64], float]:
        """Training offsets on one axis, and how many independent cells each is worth."""
        if not along and not across:
            return np.zeros(1, np.int64), 1.0
        side = np.arange(self._guard + 1, self._guard + self._train + 1)
        steps = np.concatenate([-side[::-1], side]) if along else np.arange(-_ACROSS, _ACROSS + 1)
        if correlation is None:
            return steps, 1.0
        correlation = as_array("a correlation", correlation, np.float64, ("n",))
        if not correlation[0] > 0 or not correlation.min() >= 0:
            raise ValueError("a squared correlation must start above 0, and never be negative")
        widest = max(1, size // (2 * (self._guard + _FEWEST_TRAIN) if along else 4 * _ACROSS))
        apart = np.flatnonzero(correlation[1 : widest + 1] < _INDEPENDENT)
        offsets = steps * (apart[0] + 1 if len(apart) else widest)
        distances = np.abs(offsets[:, None] - offsets)
        shared = np.append(correlation, 0).take(distances, mode="clip")
        return offsets, float(len(offsets) / shared.sum())


@functools.lru_cache(maxsize=256)
def _factors(
    kind: str, n_lags: int, n_bins: int, pfa: float, looks: int, independence: float
) -> NDArray[np.float32]:
    """By training cells at hand: the factor, the factor when a side is cut, and the OS rank.

    The last row turns the ordered statistic into a mean.
    """
    from scipy.special import gammaincinv

    table = np.full((4, n_lags * n_bins + 1), np.inf, np.float32)
    # With under a third of its cells on an axis, a cell is too near an edge to be judged.
    counts = {
        i * j
        for i in range(-(-n_lags // 3), n_lags + 1)
        for j in range(-(-n_bins // 3), n_bins + 1)
    }
    for count in counts:
        table[0, count] = table[1, count] = threshold_factor(kind, count, pfa, looks, independence)
        if kind in ("go", "so"):
            table[1, count] = threshold_factor("ca", count, pfa, looks, independence)
        table[2, count] = rank_of(count)
        table[3, count] = looks / gammaincinv(looks, rank_of(count) / (count + 1))
    return table


@kernel
def _ordered(
    power: NDArray[np.float32],
    trains: NDArray[np.float32],
    lags: NDArray[np.int64],
    bins: NDArray[np.int64],
    table: NDArray[np.float32],
) -> NDArray[np.bool_]:
    """A cell passes if enough training cells lie below it over the factor: no sorting needed."""
    n_lags, n_bins = power.shape
    pad = max(bins[-1], 0)
    padded = np.full((n_lags, n_bins + 2 * pad + 2 * FLOATS), np.inf, np.float32)
    for lag in range(n_lags):
        source, target = power[lag], padded[lag, pad:]
        for k in range(n_bins):
            target[k] = source[k] if trains[k] else np.inf
    bins_at_hand = np.zeros(n_bins, np.int64)
    for k in range(n_bins):
        for offset in bins:
            if 0 <= k + offset < n_bins and trains[k + offset]:
                bins_at_hand[k] += 1
    found = np.empty(power.shape, np.bool_)
    inverse, needed = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    limit = np.zeros(n_bins + 2 * FLOATS, np.float32)
    below = np.empty_like(limit)
    starts, known = np.empty(len(lags) * len(bins), np.int64), -1
    for lag in range(n_lags):
        lags_at_hand = 0
        for offset in lags:
            if 0 <= lag + offset < n_lags:
                for i in range(len(bins)):
                    start = (lag + offset) * padded.shape[1] + pad + bins[i]
                    starts[lags_at_hand * len(bins) + i] = start
                lags_at_hand += 1
        if lags_at_hand != known:
            known = lags_at_hand
            for k in range(n_bins):
                inverse[k] = 1 / table[0, known * bins_at_hand[k]]
                needed[k] = table[2, known * bins_at_hand[k]]
        row = power[lag]
        for k in range(n_bins):
            limit[k] = row[k] * inverse[k]
        for k in range(0, n_bins, 2 * FLOATS):
            left, right = simd.load(limit, k), simd.load(limit, k + FLOATS)
            n_left = n_right = simd.fill(0.0)
            for i in range(known * len(bins)):
                n_left = n_left + simd.below(simd.load(padded, starts[i] + k), left)
                n_right = n_right + simd.below(simd.load(padded, starts[i] + k + FLOATS), right)
            simd.store(below, k, n_left)
            simd.store(below, k + FLOATS, n_right)
        passed = found[lag]
        for k in range(n_bins):
            passed[k] = below[k] >= needed[k]
    return found


@kernel(inline="always")
def _mean_and_factor(
    before: float, after: float, n_before: int, n_after: int, table: NDArray[np.float32], kind: int
) -> tuple[float, float]:
    count = n_before + n_after
    if kind == _CA or n_before != n_after or count == 0:
        return (before + after) / max(count, 1), table[1, count]
    return (max(before, after) if kind == _GO else min(before, after)) / n_before, table[0, count]


@kernel
def _averaged(
    power: NDArray[np.float32],
    trains: NDArray[np.float32],
    lags: NDArray[np.int64],
    bins: NDArray[np.int64],
    table: NDArray[np.float32],
    kind: int,
    along_range: bool,
) -> NDArray[np.bool_]:
    n_lags, n_bins = power.shape
    found = np.empty(power.shape, np.bool_)
    sums, counts = np.empty((2, n_bins), np.float32), np.empty((2, n_bins), np.float32)
    for lag in range(n_lags):
        sums[:], counts[:] = 0, 0
        for lag_offset in lags:
            if 0 <= lag + lag_offset < n_lags:
                for offset in bins:
                    side = int((lag_offset if along_range else offset) > 0)
                    first, shifted = max(0, -offset), max(0, offset)
                    cells, used = power[lag + lag_offset, shifted:], trains[shifted:]
                    total, count = sums[side, first:], counts[side, first:]
                    for k in range(n_bins - abs(offset)):
                        total[k] += cells[k] * used[k]
                        count[k] += used[k]
        for k in range(n_bins):
            mean, factor = _mean_and_factor(
                sums[0, k], sums[1, k], int(counts[0, k]), int(counts[1, k]), table, kind
            )
            found[lag, k] = power[lag, k] > mean * factor
    return found


@kernel
def _levels(
    power: NDArray[np.float32],
    trains: NDArray[np.float32],
    lags: NDArray[np.int64],
    bins: NDArray[np.int64],
    table: NDArray[np.float32],
    kind: int,
    along_range: bool,
    where: NDArray[np.int64],
) -> NDArray[np.float32]:
    """The local mean noise and the threshold of each found cell, shape (2, n)."""
    n_lags, n_bins = power.shape
    levels = np.empty((2, len(where)), np.float32)
    cells = np.empty(len(lags) * len(bins), np.float32)
    for i in range(len(where)):
        lag, k = divmod(where[i], n_bins)
        count, n_after, before, after = 0, 0, 0.0, 0.0
        for lag_offset in lags:
            for offset in bins:
                if (
                    0 <= lag + lag_offset < n_lags
                    and 0 <= k + offset < n_bins
                    and trains[k + offset]
                ):
                    cells[count] = power[lag + lag_offset, k + offset]
                    if (lag_offset if along_range else offset) > 0:
                        after, n_after = after + cells[count], n_after + 1
                    else:
                        before += cells[count]
                    count += 1
        if kind == _OS:
            level = _ranked(cells, count, int(table[2, count]))
            levels[0, i], levels[1, i] = level * table[3, count], level * table[0, count]
        else:
            mean, factor = _mean_and_factor(before, after, count - n_after, n_after, table, kind)
            levels[0, i], levels[1, i] = mean, mean * factor
    return levels


@kernel
def _ranked(cells: NDArray[np.float32], count: int, rank: int) -> float:
    """The rank-th smallest of the first `count` cells. Counting vectorises; sorting does not."""
    low, high = -np.inf, np.inf
    for i in range(count):
        value = cells[i]
        if low < value < high:
            at_most = 0
            for j in range(count):
                at_most += cells[j] <= value
            if at_most >= rank:
                high = value
            else:
                low = value
    return high
