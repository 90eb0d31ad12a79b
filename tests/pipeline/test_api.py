import re
import runpy
from pathlib import Path

import pytest

import pipeline

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def output(name):
        runpy.run_path(str(EXAMPLES / name))
        return capsys.readouterr().out

    return output


def test_the_radar_example(example):
    assert "found 3 of 3 aircraft" in example("radar.py")
    run = pipeline.Run("example-run")
    assert run.scans()["n_detections"].sum() == len(run.detections())
    assert "<html" in run.report().read_text()


def test_the_arrays_example(example):
    said = example("arrays.py")
    # At 11.5 s the paths are 57.4 and 111.9 km long, and change by -205.5 and 173 m/s.
    assert sorted(re.findall(r"track \d: (.*)", said)) == ["112 km, -57 Hz", "57 km, +68 Hz"]
    assert Path("arrays.png").stat().st_size > 10_000


def test_the_fox_hunt_example(example):
    place = re.match(r"east (\d+) m, north (\d+) m", example("fox_hunt.py")).groups()
    assert list(map(int, place)) == pytest.approx([600, 800], abs=40)  # where the lines cross


def test_the_detections_example(example):
    assert example("own_detections.py") == "track 1: 60 scans, ending at 68 km\n"


def test_a_misspelt_setting_is_refused(tmp_path):
    with pytest.raises(ValueError, match="did you mean max_doppler"):
        pipeline.run("x.cu8", tmp_path, max_dopler=100)
