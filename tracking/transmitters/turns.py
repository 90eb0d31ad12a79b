"""The turns that sources take."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tracking.bearings_only.log import BearingLog, Floats
from tracking.transmitters.mixture import Fit

Indices = NDArray[np.intp]

#: Turns of fewer bearings than this are changes from row to row. Empirical.
ROW_BY_ROW = 4


def usual_step_s(log: BearingLog) -> float:
    """The median time from one bearing to the next later one, of the sensor with the most."""
    steps = np.diff(np.unique(log.time_s[log.sensor == 0]))
    return float(np.median(steps)) if len(steps) else 1.0


def owners(fit: Fit) -> Indices:
    """The source of which each bearing is a true one; -1 if there is none."""
    return np.where(fit.inlier.sum(axis=1) > 0.5, fit.inlier.argmax(axis=1), -1)


@dataclass(frozen=True, slots=True)
class Turns:
    """Runs of one source's bearings at one sensor. Turn t is ``rows[edges[t]:edges[t + 1]]``."""

    log: BearingLog
    rows: Indices
    edges: Indices
    source: Indices

    @classmethod
    def of(cls, log: BearingLog, owner: Indices) -> Self:
        """The turns of the bearings whose `owner` is not negative, sensor by sensor."""
        rows = np.flatnonzero(owner >= 0)
        rows = rows[np.argsort(log.sensor[rows], kind="stable")]
        new = np.ones(len(rows) + 1, bool)
        new[1:-1] = (np.diff(owner[rows]) != 0) | (np.diff(log.sensor[rows]) != 0)
        edges = np.flatnonzero(new)
        return cls(log, rows, edges, owner[rows[edges[:-1]]])

    @property
    def first(self) -> Indices:
        """Each turn's first row of the log."""
        return self.rows[self.edges[:-1]]

    @property
    def last(self) -> Indices:
        """Each turn's last row of the log."""
        return self.rows[self.edges[1:] - 1]

    @property
    def sizes(self) -> Indices:
        """Each turn's number of bearings."""
        return np.diff(self.edges)

    @property
    def durations_s(self) -> Floats:
        """How long each turn lasts."""
        time_s = self.log.time_s
        return time_s[self.last] - time_s[self.first] + usual_step_s(self.log)

    @property
    def followers(self) -> Indices:
        """The turns that come after another at their sensor."""
        return 1 + np.flatnonzero(np.diff(self.log.sensor[self.first]) == 0)
