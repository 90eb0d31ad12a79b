"""Several dongles' byte streams, each read on its own thread, as one multichannel stream."""

import logging
import math
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from hardware.radio import POLL_S, STALL_S, Radio, live_identity
from hardware.rtl.chip import DongleSetup, true_rate_hz
from hardware.rtl.clock_watch import ClockWatch, Piece
from recordings.source import Block, StreamInfo

_log = logging.getLogger(__name__)

_BLOCK_S = 0.1
_BUFFER_S = 6.0  # per channel: outlasts a stall, and a slow disk
_MAX_LEAD_S = 0.4  # within what alignment can find
_CRYSTAL_ERROR = 300e-6


@dataclass(slots=True)
class _Run:
    """Samples with no gap among them."""

    position: int
    data: bytearray

    @property
    def end(self) -> int:
        return self.position + len(self.data) // 2


@dataclass(slots=True)
class _Lane:
    """One dongle's samples, waiting for the other dongles'."""

    name: str
    watch: ClockWatch
    runs: deque[_Run] = field(default_factory=deque)
    error: Exception | None = None
    idle_polls: float = 0.0
    seen: int = 0

    def extend(self, pieces: list[Piece]) -> None:
        for position, data in pieces:
            if self.runs and self.runs[-1].end == position:
                self.runs[-1].data += data
            else:
                self.runs.append(_Run(position, bytearray(data)))

    def discard_before(self, position: int) -> None:
        while self.runs and self.runs[0].end <= position:
            self.runs.popleft()
        if self.runs and (run := self.runs[0]).position < position:
            del run.data[: 2 * (position - run.position)]
            run.position = position


class Bundle(Radio):
    """Dongles read together. What one of them loses is left out of all, as a gap.

    Channels are paired by count, so they keep the random offset that they started with, and a
    gap leaves a slip of a millisecond or so. Finding those is the work of alignment.
    """

    def __init__(
        self, names: list[str], setup: DongleSetup, *, upstream_s: float = math.inf, burst: int = 0
    ) -> None:
        self._rate_hz = true_rate_hz(setup.rate_hz)
        self._frequency_hz = float(setup.frequency_hz)
        self._lanes = [_Lane(name, ClockWatch(self._rate_hz, upstream_s, burst)) for name in names]
        self._changed = threading.Condition()
        self._threads: list[threading.Thread] = []

    @abstractmethod
    def _stream(self, channel: int) -> None:
        """Pass one dongle's bytes to `_feed` until `stopping`; raise if it fails."""

    @abstractmethod
    def _stall_remedy(self) -> str:
        """What to try when a dongle falls silent."""

    def _interrupt(self, channel: int) -> None:
        """Hurry a `_stream` that may not notice `stopping` by itself."""

    def _start(self, description: str) -> None:
        """Start every dongle, and set `info` once the first sample has been dated."""
        together = threading.Event()
        for channel in range(len(self._lanes)):
            thread = threading.Thread(target=self._run, args=(channel, together), daemon=True)
            thread.start()
            self._threads.append(thread)
        together.set()
        with self._changed:
            while silent := [lane for lane in self._lanes if not lane.watch.received]:
                for lane in self._lanes:
                    if lane.error is not None and not lane.watch.received:
                        raise lane.error
                self._wait_for(silent)
            age_s = time.monotonic() - self._lanes[0].watch.origin_s
        self.info = StreamInfo(
            rate_hz=self._rate_hz,
            n_channels=len(self._lanes),
            sample_type="cu8",
            description=description,
            identity=live_identity(),
            frequency_hz=self._frequency_hz,
            start_utc=datetime.now(UTC) - timedelta(seconds=age_s),
        )

    def _run(self, channel: int, together: threading.Event) -> None:
        together.wait(STALL_S)
        try:
            self._stream(channel)
        except Exception as error:  # raised again by `blocks`
            self._fail(self._lanes[channel], error)

    def _fail(self, lane: _Lane, error: Exception) -> None:
        with self._changed:
            lane.extend(lane.watch.flush())
            lane.error = lane.error or error
            self._changed.notify_all()

    def _feed(self, channel: int, data: bytes) -> float:
        """Add whole samples that have just arrived; return how late they are [s]."""
        now_s, lane = time.monotonic(), self._lanes[channel]
        limit = 2 * _BUFFER_S * self._rate_hz
        with self._changed:
            lost = lane.watch.lost
            lane.extend(lane.watch.add(data, now_s))
            self._limit_lead(lane)
            lost = lane.watch.lost - lost
            self._changed.notify_all()
            # Waiting moves any loss upstream, where the clock will show it.
            while not self.stopping and sum(len(run.data) for run in lane.runs) > limit:
                self._changed.wait(POLL_S)
        if lost:
            _log.warning(
                f"{lane.name} lost about {1e3 * lost / self._rate_hz:.0f} ms of samples; "
                "every channel has a gap there"
            )
        return lane.watch.behind_s

    def _limit_lead(self, lane: _Lane) -> None:
        """Make one gap of the many small losses by which `lane` has fallen behind the others."""
        if all(other.watch.steady for other in self._lanes):
            lag_s = lane.watch.origin_s - min(other.watch.origin_s for other in self._lanes)
            if lag_s > _MAX_LEAD_S:
                lane.watch.skip(lag_s)

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the stretches that every dongle delivered."""
        while (block := self._next_block()) is not None:
            yield block

    def _next_block(self) -> Block | None:
        wanted = round(_BLOCK_S * self._rate_hz)
        with self._changed:
            while True:
                stopping = self.stopping
                if stopping:
                    for lane in self._lanes:
                        lane.extend(lane.watch.flush())
                self._level_heads()
                if awaited := [lane for lane in self._lanes if not lane.runs]:
                    if stopping:
                        return None
                    for lane in awaited:
                        if lane.error is not None:
                            raise lane.error
                else:
                    shortest = min(self._lanes, key=lambda lane: lane.runs[0].end)
                    length = min(wanted, len(shortest.runs[0].data) // 2)
                    if length == wanted or len(shortest.runs) > 1 or shortest.error or stopping:
                        return self._cut(length)
                    awaited = [shortest]
                self._wait_for(awaited)

    def _level_heads(self) -> None:
        """Discard samples until every lane starts at the same position, or one is empty."""
        while len(heads := {lane.runs[0].position for lane in self._lanes if lane.runs}) > 1:
            for lane in self._lanes:
                lane.discard_before(max(heads))
            self._changed.notify_all()

    def _cut(self, length: int) -> Block:
        position = self._lanes[0].runs[0].position
        raw = np.empty((len(self._lanes), 2 * length), np.uint8)
        for row, lane in zip(raw, self._lanes, strict=True):
            row[:] = np.frombuffer(lane.runs[0].data, np.uint8, 2 * length)
            lane.discard_before(position + length)
        self._changed.notify_all()
        return Block(position, raw.reshape(len(self._lanes), length, 2))

    def _wait_for(self, awaited: list[_Lane]) -> None:
        """Wait a moment, and fail the lanes that have stalled.

        Silence is counted in polls, so that a host that was asleep does not blame its dongles.
        """
        before_s = time.monotonic()
        self._changed.wait(POLL_S)
        waited = min(1.0, (time.monotonic() - before_s) / POLL_S)
        for lane in awaited:
            lane.idle_polls += waited
            if lane.watch.received - lane.seen >= _BLOCK_S * self._rate_hz:
                lane.seen, lane.idle_polls = lane.watch.received, 0
            elif lane.idle_polls > STALL_S / POLL_S:
                silence = f"{lane.name} has stalled, with next to no samples for {STALL_S:g} s"
                self._fail(lane, TimeoutError(f"{silence}; {self._stall_remedy()}"))

    def close(self) -> None:
        """End the threads, and warn of losses that were too small to mark."""
        self.stop()
        threads, self._threads = self._threads, []
        deadline_s = time.monotonic() + STALL_S
        for channel, thread in enumerate(threads):
            while thread.is_alive() and time.monotonic() < deadline_s:
                self._interrupt(channel)
                thread.join(POLL_S)
        for lane in self._lanes if threads else []:
            watch = lane.watch
            if watch.creep_s > 0.05 + _CRYSTAL_ERROR * watch.received / self._rate_hz:
                _log.warning(
                    f"{lane.name} delivered {watch.creep_s:.2f} s less than the clock allows, in "
                    "losses too small to mark; lower --rate, or give it a USB port of its own"
                )
