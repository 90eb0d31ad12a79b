"""The size of a one-hour FM run's report, the memory to build it, and the time to open it.

    python benchmarks/report_size.py [RUN] [--hours H] [--keep FOLDER]

A scored run, by default one simulated minute of FM, is laid end to end, with new tracks and
aircraft in each copy. Every map is compressed alone, so repeating them saves nothing.
"""

import argparse
import math
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

from pipeline.radar.runs import run_radar
from pipeline.scoring import score_run
from pipeline.simulation import build_scene, simulate_radar, site_settings
from recordings.run_folder import RunFolder
from recordings.stage_file import Table, write_stage

SCENE = {"seconds": 60}


def simulated_run(work: Path) -> RunFolder:
    folder, name = RunFolder(work / "minute"), work / "sky"
    simulate_radar(SCENE, name, force=True)
    run_radar([name.with_suffix(".sigmf-meta")], folder, site_settings(build_scene(SCENE)))
    score_run(folder, [name.with_suffix(".truth.csv")], {})
    return folder


def repeated(short: RunFolder, long: RunFolder, seconds: float) -> None:
    with short.open("detections") as scans, short.open("tracks") as tracks:
        length_s = scans.count("scans") * scans.header.meta["step_s"]
        steps = {"time_s": length_s, "track_id": tracks.read("tracks")["track_id"].max(initial=0)}
    copies = math.ceil(seconds / length_s)
    long.path.mkdir(exist_ok=True)
    for stage in filter(short.has, ("display", "detections", "tracks", "score")):
        with short.open(stage) as reader:
            header, tables = reader.header, {name: reader.read(name) for name in reader.tables}
        if stage == "score":
            steps["target"] = len(header.meta["targets"])
            header = replace(
                header, meta=header.meta | {"targets": header.meta["targets"] * copies}
            )
        layout = {name: Table(rows.dtype, rows.shape[1:]) for name, rows in tables.items()}
        with write_stage(long.file(stage), header, layout) as writer:
            for _ in range(copies):
                for name, rows in tables.items():
                    writer.append(name, rows.copy())
                    for field in steps.keys() & set(rows.dtype.names or ()):
                        rows[field] += steps[field] * (field != "target" or rows[field] >= 0)


def build(folder: RunFolder, path: Path) -> tuple[float, float]:
    """The command's CPU time [s] and peak memory [MB]."""
    command = [sys.executable, "-m", "pipeline", "report", str(folder.path), "-o", str(path)]
    process, cpu_s, peak = psutil.Popen(command, stdout=subprocess.DEVNULL), 0.0, 0
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
        time.sleep(0.005)
    if process.returncode:
        sys.exit("the report failed")
    return cpu_s, peak / 1e6


def open_in_browser(path: Path) -> tuple[float, float, float]:
    """Seconds until the map shows, until every panel does, and for one step of the slider."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(path.resolve().as_uri(), wait_until="commit")
        marks = []
        for selector in ("[data-panel=map][data-time]", "body[data-state=ready]"):
            page.wait_for_selector(selector)
            marks.append(page.evaluate("performance.now()") / 1e3)
        began = time.perf_counter()
        for frame in range(10):
            page.get_by_label("Time", exact=True).fill(str(frame))
            page.wait_for_selector("body[data-state=ready]")
        return marks[0], marks[1], (time.perf_counter() - began) / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", nargs="?", type=Path, help="a radar run to repeat")
    parser.add_argument("--hours", type=float, default=1.0)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the long run")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        short = RunFolder(given.run) if given.run else simulated_run(work)
        long = RunFolder(given.keep or work / "long")
        repeated(short, long, 3600 * given.hours)
        print("Run     Size MB  Build CPU s  Peak MB  Map shown s  All shown s  Slider step s")
        rows = []
        for name, folder, path in (
            ("short", short, work / "short.html"),
            (f"{given.hours:g} h", long, long.path / "report.html"),
        ):
            cpu_s, peak_mb = build(folder, path)
            rows.append((path.stat().st_size / 1e6, cpu_s, peak_mb, *open_in_browser(path)))
            print("{:<7}{:8.1f}{:13.1f}{:9.0f}{:13.2f}{:13.2f}{:15.2f}".format(name, *rows[-1]))
        ratios = (b / a for a, b in zip(*rows, strict=True))
        print("{:<7}{:8.1f}{:13.1f}{:9.1f}{:13.2f}{:13.2f}{:15.2f}".format("ratio", *ratios))


if __name__ == "__main__":
    main()
