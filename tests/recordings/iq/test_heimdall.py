from datetime import UTC, datetime

import numpy as np
import pytest

from recordings.iq import FrameClock, open_recording, parse_frame_header
from tests.recordings.iq import writers
from tests.recordings.iq.reading import spans
from tests.recordings.iq.writers import START_MS, frame

IQ = writers.counts(4096, channels=5)  # 16 ms


def test_the_header_fields():
    header = parse_frame_header(frame(IQ, 9), "test")

    assert (header.n_channels, header.n_samples, header.payload_bytes) == (5, 4096, 5 * 4096 * 8)
    assert (header.rate_hz, header.frequency_hz) == (256e3, 89.1e6)
    assert (header.frame_index, header.block_index, header.hardware_id) == (9, 36, "kraken5")
    assert header.gains_db == (15.7,) * 5
    assert header.start_utc == datetime(2023, 11, 14, 22, 13, 20, 144_000, UTC)
    assert header.usable


@pytest.mark.parametrize(
    ("offset", "message"), [(0, "header"), (28, "channels"), (64, "512 MiB"), (100, "bits")]
)
def test_impossible_headers_are_refused(offset, message):
    data = bytearray(frame(IQ, 0))
    data[offset : offset + 4] = b"\xff" * 4

    with pytest.raises(ValueError, match=message):
        parse_frame_header(bytes(data), "test")


@pytest.mark.parametrize(
    ("third", "expected"),
    [
        ({"index": 2, "end_ms": START_MS + 55}, 8192),  # late, but nothing is missing
        ({"index": 5, "end_ms": START_MS + 97}, 5 * 4096),  # three frames dropped
        ({"index": 12, "end_ms": START_MS + 88}, 8192 + 40 * 256),  # ten short calibration frames
        ({"index": 2, "block": 9}, 8192 + 1024),  # one raw block dropped
        ({"index": 0, "end_ms": START_MS + 1048}, 8192 + 256_000),  # Heimdall restarted
    ],
)
def test_the_clock_measures_what_is_missing(third, expected):
    clock = FrameClock()
    frames = [frame(IQ, 0), frame(IQ, 1), frame(IQ, **third)]

    assert [clock.place(parse_frame_header(data, "test")) for data in frames] == [0, 4096, expected]


def test_the_counters_wrap():
    clock = FrameClock()
    frames = [frame(IQ, index, end_ms=START_MS) for index in (2**32 - 1, 0)]

    assert [clock.place(parse_frame_header(data, "test")) for data in frames] == [0, 4096]


def test_a_folder_skips_what_is_unusable_and_stops_at_a_retune(tmp_path, caplog):
    frames = [
        frame(IQ, 0, synced=0),
        frame(IQ, 1),
        frame(IQ, 2, kind=3),
        frame(IQ[:, :0], 3, kind=1),
        frame(IQ, 4),
        frame(IQ, 5)[:-1],
        b"",
        frame(IQ, 7),
        frame(IQ, 8, frequency=10**8),
    ]
    paths = [writers.saved(tmp_path / f"x_{k + 5}.iqf", data) for k, data in enumerate(frames)]

    expected = [(k * 4096, (k + 1) * 4096) for k in (0, 3, 6)]
    assert spans(open_recording([tmp_path])) == spans(open_recording(sorted(paths))) == expected
    assert "truncated" in caplog.text
    assert "changes the frequency" in caplog.text


def test_frames_of_calibration_alone_are_explained(tmp_path):
    with pytest.raises(ValueError, match="has calibrated"):
        open_recording([writers.saved(tmp_path / "x.iqf", frame(np.zeros_like(IQ), 0, kind=3))])
