import gzip
import json

import numpy as np
import pytest

from recordings.detection_logs import read_detection_log

CSV = "time_s,range_m,doppler_hz\n4,900,-3\n0,1000,5\n0,2000,7\n0.5,1100,5\n1,,\n"
BLAH2 = [
    {"timestamp": 1700000000000, "delay": [1.5, 20.25], "doppler": [-10, 30.5], "snr": [6, 9.5]},
    {"timestamp": 1700000000760, "delay": [], "doppler": [], "snr": []},
    {"timestamp": 1700000001500, "delay": [1.6], "doppler": [-11], "snr": [7]},
]


def read(tmp_path, content):
    path = tmp_path / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_detection_log(path)


def counts(log):
    return {scan.time_s: len(scan.detections) for scan in log.scans(log.period_s())}


def test_scans_that_a_csv_leaves_out_are_empty_ones(tmp_path):
    expected = dict.fromkeys(np.arange(0, 4.5, 0.5), 0) | {0: 2, 0.5: 1, 4: 1}
    assert counts(read(tmp_path, CSV)) == expected


def test_a_long_outage_is_not_filled_without_end(tmp_path):
    assert len(counts(read(tmp_path, CSV + "1e8,5,5\n"))) < 400


def test_detections_stamped_one_by_one_share_a_scan(tmp_path):
    rows = "".join(f"{t + k / 1000},{k},{t}\n" for t in range(3) for k in range(4))
    found = counts(read(tmp_path, "time_s,range_m,doppler_hz\n" + rows))
    assert found == {0: 4, 1: 4, 2: 4}


def test_dated_rows_in_kilometres_as_a_european_spreadsheet_saves_them(tmp_path):
    text = (
        "Time UTC;Range (km);Doppler (Hz)\n01.03.2024 10:00:02;1,5;-2,25\n01.03.2024 10:00:00;2;3\n"
    )
    log = read(tmp_path, text.encode("utf-16"))
    assert log.start_unix_s == 1709287200
    assert log.rows[["time_s", "range_m", "doppler_hz"]].tolist() == [
        (0, 2000, 3),
        (2, 1500, -2.25),
    ]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(BLAH2),
        json.dumps(BLAH2, indent=2).encode("utf-16"),
        "\n".join(map(json.dumps, BLAH2)),
        gzip.compress(json.dumps(BLAH2).encode(), mtime=0),
        json.dumps(BLAH2)[:-1] + ',{"timestamp":17000000022',
    ],
    ids=["array", "utf-16", "lines", "gzip", "cut"],
)
def test_blah2_units_become_ours(tmp_path, content):
    log = read(tmp_path, content)
    assert log.rows[["range_m", "doppler_hz", "snr_db"]].tolist() == [
        (1500, -10, 12),
        (20250, 30.5, 19),
        (1600, -11, 14),
    ]
    assert counts(log) == {1700000000: 2, 1700000000.76: 0, 1700000001.5: 1}
    assert log.start_unix_s == 0


def test_a_blah2_file_longer_than_the_read_buffer(tmp_path):
    scans = [{**BLAH2[0], "timestamp": 1700000000000 + 750 * k} for k in range(8000)]
    assert len(read(tmp_path, json.dumps(scans)).rows) == 16000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("[]", "holds no scans"),
        ("time_s,range_m,doppler_hz\n", "holds no scans"),
        ("time_s,doppler_hz\n1,2\n", "no column range_m"),
        ("range_m,doppler_hz\n1,2\n", "no times"),
        (CSV + "5,7,\n", "line 7: doppler_hz has no value"),
        (CSV + "5,far,1\n", "line 7: range_m 'far' is not a number"),
        ('[{"timestamp": 1, "delay": [1, 2], "doppler": [1]}]', "record 1 is not a blah2 scan"),
        ('[{"timestamp": 1, "delay": [NaN], "doppler": [1]}]', "record 1 is not a blah2 scan"),
        ('{"a":' + "[" * 9999, "nested too deeply"),
        (CSV + "".join(f"9,{k},1\n" for k in range(5001)), "5001 detections at 9 s"),
    ],
    ids=range(11),
)
def test_unusable_files_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        counts(read(tmp_path, content))
