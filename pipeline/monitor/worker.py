"""The worker process: open the receiver, process it into the SITE, and open it again."""

import ctypes
import logging
import os
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from dsp.radar.tuning import is_fm, is_narrow
from hardware.devices import split_device
from pipeline.bearings.opening import open_array
from pipeline.console.errors import one_line
from pipeline.live import LiveSource, open_live
from pipeline.monitor.archive import Archive
from pipeline.monitor.kernel_stock import KernelStock
from pipeline.monitor.messages import (
    DiskState,
    Finished,
    Lost,
    Order,
    Phase,
    Report,
    Request,
    Said,
    Stop,
)
from pipeline.monitor.obeying import SAVED_S, Obeying
from pipeline.monitor.reception import receive, received_s
from pipeline.settings.config import Config
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.monitor import ControlSettings, MonitorSettings
from pipeline.settings.radar import ReplaySettings
from pipeline.settings.shared import ArraySettings
from pipeline.watch.symptoms import FaultKeeper
from pipeline.watch.watching import Watch
from recordings.live_state import LiveState
from recordings.site import SiteFolder

_log = logging.getLogger(__name__)

_RETRY_S = 1.0
_LEAST_S = 1e-3  # of samples to ask for, once --seconds has all but run out
_LINGER_S = 1.0  # for a driver's threads to end by themselves
#: Some drivers find a receiver that has come back only in a new process.
_FRESH_PROCESS_S = 120.0
#: With no common signal for this long, the band or the offset may have been chosen in a fault.
_UNLOCKED_S = 300.0
_DEAF = ("dead_channel", "no_illuminator")
_PR_SET_PDEATHSIG = 1


def work(pipe: Connection, site: Path, config: Config) -> None:
    """The worker's whole life. It does not return, since a driver may have left a thread hung."""
    if sys.platform == "linux":  # this holds even while a driver has the interpreter's lock
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    worker = Worker(pipe, SiteFolder(site), config)
    logging.getLogger().addHandler(_Forwarding(worker))
    for package in ("numerics", "dsp", "tracking", "recordings", "hardware", "pipeline"):
        logging.getLogger(package).setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, lambda *_: worker.stop())
    status = 1
    try:
        worker.run()
        status = 0
    except Exception:
        _log.exception("this is a bug; please report it")
    finally:
        os._exit(status)


class _Forwarding(logging.Handler):
    def __init__(self, worker: "Worker") -> None:
        super().__init__()
        self._worker = worker

    def emit(self, record: logging.LogRecord) -> None:
        self._worker.report(Said(record.levelno, self.format(record)))


class Worker:
    """Takes one connection after another.

    Attributes
    ----------
    config
        The settings of the next connection.
    source
        The present one's stream, if it is open.
    """

    def __init__(self, pipe: Connection, site: SiteFolder, config: Config) -> None:
        self.config, self._pipe, self._site = config, pipe, site
        self._archive = Archive(site, config[MonitorSettings])
        self._disk = DiskState()
        self.source: LiveSource | None = None
        self._left_s = config[DeviceSettings].seconds
        self._sending = threading.Lock()
        self._stopping = self._reopening = self._was_deaf = False
        self._obeying, self._keeper = Obeying(self, self._archive), FaultKeeper()

    def report(self, report: Report) -> None:
        """Tell the supervisor. Safe from any thread."""
        with self._sending, suppress(OSError):  # `_listen` ends an orphan
            self._pipe.send(report)

    def stop(self) -> None:
        """End soon. Safe from any thread, and in a signal handler."""
        self._stopping = True
        self.reopen()

    def reopen(self) -> None:
        """End this connection normally, and make another at once. Safe from any thread."""
        self._reopening = True
        if (source := self.source) is not None:
            source.stop()

    def run(self) -> None:
        """Go on until stopped, or until only a new process can."""
        threading.Thread(target=self._listen, name="orders", daemon=True).start()
        if self._compile():
            return
        threads, heard_s = set(threading.enumerate()), time.monotonic()
        try:
            while not self._stopping:
                if self._connect():
                    heard_s = time.monotonic()
                self._attend()
                is_spent = _any_hung(threads) or time.monotonic() > heard_s + _FRESH_PROCESS_S
                if is_spent and not self._archive.state.n_held:
                    return
                if not self._reopening:
                    time.sleep(_RETRY_S)
        finally:
            self._archive.close()
            self.report(self._archive.state)

    def _compile(self) -> bool:
        """Make sure of the kernels. Returns whether a new process would do with less memory."""
        stock = KernelStock(self.config)
        if stock.is_complete():
            return False
        _log.info("Compiling before the receiver opens; the first time, this can take minutes")
        stock.fill()
        return stock.is_complete()

    def _listen(self) -> None:
        try:
            while True:
                self._obey(self._pipe.recv())
        except (EOFError, OSError):  # the supervisor was killed; all that was finished is stored
            os._exit(1)

    def _obey(self, order: Order) -> None:
        match order:
            case Stop():
                self.stop()
            case Request():
                self._obeying.add(order)

    def _connect(self) -> bool:
        """Take one connection to its end. Returns whether the receiver opened."""
        self._reopening = self._stopping
        config = self.config
        self.report(Phase.OPENING)
        try:
            source = self.source = self._open(config)
        except (OSError, ValueError) as error:
            self._lose(config, error)
            return False
        try:
            if self._reopening:  # it was asked for while the receiver opened
                source.stop()
            self._receive(source, config)
        except (OSError, ValueError) as error:
            self._lose(config, error)
        finally:
            self.source = None
            if self._left_s:
                self._left_s = max(self._left_s - received_s(source), _LEAST_S)
            self.report(Phase.CLOSING)
            with suppress(OSError):  # a receiver that has gone cannot be told to stop
                source.close()
        return True

    def _lose(self, config: Config, error: OSError | ValueError) -> None:
        if not self._obeying.settle(config, error):
            self._keeper = FaultKeeper()
            self.report(_loss(error))

    def _open(self, config: Config) -> LiveSource:
        config = config.replacing(DeviceSettings, seconds=self._left_s)
        if config[MonitorSettings].bearings:
            source = open_array((), config[ArraySettings].array or "", config, force=False)
            assert isinstance(source, LiveSource), "a device was named"
            return source
        return open_live(config)

    def _receive(self, source: LiveSource, config: Config) -> None:
        device = config[DeviceSettings].device or ""
        if source.info.n_channels < 2 and split_device(device) == ("rtlsdr", ""):
            raise OSError("only one RTL-SDR is plugged in; plug in the other")
        _log.info(f"Opened {source.info.description}")
        self.report(Phase.RECEIVING)
        if config[ControlSettings].control:
            source.recent.seconds = SAVED_S
        locked_s, watch = 0.0, Watch(source, self._keeper)
        with (
            watch.looking(self._publish),
            closing(receive(source, config, self._archive, watch)) as intervals,
        ):
            for progress in intervals:
                self._attend()
                self.report(progress)
                self._obeying.settle(config, None)
                locked_s = progress.outcome.end_s if progress.outcome.locked else locked_s
                if progress.outcome.end_s > locked_s + _UNLOCKED_S and not self._reopening:
                    _log.warning(f"the channels have not been in step for {_UNLOCKED_S:g} s")
                    self.reopen()
        if source.interrupted:
            self.stop()
        elif self._left_s and not self._reopening:
            self.report(Finished())
            self.stop()

    def _publish(self, state: LiveState) -> None:
        """A band that was chosen while no station could be heard is chosen again once one can."""
        self.report(state)
        is_deaf = any(fault.code in _DEAF for fault in state.faults)
        if self._was_deaf and not is_deaf and _lacks_station(state, self.config):
            self.reopen()
        self._was_deaf = is_deaf

    def _attend(self) -> None:
        self._archive.attend()
        if (state := self._archive.state) != self._disk:
            self._disk = state
            self.report(state)


def _loss(error: OSError | ValueError) -> Lost:
    """A driver's `OSError` is about the receiver, unless it names a file that a flag gave."""
    is_refusal = isinstance(error, ValueError) or bool(error.filename)
    return Lost(one_line(error), is_refusal)


def _lacks_station(state: LiveState, config: Config) -> bool:
    """Whether the radar took a whole stretch of the FM band, for want of a station in it."""
    return config[ReplaySettings].decimation is None and any(
        is_fm(station.frequency_hz) and not is_narrow(station.width_hz)
        for station in state.stations
    )


def _any_hung(known: set[threading.Thread]) -> bool:
    """Whether a driver has left a thread behind, which may hold the receiver for ever."""
    deadline_s = time.monotonic() + _LINGER_S
    while (left := set(threading.enumerate()) - known) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    return bool(left)
