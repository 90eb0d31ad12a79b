"""One writer at a time in a run folder."""

import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from recordings.folder_lock import FolderBusyError
from recordings.run_folder import RunFolder

HOLD = """
import os, pathlib, sys
from recordings.run_folder import RunFolder
with RunFolder(pathlib.Path(sys.argv[1])).writing():
    if sys.argv[2:]:
        os.fork()
    os.write(1, b"%d\\n" % os.getpid())
    sys.stdin.read()
"""


def holder(path, *fork):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    root = Path(__file__).parents[2]
    return subprocess.Popen([sys.executable, "-c", HOLD, path, *fork], cwd=root, **pipes)


def is_free(folder):
    """Whether another thread may write a folder."""

    def attempt():
        with suppress(FolderBusyError), folder.writing():
            return True
        return False

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(attempt).result()


def test_a_second_process_is_told_who_holds_the_folder(tmp_path):
    with holder(tmp_path / "run") as child:
        child.stdout.readline()
        with pytest.raises(FolderBusyError) as refusal, RunFolder(tmp_path / "run").writing():
            pass

    assert f"process {child.pid} on {socket.gethostname()}, since 2" in str(refusal.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_holder_leaves_no_lock_even_to_its_forked_child(tmp_path):
    folder = RunFolder(tmp_path)
    with holder(tmp_path, "fork") as child:
        (forked,) = {int(child.stdout.readline()) for _ in range(2)} - {child.pid}
        assert not is_free(folder)
        child.send_signal(signal.SIGKILL)
        child.wait()

        os.kill(forked, 0)  # still there
        assert is_free(folder)
    assert not list(tmp_path.iterdir())


def test_the_holder_may_enter_again_by_any_name(tmp_path):
    folder, alias = RunFolder(tmp_path / "run"), RunFolder(tmp_path / "alias")
    with folder.writing():
        alias.path.symlink_to(folder.path)
        with alias.writing(), folder.station("a").writing():
            pass
        assert not is_free(alias)
    assert is_free(folder)


def test_a_run_and_its_stations_exclude_each_other_but_two_stations_do_not(tmp_path):
    run = RunFolder(tmp_path / "new" / "run")
    with run.writing():
        assert not is_free(run.station("a"))
        assert is_free(RunFolder(run.path / "unrelated"))
    with run.station("a").writing():
        assert not is_free(run)
        assert is_free(run.station("b"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("other", ["run", "run/stations/a"])
def test_of_writers_that_start_together_exactly_one_wins(tmp_path, other):
    folders = [RunFolder(tmp_path / name) for name in ("run", other, other)]
    gate = threading.Barrier(len(folders), timeout=120)

    def attempt(folder):
        gate.wait()
        try:
            with folder.writing():
                gate.wait()
        except FolderBusyError:
            gate.wait()
            return False
        return True

    with ThreadPoolExecutor(len(folders)) as pool:
        assert [sum(pool.map(attempt, folders)) for _ in range(15)] == [1] * 15


def test_writers_that_come_and_go_never_overlap(tmp_path):
    inside, most = [], []

    def churn(name):
        for _ in range(100):
            with suppress(FolderBusyError), RunFolder(tmp_path / "run").writing():
                inside.append(name)
                time.sleep(0)
                most.append(len(inside))
                inside.remove(name)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(churn, range(4)))
    assert set(most) == {1}


def test_a_disk_without_locks_can_still_be_written(tmp_path, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with RunFolder(tmp_path).writing():
        assert "without locks" in caplog.text
    assert not list(tmp_path.iterdir())
