"""Each family of trouble, from the simulator through `run` to tracks and to what is said."""

import json

import pytest

import pipeline
from recordings.findings import load_findings

FM = "--seconds 10 --aircraft 3 --direct-db 40 --bits 16 --no-pauses --snr-db 20 24"
DAB = "--waveform dab --seconds 4 --reference-db 18 --reference-multipath -10 --direct-db 33"

#: The scene's flags, and what the summary should say of it.
TROUBLES = {
    "gain": ("--hum -35 --mains 60 --phase-noise 20", "60 Hz hum at -35 dBc and phase wander"),
    "clock": ("--clock-ppm 60 --clock-drift 1", "separate, 60."),
    # The reference's noise is copied in 10 dB over the receiver's, and limiting removes half.
    "reference": (
        "--reference-db 30 --reference-multipath -10 --snr-db 27 31",
        "limited by noise or distortion in the reference",
    ),
    "dab": (DAB, "rebuilt"),
    "strong": ("--strong 62", "Strong echoes subtracted"),
    "station": ("--co-channel 15", "Interference  another transmitter"),
    "sparks": ("--impulses 15", "Sparks        bursts"),
    "turbines": ("--turbines 5 --snr-db 26 30", "Turbines      their sidelobes"),
    "far clutter": ("--clutter-reach-km 240", "Far clutter   as far as"),
    "rooftop": ("--rooftop --snr-db 26 30", "separate, 0.70 ppm fast"),
}


@pytest.fixture(scope="module")
def recording(commensal, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")

    def made(name):
        path = folder / f"{name}.sigmf-meta"
        if not path.exists():
            commensal("simulate", "-o", folder / name, *FM.split(), *TROUBLES[name][0].split())
        return path

    return made


@pytest.mark.parametrize("name", TROUBLES)
def test_a_trouble_is_mended_and_named(commensal, recording, tmp_path, name):
    said = commensal("run", recording(name), "-o", tmp_path)

    score = pipeline.Run(tmp_path).score(recording(name).with_suffix(".truth.csv"))
    assert (score["found"], score["unmatched_tracks"]) == (3, 0)
    assert score["coverage"] >= 0.85  # an interval lost at the end is a tenth of these scenes
    assert TROUBLES[name][1] in said
    assert load_findings(tmp_path) == []


@pytest.mark.parametrize("name", ["rooftop", "reference"])
def test_inspect_takes_a_mended_trouble_for_a_fact(commensal, recording, name):
    said = commensal("inspect", recording(name))

    assert TROUBLES[name][1] in said
    assert said.endswith("No fault found.\n")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("gain", "--no-follow-gain"),
        ("station", "--no-remove-interference"),
        ("sparks", "--canceller none"),
    ],
)
def test_without_its_remedy_the_map_is_said_to_be_blind(
    commensal, recording, tmp_path, name, flags
):
    said = commensal("run", recording(name), "-o", tmp_path, *flags.split())
    inspected = json.loads(commensal("inspect", recording(name), "--json", *flags.split()))

    (finding,) = load_findings(tmp_path)
    assert "blind" in finding.seen and str(finding) in said
    assert finding.remedy == f"Leave out {flags}."
    assert [each["code"] for each in inspected["findings"]] == [finding.code]
