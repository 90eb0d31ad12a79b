"""The monitor's first process: holds the SITE, the page and the log, and keeps a worker going."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pipeline.monitor.checking import Proof, checked
from pipeline.monitor.control import Control
from pipeline.monitor.health import Health
from pipeline.monitor.log import MonitorLog
from pipeline.monitor.messages import (
    Answer,
    DiskState,
    Finished,
    Lost,
    Phase,
    Progress,
    Report,
    Said,
    Stop,
)
from pipeline.monitor.process import WorkerProcess
from pipeline.monitor.showing import Showing
from pipeline.monitor.status import Status
from pipeline.monitor.token import find_token
from pipeline.settings.bearings import DirectionSettings
from pipeline.settings.config import Config
from pipeline.settings.monitor import ControlSettings, MonitorSettings
from pipeline.settings.radar import ReplaySettings
from pipeline.settings.views import ServeSettings, TileSettings
from pipeline.views.control import ControlRoute
from pipeline.views.server import RunServer
from pipeline.watch.terminal import live_terminal
from recordings.live_state import LiveState
from recordings.run_folder import RunFolder
from recordings.site import SiteFolder

#: Between status lines [s].
STATUS_S = 60.0

_TICK_S = 0.25
#: How long a silent worker is waited for [s]. The drivers give up on a receiver much sooner, so
#: these catch only a hang.
_PATIENCE_S = {Phase.COMPILING: 3600.0, Phase.OPENING: 180.0, Phase.RECEIVING: 120.0}
_CLOSING_S = 15.0
_CLOSING_LOST_S = 2.0  # a lost receiver that is slow to close has hung its driver
_OPENING_S = 4.0  # for a receiver that was opening when the monitor was stopped
_STOPPING_S = 30.0  # to process what is queued, and to switch a bias tee off
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 4.0  # before replacing a worker that has failed


def run_monitor(site: Path, config: Config) -> None:
    """Monitor until a signal, under a `config` of `MONITOR_SETTINGS`."""
    config = checked(config)
    folder = RunFolder(site)
    with folder.writing(), closing(Supervisor(site, config)) as supervisor:
        routes, token = supervisor.health.routes(), find_token(config[ControlSettings])
        server = RunServer(folder, config[ServeSettings], config[TileSettings], routes)
        server.control = token and ControlRoute(supervisor.control, token.secret)
        with server.in_background(), _stopping_on_signals(supervisor):
            SiteFolder(site).claim()
            supervisor.log.write(f"Monitoring into {site}, with its page at {server.url}")
            url = server.network_url
            if token:  # not through the log, which is kept
                print(token.invitation(url), flush=True)
            with live_terminal(site, token.address(url) if token else url):
                supervisor.run()


@contextmanager
def _stopping_on_signals(supervisor: "Supervisor") -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    handlers = {number: signal.signal(number, lambda *_: supervisor.stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class Supervisor:
    """Starts one worker after another.

    Attributes
    ----------
    config
        The settings of the command line. `control` has those of the next worker.
    worker
        The present one, if there is one.
    """

    def __init__(self, site: Path, config: Config) -> None:
        self.site, self.config = site, config
        self.worker: WorkerProcess | None = None
        self.log = MonitorLog(site, config[MonitorSettings])
        found = "bearing" if config[MonitorSettings].bearings else "detection"
        self.status = Status(found, self.log.write)
        self._showing = Showing(site, self.status, self.log.write)
        self.health = Health(site, self.status, self._showing, self._worker_pid)
        self.control = Control(site, config, self._receiving, self.log.write)
        self._proof = Proof(site, config)
        self._phase = Phase.COMPILING
        self._pause_s = 0.0
        self._status_at_s = time.monotonic() + STATUS_S
        self._n_stops = 0

    def stop(self) -> None:
        """End soon; if told again, at once. Safe in a signal handler."""
        self._n_stops += 1

    def run(self) -> None:
        """Go on until stopped. Raises `ValueError` if the settings turn out to be wrong."""
        if flags := self.control.retuning.flags():
            self.log.write(f"Using {flags}, as set from the page")
        while not self._n_stops:
            self._run_worker()
            resume_s = time.monotonic() + self._pause_s
            while not self._n_stops and time.monotonic() < resume_s:
                time.sleep(_TICK_S)
                self._tick()
        self._log_status()
        self.log.write("Stopped")

    def close(self) -> None:
        """Release the log, and say that nothing is live."""
        self._showing.close()
        self.log.close()

    def _worker_pid(self) -> int | None:
        return worker.pid if (worker := self.worker) else None

    def _receiving(self) -> WorkerProcess | None:
        return self.worker if self._phase is Phase.RECEIVING else None

    def _run_worker(self) -> None:
        try:
            worker = self.worker = WorkerProcess(self.site, self.control.config)
        except OSError as error:
            return self._note_failure(f"could not be started ({error.strerror})")
        self._phase = Phase.COMPILING
        try:
            while not (worker.has_ended or self._n_stops or self._is_hung(worker)):
                self._attend(worker)
            if self._n_stops:
                self._wind_up(worker)
        finally:
            self.worker, ending = None, worker.end()
            self.status.forget_held()
        if not self._n_stops and ending:
            self._note_failure(f"ended {ending}" if worker.has_ended else "hung, and was killed")

    def _wind_up(self, worker: WorkerProcess) -> None:
        """A worker that has neither a receiver nor rows in hand is not waited for."""
        worker.send(Stop())
        deadline_s = time.monotonic() + _STOPPING_S
        while not worker.has_ended and self._n_stops < 2 and time.monotonic() < deadline_s:
            is_idle = self._phase is Phase.COMPILING or (
                self._phase is Phase.OPENING and time.monotonic() > worker.heard_s + _OPENING_S
            )
            if (is_idle and not self.status.disk.n_held) or self._is_hung(worker):
                return
            self._attend(worker)

    def _attend(self, worker: WorkerProcess) -> None:
        for report in worker.reports(_TICK_S):
            self._take(report)
        self._tick()

    def _is_hung(self, worker: WorkerProcess) -> bool:
        interval_s = max(
            self.config[ReplaySettings].cpi_s or 0.0, self.config[DirectionSettings].interval_s
        )
        patience_s = _PATIENCE_S.get(self._phase, _CLOSING_S)
        if self._phase is Phase.CLOSING and self._is_lost() and not self.status.disk.n_held:
            patience_s = _CLOSING_LOST_S
        patience_s += 3 * interval_s * (self._phase is Phase.RECEIVING)
        return time.monotonic() > worker.heard_s + patience_s

    def _is_lost(self) -> bool:
        return "receiver_lost" in self.status.troubles

    def _note_failure(self, how: str) -> None:
        self.status.count_restart()
        self._showing.forget()
        self.status.start("worker_failed", f"the process that reads the receiver {how}")
        self._pause_s = min(max(2 * self._pause_s, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)

    def _note_loss(self, why: str) -> None:
        if self._is_lost() and why != self.status.troubles["receiver_lost"].text:
            self.log.remark(logging.INFO, f"Still no receiver: {why}")
        self.status.n_tracks = 0
        self._showing.forget()
        self.status.start("receiver_lost", why)

    def _take(self, report: Report) -> None:
        match report:
            case Said(level, text):
                self.log.remark(level, text)
            case Phase():
                self._phase = report
            case Progress():
                self.status.add(report)
                self._proof.give()
                self._pause_s = 0.0
            case Lost(why, is_refusal) if is_refusal and not self._proof.is_given:
                raise ValueError(why)
            case Lost(why):
                self._note_loss(why)
            case LiveState():
                self._showing.take(report)
            case Answer():
                self.control.take(report)
            case DiskState():
                self.status.take_disk(report)
            case Finished():
                self._n_stops = max(self._n_stops, 1)

    def _tick(self) -> None:
        self._showing.show(self._phase)
        if time.monotonic() >= self._status_at_s:
            self._status_at_s = max(self._status_at_s + STATUS_S, time.monotonic())
            self._log_status()

    def _log_status(self) -> None:
        self.log.sum_up_remarks()
        self.log.write(self.status.line(code for code, _ in self.health.faults()))
