"""What a month's SITE costs to serve, export and report, beside its last two hours.

    python benchmarks/site_month.py [--days 30] [--minutes 2] [--stations 1]

A simulated minute's rows are repeated, in the compact form, as hourly dated runs. The last
day's runs are whole hours; to spare the disk, the earlier ones last only --minutes, without maps.
"""

import argparse
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import commensal
from pipeline.views import api
from pipeline.views.follower import Follower
from recordings.run_folder import RunFolder
from recordings.site import IdFacts, SiteFolder
from recordings.site_retention import Limits, keep_within, run_bytes
from recordings.site_rows import CompactWriter, compact_layout
from recordings.stage_file import StageReader, Table, write_stage

SCENE_S, START = 60, datetime(2026, 3, 1, tzinfo=UTC)
MEASURED = """
import time
from pipeline.cli import main
main(standalone_mode=False)
print(time.process_time(), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def one_minute(work: Path, stations: int) -> Path:
    if stations == 1:
        scene = commensal.simulate(work / "scene", seconds=SCENE_S, aircraft=8)
        return commensal.run(scene, work / "minute", tx=(52.08, 5.15, 381)).path
    scene = commensal.simulate(work / "scene", seconds=SCENE_S, aircraft=8, stations=stations)
    return commensal.run(scene, work / "minute", stations=str(work / "scene.stations.csv")).path


def add_run(site: SiteFolder, minute: Path, hour: int, minutes: int) -> None:
    start = START + timedelta(hours=hour)
    run, first_id = site.new_run(start), site.first_id()
    for path in minute.rglob("*.h5"):
        if path.stem == "display" and minutes < 60:
            continue
        with StageReader(path) as reader:
            header, rows = reader.header, {table: reader.read(table) for table in reader.tables}
        meta = {"start_utc": start.isoformat(), "recording": {"paths": [], "settings": {}}}
        header = replace(header, meta=header.meta | meta | IdFacts(first_id=first_id).as_meta())
        tables = {name: Table(each.dtype, each.shape[1:]) for name, each in rows.items()}
        copy = run.path / path.relative_to(minute)
        copy.parent.mkdir(parents=True, exist_ok=True)
        with write_stage(copy, *compact_layout(header, tables)) as writer:
            for number, (table, each) in itertools.product(range(minutes), rows.items()):
                CompactWriter(writer).append(table, shifted(each, number, first_id))


def shifted(rows: np.ndarray, minute: int, first_id: int) -> np.ndarray:
    rows, ids = rows.copy(), first_id - 1 + 20 * minute
    for name, more in {"time_s": SCENE_S * minute, "track_id": ids, "aircraft_id": ids}.items():
        if name in (rows.dtype.names or ()):
            rows[name] += more
    return rows


def requests(site: SiteFolder) -> str:
    """The CPU time of each, when the newest run has just changed."""
    follower, newest = Follower(RunFolder(site.path), 3600, None), site.runs()[-1].folder
    asks = {"page": follower.page_json}
    for name in ("status", "tracks", "map"):
        asks[name] = lambda name=name: api.ROUTES[f"/api/{name}"](follower, {"start": "-100"})
    times_ms: dict[str, list[float]] = {name: [] for name in asks}
    for _ in range(9):
        os.utime(next(newest.path.rglob("tracks.h5")))
        os.utime(site.path)
        time.sleep(0.1)
        for name, ask in asks.items():
            began_s = time.process_time()
            ask()
            times_ms[name].append(1e3 * (time.process_time() - began_s))
    return ", ".join(f"{name} {statistics.median(ms):.0f} ms" for name, ms in times_ms.items())


def command(*args: object) -> str:
    """Its CPU time and peak memory. A child's ``ru_maxrss`` would begin at this process's."""
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *map(str, args)],
        capture_output=True,
        text=True,
        check=True,
    )
    cpu_s, peak_kb = done.stdout.split()[-2:]
    return f"{float(cpu_s):.0f} s of CPU, {int(peak_kb) / 1e3:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--minutes", type=int, default=2)
    parser.add_argument("--stations", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work, hours = Path(name), 24 * args.days
        minute = one_minute(work, args.stations)
        short, month = SiteFolder(work / "short"), SiteFolder(work / "month")
        for site, first in ((short, hours - 2), (month, 0)):
            site.claim()
            for hour in range(first, hours):
                add_run(site, minute, hour, 60 if hour >= hours - 24 else args.minutes)
        print(f"A day with 8 aircraft: {sum(map(run_bytes, month.runs()[-24:])) / 1e6:.0f} MB")
        for site in (short, month):
            began_s = time.process_time()
            keep_within(site, Limits(), START.timestamp())
            print(f"{len(site.runs())} runs: retention {time.process_time() - began_s:.3f} s")
            print(f"  serve: {requests(site)}", flush=True)
            for suffix in ("csv", "geojson"):
                print(f"  {suffix}: {command('export', site.path, '-o', work / f'a.{suffix}')}")
            print(f"  report: {command('report', site.path)}", flush=True)


if __name__ == "__main__":
    main()
