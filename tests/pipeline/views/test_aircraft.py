"""The aircraft.json overlay, from a stand-in receiver on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from pyproj import Geod, Transformer

from pipeline.views import aircraft
from pipeline.views.follower import Follower
from tests.pipeline.views.runs import RX, START_UNIX_S, TX, radar_run


class _Receiver(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.status is None:
            self.server.released.wait(20)
            return
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Receiver) as server:
        server.status, server.asked, server.released = 200, [], threading.Event()
        server.feed = aircraft.AircraftFeed(f"http://127.0.0.1:{server.server_port}/a.json?b=1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.released.set()
        server.shutdown()


def _snapshot(now_s):
    near = {"hex": "abc123", "lat": 51.15, "lon": 0.1, "alt_geom": 20000, "gs": 400, "track": 30}
    others = [near | {"hex": "fa0000", "lat": 55}, near | {"hex": "600000", "alt_baro": "ground"}]
    return json.dumps({"now": now_s, "aircraft": [near, *others, {"hex": "000001"}]}).encode()


def _range_m(seconds_later):
    lon, lat, _ = Geod(ellps="WGS84").fwd(0.1, 51.15, 30, seconds_later * 400 * 1852 / 3600)
    to_earth = Transformer.from_crs(4979, 4978).transform
    rx, tx, plane = (np.array(to_earth(*place)) for place in (RX, TX, (lat, lon, 20000 * 0.3048)))
    return np.linalg.norm(plane - rx) + np.linalg.norm(plane - tx) - np.linalg.norm(tx - rx)


@pytest.mark.parametrize(("feed_s", "ahead_s", "warned"), [(16.5, 3, False), (1e6, 0, True)])
def test_aircraft_lie_where_geometry_puts_them(tmp_path, receiver, feed_s, ahead_s, warned):
    receiver.body = _snapshot(START_UNIX_S + feed_s)
    receiver.feed.poll()
    overlay = Follower(radar_run(tmp_path), 3600, receiver.feed).aircraft()

    assert [item.name for item in overlay.items] == ["abc123"]
    assert (overlay.note is not None) == warned
    last = {name: column[-1] for name, column in overlay.rows.items()}
    doppler_hz = (_range_m(ahead_s - 0.05) - _range_m(ahead_s + 0.05)) / 0.1 / 2.99792458
    assert last["time_s"] == 19.5
    assert last["range_m"] == pytest.approx(_range_m(ahead_s), abs=2)
    assert last["doppler_hz"] == pytest.approx(doppler_hz, rel=2e-3)  # speed is 0.1% more aloft


def test_without_a_site_the_overlay_names_the_flag(tmp_path, receiver):
    follower = Follower(radar_run(tmp_path, site=False), 3600, receiver.feed)
    assert "--tx LAT LON HEIGHT" in follower.aircraft().note


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (302, b"", "redirects are not followed"),
        (500, b"", "status 500"),
        (200, b"<html>", "not the aircraft.json"),
        (200, b"", "not the aircraft.json"),
        (200, b" " * 3000, "larger than"),
        (None, b"", "timed out"),
    ],
    ids=["redirect", "failure", "page", "empty", "large", "silent"],
)
def test_a_bad_feed_is_reported_and_may_recover(receiver, monkeypatch, status, body, words):
    monkeypatch.setattr(aircraft, "MAX_BYTES", 2000)
    with monkeypatch.context() as patch:
        patch.setattr(aircraft, "TIMEOUT_S", 0.2 if status is None else 20)
        receiver.status, receiver.body = status, body
        receiver.feed.poll()
    assert words in receiver.feed.reports.error

    receiver.status, receiver.body = 200, _snapshot(START_UNIX_S)
    receiver.feed.poll()
    assert receiver.feed.reports.error is None
    assert len(receiver.feed.reports.flights) == 2
    assert receiver.asked == ["/a.json?b=1"] * 2
