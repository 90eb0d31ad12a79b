import shutil

import h5py
import pytest

from tests.pipeline.radar.judging import exported

STAGES = ("cancel", "caf", "detect", "centroid", "track")


@pytest.fixture
def run(scene, tmp_path):
    return shutil.copytree(scene / "run", tmp_path / "copy")


def files(run):
    return {path.stem for path in run.glob("*.h5")}


def test_stage_by_stage_equals_run_and_stale_stages_say_so(commensal, refusal, scene, tmp_path):
    run = tmp_path / "run"
    commensal("replay", scene / "fm.sigmf-meta", "-o", run)
    for stage in STAGES:
        assert "again" not in commensal(stage, run)
    for what in ("detections", "tracks"):
        assert exported(commensal, run, what) == exported(commensal, scene / "run", what)

    commensal("caf", run, "--window", "hann")
    assert f"`commensal detect {run}`" in refusal("centroid", run)
    said = refusal("export", run, "-o", tmp_path / "t.csv")
    assert all(f"commensal {stage} " in said for stage in STAGES[2:])


@pytest.mark.parametrize("threads", [1, 3])
def test_the_thread_count_changes_nothing(commensal, scene, tmp_path, threads):
    commensal("run", scene / "fm.sigmf-meta", "-o", tmp_path / "run", "--threads", threads)
    assert exported(commensal, tmp_path / "run") == exported(commensal, scene / "run")


def test_a_stage_whose_input_was_not_kept_goes_back_to_the_recording(
    commensal, scene, run, tmp_path
):
    assert files(run) == {"display", "detections", "tracks"}
    commensal("detect", run, "--pfa", "1e-3")
    commensal("centroid", run)
    commensal("track", run)
    commensal("run", scene / "fm.sigmf-meta", "-o", tmp_path / "whole", "--pfa", "1e-3")
    mine = exported(commensal, run, "detections")
    assert mine == exported(commensal, tmp_path / "whole", "detections")
    assert len(mine) > 2 * len(exported(commensal, scene / "run", "detections"))


def test_an_earlier_stages_flag_runs_that_stage_again(commensal, scene, run, tmp_path):
    commensal("track", run, "--cpi", 0.5)
    commensal("run", scene / "fm.sigmf-meta", "-o", tmp_path / "whole", "--cpi", 0.5)
    assert exported(commensal, run) == exported(commensal, tmp_path / "whole")


def test_keep_stores_maps_with_their_version_and_units(commensal, scene, run):
    commensal("run", scene / "fm.sigmf-meta", "-o", run, "--keep", "maps", "--max-range-km", 50)
    with h5py.File(run / "maps.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file["maps"].shape[:3] == (13, 1, 43 + 17)  # one interval is lost to the slip
        assert file["power"].attrs["units"]
    commensal("run", scene / "fm.sigmf-meta", "-o", run)
    assert files(run) == {"display", "detections", "tracks"}  # the old maps no longer apply


def test_a_flag_wins_over_the_config_file(commensal, refusal, scene, tmp_path):
    config = tmp_path / "c.toml"
    config.write_text("\ufeffCPI = 2\nmax-range-km = 40\nparticles = 10\n", encoding="utf-8")
    args = "replay", scene / "fm.sigmf-meta", "-o", tmp_path / "run", "--config", config
    assert "7 of 2 s" in commensal(*args)
    assert "4 of 3 s" in commensal(*args, "--cpi", 3)
    config.write_text("cpi = 2\n[replay]\ncpi = 7\n[tma]\nfilter = 'fix'\n")
    assert "2 of 7 s" in commensal("run", *args[1:])
    config.write_text("max_rang_km = 40\n")
    assert "did you mean max_range_km?" in refusal(*args)


def test_a_stage_without_a_run_names_the_first_command(refusal, tmp_path):
    assert "commensal replay" in refusal("caf", tmp_path)
