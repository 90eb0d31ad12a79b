"""Which runs a span of time takes in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from pipeline.settings.span import SpanSettings
from pipeline.spans.joined import Basis
from pipeline.spans.parts import PartStore, TimeSpan, start_of
from pipeline.spans.runs import JoinedRuns, Member
from recordings.run_folder import RunFolder
from recordings.site import SiteFolder, SiteRun, last_row_s, record_of, runs_between, with_stations
from recordings.stages import STAGES

_ROUNDING_S = 1e-4  # far more than that of a time since 1970, and far less than an interval


@dataclass(frozen=True, slots=True)
class Selection:
    """A span of time in the SITE or the run at `path`.

    Attributes
    ----------
    runs
        The SITE's runs that may have rows in the span, by their starts; None for a single run.
    station
        The one station of a SITE that is wanted, if `path` is ``SITE/stations/NAME``.
    """

    path: Path
    span: TimeSpan
    basis: Basis
    runs: Sequence[SiteRun] | None
    station: str | None = None

    @classmethod
    def whole(cls, run: RunFolder) -> Self:
        """All of a single run."""
        return cls(run.path, TimeSpan(), Basis(), None)

    @property
    def home(self) -> Path:
        """The SITE's or the run's own folder."""
        return self.path.parents[1] if self.station else self.path

    def members(self, *, backwards: bool = False) -> Iterator[Member]:
        """The runs, each listed when its turn comes."""
        if self.runs is None:
            yield Member.listed(RunFolder(self.path))
        for run in (self.runs or [])[:: -1 if backwards else 1]:
            yield Member.listed(
                run.folder.station(self.station) if self.station else run.folder, run
            )

    def joined(self) -> JoinedRuns:
        """All of it as one run, in which a file that cannot be read is an error."""
        return JoinedRuns(self.path, list(self.members()), PartStore(self.span), self.basis)

    def nothing(self, what: str) -> ValueError:
        """The error for a span that is empty."""
        runs = SiteFolder(self.home).runs()
        if self.runs is not None and not runs:
            return ValueError(f"{self.path} has no runs yet; `commensal monitor` makes them")
        remedy = "; give another span"
        if runs:
            covered = TimeSpan(min(run.start_s for run in runs), math.floor(runs[-1].end_s() + 1))
            remedy = f"; its runs are {covered}"
        return ValueError(f"{self.path} has no {what} {self.span}{remedy}")


def select(folder: RunFolder, settings: SpanSettings) -> Selection | None:
    """What some settings take from a SITE or a run; None if that is simply the whole run."""
    station = station_named(folder)
    site = SiteFolder(folder.path.parents[1] if station else folder.path)
    if site.exists():
        runs = site.runs()
        span = _span(settings, _newest_s(runs) if settings.length_s else 0)
        basis = Basis(record_of(runs, len(runs) - 1).origin_s if runs else None)
        within = runs_between(runs, span.first_s, span.last_s)
        return Selection(folder.path, span, basis, within, station)
    if not settings.given:
        return None
    folder.require_folder()
    if settings.since or settings.until:
        _require_clock(folder)
    span = _span(settings, last_row_s(folder) if settings.length_s else 0)
    return replace(Selection.whole(folder), span=span)


def station_named(folder: RunFolder) -> str | None:
    """NAME, if the folder is ``SITE/stations/NAME``, which stands for that station in every run."""
    within = folder.path.parent
    named = within.name == "stations" and SiteFolder(within.parent).exists()
    return folder.path.name if named else None


def _span(settings: SpanSettings, newest_s: float) -> TimeSpan:
    span = TimeSpan(
        settings.since.timestamp() if settings.since else -math.inf,
        settings.until.timestamp() if settings.until else math.inf,
    )
    if settings.length_s is None:
        return span
    end_s = span.last_s if settings.until else newest_s + _ROUNDING_S
    return replace(span, first_s=end_s - settings.length_s)


def _newest_s(runs: Sequence[SiteRun]) -> float:
    ends_s = (end_s for run in reversed(runs) if (end_s := run.end_s()) > run.start_s)
    return next(ends_s, -math.inf)


def _require_clock(folder: RunFolder) -> None:
    headers = (each.header(stage) for each in with_stations(folder) for stage in STAGES)
    if (header := next(filter(None, headers), None)) and start_of(header) is None:
        raise ValueError(
            f"{folder.path} does not know when it began, so --from and --to cannot be placed in "
            "it; use --last"
        )
