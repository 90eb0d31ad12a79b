"""The bounded queue between a receiver and the processing."""

import threading
from collections import deque

from recordings.source import Block


class Backlog:
    """Holds up to `capacity` samples, or one block, and never makes the receiver wait.

    Once full it refuses blocks until it has drained to a quarter. What is dropped and what is
    kept thus both come in long stretches; scattered drops would spoil every interval.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._blocks: deque[Block] = deque()
        self._held = 0
        self._changed = threading.Condition()
        self._finished = False
        self.refusing = False

    def __len__(self) -> int:
        return self._held

    def offer(self, block: Block) -> bool:
        """Queue a block if there is room, and say whether there was."""
        length = block.raw.shape[1]
        with self._changed:
            if self.refusing:
                self.refusing = self._held > self._capacity // 4
            else:
                self.refusing = self._held > 0 and self._held + length > self._capacity
            if not self.refusing:
                self._blocks.append(block)
                self._held += length
                self._changed.notify()
            return not self.refusing

    def finish(self) -> None:
        """Say that no more blocks will be offered."""
        with self._changed:
            self._finished = True
            self._changed.notify()

    def take(self) -> Block | None:
        """Wait for the oldest block; None once the stream has ended and all are taken."""
        with self._changed:
            while not self._blocks and not self._finished:
                self._changed.wait(0.2)  # on Windows, only a timed wait lets Ctrl-C in
            if not self._blocks:
                return None
            block = self._blocks.popleft()
            self._held -= block.raw.shape[1]
            return block
