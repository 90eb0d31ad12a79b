"""The stations file, the folders' names, and the stations in a header."""

import numpy as np
import pytest

from recordings.stage_file import Header
from recordings.stations import Station, by_carrier, read_stations, stations_of, write_stations

HEADER = "name,frequency_hz,lat_deg,lon_deg,height_m\n"
HILL = Station("Hill", 98.8e6, (51.5, -0.25, 304.8))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.csv").write_text(text, encoding)
    return read_stations(tmp_path / "s.csv")


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "Hill,98800000,51.5,-0.25,304.8",
        HEADER + "Hill,98.8,51.5,-0.25,304.8 m",
        HEADER + "Hill,\"98,800,000\",51°30'N,0°15'W,1000 ft",
        HEADER + "Hill,98.8M,51.5,-0.25,304.8\nAgain,9.88E+07,51.5,-0.25,304.8",
        "Masts\n\nStation;Freq (MHz);Latitude;Lon (W);Altitude\nHill;98,8;51,5;0,25;304,8\n;;;;",
        "Site\tkHz\tLat\tLong\tHeight (ft)\tERP\nHill\t98800\t51.5\t-0.25\t1000\t250",
        "lon,lat,Frequency,NAME,elevation_m\n-0.25,51.5,98.8 MHz,Hill,304.8",
    ],
)
def test_a_station_reads_the_same_however_it_is_spelt(tmp_path, text):
    assert read(tmp_path, text, "utf-16") == (HILL,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "Hill,98800,51.5,-0.25,300", "line 2: frequency_hz '98800' may be Hz or kHz"),
        ("MHz\n98800000", "line 2: MHz '98800000' is no radio frequency"),
        (HEADER + "Hill,-98.8,51.5,-0.25,300", "no radio frequency"),
        (HEADER + "Hill,,51.5,-0.25,300", "line 2: frequency_hz has no value"),
        (HEADER + "Hill,98.8,51.5,,300", "line 2: lon_deg has no value"),
        (HEADER + "Hill,98.8,0,0,0", "at sea"),
        (HEADER + "Hill,98.8,151.5,0,0", "out of range"),
        (HEADER + "Hill,98.8,51.5,0,1e6", "out of range"),
        ("freq,lat\n98.8,51.5", "no column lon_deg"),
        ("freq,lat,lon,Elevation,Mast height\n98.8,51,1,200,90", "both Mast height and Elevation"),
        ("name,lat,lon\nHill,51,1", "no column frequency_hz"),
        (HEADER, "lists 0 stations"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_fault(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_what_is_left_out_is_filled_in_and_said(tmp_path, caplog):
    found = read(tmp_path, HEADER + ",98.8,51.5,1,\nVale,225.648,,,")
    assert found == (Station("98.8 MHz", 98.8e6, (51.5, 1, 0)), Station("Vale", 225.648e6))
    assert "line 2 has no height_m" in caplog.text


def test_shared_names_are_told_apart(tmp_path):
    rows = "Hill,88.1,51,1,9\nhill,90.3,51,1,9\nNet,225.648,51,1,9\nNet,225.648,52,1,9"
    found = read(tmp_path, HEADER + rows)
    assert [s.name for s in found] == ["Hill 88.1 MHz", "hill 90.3 MHz", "Net", "Net 2"]
    assert by_carrier(found)["Net"] == found[2:]


def test_any_names_give_distinct_folders_within_the_run(tmp_path):
    rng, parts = np.random.default_rng(1), ["..", "/", "\\", "a", "A", " 2", "nul", "\0", "é" * 70]
    names = ["".join(rng.choice(parts, rng.integers(0, 4))) for _ in range(300)]
    folders = by_carrier(Station(name, 88e6 + 1e5 * i) for i, name in enumerate(names))
    for name in folders:
        (tmp_path / name).mkdir()
    assert len({path.name.casefold() for path in tmp_path.iterdir()}) == len(names)
    assert "nul" not in folders


def test_written_stations_come_back_and_run_no_formula(tmp_path):
    stations = (HILL, Station('=1+1, "é"', 225.648e6))
    write_stations(tmp_path / "s.csv", stations)
    assert read_stations(tmp_path / "s.csv") == stations
    assert (tmp_path / "s.csv").read_text("utf-8").splitlines()[2].startswith("\"'=1+1")


def test_a_header_gives_its_list_or_else_its_carrier_and_tx():
    def of(settings, **meta):
        return stations_of(Header(stage="tracks", source="", settings=settings, meta=meta))

    listed = [{"name": "Hill", "frequency_hz": 98.8e6, "site": [51.5, -0.25, 304.8]}]
    assert of({}) == ()
    assert of({"tx": None}, frequency_hz=98.8e6) == (Station("98.8 MHz", 98.8e6),)
    assert of({}, frequency_hz=98.8e6, stations=listed) == (HILL,)
    assert of({"tx": [1, 2, 3]}, stations=listed) == (Station("Hill", 98.8e6, (1, 2, 3)),)
    assert of({"tx": [1, 2, 3]}, stations=listed * 2) == (HILL, HILL)
