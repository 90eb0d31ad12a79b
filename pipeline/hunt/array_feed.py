"""Bearings from an array's samples, taken on a thread of their own."""

import math
import queue
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from dsp.direction.spectrum import direction_spectrum_db
from numerics.constants import SPEED_OF_LIGHT_MPS
from pipeline.bearings.finder import DirectionFinder
from pipeline.bearings.intervals import ArrayInterval
from pipeline.bearings.measuring import warn_of_doubts
from pipeline.hunt.feed import Feed, Sighting
from pipeline.live import LiveSource
from pipeline.watch.watching import Watch


class ArrayFeed(Feed):
    """`finder` must have an observer that faces north, so that its bearings are the array's.

    `device` is the receiver's name, or None for a recording.
    """

    def __init__(
        self,
        source: LiveSource,
        finder: DirectionFinder,
        intervals: Iterable[ArrayInterval],
        watch: Watch,
        device: str | None,
    ) -> None:
        info = source.info
        start_s = info.start_utc.timestamp() if info.start_utc else None
        # A live stream's own identity is new each time, and a hunt must know its receiver again.
        identity = f"{device.partition(':')[0]} {info.frequency_hz}" if device else info.identity
        super().__init__(f"{info.description}, {info.n_channels} antennas", identity, start_s)
        self._source, self._finder, self._watch = source, finder, watch
        self._is_replay = device is None
        self._found: queue.SimpleQueue[Sighting] = queue.SimpleQueue()
        self._error: BaseException | None = None
        self._thread = threading.Thread(
            target=self._measure, args=(intervals,), name="bearings", daemon=True
        )
        watch.follow_array()
        source.start()
        self._thread.start()

    def take(self, wait_s: float) -> list[Sighting] | None:
        has_ended, sightings = not self._thread.is_alive(), []
        with suppress(queue.Empty):
            sightings.append(self._found.get(timeout=wait_s))
            while True:
                sightings.append(self._found.get_nowait())
        # The receiver's own count, which does not lag when the bearings fall behind.
        counts = self._source.counts
        if n_samples := counts.received + counts.lost:
            reading_s = (self.start_s or 0) + n_samples / self._source.info.rate_hz
            self.clock.add(reading_s, time.monotonic())
        if sightings or not has_ended:
            return sightings
        if self._error:
            raise self._error
        return None

    def close(self) -> None:
        self._source.stop()
        self._thread.join()
        warn_of_doubts(self._finder.counts)

    def _measure(self, intervals: Iterable[ArrayInterval]) -> None:
        try:
            for interval in intervals:
                rows = self._finder(interval)
                self._watch.add_bearings(rows, self._finder.counts.last)
                for row in rows:
                    self._found.put(self._sighting(row))
        except BaseException as error:  # raised again on the hunt's thread
            self._error = error

    def _sighting(self, row: Any) -> Sighting:
        finder, signal = self._finder, self._finder.counts.last
        assert signal is not None
        # With --each-emitter a row names its channel, and `signal` is only the strongest one's.
        channel_hz, strongest_hz = row["channel_hz"], finder.frequency_hz + signal.offset_hz
        spectrum_db = direction_spectrum_db(
            finder.calibration.corrected(signal.covariance),
            finder.positions_m,
            SPEED_OF_LIGHT_MPS / strongest_hz,
        )
        return Sighting(
            time_s=(self.start_s or 0) + float(row["time_s"]),
            target="1" if math.isnan(channel_hz) else f"{channel_hz / 1e6:.3f} MHz",
            bearing_deg=float(row["bearing_deg"]),
            mirror_deg=float(row["mirror_deg"]),
            sigma_deg=float(row["sigma_deg"]),
            snr_db=float(row["snr_db"]),
            spectrum_db=None
            if abs(channel_hz - strongest_hz) > signal.bandwidth_hz
            else spectrum_db,
            is_old=self._is_replay,
        )
