"""The real command in its own process, and its page."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from recordings.bearing_tables import read_bearings
from recordings.run_folder import RunFolder
from tests.standins.drives import START_S, drive, kraken_row, kraken_rows, lat_lon, metres_between


class Hunted:
    def __init__(self, *args):
        command = [sys.executable, "-m", "pipeline", "hunt", *map(str, args), "--port", "0"]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.url = re.search(r"http://127\.0\.0\.1:\d+/", self.process.stdout.readline())[0]

    def until(self, path, condition):
        for _ in range(3600):
            with suppress(HTTPError), build_opener(ProxyHandler({})).open(self.url + path) as reply:
                if condition(answer := json.load(reply)):
                    return answer
            time.sleep(0.05)
        raise AssertionError(answer)


@pytest.fixture
def hunt():
    started = []
    yield lambda *args: started.append(Hunted(*args)) or started[-1]
    for each in started:
        with each.process:
            each.process.kill()


def test_a_phone_shows_the_bearing_fix_and_heat_and_a_kill_loses_nothing(
    hunt, visit, commensal, tmp_path
):
    route, log, run = drive(2, noise_deg=1), tmp_path / "log.csv", tmp_path / "run"
    log.write_text("".join(kraken_rows(route)))
    hunted = hunt("--kraken", log, "-o", run)
    tab = visit(hunted.url, 390, 760)
    with log.open("a") as file:
        file.write(kraken_row(START_S + 600, -35, lat_lon(route.observer_m[-1]), 200))
    tab.page.wait_for_selector("body[data-mapped='601']")
    assert tab.page.inner_text("#hunt-bearing") == "165°"
    assert tab.page.inner_text("#hunt-side") == "35° left"
    assert tab.page.get_attribute(".needle", "transform") == "rotate(325)"
    assert re.search(r"Drive \d{3}° for", tab.page.inner_text("#hunt-advice"))
    assert tab.page.evaluate("document.documentElement.scrollWidth") <= 390
    heat = """(places) => places.map((place) => {
        const {view, scene} = document.getElementById("hunt-map").chart;
        const context = view.contextOf(document.createElement("canvas"));
        scene.underlay(context, view);
        return context.getImageData(...view.pixel(...place), 1, 1).data[3];
    })"""
    places_m = np.array([route.foxes_m[0], route.observer_m[-1]]) - route.observer_m[0]
    at_fox, at_car = tab.page.evaluate(heat, places_m.tolist())
    assert at_fox > 100 and at_car == 0
    tab.page.close()

    state = hunted.until("api/hunt", lambda state: state["fixes"])
    (fix,), (reading,) = state["fixes"], state["bearings"]
    assert metres_between((fix["lat_deg"], fix["lon_deg"]), lat_lon(route.foxes_m[0])) < 50
    assert np.argmax(reading["spectrum_db"]) in range(324, 327)
    hunted.until("api/tma", lambda table: table["rows"][0]["time_s"] == 600)
    assert hunted.until("api/bearings", bool)["count"] == 601
    hunted.process.kill()
    hunted.process.wait()
    assert "1 row" in commensal("export", run, "--what", "fixes", "-o", tmp_path / "fixes.csv")
    again = commensal("hunt", "--kraken", log, "-o", run, "--port", 0, "--seconds", 0.01)
    assert "Going on from the 601 bearings" in again and f"601 bearings in {run}" in again


def test_the_simulated_hunt_points_at_its_transmitter_and_ends_on_a_signal(hunt, tmp_path):
    hunted = hunt("--device", "sim", "--interval", 0.25, "-o", tmp_path)
    (reading,) = hunted.until("api/hunt", lambda state: state["n_bearings"] >= 4)["bearings"]
    hunted.process.send_signal(signal.SIGTERM)
    said = hunted.process.communicate()[0]
    assert hunted.process.returncode == 0 and "to find the range" in said and "Next:" in said
    assert abs(np.argmax(reading["spectrum_db"]) - reading["relative_deg"]) < 3
    with RunFolder(tmp_path).open("bearings") as reader:
        rows = read_bearings(reader).rows
    true_deg = np.degrees(
        np.arctan2(2185 - rows["observer_east_m"], 2470 - rows["observer_north_m"])
    )
    assert (np.abs(rows["bearing_deg"] - true_deg) < 5 * rows["sigma_deg"]).all()
