"""Runs stored in format version 1 must open in every later release. Never remake the archive."""

import csv
import shutil

import h5py
import pytest

from tests.release.surface import unpack_runs


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two simulated runs, and what they exported when they were made."""
    return unpack_runs(tmp_path_factory.mktemp("format-1"))


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "name", ["radar-tracks", "radar-detections", "radar-bearings", "fox-bearings", "fox-tma"]
)
def test_every_stored_value_is_exported_again(commensal, stored, tmp_path, name):
    run, what = name.split("-")
    commensal("export", stored / run, "--what", what, "-o", tmp_path / "now.csv")
    then, now = rows(stored / f"{name}.csv"), rows(tmp_path / "now.csv")
    assert len(now) == len(then) > 3
    for old, new in zip(then, now, strict=True):
        for key, value in old.items():
            assert new[key] == value or float(new[key]) == pytest.approx(float(value), rel=1e-9)


def test_later_stages_run_on_them(commensal, stored, tmp_path):
    radar, fox = (shutil.copytree(stored / run, tmp_path / run) for run in ("radar", "fox"))
    commensal("report", radar)
    assert "SIM02" in (radar / "report.html").read_text(encoding="utf-8")
    assert "Tracks        2" in commensal("track", radar)
    assert "4 bearings" in commensal("tma", fox, "--filter", "fix")


def test_a_newer_version_is_refused_by_name(refusal, stored, tmp_path):
    fox = shutil.copytree(stored / "fox", tmp_path / "fox")
    with h5py.File(fox / "tma.h5", "r+") as file:
        file.attrs["format_version"] = 1000
    assert "format version 1000" in refusal("export", fox, "-o", tmp_path / "x.csv")
