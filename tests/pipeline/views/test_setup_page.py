"""Setting up from a phone: ``monitor --control`` on stand-in dongles, in Chromium."""

import re
import sys

import pytest
from playwright.sync_api import expect

from hardware.simulated import Scene, SimulatedReceiver
from recordings.site import SiteFolder
from tests.standins.antennas import tunable
from tests.standins.monitors import TIMEOUT_S, Monitor
from tests.standins.scene import samples_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="signals")

RATE_HZ, FREQUENCY_HZ = 250_000, 98_800_000
PATIENTLY = {"timeout": 1000 * TIMEOUT_S}


def press(page, button, **fields):
    for label, text in fields.items():
        page.get_by_label(label.replace("_", " ")).fill(text)
    page.get_by_role("button", name=button).click()
    return page.wait_for_selector(".outcome.good, .outcome.bad").inner_text()


def check_controls(page, monitor, servers, address):
    for token in ("", "not-the-right-token"):
        assert "token" in press(page, "Set gain", Token=token, Gain_1="10")
    page.goto(address)
    expect(page).to_have_url(monitor.url, **PATIENTLY)
    assert "50 dB" in press(page, "Set gain", Gain_1="90")
    assert "24 to 1766 MHz" in press(page, "Tune", Frequency="5")
    assert [(each.gain_db, each.frequency_hz) for each in servers] == [(29.7, FREQUENCY_HZ)] * 2

    assert press(page, "Set gain", Gain_1="20") == "Set gain 29.7 dB, 19.7 dB."
    monitor.wait(lambda: servers[1].gain_db == 19.7)
    level = page.locator("[data-meter=level-1] .readout b")  # 30 steps of 127.5, less 10 dB
    expect(level).to_have_text(re.compile(r"^\u2212(19|20)\.\d$"), **PATIENTLY)


def test_a_dead_antenna_shows_and_only_the_token_changes_anything(browser, tmp_path, commensal):
    channels = samples_of(SimulatedReceiver(Scene(aircraft=(), rate_hz=RATE_HZ, pauses=False), 4))
    with (
        tunable(channels, RATE_HZ, FREQUENCY_HZ) as (servers, flags),
        Monitor(tmp_path, *flags, "--control", "--cpi", 0.25) as monitor,
        browser.new_page(viewport={"width": 390, "height": 844}) as page,
    ):
        errors, asked = [], []
        page.set_default_timeout(PATIENTLY["timeout"])
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: asked.append(request.url))
        address, token = monitor.wait(
            lambda: re.search(r"http\S+#token=(\S+)", monitor.printed)
        ).group(0, 1)
        page.goto(monitor.url)
        page.wait_for_selector("#link.growing")
        expect(page.locator(".spectrum")).to_have_count(2, **PATIENTLY)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        check_controls(page, monitor, servers, address)
        saved = press(page, "Save the last").rpartition(" as ")[2]

        servers[1].plugged_in = False
        assert "Channel 1" in page.wait_for_selector("[data-fault=dead_channel]").inner_text()
        assert page.locator("#link").get_attribute("class") != "growing"
        assert b"dead_channel" in monitor.get("health")[1]

        n_runs = len(SiteFolder(tmp_path).runs())
        assert press(page, "Tune", Frequency="101,1") == "Tuned to 101.1 MHz, in a new run."
        assert [(each.gain_db, each.frequency_hz) for each in servers] == [
            (29.7, 101_100_000),
            (19.7, 101_100_000),
        ]
        assert len(SiteFolder(tmp_path).runs()) > n_runs
        assert monitor.end() == 0

    log = (tmp_path / "monitor.log").read_text()
    assert "Fault dead_channel started" in log and token not in log + "".join(asked)
    assert not errors and all(url.startswith((monitor.url, "data:", "blob:")) for url in asked)
    assert not (tmp_path / "live.json").exists()
    assert "Cancellation" in commensal("run", saved, "--cpi", 0.25, "-o", tmp_path / "again")
