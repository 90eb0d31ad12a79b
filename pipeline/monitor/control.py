"""The page's controls, in the supervisor: each request goes to the worker, and is waited for."""

import itertools
import queue
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from pipeline.console.errors import one_line
from pipeline.monitor.messages import Answer, Request
from pipeline.monitor.process import WorkerProcess
from pipeline.monitor.retuning import Retuning
from pipeline.settings.config import Config
from pipeline.settings.monitor import ControlSettings

_PATIENCE_S = 120.0  # a Heimdall calibrates anew at each frequency, and a card writes slowly
_OPENING_S = 5.0  # as after a frequency that was refused
_POLL_S = 0.2


class Control:
    """The server's `Controls`. They are called on its threads, one at a time.

    Parameters
    ----------
    commanded
        The settings of the command line.
    receiving
        Gives the worker, if its receiver is open.
    write
        Adds a line to the log.
    """

    def __init__(
        self,
        site: Path,
        commanded: Config,
        receiving: Callable[[], WorkerProcess | None],
        write: Callable[[str], None],
    ) -> None:
        self._site, self._commanded = site, commanded
        self._receiving, self._write = receiving, write
        self._numbers = itertools.count()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        is_on = commanded[ControlSettings].control
        self.retuning = Retuning.load(site, commanded) if is_on else Retuning()

    @property
    def config(self) -> Config:
        """The settings, with all that the page has changed."""
        return self.retuning.applied(self._commanded)

    def set_gain(self, gain: tuple[float | str, ...]) -> str:
        """Change the gain while the run goes on."""
        return self._ask(Retuning(gain=gain))

    def set_frequency(self, frequency_hz: float) -> str:
        """Open the receiver again, for a new run."""
        return self._ask(Retuning(frequency_hz=frequency_hz))

    def save_samples(self) -> str:
        """Save the last half minute."""
        return self._ask(None)

    def take(self, answer: Answer) -> None:
        """Note what the worker has done, even if nobody waits for that any longer."""
        self._write(f"From the page: {'refused, since ' * bool(answer.error)}{answer.text}")
        if answer.change:
            self.retuning = self.retuning.then(answer.change)
            try:
                self.retuning.save(self._site, self._commanded)
            except (OSError, ValueError) as error:
                self._write(f"Warning: a restart will undo that, since {one_line(error)}")
        self._answers.put(answer)

    def _ask(self, change: Retuning | None) -> str:
        deadline_s = time.monotonic() + _OPENING_S
        while (worker := self._receiving()) is None:
            if time.monotonic() > deadline_s:
                raise OSError("the receiver is not open; ask again once it is")
            time.sleep(_POLL_S)
        request, deadline_s = Request(next(self._numbers), change), time.monotonic() + _PATIENCE_S
        worker.send(request)
        while time.monotonic() < deadline_s:
            has_ended = not worker.is_attended
            with suppress(queue.Empty):
                while (answer := self._answers.get(timeout=_POLL_S)).number != request.number:
                    pass
                if answer.error:
                    raise answer.error(answer.text)
                return answer.text
            if has_ended:
                raise OSError("the receiver's process ended before it answered; ask again")
        raise OSError(f"the receiver has not answered for {_PATIENCE_S:g} s; see the log")
