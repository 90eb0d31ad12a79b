"""The map in headless Chromium: aircraft, labels, stations and street tiles."""

import io
import itertools
import math
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from pyproj import Proj

from pipeline.settings.views import TileSettings
from pipeline.views import write_report
from recordings.findings import Finding, save_findings
from tests.pipeline.views.runs import MARKUP, RX, bearing_run
from tests.pipeline.views.skies import (
    MASTS,
    add_truth,
    away,
    flight,
    growing_sky,
    sky_run,
    street_tile,
    write_mbtiles,
)

PATIENCE_MS = 20_000


def _on_map(site, lat, lon):
    return np.array(Proj(proj="aeqd", lat_0=site[0], lon_0=site[1], ellps="WGS84")(lon, lat))


def _policy(tab):
    return tab.page.locator("meta[http-equiv]").get_attribute("content")


def _collisions(tab, panel):
    """Pairs of labels, or of a label and a symbol, that the browser drew over each other."""
    labels, symbols = tab.boxes(panel, ".label"), tab.boxes(panel, ".symbol circle")
    others = np.vstack([labels, symbols, tab.boxes(panel, ":scope > div:not(.pointer)")])
    low, high = (how(labels[:, None], others[None]) for how in (np.maximum, np.minimum))
    shared = (high[..., 2:] - low[..., :2] > 0).all(axis=-1)
    return int(shared.sum()) - len(labels)


def test_aircraft_stations_and_faults_with_no_request(tmp_path, visit):
    site = (69.7, 19.0, 50.0)  # so far north that the map's north is not true north
    folder = sky_run(tmp_path, site=site, excluded=["Wrotham"])
    add_truth(folder, site=site)
    for name in ("Guildford", "Wrotham"):
        save_findings(folder.station(name).path, [Finding("clipping", "It clips.", "Lower it.")])
    tab = visit(write_report(folder).as_uri())

    assert _policy(tab).endswith("img-src data: blob:")
    assert tab.page.locator(".panel").first.get_attribute("data-panel") == "sky"
    clipping, misplaced = tab.page.locator(".problem").all_text_contents()
    assert clipping == "Guildford, Wrotham: It clips. Lower it."
    assert misplaced.startswith("Wrotham: Its echoes do not fit")
    words = tab.panel("sky").locator(".label").all_text_contents()
    assert {"#13,050 m · 200 m/s", "#900? 60%", "#900? 40%", "Receiver", *MASTS} <= set(words)
    assert {"Tromsø", "TOS"} & set(words)
    assert "GeoNames" in tab.panel("sky").locator(".credit").text_content()

    tab.slide(7)
    for mark in tab.marks("sky", "aircraft"):
        now, soon = (
            _on_map(site, row["lat_deg"], row["lon_deg"])
            for row in (flight(site, mark["id"], time) for time in (7, 7.1))
        )
        np.testing.assert_allclose([mark["x"], mark["y"]], now, atol=0.01)
        assert mark["angle"] == pytest.approx(np.degrees(np.arctan2(*soon - now)) % 360, abs=0.01)
    assert [len(tab.marks("sky", each)) for each in ("aircraft", "candidate")] == [3, 2]
    (truth,), (_, named, _) = tab.marks("sky", "truth"), tab.marks("sky", "aircraft")
    assert (truth["x"], truth["y"], truth["about"]) == (named["x"], named["y"], named["label"][0])
    assert "ghosts2" in tab.page.locator(".figures").first.text_content()
    ellipse, trail = (np.array(each["line"]).T for each in tab.scene("sky")["strokes"][1:3])
    radii_m = np.hypot(*(ellipse - trail[-1]).T)
    assert [radii_m.min(), radii_m.max(), len(trail)] == pytest.approx([244.8, 979.1, 8], abs=0.1)

    tab.page.get_by_label("Units").select_option("ft, kt")
    tab.settle()
    row = tab.panel("aircraft").locator("tbody tr").first.locator("td").all_text_contents()
    assert row == ["#1", "10,000", "500", "389", "80", "980 m", "3"]

    assert tab.echoes() == [(12, -50)]  # the stations' clock has followed
    tab.panel("stations").get_by_text("Wrotham").click()
    tab.settle()
    assert tab.echoes() == [(14, -50)]
    ticks = tab.plot("health", "plot.layout.xaxis")
    assert ticks["tickvals"] == [5, 10, 15]
    assert ticks["ticktext"] == ["10:00:05", "10:00:10", "10:00:15"]


@pytest.mark.parametrize("size", [(1366, 768), (360, 740)])
def test_labels_never_collide(tmp_path, visit, size):
    masts = MASTS | {MARKUP: (70, 21.2e3)}
    folder = sky_run(tmp_path, 3, count=40, masts=masts, stations=False)
    tab = visit(write_report(folder).as_uri(), *size)

    assert tab.page.evaluate("document.documentElement.scrollWidth") <= size[0]
    assert tab.page.locator("img").count() == 0
    assert len(tab.boxes("sky", ".label.target")) > 25
    for button in ["Zoom out"] * 2 + ["Zoom in"] * 5:
        assert len(tab.boxes("sky", ".label")) > 3
        assert _collisions(tab, "sky") == 0
        tab.press("sky", button)


def test_a_plan_without_a_place_has_metre_axes_and_can_be_dragged(tmp_path, visit):
    tab = visit(write_report(bearing_run(tmp_path, origin=None)).as_uri())
    plan = tab.panel("bearing-plan")
    assert {"East (km)", "North (km)", "fox"} <= set(plan.locator(".label").all_text_contents())
    assert not plan.locator(".credit").text_content()

    (before,), frame = tab.boxes("bearing-plan", "[data-symbol=dot] circle"), plan.bounding_box()
    tab.page.mouse.move(frame["x"] + 100, frame["y"] + 200)
    tab.page.mouse.down()
    tab.page.mouse.move(frame["x"] + 160, frame["y"] + 240, steps=2)
    tab.page.mouse.up()
    tab.slide(20)  # which leaves the view where it was put
    (after,) = tab.boxes("bearing-plan", "[data-symbol=dot] circle")
    np.testing.assert_allclose(after - before, [60, 40, 60, 40], atol=0.1)

    places = [(0, 0), (51, 0), (-16.8, 179.9), (89, 100)]
    for site, bearing_deg in itertools.product(places, (0, 70, 200)):
        far = away(site, bearing_deg, 300e3)
        projection = f"new Projection({{lat_deg: {site[0]}, lon_deg: {site[1]}}})"
        east, north = expected = _on_map(site, *far)
        assert tab.page.evaluate(f"{projection}.toMap{far}") == pytest.approx(expected, abs=0.5)
        back = tab.page.evaluate(f"{projection}.fromMap({east}, {north})")
        assert _on_map(site, *back) == pytest.approx(expected, abs=0.5)


class _Streets(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.send_response(200)
        self.end_headers()
        numbers = map(int, self.path.removesuffix(".png").split("/")[1:])
        self.wfile.write(street_tile(*numbers, self.server.spot))

    def log_message(self, *args):
        pass


@pytest.fixture
def streets():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Streets) as server:
        server.asked, server.origin = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def _miss_from_the_red_dot(tab, panel, selector):
    """Pixels from the dot in the tiles to our own symbol. Tiles must fill the plan."""
    (box, *_), plan = tab.boxes(panel, f"{selector} circle"), tab.panel(panel).locator(".plot")
    shot = plan.screenshot(style=".chart > :not(.tiles) { display: none }")
    red, _, blue = np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int).T
    assert (np.maximum(red, blue)[8:-8, 8:-8] > 60).all()
    corner = [plan.bounding_box()[name] % 1 for name in "xy"]  # a screenshot has whole pixels
    return math.dist(np.argwhere(red > blue).mean(axis=0) + 0.5 - corner, (box[:2] + box[2:]) / 2)


@pytest.mark.parametrize("site", [(-16.8, 179.9, 0.0), (78.2, 15.6, 0.0)])
def test_a_servers_tiles_lie_under_our_own_geometry(tmp_path, streets, visit, commensal, site):
    folder = sky_run(tmp_path, 2, site=site, masts={"Far": (80, 150e3)}, stations=False)
    streets.spot, address = away(site, 80, 150e3), streets.origin + "/{z}/{x}/{y}.png"
    commensal("report", folder.path, "--tiles", address, "--attribution", MARKUP)
    assert not streets.asked
    tab = visit((tmp_path / "report.html").as_uri(), also=[streets.origin])

    assert _policy(tab).endswith(f"img-src data: blob: {streets.origin}")
    assert MARKUP in tab.panel("sky").locator(".credit").text_content()
    assert _miss_from_the_red_dot(tab, "sky", "[data-symbol=mast]") < 1.5
    assert len(streets.asked) == len(set(streets.asked)) < 40


@pytest.mark.parametrize("live", [False, True])
def test_a_files_tiles_lie_under_the_bearings(tmp_path, serve, visit, live):
    fox = away(RX, math.degrees(math.atan2(1, 4)), math.hypot(1e3, 4e3))
    stored = {  # the finer zoom, which the view would take, has holes that the coarser must fill
        (z, x, y): street_tile(z, x, y, fox)
        for z, xs, ys in ((12, range(2045, 2052), range(1368, 1374)), (13, [4095], [2741]))
        for x, y in itertools.product(xs, ys)
    }
    credit = '<a href="https://streets.example">&copy; Streets</a> <img src="x">and friends'
    path = write_mbtiles(tmp_path / "streets.mbtiles", stored, attribution=credit)
    folder = bearing_run(tmp_path / "run")
    if live:
        tab = visit(serve(folder.path, "--tiles", path).url)
    else:
        tab = visit(write_report(folder, tiles=TileSettings(tiles=str(path))).as_uri())

    assert _policy(tab).endswith("blob: 'self'; connect-src 'self'" if live else "blob:")
    assert "© Streets and friends" in tab.panel("bearing-plan").locator(".credit").text_content()
    assert _miss_from_the_red_dot(tab, "bearing-plan", "[data-symbol=dot]") < 1.5
    tab.press("bearing-plan", "Street tiles")
    assert "Streets" not in tab.panel("bearing-plan").locator(".credit").text_content()


def test_the_live_page_follows_several_stations(tmp_path, serve, visit):
    server = serve(tmp_path / "run")
    tab = visit(server.url)
    with growing_sky(tmp_path / "run") as add:
        expect(tab.panel("aircraft")).to_contain_text("first interval", timeout=PATIENCE_MS)
        for i in range(2):
            add(i)
            expect(tab.panel("sky")).to_have_attribute(
                "data-time", str(i + 0.5), timeout=PATIENCE_MS
            )
        row = flight(RX, 1, 1)
        mark, *_ = tab.marks("sky", "aircraft")
        assert [mark["x"], mark["y"]] == pytest.approx(
            _on_map(RX, row["lat_deg"], row["lon_deg"]), abs=0.01
        )
        assert "Crawley" in tab.panel("sky").text_content()

        save_findings(tmp_path / "run/stations/Guildford", [Finding("hum", "It hums.", "Mend it.")])
        expect(tab.page.locator("#problems")).to_contain_text(
            "Guildford: It hums.", timeout=PATIENCE_MS
        )
        tab.page.get_by_role("button", name="Wrotham").click()
        tab.panel("map").scroll_into_view_if_needed()
        add(2)
        expect(tab.panel("map")).to_have_attribute("data-time", "2.5", timeout=PATIENCE_MS)
        assert tab.echoes() == [(9, -50)]

    (run,) = server.get("/page/data?station=Guildford")["runs"]
    assert ["radar" in station for station in run["sky"]["stations"]] == [False, True, False]
    assert _policy(tab).endswith("img-src data: blob:; connect-src 'self'")
