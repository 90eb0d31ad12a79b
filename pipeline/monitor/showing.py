"""The SITE's live state: the worker's diagnosis, with the faults that only the supervisor knows."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from pipeline.monitor.messages import Phase
from pipeline.monitor.status import Status, Trouble
from recordings.live_state import (
    Fault,
    LiveState,
    fault_changes,
    remove_live_state,
    write_live_state,
)

_PERIOD_S = 1.5  # between writes while the worker says nothing
_NOTES = {Phase.COMPILING: "Preparing the kernels"}
#: The words before and after each of the supervisor's own faults.
_WORDING = {
    "receiver_lost": ("No receiver", "The monitor keeps trying."),
    "worker_failed": ("Restarting", ""),
    "cannot_store": ("Nothing is being stored", ""),
}


class Showing:
    """Keeps ``live.json``, and logs each diagnosed fault as it starts and ends.

    Attributes
    ----------
    faults
        Those of the diagnosis. They outlast a connection that ends normally, until the next says.
    """

    def __init__(self, site: Path, status: Status, write: Callable[[str], None]) -> None:
        self._site, self._status, self._write = site, status, write
        self._state = LiveState()
        self._written_s = -math.inf
        self.faults: Sequence[Fault] = ()

    def take(self, state: LiveState) -> None:
        """Take the worker's latest diagnosis."""
        self._state, self._written_s = state, -math.inf

    def forget(self) -> None:
        """Say that the receiver or the worker has gone, and with it all that was known of them."""
        self._state, self._written_s = LiveState(), -math.inf

    def show(self, phase: Phase) -> None:
        """Write the state, if it is new or would otherwise look stale. Call it often."""
        if time.monotonic() < self._written_s + _PERIOD_S:
            return
        self._written_s = time.monotonic()
        state = self._state
        if phase is not Phase.RECEIVING or not state.description:
            note = _NOTES.get(phase, "Opening the receiver")
            state = self._state = LiveState(faults=state.faults, note=note)
        self._log(state.faults_now())
        own = [_as_fault(trouble) for trouble in self._status.troubles.values()]
        state = state if state.is_fresh else LiveState()
        write_live_state(
            self._site, replace(state, faults=(*own, *self.faults), written_s=time.time())
        )

    def close(self) -> None:
        """Leave no state behind."""
        remove_live_state(self._site)

    def _log(self, faults: Sequence[Fault]) -> None:
        (started, ended), self.faults = fault_changes(self.faults, faults), faults
        for fault in ended:
            subject = f" ({fault.subject})" if fault.subject else ""
            lasted_s = time.time() - fault.since_s
            self._write(f"Fault {fault.code} ended after {lasted_s:.0f} s{subject}")
        for fault in started:
            self._write(f"Fault {fault.code} started: {fault}")


def _as_fault(trouble: Trouble) -> Fault:
    heading, remedy = _WORDING.get(trouble.code, ("Fault", ""))
    return Fault(
        code=trouble.code,
        seen=f"{heading}: {trouble.text}.",
        remedy=remedy,
        since_s=round(time.time() - (time.monotonic() - trouble.began_s), 1),
    )
