"""A stretch of a recording's intervals: what a worker does with it, and how the result is kept.

Only the aligner carries anything from one interval to the next. A worker rebuilds that state by
aligning a few intervals before its part, and reports the state in which it began and ended, so
that the joins can be checked. Separate clocks take the channels ever farther apart, so far into a
recording it first hops there from the start, with a look at the offset on every landing.
"""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from dsp.clock.model import MAX_CLOCK_ERROR
from dsp.lock import Lock, OffsetMeasurement
from pipeline.radar.chain import ALWAYS_KEPT, Chain
from pipeline.radar.cutter import Cutter, earliest_sample
from pipeline.radar.interval import Interval, made
from pipeline.radar.layout import SourceLayout
from pipeline.radar.origin import reopen
from pipeline.radar.window import SampleWindow
from pipeline.settings.config import Config
from recordings.facts import Facts
from recordings.radar_tables import DETECTION_TABLES, append_scan, read_scans
from recordings.source import Source
from recordings.stage_file import Header, StageReader, Table, write_stage

# The aligner remembers four measurements, and may spend two on its search. On a separate clock, it
# may take two more before it rounds the offset as its forerunner does.
_WARM_UP_INTERVALS = 8
_LANDING_INTERVALS = 2  # after each hop; one may be silent
_LONGEST_HOP = 8  # times the first: a known drift may then change by 37 ppm on the way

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
        layout, first, locks = SourceLayout.of(part.iq), part.first, part.locks
        with _quiet(), reopen(layout) as source:
            if locks is None:
                search = math.ceil(2 * layout.max_offset / layout.step)
                first = max(first - max(_WARM_UP_INTERVALS, search), 0)
                locks = _hop_to(layout, source, first)
            cutter = _cutter_at(layout, source, first, locks)
            for _ in cutter.intervals(first, part.first):
                pass
            entry, intervals = cutter.locks, cutter.intervals(part.first, part.stop)
            done = list(Chain(layout, part.config).transform(intervals, ALWAYS_KEPT))
            return PartResult(done, entry, cutter.locks)
    except (OSError, ValueError) as error:
        return str(error)


def _cutter_at(layout: SourceLayout, source: Source, number: int, locks: Locks | None) -> Cutter:
    start = earliest_sample(layout, number, locks or ())
    return Cutter(layout, SampleWindow(source, max(start, 0)), locks)


def _hop_to(layout: SourceLayout, source: Source, number: int) -> Locks | None:
    """Locks from which a search at interval `number` reaches the offset; None if any will.

    No clock moves the offset by more than half of the search's reach in the first hop.
    """
    hop = max(int(layout.max_offset / 2 / MAX_CLOCK_ERROR / layout.step), _WARM_UP_INTERVALS)
    if number < hop or layout.settings.offset is not None or not layout.settings.follow_clock:
        return None
    locks, landing, stride = None, 0, hop
    while landing < number:
        cutter = _cutter_at(layout, source, landing, locks)
        for _ in cutter.intervals(landing, min(landing + _LANDING_INTERVALS, number)):
            pass
        locks = tuple(replace(lock, failures=0) for lock in cutter.locks)
        landing += stride
        if all(lock.measurements for lock in locks):  # the drift is known, so hops may grow
            stride = min(2 * stride, _LONGEST_HOP * hop)
    return locks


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
            reader.verify()
            stored = reader.header
    except ValueError:
        return None
    if stored.identity != header.identity:
        return None
    joins = _JoinFacts.of(stored)
    if any(len(lock) != len(fields(Lock)) for lock in joins.entry):
        return None  # from a release that followed no clocks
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
    return tuple(
        Lock(tuple(OffsetMeasurement(*each) for each in known), *rest) for known, *rest in plain
    )
