"""Keep one surveillance channel in step with the reference, for several stations in one band.

The receivers' offset and clock are the same for all of them. They are followed on the clearest
station, and on the next when that one is silent. The others only measure where their own direct
path lies beside that offset, which takes one probe and no search.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dsp.aligner import Aligner, LockCheck, LockState, probe_samples
from dsp.channel_pair import ChannelPair, Guess, Reader
from dsp.lock import Lock

_MOST_TRIED = 3  # stations in one interval, since each may search the whole span in vain
_REMEMBERED = 8  # of a station's own measurements
# Empirical. Near clutter pulls each station's direct path by under this many samples, and the
# stations' mean is then nearer the truth. One that is farther off has a path of its own.
_PULLED_SAMPLES = 0.25
_FARTHEST_LAG = 16  # samples; a direct path so far from the others' is a repeated note
_LEAST_COHERENCE = 0.05  # unrelated channels stay under this in a probe


class StationPair(NamedTuple):
    """The reference and one channel, at a station's carrier [Hz]."""

    reference: Reader
    channel: Reader
    frequency_hz: float


@dataclass(slots=True)
class _Station:
    """`lags` are its own offsets less the shared one, each with its weight."""

    readers: StationPair
    ratio: float  # of its carrier to the first station's
    state: LockState = LockState.HELD
    coherences: deque[float] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    lags: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))

    @property
    def usual(self) -> float:
        return max(self.coherences, default=0.0)

    @property
    def lag(self) -> float:
        return statistics.fmean(*zip(*self.lags, strict=True)) if self.lags else 0.0


class SharedAligner:
    """An `Aligner` for several stations. `lock` is as the first one sees it.

    `ranking` lists the stations by their places in `pairs`, the strongest first.
    """

    def __init__(
        self, pairs: Sequence[StationPair], ranking: Sequence[int], max_offset: int, lock: Lock
    ) -> None:
        self._stations = [_Station(p, p.frequency_hz / pairs[0].frequency_hz) for p in pairs]
        self._ranked = [self._stations[i] for i in ranking]
        self._max_offset, self.lock = max_offset, lock

    def lock_of(self, index: int) -> Lock:
        """One station's offset and carrier offset."""
        station = self._stations[index]
        lags = [each.lag for each in self._stations if each.state == LockState.LOCKED or each.lags]
        middle = statistics.median_low(lags or [0.0])
        near = [lag for lag in lags if abs(lag - middle) < _PULLED_SAMPLES]
        shares = near and (abs(station.lag - middle) < _PULLED_SAMPLES or not station.lags)
        return self.lock.moved(statistics.fmean(near) if shares else station.lag, station.ratio)

    def check_of(self, index: int) -> LockCheck:
        """What one station showed of itself in the last interval."""
        station = self._stations[index]
        return LockCheck(station.state, station.coherences[-1] if station.coherences else math.nan)

    def check(self, number: int, start: int, stop: int) -> LockCheck:
        """As `Aligner.check`, on the first station that can tell."""
        self._ranked.sort(key=lambda station: -station.usual)
        lead, lock, check = self._lead(number, start, stop)
        self.lock = lock.moved(-lead.lag, 1 / lead.ratio)
        lead.state = check.state
        lead.coherences.append(check.coherence)
        if check.state == LockState.LOCKED and not lead.lags:
            lead.lags.append((0.0, lock.measurements[-1].sigma ** -2))
        length = probe_samples(stop - start)
        for station in self._ranked:
            if station is not lead:
                self._follow(station, stop - length, length)
        return check

    def _lead(self, number: int, start: int, stop: int) -> tuple[_Station, Lock, LockCheck]:
        """The first station that measures the interval's end; else the one that knows most.

        A station that has lost the lock knows more than a silent one, unless it is off the air.
        """
        tried = []
        alive = [each for each in self._ranked if each.usual > _LEAST_COHERENCE]
        for station in (alive or self._ranked)[:_MOST_TRIED]:
            lock = self.lock.moved(station.lag, station.ratio, station.usual)
            aligner = Aligner(*station.readers[:2], self._max_offset, lock)
            check = aligner.check(number, start, stop)
            tried.append((station, aligner.lock, check))
            known = aligner.lock.measurements
            if known and known[-1].at > (start + stop) / 2:
                return tried[-1]
        return min(tried, key=lambda each: _precedence(each[2]))

    def _follow(self, station: _Station, first: int, length: int) -> None:
        lock = self.lock.moved(0.0, station.ratio)
        pair = ChannelPair(*station.readers[:2], period=None)  # its carrier offset is known
        guess = Guess(round(lock.offset_at(first + length / 2) + station.lag), lock.shift)
        probe = pair.probe(first, length, guess)
        found = pair.measure(first, length, guess, probe)
        station.coherences.append(probe.delay.coherence)
        station.state = LockState.HELD if station.usual > _LEAST_COHERENCE else LockState.UNLOCKED
        if found and lock.measurements and not lock.failures:
            lag = found.offset - lock.offset_at(found.at)
            if abs(lag) < _FARTHEST_LAG:
                station.lags.append((lag, found.sigma**-2))
                station.state = LockState.LOCKED


def _precedence(check: LockCheck) -> tuple[bool, bool, LockState]:
    return not check.slip, check.state != LockState.LOST, check.state
