"""Two simulated transmitters at once, from the samples to a target each."""

import numpy as np
import pytest

from commensal import Run

FIRST_M, SECOND_M = [1200, 2500], [-900, 700]
SCENE = f"kind = 'emitter'\nseconds = 30\nspeed_mps = 40\ntransmitter_m = {FIRST_M}\n"


@pytest.fixture
def measured(commensal, tmp_path):
    def run(scene, *flags):
        (tmp_path / "scene.toml").write_text(SCENE + scene)
        commensal("simulate", tmp_path / "scene.toml", "-o", tmp_path / "fox", "--force")
        said = commensal(
            *("bearings", tmp_path / "fox.sigmf-meta", "--array", "ring:0.235"),
            *("--navigation", tmp_path / "fox.navigation.csv", "-o", tmp_path / "run", *flags),
        )
        return Run(tmp_path / "run"), said

    return run


@pytest.mark.parametrize(
    ("scene", "names"),
    [
        ("", {"433.9220 MHz A", "433.9220 MHz B"}),
        ("second_signal_offset = -3000", {"433.9220 MHz", "433.9170 MHz"}),
        ("second_signal_offset = -3000\nwaveform = 'pulse'", {"433.9220 MHz", "433.9170 MHz"}),
    ],
    ids=["one band", "two frequencies", "two tags"],
)
def test_each_emitter_becomes_a_target(measured, commensal, scene, names):
    run, _ = measured(f"second_transmitter_m = {SECOND_M}\n{scene}", "--each-emitter")
    commensal("tma", run.path, "--filter", "fix", "--no-plot")

    assert set(run.targets()) == names
    places_m = sorted(t.states[["east_m", "north_m"]][-1].item() for t in run.targets().values())
    # Sigmas of up to 0.3° over a baseline of 500 m leave some 20 m of range at 2.5 km.
    np.testing.assert_allclose(places_m, [SECOND_M, FIRST_M], atol=80)


def test_a_second_emitter_is_pointed_out_when_only_the_strongest_is_taken(measured):
    run, said = measured(f"second_transmitter_m = {SECOND_M}\nwaveform = 'noise'")

    assert len(run.bearings()["1"]) == 30
    assert "--each-emitter reports them all" in said


@pytest.mark.parametrize("scene", ["snr_db = 45", "waveform = 'tone'\nsnr_db = 50"])
def test_the_skirts_of_one_strong_emitter_are_not_more_emitters(measured, scene):
    strongest = measured(scene)[0].bearings()["1"]
    each = measured(scene, "--each-emitter")[0].bearings()["1"]

    np.testing.assert_allclose(each["bearing_deg"], strongest["bearing_deg"], atol=0.05)
