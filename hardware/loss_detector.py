"""Find lost samples in a stream that has no counter, from when its pieces arrive.

Call a piece's *origin* its time of arrival less the duration of all samples up to its end. Delays
make single origins late, but the earliest of them stay level. A loss moves that level for good, by
the duration lost. So a late piece is held until a later one arrives on time, which clears it, or
until the origins have settled at a new level, which dates the loss and measures it.

A queue that overflows loses samples at its head, and those behind them still arrive late. Their
place is in doubt: they are kept if the stream comes back on time, and join the gap if not.
After an overflow that the receiver reports but cannot measure, they join the gap in any case.
"""

import math
from collections import deque
from typing import NamedTuple

_WINDOW_S = 0.7  # the longest that a piece is held, and so exposed to a kill
_WINDOW_BURSTS = 4  # one more than `_SETTLED_PIECES`, since only a burst's last piece is on time
_LATE_S = 0.02  # a busy host delays every piece by a few milliseconds, so less proves nothing
_COUNTED_LATE_S = 0.25  # with time stamps, only a loss that alignment might miss is looked for
# Origins have settled when this many lie this close to the earliest. Both are empirical: a
# stricter test invents fewer gaps on a busy host, but marks a real one later.
_SETTLED_PIECES, _LEVEL_S = 3, 0.004


class Piece(NamedTuple):
    """Bytes of I and Q, and the position of their first sample on the stream's clock."""

    position: int
    data: bytes


class _Arrival(NamedTuple):
    origin_s: float
    end: int  # samples received, this piece included
    data: bytes


class LossDetector:
    """Places one receiver's pieces on the stream's clock.

    Parameters
    ----------
    upstream_s
        The most that can wait between the receiver and us. To be further behind is to have lost
        samples, even while the origins do not settle.
    burst
        How many samples are sent on at a time. Only the last piece of a burst is on time.
    safe_s
        The least that can wait between the receiver and us with none of it discarded.
    sample_bytes
        The size of one sample of all the stream's channels.

    Attributes
    ----------
    received, lost
        Counts of samples. Those that the receiver itself counted as lost pass for received.
    counted
        Whether the receiver counts what it loses, by time stamps.
    doubted
        How many samples have arrived since their place came into doubt.
    """

    def __init__(
        self,
        rate_hz: float,
        upstream_s: float = math.inf,
        burst: int = 0,
        safe_s: float = math.inf,
        sample_bytes: int = 2,
    ) -> None:
        self.rate_hz = rate_hz
        self.sample_bytes = sample_bytes
        self._upstream_s = upstream_s
        self._safe_s = safe_s
        self._window = max(round(_WINDOW_S * rate_hz), _WINDOW_BURSTS * burst)
        self._held: list[_Arrival] = []
        self._set_aside: list[Piece] = []  # in doubt, and older than those held
        self._earliest: deque[tuple[float, int]] = deque()  # rising origins, and their ends
        self._peak_s = -math.inf
        self._unsteady_until = self._window
        self._first_origin_s: float | None = None
        self.received = 0
        self.lost = 0
        self.doubted = 0
        self.counted = self._overflowed = False
        self.behind_s = 0.0

    @property
    def origin_s(self) -> float:
        """When sample 0 was taken, judged by the recent pieces that were on time."""
        return self._earliest[0][0] - self.lost / self.rate_hz

    @property
    def steady(self) -> bool:
        """Whether samples have lately been arriving at the sample rate."""
        return self.received >= self._unsteady_until

    @property
    def creep_s(self) -> float:
        """How far the stream has fallen behind the clock in steps too small to place."""
        return 0.0 if self._first_origin_s is None else self.origin_s - self._first_origin_s

    def add(self, data: bytes, now_s: float) -> list[Piece]:
        """Take whole samples that arrived at `now_s`; return the pieces whose place is known."""
        self.received += len(data) // self.sample_bytes
        origin_s = now_s - self.received / self.rate_hz
        self._held.append(_Arrival(origin_s, self.received, data))
        self.behind_s = origin_s - self._earliest[0][0] if self._earliest else 0.0
        late_s = _COUNTED_LATE_S if self.counted and not self._overflowed else _LATE_S
        if self.behind_s <= late_s:
            self._note_on_time(origin_s)
            if self._overflowed:  # too brief to measure, so these samples mark it as a gap
                self._held, self._set_aside = [], []
            cleared = self._set_aside
            self._end_doubt()
            return cleared + self.flush()
        if self.doubted or self._overflowed or self.behind_s > self._safe_s:
            self.doubted += len(data) // self.sample_bytes
        if self.received - self._held[0].end < self._window:
            return []
        return self._judge()

    def note_loss(self, missing: int | None) -> list[Piece]:
        """Take the receiver's word that samples are missing here; return the pieces before them."""
        if missing is not None:
            self.received += missing
            return []
        before = self.flush()
        self._held, self._set_aside = [], []
        self._overflowed = self.received > 0
        return before

    def flush(self) -> list[Piece]:
        """Give up the held pieces as they are, unless their place is in doubt."""
        return [] if self.doubted else self._release(len(self._held))

    def skip(self, seconds: float) -> None:
        """Count `seconds` as lost before the next piece."""
        self.lost += round(seconds * self.rate_hz)

    def _note_on_time(self, origin_s: float) -> None:
        earliest = self._earliest
        while earliest and earliest[-1][0] >= origin_s:
            earliest.pop()
        earliest.append((origin_s, self.received))
        while earliest[0][1] < self.received - self._window:
            earliest.popleft()
        self._peak_s = max(self._peak_s, earliest[0][0])
        if earliest[0][0] < self._peak_s - _LATE_S:  # catching up, or faster than real time
            self._peak_s = earliest[0][0]
            self._unsteady_until = self.received + self._window
        if self._first_origin_s is None and self.steady:
            self._first_origin_s = self.origin_s

    def _judge(self) -> list[Piece]:
        """Decide about a whole window of late pieces."""
        held = self._held
        level_s = min(arrival.origin_s for arrival in held)
        level = [i for i, arrival in enumerate(held) if arrival.origin_s <= level_s + _LEVEL_S]
        span = held[level[-1]].end - held[level[0]].end
        settled = len(level) >= _SETTLED_PIECES and span >= self._window // 2
        step_s = level_s - self._earliest[0][0]
        catching_up = level[0] > len(held) // 2
        if not settled and (catching_up or step_s <= self._upstream_s):
            self._unsteady_until = self.received + self._window
            oldest = self._release(max(1, len(held) // 8))
            if not self.doubted:
                return oldest
            self._set_aside += oldest
            return []
        before = self._release(level[0])
        if self.doubted:
            before = []
            self._end_doubt()
        self.skip(step_s)
        self._earliest.clear()
        self._note_on_time(level_s)
        self.behind_s -= step_s
        return before + self.flush()

    def _end_doubt(self) -> None:
        self._set_aside, self.doubted, self._overflowed = [], 0, False

    def _release(self, count: int) -> list[Piece]:
        released, self._held = self._held[:count], self._held[count:]
        return [
            Piece(self.lost + end - len(data) // self.sample_bytes, data)
            for _, end, data in released
        ]
