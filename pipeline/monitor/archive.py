"""Put batches into a SITE's dated runs, keep it within its limits, and wait out a full disk."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from pipeline.console.errors import one_line
from pipeline.monitor.dated_run import DatedRun
from pipeline.monitor.fixing import Fixing
from pipeline.monitor.journal import Batch
from pipeline.monitor.log import log_bytes
from pipeline.monitor.messages import DiskState
from pipeline.settings.monitor import MonitorSettings
from recordings.atomic import NO_ROOM
from recordings.site import SiteFolder
from recordings.site_retention import Dropped, Limits, keep_within, make_room, make_room_for_samples
from recordings.site_samples import save_samples
from recordings.source import Block, StreamInfo

_log = logging.getLogger(__name__)

#: The most that waits in memory for the disk: hours of FM, once the maps have been let go.
MOST_HELD_BYTES = 64 << 20

_RUN_SHARE = 1 / 8  # of the cap, which is freed for a run when it begins
_WANTED_BYTES = 4 << 20  # to free on a full disk: a new run's files, and some minutes of rows
_RETRY_S, _TIDY_S = 1.0, 60.0


class Archive:
    """Never raises for the disk's sake: batches wait, and `state` says why."""

    def __init__(self, site: SiteFolder, settings: MonitorSettings) -> None:
        self._site, self._rotate_s = site, settings.rotate_s
        cap_bytes = 1e9 * (settings.keep_gb or math.inf)
        self._run_bytes = _RUN_SHARE * cap_bytes
        # The second share is for the new run's empty files, and for its last interval.
        self._limits = Limits(
            size_bytes=(1 - 2 * _RUN_SHARE) * cap_bytes - log_bytes(settings),
            age_s=86400 * (settings.keep_days or math.inf),
        )
        self._run: DatedRun | None = None
        self._fixing, self._dropping = Fixing(), threading.Lock()
        self._held: deque[Batch] = deque()
        self._held_bytes = self._n_forgotten = self._site_bytes = 0
        self._trouble: str | None = None
        self._retry_at_s = self._tidy_at_s = -math.inf
        self._ahead_s = 0.0  # of the stream's date over the host's

    @property
    def state(self) -> DiskState:
        """How things stand."""
        return DiskState(
            site_bytes=self._site_bytes,
            trouble=self._trouble,
            n_held=len(self._held),
            n_forgotten=self._n_forgotten,
        )

    def add(self, batch: Batch) -> None:
        """Write a batch, or hold it."""
        if batch.rows or not self._held:
            self._held.append(batch)
            self._held_bytes += batch.n_bytes()
        self._ahead_s = batch.start_utc_s - time.time()
        self.attend()
        if self._held_bytes > MOST_HELD_BYTES:
            self._shed()

    def attend(self) -> None:
        """Write what waits and drop what is old, if it is time to. Call it every second or so."""
        if self._held and time.monotonic() >= self._retry_at_s:
            self._drain()
        if time.monotonic() >= self._tidy_at_s:
            self._tidy()

    def save_samples(self, info: StreamInfo, blocks: Sequence[Block]) -> Path:
        """Write a recording, from any thread. Only maps and older samples give way to it."""
        n_bytes = sum(block.raw.nbytes for block in blocks)
        with self._dropping:
            dropped = make_room_for_samples(self._site, self._limits, n_bytes)
        if dropped.freed_bytes:
            _log.info(str(dropped))
        path = save_samples(self._site.path, info, blocks)
        self._tidy_at_s = -math.inf  # to count it
        return path

    def end_run(self) -> None:
        """Close the run in hand, if there is one."""
        run, self._run = self._run, None
        if run is not None:
            try:
                run.close()
            except (OSError, ValueError) as error:
                _log.warning(f"a run could not be closed: {one_line(error)}")

    def close(self) -> None:
        """Try once more to write what waits, and close the run."""
        self._drain()
        self.end_run()

    def _drain(self) -> None:
        try:
            while self._held:
                self._write(self._held[0])
                self._held.popleft()
        except (OSError, ValueError) as error:
            self._fail(error)
            return
        self._trouble, self._held_bytes = None, 0

    def _write(self, batch: Batch) -> None:
        if self._run is not None:
            grown = self._run.n_bytes() - self._run.empty_bytes  # less than 0 if it was deleted
            if not (0 <= grown < self._run_bytes and self._run.suits(batch, self._rotate_s)):
                self.end_run()
        if self._run is None:
            self._run = DatedRun(self._site, batch, self._fixing)
            self._tidy()
        self._run.write(batch)

    def _fail(self, error: OSError | ValueError) -> None:
        run, self._run = self._run, None
        if run is not None:
            run.abandon()
        if not self._held[0].rows:
            self._held.popleft()
        self._held_bytes = sum(map(Batch.n_bytes, self._held)) if run else self._held_bytes
        self._trouble = f"{self._site.path} cannot be written: {one_line(error)}"
        self._retry_at_s = time.monotonic() + _RETRY_S
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            self._trouble = f"the disk that holds {self._site.path} is full"
            self._drop(full=True)

    def _shed(self) -> None:
        """Let go of the maps that wait and then, down to half the limit, of the oldest rows."""
        for batch in self._held:
            batch.drop_maps()
        self._held_bytes = sum(map(Batch.n_bytes, self._held))
        while self._held_bytes > MOST_HELD_BYTES / 2:
            self._held_bytes -= self._held.popleft().n_bytes()
            self._n_forgotten += 1

    def _tidy(self) -> None:
        self._tidy_at_s = time.monotonic() + _TIDY_S
        self._drop(full=False)

    def _drop(self, *, full: bool) -> None:
        try:
            with self._dropping:
                dropped = self._make_room() if full else self._keep_within()
        except OSError as error:
            _log.warning(f"old runs could not be dropped: {one_line(error)}")
            return
        self._site_bytes = dropped.kept_bytes
        if dropped.freed_bytes:
            _log.info(str(dropped))

    def _make_room(self) -> Dropped:
        return make_room(self._site, _WANTED_BYTES, is_closed=True)

    def _keep_within(self) -> Dropped:
        return keep_within(self._site, self._limits, time.time() + self._ahead_s)
