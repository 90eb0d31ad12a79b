"""What holds for every format."""

import shutil
import tracemalloc
from dataclasses import fields

import numpy as np
import pytest

from pipeline.settings.files import FileSettings
from recordings.iq import open_recording
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples, spans

every_format = pytest.mark.parametrize("write", writers.WRITERS.values(), ids=writers.WRITERS)


def opened(paths):
    return open_recording(paths, rate_hz=writers.RATE_HZ, default_channels=2)


@every_format
def test_the_samples_come_back_exactly_from_any_start(tmp_path, write):
    iq = writers.counts()
    source = opened(write(tmp_path, iq))

    assert (source.info.n_channels, source.info.n_samples) == (2, 6000)
    assert spans(source) == [(0, 6000)]
    for start in (0, 1, 1001, 3333, 5999):
        assert next(source.blocks(start)).first_sample == start
        np.testing.assert_array_equal(samples(source, start), writers.complexes(iq)[:, start:])
    assert not list(source.blocks(6000))


@pytest.mark.parametrize(
    "name", ["wav", "rf64", "iqf file", "npy", "npz", "mat", "mat 7.3", "sigmf archive"]
)
def test_content_is_recognised_under_any_name(tmp_path, name):
    iq = writers.counts()
    path = writers.WRITERS[name](tmp_path, iq)[0].rename(tmp_path / "mystery.cu8")

    np.testing.assert_array_equal(samples(opened([path])), writers.complexes(iq))


@pytest.mark.parametrize("name", ["sigmf", "usrp", "wav", "hdf5 ref and srv", "npy", "npz", "mat"])
def test_a_long_recording_is_never_held_whole(tmp_path, name):
    iq = np.tile(writers.counts(), (1, 700, 1))
    options = {"rate_hz": 1e6, "block_samples": 250}
    paths = writers.WRITERS[name](tmp_path, iq)
    open_recording(paths, **options)  # imports the reader

    tracemalloc.start()
    total = sum(block.raw.shape[1] for block in open_recording(paths, **options).blocks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    shutil.rmtree(tmp_path)

    assert total == iq.shape[1]
    assert peak < 20 << 20  # a few blocks; the smallest of these files holds 32 MiB


def test_identity_follows_content_and_interpretation_but_not_place(tmp_path):
    iq = writers.counts()
    here = writers.saved(tmp_path / "a.cs16", writers.in_turn(iq))
    there = writers.saved(tmp_path / "b.cs16", writers.in_turn(iq))
    other = writers.saved(tmp_path / "c.cs16", writers.in_turn(writers.counts(seed=1)))

    def identity(path, **changes):
        return open_recording([path], **{"rate_hz": 1e6, "channels": 2, **changes}).info.identity

    assert identity(here) == identity(there)
    changed = [{}, {"rate_hz": 2e6}, {"channels": 1}, {"format": "cs8"}, {"frequency_hz": 1e8}]
    assert len({identity(other), *(identity(here, **change) for change in changed)}) == 6


def test_every_format_that_the_flag_offers_reaches_a_reader(tmp_path):
    path = writers.saved(tmp_path / "x", writers.in_turn(writers.floats(writers.counts())))
    for name in fields(FileSettings)[0].metadata["parse"].names:
        try:
            assert open_recording([path], format=name, rate_hz=1e6).info.n_samples
        except ValueError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize("suffix", [".cu8", ".sigmf-meta", ".sigmf", ".wav", ".npy", ".mat", ".h5"])
def test_an_empty_file_is_called_empty(tmp_path, suffix):
    with pytest.raises(ValueError, match="is empty"):
        opened([writers.saved(tmp_path / f"x{suffix}", b"")])


def test_paths_that_are_not_recordings_are_explained(tmp_path):
    with pytest.raises(ValueError, match="does not exist"):
        opened([tmp_path / "absent.cu8"])
    with pytest.raises(ValueError, match="name the files"):
        opened([tmp_path])
    with pytest.raises(ValueError, match="--format"):
        opened([writers.saved(tmp_path / "x.bin", bytes(64))])
