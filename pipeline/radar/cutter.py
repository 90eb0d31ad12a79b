"""The part of replay that must go in order: reading, and following the channels' offsets."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.radar.aligner import Aligner, Lock, Verdict
from pipeline.radar.band import SampleWindow, read
from pipeline.radar.replay import Replay
from pipeline.radar.stage import Interval
from recordings.radar_tables import SCAN, Status, blank_rows

_MAX_GAP_ROWS = 3600  # a longer gap gets one row, and not one for each interval


def earliest_sample(replay: Replay, number: int, locks: Sequence[Lock]) -> int:
    """The source's first sample that interval `number` may look at."""
    fixed = (replay.settings.offset or 0) / replay.band.factor
    lead = max(0, fixed, *(lock.offset for lock in locks)) + replay.max_offset + replay.step
    return replay.band.span(math.floor(number * replay.step - lead), 1)[0]


class Cutter:
    """Picks each interval's raw blocks, and where in them each channel starts."""

    def __init__(
        self, replay: Replay, window: SampleWindow, locks: Sequence[Lock] | None = None
    ) -> None:
        self._replay, self._window, self._band = replay, window, replay.band
        reference, *others = (
            functools.partial(read, window, self._band, c) for c in replay.channels
        )
        self._aligners = [
            Aligner(reference, other, replay.max_offset, lock)
            for other, lock in zip(others, locks or [Lock()] * len(others), strict=True)
        ]

    @property
    def locks(self) -> tuple[Lock, ...]:
        """The whole state that one interval hands to the next."""
        return tuple(aligner.lock for aligner in self._aligners)

    def intervals(self, first: int = 0, stop: float = math.inf) -> Iterator[Interval]:
        """Yield the intervals numbered from `first`, until `stop` or the end of the source."""
        replay, number = self._replay, first
        while number < stop:
            start = number * replay.step
            self._window.forget(earliest_sample(replay, number, self.locks))
            if not self._holds(start):
                if self._window.ended and self._end() < start + replay.n_samples:
                    return
                yield self._interval(start, Verdict(Status.GAP, math.nan))
                resume = self._window.next_sample(start * self._band.factor) // self._band.factor
                if resume - start > _MAX_GAP_ROWS * replay.step:
                    number = resume // replay.step - 1
            elif interval := self._aligned(number, start):
                yield interval
            number += 1

    def _offsets(self) -> list[float]:
        fixed = self._replay.settings.offset
        if fixed is not None:
            return [fixed / self._band.factor] * len(self._aligners)
        return [aligner.lock.offset for aligner in self._aligners]

    def _end(self) -> int:
        return (self._window.end - 1) // self._band.factor + 1

    def _holds(self, start: int) -> bool:
        n = self._replay.n_samples
        stop = (start + n - 1) * self._band.factor + 1
        return self._band.is_whole(self._window.fetch(start * self._band.factor, stop), start, n)

    def _fit(self, start: int, wholes: list[int]) -> int | None:
        """Slide an interval a little to where every channel has samples, at either end."""
        n, step = self._replay.n_samples, self._replay.step
        moved = max(start, *wholes)
        if not self._holds(moved - min(0, *wholes)) and self._window.ended:
            moved = min(moved, self._end() - n + min(0, *wholes))
        return moved if abs(moved - start) <= step / 2 and moved >= max(0, *wholes) else None

    def _wholes(self) -> list[int]:
        """Whole offsets that leave all channels as nearly the same fraction as they can."""
        offsets = self._offsets()
        fraction = offsets[0] - round(offsets[0])
        return [round(offset - fraction) for offset in offsets]

    def _aligned(self, number: int, nominal: int) -> Interval | None:
        n = self._replay.n_samples
        start = self._fit(nominal, self._wholes())
        if start is None:
            return None
        verdict = Verdict(Status.HELD, math.nan)
        if self._replay.settings.offset is None and self._all_hold(start):
            verdicts = [aligner.check(number, start, start + n) for aligner in self._aligners]
            worst = max(verdicts, key=lambda each: (each.status, abs(each.slip)))
            verdict = Verdict(worst.status, verdicts[0].coherence, worst.slip)
            start = self._fit(nominal, self._wholes())
            if start is None:
                return (
                    self._interval(nominal, Verdict(Status.SLIP, math.nan, worst.slip))
                    if worst.slip
                    else None
                )
        if not self._all_hold(start):
            verdict = Verdict(Status.GAP, math.nan, verdict.slip)
        interval = self._interval(start, verdict)
        if not interval.skipped:
            wholes = self._wholes()
            starts = [start, *(start - whole for whole in wholes)]
            span = self._band.span(min(starts), max(starts) - min(starts) + n)
            interval.raw = self._window.fetch(*span), starts
            interval.arrays["delays"] = np.subtract(wholes, self._offsets())
        return interval

    def _all_hold(self, start: int) -> bool:
        return all(self._holds(start - whole) for whole in {0, *self._wholes()})

    def _interval(self, start: int, verdict: Verdict) -> Interval:
        row = blank_rows(SCAN, 1)
        row["time_s"] = (start + self._replay.n_samples / 2) / self._replay.rate_hz
        row["status"], row["coherence"] = verdict.status, verdict.coherence
        row["offset_samples"] = self._offsets()[0] * self._band.factor
        row["slip_samples"] = verdict.slip * self._band.factor
        return Interval(row)
