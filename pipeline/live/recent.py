"""The last seconds of a live stream, for whoever looks at it besides its consumer."""

import math
import threading
import time
from collections import deque

from recordings.source import Block

_MAX_BYTES = 512 << 20  # half a minute of two 16-bit channels at 2 MS/s


class RecentBlocks:
    """Refers to the newest blocks that cover `seconds`, within a limit on memory. It copies none.

    `arrived_s` is when the newest came, on the monotonic clock.
    """

    def __init__(self, rate_hz: float, seconds: float) -> None:
        self.seconds, self.arrived_s = seconds, time.monotonic()
        self._rate_hz, self._n_bytes = rate_hz, 0
        self._blocks: deque[Block] = deque()
        self._lock = threading.Lock()

    def add(self, block: Block) -> None:
        """Take the next block, and let go of those that have become too old."""
        first = block.end_sample - self.seconds * self._rate_hz
        with self._lock:
            self._blocks.append(block)
            self._n_bytes += block.raw.nbytes
            while len(self._blocks) > 1 and (
                self._blocks[0].end_sample <= first or self._n_bytes > _MAX_BYTES
            ):
                self._n_bytes -= self._blocks.popleft().raw.nbytes
        self.arrived_s = time.monotonic()

    def latest(self, seconds: float = math.inf) -> list[Block]:
        """The blocks that reach into the last `seconds`, oldest first."""
        with self._lock:
            blocks = list(self._blocks)
        span = seconds * self._rate_hz
        return [block for block in blocks if block.end_sample > blocks[-1].end_sample - span]
