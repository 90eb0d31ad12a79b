"""A one-hour FM run's report: its size, its cost and the time to open it; and the live delay.

    python benchmarks/report_size.py [RUN] [--hours H] [--keep FOLDER]

A scored run, by default one simulated minute of FM, is laid end to end, with new tracks and
aircraft in each copy. Every map is compressed alone, so repeating them saves nothing.
"""

import argparse
import itertools
import math
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import psutil
from playwright.sync_api import Page, sync_playwright

from recordings.run_folder import RunFolder
from recordings.stage_file import StageWriter, Table, write_stage

COMMENSAL = (sys.executable, "-m", "pipeline")
STAGES = ("display", "detections", "tracks", "aircraft", "score")
IDS_PER_COPY = 1001
LIVE_INTERVALS = 12
FIRST_PANEL = ".part:first-child .panel:first-child"  # the range-Doppler map, or the aircraft's
COLUMNS = (
    *("Report size (MB)", "CPU time to build it (s)", "Peak memory to build it (MB)"),
    *("Until the map shows (s)", "Until every panel shows (s)", "One step of the slider (s)"),
    *("Live page: median delay (s)", "Live page: longest delay (s)"),
)


def simulated_run(work: Path) -> RunFolder:
    def commensal(words: str) -> str:
        return subprocess.check_output([*COMMENSAL, *words.split()], cwd=work, text=True)

    site = re.findall(r"--tx \S+ \S+ \S+", commensal("simulate --seconds 60 -o sky"))[0]
    commensal(f"run sky.sigmf-meta -o minute {site}")
    commensal("score minute --truth sky.truth.csv")
    return RunFolder(work / "minute")


@contextmanager
def repeated(short: RunFolder, long: RunFolder, seconds: float) -> Iterator[Callable[[], float]]:
    """Write the long run, and yield a function that adds an interval and returns its time."""
    pairs = [(short, long), *((each, long.station(each.path.name)) for each in short.stations())]
    with pairs[-1][0].open("detections") as scans:
        length_s = scans.count("scans") * scans.header.meta["step_s"]
    copies, displays, added = math.ceil(seconds / length_s), [], itertools.count()

    def grow() -> float:
        i = next(added)
        for writer, upcoming in displays:
            for name in ("levels", "scans"):
                writer.append(name, upcoming[name][i : i + 1])
            writer.commit()
        return float(upcoming["scans"]["time_s"][i])

    with ExitStack() as files:
        for (source, target), stage in itertools.product(pairs, STAGES):
            if source.has(stage):
                copied = files.enter_context(_copied(source, target, stage, copies, length_s))
                displays += [copied] * (stage == "display")
        yield grow


@contextmanager
def _copied(
    short: RunFolder, long: RunFolder, stage: str, copies: int, length_s: float
) -> Iterator[tuple[StageWriter, dict]]:
    """Repeat one file, and yield its writer and the rows of one more copy."""
    with short.open(stage) as reader:
        header, tables = reader.header, {name: reader.read(name) for name in reader.tables}
    steps = {"time_s": length_s, "track_id": IDS_PER_COPY, "aircraft_id": IDS_PER_COPY}
    if stage == "score":
        steps["target"] = len(targets := header.meta["targets"])
        header = replace(header, meta=header.meta | {"targets": targets * copies})
    layout = {name: Table(rows.dtype, rows.shape[1:]) for name, rows in tables.items()}
    long.path.mkdir(parents=True, exist_ok=True)
    with write_stage(long.file(stage), header, layout, live=True) as writer:
        for _, (name, rows) in itertools.product(range(copies), tables.items()):
            writer.append(name, rows.copy())
            for field in steps.keys() & set(rows.dtype.names or ()):
                rows[field] += steps[field] * (field != "target" or rows[field] >= 0)
        writer.commit()
        yield writer, tables


def build(folder: RunFolder, path: Path) -> tuple[float, float]:
    """The command's CPU time [s] and peak memory [MB]."""
    command = [*COMMENSAL, "report", str(folder.path), "-o", str(path)]
    process, cpu_s, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0.0, 0
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
        time.sleep(0.005)
    if process.returncode:
        sys.exit("the report failed")
    return cpu_s, peak / 1e6


def opening(page: Page, path: Path) -> tuple[float, float, float]:
    """Seconds until the map shows, until every panel does, and for one step of the slider."""
    page.goto(path.resolve().as_uri(), wait_until="commit")
    marks = []
    for ready in (f"{FIRST_PANEL}[data-time]", "body[data-state=ready]"):
        marks.append(_wait_for(page, ready))
    began = time.perf_counter()
    for frame in range(10):
        page.get_by_label("Time", exact=True).first.fill(str(frame))
        _wait_for(page, "body[data-state=ready]")
    return marks[0], marks[1], (time.perf_counter() - began) / 10


def _wait_for(page: Page, selector: str) -> float:
    found = "s => document.querySelector(s) && performance.now()"
    return page.wait_for_function(found, arg=selector, polling=10).json_value() / 1e3


def live_delays(page: Page, folder: RunFolder, grow: Callable[[], float]) -> tuple[float, float]:
    """The median and the longest wait [s] from an interval's commit until the page shows it."""
    command = [*COMMENSAL, "serve", str(folder.path), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(re.findall(r"http://\S+", server.stdout.readline())[0])
            _wait_for(page, "body[data-state=ready]")
            delays = []
            for _ in range(LIVE_INTERVALS):
                time_s, began = grow(), time.perf_counter()
                _wait_for(page, f'{FIRST_PANEL}[data-time="{time_s}"]')
                delays.append(time.perf_counter() - began)
                time.sleep(max(1 - delays[-1], 0))
            page.goto("about:blank")
        finally:
            server.terminate()
    return statistics.median(delays), max(delays)


def measure(short: RunFolder, long: RunFolder, seconds: float) -> tuple[float, ...]:
    """One row of `COLUMNS`."""
    path = long.path / "report.html"
    with repeated(short, long, seconds) as grow, sync_playwright() as playwright:
        cpu_s, peak_mb = build(long, path)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        built = path.stat().st_size / 1e6, cpu_s, peak_mb
        return *built, *opening(page, path), *live_delays(page, long, grow)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "run", nargs="?", type=Path, help="a run to repeat, of one station or several"
    )
    parser.add_argument("--hours", type=float, default=1.0)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the long run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        short = RunFolder(arguments.run) if arguments.run else simulated_run(work)
        once = measure(short, RunFolder(work / "once"), 1)
        long = measure(short, RunFolder(arguments.keep or work / "long"), 3600 * arguments.hours)
    print(f"{'':<34}{'once':>8}{arguments.hours:>6g} h{'ratio':>8}")
    for name, a, b in zip(COLUMNS, once, long, strict=True):
        print(f"{name:<34}{a:8.2f}{b:8.2f}{b / a:8.1f}")


if __name__ == "__main__":
    main()
