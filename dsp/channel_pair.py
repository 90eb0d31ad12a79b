"""Measure the offset between the reference and one channel at a given place, or search for it."""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.alignment import Delay, find_matches, measure_delay
from dsp.clock.carrier import TEMPLATE_SAMPLES, derotate, find_carrier, find_shifted, rms
from dsp.clock.model import drift_of, max_shift
from dsp.lock import OffsetMeasurement

#: Takes a first sample and a count, and gives zeros where the channel has no samples.
Reader = Callable[[int, int], NDArray[np.complex64]]

_LINE_OVER_NOISE = 22  # in power: noise passes with probability exp(-22) at each frequency
# The rest are empirical, from simulated FM with pauses and slips.
_REMEASURE_SAMPLES = 1.5  # beyond this delay, the segments' window begins to bias it
_MAX_SIGMA_SAMPLES = 0.5  # a vaguer measurement cannot show a slip of one sample
_LEAST_CYCLES = 0.1  # in a probe; hum, phase noise and a change of programme turn it by less
_PLAIN_COHERENCE = 0.2  # with this much at no carrier offset, there is no need to look for one
_SURPRISE_CYCLES = 1.0  # in a probe; a warming crystal moves by less between two of them
_BETTER_SHIFT = 1.02  # in coherence; to take out `_LEAST_CYCLES` gains 1.03
_DRIFT_SAMPLES = 1 << 16  # the largest drift moves the delay by 20 samples in these


class Guess(NamedTuple):
    """An offset [samples] and a carrier offset [cycles per sample] that are worth a probe."""

    whole: int
    shift: float = 0.0


class Probe(NamedTuple):
    """The delay from a guess in the stretch around the reference's sample `at`.

    `shift` is the carrier offset that was taken out. `tone` is the coherence at another one, if
    that is higher but holds no timing, as in silence; and `tone_shift` is that one.
    """

    delay: Delay
    at: float
    shift: float
    tone: float = 0.0
    tone_shift: float = 0.0


class ChannelPair:
    """The reference and one channel. `period` is that of a `Lock`."""

    def __init__(self, reference: Reader, channel: Reader, period: float | None) -> None:
        self._reference, self._channel, self._period = reference, channel, period

    def probe(self, first: int, length: int, guess: Guess) -> Probe:
        """Compare the channels over `length` samples. The carrier offset is measured afresh."""
        first = max(first, guess.whole)  # the channel has no samples before its own start
        x, y = self._reference(first, length), self._channel(first - guess.whole, length)

        def at_shift(shift: float) -> Probe:
            turned = derotate(np.array(y, np.complex64), shift) if shift else y
            return Probe(measure_delay(x, turned), first + length / 2, shift)

        shift = self._shift(x, y)
        if shift is None or shift == guess.shift:
            return at_shift(guess.shift)
        if guess.shift and abs(shift - guess.shift) * length < _SURPRISE_CYCLES:
            return at_shift(shift)
        # Out of step, music gives lines of its own. So a surprise has to prove itself.
        expected, surprise = at_shift(guess.shift), at_shift(shift)
        if surprise.delay.coherence <= _BETTER_SHIFT * expected.delay.coherence:
            return expected
        if math.isnan(surprise.delay.samples):
            return expected._replace(tone=surprise.delay.coherence, tone_shift=shift)
        return surprise

    def measure(
        self, first: int, length: int, guess: Guess, probe: Probe | None = None
    ) -> OffsetMeasurement | None:
        """The offset near a guess, if it can be told. `probe` is the guess's, if already made."""
        probe, whole = probe or self.probe(first, length, guess), guess.whole
        if abs(probe.delay.samples) > _REMEASURE_SAMPLES:  # from nearer, the window costs nothing
            whole -= round(probe.delay.samples)
            probe = self.probe(first, length, Guess(whole, probe.shift))
        delay = probe.delay
        if math.isnan(delay.samples) or delay.sigma > _MAX_SIGMA_SAMPLES:
            return None
        offset = whole - delay.samples
        return OffsetMeasurement(offset, delay.sigma, delay.coherence, probe.at, probe.shift)

    def matches(self, first: int, size: int, centre: int, span: int) -> Iterator[Guess]:
        """Offsets within `span` of `centre`, nearest first, at which `size` samples match."""
        stretch = self._channel(first - centre - span, size + 2 * span)
        places = find_matches(self._reference(first, size), stretch)
        return (Guess(centre + step) for step in sorted((span - p for p in places), key=abs))

    def shifted_matches(
        self, first: int, size: int, centre: int, span: int, at: float
    ) -> Iterator[Guess]:
        """The same at any carrier offset, with each offset carried to the sample `at`."""
        size = min(size, TEMPLATE_SAMPLES)
        template = self._reference(first, size)
        places = find_shifted(template, self._channel(first - centre - span, size + 2 * span))
        for whole in (centre + step for step in sorted((span - p for p in places), key=abs)):
            shift = self._shift(template, self._channel(first - whole, size))
            if shift is None:
                continue
            ahead = max(at, whole) - first - size / 2
            guess = Guess(round(whole + drift_of(shift, self._period or 0) * ahead), shift)
            yield guess
            # The carrier may say nothing of the rate, or the wrong thing.
            here, later = (
                self.measure(start, size // 2, Guess(whole, shift))
                for start in (first, first + _DRIFT_SAMPLES)
            )
            if here and later and later.at > here.at:
                drift = (later.offset - here.offset) / (later.at - here.at)
                yield Guess(round(whole + drift * ahead), shift)

    def _shift(self, x: NDArray[np.complex64], y: NDArray[np.complex64]) -> float | None:
        """The carrier offset: 0 if it is too small to be sure of, and None if none shows."""
        if self._period is None:
            return None
        if _is_still(x, y):
            return 0.0
        line = find_carrier(x, y, max_shift(self._period))
        if line.coherence * len(x) < _LINE_OVER_NOISE:
            return None
        return line.shift if abs(line.shift) * len(x) > _LEAST_CYCLES else 0.0


def _is_still(x: NDArray[np.complex64], y: NDArray[np.complex64]) -> bool:
    """Whether two channels plainly have no carrier offset. It saves a shared clock the search."""
    half = len(x) // 2
    early, late = complex(np.vdot(x[:half], y[:half])), complex(np.vdot(x[half:], y[half:]))
    most = len(x) * rms(x) * rms(y)
    is_plain = 0 < most * _PLAIN_COHERENCE**0.5 < abs(early + late)
    return is_plain and abs(cmath.phase(late * early.conjugate())) < math.pi * _LEAST_CYCLES
