"""What is guessed about a file from its name and its samples, and what overrules that."""

import h5py
import numpy as np
import pytest
from scipy.signal import lfilter, resample_poly

from recordings.iq import open_recording


def first_block(path, **given):
    with open_recording([path], **{"rate_hz": 1e6} | given) as source:
        return source.info, next(source.blocks()).raw


def as_bytes(samples):
    pairs = np.stack([samples.real, samples.imag], axis=-1)
    return np.clip(np.round(pairs * 30 / samples.std() + 127.5), 0, 255).astype(np.uint8)


def noise(seed, n=20_000):
    return np.random.default_rng(seed).normal(size=(n, 2)).view(complex)[:, 0]


@pytest.mark.parametrize(
    ("name", "rate_hz", "frequency_hz"),
    [("tone_10ms_4MHz", 4e6, None), ("fm_98.8MHz_2MHz", 2e6, 98.8e6), ("hf_4MHz", 1e6, 4e6)],
)
def test_a_number_that_is_the_rate_is_no_carrier(tmp_path, name, rate_hz, frequency_hz):
    noise(0).astype(np.complex64).tofile(tmp_path / f"{name}.cf32")
    assert first_block(tmp_path / f"{name}.cf32", rate_hz=rate_hz)[0].frequency_hz == frequency_hz


@pytest.mark.parametrize("dtype", ["i1", "i2", "f4"])
def test_format_overrules_the_type_of_an_array(tmp_path, dtype):
    codes = as_bytes(np.stack([noise(0), noise(1)], axis=1))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = codes.ravel().astype(dtype)
    info, raw = first_block(tmp_path / "a.h5", format="cu8")
    assert info.sample_type == "cu8"
    np.testing.assert_array_equal(raw, codes.transpose(1, 0, 2))


def test_a_format_that_an_array_cannot_be_is_not_passed_over(tmp_path, caplog):
    np.save(tmp_path / "a.npy", noise(0).astype(np.complex64))
    with pytest.raises(ValueError, match="do not fit uint8; leave --format out"):
        first_block(tmp_path / "a.npy", format="cu8")
    first_block(tmp_path / "a.npy", format="cf64")
    assert "holds float32, so --format is ignored" in caplog.text


TONE = np.exp(2j * np.pi * np.arange(80_000) / 16)
ONE_CHANNEL = {
    "held": np.repeat(noise(0), 8),
    "interpolated": resample_poly(noise(1), 8, 1),
    "linear": lfilter(np.ones(8), 1, np.repeat(noise(2), 8)),
    "a tone and its image": TONE + 0.05 * TONE.conj() + 0.05 * noise(3, 80_000),
}


@pytest.mark.parametrize("name", ONE_CHANNEL)
def test_one_oversampled_channel_is_not_taken_for_several(tmp_path, name):
    as_bytes(ONE_CHANNEL[name]).tofile(tmp_path / "a.bin")
    assert first_block(tmp_path / "a.bin", format="cu8", default_channels=2)[0].n_channels == 1


@pytest.mark.parametrize("gains", [(1, 0.5), (1, 1j), (1, 0.6, 0.6j, -0.6, 0.5)])
def test_several_oversampled_channels_still_show(tmp_path, gains):
    as_bytes(np.outer(resample_poly(noise(4), 8, 1), gains)).tofile(tmp_path / "a.bin")
    info = first_block(tmp_path / "a.bin", format="cu8", default_channels=2)[0]
    assert info.n_channels == len(gains)
