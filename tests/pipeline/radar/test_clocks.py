"""Two receivers with a clock each, through `run`, the stage commands and `batch`."""

from dataclasses import replace

import numpy as np
import pytest

import pipeline
from pipeline.batch import campaign, parts
from recordings.radar_tables import Status
from recordings.stage_file import Header, write_stage
from tests.dsp.test_clock import on_clock, programme
from tests.pipeline.radar.judging import assert_tracked, exported


@pytest.fixture(scope="module")
def warming(commensal, tmp_path_factory):
    """A recording at 60 ppm, warming by 1 ppm a minute, with a slip; and its run."""
    folder = tmp_path_factory.mktemp("clocks")
    flags = "--seconds", 24, "--aircraft", 3, "--offset", 300.4, "--slip", 6.5, -200
    commensal("simulate", "-o", folder / "two", *flags, "--clock-ppm", 60, "--clock-drift", 1)
    commensal("run", folder / "two.sigmf-meta", "-o", folder / "run", "--max-offset", 0.0013)
    return folder


def test_a_warming_clock_is_followed_across_a_slip(commensal, warming):
    assert_tracked(commensal, warming / "run", warming / "two.truth.csv")
    scans = pipeline.Run(warming / "run").scans()
    assert np.count_nonzero(scans["status"] >= Status.SLIP) == 1
    music = scans[scans["status"] == Status.LOCKED]  # silence holds next to no timing
    assert len(music) > 20
    np.testing.assert_allclose(music["clock_ppm"], 60 + music["time_s"] / 60, atol=0.05)


def test_stage_by_stage_gives_the_same(commensal, warming, tmp_path):
    commensal("replay", warming / "two.sigmf-meta", "-o", tmp_path / "s", "--max-offset", 0.0013)
    for command in ("cancel", "caf", "detect", "centroid", "track"):
        commensal(command, tmp_path / "s")
    assert exported(commensal, tmp_path / "s") == exported(commensal, warming / "run")


def test_batch_redoes_no_part(commensal, warming, tmp_path, monkeypatch):
    mended, process = [], parts.process
    monkeypatch.setattr(parts, "process", lambda part: mended.append(part) or process(part))
    flags = "--split", 10, "--workers", 1, "--max-offset", 0.0013
    commensal("batch", warming / "two.sigmf-meta", "-o", tmp_path, *flags)
    assert not mended
    assert exported(commensal, tmp_path / "two") == exported(commensal, warming / "run")


def test_a_part_is_found_far_beyond_the_reach_of_a_search(commensal, tmp_path, monkeypatch):
    flags = "--seconds", 22, "--aircraft", 0, "--offset", 0, "--clock-ppm", -100
    commensal("simulate", "-o", tmp_path / "far", *flags)
    given = {"split": 20, "workers": 1, "max_offset": 0.0004}  # passed after 4 s
    done = []

    def last_only(part):
        done.append(parts.process(part) if part.first else None)
        return "enough"

    monkeypatch.setattr(campaign, "process", last_only)
    list(campaign.run_batch([tmp_path / "far.sigmf-meta"], tmp_path / "out", given))
    (lock,) = done[-1].entry
    assert lock.offset_at(20 * 256_000) == pytest.approx(20 * 256_000 * 100e-6, abs=0.3)


def test_a_part_from_before_clocks_were_followed_is_done_again(tmp_path):
    header, lock = Header(stage="part", source="old"), [[[300.4, 0.02, 0.99]], 0]
    with write_stage(
        tmp_path / "0.h5", replace(header, meta={"entry": [lock], "exit": [lock]}), {}
    ):
        pass
    assert parts.saved_locks(tmp_path / "0.h5", header) is None


def test_an_array_on_different_clocks_gives_no_bearings(commensal, refusal, tmp_path):
    wave, paths = programme("fm"), [tmp_path / f"{c}.cf32" for c in range(3)]
    for path, samples in zip(paths, (wave, on_clock(wave, 8), on_clock(wave, 12)), strict=True):
        samples.astype("c8").tofile(path)
    args = *paths, "--rate", "200k", "--frequency", "100M", "-o", tmp_path / "run"
    assert "leave out --array" in refusal("run", *args, "--array", "line:1")
    assert "false bearings" in commensal("replay", *args)
