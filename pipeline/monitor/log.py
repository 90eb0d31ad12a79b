"""The monitor's log: dated lines, on the terminal and in a bounded file in the SITE."""

import logging
import logging.handlers
import re
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from pipeline.console.wording import count
from pipeline.settings.monitor import MonitorSettings
from recordings.text import format_utc

LOG_NAME = "monitor.log"

_MOST_BYTES = 16_000_000  # the file and its forerunner: each holds about six weeks of status lines
_CAP_SHARE = 0.02
_MOST_REPEATS = 3  # of one kind of message, between two status lines
_NUMBER = re.compile(r"\d+")


def log_bytes(settings: MonitorSettings) -> int:
    """The most that the log takes."""
    share = _CAP_SHARE * 1e9 * settings.keep_gb if settings.keep_gb else _MOST_BYTES
    return int(min(share, _MOST_BYTES))


class _LogFile(logging.handlers.RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """On a full disk, lines wait in the file's buffer, and the terminal has them anyway."""


class MonitorLog:
    """Never raises: neither a full disk nor a closed terminal may end the monitor."""

    def __init__(self, site: Path, settings: MonitorSettings) -> None:
        self._file = _LogFile(
            site / LOG_NAME,
            maxBytes=log_bytes(settings) // 2,
            backupCount=1,
            encoding="utf-8",
            errors="replace",
            delay=True,
        )
        self._kinds: Counter[str] = Counter()

    def write(self, text: str) -> None:
        """Add a dated line for each of a text's."""
        for part in text.splitlines():
            printable = "".join(c if c.isprintable() else "?" for c in part)
            line = f"{format_utc(time.time(), 'seconds')} {printable}"
            self._file.handle(logging.makeLogRecord({"msg": line}))
            with suppress(OSError, ValueError):
                print(line, flush=True)

    def remark(self, level: int, text: str) -> None:
        """The same for what a driver or a stage says, which may come many times a second."""
        kind = _NUMBER.sub("", text)
        self._kinds[kind] += 1
        if self._kinds[kind] <= _MOST_REPEATS:
            self.write(("Warning: " if level >= logging.WARNING else "") + text)

    def sum_up_remarks(self) -> None:
        """Say how many were left out, and let each kind through again."""
        if n_left := sum(max(n - _MOST_REPEATS, 0) for n in self._kinds.values()):
            self.write(f"Left out {count(n_left, 'repeat')} of the messages above")
        self._kinds.clear()

    def close(self) -> None:
        """Release the file."""
        with suppress(OSError):
            self._file.close()
