"""Run stages over a stream of intervals, on several threads, and store what is to be kept."""

import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline.radar.caf import Caf, Display
from pipeline.radar.cancel import Cancel
from pipeline.radar.centroid import Centroid
from pipeline.radar.detect import Detect
from pipeline.radar.replay import Replay
from pipeline.radar.stage import Interval, Stage
from pipeline.radar.summary import RadarSummary
from pipeline.workers.processes import usable_cores
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, write_stage

ALWAYS_KEPT = ("display", "detections")

_MAX_THREADS = 4  # each holds an interval's arrays, and one thread must feed them all
_IDLE_S = 0.1


def build_stages(iq_header: Header, given: Mapping[str, Any]) -> dict[str, Stage]:
    """Every stage from replay to centroid, in order, by the name of its file."""
    replay = Replay(iq_header)
    cancel = Cancel(replay, given)
    caf = Caf(cancel, given)
    detect = Detect(caf, given)
    stages = replay, cancel, caf, Display(caf), detect, Centroid(detect, given)
    return {stage.name: stage for stage in stages}


def default_threads() -> int:
    """The cores that this process may use, up to a limit."""
    return min(usable_cores(), _MAX_THREADS)


def transform(
    intervals: Iterable[Interval],
    stages: Sequence[Stage],
    keep: Collection[str],
    threads: int,
    *,
    live: bool = False,
) -> Generator[Interval, None, None]:
    """Take each interval through `stages` on one thread, and yield them in order.

    Only the arrays of the stages named in `keep` remain in what is yielded.
    """
    for stage in stages:
        stage.kept = stage.name in keep
    wanted = {table for stage in stages if stage.kept for table in stage.tables}

    def work(interval: Interval) -> Interval:
        for stage in stages:
            if not interval.skipped:
                stage(interval)
        interval.arrays = {k: array for k, array in interval.arrays.items() if k in wanted}
        return interval

    with threadpool_limits(1):  # the products are small, and the intervals fill the cores
        yield from (
            _in_order(work, intervals, threads, live) if threads > 1 else map(work, intervals)
        )


def _in_order(
    work: Callable[[Interval], Interval], intervals: Iterable[Interval], threads: int, live: bool
) -> Iterator[Interval]:
    """Map `work` on this thread and ``threads - 1`` others, with a bounded number in flight.

    With more threads than cores, one would be set aside while it held the interpreter's lock.
    """
    pending: deque[list[Any]] = deque()  # each an interval and its future

    def oldest() -> Interval:
        """Instead of waiting for it, do what no other thread has begun."""
        for entry in pending:
            if not pending[0][1].done() and entry[1].cancel():
                entry[1] = Future()
                entry[1].set_result(work(entry[0]))
        return pending.popleft()[1].result()

    pool = ThreadPoolExecutor(threads - 1)
    try:
        asked = time.monotonic()
        for interval in _then_failure(intervals) if live else intervals:
            if isinstance(interval, Exception):  # the receiver failed after the others had arrived
                yield from (oldest() for _ in range(len(pending)))
                raise interval
            pending.append([interval, pool.submit(work, interval)])
            # A live source that kept us waiting leaves time to finish what is in hand.
            idle = live and time.monotonic() - asked > _IDLE_S
            while pending and (idle or len(pending) > 2 * threads + 1 or pending[0][1].done()):
                yield oldest()
            asked = time.monotonic()
        yield from (oldest() for _ in range(len(pending)))
    finally:
        pool.shutdown(cancel_futures=True)


def _then_failure(intervals: Iterable[Interval]) -> Iterator[Interval | Exception]:
    try:
        yield from intervals
    except (OSError, ValueError) as error:
        yield error


def store(
    intervals: Generator[Interval, None, None],
    stages: Sequence[Stage],
    folder: RunFolder,
    summary: RadarSummary,
) -> Generator[Interval, None, None]:
    """Write each of `stages` to its file, passing the intervals on.

    Offline, the files replace their forerunners only after the last interval.
    """
    live = summary.live
    with closing(intervals), ExitStack() as files:
        writers = [
            files.enter_context(
                write_stage(folder.file(stage.name), stage.header, stage.file_tables(), live=live)
            )
            for stage in stages
        ]
        for interval in intervals:
            for stage, writer in zip(stages, writers, strict=True):
                stage.store(writer, interval)
                if live:
                    writer.commit()
            summary.add(interval.row)
            yield interval
        summary.require_some()
