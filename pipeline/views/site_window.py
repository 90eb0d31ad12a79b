"""The runs of a SITE, or the span of a run, that a live page shows."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from pipeline.settings.span import SpanSettings
from pipeline.spans.joined import Basis
from pipeline.spans.numbering import SiteTable
from pipeline.spans.parts import SETTLE_S, PartStore, TimeSpan
from pipeline.spans.runs import JoinedRuns, Member
from pipeline.spans.selection import select, station_named
from pipeline.spans.stretches import Outline, only, outline_of
from pipeline.views.site_report import LONGEST_SPAN, require_short
from recordings.bearing_tables import BearingMeta
from recordings.run_folder import RunFolder
from recordings.site import SiteFolder, SiteRun, record_of, table_key

# In a page's history, or in each day of it: that bounds a request's work, whatever restarts.
_MOST_RUNS = 120


class SiteWindow:
    """Follows a folder that is a SITE, or may become one, or of which a span is wanted."""

    def __init__(self, folder: RunFolder, span: SpanSettings, history_s: float) -> None:
        if station_named(folder):
            site = folder.path.parents[1]
            raise ValueError(f"{folder.path} is within a site; give {site}, and choose on the page")
        self.folder, self._span, self.history_s = folder, span, history_s
        if span.length_s and not span.until:  # which moves on with the newest interval
            self._span, self.history_s = SpanSettings(), span.length_s
        elif span.since or span.length_s:
            self.history_s = math.inf
        selection = select(folder, span) if span.given and folder.path.is_dir() else None
        if selection and (span.since or span.length_s):
            require_short(selection)
        self._store = PartStore(TimeSpan())
        self._listed: tuple[int, bool, list[SiteRun]] | None = None

    @property
    def joins(self) -> bool:
        """Whether the page shows anything but one whole run."""
        return self.runs() is not None or (self._span.given and self.folder.path.is_dir())

    def table(self, folder: RunFolder, stage: str, table: str) -> SiteTable | None:
        """A table of the SITE or of its station `folder`; None unless all of a SITE is served."""
        if self._span.given or not (runs := self.runs()):
            return None
        station = None if folder.path == self.folder.path else folder.path.name
        newest = folder.header(stage) if stage == "bearings" else None
        origin = BearingMeta.of(newest).origin if newest else None
        return SiteTable(runs, station, stage, table, origin)

    def rows_before(self, folder: RunFolder, table: str) -> int:
        """How many rows of a table came before the runs on show."""
        run = folder.members[0].run if isinstance(folder, JoinedRuns) and folder.members else None
        if self._span.given or run is None or not (runs := self.runs()):
            return 0
        station = None if folder.path == self.folder.path else folder.path.name
        record = record_of(runs, min(bisect_left(runs, run), len(runs) - 1))
        return record.rows_before.get(table_key(station, table), 0)

    def waiting(self) -> str:
        """What an empty page says."""
        if self._span.given:
            return f"{self.folder.path} has no intervals {self._store.span}."
        return f"Waiting for the first interval in {self.folder.path}."

    def runs(self) -> list[SiteRun] | None:
        """The SITE's runs, listed again only once it has changed; None if it is no SITE."""
        try:
            stat = self.folder.path.stat()
        except OSError:
            return None
        listed = self._listed
        if listed is None or listed[0] != stat.st_mtime_ns:
            site = SiteFolder(self.folder.path)
            settled = abs(time.time() - stat.st_mtime) > SETTLE_S
            runs = site.runs()
            listed = stat.st_mtime_ns, bool(runs) or site.exists(), runs
            self._listed = listed if settled else None
        return listed[2] if listed[1] else None

    def watched(self) -> list[RunFolder]:
        """The folders in which a change can change the page. At a boundary, both runs may."""
        runs = self.runs()
        return [self.folder] if runs is None else [run.folder for run in runs[-2:]]

    def shown(self) -> RunFolder:
        """What to show now."""
        runs = self.runs() or []
        if self._span.given and (selection := select(self.folder, self._span)):
            if self._store.span != selection.span:
                self._store = PartStore(selection.span)
            basis, members = selection.basis, selection.members(backwards=True)
        else:
            basis = Basis(record_of(runs, len(runs) - 1).origin_s if runs else None)
            members = (Member.listed(run.folder, run) for run in reversed(runs))
        joined = self._latest(JoinedRuns(self.folder.path, [], self._store, basis, {}), members)
        self._store.keep_only({member.folder.path for member in joined.members})
        return joined

    def _latest(self, empty: JoinedRuns, members: Iterator[Member]) -> JoinedRuns:
        """The newest run that has rows, and those that lead to it within the history."""
        stretch: list[Outline] = []
        unborn: list[Member] = []
        most = _MOST_RUNS * math.ceil(min(self.history_s / 86_400, LONGEST_SPAN.days))
        for number, member in enumerate(members):
            outline = outline_of(member, empty)
            if number == most or (outline and stretch and not outline.leads_to(stretch[-1])):
                if self._span.given and empty.problems is not None:
                    why = "has too many runs" if number == most else "changes its set-up or clock"
                    empty.problems["earlier"] = (
                        f"This span {why}, and only what followed {member.folder.path.name} is "
                        "shown; `--to` chooses an earlier time."
                    )
                break
            if outline is None:
                unborn += [member] if member.stages or member.stations else []
                continue
            stretch.append(outline)
            if outline.first_s <= stretch[0].last_s - self.history_s:
                break
        return only(empty, stretch[::-1]) if stretch else replace(empty, members=unborn[:1])
