"""One kind of result from the runs of a SITE, in time order. One run is in memory at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pipeline.console.wording import count
from pipeline.exports.base import Export, stage_of
from pipeline.exports.paths import PathJoiner
from pipeline.spans.joined import Basis
from pipeline.spans.parts import PartStore
from pipeline.spans.runs import JoinedRuns, Member
from pipeline.spans.selection import Selection
from recordings.bearing_tables import BearingMeta
from recordings.exports import Columns, Feature
from recordings.run_folder import RunFolder
from recordings.site import LATE_S
from recordings.stage_file import PIECE_ROWS, StageReader
from recordings.text import format_utc

T = TypeVar("T")
#: Columns in which text is an array of objects, so that all can be sorted alike.
_Arrays = dict[str, NDArray[Any]]
_STATES = ("tracks", "aircraft", "tma", "fixes")


class SiteExport(Export):
    """Each run is exported with its own settings, and the rows or features are then joined."""

    def __init__(
        self, selection: Selection, what: str, make: Callable[[RunFolder, StageReader], Export]
    ) -> None:
        self._selection, self._what, self._stage, self._make = selection, what, stage_of(what), make
        self.start_s, self.notes, self.unread = selection.basis.start_s, {}, {}
        self._basis, self._station_names = self._surveyed()
        _, (always, self.header) = next(self._from_each(lambda p, _: [(p.always, p.header)]))
        self.always = (*always, "station") if self._station_names else always

    def pieces(self) -> Iterator[Columns]:
        held: list[_Arrays] = []
        ends_s: list[float] = []
        start_s = None
        for run_s, piece in self._from_each(_table):
            if self._what == "fixes":
                held = [*filter(None, (_superseded(each, piece) for each in held))]
            elif run_s != start_s:
                start_s = run_s
                yield from _noting(_take_before(held, run_s - LATE_S - self._origin_s), ends_s)
            held.append(piece)
        yield from _noting(_take_before(held, math.inf), ends_s)
        if ends_s:
            first, last = (format_utc(self._origin_s + end_s, "seconds") for end_s in ends_s)
            origin = format_utc(self._origin_s, "milliseconds")
            self.notes[f"The rows are from {first} to {last}; time_s counts from {origin}"] = None
        else:
            self.notes[str(self._selection.nothing("rows"))] = None

    def features(self) -> Iterator[Feature]:
        joiner = PathJoiner(of_states=self._what in _STATES)
        start_s, mapped, unmapped = None, False, []

        def drawn(part: Export, station: str | None) -> Iterator[Feature]:
            nonlocal mapped
            if not part.has_map:
                unmapped.append(part.run.path)
                return
            mapped = True
            number = self._station_names.index(station) if station else 0
            for feature in part.features():
                yield feature.of_station(station, number) if station else feature

        for run_s, feature in self._from_each(drawn):
            if run_s != start_s and self._what != "fixes":
                start_s = run_s
                yield from joiner.ended(run_s - 2 * LATE_S)
            yield from joiner.add(feature)
        yield from joiner.ended(math.inf)
        if not mapped:  # then any of them will say what is missing
            list(self._from_each(lambda part, _: part.features()))
        if unmapped:
            left = f"{count(len(unmapped), 'folder')} from {unmapped[0]} on"
            self.notes[f"Left out, for want of a site: {left}"] = None

    @property
    def _origin_s(self) -> float:
        return self.start_s or 0.0

    def _holders(self, member: Member) -> list[tuple[str | None, Member]]:
        """The run if it has the stage's file, or else those of its stations that have."""
        if self._stage in member.stages:
            return [(None, member)]
        return [(name, own) for name, own in member.stations.items() if self._stage in own.stages]

    def _surveyed(self) -> tuple[Basis, Sequence[str]]:
        """The newest origin of any bearings, and the stations' names. Notes what is missing."""
        newest, names, lacking, numbers = None, set(), [], []
        for member in self._selection.members():
            holders, run = self._holders(member), member.run
            names |= {name for name, _ in holders if name}
            newest = holders[-1][1] if holders else newest
            if run and (member.stages or member.stations):
                if not holders or (holders[0][0] and len(holders) < len(member.stations)):
                    lacking.append(run.path.name)
                numbers.append(run.number)
        if newest is None:
            raise self._selection.nothing(self._stage)
        if lacking:
            which = lacking[0] if len(lacking) == 1 else f"{lacking[0]} to {lacking[-1]}"
            self.notes[
                f"Without {self._stage}, which were dropped or never made: "
                f"{count(len(lacking), 'run')}, {which}"
            ] = None
        if numbers != sorted(numbers):
            self.notes["The clock was set back between runs; the rows go by their dates"] = None
        header = newest.folder.header(self._stage) if self._stage in ("bearings", "tma") else None
        origin = BearingMeta.of(header).origin if header else None
        return replace(self._selection.basis, origin=origin), sorted(names)

    def _from_each(
        self, take: Callable[[Export, str | None], Iterable[T]]
    ) -> Iterator[tuple[float, T]]:
        """What `take` makes of each file, with its run's start. Some file must be readable."""
        any_read = False
        for member in self._selection.members():
            assert member.run is not None
            for station, own in self._holders(member):
                store = PartStore(self._selection.span)
                run = JoinedRuns(own.folder.path, [own], store, self._basis)
                try:
                    with closing(store), run.open(self._stage) as reader:
                        part = self._make(run, reader)
                        yield from ((member.run.start_s, each) for each in take(part, station))
                except ValueError as error:
                    if own.folder.file(self._stage).exists():
                        self.unread[str(error)] = None
                    else:
                        self.notes[f"{own.folder.path} was dropped while it was being read"] = None
                else:
                    any_read = True
                    self.notes |= part.notes
        if not any_read:
            raise ValueError(next(iter(self.unread), str(self._selection.nothing(self._stage))))


def _table(part: Export, station: str | None) -> list[_Arrays]:
    """All of it at once, so that a file which turns out to be damaged gives no rows."""
    return [
        {name: np.array(c, object) if isinstance(c, list) else c for name, c in piece.items()}
        | ({"station": np.full(len(piece["time_s"]), station, object)} if station else {})
        for piece in part.pieces()
    ]


def _superseded(fixes: _Arrays, later: _Arrays) -> _Arrays | None:
    """What is left of some fixes beside `later` ones, which take over their targets' starts."""
    starts = dict(zip(fixes["target_id"], fixes["start_utc"], strict=True))
    later["start_utc"][:] = list(map(starts.get, later["target_id"], later["start_utc"]))
    kept = ~np.isin(fixes["target_id"], later["target_id"])
    return {name: column[kept] for name, column in fixes.items()} if kept.any() else None


def _take_before(held: list[_Arrays], time_s: float) -> Iterator[Columns]:
    """Take the rows before a time out of `held`, in order."""
    if not any((piece["time_s"] < time_s).any() for piece in held):
        return
    blanks = {n: "" if c.dtype == object else np.nan for piece in held for n, c in piece.items()}
    rows = {
        name: np.concatenate([_column(piece, name, blank) for piece in held])
        for name, blank in blanks.items()
    }
    order = np.argsort(rows["time_s"], kind="stable")
    before, after = np.split(order, [np.searchsorted(rows["time_s"][order], time_s)])
    held[:] = [{name: column[after] for name, column in rows.items()}]
    for first in range(0, len(before), PIECE_ROWS):
        chosen = ((name, c[before[first : first + PIECE_ROWS]]) for name, c in rows.items())
        yield {name: c.tolist() if c.dtype == object else c for name, c in chosen}


def _column(piece: _Arrays, name: str, blank: str | float) -> NDArray[Any]:
    if name in piece:
        return piece[name]
    return np.full(len(piece["time_s"]), blank, object if blank == "" else np.float32)


def _noting(pieces: Iterable[Columns], ends_s: list[float]) -> Iterator[Columns]:
    """Keep the first and last times of all the pieces in `ends_s`."""
    for piece in pieces:
        ends_s[:] = ends_s[0] if ends_s else float(piece["time_s"][0]), float(piece["time_s"][-1])
        yield piece
