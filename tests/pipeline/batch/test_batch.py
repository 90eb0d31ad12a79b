import os
import signal

import pytest

from pipeline.batch import campaign, parts
from tests.pipeline.radar.judging import exported


@pytest.fixture(scope="module")
def long(commensal, tmp_path_factory):
    """A recording whose slip leaves the channels farther apart than a fresh search reaches."""
    folder = tmp_path_factory.mktemp("batch")
    flags = "--seconds", 24, "--aircraft", 3, "--offset", 100_000.4, "--slip", 13.5, 90_000
    commensal("simulate", "-o", folder / "long", *flags)
    commensal("run", folder / "long.sigmf-meta", "-o", folder / "one")
    tracks = exported(commensal, folder / "one")
    assert len(tracks.splitlines()) > 60
    return folder / "long.sigmf-meta", tracks


def test_parts_join_into_the_tracks_of_one_run_and_a_bad_file_stops_nothing(
    commensal, refusal, long, tmp_path
):
    (tmp_path / "bad.sigmf-meta").write_text("{")
    args = "batch", tmp_path / "bad.sigmf-meta", long[0], "-o", tmp_path / "out", "--split", 4
    assert "1 of 2 recordings failed" in refusal(*args, "--workers", 2)
    assert exported(commensal, tmp_path / "out" / "long") == long[1]
    assert "already done" in commensal("batch", long[0], "-o", tmp_path / "out")


def test_an_interrupted_batch_goes_on_where_it_stopped(commensal, long, tmp_path, monkeypatch):
    firsts = []

    def counted(part):
        firsts.append(part.first)
        if firsts == [0, 8, 16]:
            raise KeyboardInterrupt
        return parts.process(part)

    monkeypatch.setattr(campaign, "process", counted)
    with pytest.raises(KeyboardInterrupt):
        list(campaign.run_batch([long[0]], tmp_path, {"split": 8, "workers": 1}))
    commensal("batch", long[0], "-o", tmp_path, "--split", 8, "--workers", 1)
    assert firsts == [0, 8, 16, 16]
    assert exported(commensal, tmp_path / "long") == long[1]


def test_a_dask_cluster_gives_the_same_tracks_when_a_worker_is_killed(
    commensal, long, tmp_path, monkeypatch
):
    from distributed import LocalCluster

    attempts = tmp_path / "attempts"
    attempts.mkdir()
    tester = os.getpid()

    def die_once_in_the_middle(part):
        if part.first == 12 and os.getpid() != tester:
            is_first = not any(attempts.iterdir())
            (attempts / str(os.getpid())).touch()
            if is_first:
                os.kill(os.getpid(), signal.SIGKILL)
        return parts.process(part)

    monkeypatch.setattr(campaign, "process", die_once_in_the_middle)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        commensal(
            "batch", long[0], "-o", tmp_path, "--split", 2, "--scheduler", cluster.scheduler_address
        )
    assert len(list(attempts.iterdir())) == 2  # the worker that died, and the one that took over
    assert exported(commensal, tmp_path / "long") == long[1]
