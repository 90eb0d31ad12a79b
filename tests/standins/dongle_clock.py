"""The command, with each transfer timed by its stand-in dongle's clock and not the host's.

A busy host then cannot make samples seem late or lost. STANDIN_PATIENCE_S is how long a dongle may
be silent, and a transfer that is made to wait is logged as ``held_at``.
"""

import ctypes
import math
import os
import runpy
import threading
import time
from types import SimpleNamespace

from hardware import stream_group

library = ctypes.CDLL(os.environ["STANDIN_LIBRARY"])
library.standin_arrival.restype = ctypes.c_double


def monotonic() -> float:
    """Within a transfer's callback, when that transfer was due; elsewhere the host's time."""
    arrival_s = library.standin_arrival()
    return time.monotonic() if math.isnan(arrival_s) else arrival_s


class Condition(threading.Condition):
    def wait(self, timeout=None):
        library.standin_note_hold()
        return super().wait(timeout)


if __name__ == "__main__":
    stream_group.time = SimpleNamespace(monotonic=monotonic)
    stream_group.threading = SimpleNamespace(**vars(threading) | {"Condition": Condition})
    stream_group.STALL_S = float(os.environ["STANDIN_PATIENCE_S"])
    runpy.run_module("pipeline", run_name="__main__")
