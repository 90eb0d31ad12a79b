"""Stage files under kill -9, on a full disk, and under several readers."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from recordings.stage_file import Header, StageReader, Table, write_stage
from tests.standins.kill_sweep import kill_at_every_write, sweep

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")

ROW = np.dtype([("time_s", "f8"), ("range_m", "f8"), ("snr_db", "f4")])
# A map fills a chunk, so that HDF5's chunk index outgrows its first block within a few commits.
TABLES = {
    "rows": Table(ROW),
    "maps": Table("u1", (128, 256)),
    "packed": Table("u1", (16, 256), compressed=True),
    "unused": Table("f8"),
}
COMMITS = int(os.environ.get("COMMENSAL_SWEEP_COMMITS", 8))


def content(step):
    """The rows of one commit."""
    rng = np.random.default_rng(step)
    rows = rng.bytes(ROW.itemsize * (step * 377 % 900))
    maps = rng.integers(1, 256, (step % 4, 128, 256), np.uint8)
    return {"rows": np.frombuffer(rows, ROW), "maps": maps, "packed": maps[:, :16] // 64}


def write(path, steps, committed, *, live, source="new"):
    with write_stage(path, Header(stage="test", source=source), TABLES, live=live) as writer:
        committed(0)
        for step in range(steps):
            for table, rows in content(step).items():
                writer.append(table, rows)
            writer.commit()
            committed(step + 1)


def holds(reader, steps):
    """Whether a file holds exactly the rows of the first `steps` commits."""
    return all(
        reader.read(table).tobytes() == b"".join(content(s)[table].tobytes() for s in range(steps))
        for table in content(0)
    )


def sweep_live(folder):
    path = folder / "live.h5"

    def check(committed):
        if committed >= 0 or path.exists():
            with StageReader(path) as reader:
                assert holds(reader, max(committed, 0)) or holds(reader, committed + 1), committed
        for left in folder.glob("live.h5*"):
            left.unlink()

    return kill_at_every_write(lambda told: write(path, COMMITS, told, live=True), check)


def sweep_offline(folder):
    path = folder / "offline.h5"
    write(path, 2, lambda _: None, live=False, source="old")
    before = path.read_bytes()

    def check(_):
        assert path.read_bytes() == before

    return kill_at_every_write(lambda told: write(path, 3, told, live=False), check)


def sweep_failing(folder):
    path = folder / "live.h5"

    def write_and_go_on(told):
        try:
            write(path, COMMITS // 2, told, live=True)
        finally:
            ctypes.CDLL(None).fail_after(ctypes.c_long(-1))
            write(folder / "next.h5", 2, lambda _: None, live=False)

    def check(committed):
        assert list(folder.glob("live.h5*")) == [path] * (committed >= 0)
        if committed >= 0:
            with StageReader(path) as reader:
                assert holds(reader, committed), committed
            path.unlink()
        with StageReader(folder / "next.h5") as reader:
            assert holds(reader, 2)

    return kill_at_every_write(write_and_go_on, check, fail=True)


def test_no_failed_write_harms_the_last_commit_or_adds_to_it(tmp_path):
    assert sweep(sweep_failing, tmp_path) > 5 * COMMITS


def test_no_kill_of_a_live_writer_loses_or_invents_a_row(tmp_path):
    assert sweep(sweep_live, tmp_path) > 5 * COMMITS


def test_no_kill_of_an_offline_writer_harms_the_previous_result(tmp_path):
    assert sweep(sweep_offline, tmp_path) > 15


def test_another_process_sees_only_whole_commits(tmp_path):
    path, steps = tmp_path / "live.h5", 150
    script = (
        f"import pathlib, runpy; write = runpy.run_path({__file__!r})['write']\n"
        "def wait(step): step % 10 or (print(flush=True), input())\n"
        f"write(pathlib.Path({str(path)!r}), {steps}, wait, live=True)"
    )
    expected = {t: np.concatenate([content(s)[t] for s in range(steps)]) for t in content(0)}
    seen = dict.fromkeys(expected, 0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-c", script], cwd=root, **pipes) as child:
        child.stdout.readline()
        with StageReader(path) as reader:
            for step in range(10, steps + 1, 10):
                child.stdin.write(b"\n")
                wanted = sum(s % 4 for s in range(step))
                while seen["maps"] < wanted and child.poll() is None:
                    reader.refresh()
                    with StageReader(path) as newcomer:
                        assert newcomer.count("maps") >= reader.count("maps")
                    for table, rows in expected.items():
                        new = reader.read(table, seen[table])
                        assert new.tobytes() == rows[seen[table] : reader.count(table)].tobytes()
                        seen[table] += len(new)
        child.stdin.write(b"\n")

    assert seen == {table: len(rows) for table, rows in expected.items()}


def test_readers_of_one_file_in_one_process_do_not_disturb_each_other(tmp_path):
    path = tmp_path / "done.h5"
    write(path, 6, lambda _: None, live=False)

    with StageReader(path) as first:
        with StageReader(path) as second:
            second.refresh()
            assert holds(second, 6)
        second.close()
        assert holds(first, 6)
        write(path, 3, lambda _: None, live=False)
        with StageReader(path) as successor:
            assert holds(successor, 3)
        assert holds(first, 6)


def test_a_writer_can_read_its_own_live_file(tmp_path):
    path = tmp_path / "live.h5"

    def look(steps):
        with StageReader(path) as first, StageReader(path) as second:
            assert holds(first, steps) and holds(second, steps)

    write(path, 6, look, live=True)
    look(6)


def test_a_live_file_is_not_open_while_it_is_renamed_where_that_is_refused(tmp_path, monkeypatch):
    path, rename = tmp_path / "live.h5", Path.replace

    def as_on_windows(source, target):
        if any(link.resolve() == source for link in Path("/proc/self/fd").iterdir()):
            raise PermissionError("the file is being used by another process")
        return rename(source, target)

    def look(steps):
        with StageReader(path) as reader:
            assert holds(reader, steps) and not reader.is_closed

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(PermissionError):
        write(path, 3, look, live=True)
    monkeypatch.setattr("recordings.stage_file.writing._RENAMES_OPEN_FILES", False)
    write(path, 3, look, live=True)
