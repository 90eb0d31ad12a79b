"""How a receiver's own clock shows in its samples.

A crystal that runs fast by a share ``e`` tunes high, which puts the signal ``e`` times the carrier
frequency low, and takes more samples, which lowers the channel's offset by ``e`` in every sample.
A tuner rounds its frequency, so the two are tied only roughly, and each is kept.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

#: The largest error that is followed. Plain crystals are sold as good to 100 ppm or better.
MAX_CLOCK_ERROR = 150e-6
#: The largest drift. Twice as much, for a carrier offset that has misled by its sign.
MAX_DRIFT = 2 * MAX_CLOCK_ERROR

_MAX_SHIFT = 0.3  # cycles per sample; beyond it the receivers hear little of the same band


@dataclass(frozen=True, slots=True)
class Clock:
    """A channel's clock against the reference's. Times are in samples from an interval's middle.

    Attributes
    ----------
    shift, chirp
        The carrier offset [cycles per sample], and its growth in each sample.
    drift, bend
        The growth of the channel's offset [samples per sample], and the growth of that.
    """

    shift: float = 0.0
    drift: float = 0.0
    chirp: float = 0.0
    bend: float = 0.0

    @property
    def is_shared(self) -> bool:
        """Whether there is nothing to correct."""
        return self == Clock()

    @property
    def ppm(self) -> float:
        """How much faster the channel is sampled."""
        return -1e6 * self.drift

    def cycles(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The carrier's phase at the channel's own sample times."""
        return (self.shift + self.chirp / 2 * times) * times

    def places(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The channel's sample times at which it heard what the reference did at `times`."""
        return times - (self.drift + self.bend / 2 * times) * times

    def retuned(self, shift: float, chirp: float, period: float) -> "Clock":
        """With more carrier offset, and the drift that goes with it. `period` is the carrier's."""
        return Clock(
            self.shift + shift,
            self.drift + shift * period,
            self.chirp + chirp,
            self.bend + chirp * period,
        )


def carrier_period(rate_hz: float, frequency_hz: float | None) -> float:
    """One cycle of the carrier [samples], which turns a shift into a drift; 0 if not known."""
    return rate_hz / frequency_hz if frequency_hz else 0.0


def drift_of(shift: float, period: float) -> float:
    """The drift that goes with a carrier offset, which the channel's own samples have timed."""
    return shift * period / (1 + shift * period)


def max_shift(period: float) -> float:
    """The largest carrier offset that is followed [cycles per sample]."""
    return min(MAX_CLOCK_ERROR / period, _MAX_SHIFT) if period else _MAX_SHIFT
