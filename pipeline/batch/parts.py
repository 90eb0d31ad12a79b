"""A stretch of a recording's intervals: what a worker does with it, and how the result is kept.

Only the aligner carries anything from one interval to the next. A worker rebuilds that state by
aligning a few intervals before its part, and reports the state in which it began and ended, so
that the joins can be checked.
"""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from dsp.aligner import Lock, OffsetMeasurement
from pipeline.radar.chain import ALWAYS_KEPT, Chain
from pipeline.radar.cutter import Cutter, earliest_sample
from pipeline.radar.interval import Interval, made
from pipeline.radar.layout import SourceLayout
from pipeline.radar.origin import reopen
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from recordings.facts import Facts
from recordings.radar_tables import DETECTION_TABLES, append_scan, read_scans
from recordings.stage_file import Header, StageReader, Table, write_stage

_WARM_UP_INTERVALS = 6  # the aligner remembers four measurements, and may spend two on its search

Locks = tuple[Lock, ...]


@dataclass(frozen=True, slots=True)
class Part:
    """Intervals `first` to `stop` of the recording that the `iq` header describes."""

    iq: Header
    config: Config
    first: int
    stop: float
    locks: Locks | None = None


@dataclass(frozen=True, slots=True)
class PartResult:
    """A part's intervals, and the aligners' state before and after them."""

    intervals: list[Interval]
    entry: Locks
    exit: Locks


@dataclass(frozen=True, kw_only=True)
class _JoinFacts(Facts):
    """A stored part's `PartResult.entry` and `PartResult.exit`, as JSON values."""

    entry: Sequence[Any]
    exit: Sequence[Any]


def process(part: Part) -> PartResult | str:
    """Take a part as far as detections. Bad input comes back as its one line."""
    try:
        layout, first = SourceLayout.of(part.iq), part.first
        with _quiet(), reopen(layout) as source:
            if part.locks is None:
                search = math.ceil(2 * layout.max_offset / layout.step)
                first = max(first - max(_WARM_UP_INTERVALS, search), 0)
            start = earliest_sample(layout, first, part.locks or ())
            cutter = Cutter(layout, SampleWindow(source, max(start, 0)), part.locks)
            for _ in cutter.intervals(first, part.first):
                pass
            entry, intervals = cutter.locks, cutter.intervals(part.first, part.stop)
            done = list(Chain(layout, part.config).transform(intervals, ALWAYS_KEPT))
            return PartResult(done, entry, cutter.locks)
    except (OSError, ValueError) as error:
        return str(error)


@contextmanager
def _quiet() -> Iterator[None]:
    """Whatever there is to say about a file was said when the batch first opened it."""
    logger = logging.getLogger("recordings")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def save(path: Path, header: Header, levels: Table, done: PartResult) -> None:
    """Store a finished part."""
    locks = _JoinFacts(entry=_plain(done.entry), exit=_plain(done.exit)).as_meta()
    tables = DETECTION_TABLES | {"levels": levels}
    with write_stage(path, replace(header, meta=locks), tables) as writer:
        for interval in done.intervals:
            append_scan(writer, interval.as_scan())
            if not interval.skipped:
                writer.append("levels", made(interval.display)[None])


def saved_locks(path: Path, header: Header) -> tuple[Locks, Locks] | None:
    """The entry and exit of a stored part; None unless it is whole and made as `header` says."""
    try:
        with StageReader(path) as reader:
            stored = reader.header
    except ValueError:
        return None
    if stored.identity != header.identity:
        return None
    joins = _JoinFacts.of(stored)
    return _locks(joins.entry), _locks(joins.exit)


def load(path: Path) -> Iterator[Interval]:
    """A stored part's intervals."""
    with StageReader(path) as reader:
        scans, maps = list(read_scans(reader)), iter(reader.read("levels"))
    for scan in scans:
        interval = Interval(scan.row, detections=scan.detections, weak=scan.weak)
        interval.display = None if interval.skipped else next(maps)
        yield interval


def _plain(locks: Locks) -> Any:
    return json.loads(json.dumps([astuple(lock) for lock in locks]))


def _locks(plain: Sequence[Any]) -> Locks:
    return tuple(Lock(tuple(OffsetMeasurement(*each) for each in known), n) for known, n in plain)
