"""How soon a hunt's page shows each bearing's fix, and how good that fix is.

python benchmarks/hunt.py latency     needs Chromium, and takes about three minutes
python benchmarks/hunt.py accuracy
"""

import math
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1]))

from commensal import separate_bearings, track_bearings
from pipeline.console.wording import format_table
from tests.standins.drives import drive, kraken_rows
from tracking.ellipses import CHI2_95
from tracking.live_fix.fixer import LiveFixer

TIMED_S, HOUR_S, SEEDS = 30, 3600, range(1000, 1050)
FIELD = {"mount_deg": 5, "multipath": 0.3, "wander_deg": 3, "stops": True}
DRIVES = {
    "3° of noise": {},
    "and a mount crooked by up to 5°": {"mount_deg": 5},
    "and 30% multipath": {"mount_deg": 5, "multipath": 0.3},
    "the same with a line array": {"mount_deg": 5, "multipath": 0.3, "line": True},
    "ring, with stops and a wandering 3°": FIELD,
    "the same for 90 s": FIELD | {"seconds": 90},
    "the same for an hour": FIELD | {"seconds": HOUR_S},
    "three foxes, crooked, 10% multipath": {"foxes": 3, "mount_deg": 5, "multipath": 0.1},
    "three foxes, with all the ring's troubles": FIELD | {"foxes": 3},
}
#: Notes the time of the frame after each redrawing of the map, and how many bearings it shows.
WATCH = """() => {
    window.drawn = [];
    new MutationObserver(() => {
        const count = +document.body.dataset.mapped;
        requestAnimationFrame(() => drawn.push([count, Date.now() / 1e3]));
    }).observe(document.body, {attributeFilter: ["data-mapped"]});
}"""


def timed(page, log, rows, first, rate_hz):
    """Append rows at their own pace, and give each one's delay to the drawn map [s]."""
    written, start_s = [], time.time()
    for k, row in enumerate(rows):
        page.wait_for_timeout(max(1e3 * (start_s + k / rate_hz - time.time()), 0))
        written.append(time.time())
        log.write(row)
    page.wait_for_function(f"drawn.at(-1)?.[0] >= {first + len(rows)}", timeout=300e3)
    counts, times_s = np.array(page.evaluate("drawn")).T
    return times_s[np.searchsorted(counts, first + 1 + np.arange(len(rows)))] - written


def latency_rows(browser, folder, rate_hz):
    rows = kraken_rows(drive(1, seconds=HOUR_S + TIMED_S, rate_hz=rate_hz, multipath=0.2))
    command = ["hunt", "--kraken", folder / "log.csv", "-o", folder / "run", "--port", "0"]
    with (folder / "log.csv").open("w", buffering=1) as log, (folder / "said").open("w+") as said:
        process = psutil.Popen([sys.executable, "-m", "commensal", *command], stdout=said)
        try:
            while not (url := re.search(r"http://\S+/", Path(said.name).read_text())):
                if process.poll() is not None:
                    raise subprocess.CalledProcessError(process.returncode, command)
                time.sleep(0.1)
            page = browser.new_page(viewport={"width": 390, "height": 760})
            page.goto(url[0])
            page.evaluate(WATCH)
            done = 0
            for name, first in [("start", 1), ("an hour", HOUR_S * rate_hz)]:
                log.writelines(rows[done:first])
                page.wait_for_function(f"drawn.at(-1)?.[0] >= {first}", timeout=600e3)
                done, before_s = first + TIMED_S * rate_hz, sum(process.cpu_times()[:2])
                delays_s = timed(page, log, rows[first:done], first, rate_hz)
                share = (sum(process.cpu_times()[:2]) - before_s) / TIMED_S
                size_kb = len(page.request.get(url[0] + "page/hunt").body()) / 1e3
                figures = np.median(delays_s), delays_s.max(), share, size_kb
                yield f"{rate_hz} Hz, {name}", *map(float, figures), process.memory_info().rss / 1e6
            page.close()
        finally:
            process.terminate()
            process.wait()


def latency():
    rows = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for rate_hz in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                rows += latency_rows(browser, Path(folder), rate_hz)
    header = "Bearings", "Median, s", "Worst, s", "Cores", "Map, kB", "Memory, MB"
    print(format_table("From a row in the log to its fix on the map", header, rows))


def outcomes(route):
    """For each fox: the nearest live fix's miss, whether its ellipse holds, and tma's figures."""
    fixer, angles = LiveFixer(), np.radians([route.bearing_deg, route.mirror_deg]).T
    for time_s, place, (bearing, mirror) in zip(
        route.time_s, route.observer_m, angles, strict=True
    ):
        fixer.add(time_s, tuple(place), bearing, mirror_rad=mirror)
    fixes, log = fixer.solve(), (route.time_s, route.bearing_deg, route.observer_m)
    if len(route.foxes_m) > 1:
        offline_m = separate_bearings(*log).positions_m
    else:
        offline_m = track_bearings(*log, mirror_deg=route.mirror_deg, filter="fix").state[-1:, :2]
    for fox_m in route.foxes_m:
        fix = min(fixes, key=lambda each: math.dist(each.position_m, fox_m))
        later_m = offline_m[np.nan_to_num(np.hypot(*(offline_m - fox_m).T), nan=np.inf).argmin()]
        holds = [
            off @ np.linalg.solve(fix.covariance, off) < CHI2_95
            for off in (fix.position_m - fox_m, fix.position_m - later_m)
        ]
        misses_m = math.dist(fix.position_m, fox_m), math.dist(later_m, fox_m)
        major_m = math.sqrt(CHI2_95 * np.linalg.eigvalsh(fix.covariance)[-1])
        yield *misses_m, major_m, *holds, len(fixes) == len(route.foxes_m)


def accuracy():
    rows = []
    for name, troubles in DRIVES.items():
        found = np.array([row for seed in SEEDS for row in outcomes(drive(seed, **troubles))])
        shares = (f"{share:.0%}" for share in found[:, 3:].mean(axis=0))
        rows.append((name, *np.nanmedian(found[:, :3], axis=0).tolist(), *shares))
    header = "Drive", "Miss, m", "Offline", "Ellipse, m", "Holds truth", "Holds offline", "Count"
    print(format_table(f"Medians and shares of {len(SEEDS)} drives of ten minutes", header, rows))


if __name__ == "__main__":
    {"latency": latency, "accuracy": accuracy}[sys.argv[1] if sys.argv[1:] else "latency"]()
