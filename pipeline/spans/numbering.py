"""Rows by their numbers in a whole SITE, which stay the same as runs come and go."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from pipeline.spans.joined import Basis
from pipeline.spans.parts import PartStore, TimeSpan
from pipeline.spans.reframing import Origin
from pipeline.spans.runs import JoinedRuns, Member
from recordings.site import SiteRun, record_of, table_key
from recordings.stage_file import StageReader


@dataclass(frozen=True, slots=True)
class SiteTable:
    """One table of a station, or of the runs themselves. Bearings are moved to `origin`."""

    runs: Sequence[SiteRun]
    station: str | None
    stage: str
    table: str
    origin: Origin | None = None

    def before(self, index: int) -> int:
        """How many rows there have been before one of the runs, in those since dropped too."""
        return record_of(self.runs, index).rows_before.get(table_key(self.station, self.table), 0)

    def count(self) -> int:
        """How many rows there have been in all."""
        last = len(self.runs) - 1
        with self.opened(last) as reader:
            return self.before(last) + (reader.count(self.table) if reader else 0)

    def holder(self, row: int) -> int:
        """The index of the run that has a row, or of the oldest run if that has been dropped."""
        return max(bisect_right(range(len(self.runs)), row, key=self.before) - 1, 0)

    @contextmanager
    def opened(self, index: int) -> Iterator[StageReader | None]:
        """A run's file, on the SITE's clock; None if it has none."""
        run = self.runs[index]
        folder = run.folder if self.station is None else run.folder.station(self.station)
        if not folder.file(self.stage).is_file():
            yield None
            return
        basis = Basis(record_of(self.runs, len(self.runs) - 1).origin_s, self.origin)
        with closing(PartStore(TimeSpan())) as store:
            joined = JoinedRuns(folder.path, [Member.listed(folder, run)], store, basis)
            with joined.open(self.stage) as reader:
                yield reader

    def stretches(self, start: int, most: int) -> Iterator[tuple[StageReader, int, int, int]]:
        """Up to `most` consecutive rows, from the first that is kept at or after `start`.

        Each run that has some gives its reader, their start and stop in that, and the first's
        number.
        """
        begun = False
        for index in range(self.holder(start), len(self.runs)):
            with self.opened(index) as reader:
                if reader is None:
                    continue
                before = self.before(index)
                if begun and before > start:
                    return
                first = max(start - before, 0)
                if (stop := min(reader.count(self.table), first + most)) > first:
                    yield reader, first, stop, before + first
                    begun, start, most = True, before + stop, most - (stop - first)
            if not most:
                return
