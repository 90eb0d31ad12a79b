"""Short stretches all along an interval, and how a phase turns from one to the next."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from dsp.clock.carrier import vertex

#: Long beside the delays of strong clutter, and short beside a cycle of hum.
PROBE_SAMPLES = 1024

_LEAST_PROBES = 32  # random phases then seldom agree by more than 0.6
_PROBES_PER_S = 32  # a phase that walks by 40 degrees in a second moves by 7 between them
_MOST_SPACING = 24_576  # samples; three of the aligner's probes, whose carrier offset is refined
_SLOTS = 4  # each probe takes one of these at random, so that no frequency passes for another
_PADDING = 4
_CHIRP_STEP = 2.0  # cycles per interval squared; half of it errs by 45 degrees at the ends
_MOST_CHIRPS = 128  # each way
_OUTLIER = 2.0  # times the median; a spark counts no more than this


class Turn(NamedTuple):
    """A frequency and its growth, per sample, and how well the phases follow them: 0 to 1."""

    shift: float
    chirp: float
    agreement: float


class Probes:
    """The places of the probes in an interval of `n_samples`, at least two probes long.

    Attributes
    ----------
    starts, times : shape (n_probes,)
        Each probe's first sample, and its middle in samples from the interval's.
    """

    def __init__(self, n_samples: int, rate_hz: float) -> None:
        spacing = max(min(rate_hz / _PROBES_PER_S, _MOST_SPACING), PROBE_SAMPLES)
        count = max(math.ceil(n_samples / spacing), _LEAST_PROBES)
        self._slots = _SLOTS * np.arange(count) + np.random.default_rng(0).integers(
            0, _SLOTS, count
        )
        self._slot = (n_samples - PROBE_SAMPLES) // (_SLOTS * count - 1)
        self._size = scipy.fft.next_fast_len(_PADDING * _SLOTS * count)
        self.n_samples = n_samples
        self.starts = self._slots * self._slot
        self.times = self.starts + (PROBE_SAMPLES - 1 - n_samples) / 2

    def strongest_turn(self, gains: NDArray[np.complexfloating], max_chirp: float = 0.0) -> Turn:
        """The turn that fits one complex gain for each probe best."""
        sizes = np.abs(gains).astype(float)
        capped = np.minimum(sizes, _OUTLIER * np.median(sizes))
        if not (np.isfinite(sizes).all() and capped.any()):
            return Turn(0.0, 0.0, 0.0)
        gains = gains * (capped / capped.sum() / np.where(sizes > 0, sizes, 1))
        step = _CHIRP_STEP / self.n_samples**2
        reach = min(round(max_chirp / step), _MOST_CHIRPS)
        chirps = step * np.arange(-reach, reach + 1)
        grid = np.zeros((len(chirps), self._size), np.complex64)
        grid[:, self._slots] = gains * np.exp(-1j * np.pi * np.outer(chirps, self.times**2))
        levels = np.abs(scipy.fft.fft(grid, overwrite_x=True))
        row, peak = divmod(int(levels.argmax()), self._size)
        place = peak + vertex(*levels[row].take([peak - 1, peak, peak + 1], mode="wrap"))
        shift = ((place / self._size + 0.5) % 1 - 0.5) / self._slot
        return Turn(shift, float(chirps[row]), float(levels[row, peak]))
