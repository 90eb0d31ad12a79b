"""Bring a channel onto the reference's sample times, with a polyphase windowed sinc."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from dsp.clock.model import Clock
from dsp.clock.probes import PROBE_SAMPLES
from numerics.jit import kernel

_PHASES = 2048  # rounding a place to one of these errs by -69 dB at 0.4 of the sample rate
_HELD_SAMPLES = 0.0016  # the delay may move this far under one set of taps: -61 dB at 0.3
_LEAST_RUN, _MOST_RUN = 16, 256  # outputs that share their taps
_GROUP = 16  # taps in one pass; the compiler unrolls them, and vectorises along the samples
_KAISER_BETA = 6.2  # by Kaiser's formula, 65 dB
# What interpolation may add. The shares of the rest are small because, in a short probe, clutter
# leaks into it at about -35 dB of the direct signal.
_FINE_OF_SIGNAL, _FINE_OF_REST = 10**-5.8, 1e-3
_BEARABLE_OF_SIGNAL, _BEARABLE_OF_REST = 1e-5, 0.03


@dataclass(frozen=True, slots=True)
class Resampler:
    """An interpolator of `n_taps`, which passes `bandwidth` of the sample rate."""

    n_taps: int
    bandwidth: float = 1.0

    @property
    def trims(self) -> bool:
        """Whether it cuts off the band's edges, so that every channel must go through it."""
        return self.bandwidth < 1

    def __call__(
        self, samples: NDArray[np.complex64], clock: Clock, out: NDArray[np.complex64]
    ) -> None:
        """Fill `out`, shape (n,), from `samples`, which reach equally far beyond both its ends."""
        n, margin = len(out), (len(samples) - len(out)) // 2
        steepest = abs(clock.drift) + abs(clock.bend) * n / 2
        if not steepest * n / 2 + self.n_taps / 2 + 1 <= margin:
            raise ValueError(f"a margin of {margin} samples is too small for {clock}")
        runs = _HELD_SAMPLES / max(steepest, _HELD_SAMPLES / _MOST_RUN) // _LEAST_RUN
        run = _LEAST_RUN * max(int(runs), 1)
        source, target = samples.view(np.float32), out.view(np.float32)
        _resample(source, _taps(self), margin, float(clock.drift), float(clock.bend), run, target)


#: Good to -60 dB within 0.435 of the sample rate, and within 0.465.
SHORT, LONG = Resampler(32), Resampler(64)
#: Flat to 0.40 of the sample rate, and 60 dB down from 0.46.
TRIMMING = Resampler(64, 0.86)


def choose_resampler(shared: NDArray[np.float64], rest: float) -> Resampler:
    """The cheapest resampler whose error does not matter.

    A signal that fills the band cannot be interpolated at the edges, where it is aliased too. So
    those are cut off.

    Parameters
    ----------
    shared : shape (PROBE_SAMPLES,)
        The spectrum of the part of a channel that the reference explains.
    rest
        The power of all else in it, on the same scale.
    """
    power = shared.sum()
    if shared @ _errors(SHORT) <= max(_FINE_OF_SIGNAL * power, _FINE_OF_REST * rest):
        return SHORT
    bearable = max(_BEARABLE_OF_SIGNAL * power, _BEARABLE_OF_REST * rest)
    return LONG if shared @ _errors(LONG) <= bearable else TRIMMING


@functools.cache
def _taps(resampler: Resampler) -> NDArray[np.float32]:
    """Row ``p`` gives the value at ``p / _PHASES`` after the last sample of its first half."""
    half = resampler.n_taps // 2
    offsets = np.arange(1 - half, half + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = scipy.special.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (offsets / half) ** 2, 0, None)))
    taps = np.sinc(resampler.bandwidth * offsets) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@functools.cache
def _errors(resampler: Resampler) -> NDArray[np.float64]:
    """The mean square error at each of a probe's frequencies."""
    rows = np.arange(0, _PHASES, _PHASES // 16)
    places = resampler.n_taps // 2 - 1 + rows[:, None] / _PHASES
    ideal = np.exp(-2j * np.pi * scipy.fft.fftfreq(PROBE_SAMPLES) * places)
    return np.mean(
        np.abs(scipy.fft.fft(_taps(resampler)[rows], PROBE_SAMPLES) - ideal) ** 2, axis=0
    )


@kernel(fastmath=True)
def _resample(
    source: NDArray[np.float32],
    table: NDArray[np.float32],
    margin: int,
    drift: float,
    bend: float,
    run: int,
    out: NDArray[np.float32],
) -> None:
    n, n_taps = len(out) // 2, table.shape[1]
    sums, taps = np.empty(2 * _MOST_RUN, np.float32), np.empty(_GROUP, np.float32)
    for start in range(0, n, run):
        count = min(run, n - start)
        time = start + (count - 1 - n) / 2
        later = -(drift + bend / 2 * time) * time
        whole = math.floor(later)
        phase, first = (
            int((later - whole) * _PHASES + 0.5),
            margin + start + whole + 1 - n_taps // 2,
        )
        for i in range(2 * count):
            sums[i] = 0
        for group in range(0, n_taps, _GROUP):
            for tap in range(_GROUP):
                taps[tap] = table[phase, group + tap]
            values = source[2 * (first + group) :]
            for i in range(2 * count):
                total = sums[i]
                for tap in range(_GROUP):
                    total += taps[tap] * values[i + 2 * tap]
                sums[i] = total
        target = out[2 * start :]
        for i in range(2 * count):
            target[i] = sums[i]
