"""Keep the transmitters' fixes beside the bearings, from one run to the next."""

import math
from typing import Any

from numpy.typing import NDArray

from pipeline.hunt.fixes import LiveFixes
from pipeline.settings.shared import TuningSettings
from recordings.bearing_tables import BearingMeta
from recordings.run_folder import RunFolder
from recordings.stage_file import Header

_SOLVE_S = 5.0  # of the stream, between fixes; each takes some 30 ms


class Fixing:
    """Starts afresh when the receiver is tuned elsewhere, since it then hears others."""

    def __init__(self) -> None:
        self._fixes = LiveFixes()
        self._frequency_hz: float | None = None
        self._unwritten: tuple[RunFolder, Header] | None = None
        self._solved_s = -math.inf

    def add(self, run: RunFolder, header: Header, rows: NDArray[Any]) -> None:
        """Take bearings that have been committed to a run's file, which has this header."""
        frequency_hz = TuningSettings.pick(header.settings).frequency_hz
        if frequency_hz != self._frequency_hz:
            self._fixes, self._frequency_hz = LiveFixes(), frequency_hz
        self._fixes.add(rows, BearingMeta.of(header))
        self._unwritten = run, header
        if abs(rows["time_s"][-1] - self._solved_s) >= _SOLVE_S:
            self._solved_s = rows["time_s"][-1]
            self.write()

    def write(self) -> None:
        """Bring the run's tma.h5 up to date. Call it before the run is released."""
        unwritten, self._unwritten = self._unwritten, None
        if unwritten:
            self._fixes.write(*unwritten)
