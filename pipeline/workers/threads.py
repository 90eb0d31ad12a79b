"""Map a function over a stream on several threads, one of which also feeds the others."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from pipeline.workers.processes import usable_cores

Item = TypeVar("Item")

_MAX_THREADS = 4  # each holds an interval's arrays, and one thread must feed them all
_IDLE_S = 0.1  # a source that takes this long over an item is waiting for its receiver


def default_threads() -> int:
    """The cores that this process may use, up to a limit."""
    return min(usable_cores(), _MAX_THREADS)


def map_on_threads(
    work: Callable[[Item], Item], items: Iterable[Item], threads: int, *, live: bool = False
) -> Iterator[Item]:
    """Map `work` in order on this thread and ``threads - 1`` others, with few items in flight.

    With more threads than cores, one would be set aside while it held the interpreter's lock.
    With `live`, results are not held back while waiting for an item, nor lost if `items` fails.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pending: deque[list[Any]] = deque()  # each an item and its future

    def oldest() -> Item:
        """Instead of waiting for it, do what no other thread has begun."""
        for entry in pending:
            if not pending[0][1].done() and entry[1].cancel():
                entry[1] = Future()
                entry[1].set_result(work(entry[0]))
        return pending.popleft()[1].result()

    pool = ThreadPoolExecutor(threads - 1)
    try:
        asked = time.monotonic()
        for item in _then_failure(items) if live else items:
            if isinstance(item, Exception):  # the receiver failed after the others had arrived
                yield from (oldest() for _ in range(len(pending)))
                raise item
            pending.append([item, pool.submit(work, item)])
            # A live source that kept us waiting leaves time to finish what is in hand.
            idle = live and time.monotonic() - asked > _IDLE_S
            while pending and (idle or len(pending) > 2 * threads + 1 or pending[0][1].done()):
                yield oldest()
            asked = time.monotonic()
        yield from (oldest() for _ in range(len(pending)))
    finally:
        pool.shutdown(cancel_futures=True)


def _then_failure(items: Iterable[Item]) -> Iterator[Item | Exception]:
    try:
        yield from items
    except (OSError, ValueError) as error:
        yield error
