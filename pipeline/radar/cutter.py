"""The part of replay that must go in order: reading, and following the channels' offsets."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dsp.aligner import Aligner, whole_offsets
from dsp.clock.correction import margin_of
from dsp.clock.model import carrier_period
from dsp.direct_paths import Arrival, RangeZero
from dsp.lock import Lock
from dsp.shared_aligner import SharedAligner
from pipeline.radar.interval import Interval, RawInterval
from pipeline.radar.layout import SourceLayout
from pipeline.radar.window import SampleWindow
from recordings.radar_tables import SCAN, Status, blank_rows

_MAX_GAP_ROWS = 3600  # a longer gap gets one row, and not one for each interval


def first_lock(layout: SourceLayout) -> Lock:
    """An aligner's state before it has seen anything."""
    period = carrier_period(layout.shape.rate_hz, layout.shape.frequency_hz)
    return Lock(period=period if layout.settings.follow_clock else None)


def earliest_sample(layout: SourceLayout, number: int, locks: Sequence[Lock]) -> int:
    """The source's first sample that interval `number` may look at."""
    fixed = (layout.settings.offset or 0) / layout.band.factor
    offsets = (lock.offset_at(layout.start_of(number)) for lock in locks)
    lead = max(0, fixed, *offsets) + layout.max_offset + layout.step
    lead += margin_of(layout.shape.n_samples)
    return layout.band.span(math.floor(layout.start_of(number) - lead), 1)[0]


class RangeZeros:
    """Each surveillance channel's `RangeZero`, if a layout is that of a network."""

    def __init__(self, layout: SourceLayout, window: SampleWindow) -> None:
        reference, *others = layout.readers(window)
        paths = [Arrival(each.range_m, each.level_db) for each in layout.facts.direct_paths]
        self._zeros = [
            RangeZero(reference, other, paths, layout.shape.metres_per_lag)
            for other in (others if paths and layout.may_rezero else ())
        ]

    def moved(self, locks: Sequence[Lock], start: int) -> Sequence[Lock]:
        """The aligners' locks, as the interval from sample `start` is to use them."""
        return [z.moved(lock, start) for z, lock in zip(self._zeros, locks, strict=False)] or locks


class Cutter:
    """Picks each interval's raw blocks, and where in them each channel starts."""

    def __init__(
        self, layout: SourceLayout, window: SampleWindow, locks: Sequence[Lock] | None = None
    ) -> None:
        self._layout, self._window, self._band = layout, window, layout.band
        self._zeros = RangeZeros(layout, window)
        reference, *others = layout.readers(window)
        self._aligners: Sequence[Aligner | SharedAligner] = [
            Aligner(reference, other, layout.max_offset, lock)
            for other, lock in zip(others, locks or [first_lock(layout)] * len(others), strict=True)
        ]

    @property
    def locks(self) -> tuple[Lock, ...]:
        """The whole state that one interval hands to the next."""
        return tuple(aligner.lock for aligner in self._aligners)

    def intervals(self, first: int = 0, stop: float = math.inf) -> Iterator[Interval]:
        """Yield the intervals numbered from `first`, until `stop` or the end of the source."""
        layout, number = self._layout, first
        while number < stop:
            start = layout.start_of(number)
            self._window.forget(earliest_sample(layout, number, self.locks))
            if not self._holds(start):
                if self._window.ended and self._end() < start + layout.shape.n_samples:
                    return
                yield self._interval(start, Status.GAP)
                resume = self._window.next_sample(start * self._band.factor) // self._band.factor
                if resume - start > _MAX_GAP_ROWS * layout.step:
                    number = resume // layout.step - 1
            elif interval := self._aligned(number, start):
                yield interval
            number += 1

    def _offsets(self, start: int, locks: Sequence[Lock]) -> list[float]:
        """Each channel's offset at the middle of the interval from `start`."""
        fixed = self._layout.settings.offset
        if fixed is not None:
            return [fixed / self._band.factor] * len(self._aligners)
        return [lock.offset_at(start + self._layout.shape.n_samples / 2) for lock in locks]

    def _extremes(self, start: int) -> list[int]:
        """The whole offsets between which the channels stay during the interval from `start`."""
        n, wholes = self._layout.shape.n_samples, whole_offsets(self._offsets(start, self.locks))
        return [
            whole + way * lock.slack(n)
            for whole, lock in zip(wholes, self.locks, strict=True)
            for way in (-1, 1)
        ]

    def _end(self) -> int:
        return (self._window.end - 1) // self._band.factor + 1

    def _holds(self, start: int) -> bool:
        n = self._layout.shape.n_samples
        stop = (start + n - 1) * self._band.factor + 1
        return self._band.is_whole(self._window.fetch(start * self._band.factor, stop), start, n)

    def _fit(self, start: int) -> int | None:
        """Slide an interval a little to where every channel has samples, at either end."""
        n, step = self._layout.shape.n_samples, self._layout.step
        moved = start
        for _ in range(2):  # on a separate clock, to slide changes the offsets
            wholes = self._extremes(moved)
            moved = max(moved, *wholes)
            if not self._holds(moved - min(0, *wholes)) and self._window.ended:
                moved = min(moved, self._end() - n + min(0, *wholes))
            if moved == start:
                break
        return moved if abs(moved - start) <= step / 2 and moved >= max(0, *wholes) else None

    def _aligned(self, number: int, nominal: int) -> Interval | None:
        n = self._layout.shape.n_samples
        start = self._fit(nominal)
        if start is None:
            return None
        status, coherence, slip = Status.HELD, math.nan, 0.0
        if self._layout.settings.offset is None and self._all_hold(start):
            checks = [aligner.check(number, start, start + n) for aligner in self._aligners]
            worst = max(checks, key=lambda each: (each.state, abs(each.slip)))
            status, coherence, slip = Status(worst.state), checks[0].coherence, worst.slip
            start = self._fit(nominal)
            if start is None:
                return self._interval(nominal, Status.SLIP, slip=slip) if slip else None
        if not self._all_hold(start):
            status, coherence = Status.GAP, math.nan
        if number == 0 and (opening := self._layout.facts.opening_slip):
            slip += opening[1] / self._band.factor
        interval = self._interval(start, status, coherence, slip)
        if not interval.skipped:
            interval.raw = self._raw(start, self._zeros.moved(self.locks, start))
        return interval

    def _raw(self, start: int, locks: Sequence[Lock]) -> RawInterval:
        n, offsets = self._layout.shape.n_samples, self._offsets(start, locks)
        wholes, clocks = whole_offsets(offsets), [lock.clock for lock in locks]
        starts = [start, *(start - whole for whole in wholes)]
        margin = margin_of(n) if any(clocks) else 0
        span = self._band.span(min(starts) - margin, max(starts) - min(starts) + n + 2 * margin)
        return RawInterval(self._window.fetch(*span), starts, np.subtract(wholes, offsets), clocks)

    def _all_hold(self, start: int) -> bool:
        return all(self._holds(start - whole) for whole in {0, *self._extremes(start)})

    def _interval(
        self, start: int, status: Status, coherence: float = math.nan, slip: float = 0.0
    ) -> Interval:
        row = blank_rows(SCAN, 1)
        row["time_s"] = (start + self._layout.shape.n_samples / 2) / self._layout.shape.rate_hz
        row["status"], row["coherence"] = status, coherence
        row["offset_samples"] = self._offsets(start, self.locks)[0] * self._band.factor
        row["slip_samples"] = slip * self._band.factor
        return Interval(row)
