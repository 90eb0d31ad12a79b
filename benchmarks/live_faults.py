"""How soon the live page shows a fault and drops it again, and what the diagnosis costs.

`delay` runs ``monitor`` on stand-in rtl_tcp servers, and watches its page in Chromium. `cost` plays
simulated recordings in real time, and compares the diagnosis with the whole run in CPU time.
"""

import argparse
import contextlib
import io
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parents[1]))

from hardware.simulated.receiver import default_source
from pipeline.cli import main as commensal
from pipeline.watch.flow import Flow
from tests.standins.antennas import tunable
from tests.standins.monitors import Monitor
from tests.standins.scene import samples_of

RATE_HZ, FREQUENCY_HZ = 250_000, 98_800_000
SETTLING_LOOKS = 12
SCENES = {
    "FM at 256 kS/s": (),
    "FM, four surveillance antennas": ("--elements", 4),
    "DAB at 2.048 MS/s": ("--waveform", "dab"),
}


def delays(folder: Path) -> None:
    from playwright.sync_api import sync_playwright

    channels = samples_of(default_source(48, RATE_HZ, FREQUENCY_HZ))
    with (
        tunable(channels, RATE_HZ, FREQUENCY_HZ) as ((reference, surveillance), flags),
        Monitor(folder / "site", *flags) as monitor,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_default_timeout(900e3)
        page.goto(monitor.url)

        def unplug(*servers):
            return lambda on: [setattr(each, "plugged_in", not on) for each in servers]

        def freeze(on):
            monitor.process.send_signal(signal.SIGSTOP if on else signal.SIGCONT)

        troubles = {
            "surveillance antenna unplugged": unplug(surveillance),
            "reference antenna unplugged": unplug(reference),
            "no station": unplug(reference, surveillance),
            "20 dB too much gain": lambda on: reference.settings.update({4: 497 if on else 297}),
            "monitor frozen": freeze,
        }
        for name, switch in troubles.items():
            page.wait_for_selector("#link.growing")
            time.sleep(5)
            seen = []
            for on, selector in ((True, "#link:not(.growing)"), (False, "#link.growing")):
                began_s = time.monotonic()
                switch(on)
                text = page.wait_for_selector(selector).inner_text()
                seen.append(f'"{text}" after {time.monotonic() - began_s:.1f} s')
            print(f"{name}: {', then '.join(seen)}", flush=True)


def cost(folder: Path) -> None:
    def call(*args):
        with contextlib.redirect_stdout(io.StringIO()):
            commensal([str(arg) for arg in args], standalone_mode=False)

    def timed(live, now_s):
        times.append((now_s, time.thread_time(), time.process_time()))
        return untimed(live, now_s)

    untimed = Flow.of
    for name, flags in SCENES.items():
        times = []
        call("simulate", "--seconds", 20, *flags, "-o", folder / "scene", "--force")
        with patch.object(Flow, "of", timed):
            call("run", folder / "scene.sigmf-meta", "--realtime", "-o", folder / "run", "--force")
        wall_s, own_s, all_s = (
            b - a for a, b in zip(times[SETTLING_LOOKS], times[-1], strict=True)
        )
        print(
            f"{name}: {1e3 * own_s / wall_s:.1f} ms a second, of the run's "
            f"{1e3 * all_s / wall_s:.0f} ({own_s / all_s:.1%})",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["delay", "cost"])
    with tempfile.TemporaryDirectory() as scratch:
        {"delay": delays, "cost": cost}[parser.parse_args().what](Path(scratch))
