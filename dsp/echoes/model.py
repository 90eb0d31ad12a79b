"""Fit one echo to the block correlations, and subtract it.

At time ``t``, from -1/2 to 1/2 of the interval, an echo adds to ``cross[b, l]``::

    amplitude * exp(2j pi (cycles t + sweep t^2 / 2)) * auto[b, l - delay - walk t]

``cycles`` is its Doppler and ``sweep`` its Doppler rate, both per interval. ``walk`` is its range
walk: the change of its delay, which follows from the Doppler and the carrier.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp import simd
from dsp.checks import as_array, in_place
from dsp.interpolation import HALF_TAPS, PHASES, TAPS
from dsp.simd import PAIRS
from numerics.jit import kernel

# All of these are empirical.
_SWEEP_EVIDENCE = 3.0  # log-likelihood that a sweep must add, so that noise does not get one
_FREE_SWEEP_SNR = 100  # above this, even a sweep that rounds to zero is worth refining
_MIN_SLICES = 16  # the fit works on sums of blocks: at least so many
_SLICES_PER_SWEEP = 2.5  # and enough that a swept phase turns under 0.2 cycles within one
_STEPS = 0.5, 0.5, 0.2, 0.08  # of the parabolic search [columns, or cycles of sweep]
_CLIMB_COLUMNS = 2  # those steps together move the peak less far than this
_BLOCKS_AHEAD = 8  # rows lie too far apart for the processor to foresee, so they are asked for


class Motion(NamedTuple):
    """How echoes can move within an interval.

    Attributes
    ----------
    walk_per_cycle
        Change of delay [samples] per cycle of Doppler: minus the sample rate over the carrier.
    max_sweep
        The largest change of Doppler to look for [cycles per interval].
    """

    walk_per_cycle: float = 0.0
    max_sweep: int = 6


class EchoPath(NamedTuple):
    """An echo's course through one interval.

    Attributes
    ----------
    column
        Its delay at the middle of the interval, as a column of the cross-correlations.
    cycles, sweep
        Its Doppler there [cycles per interval], and the change of that over the interval.
    walk
        The change of its delay over the interval [samples].
    """

    column: float
    cycles: float
    sweep: float
    walk: float


def fit_echo(
    cross: ArrayLike, window: ArrayLike, guess: EchoPath, sweeps: tuple[int, int], scales: ArrayLike
) -> tuple[EchoPath, NDArray[np.complex128]]:
    """Climb from a guess to the nearest peak of the likelihood.

    Parameters
    ----------
    cross : array_like, shape (n_channels, n_blocks, n_lags)
    window : array_like, shape (n_blocks,)
        The Doppler window.
    guess
        Where to start. Its walk is kept, and its sweep is not used.
    sweeps
        The least and the greatest sweep to try [cycles per interval].
    scales : array_like, shape (n_channels,)
        The inverse noise powers of the channels' maps.

    Returns
    -------
    path : EchoPath
    peaks : ndarray, shape (n_channels,)
        Each map's complex value along that path.
    """
    cross = as_array("cross", cross, np.complex64, ("n_channels", "n_blocks", "n_lags"))
    window = as_array("window", window, np.float32, (cross.shape[1],))
    scales = as_array("scales", scales, np.float64, (len(cross),))
    guess = _checked(guess)._replace(column=min(max(float(guess[0]), 0.0), cross.shape[2] - 1.0))
    least, most = map(int, sweeps)
    column, cycles, sweep, peaks = _fit(cross, window, guess, least, most, scales, TAPS)
    if not cmath.isfinite(column + cycles + sweep + peaks.sum()):
        raise ValueError("cross is not finite near an echo; leave out intervals with NaN samples")
    return EchoPath(column, cycles, sweep, guess.walk), peaks


def subtract_echo(
    cross: NDArray[np.complex64],
    columns: slice,
    auto: ArrayLike,
    path: EchoPath,
    amplitudes: ArrayLike,
    cycles_per_lag: float = 0.0,
) -> None:
    """Subtract an echo from some columns of `cross`, in place.

    Parameters
    ----------
    cross : complex ndarray, shape (n_channels, n_blocks, n_lags)
    columns
        Consecutive columns, beyond which the echo is negligible.
    auto : array_like, shape (n_blocks, 2 * reach + 1)
        The reference's block autocorrelations.
    path
        From `fit_echo`.
    amplitudes : array_like, shape (n_channels,)
        The echo's complex gain on the reference, in each channel.
    cycles_per_lag
        Its Doppler [cycles per sample], by which its sidelobes turn along range.
    """
    with in_place("cross", cross, ("n_channels", "n_blocks", "n_lags")) as blocks:
        n_channels, n_blocks, n_lags = blocks.shape
        auto = as_array("auto", auto, np.complex64, (n_blocks, 2 * (n_lags + HALF_TAPS) - 1))
        gains = as_array("amplitudes", amplitudes, np.complex128, (n_channels,))
        first, stop, _ = columns.indices(n_lags)
        path = _checked(path)
        turns = np.exp(2j * np.pi * cycles_per_lag * (np.arange(first, stop) - path.column))
        _subtract(blocks, first, turns.astype(np.complex64), auto, path, gains, TAPS)


def _checked(path: EchoPath) -> EchoPath:
    """The path as floats, which are small enough to become indices."""
    if not sum(map(abs, path)) < 2**31:
        raise ValueError(f"an echo's path must be finite and near the map, got {path}")
    return EchoPath(*map(float, path))


@kernel(fastmath=True, inline="always")
def _phase_row(fraction: float) -> int:
    """The row of the interpolator's taps. It is in bounds even if NaN has spoilt the fit."""
    return min(max(int(fraction * PHASES + 0.5), 0), PHASES)


@kernel(fastmath=True, forceinline=True)
def _interpolate(row: NDArray[np.complex64], position: float, taps: NDArray[np.float32]) -> complex:
    whole = math.floor(position)
    weights = taps[_phase_row(position - whole)]
    value = 0j
    for i in range(2 * HALF_TAPS):
        value += weights[i] * row[min(max(whole + i + 1 - HALF_TAPS, 0), len(row) - 1)]
    return value


@kernel(fastmath=True, forceinline=True)
def _slice_sums(
    cross: NDArray[np.complex64],
    window: NDArray[np.float32],
    first: int,
    width: int,
    cycles: float,
    n_slices: int,
) -> NDArray[np.complex64]:
    """Stop the echo's phase, and sum the blocks of each slice: (channels, slices, width)."""
    n_blocks = len(window)
    sums = np.zeros((len(cross), n_slices, width), np.complex64)
    step = cmath.exp(-2j * math.pi * cycles / n_blocks)
    for channel in range(len(cross)):
        turn = cmath.exp(-2j * math.pi * cycles * (0.5 / n_blocks - 0.5))
        for b in range(n_blocks):
            weight = np.complex64(turn * window[b])
            at = (channel * n_blocks + b) * cross.shape[2] + first
            s = b * n_slices // n_blocks
            for i in range(0, width + PAIRS, PAIRS):
                simd.prefetch(cross, at + 2 * _BLOCKS_AHEAD * cross.shape[2] + min(i, width))
            for i in range(0, width - PAIRS + 1, PAIRS):
                to = (channel * n_slices + s) * width + i
                stopped = simd.times(simd.load(cross, at + i), simd.fill(weight))
                simd.store(sums, to, simd.load(sums, to) + stopped)
            for i in range(width // PAIRS * PAIRS, width):
                sums[channel, s, i] += weight * cross[channel, b, first + i]
            turn *= step
    return sums


@kernel(fastmath=True, forceinline=True)
def _along_walk(
    sums: NDArray[np.complex64],
    column: float,
    walk: float,
    taps: NDArray[np.float32],
    series: NDArray[np.complex128],
) -> None:
    n_slices = sums.shape[1]
    for channel in range(len(sums)):
        for s in range(n_slices):
            position = column + walk * ((s + 0.5) / n_slices - 0.5)
            series[channel, s] = _interpolate(sums[channel, s], position, taps)


@kernel(fastmath=True, forceinline=True)
def _power(
    series: NDArray[np.complex128],
    shift: float,
    sweep: float,
    scales: NDArray[np.float64],
    peaks: NDArray[np.complex128],
) -> float:
    """Power over noise, summed over channels. Each channel's value is left in `peaks`."""
    dt = 1 / series.shape[1]
    t = dt / 2 - 0.5
    turn = cmath.exp(-2j * math.pi * (shift * t + sweep * t * t / 2))
    step = cmath.exp(-2j * math.pi * (shift * dt + sweep * (t + dt / 2) * dt))
    bend = cmath.exp(-2j * math.pi * sweep * dt * dt)
    peaks[:] = 0
    for s in range(series.shape[1]):
        for channel in range(len(series)):
            peaks[channel] += series[channel, s] * turn
        turn *= step
        step *= bend
    total = 0.0
    for channel in range(len(series)):
        total += (peaks[channel].real ** 2 + peaks[channel].imag ** 2) * scales[channel]
    return total


@kernel(fastmath=True, forceinline=True)
def _coarse_peak(
    series: NDArray[np.complex128], least_sweep: int, most_sweep: int, scales: NDArray[np.float64]
) -> tuple[float, float, float]:
    """The best power less its sweep's cost, and its place in half cycles and whole sweeps."""
    n, dt = series.shape[1], 1 / series.shape[1]
    # A swept echo's brightest cell may be far from its middle.
    widest = 1 + min(max(-least_sweep, most_sweep), most_sweep - least_sweep) // 2
    shifts = np.empty((2 * widest + 1, n), np.complex64)
    for row in range(len(shifts)):
        turn, step = 1 + 0j, cmath.exp(-1j * math.pi * (row - widest) * dt)
        for s in range(n):
            shifts[row, s], turn = turn, turn * step
    straight = np.empty(series.shape, np.complex64)
    best, shift, sweep = -np.inf, 0.0, 0.0
    for trial in range(least_sweep, most_sweep + 1):
        step = cmath.exp(-2j * math.pi * trial * (dt - 0.5) * dt)
        turn, bend = 1 + 0j, cmath.exp(-2j * math.pi * trial * dt * dt)
        for s in range(n):
            for channel in range(len(series)):
                straight[channel, s] = series[channel, s] * turn
            turn, step = turn * step, step * bend
        reach = 1 + min(abs(trial), most_sweep - least_sweep) // 2
        evidence = _SWEEP_EVIDENCE + math.log1p(trial**2) if trial else 0.0
        for half_cycles in range(-reach, reach + 1):
            value = -evidence
            for channel in range(len(series)):
                sums = simd.fill(0.0)
                for s in range(0, n, PAIRS):
                    turns = simd.load(shifts, (half_cycles + widest) * n + s)
                    sums = sums + simd.times(simd.load(straight, channel * n + s), turns)
                peak = np.complex128(simd.total(sums))
                value += (peak.real**2 + peak.imag**2) * scales[channel]
            if value > best:
                best, shift, sweep = value, half_cycles / 2, float(trial)
    return best, shift, sweep


@kernel(fastmath=True, forceinline=True)
def _vertex(before: float, middle: float, after: float) -> float:
    """The move, of at most one step, toward the top of a parabola through three values."""
    bend = 2 * middle - before - after
    if bend <= 0:
        return 1.0 if after > before else -1.0
    return min(max(0.5 * (after - before) / bend, -1.0), 1.0)


@kernel(fastmath=True)
def _fit(
    cross: NDArray[np.complex64],
    window: NDArray[np.float32],
    guess: EchoPath,
    least_sweep: int,
    most_sweep: int,
    scales: NDArray[np.float64],
    taps: NDArray[np.float32],
) -> tuple[float, float, float, NDArray[np.complex128]]:
    """The peak's column, cycles, sweep and value per channel."""
    column, cycles, _, walk = guess
    half = HALF_TAPS + _CLIMB_COLUMNS + int(abs(walk) / 2)
    first = min(max(int(column) - half, 0), cross.shape[2] - 1)
    width = min(int(column) + half + 1, cross.shape[2]) - first
    n_slices, fastest = _MIN_SLICES, max(-least_sweep, most_sweep)
    while n_slices < _SLICES_PER_SWEEP * fastest and 2 * n_slices <= len(window):
        n_slices *= 2
    sums = _slice_sums(cross, window, first, width, cycles, n_slices)
    column -= first
    series = np.empty((len(cross), n_slices), np.complex128)
    peaks = np.empty(len(cross), np.complex128)
    _along_walk(sums, column, walk, taps, series)

    best, shift, sweep = _coarse_peak(series, least_sweep, most_sweep, scales)
    free_sweep = sweep != 0 or best > _FREE_SWEEP_SNR
    for size in _STEPS:
        _along_walk(sums, column - size, walk, taps, series)
        before = _power(series, shift, sweep, scales, peaks)
        _along_walk(sums, column + size, walk, taps, series)
        after = _power(series, shift, sweep, scales, peaks)
        _along_walk(sums, column, walk, taps, series)
        column += size * _vertex(before, _power(series, shift, sweep, scales, peaks), after)
        _along_walk(sums, column, walk, taps, series)
        shift += (size / 2) * _vertex(
            _power(series, shift - size / 2, sweep, scales, peaks),
            _power(series, shift, sweep, scales, peaks),
            _power(series, shift + size / 2, sweep, scales, peaks),
        )
        if free_sweep:
            sweep += size * _vertex(
                _power(series, shift, sweep - size, scales, peaks),
                _power(series, shift, sweep, scales, peaks),
                _power(series, shift, sweep + size, scales, peaks),
            )
    _power(series, shift, sweep, scales, peaks)
    angle = math.pi * shift / n_slices + 1e-9  # undo what summing a slice cost the peak
    for channel in range(len(peaks)):
        peaks[channel] *= angle / math.sin(angle)
    return column + first, cycles + shift, sweep, peaks


@kernel(fastmath=True)
def _subtract(
    cross: NDArray[np.complex64],
    first: int,
    turns: NDArray[np.complex64],
    auto: NDArray[np.complex64],
    path: EchoPath,
    amplitudes: NDArray[np.complex128],
    taps: NDArray[np.float32],
) -> None:
    column, cycles, sweep, walk = path
    n_blocks, reach = auto.shape[0], auto.shape[1] // 2
    width, n_lags = len(turns), cross.shape[2]
    whole_width = width // PAIRS * PAIRS
    tail = np.empty(PAIRS, np.complex64)
    t, dt = 0.5 / n_blocks - 0.5, 1 / n_blocks
    turn = cmath.exp(2j * math.pi * (cycles * t + sweep * t * t / 2))
    step = cmath.exp(2j * math.pi * (cycles * dt + sweep * (t + dt / 2) * dt))
    bend = cmath.exp(2j * math.pi * sweep * dt * dt)
    for b in range(n_blocks):
        position = reach - column - walk * (t + b * dt)
        whole = math.floor(position)
        row = _phase_row(position - whole) * 2 * HALF_TAPS
        start = min(max(whole + first + 1 - HALF_TAPS, 0), 2 * (reach - HALF_TAPS + 1) - width)
        start += b * auto.shape[1]
        ahead = start + _BLOCKS_AHEAD * auto.shape[1]
        for i in range(whole_width, width + 3 * PAIRS, PAIRS):
            simd.prefetch(auto, ahead + i)
        for channel in range(len(cross)):
            at = (channel * n_blocks + b) * n_lags + first
            weight = np.complex64(amplitudes[channel] * turn)
            for i in range(0, whole_width, PAIRS):
                simd.prefetch(auto, ahead + i)
                simd.prefetch(cross, at + _BLOCKS_AHEAD * n_lags + i)
                gains = simd.times(simd.load(turns, i), simd.fill(weight))
                echo = simd.times(simd.filtered(auto, start + i, taps, row), gains)
                simd.store(cross, at + i, simd.load(cross, at + i) - echo)
            simd.prefetch(cross, at + _BLOCKS_AHEAD * n_lags + width)
            if whole_width < width:
                last = max(start + width - PAIRS, 0)
                simd.store(tail, 0, simd.filtered(auto, last, taps, row))
                for i in range(whole_width, width):
                    cross[channel, b, first + i] -= weight * turns[i] * tail[start + i - last]
        turn *= step
        step *= bend
