"""The live page and the JSON API, from the real command, over runs that the tests write."""

import json
import socket

import pytest
from playwright.sync_api import expect

from tests.pipeline.views.runs import START_UNIX_S, bearing_run, growing_run, radar_run

PATIENCE_MS = 20_000  # the delay itself is measured in benchmarks/report_size.py


def _shows(tab, time_s):
    expect(tab.panel("map")).to_have_attribute("data-time", str(time_s), timeout=PATIENCE_MS)


def test_the_page_waits_for_a_run_follows_it_and_takes_its_successor(tmp_path, serve, visit):
    feed = tmp_path / "aircraft.json"
    plane = {"hex": "abc123", "flight": "KLM7 ", "lat": 51.1, "lon": 0.1, "alt_geom": 20000}
    snapshot = {"now": START_UNIX_S + 2, "aircraft": [plane | {"gs": 300, "track": 0}]}
    feed.write_text(json.dumps(snapshot))
    server = serve(tmp_path / "run", "--aircraft", feed)
    tab = visit(server.url)
    assert "Waiting for a run" in tab.page.locator("main").text_content()

    with growing_run(tmp_path / "run") as add:
        expect(tab.panel("map")).to_contain_text("first interval", timeout=PATIENCE_MS)
        for i in range(3):
            add(i)
            _shows(tab, i + 0.5)
            assert tab.echoes() == [(5 + i, -50)]
        assert "KLM7" in tab.panel("map").text_content()
        assert [row["name"] for row in server.get("/api/aircraft")["rows"]] == ["KLM7"]

        tab.page.get_by_label("Time", exact=True).fill("0")
        for i in range(3, 140):
            add(i)
        expect(tab.page.get_by_label("Time", exact=True)).to_have_attribute("max", "139")
        _shows(tab, 0.5)  # whoever is looking at the past is left there
        tab.page.get_by_label("Max-hold", exact=True).check()
        tab.page.get_by_role("button", name="Latest").click()
        _shows(tab, 139.5)
        assert tab.echoes() == [(km, -50) for km in range(5, 55)]

    radar_run(tmp_path / "run", 2, source="another")
    _shows(tab, 1.5)
    assert tab.echoes() == [(5, -50), (6, -50)]


def test_the_api_pages_through_a_growing_run(tmp_path, serve):
    server = serve(tmp_path)
    assert server.get("/api/status")["intervals"] == 0
    assert server.request("/api/tracks") == (
        404,
        {"error": f"{tmp_path} has no tracks yet; run `commensal track {tmp_path}`"},
    )
    with growing_run(tmp_path, skipped=[1]) as add:
        for i in range(5):
            add(i)
        before, first = server.get("/api/status"), server.get("/api/detections?limit=3")
        add(5)
        status, rest = server.get("/api/status"), server.get("/api/detections?start=3")

    assert (before["intervals"], status["intervals"], status["time_s"]) == (5, 6, 5.5)
    assert before["revision"] != status["revision"]
    assert status["stages"] == dict.fromkeys(("display", "detections", "tracks"), "current")
    assert (first["next"], rest["next"], rest["count"]) == (3, 5, 5)
    assert [row["range_m"] for row in first["rows"] + rest["rows"]] == [5e3, 7e3, 8e3, 9e3, 10e3]
    assert first["rows"][0]["bearing_deg"] is None
    assert [row["status"] for row in server.get("/api/scans?limit=2")["rows"]] == ["locked", "gap"]
    assert [row["time_s"] for row in server.get("/api/tracks?start=-2")["rows"]] == [4.5, 5.5]
    assert server.get("/api/map")["power_db"][10][10] == 30
    assert server.get("/api/map?interval=2")["power_db"][7][10] == 30
    for bad in ("map?interval=6", "tracks?start=x", "tracks?limit=1e9", "scans?start=nan"):
        assert server.request(f"/api/{bad}")[0] == 400

    bearing_run(tmp_path, names=("fox", "hare"))
    assert {row["target_id"] for row in server.get("/api/bearings")["rows"]} == {"fox", "hare"}
    (hare,) = server.get("/api/tma?start=1")["rows"]
    assert (hare["target_id"], hare["east_m"], hare["time_s"]) == ("hare", 2000, 290)


def test_the_server_is_read_only_local_and_not_held_up(tmp_path, serve, refusal):
    folder = radar_run(tmp_path / "run")
    (tmp_path / "private.txt").write_text("private")
    before = {path: path.read_bytes() for path in folder.path.iterdir()}
    server = serve(folder.path)

    with socket.create_connection(("127.0.0.1", server.port)) as stalled:
        stalled.sendall(b"GET /page/plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert stalled.recv(12) == b"HTTP/1.0 200"  # and then reads none of the 5 MB
        assert server.get("/api/status")["intervals"] == 20
    for path in ("/../private.txt", "/page/../../private.txt", "/%2e%2e/private.txt", "/tracks.h5"):
        assert server.request(path)[0] == 404
    for method in ("POST", "PUT", "DELETE"):
        assert server.request("/api/tracks", method)[0] == 405
    for host, status in (("localhost:1", 200), ("[::1]", 200), ("other.example", 403), ("[", 403)):
        assert server.request("/api/status", Host=host)[0] == status
    assert {path: path.read_bytes() for path in folder.path.iterdir()} == before
    assert "another --port" in refusal("serve", folder.path, "--port", server.port)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--aircraft", "no-such-file.json"], "is not a file"),
        (["--aircraft", "ftp://127.0.0.1/aircraft.json"], "http or https"),
        (["--aircraft", "http://127.0.0.1:port/"], "http or https"),
        (["--port", "70000"], "at most 65535"),
    ],
)
def test_bad_flags_are_refused_before_serving(tmp_path, refusal, flags, words):
    assert words in refusal("serve", tmp_path, *flags)
