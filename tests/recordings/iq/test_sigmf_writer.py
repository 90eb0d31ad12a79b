import json
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf

from recordings.iq import SigmfWriter, open_recording
from recordings.source import SAMPLE_TYPES, Block, StreamInfo
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples, spans

IQ = writers.counts(channels=3)
INFO = StreamInfo(
    rate_hz=2000000.052982,
    n_channels=3,
    sample_type="ci16_le",
    description="test",
    identity="test",
    frequency_hz=98.8e6,
    start_utc=datetime(2025, 1, 2, 3, 4, 5, tzinfo=UTC),
    site=(51.25, -0.5, 150.0),
)

CHILD = """
import os, resource, signal, sys
from pathlib import Path
from recordings.iq import SigmfWriter, open_recording
from recordings.source import Block
source = open_recording([Path("scene")])
raw = next(source.blocks()).raw
writer = SigmfWriter(Path("out"), source.info)
writer.write(Block(0, raw[:, :10]))
"""


@pytest.mark.parametrize("sample_type", SAMPLE_TYPES)
def test_what_is_written_validates_and_reads_back(tmp_path, sample_type):
    raw = (IQ // 128).astype(SAMPLE_TYPES[sample_type].dtype)
    info = replace(INFO, sample_type=sample_type)
    with SigmfWriter(tmp_path / "take.1", info) as writer:
        writer.write(Block(0, raw[:, :1000]))
        writer.write(Block(1000, np.asfortranarray(raw[:, 1000:2000])))
        writer.write(Block(2500, raw[:, 2000:]))

    theirs = sigmf.fromfile(str(tmp_path / "take.1.sigmf-meta"))
    theirs.validate()
    ours = open_recording([writer.meta_path])

    assert (theirs.sample_count, theirs.get_annotations()[0]["core:label"]) == (6000, "gap")
    assert writer.data_path.read_bytes() == writers.in_turn(raw)
    assert (writer.n_written, writer.n_lost, writer.n_gaps) == (6000, 500, 1)
    assert spans(ours) == [(0, 2000), (2500, 6500)]
    assert replace(ours.info, description="test", identity="test", n_samples=None) == info


def test_metadata_comes_first_and_an_empty_recording_is_not_left(tmp_path):
    with SigmfWriter(tmp_path / "x.sigmf-meta", INFO):
        assert (
            json.loads((tmp_path / "x.sigmf-meta").read_text())["global"]["core:num_channels"] == 3
        )
    assert not list(tmp_path.iterdir())


def test_refusals(tmp_path):
    writers.sigmf(tmp_path, IQ)
    with pytest.raises(ValueError, match="--force"):
        SigmfWriter(tmp_path / "scene", INFO)
    with pytest.raises(ValueError, match="does not exist"):
        SigmfWriter(tmp_path / "absent" / "x", INFO)
    with SigmfWriter(tmp_path / "scene", INFO, force=True) as writer:
        writer.write(Block(0, IQ[:, :10]))
        with pytest.raises(ValueError, match="in order"):
            writer.write(Block(5, IQ))
        with pytest.raises(ValueError, match="shape"):
            writer.write(Block(10, IQ[:2]))
    assert spans(open_recording([writer.meta_path])) == [(0, 10)]


def run_child(folder, ending):
    writers.sigmf(folder, IQ)
    command = [sys.executable, "-c", CHILD + ending]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_writer_loses_nothing_that_it_was_given(tmp_path):
    ending = "writer.write(Block(15, raw[:, 10:20])); os.kill(os.getpid(), signal.SIGKILL)"

    assert run_child(tmp_path, ending).returncode == -9
    source = open_recording([tmp_path / "out"])
    assert spans(source) == [(0, 10), (15, 25)]
    np.testing.assert_array_equal(samples(source), writers.complexes(IQ)[:, :20])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
def test_running_out_of_room_leaves_whole_samples(tmp_path):
    ending = "resource.setrlimit(resource.RLIMIT_FSIZE, (5003, 5003))\n"
    ending += "writer.write(Block(10, raw[:, 10:]))"

    assert "free some space" in run_child(tmp_path, ending).stderr
    assert (tmp_path / "out.sigmf-data").read_bytes() == writers.in_turn(IQ[:, : 5003 // 12])
    sigmf.fromfile(str(tmp_path / "out.sigmf-meta")).validate()
