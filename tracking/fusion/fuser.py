"""The fusion on plain arrays, fed one scan at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tracking.fusion.calibrator import Calibrator
from tracking.fusion.controller import Controller
from tracking.fusion.estimates import ESTIMATE
from tracking.fusion.feed_tracks import FeedScan, FeedTracker
from tracking.fusion.fleet import FleetRules
from tracking.fusion.ledger import Ledger
from tracking.fusion.model import Records
from tracking.fusion.network import Feed, ground_frame
from tracking.fusion.ticks import Ticker

#: The longest major semi-axis of a one-sigma error ellipse that is still a position [m]: where
#: ranges cross, and where there are only Dopplers, or where bearings help.
MAX_ERROR_M, MAX_COARSE_ERROR_M = 1000.0, 5000.0
# How long a feed that falls behind the others is waited for.
_LIVE_PATIENCE_S, _PATIENCE_S = 5.0, 60.0


class Fuser:
    """Turn several feeds' detections into aircraft, in memory that does not grow with time.

    Parameters
    ----------
    feeds
        The first sets the steps at which rows are given, the clock and the frame.
    live
        Return each row as soon as it is known. Otherwise rows come up to two minutes late, reach
        back to an aircraft's first detections, and are smoothed.
    doppler_only
        Pass over the ranges.
    max_error_m
        A row with a longer one-sigma error ellipse is only a candidate.
    """

    def __init__(
        self,
        feeds: Sequence[Feed],
        *,
        live: bool = False,
        doppler_only: bool = False,
        max_error_m: float | None = None,
    ) -> None:
        feeds = [replace(f, max_range_m=math.inf) for f in feeds] if doppler_only else feeds
        self.calibrator = Calibrator(feeds, audits=not doppler_only)
        self.frame, paths = ground_frame(feeds), self.calibrator.biases.paths
        self.max_error_m = max_error_m or (MAX_COARSE_ERROR_M if doppler_only else MAX_ERROR_M)
        step_s, limits_m = (
            float(feeds[0].step_s),
            (self.max_error_m, max_error_m or MAX_COARSE_ERROR_M),
        )
        rules = FleetRules(step_s, not doppler_only, limits_m)
        self._ledger = Ledger(step_s, limits_m)
        self._controller = Controller(feeds, self.calibrator, self._ledger, rules, live=live)
        self._trackers = [
            FeedTracker(k, feed, ranges=not doppler_only, live=live) for k, feed in enumerate(feeds)
        ]
        self._ticker = Ticker(len(feeds), step_s)
        self._clocks = paths["clock"][np.searchsorted(paths["feed"], np.arange(len(feeds)))]
        self._steps_s = [feed.step_s for feed in feeds]
        self._patience_s = (_LIVE_PATIENCE_S if live else _PATIENCE_S) + 2 * max(self._steps_s)
        self._given_s, self._queued_s = [-math.inf] * len(feeds), [-math.inf] * len(feeds)
        self._released_s = -math.inf
        #: The latest step that has been taken.
        self.time_s = math.nan

    @property
    def n_late(self) -> int:
        """How many scans came too long after those of the other feeds to be used."""
        return self._ticker.n_late

    def update(
        self,
        feed: int,
        time_s: float,
        detections: ArrayLike,
        *,
        weak: ArrayLike | None = None,
        skipped: bool = False,
        bandwidth_hz: float | None = None,
    ) -> Records:
        """Take in one scan of a feed, and return the `ESTIMATE` rows that have become final.

        The arguments are those of `RangeDopplerTracker.update`. Scans of different feeds must come
        in about the order of their times, which are by each one's own clock.
        """
        tracker = self._trackers[feed]
        self._queue(
            tracker.add(float(time_s), detections, weak, skipped=skipped, bandwidth_hz=bandwidth_hz)
        )
        self._given_s[feed] = time_s
        overdue_s, heard_s = max(self._given_s) - self._patience_s, []
        for k, given_s in enumerate(self._given_s):
            if given_s < overdue_s:
                self._queue(self._trackers[k].flush())
            soonest_s = self._queued_s[k] + 0.75 * self._steps_s[k]  # its next scan comes later
            heard_s.append(soonest_s if self._queued_s[k] < given_s else max(soonest_s, overdue_s))
        return self._advance(heard_s)

    def finish(self) -> Records:
        """End the scans, and return the rows that were still held back."""
        for tracker in self._trackers:
            self._queue(tracker.flush())
        rows = self._advance([math.inf] * len(self._trackers))
        self._controller.finish()
        return np.concatenate([rows, self._ledger.release(math.inf)])

    def _queue(self, scans: list[FeedScan]) -> None:
        for scan in scans:
            self._ticker.add(scan)
            self._queued_s[scan.feed] = scan.time_s

    def _advance(self, heard_s: list[float]) -> Records:
        parts = []
        while tick := self._ticker.next(self._offsets_s(), heard_s):
            final_s, self.time_s = self._controller.step(tick), tick.time_s
            if final_s > self._released_s:
                parts.append(self._ledger.release(final_s))
                self._released_s = final_s
        return np.concatenate(parts) if parts else np.empty(0, ESTIMATE)

    def _offsets_s(self) -> list[float]:
        if self._clocks.max() < 0:
            return [0.0] * len(self._clocks)
        return self.calibrator.biases.at(self._clocks)[0].tolist()
