"""The parallel map, on local processes and on a Dask cluster that the test starts."""

import itertools
import math
import os
import signal
import socket
import sys
from functools import partial

import pytest

from pipeline.settings.workers import WorkerSettings
from pipeline.workers import processes as parallel
from pipeline.workers.processes import parallel_map

TWO = WorkerSettings(workers=2)
#: Workers cannot import a test module, so the work travels as source. It doubles its item, but the
#: first worker to get item 3 kills itself.
DIES_ONCE = """(
    __import__("os").kill(__import__("os").getpid(), {signal})
    if {item} == 3 and not __import__("os").path.exists({mark!r}) and open({mark!r}, "w")
    else 2 * {item}
)"""


def dying_once(tmp_path):
    fill = partial(DIES_ONCE.format, mark=str(tmp_path / "died"), signal=int(signal.SIGKILL))
    return [fill(item=item) for item in range(8)]


@pytest.mark.parametrize("workers", [1, 2])
def test_results_come_in_order_and_items_are_taken_lazily(workers):
    items = itertools.count()
    results = parallel_map(math.factorial, items, WorkerSettings(workers=workers))

    assert list(itertools.islice(results, 6)) == [1, 1, 2, 6, 24, 120]
    results.close()
    assert next(items) <= 6 + 2 * workers


def test_an_error_in_a_worker_is_raised_here():
    with pytest.raises(ValueError, match="invalid literal"):
        list(parallel_map(int, ["1", "x"], TWO))


def test_a_killed_worker_loses_nothing(tmp_path):
    assert list(parallel_map(eval, dying_once(tmp_path), TWO)) == list(range(0, 16, 2))
    assert (tmp_path / "died").exists()


def test_work_that_always_kills_its_worker_ends_with_a_reason():
    with pytest.raises(OSError, match="keep dying"):
        list(parallel_map(os._exit, [1], TWO))


def test_a_cluster_survives_a_killed_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        settings = WorkerSettings(scheduler=cluster.scheduler_address)
        assert list(parallel_map(eval, dying_once(tmp_path), settings)) == list(range(0, 16, 2))
    assert (tmp_path / "died").exists()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        settings = WorkerSettings(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
        with pytest.raises(OSError, match="no Dask scheduler answers"):
            list(parallel_map(abs, [1], settings))


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"commensal\[cluster\]"):
        list(parallel_map(abs, [1], WorkerSettings(scheduler="never-contacted")))
