"""Several receivers' byte streams, each read on its own thread, as one multichannel stream."""

import logging
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from hardware.loss_detector import LossDetector, Piece
from hardware.radio import POLL_S, STALL_S, Radio, live_identity
from recordings.source import SAMPLE_TYPES, Block, StreamInfo

_log = logging.getLogger(__name__)

_BLOCK_S = 0.1  # little delay, and few enough blocks to cost nothing
_BUFFER_S = 6.0  # per stream: outlasts a stall, and a slow disk
_MAX_LEAD_S = 0.4  # within what alignment can find
# A stream may fall this far behind the host's clock with no loss: three times a cheap crystal's
# 100 ppm, and an allowance for the host's jitter, which is empirical.
_CRYSTAL_ERROR, _JITTER_S = 300e-6, 0.05


@dataclass(slots=True)
class _Segment:
    """Samples with no gap among them."""

    position: int
    end: int
    data: bytearray


@dataclass(slots=True)
class _Stream:
    """One stream's samples, waiting for the other streams'."""

    name: str
    detector: LossDetector
    segments: deque[_Segment] = field(default_factory=deque)
    error: Exception | None = None
    idle_polls: float = 0.0
    seen: int = 0

    def extend(self, pieces: list[Piece]) -> None:
        for position, data in pieces:
            end = position + len(data) // self.detector.sample_bytes
            if self.segments and self.segments[-1].end == position:
                self.segments[-1].end = end
                self.segments[-1].data += data
            else:
                self.segments.append(_Segment(position, end, bytearray(data)))

    def discard_before(self, position: int) -> None:
        while self.segments and self.segments[0].end <= position:
            self.segments.popleft()
        if self.segments and (segment := self.segments[0]).position < position:
            del segment.data[: self.detector.sample_bytes * (position - segment.position)]
            segment.position = position


class StreamGroup(Radio):
    """Streams read together. What one of them loses is left out of all, as a gap.

    Each is given by its name and its detector, reference first. It holds one channel, or several
    that alternate every sample.

    Streams are paired by count, so they keep the random offset that they started with, and a
    gap leaves a slip of a millisecond or so. Finding those is the work of alignment. On clocks of
    their own they also drift apart, until a gap makes them level again.
    """

    def __init__(
        self, streams: list[tuple[str, LossDetector]], frequency_hz: float, sample_type: str
    ) -> None:
        self._streams = [_Stream(name, detector) for name, detector in streams]
        self._rate_hz = streams[0][1].rate_hz
        self._frequency_hz = float(frequency_hz)
        self._sample_type = sample_type
        self._dtype = np.dtype(SAMPLE_TYPES[sample_type].dtype)
        self._changed = threading.Condition()
        self._threads: list[threading.Thread] = []

    @abstractmethod
    def _receive(self, index: int) -> None:
        """Pass one stream's bytes to `_feed` until `stopping`; raise if it fails."""

    @abstractmethod
    def _stall_remedy(self) -> str:
        """What to try when a stream falls silent."""

    def _interrupt(self, index: int) -> None:
        """Hurry a `_receive` that may not notice `stopping` by itself."""

    def _start(self, description: str) -> None:
        """Start every stream, and set `info` once the first sample has been dated."""
        together = threading.Event()
        for index in range(len(self._streams)):
            thread = threading.Thread(target=self._run, args=(index, together), daemon=True)
            thread.start()
            self._threads.append(thread)
        together.set()
        with self._changed:
            while silent := [stream for stream in self._streams if not stream.detector.received]:
                for stream in self._streams:
                    if stream.error is not None and not stream.detector.received:
                        raise stream.error
                self._wait_for(silent)
            age_s = time.monotonic() - self._streams[0].detector.origin_s
        sample_bytes = sum(stream.detector.sample_bytes for stream in self._streams)
        self.info = StreamInfo(
            rate_hz=self._rate_hz,
            n_channels=sample_bytes // (2 * self._dtype.itemsize),
            sample_type=self._sample_type,
            description=description,
            identity=live_identity(),
            frequency_hz=self._frequency_hz,
            start_utc=datetime.now(UTC) - timedelta(seconds=age_s),
        )

    def _run(self, index: int, together: threading.Event) -> None:
        together.wait(STALL_S)
        try:
            self._receive(index)
        except Exception as error:  # raised again by `blocks`
            self._fail(self._streams[index], error)

    def _fail(self, stream: _Stream, error: Exception) -> None:
        with self._changed:
            stream.extend(stream.detector.flush())
            stream.error = stream.error or error
            self._changed.notify_all()

    def _feed(self, index: int, data: bytes, missing: int | None = 0) -> float:
        """Add whole samples that have just arrived; return the backlog [s].

        That is how late they are, and the length of those whose place is still in doubt.
        `missing` is how many the receiver says it lost before them; None if it cannot count them.
        """
        now_s, stream = time.monotonic(), self._streams[index]
        limit = stream.detector.sample_bytes * _BUFFER_S * self._rate_hz
        with self._changed:
            lost = stream.detector.lost
            if missing != 0:
                stream.extend(stream.detector.note_loss(missing))
            stream.extend(stream.detector.add(data, now_s))
            lost = stream.detector.lost - lost + (missing or 0)
            lag_s = self._limit_lead(stream)
            self._changed.notify_all()
            # Waiting moves any loss upstream, where the clock will show it.
            while (
                not self.stopping and sum(len(segment.data) for segment in stream.segments) > limit
            ):
                self._changed.wait(POLL_S)
        if lost:
            _log.warning(
                f"{stream.name} lost about {1e3 * lost / self._rate_hz:.0f} ms of samples; "
                "every channel has a gap there"
            )
        if lag_s:
            _log.warning(
                f"{stream.name} had fallen {1e3 * lag_s:.0f} ms behind, by a slower clock or by "
                "small losses; a gap in every channel makes them level again"
            )
        return stream.detector.behind_s + stream.detector.doubted / self._rate_hz

    def _limit_lead(self, stream: _Stream) -> float:
        """If `stream` has crept too far behind the others, make one gap of that; return it [s]."""
        if all(other.detector.steady for other in self._streams):
            lag_s = stream.detector.origin_s - min(
                other.detector.origin_s for other in self._streams
            )
            if lag_s > _MAX_LEAD_S:
                stream.detector.skip(lag_s)
                return lag_s
        return 0.0

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the blocks that every stream delivered."""
        while (block := self._next_block()) is not None:
            yield block

    def _next_block(self) -> Block | None:
        wanted = round(_BLOCK_S * self._rate_hz)
        with self._changed:
            while True:
                stopping = self.stopping
                if stopping:
                    for stream in self._streams:
                        stream.extend(stream.detector.flush())
                self._level_heads()
                if awaited := [stream for stream in self._streams if not stream.segments]:
                    if stopping:
                        return None
                    for stream in awaited:
                        if stream.error is not None:
                            raise stream.error
                else:
                    shortest = min(self._streams, key=lambda stream: stream.segments[0].end)
                    length = min(wanted, shortest.segments[0].end - shortest.segments[0].position)
                    if length == wanted or len(shortest.segments) > 1 or shortest.error or stopping:
                        return self._cut(length)
                    awaited = [shortest]
                self._wait_for(awaited)

    def _level_heads(self) -> None:
        """Discard samples until every stream starts at the same position, or one is empty."""
        while (
            len(
                heads := {
                    stream.segments[0].position for stream in self._streams if stream.segments
                }
            )
            > 1
        ):
            for stream in self._streams:
                stream.discard_before(max(heads))
            self._changed.notify_all()

    def _cut(self, length: int) -> Block:
        position = self._streams[0].segments[0].position
        parts = []
        for stream in self._streams:
            data = stream.segments[0].data[: length * stream.detector.sample_bytes]
            parts.append(np.frombuffer(data, self._dtype).reshape(length, -1, 2).swapaxes(0, 1))
            stream.discard_before(position + length)
        self._changed.notify_all()
        return Block(position, np.concatenate(parts))

    def _wait_for(self, awaited: list[_Stream]) -> None:
        """Wait a moment, and fail the streams that have stalled.

        Silence is counted in polls, so that a host that was asleep does not blame its receivers.
        """
        before_s = time.monotonic()
        self._changed.wait(POLL_S)
        waited = min(1.0, (time.monotonic() - before_s) / POLL_S)
        for stream in awaited:
            stream.idle_polls += waited
            if stream.detector.received - stream.seen >= _BLOCK_S * self._rate_hz:
                stream.seen, stream.idle_polls = stream.detector.received, 0
            elif stream.idle_polls > STALL_S / POLL_S:
                silence = f"{stream.name} has stalled, with next to no samples for {STALL_S:g} s"
                self._fail(stream, TimeoutError(f"{silence}; {self._stall_remedy()}"))

    def close(self) -> None:
        """End the threads, and warn of losses that were too small to mark."""
        self.stop()
        threads, self._threads = self._threads, []
        deadline_s = time.monotonic() + STALL_S
        for index, thread in enumerate(threads):
            while thread.is_alive() and time.monotonic() < deadline_s:
                self._interrupt(index)
                thread.join(POLL_S)
        for stream in self._streams if threads else []:
            detector = stream.detector
            if detector.creep_s > _JITTER_S + _CRYSTAL_ERROR * detector.received / self._rate_hz:
                _log.warning(
                    f"{stream.name} delivered {detector.creep_s:.2f} s less than the clock "
                    "allows, in losses too small to mark; lower --rate, or give it a USB port of "
                    "its own"
                )
