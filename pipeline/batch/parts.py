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

import numpy as np
from numpy.typing import NDArray

from pipeline.radar import chain
from pipeline.radar.aligner import Lock, Reading
from pipeline.radar.band import SampleWindow
from pipeline.radar.cutter import Cutter, earliest_sample
from pipeline.radar.origin import reopen
from pipeline.radar.replay import Replay
from pipeline.radar.stage import Interval
from recordings.radar_tables import DETECTION, DETECTION_TABLES, Status
from recordings.stage_file import Header, StageReader, Table, write_stage

_WARM_UP_INTERVALS = 6

Locks = tuple[Lock, ...]


@dataclass(frozen=True, slots=True)
class Part:
    """Intervals `first` to `stop` of the recording that the `iq` header describes."""

    iq: Header
    given: dict[str, Any]
    first: int
    stop: float
    locks: Locks | None = None


@dataclass(frozen=True, slots=True)
class Done:
    """A part's intervals, and the aligners' state before and after them."""

    intervals: list[Interval]
    entry: Locks
    exit: Locks


def process(part: Part) -> Done | str:
    """Take a part as far as detections. Bad input comes back as its one line."""
    try:
        with _quiet(), reopen(part.iq) as source:
            replay, first = Replay(part.iq), part.first
            if part.locks is None:
                search = math.ceil(2 * replay.settings.max_offset_s * replay.rate_hz / replay.step)
                first = max(first - max(_WARM_UP_INTERVALS, search), 0)
            start = earliest_sample(replay, first, part.locks or ())
            cutter = Cutter(replay, SampleWindow(source, max(start, 0)), part.locks)
            for _ in cutter.intervals(first, part.first):
                pass
            entry, stages = cutter.locks, list(chain.build_stages(part.iq, part.given).values())
            intervals = cutter.intervals(part.first, part.stop)
            done = list(chain.transform(intervals, stages, chain.ALWAYS_KEPT, threads=1))
            return Done(done, entry, cutter.locks)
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


def save(path: Path, header: Header, levels: Table, done: Done) -> None:
    """Store a finished part."""
    locks = {"entry": _plain(done.entry), "exit": _plain(done.exit)}
    tables = DETECTION_TABLES | {"levels": levels}
    with write_stage(path, replace(header, meta=locks), tables) as writer:
        for interval in done.intervals:
            writer.append("scans", interval.row)
            if not interval.skipped:
                writer.append("detections", interval.arrays["detections"])
                writer.append("levels", interval.arrays["levels"][None])


def saved_locks(path: Path, header: Header) -> tuple[Locks, Locks] | None:
    """The entry and exit of a stored part; None unless it is whole and made as `header` says."""
    try:
        with StageReader(path) as reader:
            stored = reader.header
    except ValueError:
        return None
    if stored.identity != header.identity:
        return None
    return _locks(stored.meta["entry"]), _locks(stored.meta["exit"])


def load(path: Path) -> Iterator[Interval]:
    """A stored part's intervals."""
    with StageReader(path) as reader:
        rows, detections, levels = map(reader.read, ("scans", "detections", "levels"))
    found: list[NDArray[Any]] = np.split(detections, np.cumsum(rows["n_detections"]))
    maps = iter(levels)
    for i, status in enumerate(rows["status"]):
        arrays = {"detections": found[i].astype(DETECTION)}
        yield Interval(
            rows[i : i + 1], arrays | ({} if status >= Status.SLIP else {"levels": next(maps)})
        )


def _plain(locks: Locks) -> Any:
    return json.loads(json.dumps([astuple(lock) for lock in locks]))


def _locks(plain: Sequence[Any]) -> Locks:
    return tuple(Lock(tuple(Reading(*each) for each in readings), n) for readings, n in plain)
