"""Fused aircraft and stations as a page is given them, and as readsb's files."""

import json

import numpy as np
import pytest
from PIL import Image, ImageSequence
from scipy.ndimage import binary_erosion

from pipeline.views import fused, readsb
from pipeline.views.model import describe_run
from pipeline.views.reading import StageFiles
from recordings.aircraft_tables import AIRCRAFT_TABLES, AircraftFacts, PathFacts
from recordings.run_folder import RunFolder
from recordings.stage_file import Header, write_stage
from recordings.truth.flights import FlightLog
from recordings.truth.receivers import read_aircraft_json
from tests.pipeline.views.runs import RX, START_UNIX_S, growing_run, radar_run
from tests.pipeline.views.skies import MASTS, add_truth, away, flight, growing_sky, sky_run


def _sky(folder, **options):
    with StageFiles(folder) as stages:
        return describe_run(stages, **options).sky


def test_a_long_run_keeps_every_aircraft_at_each_frame(tmp_path, monkeypatch):
    folder = sky_run(tmp_path, 103, stations=False)
    add_truth(folder, 103)
    monkeypatch.setattr(fused, "_MAX_ROWS", 60)
    view = _sky(folder)
    assert view.times_s.tolist() == [*np.arange(0.5, 102, 9), 102.5]
    for item in view.aircraft.items:
        assert view.aircraft.rows["time_s"][slice(*item.span)].tolist() == view.times_s.tolist()
    assert view.truth.rows["time_s"].tolist() == view.times_s.tolist()
    assert [item.name for item in view.aircraft.items] == ["", "BAW1", ""]
    assert view.candidates.rows["time_s"].tolist() == view.times_s.repeat(2).tolist()

    monkeypatch.undo()
    latest = _sky(folder, window_s=10)
    assert latest.times_s.tolist() == np.unique(latest.aircraft.rows["time_s"]).tolist()
    assert (len(latest.times_s), latest.aircraft.count) == (11, 3)


def test_stations_that_are_not_fused_say_what_would_place_aircraft(tmp_path):
    folder = RunFolder(tmp_path)
    radar_run(folder.station("a").path, site=False, skipped=range(5, 15))
    radar_run(folder.station("b").path, site=False).file("tracks").write_text("damaged")
    view = _sky(folder)
    assert view.area is None
    assert "--stations FILE.csv" in view.missing["aircraft"]
    assert [each.seen for each in view.stations[0].findings] == ["10 of 20 intervals were skipped."]
    assert "tracks.h5 is damaged" in view.stations[1].problems[0]

    radar_run(folder.station("b").path)
    view = _sky(folder)
    assert [mast.name for mast in view.masts] == ["b"]
    assert f"commensal fuse {tmp_path}" in view.missing["aircraft"]
    assert view.stations[1].radar.site.area == view.area


def test_several_receivers_are_named_and_share_their_masts(tmp_path):
    east, mast = (51.0, 1.0, 0.0), (51.5, 0.5, 200.0)
    ends = (("home: Wrotham", RX), ("farm: Wrotham", east), ("farm: Kent FM", east))
    paths = tuple(PathFacts(name, 90e6, rx, mast, "/elsewhere") for name, rx in ends)
    facts = AircraftFacts(description="", start_utc=None, site=RX, step_s=1.0, paths=paths)
    header = Header(stage="aircraft", source="two", meta=facts.as_meta())
    with write_stage(tmp_path / "aircraft.h5", header, AIRCRAFT_TABLES):
        pass
    view = _sky(RunFolder(tmp_path))
    assert [each.name for each in view.receivers + view.masts] == [
        "home",
        "farm",
        "Wrotham, Kent FM",
    ]
    assert (view.aircraft.count, len(view.times_s)) == (0, 0)


def test_a_tracks_position_is_drawn_over_the_ground_beneath_it(tmp_path):
    lat, lon = away(RX, 90, 100e3)
    with growing_run(tmp_path, live=False) as add:
        add(0, lat_deg=lat, lon_deg=lon, east_m=100_153, north_m=0)  # Cartesian, 10 km up
    with StageFiles(RunFolder(tmp_path)) as stages:
        rows = describe_run(stages).radar.tracks.rows
    assert [rows["east_m"][0], rows["north_m"][0]] == pytest.approx([100e3, 0], abs=0.01)


def test_aircraft_json_follows_a_run_of_several_stations(tmp_path, serve):
    server = serve(tmp_path)
    assert server.get("/data/aircraft.json")["aircraft"] == []
    with growing_sky(tmp_path) as add:
        for i in range(3):
            add(i)
            snapshot = server.get("/data/aircraft.json")
            assert snapshot["now"] == START_UNIX_S + i + 0.5

    row = flight(RX, 1, 2)
    assert [each["hex"] for each in snapshot["aircraft"]] == ["~000001", "~000002", "~000003"]
    assert snapshot["aircraft"][0] == {
        "hex": "~000001",
        "type": "tisb_trackfile",
        "lat": round(row["lat_deg"], 6),
        "lon": round(row["lon_deg"], 6),
        "alt_geom": 10_000,
        "gs": 388.8,
        "track": 80.0,
        "geom_rate": -1000,
        **{"seen_pos": 0, "seen": 0, "mlat": [], "tisb": []},
    }
    assert server.get("/aircraft.json") == snapshot
    receiver = server.get("/data/receiver.json")
    assert [receiver[key] for key in ("refresh", "history", "lat", "lon")] == [1000, 0, 51, 0]

    path, log = tmp_path / "aircraft.json", FlightLog()
    path.write_text(json.dumps(snapshot))
    read_aircraft_json(path, log)
    expected = [START_UNIX_S + 2.5, row["lat_deg"], row["lon_deg"], 3048]
    np.testing.assert_allclose(log.flights()[0].positions, [expected], rtol=0, atol=1e-6)

    status = server.get("/api/status")
    assert (status["stations"], status["intervals"]) == (sorted(MASTS), 3)
    assert server.get("/api/positions")["count"] == 9
    assert server.get("/api/detections?station=Wrotham")["rows"][0]["range_m"] == 7e3
    assert server.request("/api/detections?station=..")[0] == 400


@pytest.mark.parametrize("radar", [".", "stations/a"])
def test_aircraft_json_has_tracks_while_they_have_recent_positions(tmp_path, radar):
    folder = RunFolder(tmp_path)
    with growing_run(tmp_path / radar) as add:
        add(0, lat_deg=51.25, lon_deg=0.5)
        add(4)
        (listed,) = readsb.aircraft_json(folder, 0, lambda *_: 0)["aircraft"]
        assert [listed[key] for key in ("lat", "lon", "seen_pos")] == [51.25, 0.5, 4]
        assert "alt_geom" not in listed  # a track's height is only assumed
        add(30)
        assert readsb.aircraft_json(folder, 0, lambda *_: 0)["aircraft"] == []


def test_an_animation_follows_an_aircraft_or_names_a_station(tmp_path, commensal, refusal):
    folder = sky_run(tmp_path / "run", 101, count=1, stations=False)
    commensal("report", folder.path, "-o", tmp_path / "sky.webp", "--frames", 3)
    with Image.open(tmp_path / "sky.webp") as animation:
        frames = [
            np.asarray(each.convert("RGB"), int) for each in ImageSequence.Iterator(animation)
        ]
    orange = [np.abs(frame - (0xFF, 0xA9, 0x4D)).max(axis=2) < 40 for frame in frames]
    arrows = [binary_erosion(each, np.ones((3, 3))) for each in orange]  # text and trail are thin
    steps = np.diff([np.nonzero(each)[1].mean() for each in arrows])  # it flies east, at one speed
    assert steps[0] == pytest.approx(steps[1], abs=2)
    assert steps[0] > 30

    folder.drop(["aircraft"])
    radar_run(folder.station("a").path)
    assert str(folder.station("a").path) in refusal("report", folder.path, "-o", tmp_path / "a.gif")
