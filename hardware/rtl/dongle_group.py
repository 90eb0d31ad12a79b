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
from hardware.rtl.loss_detector import LossDetector, Piece
from recordings.source import Block, StreamInfo

_log = logging.getLogger(__name__)

_BLOCK_S = 0.1  # little delay, and few enough blocks to cost nothing
_BUFFER_S = 6.0  # per channel: outlasts a stall, and a slow disk
_MAX_LEAD_S = 0.4  # within what alignment can find
# A stream may fall this far behind the host's clock with no loss: three times a cheap crystal's
# 100 ppm, and an allowance for the host's jitter, which is empirical.
_CRYSTAL_ERROR, _JITTER_S = 300e-6, 0.05


@dataclass(slots=True)
class _Segment:
    """Samples with no gap among them."""

    position: int
    data: bytearray

    @property
    def end(self) -> int:
        return self.position + len(self.data) // 2


@dataclass(slots=True)
class _Channel:
    """One dongle's samples, waiting for the other dongles'."""

    name: str
    detector: LossDetector
    segments: deque[_Segment] = field(default_factory=deque)
    error: Exception | None = None
    idle_polls: float = 0.0
    seen: int = 0

    def extend(self, pieces: list[Piece]) -> None:
        for position, data in pieces:
            if self.segments and self.segments[-1].end == position:
                self.segments[-1].data += data
            else:
                self.segments.append(_Segment(position, bytearray(data)))

    def discard_before(self, position: int) -> None:
        while self.segments and self.segments[0].end <= position:
            self.segments.popleft()
        if self.segments and (segment := self.segments[0]).position < position:
            del segment.data[: 2 * (position - segment.position)]
            segment.position = position


class DongleGroup(Radio):
    """Dongles read together. What one of them loses is left out of all, as a gap.

    Channels are paired by count, so they keep the random offset that they started with, and a
    gap leaves a slip of a millisecond or so. Finding those is the work of alignment. On clocks of
    their own they also drift apart, until a gap makes them level again.
    """

    def __init__(
        self,
        names: list[str],
        setup: DongleSetup,
        *,
        upstream_s: float = math.inf,
        burst: int = 0,
        safe_s: float = math.inf,
    ) -> None:
        self._rate_hz = true_rate_hz(setup.rate_hz)
        self._frequency_hz = float(setup.frequency_hz)
        self._channels = [
            _Channel(name, LossDetector(self._rate_hz, upstream_s, burst, safe_s)) for name in names
        ]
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
        for index in range(len(self._channels)):
            thread = threading.Thread(target=self._run, args=(index, together), daemon=True)
            thread.start()
            self._threads.append(thread)
        together.set()
        with self._changed:
            while silent := [
                channel for channel in self._channels if not channel.detector.received
            ]:
                for channel in self._channels:
                    if channel.error is not None and not channel.detector.received:
                        raise channel.error
                self._wait_for(silent)
            age_s = time.monotonic() - self._channels[0].detector.origin_s
        self.info = StreamInfo(
            rate_hz=self._rate_hz,
            n_channels=len(self._channels),
            sample_type="cu8",
            description=description,
            identity=live_identity(),
            frequency_hz=self._frequency_hz,
            start_utc=datetime.now(UTC) - timedelta(seconds=age_s),
        )

    def _run(self, index: int, together: threading.Event) -> None:
        together.wait(STALL_S)
        try:
            self._stream(index)
        except Exception as error:  # raised again by `blocks`
            self._fail(self._channels[index], error)

    def _fail(self, channel: _Channel, error: Exception) -> None:
        with self._changed:
            channel.extend(channel.detector.flush())
            channel.error = channel.error or error
            self._changed.notify_all()

    def _feed(self, index: int, data: bytes) -> float:
        """Add whole samples that have just arrived; return the backlog [s].

        That is how late they are, and the length of those whose place is still in doubt.
        """
        now_s, channel = time.monotonic(), self._channels[index]
        limit = 2 * _BUFFER_S * self._rate_hz
        with self._changed:
            lost = channel.detector.lost
            channel.extend(channel.detector.add(data, now_s))
            lost = channel.detector.lost - lost
            lag_s = self._limit_lead(channel)
            self._changed.notify_all()
            # Waiting moves any loss upstream, where the clock will show it.
            while (
                not self.stopping and sum(len(segment.data) for segment in channel.segments) > limit
            ):
                self._changed.wait(POLL_S)
        if lost:
            _log.warning(
                f"{channel.name} lost about {1e3 * lost / self._rate_hz:.0f} ms of samples; "
                "every channel has a gap there"
            )
        if lag_s:
            _log.warning(
                f"{channel.name} had fallen {1e3 * lag_s:.0f} ms behind, by a slower clock or by "
                "small losses; a gap in every channel makes them level again"
            )
        return channel.detector.behind_s + channel.detector.doubted / self._rate_hz

    def _limit_lead(self, channel: _Channel) -> float:
        """If `channel` has crept too far behind the others, make one gap of that; return it [s]."""
        if all(other.detector.steady for other in self._channels):
            lag_s = channel.detector.origin_s - min(
                other.detector.origin_s for other in self._channels
            )
            if lag_s > _MAX_LEAD_S:
                channel.detector.skip(lag_s)
                return lag_s
        return 0.0

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the blocks that every dongle delivered."""
        while (block := self._next_block()) is not None:
            yield block

    def _next_block(self) -> Block | None:
        wanted = round(_BLOCK_S * self._rate_hz)
        with self._changed:
            while True:
                stopping = self.stopping
                if stopping:
                    for channel in self._channels:
                        channel.extend(channel.detector.flush())
                self._level_heads()
                if awaited := [channel for channel in self._channels if not channel.segments]:
                    if stopping:
                        return None
                    for channel in awaited:
                        if channel.error is not None:
                            raise channel.error
                else:
                    shortest = min(self._channels, key=lambda channel: channel.segments[0].end)
                    length = min(wanted, len(shortest.segments[0].data) // 2)
                    if length == wanted or len(shortest.segments) > 1 or shortest.error or stopping:
                        return self._cut(length)
                    awaited = [shortest]
                self._wait_for(awaited)

    def _level_heads(self) -> None:
        """Discard samples until every channel starts at the same position, or one is empty."""
        while (
            len(
                heads := {
                    channel.segments[0].position for channel in self._channels if channel.segments
                }
            )
            > 1
        ):
            for channel in self._channels:
                channel.discard_before(max(heads))
            self._changed.notify_all()

    def _cut(self, length: int) -> Block:
        position = self._channels[0].segments[0].position
        raw = np.empty((len(self._channels), 2 * length), np.uint8)
        for row, channel in zip(raw, self._channels, strict=True):
            row[:] = np.frombuffer(channel.segments[0].data, np.uint8, 2 * length)
            channel.discard_before(position + length)
        self._changed.notify_all()
        return Block(position, raw.reshape(len(self._channels), length, 2))

    def _wait_for(self, awaited: list[_Channel]) -> None:
        """Wait a moment, and fail the channels that have stalled.

        Silence is counted in polls, so that a host that was asleep does not blame its dongles.
        """
        before_s = time.monotonic()
        self._changed.wait(POLL_S)
        waited = min(1.0, (time.monotonic() - before_s) / POLL_S)
        for channel in awaited:
            channel.idle_polls += waited
            if channel.detector.received - channel.seen >= _BLOCK_S * self._rate_hz:
                channel.seen, channel.idle_polls = channel.detector.received, 0
            elif channel.idle_polls > STALL_S / POLL_S:
                silence = f"{channel.name} has stalled, with next to no samples for {STALL_S:g} s"
                self._fail(channel, TimeoutError(f"{silence}; {self._stall_remedy()}"))

    def close(self) -> None:
        """End the threads, and warn of losses that were too small to mark."""
        self.stop()
        threads, self._threads = self._threads, []
        deadline_s = time.monotonic() + STALL_S
        for index, thread in enumerate(threads):
            while thread.is_alive() and time.monotonic() < deadline_s:
                self._interrupt(index)
                thread.join(POLL_S)
        for channel in self._channels if threads else []:
            detector = channel.detector
            if detector.creep_s > _JITTER_S + _CRYSTAL_ERROR * detector.received / self._rate_hz:
                _log.warning(
                    f"{channel.name} delivered {detector.creep_s:.2f} s less than the clock "
                    "allows, in losses too small to mark; lower --rate, or give it a USB port of "
                    "its own"
                )
