"""Commands meet a damaged file, another writer and a full disk."""

import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs size limits and tmpfs")
trials = pytest.importorskip("tests.pipeline.storage.trials")


@pytest.fixture(scope="module", autouse=True)
def runs(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("storage")):
        trials.make_runs()
        yield


@pytest.fixture
def run():
    """A copy of the radar's run that may be changed."""
    trials.fresh_copy("radar", shutil.copy)
    return trials.COPY


def cut(path):
    path.write_bytes(path.read_bytes()[:-1000])


def change_a_row(path, table):
    with trials.StageReader(path) as reader:
        row = reader.read(table, 0, 1).tobytes()
    path.write_bytes(path.read_bytes().replace(row, row[::-1]))


@pytest.mark.parametrize("name", ["tracks", "detections", "score"])
def test_readers_of_a_radar_run_are_right_or_name_the_damage(name):
    only = "export tracks", "export detections", "Run.tracks", "Run.scans", "/api/tracks", "page"
    tally = trials.damage_trials("radar", 8, each=1, files=f"{name}.h5", only=only)
    assert tally["named"] >= 2


def test_readers_of_a_bearing_run_are_right_or_name_the_damage():
    only = "export bearings", "export tma", "export map", "Run.targets", "/api/tma"
    assert trials.damage_trials("fox", 8, each=1, only=only)["named"] >= 8


def test_a_report_names_a_file_with_a_bad_row_once_and_shows_the_rest(commensal, run):
    change_a_row(run / "detections.h5", "detections")
    assert commensal("report", run).count("detections.h5 is damaged") == 1
    assert "SIM01" in (run / "report.html").read_text(encoding="utf-8")
    status = trials.ROUTES["/api/status"](trials.Follower(trials.RunFolder(run), 300.0, None), {})
    assert (status["stages"]["detections"], status["stages"]["tracks"]) == ("damaged", "current")


def test_a_damaged_result_can_be_made_again_and_other_damage_is_left_alone(commensal, run):
    cut(run / "tracks.h5"), cut(run / "hits.h5")
    assert commensal("track", run).count("tracks.h5 is damaged") == 1
    assert trials.rows_in(run / "tracks.h5") == trials.rows_in(Path("radar/tracks.h5"))
    assert "hits.h5 is damaged" in commensal(
        "run", "fm.sigmf-meta", "-o", run, *trials.SMALL.split()
    )
    assert (run / "hits.h5").exists()


def test_a_folder_with_only_damaged_files_is_replaced_only_by_force(commensal, refusal):
    trials.fresh_copy("fox", shutil.copy)
    cut(trials.COPY / "bearings.h5"), cut(trials.COPY / "tma.h5")
    command = "import", "bearings", "bearings.csv", "-o", trials.COPY
    assert "bearings.h5 is damaged" in refusal(*command)
    commensal(*command, "--force")


def test_a_batch_does_not_take_a_damaged_run_for_finished(commensal, run):
    command = "batch", "fm.sigmf-meta", "-o", "out", "--workers", 1, *trials.SMALL.split()
    change_a_row(run / "tracks.h5", "tracks")
    assert "tracks.h5 is damaged" in commensal(*command)
    assert "already done" in commensal(*command)


@pytest.mark.parametrize("first", ["live run", "track", "score", "import bearings", "tma"])
def test_every_other_writer_is_refused_while_one_is_at_work(first):
    trials.pair_trials(first, trials.WRITERS)


def test_readers_do_not_wait_for_a_writer(commensal, run):
    with trials.ThreadPoolExecutor(1) as pool, trials.RunFolder(run).writing():
        assert "Wrote" in pool.submit(commensal, "export", run, "-o", "out/a.csv").result()


def test_a_size_limit_ends_a_live_run_with_one_line_and_its_rows():
    trials.fresh_copy("none")
    command = "run --device sim --seconds 600 -o out/fm --keep iq"
    trials.check_lack_of_room(command, *trials.in_a_process(command, 10_000_000))  # two intervals
    with trials.StageReader(trials.COPY / "iq.h5") as reader:
        assert reader.count("samples") == 2
        assert len(trials.Run(trials.COPY).scans()) == reader.count("scans")


def test_a_full_disk_stops_each_writer_and_leaves_the_earlier_results():
    names = "run", "replay", "detect", "track", "score", "batch", "import detections"
    commands = [trials.WRITERS[name][1] for name in names]
    with trials.small_disk(1 << 26) as is_mounted:
        if not is_mounted:
            pytest.skip("cannot mount a tmpfs")
        trials.fresh_copy("radar", shutil.copy)
        before = {path: trials.rows_in(path) for path in trials.COPY.glob("*.h5")}
        for room in (0, 20_000):
            trials.fill_but_for(room)
            for command in commands + ["export out/fm -o out/a.csv"] * (not room):
                done = trials.invoke(command)
                trials.check_lack_of_room(command, done.exit_code, done.stderr)
        assert {path: trials.rows_in(path) for path in before} == before
