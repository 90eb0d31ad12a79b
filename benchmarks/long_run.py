"""A day of FM through ``commensal monitor``, as fast as it can be processed.

    python benchmarks/long_run.py [--hours 24] [FLAGS FOR monitor ...]

A stand-in Heimdall repeats two minutes of a simulated scene with six aircraft at 250 kS/s, and
keeps a few seconds ahead of the monitor. The page is asked for all along, as by an open browser.
"""

import argparse
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from hardware.simulated import default_source
from tests.standins.monitors import Monitor
from tests.standins.outages import RATE_HZ, looped_frames
from tests.standins.scene import samples_of
from tests.standins.servers import Heimdall

SCENE_S = 120
LEAD_S = 17.0  # within the monitor's queue
POLL_S = 8.0


class Feeder:
    """Holds back each frame until the monitor is near."""

    def __init__(self) -> None:
        self.monitor: Monitor | None = None
        self.done_s = 0.0

    def __call__(self, end_s: float) -> None:
        while self.monitor and end_s > self.done_s + LEAD_S:
            time.sleep(0.15)
            if monitor := self.monitor:
                self.done_s = monitor.metrics()["intervals_total"]


def site_mb(site: Path) -> float:
    total = 0
    for path in site.rglob("*"):
        try:
            total += path.stat().st_size if path.is_file() else 0
        except FileNotFoundError:
            continue
    return total / 1e6


def follow(monitor: Monitor, hours: int) -> None:
    print("Hour  Supervisor MB  Worker MB  Written MB  Most kept  Page ms  Page kB  Skipped  CPU s")
    for hour in range(1, hours + 1):
        page_ms, most_mb = [], 0.0
        while (now := monitor.metrics())["intervals_total"] < 3600 * hour:
            time.sleep(POLL_S)
            began_s = time.perf_counter()
            status, page = monitor.get("page/data")
            assert status == 200, page
            page_ms.append(1e3 * (time.perf_counter() - began_s))
            most_mb = max(most_mb, site_mb(monitor.site))
        dropped = re.findall(r"Dropped .* \(([\d.]+) MB\)", monitor.printed)
        written_mb = site_mb(monitor.site) + sum(map(float, dropped))
        own, workers = (now[f"{w}process_resident_memory_bytes"] / 1e6 for w in ("", "worker_"))
        cpu_s = now["process_cpu_seconds_total"] + now["worker_process_cpu_seconds_total"]
        print(
            f"{hour:4} {own:14.1f} {workers:10.1f} {written_mb:11.1f} {most_mb:10.1f} "
            f"{statistics.median(page_ms):8.0f} {len(page) / 1e3:8.0f} "
            f"{now['intervals_skipped_total']:8.0f} {cpu_s:6.0f}",
            flush=True,
        )
    print(f"Interruptions: {now['reconnections_total'] + now['worker_restarts_total']}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=24)
    args, flags = parser.parse_known_args()
    channels, feeder = samples_of(default_source(SCENE_S, rate_hz=RATE_HZ)), Feeder()
    with (
        Heimdall(looped_frames(channels, feeder, time.time())) as server,
        tempfile.TemporaryDirectory() as site,
        Monitor(Path(site), "--device", server.device, *flags) as monitor,
    ):
        feeder.monitor = monitor
        try:
            follow(monitor, args.hours)
        finally:
            feeder.monitor = None
        assert monitor.end() == 0, monitor.printed


if __name__ == "__main__":
    main()
