"""Tell a sheet's separate outings, which are a fix each, from a continuous log that has gaps.

An outing is a few bearings from two or more places, close together in time. A continuous log has
many, or returns to the same towers again and again, and is never cut.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from recordings.navigation.log import Floats

Rows = NDArray[np.intp]

# All empirical. A team on foot has taken 2.6 hours between two bearings of one fix.
_LONG_GAP_S = 4 * 3600.0
#: A gap down to this parts outings too, if it dwarfs those within them: by the first factor for
#: outings of three bearings, and by the second for pairs, which chance makes more easily.
_SHORT_GAP_S, _CLEAR_FACTOR, _CLEAR_FACTOR_OF_PAIRS = 20 * 60.0, 4.0, 12.0
_MOST_STOPS, _MOST_RETURNS = 24, 3  # in one outing: stops in all, and stops at each place
_MOST_STOPS_IN_A_ROUND = 8  # in an outing that only short gaps part from the next
_MOST_PACED_STOPS, _PACE_TOLERANCE = 12, 0.05  # more, at an even pace, were logged by a machine
_WALK_S = 300.0  # towers take their bearings within this time, and a team on foot does not
_CONTINUOUS_SHARE = 0.8


@dataclass(frozen=True, slots=True)
class Timeline:
    """Bearings: when [s], on which local day, and from where, shape (n, 2).

    Its methods take and give `Rows`: the numbers of one animal's bearings, in time order.
    """

    time_s: Floats
    day: NDArray[Any]
    points: Floats

    def cut_at_gaps(self, rows: Rows, gap_s: float) -> list[Rows]:
        """Some rows, parted wherever at least `gap_s` passes."""
        return np.split(rows, np.flatnonzero(np.diff(self.time_s[rows]) >= gap_s) + 1)

    def cut_at_dates(self, rows: Rows) -> list[Rows]:
        """Some rows, parted at each midnight."""
        return np.split(rows, np.flatnonzero(np.diff(self.day[rows])) + 1)

    def cut_by_label(self, rows: Rows, labels: NDArray[np.object_]) -> list[Rows]:
        """Some rows, parted by their labels, which may start again after a long gap."""
        alike: dict[str, list[int]] = {}
        for row in rows.tolist():
            alike.setdefault(labels[row], []).append(row)
        parts = (part for own in alike.values() for part in self._spells(np.array(own)))
        return sorted(parts, key=lambda part: self.time_s[part[0]])

    def are_fixes(self, outings: list[list[Rows]]) -> bool:
        """Whether most bearings are in parts that can cross, and are not a continuous log."""
        parts = [part for own in outings for part in own]
        fixing = (part for part in parts if self._stops(part) > 1 and not self._is_continuous(part))
        return 2 * sum(map(len, fixing)) >= sum(map(len, parts))

    def find_outings(self, animals: list[Rows]) -> list[list[Rows]]:
        """The outings in each animal's rows; only one if its log is continuous."""
        found = [self._outings(rows) for rows in animals]
        parts = [part for outings in found if len(outings) > 1 for part in outings]
        crossing = sum(len(part) for part in parts if self._stops(part) > 1)
        if 2 * crossing < sum(map(len, parts)):  # as from one tower, or one bearing a day
            return [[rows] for rows in animals]
        return found

    def has_long_gap(self, rows: Rows) -> bool:
        """Whether some rows would be parted, if they were not a continuous log."""
        return len(self.cut_at_gaps(rows, _LONG_GAP_S)) > 1

    def _outings(self, rows: Rows) -> list[Rows]:
        if self.time_s[rows[-1]] - self.time_s[rows[0]] < _SHORT_GAP_S:
            return [rows]
        parts = [part for spell in self._spells(rows) for part in self._at_clear_gaps(spell)]
        continuous = sum(len(part) for part in parts if self._is_continuous(part))
        return [rows] if continuous >= _CONTINUOUS_SHARE * len(rows) else parts

    def _spells(self, rows: Rows) -> list[Rows]:
        """Part at long gaps, but keep together one day's bearings that cannot cross otherwise."""
        spells: list[Rows] = []
        after_lone = False
        for part in self.cut_at_gaps(rows, _LONG_GAP_S):
            lone = self._stops(part) == 1
            if lone and after_lone and self.day[part[0]] == self.day[spells[-1][0]]:
                part = np.append(spells.pop(), part)
            spells.append(part)
            after_lone = lone
        return spells

    def _at_clear_gaps(self, rows: Rows) -> list[Rows]:
        gaps_s = np.sort(np.diff(self.time_s[rows]))
        for inside in np.flatnonzero(gaps_s[1:] >= np.maximum(_SHORT_GAP_S, 2 * gaps_s[:-1])):
            within_s, between_s = gaps_s[inside : inside + 2]
            parts = self.cut_at_gaps(rows, between_s)
            stops = [self._stops(part) for part in parts]
            few, many = np.quantile(stops, [0.25, 0.75], method="lower")
            factor = _CLEAR_FACTOR if few > 2 else _CLEAR_FACTOR_OF_PAIRS
            if few < 2 or many > _MOST_STOPS_IN_A_ROUND or between_s < factor * within_s:
                continue
            on_foot = np.median([np.ptp(self.time_s[part]) for part in parts]) >= _WALK_S
            if not any(map(self._is_continuous, parts)) and (
                on_foot or not self._is_continuous(rows)
            ):
                return parts
        return [rows]

    def _stops(self, rows: Rows) -> int:
        """Readings that are repeated from one place count once."""
        return 1 + int(np.diff(self.points[rows], axis=0).any(axis=1).sum())

    def _is_continuous(self, rows: Rows) -> bool:
        stops = self._stops(rows)
        if stops > _MOST_STOPS or len(rows) > _MOST_STOPS * stops:
            return True
        if stops > _MOST_PACED_STOPS:
            short_s, usual_s, long_s = np.quantile(np.diff(self.time_s[rows]), [0.25, 0.5, 0.75])
            if long_s - short_s < _PACE_TOLERANCE * usual_s:
                return True
        return stops > _MOST_RETURNS * len(set(map(tuple, self.points[rows].tolist())))
