"""Gather several feeds' scans into even steps of one clock."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from tracking.fusion.feed_tracks import FeedScan

_LONGEST_GAP_S = 60.0  # without any scan, after which the steps between are left out


class Tick(NamedTuple):
    """One step, and the scans that lie nearer to it than to any other."""

    number: int
    time_s: float
    scans: list[FeedScan]


class Ticker:
    """Queues scans. The steps are `step_s` apart, and in phase with the first feed's."""

    def __init__(self, n_feeds: int, step_s: float) -> None:
        self._queues = [deque[FeedScan]() for _ in range(n_feeds)]
        self._step_s = step_s
        self._origin_s = math.nan
        self._number: int | None = None
        #: How many scans came after their step had gone.
        self.n_late = 0

    def add(self, scan: FeedScan) -> None:
        """Queue a scan. Each feed's come in order."""
        self._queues[scan.feed].append(scan)

    def next(self, offsets_s: Sequence[float], heard_s: Sequence[float]) -> Tick | None:
        """The next step, if all its scans have come.

        Each feed's clock is `offsets_s` ahead, and it will send nothing from before `heard_s`.
        """
        pairs = list(zip(self._queues, offsets_s, strict=True))
        first_s = min((queue[0].time_s - ahead for queue, ahead in pairs if queue), default=None)
        known_s = min(heard - ahead for heard, ahead in zip(heard_s, offsets_s, strict=True))
        if first_s is None or known_s < first_s:
            return None
        if math.isnan(self._origin_s):
            self._origin_s = self._queues[0][0].time_s if self._queues[0] else first_s
        number = round((first_s - self._origin_s) / self._step_s)
        if self._number is not None and (number - self._number) * self._step_s < _LONGEST_GAP_S:
            number = self._number
        time_s, half_s = self._origin_s + number * self._step_s, self._step_s / 2
        if known_s < time_s + half_s:
            return None
        scans = []
        for queue, ahead in pairs:
            while queue and queue[0].time_s - ahead <= time_s + half_s:
                late = queue[0].time_s - ahead < time_s - 3 * half_s
                self.n_late += late
                scans += [queue.popleft()][late:]
        self._number = number + 1
        return Tick(number, time_s, scans)
