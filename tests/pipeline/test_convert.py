import numpy as np
import pytest
import sigmf

from hardware.simulated import default_source
from recordings.iq import open_recording
from tests.recordings.iq import writers
from tests.recordings.iq.reading import spans

IQ = writers.counts()
TUNING = ("--rate", "256k", "--frequency", "89.1M")


@pytest.mark.parametrize("write", writers.WRITERS.values(), ids=writers.WRITERS)
def test_every_format_becomes_valid_sigmf(commensal, tmp_path, write):
    commensal("convert", *write(tmp_path, IQ), *TUNING, "-o", tmp_path / "out")

    theirs = sigmf.fromfile(str(tmp_path / "out.sigmf-meta"))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, writers.complexes(IQ))
    assert theirs.get_captures()[0]["core:frequency"] == 89.1e6
    assert not list(tmp_path.glob("*.partial"))


def test_gaps_survive(commensal, tmp_path):
    frames = writers.frame(IQ, 0) + writers.frame(IQ, 2)

    commensal("convert", writers.saved(tmp_path / "x.iqf", frames), "-o", tmp_path / "out")

    assert spans(open_recording([tmp_path / "out"])) == [(0, 6000), (12_000, 18_000)]


def test_nothing_is_overwritten_by_accident(commensal, refusal, tmp_path):
    (meta,) = writers.sigmf(tmp_path, IQ)
    (wav,) = writers.wav(tmp_path, IQ[:, :100])
    broken = writers.saved(tmp_path / "broken.wav", b"RIFF")

    assert "--force" in refusal("convert", wav, "-o", meta)
    assert "being read" in refusal("convert", meta, "-o", tmp_path / "scene", "--force")
    assert "WAV header" in refusal("convert", broken, "-o", meta, "--force")
    assert spans(open_recording([meta])) == [(0, 6000)]
    commensal("convert", wav, "-o", meta, "--force")
    assert spans(open_recording([meta])) == [(0, 100)]


@pytest.mark.parametrize("spelling", ["cs16", "CI16_LE", ".sc16", "rspduo.iq"])
def test_a_format_may_be_spelt_as_elsewhere(commensal, tmp_path, spelling):
    path = writers.saved(tmp_path / "x.bin", writers.in_turn(IQ))

    commensal("convert", path, "--format", spelling, *TUNING, "-o", tmp_path / "out")

    assert (tmp_path / "out.sigmf-data").read_bytes() == path.read_bytes()


def test_one_scene_gives_the_same_tracks_however_its_blocks_fall(commensal, tmp_path):
    """Every format gives the same samples; these three cut them into blocks differently."""
    bytes_ = np.concatenate([block.raw for block in default_source(12.0).blocks()], axis=1)
    iq = (bytes_.astype("<i2") - 128) * 256
    tracks = {}
    for name in ("sigmf", "wav of several chunks", "iqf folder"):
        folder = tmp_path / name
        folder.mkdir()
        paths = writers.WRITERS[name](folder, iq)
        commensal("run", *paths, "--rate", "256k", "--frequency", "98.8M", "-o", folder / "run")
        commensal("export", folder / "run", "--what", "tracks", "-o", folder / "tracks.csv")
        columns = ("track_id", "time_s", "range_m", "doppler_hz")
        table = np.genfromtxt(folder / "tracks.csv", delimiter=",", names=True, usecols=columns)
        tracks[name] = np.array(table.tolist())

    assert len(set(tracks["sigmf"][:, 0])) >= 3
    for table in tracks.values():
        # Sums over blocks of other lengths round differently in single precision.
        np.testing.assert_allclose(table, tracks["sigmf"], rtol=1e-5, atol=0.01)
