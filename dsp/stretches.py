"""Where to sample an interval, when looking at all of it would cost too much."""

import math

import numpy as np
from numpy.typing import NDArray


def spread_starts(n: int, count: int, length: int, margin: int = 0) -> NDArray[np.int64]:
    """Where up to `count` stretches start, all along `n` samples but for a margin at each end.

    The spacing is uneven, so that it keeps step with neither the mains nor a beat.
    """
    room = n - 2 * margin
    count = max(min(count, room // length), 1)
    slot, golden = room / count, (math.sqrt(5) - 1) / 2
    turns = np.arange(count)
    return (margin + turns * slot + (turns + 1) * golden % 1 * (slot - length)).astype(np.int64)
