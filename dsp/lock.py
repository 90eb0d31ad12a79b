"""What the aligner remembers of one channel, and the offset that follows from it at any time.

The memory is finite and holds only measurements, so that whoever makes the same few measurements
arrives at the very same state.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from dsp.clock.model import MAX_DRIFT, Clock, drift_of

# How far a separate clock strays from what its carrier foretells: 2 Hz of phase noise at 100 MHz.
_STRAY_DRIFT = 0.02e-6
# Offsets show a drift of their own if a line through them climbs by more than the programme moves
# them and than noise does, and if they lie on it. Empirical: a slip is off it by 0.3 of the climb.
_LEAST_CLIMB_SAMPLES, _CLIMB_SIGMAS, _OFF_LINE = 0.45, 3, 0.2
_LEAST_FOR_A_LINE = 3
_NO_SLACK_SAMPLES = 0.5  # no more than rounding an offset leaves


class OffsetMeasurement(NamedTuple):
    """One measurement of the offset [samples], with its standard deviation.

    `at` is the reference's sample where it was made, and `shift` the carrier offset there
    [cycles per sample].
    """

    offset: float
    sigma: float
    coherence: float
    at: float = 0.0
    shift: float = 0.0


@dataclass(frozen=True)
class Lock:
    """The last few measurements, the run of failed searches, and the latest carrier offset.

    Attributes
    ----------
    period
        The carrier's [samples], or 0 if that is not known; None if clocks are not followed.
    """

    measurements: tuple[OffsetMeasurement, ...] = ()
    failures: int = 0
    shift: float = 0.0
    period: float | None = None

    @property
    def offset(self) -> float:
        """The offset at the last measurement; 0 before the first."""
        return self.offset_at(self.measurements[-1].at) if self.measurements else 0.0

    @property
    def coherence(self) -> float:
        """The best of the measurements; 1 before the first."""
        return max((measurement.coherence for measurement in self.measurements), default=1.0)

    @property
    def clock(self) -> Clock | None:
        """The channel's clock as last seen; None if it has not been, or is not followed."""
        if self.period is None or not (self.measurements or self.shift):
            return None
        return Clock(self.shift, drift_of(self.shift, self.period) + self.extra_drift)

    @property
    def is_separate(self) -> bool:
        """Whether the channel has shown a clock of its own."""
        return bool(self.shift or self.extra_drift)

    @functools.cached_property
    def extra_drift(self) -> float:
        """The drift that the offsets show beyond the carrier's [samples per sample], if sure."""
        known = self.measurements
        if self.period is None or len(known) < _LEAST_FOR_A_LINE:
            return 0.0
        last = known[-1]
        carried = [self.carried(each, last.at, last.shift) for each in known]
        if max(carried) - min(carried) < _LEAST_CLIMB_SAMPLES / 2:
            return 0.0
        weights = [each.sigma**-2 for each in known]
        times = _centred([each.at - last.at for each in known], weights)
        offsets = _centred(carried, weights)
        information = sum(w * t * t for w, t in zip(weights, times, strict=True))
        if not information:
            return 0.0
        slope = sum(map(math.prod, zip(weights, times, offsets, strict=True))) / information
        span = max(times) - min(times)
        climb = abs(slope) * span
        least = _LEAST_CLIMB_SAMPLES + _CLIMB_SIGMAS * span / math.sqrt(information)
        straight = all(
            abs(offset - slope * time) < _OFF_LINE * climb + each.sigma
            for each, time, offset in zip(known, times, offsets, strict=True)
        )
        return slope if climb > least and straight and abs(slope) < MAX_DRIFT else 0.0

    def carried(self, measurement: OffsetMeasurement, at: float, shift: float) -> float:
        """A measured offset at sample `at`, by when the carrier offset has moved on to `shift`."""
        drift = drift_of((measurement.shift + shift) / 2, self.period or 0.0)
        return measurement.offset + drift * (at - measurement.at)

    def offset_at(self, at: float) -> float:
        """The measurements' weighted mean, carried to the reference's sample `at`; 0 with none."""
        extra, known = self.extra_drift, self.measurements
        weights = [sigma**-2 for sigma in self.sigmas_at(at)]
        offsets = [self.carried(each, at, self.shift) + extra * (at - each.at) for each in known]
        total = sum(w * offset for w, offset in zip(weights, offsets, strict=True))
        return total / sum(weights) if weights else 0.0

    def moved(self, lag: float, ratio: float = 1.0, coherence: float = 0.0) -> "Lock":
        """The same with `lag` more offset, at `ratio` times the carrier, and at any `coherence`.

        A crystal's error is a share of the carrier, so the carrier offset grows with it.
        """
        measurements = tuple(
            each._replace(
                offset=each.offset + lag,
                shift=each.shift * ratio,
                coherence=coherence or each.coherence,
            )
            for each in self.measurements
        )
        period = self.period and self.period / ratio
        return replace(self, measurements=measurements, shift=self.shift * ratio, period=period)

    def slack(self, n_samples: int) -> int:
        """How far the offset moves, at most, from the middle of `n_samples` to either end."""
        drift = (self.clock or Clock()).drift
        return math.ceil(abs(drift) * n_samples / 2 - _NO_SLACK_SAMPLES)

    def sigmas_at(self, at: float) -> list[float]:
        """What each measurement is worth by sample `at`."""
        stray = _STRAY_DRIFT if self.is_separate else 0.0
        return [math.hypot(each.sigma, stray * (at - each.at)) for each in self.measurements]


def _centred(values: list[float], weights: list[float]) -> list[float]:
    mean = sum(w * value for w, value in zip(weights, values, strict=True)) / sum(weights)
    return [value - mean for value in values]
