import json

import pytest

from recordings.findings import Finding, load_findings
from recordings.iq import SigmfWriter
from tests.pipeline.inspection.faults import FAULTS, simulated


@pytest.fixture(scope="module")
def swapped(tmp_path_factory):
    source = FAULTS["swapped"][0](simulated(2.0)).source()
    with SigmfWriter(tmp_path_factory.mktemp("inspect") / "swapped", source.info) as writer:
        for block in source.blocks():
            writer.write(block)
    return writer.meta_path


def test_facts_then_faults_with_remedies(commensal, swapped):
    printed = commensal("inspect", swapped)

    assert "2 channels of cu8 at 256000 samples/s" in printed
    assert "Remedy: Add --reference 1" in printed
    assert commensal("inspect", swapped, "--reference", 1).endswith("No fault found.\n")


def test_run_keeps_the_same_findings_when_it_has_no_track(commensal, swapped, tmp_path):
    listed = json.loads(commensal("inspect", swapped, "--json"))["findings"]

    printed = commensal("run", swapped, "-o", tmp_path)

    assert load_findings(tmp_path) == [Finding(**finding) for finding in listed] != []
    assert "probably swapped" in printed


def test_a_device(commensal):
    printed = commensal("inspect", "--device", "sim", "--seconds", 1.2)

    assert "Cancellation" in printed
    assert "No fault found" in printed


def test_refusals(refusal, swapped):
    assert "--device" in refusal("inspect")
    assert "choose 0 to 1" in refusal("inspect", swapped, "--reference", 2)


def test_a_real_one_channel_recording_needs_a_second(commensal, refusal, outside_data, tmp_path):
    path = outside_data / "data" / "V16-beacon-NB-IoT-uplink.sigmf-meta"

    assert "second channel" in commensal("inspect", path)
    assert "second channel" in refusal("run", path, "-o", tmp_path / "run")
