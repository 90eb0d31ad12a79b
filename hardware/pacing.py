"""Make a recording or a simulation arrive as a receiver's samples would."""

import time
from collections.abc import Iterator

from hardware.radio import POLL_S, Radio
from recordings.source import Block, Source, StreamInfo

_PIECE_S = 0.1  # as long as a dongle's blocks


class Paced(Radio):
    """Yields each sample of `source` no sooner than its time on the stream's clock."""

    def __init__(self, source: Source, info: StreamInfo | None = None) -> None:
        self._source = source
        self.info = info or source.info

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """Yield blocks of a tenth of a second at most, from sample `start`."""
        rate_hz = self.info.rate_hz
        step = max(1, round(_PIECE_S * rate_hz))
        zero_s = None
        for block in self._source.blocks(start):
            if zero_s is None:  # a slow first read is not the stream's time
                zero_s = time.monotonic() - block.first_sample / rate_hz
            for at in range(0, block.raw.shape[1], step):
                piece = Block(block.first_sample + at, block.raw[:, at : at + step])
                due_s = zero_s + piece.end_sample / rate_hz
                while not self.stopping and (early_s := due_s - time.monotonic()) > 0:
                    time.sleep(min(early_s, POLL_S))
                if self.stopping:
                    return
                yield piece

    def close(self) -> None:
        """Release the source."""
        self._source.close()
