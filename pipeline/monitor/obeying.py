"""The page's requests, in the worker. They have a thread of their own, so no interval waits."""

import queue
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Protocol

from pipeline.console.errors import one_line
from pipeline.live import LiveSource
from pipeline.monitor.archive import Archive
from pipeline.monitor.messages import Answer, Report, Request
from pipeline.monitor.retuning import Retuning
from pipeline.radar.carriers import reach_hz
from pipeline.runs.stations import listed_in
from pipeline.settings.config import Config
from pipeline.settings.radar import StationSettings
from pipeline.settings.shared import SiteSettings, TuningSettings
from recordings.source import Block
from recordings.stations import megahertz

#: How much of the stream is kept, to be saved [s].
SAVED_S = 30.0


class Receiving(Protocol):
    """What is needed of the worker."""

    config: Config
    source: LiveSource | None

    def report(self, report: Report) -> None: ...
    def reopen(self) -> None: ...


class Obeying:
    """Carries out requests in turn. A frequency stays on trial until it has given an interval."""

    def __init__(self, worker: Receiving, archive: Archive) -> None:
        self._worker, self._archive = worker, archive
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._trial: tuple[Config, Config] | None = None  # the settings on trial, and the old ones
        self._verdicts: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        self.add: Callable[[Request], None] = self._requests.put
        threading.Thread(target=self._run, name="requests", daemon=True).start()

    def settle(self, config: Config, error: Exception | None) -> bool:
        """Say that a connection under `config` has worked or failed. Returns if it was on trial."""
        if self._trial is None or config is not self._trial[0]:
            return False
        if error:
            self._worker.config = self._trial[1]
            self._worker.reopen()
        self._trial = None
        self._verdicts.put(error)
        return True

    def _run(self) -> None:
        while True:
            request = self._requests.get()
            try:
                answer = Answer(request.number, self._carry_out(request.change), request.change)
            except (ValueError, OSError) as error:
                kind = ValueError if isinstance(error, ValueError) else OSError
                answer = Answer(request.number, one_line(error), error=kind)
            self._worker.report(answer)

    def _carry_out(self, change: Retuning | None) -> str:
        if (source := self._worker.source) is None:
            raise OSError("the receiver is not open; ask again once it is")
        if change is None:
            return self._save(source)
        if change.frequency_hz is not None:
            return self._retune(source, change, change.frequency_hz)
        taken = source.set_gain(change.gain or ())
        self._worker.config = change.applied(self._worker.config)
        return f"Set {taken}."

    def _retune(self, source: LiveSource, change: Retuning, frequency_hz: float) -> str:
        config, shown = self._worker.config, megahertz(frequency_hz)
        if frequency_hz == source.info.frequency_hz:
            return f"Already tuned to {shown}."
        source.check_frequency(frequency_hz)
        _check_stations(config, frequency_hz, source.info.rate_hz)
        if config[TuningSettings].frequency_hz is None:  # a Heimdall would stay where it was put
            config = Retuning(frequency_hz=source.info.frequency_hz).applied(config)
        self._trial = change.applied(config), config
        self._worker.config = self._trial[0]
        self._worker.reopen()
        if error := self._verdicts.get():
            raise error
        mast = " Positions still take the mast to be at --tx." if config[SiteSettings].tx else ""
        return f"Tuned to {shown}, in a new run.{mast}"

    def _save(self, source: LiveSource) -> str:
        age_s, blocks = time.monotonic() - source.recent.arrived_s, source.recent.latest()
        if not blocks:
            raise OSError("no samples have arrived yet; ask again")
        first, info = blocks[0].first_sample, source.info
        seconds = (blocks[-1].end_sample - first) / info.rate_hz
        info = replace(
            info,
            start_utc=datetime.now(UTC) - timedelta(seconds=seconds + age_s),
            site=self._worker.config[SiteSettings].rx or info.site,
        )
        moved = [Block(block.first_sample - first, block.raw) for block in blocks]
        return f"Saved {seconds:.1f} s as {self._archive.save_samples(info, moved)}"


def _check_stations(config: Config, frequency_hz: float, rate_hz: float) -> None:
    listed = listed_in(config) if config[StationSettings].stations is not None else None
    carriers = sorted({station.frequency_hz for station in listed or ()})
    if carriers and not any(abs(f - frequency_hz) <= reach_hz(f, rate_hz) for f in carriers):
        raise ValueError(
            f"no listed station lies in the band around {megahertz(frequency_hz)}; they are from "
            f"{megahertz(carriers[0])} to {megahertz(carriers[-1])}"
        )
