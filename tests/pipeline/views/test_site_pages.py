"""Reports and the live page over a SITE."""

import shutil
import zlib

import numpy as np
import pytest
from playwright.sync_api import expect

from pipeline.settings.span import SpanSettings
from pipeline.views import api, maps
from pipeline.views.follower import Follower
from recordings.run_folder import RunFolder
from recordings.site import SiteFolder
from recordings.stage_file import StageReader
from tests.pipeline.spans.sites import add_bearing_run, add_run, new_run, radar_run, range_m
from tests.pipeline.views.runs import SHAPE

PATIENCE_MS = 120_000


def _shows(tab, time_s):
    expect(tab.panel("map")).to_have_attribute("data-time", str(time_s), timeout=PATIENCE_MS)


def ask(follower, route, **query):
    return api.ROUTES[f"/api/{route}"](follower, query)


def test_the_live_page_goes_on_across_a_boundary(tmp_path, serve, visit):
    site = tmp_path / "site"
    server = serve(site)
    tab = visit(server.url)
    add_run(site, 0, 3, tx=None)
    _shows(tab, 2.5)
    tab.page.evaluate("window.first = document.querySelector('[data-panel=map]')")
    new_run(site, 3)
    with radar_run(site, 3, tx=None, live=True) as add:
        assert server.get("/api/status")["intervals"] == 3
        add(3.5)
        _shows(tab, 3.5)
        assert tab.echoes() == [(8, -50)]
        tab.page.get_by_label("Time", exact=True).fill("1")
        _shows(tab, 1.5)
        assert tab.echoes() == [(6, -50)]
        assert tab.panel("tracks").locator("tbody tr").count() == 1
    assert tab.page.evaluate("window.first.isConnected")  # the page was never built anew


def test_row_numbers_outlast_the_history_a_restart_and_retention(tmp_path):
    runs = [add_run(tmp_path, 100 * n, 3, n + 1) for n in range(4)]
    times_s = [100 * n + t for n in range(4) for t in (0.5, 1.5, 2.5)]
    follower, seen, start = Follower(RunFolder(tmp_path), 10, None), [], 0
    while rows := (answer := ask(follower, "tracks", start=start, limit=2))["rows"]:
        seen, start = seen + [row["time_s"] for row in rows], answer["next"]
    assert seen == times_s

    shutil.rmtree(runs[0].path)
    runs[1].drop(["display"])
    follower = Follower(RunFolder(tmp_path), 10, None)
    answer = ask(follower, "scans")
    assert (answer["start"], answer["next"], answer["count"]) == (3, 12, 12)
    assert [row["time_s"] for row in answer["rows"]] == times_s[3:]
    status = ask(follower, "status")
    assert (status["intervals"], status["time_s"]) == (12, 302.5)
    assert status["start_utc"] == "2026-03-01T12:00:00Z"
    shown = ask(follower, "map", interval=7)
    assert (shown["time_s"], shown["power_db"][int(range_m(201.5) / 1000)][10]) == (201.5, 30)
    with pytest.raises(ValueError, match="dropped"):
        ask(follower, "map", interval=4)


def test_served_bearings_share_the_newest_origin(tmp_path):
    add_bearing_run(tmp_path, 0, (60.0, 12.0), ("hare", "fox"))
    add_bearing_run(tmp_path, 3, (60.0, 10.0), ("fox",))
    rows = ask(Follower(RunFolder(tmp_path), 3600, None), "bearings")["rows"]
    seen = [(row["target_id"], row["bearing_deg"], row["observer_east_m"]) for row in rows]
    assert seen == [("fox", pytest.approx(45), pytest.approx(0, abs=1e-3))] * 6


def test_a_served_span_holds_only_its_intervals(tmp_path):
    for start in (0, 3, 6):
        add_run(tmp_path, start, 3)
    span = SpanSettings.pick({"from": "2026-03-01 12:00:02", "to": "2026-03-01 12:00:05"})
    follower = Follower(RunFolder(tmp_path), 1, None, span=span)
    assert [row["time_s"] for row in ask(follower, "scans")["rows"]] == [2.5, 3.5, 4.5]
    assert ask(follower, "map", interval=0)["power_db"][int(range_m(2.5) / 1000)][10] == 30


def test_a_request_opens_only_the_latest_runs(tmp_path, monkeypatch):
    for n in range(8):
        add_run(tmp_path, 3000 * n, 1, n + 1)
    opened, real = set(), StageReader.__init__
    monkeypatch.setattr(
        StageReader, "__init__", lambda it, path: opened.add(path) or real(it, path)
    )
    follower = Follower(RunFolder(tmp_path), 3600, None)
    follower.page_json()
    for route in ("status", "map", "tracks"):
        ask(follower, route, start=-1)
    assert {path.parent for path in opened} == {
        run.path for run in SiteFolder(tmp_path).runs()[-3:]
    }


def test_maps_that_are_dropped_during_a_request_leave_the_rest(tmp_path, monkeypatch):
    old, _ = add_run(tmp_path, 0, 60, tx=None), add_run(tmp_path, 60, 1, tx=None)
    follower, real = Follower(RunFolder(tmp_path), 3600, None), maps.held

    def dropping(display, start, stop):
        old.drop(["display"])
        return real(display, start, stop)

    monkeypatch.setattr(maps, "held", dropping)
    levels = np.frombuffer(zlib.decompress(follower.held_map(None, 0, 0, 61)), np.uint8)
    assert np.argwhere(levels.reshape(SHAPE)).tolist() == [[range_m(60.5) / 1000, 10]]


def test_a_report_joins_like_runs_and_names_a_damaged_one(tmp_path, commensal, visit):
    like = {"tx": None, "rate_hz": 250e3}
    runs = [add_run(tmp_path, t, 2, **like) for t in (0, 2, 4, 10)]
    add_run(tmp_path, 20, 2, 2, frequency_hz=90e6, **like)
    runs[0].drop(["display", "detections"])
    runs[1].drop(["display"])
    stored = runs[2].file("display").read_bytes()
    runs[2].file("display").write_bytes(stored.replace(b"\0" * 99 + b"\x78", b"\0" * 99 + b"\x79"))
    assert str(runs[2].file("display")) in commensal("report", tmp_path)
    tab = visit((tmp_path / "report.html").as_uri())
    assert runs[2].path.name in tab.page.locator("#problems").text_content()
    assert "100 MHz" in tab.page.locator("#radar-0").text_content()
    assert "1 gap, of about 4 s" in tab.page.locator("#radar-0").text_content()
    assert "2026-03-01 12:00:20 UTC" in tab.page.locator("#radar-1").text_content()
    assert "90 MHz" in tab.page.locator("#radar-1").text_content()
    expect(tab.page.get_by_label("Time", exact=True).first).to_have_attribute("max", "7")


def test_a_report_of_a_long_site_is_bounded(tmp_path, commensal, refusal):
    add_bearing_run(tmp_path, 0, (60.0, 12.0), ("fox",))
    for hour in range(1, 200):
        (tmp_path / f"2026-03-{2 + hour // 24:02}T{hour % 24:02}0000Z-{hour + 1:06}").mkdir()
    add_bearing_run(tmp_path, 12 * 86_400, (60.0, 10.0), ("fox",))
    assert "last 24 hours" in commensal("report", tmp_path)
    assert "--last 7d" in refusal("report", tmp_path, "--from", "2026-01-01")
