from datetime import UTC, datetime

import numpy as np
import pytest

from recordings.iq import open_recording
from recordings.iq.names import read_name
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples


@pytest.mark.parametrize(
    ("format", "dtype", "stored", "expected"),
    [
        ("cu8", "u1", [255, 0], 1 - 1j),
        ("cs8", "i1", [64, -128], 0.5 - 1j),
        ("cu16", "<u2", [49152, 0], 0.5 - 1j),
        ("cs16", "<i2", [16384, -32768], 0.5 - 1j),
        ("cs16_be", ">i2", [16384, -32768], 0.5 - 1j),
        ("cs32", "<i4", [2**30, -(2**31)], 0.5 - 1j),
        ("cf32", "<f4", [0.5, -1], 0.5 - 1j),
        ("cf32_be", ">f4", [0.5, -1], 0.5 - 1j),
        ("cf64", "<f8", [0.5, -1], 0.5 - 1j),
    ],
)
def test_each_sample_type_has_full_scale_one(tmp_path, format, dtype, stored, expected):
    path = writers.saved(tmp_path / "x", np.array(stored, dtype).tobytes())

    assert samples(open_recording([path], format=format, rate_hz=1e6)).tolist() == [[expected]]


@pytest.mark.parametrize("cut", range(1, 8))
def test_a_file_cut_mid_sample_is_read_to_the_cut_with_a_warning(tmp_path, caplog, cut):
    iq = writers.counts()
    path = writers.saved(tmp_path / "x.rspduo.iq", writers.in_turn(iq)[:-cut])

    read = samples(open_recording([path], rate_hz=1e6))

    np.testing.assert_array_equal(read, writers.complexes(iq)[:, :-1])
    assert "cut in the middle of a sample" in caplog.text


def test_the_rate_is_needed_and_the_frequency_is_not(tmp_path):
    path = writers.saved(tmp_path / "x.cu8", bytes(64))

    with pytest.raises(ValueError, match="--rate"):
        open_recording([path])
    assert open_recording([path], rate_hz=1e6).info.frequency_hz is None


def test_blocks_are_fresh_arrays_and_a_file_that_shrinks_is_reported(tmp_path):
    path = writers.saved(tmp_path / "x.cu8", bytes(3 << 19))
    blocks = open_recording([path], rate_hz=1e6).blocks()

    assert not np.shares_memory(next(blocks).raw, next(blocks).raw)
    path.write_bytes(b"")
    with pytest.raises(ValueError, match="became shorter"):
        next(blocks)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5, 8])
def test_the_number_of_channels_is_measured(tmp_path, channels):
    path = writers.saved(tmp_path / "x.cs16", writers.in_turn(writers.counts(30_000, channels)))

    assert open_recording([path], rate_hz=1e6, default_channels=2).info.n_channels == channels
    assert open_recording([path], rate_hz=1e6, channels=6).info.n_channels == 6


def test_white_noise_takes_the_default_unless_the_name_shows_one_channel(tmp_path):
    noise = np.random.default_rng(0).normal(size=200_000).astype("<f4").tobytes()
    names = {"x.cf32": 2, "g001_433.92M_250k.cf32": 1, "gqrx_20240102_030405_1000_2000_fc.raw": 1}
    for name, channels in names.items():
        source = open_recording(
            [writers.saved(tmp_path / name, noise)], rate_hz=1e6, default_channels=2
        )
        assert source.info.n_channels == channels


def test_files_of_one_channel_end_together(tmp_path, caplog):
    iq = writers.counts()
    paths = [
        writers.saved(tmp_path / f"{k}.cs16", iq[k, :n].tobytes())
        for k, n in enumerate((6000, 4000))
    ]

    read = samples(open_recording(paths, rate_hz=1e6, channels=2))

    np.testing.assert_array_equal(read, writers.complexes(iq)[:, :4000])
    assert "differ in length" in caplog.text
    with pytest.raises(ValueError, match="multiple of 2"):
        open_recording(paths, rate_hz=1e6, channels=3)


@pytest.mark.parametrize(
    ("name", "format", "rate_hz", "frequency_hz", "start"),
    [
        (
            "gqrx_20240102_030405_98800000_2400000_fc.raw",
            "cf32",
            2.4e6,
            98.8e6,
            (2024, 1, 2, 3, 4, 5),
        ),
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6, None),
        ("g002_868M_1000k.data", "cu8", 1e6, 868e6, None),
        ("A_1.5GHz_2.4Msps_100M.COMPLEX16S", "cs8", 2.4e6, 100e6, None),
        (
            "SDRSharp_20190521_170204Z_137500000Hz_IQ.wav",
            None,
            None,
            137.5e6,
            (2019, 5, 21, 17, 2, 4),
        ),
        ("HDSDR_20180225_174354Z_7255kHz_RF.wav", None, None, 7.255e6, (2018, 2, 25, 17, 43, 54)),
        ("SDRconnect_IQ_20240102_030405_98800000HZ.wav", None, None, 98.8e6, None),
        ("baseband_98800000Hz_03-04-05_02-01-2024.wav", None, None, 98.8e6, None),
        ("20240101-120000.rspduo", "rspduo", None, None, None),
        ("usrp_test.dat", None, None, None, None),
        ("mast_10m_high.cs16", "cs16", None, None, None),
        ("run_cu8_converted.cs16", "cs16", None, None, None),
    ],
)
def test_names(name, format, rate_hz, frequency_hz, start):
    facts = read_name(name)

    assert (facts.format, facts.rate_hz, facts.frequency_hz) == (format, rate_hz, frequency_hz)
    assert facts.start_utc == (start and datetime(*start, tzinfo=UTC))


@pytest.mark.parametrize("length", [363, 1020, 2040, 8192])
@pytest.mark.parametrize("equal_power", [False, True])
def test_the_usrp_block_length_is_measured(tmp_path, length, equal_power):
    iq = writers.counts(length * 24)
    if equal_power:
        iq[1] = np.rint(iq[1] * 3.6)
    source = open_recording(writers.usrp(tmp_path, iq, length), rate_hz=1e6)

    np.testing.assert_array_equal(samples(source), writers.complexes(iq))


def test_a_usrp_file_of_noise_needs_its_block_length_and_may_be_cut(tmp_path, caplog):
    iq = np.random.default_rng(0).normal(0, 900, (2, 50_000, 2)).astype("<i2")
    (path,) = writers.usrp(tmp_path, iq)
    path.write_bytes(path.read_bytes()[:-803])

    with pytest.raises(ValueError, match="--usrp-block"):
        open_recording([path], rate_hz=1e6)
    read = samples(open_recording([path], rate_hz=1e6, block_samples=250))
    np.testing.assert_array_equal(read, writers.complexes(iq)[:, :-101])
    assert "cut in the middle" in caplog.text
