"""Several runs, or a span of one, behind the face of a single run folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from pipeline.spans.joined import Basis, JoinedMaps, JoinedReader, Share
from pipeline.spans.parts import HeldTables, PartStore, StagePart
from pipeline.spans.solutions import joined_solutions
from recordings.radar_tables import DETECTION, SCAN, blank_rows
from recordings.run_folder import RunFolder
from recordings.site import IdFacts, SiteRun
from recordings.stage_file import StageReader
from recordings.stages import STAGES

#: Tracks that were made again count from 1. Their run's number of times this keeps them apart.
_OWN_IDS = 10**9
_MOST_STATES = 100_000  # that a page reads of tma's estimates, which is more than it draws


@dataclass(frozen=True, slots=True)
class Member:
    """A run, or a station of one, with the stage files that it had when it was listed.

    `run` is None outside a SITE.
    """

    folder: RunFolder
    run: SiteRun | None
    stages: frozenset[str]
    stations: dict[str, "Member"]

    @classmethod
    def listed(cls, folder: RunFolder, run: SiteRun | None = None) -> Self:
        """Look at what a folder holds."""
        names = _names_in(folder.path)
        inner = sorted(_names_in(folder.path / "stations")) if "stations" in names else []
        stations = {name: cls.listed(folder.station(name), run) for name in inner}
        return cls(
            folder,
            run,
            frozenset(stage for stage in STAGES if f"{stage}.h5" in names),
            {name: each for name, each in stations.items() if each.stages},
        )

    def has(self, stage: str) -> bool:
        """Whether it has a stage's file, or one of its stations has."""
        return any(stage in each.stages for each in (self, *self.stations.values()))


def _names_in(path: Path) -> set[str]:
    try:
        return set(os.listdir(path))  # noqa: PTH208 - a path for each name costs more
    except (FileNotFoundError, NotADirectoryError):
        return set()


@dataclass(frozen=True, slots=True)
class JoinedRuns(RunFolder):
    """Reads like one run. Its `path` only names it; the files are those of its `members`.

    Attributes
    ----------
    problems
        For a page, which shows what it can: why each file that was left out could not be read.
        With None, such a file is an error.
    """

    members: Sequence[Member] = field(compare=False)
    store: PartStore = field(compare=False)
    basis: Basis = field(compare=False)
    problems: dict[str, str] | None = field(default=None, compare=False)

    @property
    def newest(self) -> RunFolder:
        return self.members[-1].folder if self.members else RunFolder(self.path)

    def file(self, stage: str) -> Path:
        """The newest of the stage's files."""
        holders = self._holders(stage)
        if not holders and stage == "detections" and self.problems is not None:
            holders, stage = self._holders("tracks"), "tracks"  # which then gives the time line
        return (holders[-1].folder if holders else RunFolder(self.path)).file(stage)

    def station(self, name: str) -> Self:
        members = [each.stations[name] for each in self.members if name in each.stations]
        return replace(self, path=self.path / "stations" / name, members=members)

    def stations(self) -> list[RunFolder]:
        names = {name for each in self.members for name in each.stations}
        return [self.station(name) for name in sorted(names)]

    def command(self, stage: str) -> str:
        return self.newest.command(stage)

    def has(self, stage: str, *, strict: bool = False) -> bool:
        holders = self._holders(stage)
        return bool(holders) and all(each.folder.has(stage, strict=strict) for each in holders)

    def open(self, stage: str) -> StageReader:
        if stage == "display":
            return self._maps()
        found = [(member, self._part(member, stage)) for member in self.members]
        shares = [self._share(member, part) for member, part in found if part]
        if not shares:
            raise self._lacking(stage)
        if stage == "tma":
            most = None if self.problems is None else _MOST_STATES
            return joined_solutions(shares, self.store, self.basis, most)
        return JoinedReader(shares, self.basis)

    def part(self, member: Member, stage: str) -> StagePart | None:
        """A member's file; None if it has none, or if it is among the `problems`."""
        if stage not in member.stages:
            return None
        try:
            part = self.store.part(member.folder, stage, verify=self.problems is not None)
            if part and member.run and part.start_s is None:
                part.close()
                raise ValueError(f"{part.path} does not say when it began; give its run alone")
        except ValueError as error:
            if self.problems is None:
                raise
            self.problems[str(member.folder.file(stage))] = f"{error}."
            return None
        if part and (len(self.members) > 1 or self.problems is not None):
            part.close()
        return part

    def _holders(self, stage: str) -> list[Member]:
        """Scores cannot be joined, since each numbers its own truth."""
        members = () if stage == "score" and len(self.members) > 1 else self.members
        return [member for member in members if stage in member.stages]

    def _lacking(self, stage: str) -> ValueError:
        if self.problems and (problem := self.problems.get(str(self.file(stage)))):
            return ValueError(problem.removesuffix("."))
        if stage != "aircraft" and (names := [each.path.name for each in self.stations()]):
            return ValueError(f"{self.path} keeps {stage} by station; choose {' or '.join(names)}")
        if any(member.run is None for member in self.members):
            return ValueError(f"{self.path} has no {stage} yet; run `{self.command(stage)}`")
        return ValueError(f"no run of {self.path} has {stage} {self.store.span}")

    def _part(self, member: Member, stage: str) -> StagePart | None:
        part = self.part(member, stage)
        if part is None and stage == "detections" and self.problems is not None:
            tracks = self.part(member, "tracks")
            return tracks and tracks.derived(_time_line)
        return part

    def _share(self, member: Member, part: StagePart) -> Share:
        if member.run is None or part.start_s is None or self.basis.start_s is None:
            return Share(part)
        bases = []
        for stage in ("tracks", "aircraft"):
            header = member.folder.header(stage) if part.header.stage == "score" else part.header
            site_wide = header is None or IdFacts.of(header).first_id is not None
            bases.append(0 if site_wide else _OWN_IDS * member.run.number)
        return Share(part, part.start_s - self.basis.start_s, *bases)

    def _maps(self) -> JoinedMaps:
        shares, displays = [], []
        for member in self.members:
            display = self.part(member, "display")
            clock = self.part(member, "detections") or display or self._part(member, "detections")
            if clock:
                shares.append(self._share(member, clock))
                displays.append(display)
        if not any(displays):
            raise self._lacking("display")
        return JoinedMaps(shares, displays, self.basis)


def _time_line(tracks: StagePart) -> StageReader:
    """For a run that has lost its detections: a blank scan at each time that a track has."""
    times_s = np.unique(tracks.stored("tracks", 0, tracks.counts["tracks"])["time_s"])
    tracks.close()
    times_s = times_s[times_s >= 0]  # the others are in the run before
    scans = blank_rows(SCAN, len(times_s))
    scans["time_s"] = times_s
    tables = {"scans": scans, "detections": np.zeros(0, DETECTION)}
    return HeldTables(tracks.path, tracks.header, tables)
