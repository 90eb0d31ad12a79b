"""The thread that diagnoses a live stream, and keeps its state on disk for pages and terminals."""

import logging
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dsp.direction.isolation import Signal
from pipeline.console.errors import one_line
from pipeline.inspection.floor import RemediesOff
from pipeline.live import LiveSource
from pipeline.radar.carriers import Carrier
from pipeline.radar.layout import SourceLayout
from pipeline.settings.config import Config
from pipeline.watch.diagnosis import LiveDiagnosis
from pipeline.watch.flow import Flow
from pipeline.watch.symptoms import FaultKeeper
from recordings.live_state import (
    Fault,
    LiveState,
    fault_changes,
    remove_live_state,
    write_live_state,
)
from recordings.radar_tables import Scan
from recordings.source import Source

_log = logging.getLogger(__name__)


class Watch:
    """What the processing tells of its results. That of a recording ignores it all."""

    def __init__(self, live: LiveSource | None = None, keeper: FaultKeeper | None = None) -> None:
        self._live, self._diagnosis = live, LiveDiagnosis(keeper)

    def follow_radar(self, layout: SourceLayout, config: Config) -> None:
        """Expect the intervals of one station."""
        self.follow_stations([Carrier("", layout, 0.0)], config)

    def follow_stations(self, carriers: Sequence[Carrier], config: Config) -> None:
        """Expect the intervals of several."""
        if self._live:
            self._diagnosis.follow_radar(carriers, RemediesOff.of(config.stated_values()))

    def follow_array(self) -> None:
        """Expect a direction finder's bearings."""
        if self._live:
            self._diagnosis.follow_array(self._live.info)

    def add_scan(self, scan: Scan, tracks: NDArray[Any], station: int = 0) -> None:
        """Take the next interval of a station, by its place, and the `TRACK` rows that it gave."""
        if self._live:
            self._diagnosis.add_scan(station, scan, tracks, time.monotonic() - self._live.queued_s)

    def add_bearings(self, rows: NDArray[Any], signal: Signal | None) -> None:
        """Take an interval's `BEARING` rows, if any, and the latest signal that gave one."""
        if self._live and signal and len(rows):
            self._diagnosis.add_bearing(rows[0], signal, time.monotonic())

    @contextmanager
    def looking(self, publish: Callable[[LiveState], None]) -> Iterator[None]:
        """Have a thread look at the stream every second or so, and `publish` what it sees."""

        def keep_looking() -> None:
            while self._live and not done.is_set():
                publish(self._diagnosis.look(Flow.of(self._live, time.monotonic())))
                done.wait(self._diagnosis.period_s)

        done = threading.Event()
        thread = threading.Thread(target=keep_looking, name="watch", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


#: Stands in where nothing is live.
UNWATCHED = Watch()


@contextmanager
def watching(source: Source, folder: Path) -> Iterator[Watch]:
    """Watch a source if it is live. Only an error leaves its state in `folder` at the end."""
    remove_live_state(folder)
    if not isinstance(source, LiveSource):
        yield UNWATCHED
        return

    def publish(state: LiveState) -> None:
        write_live_state(folder, state)
        started, ended = fault_changes(faults, state.faults)
        faults[:] = state.faults
        for fault in ended:
            _log.info(f"Cleared after {time.time() - fault.since_s:.0f} s: {fault.name}.")
        for fault in started:
            _log.warning(str(fault))

    faults: list[Fault] = []
    watch = Watch(source)
    try:
        with watch.looking(publish):
            yield watch
    except Exception as error:
        why = Fault(code="stopped", seen=f"The run has stopped: {one_line(error)}.")
        write_live_state(folder, LiveState(faults=[why], ended=True))
        raise
    except BaseException:  # a second Ctrl-C
        remove_live_state(folder)
        raise
    remove_live_state(folder)


@contextmanager
def watching_run(source: Source, run: Path) -> Iterator[Watch]:
    """`watching`, for a command that has the terminal to itself, and no page of its own."""
    with ExitStack() as stack:
        watch = stack.enter_context(watching(source, run))
        if isinstance(source, LiveSource) and sys.stderr.isatty():
            from pipeline.watch.terminal import live_terminal

            stack.enter_context(live_terminal(run, f"commensal serve {shlex.quote(str(run))}"))
        yield watch
