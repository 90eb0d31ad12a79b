"""Run ``commensal monitor`` in a process of its own, and see what its user would."""

import csv
import io
import os
import re
import signal
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.standins.dongles import COMMAND

#: Long enough for any machine to compile every kernel. Only a failing test waits this long.
TIMEOUT_S = 900

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Monitor:
    """Starts the command, and waits for its address. Leaving it kills whatever still runs."""

    def __init__(self, site: Path, *flags: object, env: dict | None = None) -> None:
        self.site, self.lines = site, []
        self.process = subprocess.Popen(
            [*COMMAND, "monitor", "-o", str(site), "--port", "0", *map(str, flags)],
            env=os.environ | (env or {}),
            cwd=Path(__file__).parents[2],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        self.url = self.wait(lambda: re.search(r"http://\S+/", self.printed))[0]

    def _read(self):
        with self.process.stdout:
            for line in self.process.stdout:
                self.lines.append(line)

    @property
    def printed(self) -> str:
        return "".join(self.lines)

    def get(self, route: str) -> tuple[int, bytes]:
        try:
            with _DIRECT.open(self.url + route, timeout=TIMEOUT_S) as reply:
                return reply.status, reply.read()
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code, refusal.read()

    def metrics(self) -> dict[str, float]:
        """Each sample by name, without ``commensal_``. A fault is named by its code."""
        families = text_string_to_metric_families(self.get("metrics")[1].decode())
        samples = (sample for family in families for sample in family.samples)
        return {s.labels.get("code", s.name.removeprefix("commensal_")): s.value for s in samples}

    def n_stored(self) -> int:
        """The intervals that it has said are processed, and on the disk."""
        now = self.metrics()
        unused = ("intervals_skipped_total", "intervals_waiting", "intervals_unstored_total")
        return int(now["intervals_total"] - sum(now[name] for name in unused))

    def wait(self, condition: Callable[[], object]):
        """Return the condition's first true value, and fail if the monitor ends before that."""
        deadline_s = time.monotonic() + TIMEOUT_S
        while not (value := condition()):
            assert self.process.poll() is None and time.monotonic() < deadline_s, self.printed
            time.sleep(0.1)
        return value

    def wait_for(self, metric: str, at_least: float = 1) -> None:
        self.wait(lambda: self.metrics()[metric] >= at_least)

    def children(self) -> list[int]:
        """The processes that it has started, the oldest first. This needs Linux."""
        pid = self.process.pid
        return sorted(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))

    def end(self, number: int = signal.SIGTERM) -> int:
        """Send a signal to it alone, and return its status once all its processes have ended."""
        self.process.send_signal(number)
        self.process.wait(TIMEOUT_S)
        self._reader.join(TIMEOUT_S)  # each of them holds the pipe
        assert not self._reader.is_alive()
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.end(signal.SIGKILL)


def exported(site: Path, what: str) -> list[dict[str, str]]:
    """The rows of ``commensal export``, which must find no damage."""
    command = [*COMMAND, "export", str(site), "--what", what, "-o", "-"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout)))
