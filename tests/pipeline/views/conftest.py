import json
import re
import signal
import subprocess
import sys
from http.client import HTTPConnection

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.standins.programs import program


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


class Tab:
    """A page, and what its plots and panels show."""

    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.wait_for_selector("body[data-state=ready]:not(:has(.chart[data-state=drawing]))")

    def panel(self, name):
        return self.page.locator(f"[data-panel={name}]")

    def plot(self, name, expression):
        """Evaluate JavaScript on a panel's plot, which it knows as `plot`."""
        return self.panel(name).locator(".plot").evaluate(f"plot => {expression}")

    def points(self, panel, name):
        trace = self.plot(panel, f"plot.data.find(trace => trace.name === '{name}')")
        return list(zip(trace["x"], trace["y"], strict=True))

    def scene(self, name):
        """What a panel's plan was given to draw, in metres."""
        return self.plot(name, "plot.chart.scene")

    def marks(self, name, symbol):
        return [mark for mark in self.scene(name)["marks"] if mark["symbol"] == symbol]

    def boxes(self, name, selector):
        """The left, top, right and bottom of what the browser drew in a plan, shape (n, 4)."""
        boxes = f"""[...plot.querySelectorAll('{selector}')].map(node => {{
            const [box, frame] = [node, plot].map(each => each.getBoundingClientRect());
            return [box.left, box.top, box.right, box.bottom].map(
                (edge, i) => edge - (i % 2 ? frame.top : frame.left));
        }})"""
        return np.array(self.plot(name, boxes)).reshape(-1, 4)

    def press(self, name, button):
        self.panel(name).get_by_role("button", name=button).click()
        self.settle()

    def echoes(self):
        """The range [km] and Doppler of each cell of the map that is above 20 dB."""
        cells = """plot.data[0].z.flatMap((row, j) => [...row].flatMap((db, i) => db < 20 ? [] :
            [[plot.data[0].x0 + i * plot.data[0].dx, plot.data[0].y0 + j * plot.data[0].dy]]))"""
        return [tuple(cell) for cell in self.plot("map", cells)]

    def slide(self, frame):
        self.page.get_by_label("Time", exact=True).first.fill(str(frame))
        self.settle()


@pytest.fixture
def visit(browser):
    """Open an address. The test fails on any console error, or any request that goes elsewhere."""
    faults, pages = [], []

    def open_tab(url, width=1366, height=768, also=()):
        page = browser.new_page(viewport={"width": width, "height": height})
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
        own = (url, "data:", "blob:", *also)
        page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
        page.goto(url)
        tab = Tab(page)
        tab.settle()
        return tab

    yield open_tab
    for page in pages:
        page.close()
    assert not faults


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"


class Served:
    """The real command, in its own process, on a free loopback port."""

    def __init__(self, *args):
        command = [sys.executable, "-m", "pipeline", "serve", *map(str, args), "--port", "0"]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, preexec_fn=_hear_ctrl_c
        )
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", self.process.stdout.readline())
        self.url, self.port = found[0], int(found[1])

    def request(self, path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=20)
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        answer = response.status, json.loads(response.read())
        connection.close()
        return answer

    def get(self, path):
        status, answer = self.request(path)
        assert status == 200, answer
        return answer


@pytest.fixture
def serve():
    """Start servers, which Ctrl-C must end cleanly. List it before `visit`, to outlast pages."""
    servers = []
    yield lambda *args: servers.append(Served(*args)) or servers[-1]
    for server in servers:
        server.process.send_signal(signal.SIGINT)
        server.process.communicate(timeout=20)
        assert server.process.returncode == 0
