import functools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pipeline.inspection import FirstSeconds, diagnose, examine, excerpts
from recordings.iq import SigmfWriter, open_recording
from recordings.source import Block, Source
from tests.pipeline.inspection import faults
from tests.pipeline.inspection.faults import CLOCKS, FAULTS, Take, simulated

SCENES = {
    "fm": lambda: simulated(3.0),
    "ofdm": lambda: simulated(2.1, waveform="ofdm", rate_hz=512e3, frequency_hz=220e6),
    "fm in a wide band": lambda: faults.widened(simulated(1.2, bits=16), offset_hz=300e3),
    "four elements": lambda: simulated(1.5, elements=4, seed=1),
}
CASES = [
    *(("fm", name) for name in FAULTS),
    *(("ofdm", name) for name in ("no antenna", "off centre", "swapped")),
    ("fm in a wide band", "swapped"),
    ("four elements", "no antenna"),
]


@pytest.fixture(scope="module")
def scene():
    return functools.cache(lambda name: SCENES[name]())


def codes(source, **given):
    return [finding.code for finding in diagnose(source, given)]


def assert_only_fault(take, name):
    damage, code, words = FAULTS[name]
    findings = diagnose(damage(take).source(), {})
    assert [finding.code for finding in findings] == [code]
    assert words in str(findings[0])


@pytest.mark.parametrize("name", SCENES)
def test_a_healthy_scene_has_no_fault(scene, name):
    assert codes(scene(name).source()) == []


@pytest.mark.parametrize(("name", "fault"), CASES)
def test_each_fault_is_named_and_nothing_else(scene, name, fault):
    assert_only_fault(scene(name), fault)


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_separate_clock_is_a_fault_only_if_it_is_not_followed(scene, clock):
    damage, words = CLOCKS[clock]
    source = damage(scene("fm")).source()

    assert codes(source) == []
    (finding,) = diagnose(source, {"follow_clock": False})
    assert finding.code == "separate_clocks"
    assert words in finding.seen and "--no-follow-clock" in finding.remedy


def test_a_fixed_offset_cannot_serve_separate_clocks(scene):
    assert codes(scene("fm").source(), offset=1234.4) == []
    assert codes(CLOCKS["-1.5 ppm"][0](scene("fm")).source(), offset=1234.4) == ["separate_clocks"]


def test_a_jittering_phase_is_a_fault_only_if_it_is_not_followed(scene):
    source = faults.wandering(scene("fm")).source()

    assert codes(source) == []
    (finding,) = diagnose(source, {"follow_gain": False})
    assert finding.code == "high_floor"
    assert "--no-follow-gain" in finding.remedy


def test_the_facts_are_the_scenes_own(scene):
    facts = examine(scene("fm").source(), {}).facts

    assert "offset +1234.4 samples" in facts["Alignment"]
    # The direct signal is 34 dB above the noise, and 8 bits add a little to that noise.
    assert float(facts["Cancellation"].split()[0]) == pytest.approx(34, abs=1.5)
    assert "--shift 300k" in examine(scene("fm in a wide band").source(), {}).facts["Signal"]


@pytest.mark.parametrize(
    ("fault", "remedy"), [("swapped", {"reference": 1}), ("off centre", {"shift": -64e3})]
)
def test_a_remedy_cures_its_fault(scene, fault, remedy):
    assert codes(FAULTS[fault][0](scene("fm")).source(), **remedy) == []


def test_an_offset_that_the_radar_would_miss(scene):
    apart = faults.late(scene("ofdm"), 0.3).source()

    (finding,) = diagnose(apart, {"max_offset": 0.1})

    assert (finding.code, finding.remedy) == ("offset", "Add --max-offset 0.5.")
    assert codes(apart, max_offset=0.5) == []
    assert codes(apart, offset=0) == ["offset"]


@pytest.mark.parametrize("true", ["cu8", "ci8", "ci16_le", "cf32_le"])
@pytest.mark.parametrize("name", ["fm", "ofdm"])
def test_a_wrong_sample_type_names_the_right_one(scene, name, true):
    formats = {"cu8": "cu8", "ci8": "cs8", "ci16_le": "cs16", "cf32_le": "cf32"}
    take = scene(name)
    take = replace(take, x=0.6 * take.x[:, :100_000], sample_type=true)
    for taken in formats.keys() - {true}:
        (finding,) = diagnose(take.misread(taken), {})
        assert finding.remedy == f"Add --format {formats[true]}."


class Counting(Source):
    def __init__(self, source):
        self.info, self.source, self.seen = source.info, source, set()

    def blocks(self, start=0):
        for block in self.source.blocks(start):
            self.seen.update(range(block.first_sample >> 16, block.end_sample >> 16))
            yield block


def test_a_long_file_is_sampled_and_a_slip_between_the_samples_is_seen(
    scene, tmp_path, monkeypatch
):
    monkeypatch.setattr(excerpts, "WHOLE_PAIRS", 1 << 21)
    take = scene("fm")
    source = take.source()
    raw = np.tile(source.raw, (1, 16, 1))
    with SigmfWriter(tmp_path / "long", source.info) as writer:
        writer.write(Block(0, raw[:, :6_000_000]))
        writer.write(Block(6_000_000, np.stack([raw[0, 6_000_000:-500], raw[1, 6_000_500:]])))
    counting = Counting(open_recording([writer.meta_path]))

    (finding,) = diagnose(counting, {"max_offset": 0.05})

    assert "+500 samples" in finding.seen
    earliest_s, latest_s = map(
        float, finding.seen.split("between ")[1].split(" s.")[0].split(" and ")
    )
    assert earliest_s < 6_000_000 / take.rate_hz < latest_s
    assert len(counting.seen) << 16 < 0.7 * raw.shape[1]


def test_gaps_are_reported_and_mislead_nothing_else(scene, tmp_path):
    source = scene("fm").source()
    with SigmfWriter(tmp_path / "holed", source.info) as writer:
        writer.write(Block(0, source.raw[:, :300_000]))
        writer.write(Block(400_000, source.raw[:, 400_000:]))

    (finding,) = diagnose(open_recording([writer.meta_path]), {})

    assert finding.code == "gaps"
    assert "13%" in finding.seen


@pytest.mark.parametrize("length", [0, 1, 100, 5000, 9000, 30_000])
@pytest.mark.parametrize("rate_hz", [10.0, 256e3, 2.4e6])
def test_scraps_of_a_stream_are_examined_without_error(scene, length, rate_hz):
    take = scene("fm")

    found = codes(replace(take, x=take.x[:, :length], rate_hz=rate_hz).source())

    assert ("too_short" in found) == (length < rate_hz)


def test_the_opening_of_a_stream_is_kept_while_all_of_it_passes(scene):
    source = scene("fm").source()
    opening = FirstSeconds(source, seconds=1.0)

    assert sum(block.raw.shape[1] for block in opening.blocks()) == 768_000
    assert opening.kept().info.n_samples == 300_000  # whole blocks


def test_scenes_from_an_off_air_recording(outside_data, tmp_path):
    tool = outside_data / "tools" / "make_scene.py"
    subprocess.run(
        [sys.executable, tool, tmp_path / "s", "--seconds", "3", "--aircraft", "0"], check=True
    )
    take = Take.of(open_recording([tmp_path / "s"]))

    assert codes(take.source()) == []
    for name in ("another station", "200 ppm", "slip", "swapped", "off centre"):
        assert_only_fault(take, name)
