"""From raw blocks to one interval's samples, with every channel on the reference's clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsp.band import Band, Feed
from dsp.clock.carrier import derotate, rms
from dsp.clock.fit import ChannelFit, ProbedPair
from dsp.clock.model import MAX_DRIFT, Clock, carrier_period
from dsp.clock.probes import PROBE_SAMPLES, Probes
from dsp.clock.resampler import LONG, choose_resampler
from dsp.samples import Samples

# Less of a carrier offset than both of these is phase noise, or as good as that.
_LEAST_SHIFT_HZ, _LEAST_CYCLES = 1.0, 0.75
_LEAST_DRIFT_SAMPLES = 0.05  # over an interval; the canceller's varying taps follow less
_FASTEST_WARMING_PER_S = 20e-6 / 60  # a crystal in a dongle that has just been plugged in
_HIGHEST_CARRIER_HZ = 1e9  # stands in for one that is not known
_GLANCE_SAMPLES = 128  # of each probe, to see whether a clock that seems shared is so
# How well the probes' phases must follow a turn: to refine an offset, to suspect one, and to say
# that two channels have different clocks. Random phases reach about 0.55.
_FAIR, _GOOD, _SURE = 0.6, 0.7, 0.85
_UNWRAPPED_CYCLES = 0.1  # from probe to probe; so little the fit can follow by itself
_APART_CYCLES = 0.5  # over an interval, between channels on different clocks
_APART_SHIFT = 1e-4  # cycles per sample; the aligner never errs by so much
_SKEW_SAMPLES = 4  # channels on one clock that start this close were sampled together


def margin_of(n_samples: int) -> int:
    """How many samples beyond each end of an interval its correction may read."""
    return math.ceil(MAX_DRIFT * n_samples) + LONG.n_taps


@dataclass(frozen=True, slots=True)
class Converted:
    """An interval's channels without DC, the reference first.

    Attributes
    ----------
    finite : shape (n_channels,)
        Whether each holds only finite samples.
    clock_ppm
        How fast the first surveillance channel's clock ran; NaN if it is the reference's.
    n_clocks
        How many different clocks the surveillance channels have.
    """

    samples: Samples
    finite: NDArray[np.bool_]
    clock_ppm: float = math.nan
    n_clocks: int = 1


class ClockCorrector:
    """Converts intervals of `n_samples` at `rate_hz`. It keeps no state, so any thread can call it.

    `frequency_hz` is the station's, if it is known.
    """

    def __init__(
        self, band: Band, n_samples: int, rate_hz: float, frequency_hz: float | None
    ) -> None:
        self._band, self._n, self._margin = band, n_samples, margin_of(n_samples)
        self._probes = Probes(max(n_samples, 2 * PROBE_SAMPLES), rate_hz)
        self._period = carrier_period(rate_hz, frequency_hz)
        self._least_shift = max(_LEAST_SHIFT_HZ / rate_hz, _LEAST_CYCLES / n_samples)
        highest_hz = frequency_hz or _HIGHEST_CARRIER_HZ
        self._max_chirp = _FASTEST_WARMING_PER_S * highest_hz / rate_hz**2

    def __call__(
        self, blocks: Feed, starts: Mapping[int, int], clocks: Sequence[Clock | None]
    ) -> Converted:
        """Convert one interval.

        Parameters
        ----------
        starts
            Each channel's first sample, the reference's first. On a separate clock, that which
            puts the channels in step at the middle of the interval.
        clocks
            What the aligner knows of each surveillance channel's clock; None for nothing.
        """
        known = [clock for clock in clocks if clock is not None]
        follow = bool(known) and self._n == self._probes.n_samples
        if not follow or all(clock.is_shared for clock in known):
            plain = Converted(*self._band.without_dc(blocks, starts, self._n))
            if not (follow and plain.finite.all() and self._turns(plain.samples)):
                return plain
        count = self._n + 2 * self._margin
        rows = [self._band.stretch(blocks, c, at - self._margin, count) for c, at in starts.items()]
        n_clocks = 1
        if rms(rows[0]) and all(rms(row) or not row.any() for row in rows[1:]):
            fits, leaders = self._fit(rows, clocks)
            n_clocks = len({fit.clock for fit in fits})
            if not all(fit.clock.is_shared for fit in fits):
                firsts = list(starts.values())[1:]
                skews = [at - firsts[leader] for at, leader in zip(firsts, leaders, strict=True)]
                ppm = math.nan if fits[0].clock.is_shared else fits[0].clock.ppm
                samples = Samples.of(self._corrected(rows, fits, skews))
                return Converted(samples, np.ones(len(rows), bool), ppm, n_clocks)
        return Converted(*self._band.without_dc(blocks, starts, self._n))

    def _turns(self, samples: Samples) -> bool:
        """Whether some channel's phase turns, too slowly for the aligner's short probes to see."""
        some = samples.stretches(self._probes.starts, _GLANCE_SAMPLES)
        with np.errstate(over="ignore", invalid="ignore"):
            products = np.einsum("ckn,kn->ck", some[1:], some[0].conj())
        turns = map(self._probes.strongest_turn, products)
        return any(t.agreement > _GOOD and abs(t.shift) > self._least_shift for t in turns)

    def _fit(
        self, rows: Sequence[NDArray[np.complex64]], guesses: Sequence[Clock | None]
    ) -> tuple[list[ChannelFit], list[int]]:
        """Each surveillance channel's fit, and the channel from which it has its clock.

        Channels on one clock must get the very same correction, or their phases would part.
        """
        fits: dict[int, ChannelFit] = {}
        leaders: dict[int, int] = {}
        reference_dc = None
        for c in sorted(range(len(guesses)), key=lambda c: guesses[c] is None):
            guess, pair = guesses[c], (rows[0], rows[1 + c])
            for leader in dict.fromkeys(leaders.values()):
                led = fits[leader]
                if guess is None or abs(guess.shift - led.clock.shift) < self._apart():
                    fit = self._probed(pair, led.clock).fit(None, reference_dc)
                    if guess is None or not self._parts_from(fit, led):
                        fits[c], leaders[c] = fit, leader
                        break
            else:
                fits[c], leaders[c] = self._own_fit(pair, guess or Clock(), reference_dc), c
                reference_dc = fits[c].reference_dc
        return [fits[c] for c in sorted(fits)], [leaders[c] for c in sorted(fits)]

    def _apart(self) -> float:
        """The most by which a guess, made at an interval's end, may differ from its clock."""
        return _APART_SHIFT + self._max_chirp * self._n / 2

    def _parts_from(self, fit: ChannelFit, led: ChannelFit) -> bool:
        turn = self._probes.strongest_turn(fit.gains * led.gains.conj())
        return turn.agreement > _SURE and abs(turn.shift) * self._n > _APART_CYCLES

    def _own_fit(
        self, pair: Sequence[NDArray[np.complex64]], clock: Clock, reference_dc: complex | None
    ) -> ChannelFit:
        clock = _bounded(clock, self._n)
        probed = self._probed(pair, clock)
        turn = self._probes.strongest_turn(probed.products(), self._max_chirp)
        if turn.agreement < _FAIR:
            return probed.fit(None, reference_dc)
        cycles = (abs(turn.shift) + abs(turn.chirp) * self._n / 2) * self._n
        if cycles > _UNWRAPPED_CYCLES * len(self._probes.times):
            clock = _bounded(clock.retuned(turn.shift, turn.chirp, self._period), self._n)
            probed = self._probed(pair, clock)
        fit = probed.fit(self._period, reference_dc)
        farthest = abs(fit.clock.shift) + abs(fit.clock.chirp) * self._n / 8
        if farthest < self._least_shift and abs(fit.clock.drift) * self._n < _LEAST_DRIFT_SAMPLES:
            return self._probed(pair, Clock()).fit(None, reference_dc)
        return replace(fit, clock=_bounded(fit.clock, self._n))

    def _probed(self, pair: Sequence[NDArray[np.complex64]], clock: Clock) -> ProbedPair:
        return ProbedPair(self._probes, pair[0], pair[1], clock, self._band.dc_frequency)

    def _corrected(
        self,
        rows: Sequence[NDArray[np.complex64]],
        fits: Sequence[ChannelFit],
        skews: Sequence[int],
    ) -> NDArray[np.complex64]:
        """Take out DC, then the carrier offset, which centres the band, and then resample."""
        resampler = choose_resampler(
            np.sum([fit.shared for fit in fits], axis=0), sum(fit.rest for fit in fits)
        )
        channels = [(Clock(), fits[0].reference_dc), *((fit.clock, fit.dc) for fit in fits)]
        out, first = np.empty((len(rows), self._n), np.complex64), -self._margin - self._n / 2
        for row, (clock, dc), skew, result in zip(rows, channels, [0, *skews], out, strict=True):
            if frequency := self._band.dc_frequency:
                row -= derotate(np.full(len(row), dc, np.complex64), -frequency, 0, first)
            else:
                row -= np.complex64(dc)
            derotate(row, clock.shift, clock.chirp, first + skew * (abs(skew) <= _SKEW_SAMPLES))
            if clock.is_shared and not resampler.trims:
                result[:] = row[self._margin : -self._margin]
            else:
                resampler(row, clock, result)
        return out


def _bounded(clock: Clock, n_samples: int) -> Clock:
    """A clock that stays within an interval's margins."""
    most_bend = MAX_DRIFT / n_samples
    drift, bend = (
        np.clip(clock.drift, -MAX_DRIFT, MAX_DRIFT),
        np.clip(clock.bend, -most_bend, most_bend),
    )
    return replace(clock, drift=float(drift), bend=float(bend))
