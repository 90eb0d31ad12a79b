"""The stretches in which a sensor's bearings were left out, for telling the user when."""

import numpy as np
from numpy.typing import NDArray

from tracking.transmitters.turns import Indices

#: A stretch ends at this many kept bearings in a row, since noise may fit a transmitter by chance.
#: It has at least this many bearings. Both are empirical.
_ENDING_ROWS, _LEAST_ROWS = 4, 10
#: Where a smaller share than this is left out there is a signal, so any kept bearing ends it.
_UNBROKEN_SHARE = 0.75


def stretches(sensor: NDArray[np.integer], label: Indices) -> list[tuple[int, Indices]]:
    """Each stretch's commonest negative label, and its rows. The rows given are in time order."""
    found = []
    for each in np.unique(sensor):
        rows = np.flatnonzero(sensor == each)
        for run in _runs(np.flatnonzero(label[rows] < 0), _ENDING_ROWS):
            whole = len(run) >= _UNBROKEN_SHARE * (np.ptp(run) + 1)
            for part in [run] if whole else _runs(run, 1):
                found.append((-int(np.bincount(-label[rows[part]]).argmax()), rows[part]))
    return found


def _runs(positions: Indices, ending: int) -> list[Indices]:
    """The long runs among rising positions, each ended by `ending` missing ones."""
    edges = np.concatenate([[0], 1 + np.flatnonzero(np.diff(positions) > ending), [len(positions)]])
    return [
        positions[edges[i] : edges[i + 1]] for i in np.flatnonzero(np.diff(edges) >= _LEAST_ROWS)
    ]
