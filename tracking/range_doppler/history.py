"""The recent past: the scans, and the detections that each confirmed track has claimed."""

import bisect
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tracking.range_doppler.filtering import N_INNER_COLUMNS
from tracking.range_doppler.models import Array

#: Detections by scan number. Each has the tracker's inner columns too.
Hits = dict[int, Array]

# These are empirical: greater values let stitching reach further back, and cost time.
RECALLED_SCANS = 96  # whose detections are kept; a recording's rows wait at least as long
_DOUBTED_HITS, _DOUBTED_SCANS = 4, 64  # at a lost track's end, which may be clutter
_MOST_ENDS = 3  # that are tried for each lost track


class PastScan(NamedTuple):
    """A scan's detections, the running number of the first, and which are still unclaimed."""

    z: Array
    number: int
    free: NDArray[np.bool_]


@dataclass(slots=True, eq=False)
class ConfirmedTrack:
    """A confirmed track's detections.

    Those after scan `secure` came while its score was low; they count only if it recovers. Rows up
    to scan `reported` have been reported, under `track_id`.
    """

    hits: Hits
    secure: int
    reported: int = -1
    track_id: int = 0

    def secured(self) -> Hits:
        """The detections that count."""
        return {scan: row for scan, row in self.hits.items() if scan <= self.secure}

    def possible_ends(self, successor: int) -> list[int]:
        """Scans at which it may last have had a target that another track has from `successor` on.

        Its last few detections may be clutter that lay in its gate once it had lost the target.
        """
        recent = range(self.secure, self.secure - _DOUBTED_SCANS, -1)
        backwards = (scan for scan in recent if scan in self.hits)
        scans = list(itertools.islice(backwards, _DOUBTED_HITS + 1))
        if scans[-1] >= successor:
            return []
        ends = [scan for scan in scans if self.reported <= scan < successor]
        return ends[:_MOST_ENDS] or [self.secure]


@dataclass(slots=True)
class ScanHistory:
    """Each scan's time and factor on Pd, from number `first` on, and the last few's detections."""

    first: int = 0
    times_s: list[float] = field(default_factory=list)
    pd_scale: list[float] = field(default_factory=list)
    scans: dict[int, PastScan] = field(default_factory=dict)

    @property
    def now(self) -> int:
        """The number of the latest scan."""
        return self.first + len(self.times_s) - 1

    def add(self, time_s: float, pd_scale: float, scan: PastScan) -> None:
        """Note a scan."""
        self.times_s.append(time_s)
        self.pd_scale.append(pd_scale)
        self.scans[self.now] = scan
        self.scans.pop(self.now - RECALLED_SCANS, None)

    def time_s(self, scan: int) -> float:
        """When a scan was taken."""
        return self.times_s[scan - self.first]

    def scan_at(self, time_s: float) -> int:
        """The last scan taken at or before a time."""
        return self.first + bisect.bisect_right(self.times_s, time_s) - 1

    def claim(self, numbers: list[int]) -> Hits:
        """Mark detections, given by running number, as taken, and return those still recalled."""
        hits, scan = {}, self.now
        for number in sorted(numbers, reverse=True):
            while scan in self.scans and self.scans[scan].number > number:
                scan -= 1
            if scan in self.scans:
                z, first, free = self.scans[scan]
                if free[number - first]:
                    hits[scan], free[number - first] = z[number - first], False
        return hits

    def claim_rows(self, hits: Hits) -> list[int]:
        """Mark recalled detections as taken, and return their running numbers."""
        numbers = []
        for scan, row in hits.items():
            z, first, free = self.scans[scan]
            same = np.flatnonzero((z[:, :2] == row[:2]).all(axis=1))
            free[same] = False
            numbers.append(first + int(same[0]))
        return numbers

    def release(self, hits: Hits) -> None:
        """Undo `claim`."""
        for scan, row in hits.items():
            z, _, free = self.scans[scan]
            free[(z[:, :2] == row[:2]).all(axis=1)] = True

    def table(self, hits: Mapping[int, Array], begin: int, end: int) -> tuple[Array, Array]:
        """The times of scans `begin` to `end` inclusive, and a track's rows, NaN where missed."""
        z = np.full((end - begin + 1, N_INNER_COLUMNS), np.nan)
        scans = [scan for scan in hits if begin <= scan <= end]
        z[np.array(scans) - begin] = [hits[scan] for scan in scans]
        return np.array(self.times_s[begin - self.first : end + 1 - self.first]), z

    def rows(self, hits: Hits) -> tuple[Array, Array]:
        """The times and rows of a track's detections, in order."""
        scans = sorted(hits)
        return np.array([self.time_s(k) for k in scans]), np.array([hits[k] for k in scans])

    def forget(self, before: int) -> None:
        """Drop the times of the scans before a number."""
        count = max(before - self.first, 0)
        del self.times_s[:count], self.pd_scale[:count]
        self.first += count
