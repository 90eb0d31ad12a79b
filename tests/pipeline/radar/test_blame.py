"""A mistake in the flags is named as that, and an edited input is noticed."""

import numpy as np

from recordings.iq import open_recording
from recordings.run_folder import RunFolder


def test_floats_read_as_integers_get_the_right_format(commensal, tmp_path):
    commensal("simulate", "-o", tmp_path / "a", "--seconds", "9s", "--aircraft", 2)
    with open_recording([tmp_path / "a.sigmf-meta"]) as source:
        raw = np.concatenate([block.raw for block in source.blocks()], axis=1).transpose(1, 0, 2)
        flags = "--rate", source.info.rate_hz, "--frequency", "98.8M", "--channels", 2
    values = (raw - raw.mean()) / raw.std()
    (0.1 * values).astype("<f4").tofile(tmp_path / "f.bin")
    (2**27 * values).astype("<i4").tofile(tmp_path / "i.bin")
    said = commensal("run", tmp_path / "f.bin", "-o", tmp_path / "f", "--format", "cs32", *flags)
    assert "Add --format cf32" in said and "swapped" not in said
    assert "--format" not in commensal("inspect", tmp_path / "i.bin", "--format", "cs32", *flags)

    said = commensal("run", tmp_path / "a.sigmf-meta", "-o", tmp_path / "n", "--canceller", "none")
    assert "eave out --canceller none" in said and "dithering" not in said


def test_an_edited_array_file_makes_the_detections_stale(commensal, tmp_path):
    def bearings():
        with RunFolder(tmp_path / "out" / "a").open("detections") as reader:
            return reader.read("detections")["bearing_deg"]

    commensal("simulate", "-o", tmp_path / "a", "--seconds", 3, "--aircraft", 1, "--elements", 3)
    layout = tmp_path / "array.csv"
    batch = "batch", tmp_path / "a.sigmf-meta", "-o", tmp_path / "out", "--workers", 1
    layout.write_text("east_m,north_m\n0,0.8\n0.7,-0.4\n-0.7,-0.4\n")
    commensal(*batch, "--array", layout)
    first = bearings()
    assert len(first) and "already done" in commensal(*batch, "--array", layout)

    layout.write_text("east_m,north_m\n0,-0.8\n-0.7,0.4\n0.7,0.4\n")  # turned half round
    assert "already done" not in commensal(*batch, "--array", layout)
    np.testing.assert_allclose((bearings() - first) % 360, 180, atol=0.01)

    layout.write_text("east_m,north_m\n0,0.8\n0.7,-0.4\n-0.7,-0.4\n")
    commensal("track", tmp_path / "out" / "a", "--array", layout)
    np.testing.assert_array_equal(bearings(), first)
