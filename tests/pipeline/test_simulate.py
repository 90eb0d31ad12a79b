"""The settings that both simulators share, and the files that they write."""

import csv

import pytest

import pipeline
from pipeline.settings.base import keys_of
from pipeline.settings.scene import SIMULATE_SETTINGS, parse_scene
from pipeline.simulation.emitter import EmitterSimulation
from pipeline.simulation.radar import RadarSimulation


def test_no_key_is_declared_twice():
    assert sum(len(keys_of(group)) for group in SIMULATE_SETTINGS) == len(
        keys_of(*SIMULATE_SETTINGS)
    )


def test_each_kind_has_its_documented_defaults():
    radar, emitter = RadarSimulation(parse_scene({})), EmitterSimulation(parse_scene({}))
    assert (radar.seconds, radar.scene.rate_hz, radar.scene.elements) == (60, 256e3, 1)
    assert len(radar.scene.aircraft) == 6
    scene = emitter.scene
    assert (scene.seconds, scene.rate_hz, scene.offset_hz, scene.snr_db) == (120, 16e3, 2e3, 10)
    assert emitter.array == "ring:0.235"  # 0.4 of 0.691 m, over 2 sin 36°


@pytest.mark.parametrize(
    ("scene", "keywords"),
    [
        (
            "[[aircraft]]\neast_m = 9e3\nnorth_m = 0",
            {"aircraft": [{"east_m": 9e3, "north_m": 0}], "waveform": "fm"},
        ),
        (
            'kind = "emitter"\nSpeed-Mps = 3\nwaveform = "tone"',
            {"kind": "emitter", "speed_mps": 3, "waveform": "pulse"},
        ),
    ],
)
def test_a_file_under_flags_gives_the_samples_of_keywords(commensal, tmp_path, scene, keywords):
    (tmp_path / "scene.toml").write_text(f"seconds = 9\n{scene}")
    flags = "--seconds", 0.3, "--seed", 2, "--waveform", keywords["waveform"]
    commensal("simulate", tmp_path / "scene.toml", "-o", tmp_path / "a", *flags)
    pipeline.simulate(tmp_path / "b", seconds=0.3, seed=2, **keywords)
    for end in (".sigmf-data", ".truth.csv"):
        assert (tmp_path / f"a{end}").read_bytes() == (tmp_path / f"b{end}").read_bytes()


def test_listed_aircraft_are_the_only_ones(tmp_path):
    tables = [{"name": "A", "east_m": 1e4, "north_m": 0}, {"east_m": 0, "north_m": 2e4, "up_m": 9}]
    pipeline.simulate(tmp_path / "x", seconds=0.1, aircraft=tables)
    with (tmp_path / "x.truth.csv").open() as file:
        rows = [(r["target"], float(r["north_m"]), float(r["up_m"])) for r in csv.DictReader(file)]
    assert rows == [("A", 0, 8000), ("SIM02", 2e4, 9)]


@pytest.mark.parametrize(
    ("scene", "said"),
    [
        ({"secnds": 1}, "did you mean seconds"),
        ({"speed_mps": 3}, "give --kind emitter"),
        ({"kind": "emitter", "bits": 8}, "give --kind radar"),
        ({"waveform": "tone"}, "fm or ofdm"),
        ({"snr_db": (-30, 0)}, "at least -20"),
        ({"kind": "emitter", "waveform": "ofdm"}, "for an emitter"),
        ({"kind": "emitter", "snr_db": 65}, "at most 60"),
        ({"kind": "emitter", "elements": 1}, "at least 2"),
        ({"kind": "emitter", "rate": "1k"}, "4k to 100M"),
        ({"kind": "emitter", "seconds": 3e4}, "up to 21600 s"),
        ({"kind": "emitter", "signal_offset": 9e3}, "±8000 Hz"),
        ({"kind": "emitter", "speed_mps": -1}, "^speed_mps must be at least 0"),
        ({"aircraft": [{"east_m": 1}]}, "aircraft 1 must be .* with east_m and north_m"),
        ({"aircraft": [{"east_m": 1, "north_m": 1, "up_m": 0}]}, "aircraft 1: up_m must be"),
    ],
)
def test_a_bad_scene_is_refused_before_anything_is_written(tmp_path, scene, said):
    with pytest.raises(ValueError, match=said):
        pipeline.simulate(tmp_path / "x", **scene)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("end", ["truth.csv", "navigation.csv", "calibration.sigmf-data"])
def test_no_file_is_replaced_without_force(tmp_path, end):
    (tmp_path / f"x.{end}").write_text("kept")
    with pytest.raises(ValueError, match="--force"):
        pipeline.simulate(tmp_path / "x", kind="emitter", seconds=1, phase_error_deg=9)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
