from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf

from recordings.iq import open_recording
from tests.recordings.iq import writers
from tests.recordings.iq.reading import samples, spans

IQ = writers.counts()


def test_metadata_is_read_and_flags_replace_it(tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e8, "datetime": "2025-01-02T03:04:05.250000000Z"}]
    point = {"type": "Point", "coordinates": [0.5, 51.25]}
    paths = writers.sigmf(tmp_path, IQ, captures=captures, geolocation=point)

    info = open_recording(paths).info
    told = open_recording(paths, rate_hz=2e6, frequency_hz=9e7, format="cs8").info

    assert (info.rate_hz, info.frequency_hz, info.site) == (256e3, 1e8, (51.25, 0.5, 0.0))
    assert info.start_utc == datetime(2025, 1, 2, 3, 4, 5, 250_000, UTC)
    assert (told.rate_hz, told.frequency_hz, told.sample_type) == (2e6, 9e7, "ci8")


@pytest.mark.parametrize(
    "names", [["scene"], ["scene.sigmf-data"], ["scene.sigmf-data", "scene.sigmf-meta"], ["."]]
)
def test_a_pair_answers_to_either_name_both_or_neither(tmp_path, names):
    writers.sigmf(tmp_path, IQ)

    source = open_recording([tmp_path / name for name in names])

    np.testing.assert_array_equal(samples(source), writers.complexes(IQ))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_as_editors_save_it(tmp_path, encoding):
    (path,) = writers.sigmf(tmp_path, IQ, author="NAME", sample_rate="256000")
    path.write_text(path.read_text().replace("NAME", "café"), encoding=encoding)

    assert open_recording([path]).info.rate_hz == 256e3


def test_gaps_come_from_the_global_index_or_the_time(tmp_path):
    by_index = [(0, 500), (1000, 1500), (2000, 2700)]
    captures = [{"sample_start": start, "global_index": index} for start, index in by_index]
    source = open_recording(writers.sigmf(tmp_path, IQ, captures=captures))
    assert spans(source) == [(0, 2000), (2200, 6200)]
    assert source.info.n_samples == 6200
    assert next(source.blocks(2100)).first_sample == 2200

    by_time = [(0, "00.000"), (1280, "00.009"), (2560, "02.014")]
    captures = [
        {"sample_start": start, "datetime": f"2025-01-01T00:00:{s}Z"} for start, s in by_time
    ]
    source = open_recording(writers.sigmf(tmp_path, IQ, captures=captures))
    assert spans(source) == [(0, 2560), (514_560, 518_000)]


def test_a_gap_in_one_channel_is_a_gap_in_both(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 0},
        {"sample_start": 1000, "global_index": 1500},
    ]
    holed = np.delete(IQ, np.s_[1000:1500], axis=1)
    paths = writers.sigmf(tmp_path, IQ[:1], "a") + writers.sigmf(
        tmp_path, holed[1:], "b", captures=captures
    )

    source = open_recording(paths)

    assert spans(source) == [(0, 1000), (1500, 6000)]
    np.testing.assert_array_equal(samples(source), writers.complexes(holed))


def test_indices_count_from_the_offset_and_reading_stops_at_a_retune(tmp_path, caplog):
    captures = [{"sample_start": 9000, "frequency": 1e8}, {"sample_start": 9400, "frequency": 2e8}]

    assert spans(open_recording(writers.sigmf(tmp_path, IQ, captures=captures, offset=9000))) == [
        (0, 400)
    ]
    assert "retuned" in caplog.text


def test_truncation_is_reported(tmp_path, caplog):
    open_recording(writers.sigmf(tmp_path, IQ, "cut", annotations=[{"sample_start": 7000}]))
    assert "may be truncated" in caplog.text

    (path,) = writers.archive(tmp_path, IQ)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(ValueError, match="truncated"):
        open_recording([path])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sample_rate": None}, "--rate"),
        ({"sample_rate": -1}, "--rate"),
        ({"sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"datatype": "rf32_le"}, "complex"),
        ({"datatype": "ci12"}, "core:datatype"),
        ({"num_channels": 10**9}, "1 to 64"),
        ({"dataset": "../secret"}, "bare name"),
        ({"trailing_bytes": 10**9}, "no whole sample"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 1}]}, "in order"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 1, "global_index": 2**62}]}, "a year"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        open_recording(writers.sigmf(tmp_path, IQ, **fields))


def test_recordings_that_do_not_belong_together_are_refused(tmp_path):
    paths = writers.sigmf(tmp_path, IQ[:1], "a") + writers.sigmf(
        tmp_path, IQ[1:], "b", sample_rate=1e6
    )
    with pytest.raises(ValueError, match="different sample rates"):
        open_recording(paths)
    (tmp_path / "b.sigmf-data").unlink()
    with pytest.raises(ValueError, match=r"put b\.sigmf-data in the same folder"):
        open_recording(paths)


def test_an_archive_written_by_the_sigmf_package(tmp_path):
    sigmf.fromfile(str(writers.sigmf(tmp_path, IQ)[0])).archive(str(tmp_path / "theirs.sigmf"))

    source = open_recording([tmp_path / "theirs.sigmf"])

    np.testing.assert_array_equal(samples(source), writers.complexes(IQ))


def test_a_real_recording_agrees_with_the_sigmf_package(outside_data):
    path = outside_data / "data" / "V16-beacon-NB-IoT-uplink.sigmf-meta"

    source = open_recording([path])

    assert (source.info.rate_hz, source.info.frequency_hz) == (640e3, 832_344_126)
    np.testing.assert_array_equal(samples(source)[0], sigmf.fromfile(str(path)).read_samples())
