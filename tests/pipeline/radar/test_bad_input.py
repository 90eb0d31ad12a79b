import shutil

import numpy as np
import pytest

from tests.pipeline.radar.judging import exported, table

TUNED = "--rate", "256k", "--frequency", "98.8M"


@pytest.fixture(scope="module")
def floats(scene):
    """The first 4 s of the scene, shape (n, 4)."""
    counts = np.fromfile(scene / "fm.sigmf-data", np.uint8, 4 * 4 * 256_000)
    return counts.reshape(-1, 4) - np.float32(127.5)


def spoilt(floats, value):
    result = floats.copy()
    result[600_000, 2] = value
    return result


@pytest.mark.parametrize(
    ("content", "flags", "said"),
    [
        (lambda x: x[:0], TUNED, "empty"),
        (lambda x: x[:1000], TUNED, "less than one interval"),
        (np.zeros_like, TUNED, "no signal"),
        (lambda x: x * np.float32([1, 1, 0, 0]), TUNED, "no signal"),
        (lambda x: spoilt(x, np.nan), TUNED, "NaN or infinite samples near 2.5 s"),
        (lambda x: spoilt(x, np.inf), TUNED, "--skip-invalid"),
        (lambda x: x * np.nan, TUNED, "NaN"),
        (np.copy, TUNED[2:], "--rate"),
        (np.copy, TUNED[:2], "--frequency"),
        (np.copy, (*TUNED[:3], "98.8"), "write 98.8M"),
        (np.copy, (*TUNED, "--channels", 1), "second channel"),
        (np.copy, (*TUNED, "--reference", 2), "choose 0 to 1"),
        (np.copy, (*TUNED, "--max-range-km", "1e5", "--max-doppler", "20k"), "too large"),
        (np.copy, (*TUNED, "--cpi", "1e-4"), "too short"),
        (np.copy, (*TUNED, "--pfa", "2"), "--pfa must be"),
        (np.copy, (*TUNED, "--shift", "1M"), "outside the recorded band"),
        (np.copy, (*TUNED, "--array", "ring:1"), "two or more surveillance"),
    ],
)
def test_one_line_and_earlier_results_intact(
    refusal, scene, floats, tmp_path, content, flags, said
):
    run = shutil.copytree(scene / "run", tmp_path / "run")
    before = {path.name: path.read_bytes() for path in run.iterdir()}
    content(floats).tofile(tmp_path / "x.cf32")
    assert said in refusal("run", tmp_path / "x.cf32", "-o", run, "--force", *flags)
    assert {path.name: path.read_bytes() for path in run.iterdir()} == before


def test_another_sources_run_needs_force(commensal, refusal, scene, floats, tmp_path):
    run = shutil.copytree(scene / "run", tmp_path / "run")
    floats.tofile(tmp_path / "x.cf32")
    assert "--force" in refusal("replay", tmp_path / "x.cf32", "-o", run, *TUNED)
    commensal("replay", tmp_path / "x.cf32", "-o", run, *TUNED, "--force")
    assert [path.name for path in run.iterdir()] == ["iq.h5"]


def test_a_file_cut_mid_sample_is_read_up_to_the_cut(commensal, floats, tmp_path):
    (tmp_path / "x.cf32").write_bytes(floats.tobytes()[: 16 * 800_000 + 5])
    said = commensal("replay", tmp_path / "x.cf32", "-o", tmp_path / "run", *TUNED)
    assert "Warning" in said
    assert "3 of 1 s" in said


def test_invalid_samples_can_be_skipped(commensal, floats, tmp_path):
    spoilt(floats, np.nan).tofile(tmp_path / "x.cf32")
    said = commensal("run", tmp_path / "x.cf32", "-o", tmp_path / "run", *TUNED, "--skip-invalid")
    assert "skipped 1 with constant or invalid samples" in said


@pytest.mark.parametrize("scale", [2.0**-24, 2.0**10])
def test_the_scale_of_floats_does_not_matter(commensal, floats, tmp_path, scale):
    found = []
    for name, samples in (("plain", floats), ("scaled", floats * np.float32(scale))):
        samples.tofile(tmp_path / f"{name}.cf32")
        commensal("run", tmp_path / f"{name}.cf32", "-o", tmp_path / name, *TUNED)
        found.append(table(exported(commensal, tmp_path / name, "detections").splitlines()))
    assert len(found[0]) >= 12
    np.testing.assert_allclose(found[0].tolist(), found[1].tolist(), rtol=1e-3)
