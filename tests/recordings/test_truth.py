import json

import numpy as np
import pytest

from recordings.truth import read_truth

NOON = 1709294400  # 2024-03-01T12:00:00Z
PLANE = {
    **{"hex": "4CA73B", "flight": "RYR3NC  ", "lat": 51.5, "lon": -0.25, "seen_pos": 2, "seen": 2},
    **{"alt_baro": 9000, "alt_geom": 10000, "gs": 360, "track": 90, "baro_rate": -600},
}
OTHERS = [{"hex": "aaaaaa", "lat": 51, "lon": 0, "alt_baro": "ground"}, {"hex": "bbbbbb"}, 7]
SBS_HEAD = "MSG,{},1,1,4CA73B,1,2024/03/01,12:00:00.000,2024/03/01,12:00:00.100,"
FILES = {
    "aircraft.json": json.dumps({"now": NOON + 2, "aircraft": [PLANE, *OTHERS]}),
    "port.json": json.dumps({"now": NOON + 2, **PLANE}) + "\n",
    "sbs.txt": "\r\n".join(
        [
            "AIR,,1,1,4CA73B,1,2024/03/01,12:00:00.000,2024/03/01,12:00:00.000",
            SBS_HEAD.format(1) + "RYR3NC  ,,,,,,,,,,,",
            SBS_HEAD.format(3) + ",10000H,,,51.5,-0.25,,,0,,0,0",
            SBS_HEAD.format(4) + ",,360,90,,,-600,,,,,0",
            "MSG,3,1,1,4CA7",
        ]
    ),
    "traffic.csv": (
        "timestamp,icao24,latitude,longitude,groundspeed,track,vertical_rate,callsign,altitude,"
        "geoaltitude\n2024-03-01 12:00:00+00:00,4ca73b,51.5,-0.25,360,90,-600,RYR3NC,9000,10000\n"
    ),
    "units.csv": (
        "time,icao24,lat,lon,Velocity (kts),heading,vertrate,callsign,Geo altitude (m)\n"
        f"{NOON},4ca73b,51.5,-0.25,360,90,-600,RYR3NC,3048\n"
    ),
    "opensky.csv": (
        "time,icao24,lat,lon,velocity,heading,vertrate,callsign,onground,baroaltitude,geoaltitude,"
        f"lastposupdate\n{NOON},4ca73b,51.5,-0.25,185.2,90,-3.048,RYR3NC  ,False,2743,3048,{NOON}\n"
        f"{NOON + 10},4ca73b,51.5,-0.25,,,,RYR3NC  ,False,2743,3048,{NOON}000\n"
        f"{NOON},aaaaaa,51,0,5,0,0,,True,0,0,{NOON}\n{NOON},bbbbbb,,,,,,,False,,,\n"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_flight_in_si_units(tmp_path, name):
    (tmp_path / name).write_text(FILES[name])
    (flight,) = read_truth([tmp_path / name])
    assert (flight.id, flight.callsign) == ("4ca73b", "RYR3NC")
    np.testing.assert_allclose(flight.positions, [[NOON, 51.5, -0.25, 3048]], rtol=0, atol=1e-6)
    np.testing.assert_allclose(flight.velocities, [[NOON, 185.2, 0, -3.048]], rtol=0, atol=1e-6)


def test_sbs_in_local_time(tmp_path):
    (tmp_path / "log").write_text(FILES["sbs.txt"])
    assert read_truth([tmp_path / "log"], zone="+02:00")[0].positions[0, 0] == NOON - 7200


def test_a_folder_of_snapshots_is_one_log(tmp_path):
    for k in (2, 0, 1):
        snapshot = {"now": NOON + 2 + k, "aircraft": [PLANE]}
        (tmp_path / f"history_{2 - k}.json").write_text(json.dumps(snapshot))
    (tmp_path / "receiver.json").write_text('{"version": "x"}')
    assert (read_truth([tmp_path])[0].positions[:, 0] - NOON).tolist() == [0, 1, 2]


def test_simulated_truth_is_grouped_and_sorted(tmp_path):
    (tmp_path / "t").write_text("target,time_s,range_m,doppler_hz\nb,1,5,6\n=1+1,0,1,2\nb,0,3,4\n")
    found = {flight.id: flight.rows[:, :3].tolist() for flight in read_truth([tmp_path / "t"])}
    assert found == {"=1+1": [[0, 1, 2]], "b": [[0, 3, 4], [1, 5, 6]]}


@pytest.mark.parametrize(
    ("content", "message"),
    [("target,time_s,range_m\na,1,2\n", "no column doppler_hz"), ('{"a": 1}', "not from aircraft")],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "t").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_truth([tmp_path / "t"])


@pytest.mark.parametrize(
    ("heading", "speed", "height"),
    [("velocity", 360, 10_000), ("groundspeed", 185.2, 3048), ("velocity", 666.72, 3048)],
)
def test_the_positions_show_the_units_whatever_the_headings(tmp_path, heading, speed, height):
    rows = [f"{NOON + t},abc123,{185.2 * t / 110_574},0,{speed},0,{height}" for t in range(5)]
    path = tmp_path / "flights.csv"
    path.write_text("\n".join([f"time,icao24,lat,lon,{heading},heading,geoaltitude", *rows]))
    (flight,) = read_truth([path])
    np.testing.assert_allclose(flight.positions[:, 3], 3048)
    np.testing.assert_allclose(flight.velocities[:, 2], 185.2)


def test_heights_that_no_aircraft_reaches_in_metres_are_feet(tmp_path):
    (tmp_path / "a.csv").write_text(f"time,icao24,lat,lon,altitude\n{NOON},abc123,51,0,35000\n")
    assert read_truth([tmp_path / "a.csv"])[0].positions[0, 3] == pytest.approx(10_668)
