"""A receiver, read on its own thread into a bounded queue."""

import logging
import math
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hardware import Radio
from hardware.radio import describe_gains
from pipeline.console.wording import count
from pipeline.live.backlog import Backlog
from pipeline.live.recent import RecentBlocks
from recordings.iq import SigmfWriter
from recordings.source import SAMPLE_TYPES, Block, Source

_log = logging.getLogger(__name__)

_MAX_BACKLOG_BYTES = 512 << 20
_DRAIN_S = 2.0  # how long queued blocks are still handed out after Ctrl-C
_RECENT_S = 0.5  # enough to diagnose from


@dataclass(slots=True)
class SampleCounts:
    """What became of a live stream's samples, counted per channel.

    Attributes
    ----------
    received
        Delivered by the receiver, and recorded if a recording was asked for.
    lost, gaps
        Never delivered, and in how many stretches.
    dropped, drops
        Received but not processed, since the processing was behind, and in how many stretches.
    """

    received: int = 0
    lost: int = 0
    gaps: int = 0
    dropped: int = 0
    drops: int = 0


class LiveSource(Source):
    """A stream that does not wait for its consumer.

    `blocks` ends normally after `seconds`, on Ctrl-C and on SIGTERM; a second signal has its usual
    effect. If the receiver or the recording fails, the error is raised after the last good block.
    `recorder` gets every block, even those that the consumer is too slow for; with a `buffer_s` of
    zero there is no consumer. `counts` says what was missed, `interrupted` whether a signal came,
    and `recent` holds the newest blocks.
    """

    def __init__(
        self,
        radio: Radio,
        *,
        buffer_s: float,
        seconds: float | None = None,
        recorder: SigmfWriter | None = None,
    ) -> None:
        self.info = info = radio.info
        self.counts = SampleCounts()
        self.recent = RecentBlocks(info.rate_hz, _RECENT_S)
        self._radio = radio
        self._tuning = threading.Lock()  # keeps the radio open while it is being set
        self._length = None if seconds is None else max(1, round(seconds * info.rate_hz))
        frame_bytes = 2 * info.n_channels * np.dtype(SAMPLE_TYPES[info.sample_type].dtype).itemsize
        self._backlog = Backlog(
            min(int(buffer_s * info.rate_hz), _MAX_BACKLOG_BYTES // frame_bytes)
        )
        self._recording = ExitStack()
        self._recorder = None if recorder is None else self._recording.enter_context(recorder)
        self._queued = buffer_s > 0
        self._thread: threading.Thread | None = None
        self._error: BaseException | None = None
        self._handlers: dict[int, Any] = {}
        self._give_up_s = math.inf
        self.interrupted = self._read = self._closed = False

    @property
    def tally(self) -> SampleCounts:
        """Another name for `counts`."""
        return self.counts

    @property
    def queued_s(self) -> float:
        """How far the consumer is behind."""
        return len(self._backlog) / self.info.rate_hz

    @property
    def ending(self) -> bool:
        """Whether the receiver has ended, or has been told to."""
        return self._radio.stopping

    @property
    def gains_db(self) -> Sequence[float | None]:
        """As `Radio.gains_db`."""
        return self._radio.gains_db

    def set_gain(self, gain: Sequence[float | str]) -> str:
        """As `Radio.set_gain`, from any thread. Returns the gains that were taken, in words."""
        with self._running():
            self._radio.set_gain(gain)
            self.info = self._radio.info
            return describe_gains(self.gains_db)

    def check_frequency(self, frequency_hz: float) -> None:
        """As `Radio.check_frequency`, from any thread."""
        with self._running():
            self._radio.check_frequency(frequency_hz)

    @contextmanager
    def _running(self) -> Iterator[None]:
        with self._tuning:
            if self.ending:
                raise OSError("the receiver is not running; ask again once it is")
            yield

    def start(self, first_sample: int = 0) -> None:
        """Begin to read the receiver, unless that has begun. `blocks` does so too."""
        if self._thread is not None:
            return
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._on_signal)
        self._thread = threading.Thread(
            target=self._pump, args=(first_sample,), name="live", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """End the stream soon and normally. Safe from any thread."""
        self._give_up_s = min(self._give_up_s, time.monotonic() + _DRAIN_S)
        self._radio.stop()

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield the blocks that the consumer is in time for."""
        if self._read or (start and self._thread is not None):
            raise ValueError("a live stream can be read only once, from its start; record it first")
        self._read = True
        self.start(start)
        while time.monotonic() < self._give_up_s and (block := self._backlog.take()) is not None:
            yield block
        self._join()
        left = sum(block.raw.shape[1] for block in iter(self._backlog.take, None))
        if left:
            _log.warning(
                f"the last {left / self.info.rate_hz:.1f} s were still queued and went unprocessed"
            )
        if self._error is not None:
            raise self._error

    def wait(self, timeout_s: float) -> bool:
        """Wait for the receiver to end, and say whether it has. Raises the error that ended it."""
        if self._thread is not None:
            self._thread.join(timeout_s)
            if self._thread.is_alive():
                return False
        if self._error is not None:
            raise self._error
        return True

    def close(self) -> None:
        """Stop the receiver, finish the recording, and warn of whatever was missed."""
        if self._closed:
            return
        self._closed = True
        self._radio.stop()
        with self._tuning, self._radio, self._recording:
            self._join()
        self._restore_signals()
        self._report()

    def _join(self) -> None:
        self._radio.stop()
        if self._thread is not None:
            self._thread.join()

    def _pump(self, position: int) -> None:
        try:
            with self._recording:
                for block in self._radio.blocks(position):
                    last = self._length is not None and block.end_sample >= self._length
                    if self._length is not None and last:
                        keep = max(0, self._length - block.first_sample)
                        block = Block(min(block.first_sample, self._length), block.raw[:, :keep])
                    self._accept(block, position)
                    position = block.end_sample
                    if last:
                        break
        except BaseException as error:  # raised again on the consumer's thread
            self._error = error
        finally:
            self._radio.stop()
            self._backlog.finish()

    def _accept(self, block: Block, expected: int) -> None:
        counts, length = self.counts, block.raw.shape[1]
        if block.first_sample > expected:
            counts.lost += block.first_sample - expected
            counts.gaps += 1
        if not length:
            return
        if self._recorder is not None:
            self._recorder.write(block)
        counts.received += length
        self.recent.add(block)
        was_refusing = self._backlog.refusing
        if self._queued and not self._backlog.offer(block):
            counts.dropped += length
            counts.drops += not was_refusing

    def _on_signal(self, number: int, frame: object) -> None:
        self.interrupted = True
        self.stop()
        self._restore_signals()

    def _restore_signals(self) -> None:
        if threading.current_thread() is threading.main_thread():
            while self._handlers:
                number, handler = self._handlers.popitem()
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _report(self) -> None:
        counts, rate_hz = self.counts, self.info.rate_hz
        if counts.lost:
            _log.warning(
                f"{counts.lost} samples ({counts.lost / rate_hz:.3f} s) of each channel never "
                f"arrived, in {count(counts.gaps, 'gap')}"
            )
        if counts.dropped:
            _log.warning(
                f"processing fell behind, so {counts.dropped / rate_hz:.1f} s were dropped from "
                f"all channels, in {counts.drops} stretch{'es' * (counts.drops != 1)}; "
                "lower --rate or ask for less work, or record now and process later"
            )
