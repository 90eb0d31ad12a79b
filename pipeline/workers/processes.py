"""Map a function over items on local processes or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from pipeline.settings.workers import WorkerSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

_RESTARTS_PER_ITEM = 3
_CONNECT_TIMEOUT_S = 10
_log = logging.getLogger(__name__)


def usable_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def local_workers(settings: WorkerSettings) -> int:
    """How many local processes `settings` asks for."""
    return settings.workers or usable_cores()


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], settings: WorkerSettings
) -> Generator[Result, None, None]:
    """Yield ``function(item)`` for each item, in order, with two items per worker in flight.

    `function`, the items and the results must be picklable. An item whose worker is killed is run
    again, so `function` must be safe to repeat, and should take its random seed from its item.
    An exception in `function` is raised here. With one local worker no process is started.
    """
    if settings.scheduler is not None:
        return _on_cluster(function, items, settings.scheduler)
    if local_workers(settings) == 1:
        return (_single_threaded(function, item) for item in items)
    return _on_processes(function, items, local_workers(settings))


def _single_threaded(function: Callable[[Item], Result], item: Item) -> Result:
    with threadpool_limits(1):
        return function(item)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for everyone
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # for libraries that are yet to be loaded
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


def _stop(pool: ProcessPoolExecutor) -> None:
    # Before Python 3.14 there is no public way to abandon the items that are running.
    for process in list((pool._processes or {}).values()):
        process.terminate()
    pool.shutdown(cancel_futures=True)


def _on_processes(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int
) -> Generator[Result, None, None]:
    waiting = iter(items)
    unanswered: deque[Item] = deque()
    restarts = 0
    while True:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, context, initializer=_prepare_worker)
        futures: deque[Any] = deque()
        try:
            while True:
                unanswered.extend(islice(waiting, 2 * workers - len(unanswered)))
                if not unanswered:
                    pool.shutdown()
                    return
                for item in list(unanswered)[len(futures) :]:
                    futures.append(pool.submit(function, item))
                result = futures.popleft().result()
                unanswered.popleft()
                restarts = 0
                yield result
        except BrokenProcessPool:
            restarts += 1
            if restarts > _RESTARTS_PER_ITEM:
                raise OSError(
                    "worker processes keep dying, perhaps for lack of memory; try --workers 1"
                ) from None
            _log.warning("a worker process died; its work is being done again")
        finally:
            _stop(pool)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask; install it with `pip install 'commensal[cluster]'`"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise OSError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler` and give "
            "its address, as in tcp://HOST:8786, or leave out --scheduler"
        ) from None


def _on_cluster(
    function: Callable[[Item], Result], items: Iterable[Item], address: str
) -> Generator[Result, None, None]:
    with _connect(address) as client:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        if not client.nthreads():
            _log.warning("%s has no workers yet; waiting for `dask worker %s`", address, address)
        waiting = iter(items)
        futures: deque[Any] = deque()
        try:
            while True:
                room = 2 * max(1, sum(client.nthreads().values())) - len(futures)
                for item in islice(waiting, max(0, room)):
                    futures.append(client.submit(_single_threaded, function, item, pure=False))
                if not futures:
                    return
                yield futures.popleft().result()
        except KilledWorker:
            raise OSError(
                f"workers of {address} keep dying on one item; give them more memory"
            ) from None
        except CancelledError:
            raise OSError(f"lost the Dask scheduler at {address}; restart it") from None
