import functools
import operator
from datetime import UTC, datetime

import numpy as np
import pytest

from recordings.navigation import read_navigation

START_S = datetime(2024, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


NMEA = "".join(
    map(
        sentence,
        [
            "GPRMC,235958.00,V,,,,,,,311224,,,N",
            "GNGGA,235959.00,3354.0000,S,01830.0000,W,1,08,0.9,10.0,M,0.0,M,,",
            "GNRMC,235959.00,A,3354.0000,S,01830.0000,W,20.0,80.0,311224,,,A",
            "HEHDT,85.0,T",
            "GNGGA,000000.00,3354.0600,S,01829.9400,W,1,08,0.9,10.0,M,0.0,M,,",
            "GNVTG,81.0,T,,M,20.0,N,37.0,K,A",
            "HCHDG,90.0,1.0,E,5.0,W",
        ],
    )
)
GPX = """<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/0"><wpt lat="1" lon="1"/>
<trk><trkseg><trkpt lat="-33.9" lon="-18.5"><time>2024-12-31T23:59:59Z</time><course>80</course>
<extensions><heading>85</heading></extensions></trkpt><trkpt lat="-33.901" lon="-18.499">
<time>2025-01-01T01:00:00+01:00</time><course>81</course><extensions><heading>86</heading>
</extensions></trkpt></trkseg></trk></gpx>"""
CSV = """Date;Time;Latitude;Longitude;Heading (°);Course
01.01.2025;00:00:00;-33,901;-18,499;86;81
31.12.2024;23:59:59;-33,9;-18,5;85;80
"""


@pytest.fixture
def log_of(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "log").write_bytes(text.encode(encoding))
        return read_navigation(tmp_path / "log")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", [NMEA, GPX, CSV], ids=["nmea", "gpx", "csv"])
def test_each_format_gives_the_same_fixes_across_midnight(log_of, text, encoding):
    log = log_of(text, encoding)

    assert (log.clock, log.time_s.tolist()) == ("utc", [START_S, START_S + 1])
    np.testing.assert_allclose(log.places.points, [[-33.9, -18.5], [-33.901, -18.499]], atol=1e-9)
    assert (log.heading_deg.tolist(), log.course_deg.tolist()) == ([85, 86], [80, 81])


def test_a_damaged_sentence_is_named_and_passed_over(log_of, caplog):
    log = log_of(NMEA.replace("3354.0600", "3854.0600") + "$GNGGA,000001.00,3354.1,S,018")

    assert len(log.time_s) == 1
    assert "1 damaged sentences, the first on line 5" in caplog.text


def test_nmea_without_a_date_keeps_counting_past_midnight(log_of):
    log = log_of("".join(line for line in NMEA.splitlines(True) if "GGA" in line))
    assert (log.clock, log.time_s.tolist()) == ("day", [86_399, 86_400])


def test_a_gpx_file_that_breaks_off_keeps_its_points(log_of, caplog):
    assert len(log_of(GPX[:-60]).time_s) == 1
    assert "breaks off" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]><gpx>&a;</gpx>', "declares XML entities"),
        ('<gpx><trk><trkpt lat="1" lon="2"/></trk></gpx>', "no position with a time"),
        (GPX.replace("-33.901", "north"), "trkpt 2 cannot be read"),
        ("a,b\n1,2\n", "not a navigation log"),
    ],
)
def test_an_unusable_log_is_refused(log_of, text, message):
    with pytest.raises(ValueError, match=message):
        log_of(text)
