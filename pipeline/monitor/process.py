"""The worker's process, as the supervisor sees it."""

import multiprocessing
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

from pipeline.monitor.messages import Order, Report
from pipeline.settings.config import Config
from recordings.live_state import LiveState

_DEATH_S = 5.0  # a process that is stuck in the kernel cannot be killed, and is left behind


class WorkerProcess:
    """Starts a worker. Use it on the main thread, whose end is the worker's too.

    Attributes
    ----------
    heard_s
        When it last reported, by `time.monotonic`.
    has_ended
        Whether all that it will report has been read.
    """

    def __init__(self, site: Path, config: Config) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the SITE's lock
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, site, config), daemon=True)
        # Ctrl-C reaches every process of the terminal, and the new one inherits this.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
            theirs.close()
        self._sending = threading.Lock()
        self.heard_s, self.has_ended = time.monotonic(), False

    @property
    def pid(self) -> int | None:
        """Its process id."""
        return self._process.pid

    @property
    def is_attended(self) -> bool:
        """Whether its reports are still being read."""
        return not self._pipe.closed

    def send(self, order: Order) -> None:
        """Give an order, from any thread. One to a worker that has died is lost."""
        with self._sending, suppress(OSError):
            self._pipe.send(order)

    def reports(self, seconds: float) -> Iterator[Report]:
        """Whatever it reports within some time."""
        deadline_s = time.monotonic() + seconds
        try:
            while (left_s := deadline_s - time.monotonic()) > 0 and self._pipe.poll(left_s):
                report = self._pipe.recv()
                if not isinstance(report, LiveState):  # its thread goes on while the rest hangs
                    self.heard_s = time.monotonic()
                yield report
        except (EOFError, OSError):
            self.has_ended = True

    def end(self) -> str | None:
        """Kill it unless it has ended, and say how it did, if not normally."""
        self._process.join(_DEATH_S if self.has_ended else 0)
        self._process.kill()
        self._process.join(_DEATH_S)
        with self._sending:
            self._pipe.close()
        status = self._process.exitcode
        if status is not None and status < 0:
            return f"by signal {-status} ({signal.strsignal(-status)})"
        return None if status == 0 else f"with status {status}"


def _work(pipe: Connection, site: Path, config: Config) -> None:
    from pipeline.monitor.worker import work  # the supervisor needs none of the maths

    work(pipe, site, config)
