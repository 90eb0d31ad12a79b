import struct
import wave
from datetime import UTC, datetime

import numpy as np
import pytest
import scipy.io.wavfile

from recordings.iq import open_recording
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples
from tests.recordings.iq.writers import auxi, chunk, fmt, riff

IQ = writers.counts()
DATA = writers.in_turn(IQ)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("i2", 1), ("i4", 2**16), ("f4", 2**-15), ("f8", 2**-15)]
)
def test_files_written_by_scipy(tmp_path, dtype, scale):
    values = (IQ.transpose(1, 0, 2).reshape(-1, 4) * float(scale)).astype(dtype)
    scipy.io.wavfile.write(tmp_path / "x.wav", 48_000, values)

    source = open_recording([tmp_path / "x.wav"])

    assert source.info.rate_hz == 48_000
    np.testing.assert_array_equal(samples(source), writers.complexes(IQ))


@pytest.mark.parametrize(
    ("width", "data", "expected"),
    [(1, b"\xff\0", 1 - 1j), (3, b"\0\0\x40\xff\xff\xff", 0.5 - 2**-23 * 1j)],
)
def test_8_and_24_bits(tmp_path, width, data, expected):
    with wave.open(str(tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, width, 48_000, 0, "NONE", ""))
        file.writeframes(data)

    assert samples(open_recording([tmp_path / "x.wav"])).tolist() == [[expected]]


def test_the_extensible_format(tmp_path):
    extensible = chunk(b"fmt ", fmt(2, tag=0xFFFE)[8:] + struct.pack("<HHIH14x", 22, 16, 0, 1))

    source = open_recording(riff(tmp_path / "x.wav", extensible, chunk(b"data", DATA)))

    np.testing.assert_array_equal(samples(source), writers.complexes(IQ))


@pytest.mark.parametrize("size", [0, 800, len(DATA) + 4000, 2**31 - 1, 2**32 - 1])
@pytest.mark.parametrize("after", [b"", chunk(b"LIST", b"INFOodd")], ids=["last", "then metadata"])
def test_a_wrong_length_is_corrected_with_a_warning(tmp_path, caplog, size, after):
    source = open_recording(riff(tmp_path / "x.wav", fmt(2), chunk(b"data", DATA, size), after))

    np.testing.assert_array_equal(samples(source), writers.complexes(IQ))
    assert len(caplog.records) == 1


def test_a_length_that_wrapped_at_4_gib(tmp_path, caplog):
    (path,) = riff(tmp_path / "x.wav", fmt(2), chunk(b"data", b"", 8000))
    with path.open("r+b") as file:  # sparse, so it takes no room
        file.seek(44 + 2**32 + 8000)
        file.write(auxi())

    info = open_recording([path]).info
    path.unlink()

    assert (info.n_samples, info.frequency_hz) == (2**29 + 1000, writers.FREQUENCY_HZ)
    assert not caplog.records


def test_tuning_and_time_come_from_the_chunk_and_then_the_name(tmp_path):
    def facts(name, *extra):
        info = open_recording(riff(tmp_path / name, fmt(2), *extra, chunk(b"data", DATA))).info
        return info.frequency_hz, info.start_utc

    named, noon = "SDRuno_20231114_120000Z_7255kHz.wav", datetime(2023, 11, 14, 12, tzinfo=UTC)
    xml = '<?xml version="1.0"?><Definition RadioCenterFreq="95800000"/>'.encode("utf-16-le")

    assert facts("x.wav", auxi()) == (89.1e6, datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC))
    assert facts(named) == (7.255e6, noon)
    assert facts(named, auxi()) == facts(named, auxi([0] * 8)) == (89.1e6, noon)
    assert facts("x.wav", chunk(b"auxi", xml)) == (95.8e6, None)
    assert facts("x.wav", chunk(b"auxi", b"\x77" * 164)) == (None, None)


def test_audio_is_refused(tmp_path):
    scipy.io.wavfile.write(tmp_path / "mono.wav", 48_000, IQ[0, :, 0])
    (stereo,) = writers.wav(tmp_path, IQ[:1], "SDRSharp_20190521_170204Z_137500000Hz_AF.wav")
    for path in (tmp_path / "mono.wav", stereo):
        with pytest.raises(ValueError, match="record the baseband"):
            open_recording([path])
