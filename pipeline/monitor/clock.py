"""From a receiver's count of samples to UTC, for a month.

A crystal that is 100 ppm out gains 9 s a day, so the stream's times are slewed towards the host's
monotonic clock. A step of the host's date, as when NTP first answers a computer with no clock of
its own, moves the stream's origin instead.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_KNOT_S = 60.0  # between changes of the slew; long enough to hold one block that was not delayed
_KNOTS = 60  # far more than a track's late rows reach back
_MOST_SLEW = 500e-6  # NTP's own limit, and five times a cheap crystal's error
_DEAD_BAND_S = 0.1  # a dongle's block, within which the host cannot tell
_LEAST_STEP_S = 1.0  # NTP slews a smaller error, which moves the monotonic clock too
_SAME_CLOCK_S = 30.0  # a stream dated further than this from the host's date has another clock
_MOST_JITTER_S = 2.0  # beyond this and the slew's limit, samples are not coming in real time


class HostTime(NamedTuple):
    """The host's two clocks, read together [s]."""

    unix_s: float
    monotonic_s: float


class StreamClock:
    """One connection's times.

    Attributes
    ----------
    origin_s
        The Unix time of a `corrected` time of zero.
    """

    def __init__(self, origin_s: float, received_s: float, now: HostTime) -> None:
        """`received_s` is how far the receiver has come at `now`, on the stream's clock."""
        self.origin_s = origin_s
        self._boot_s = now.unix_s - now.monotonic_s
        self._follows_host = abs(origin_s + received_s - now.unix_s) < _SAME_CLOCK_S
        self._knots_s = deque([0.0, _KNOT_S], _KNOTS)
        self._corrections_s = deque([0.0, 0.0], _KNOTS)
        self._least_lag_s = math.inf
        self._first_lag_s: float | None = None

    def advance(self, time_s: float, received_s: float, now: HostTime) -> float:
        """Prepare for times up to `time_s`. Returns how far the origin was stepped [s]."""
        self._least_lag_s = min(self._least_lag_s, now.monotonic_s - received_s)
        if time_s > self._knots_s[-1]:
            self._add_knot(time_s + _KNOT_S)
        step_s = now.unix_s - now.monotonic_s - self._boot_s
        if abs(step_s) < _LEAST_STEP_S or not self._follows_host:
            return 0.0
        self._boot_s += step_s
        self.origin_s += step_s
        return step_s

    def corrected(self, times_s: NDArray[Any] | float) -> Any:
        """Times on the stream's clock, as seconds of UTC since `origin_s`."""
        return times_s + np.interp(times_s, self._knots_s, self._corrections_s)

    def _add_knot(self, knot_s: float) -> None:
        if self._first_lag_s is None:
            self._first_lag_s = self._least_lag_s
        drift_s, self._least_lag_s = self._least_lag_s - self._first_lag_s, math.inf
        error_s, most_s = drift_s - self._corrections_s[-1], _MOST_SLEW * _KNOT_S
        is_drift = (
            abs(error_s) > _DEAD_BAND_S and abs(drift_s) < _MOST_JITTER_S + _MOST_SLEW * knot_s
        )
        change_s = math.copysign(most_s, error_s) if is_drift else 0.0
        self._knots_s.append(knot_s)
        self._corrections_s.append(self._corrections_s[-1] + change_s)
