"""A hunt's bearings.h5, which goes on from an earlier start and takes new names as they come."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from pipeline.hunt.feed import Sighting
from recordings.bearing_tables import BEARING_TABLES, BearingMeta, blank_bearings
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, RowWriter, write_stage
from recordings.text import format_utc
from recordings.text.times import unix_s_of
from tracking.geodesy import LocalFrame
from tracking.reckoning import Reckoned

#: The most frequencies, and stations: a KrakenSDR has this many VFOs.
MAX_NAMES = 16
_EARLIEST_DATE_S = 1e8  # a time before 1973 counts from a start of its own
#: Empirical: rows of several stations may be this far out of order. More is a clock set back.
_DISORDER_S = 5.0

_log = logging.getLogger(__name__)

#: A bearing, on the run's clock, and where it was taken.
Placed = tuple[Sighting, Reckoned]


class HuntStore:
    """Appends to the bearings that `header`'s source has in the run already, unless `force`.

    Nothing in the folder changes before the first new bearing. `header` is the file's.
    """

    def __init__(self, run: RunFolder, header: Header, *, force: bool) -> None:
        run.claim(header.source, force=force)
        self._run, self._files = run, ExitStack()
        self.header = self._own_header = header
        self._writer: RowWriter | None = None
        self.meta = replace(BearingMeta.of(header), targets=(), sensors=())
        self.count, self._last_s, self._shift_s = 0, 0.0, 0.0
        if not force and run.file("bearings").exists():
            with run.open("bearings") as reader:
                if count := reader.count("bearings"):
                    self.header, self.count = reader.header, count
                    self.meta = BearingMeta.of(reader.header)
                    self._last_s = float(reader.read("bearings", count - 1)["time_s"][0])
        self._start_s = unix_s_of(self.meta.start_utc) or 0.0
        self._resumed_s = self._start_s + self._last_s if self.count else -math.inf

    @property
    def frame(self) -> LocalFrame | None:
        """The map of the rows so far, if they have one."""
        return LocalFrame(*self.meta.origin) if self.meta.origin else None

    def stored(self) -> Iterator[NDArray[Any]]:
        """The rows so far, in pieces."""
        if self.count:
            with self._run.open("bearings") as reader:
                yield from reader.pieces("bearings")

    def has_passed(self, time_s: float) -> bool:
        """Whether an earlier start had got to this time."""
        return time_s < self._resumed_s + 1e-3

    def add(self, placed: Sequence[Placed], frame: LocalFrame | None) -> NDArray[Any]:
        """Store at least one bearing safely, and return the `BEARING` rows."""
        before = self.meta
        if not self.count:
            self._begin(placed[0][0].time_s, frame)
        elif (frame is None) != (before.origin is None):
            raise ValueError(
                f"{self._run.path} has no latitudes and longitudes, and these positions have; "
                "choose another folder, or add --force to start again"
            )
        self.meta = replace(
            self.meta,
            targets=tuple(dict.fromkeys([*before.targets, *(each.target for each, _ in placed)])),
            sensors=tuple(dict.fromkeys([*before.sensors, *(each.sensor for each, _ in placed)])),
        )
        if self._writer is None or self.meta != before:
            self._writer = self._rewrite()
        rows = blank_bearings(len(placed))
        for row, (sighting, pose) in zip(rows, placed, strict=True):
            self._fill(row, sighting, pose)
        self._writer.append("bearings", rows)
        self._writer.commit()
        self.count += len(rows)
        return rows

    def close(self) -> None:
        """Finish the file."""
        self._files.close()

    def _begin(self, time_s: float, frame: LocalFrame | None) -> None:
        self._start_s = math.floor(time_s) if time_s > _EARLIEST_DATE_S else 0.0
        self.meta = replace(
            self.meta,
            origin=(frame.lat_deg, frame.lon_deg) if frame else None,
            start_utc=format_utc(self._start_s) if self._start_s else None,
        )

    def _rewrite(self) -> RowWriter:
        """A header cannot change, so a new name needs a new file with the old rows."""
        self._files.close()
        self.header = replace(self._own_header, meta=self.meta.as_meta())
        kept = (("bearings", rows) for rows in self.stored())
        path = self._run.file("bearings")
        writing = write_stage(path, self.header, BEARING_TABLES, live=True, kept=kept)
        writer = self._files.enter_context(writing)
        self._run.drop_foreign(self.header.source)
        self._run.drop(() if self.count else ["tma"])
        (self._run.path / "tma.png").unlink(missing_ok=True)  # of a fix that is now out of date
        return writer

    def _fill(self, row: Any, sighting: Sighting, pose: Reckoned) -> None:
        time_s = sighting.time_s - self._start_s + self._shift_s
        if time_s < self._last_s - _DISORDER_S:
            _log.warning(
                f"the clock went back by {self._last_s - time_s:,.0f} s; the run's times go on "
                "from where they were, and so are late by that much"
            )
            self._shift_s += self._last_s - time_s
        row["time_s"] = self._last_s = max(time_s, self._last_s)
        row["target"] = self.meta.targets.index(sighting.target)
        row["sensor"] = self.meta.sensors.index(sighting.sensor)
        row["bearing_deg"] = (sighting.bearing_deg + pose.heading_deg) % 360
        row["mirror_deg"] = (sighting.mirror_deg + pose.heading_deg) % 360
        row["sigma_deg"] = math.hypot(sighting.sigma_deg, pose.sigma_heading_deg)
        row["observer_east_m"], row["observer_north_m"] = pose.east_m, pose.north_m
        row["heading_deg"], row["snr_db"] = pose.heading_deg % 360, sighting.snr_db
