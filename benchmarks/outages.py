"""How ``commensal monitor`` comes through lost receivers, kills and full disks.

    python benchmarks/outages.py resume [KIND ...]
    python benchmarks/outages.py faults [--count 50] [--seed 0] [--kind KIND] [--disk FOLDER]

`resume` loses each stand-in receiver for 10 s in real time, then kills and restarts the monitor,
and times how soon a track is continued. `faults` strikes at random moments. Its FOLDER must be a
small filesystem of its own, since it is filled; without one, a limit on file size stands in.
"""

import argparse
import os
import re
import resource
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from hardware.simulated import default_source
from recordings.radar_tables import Status
from recordings.stage_file import StageReader
from tests.standins.monitors import Monitor, exported
from tests.standins.outages import RATE_HZ, Receiver, losable
from tests.standins.scene import samples_of

KINDS = (
    *("rtl_tcp", "rtl_tcp:silent", "heimdall", "heimdall:silent", "usb"),
    *("soapy", "soapy:throw", "soapy:abort", "soapy:hang"),
)
FAULTS = ("kill", "kill of the worker", "disconnection", "full disk")
CODES = ("receiver_lost", "cannot_store", "worker_failed")
OUTAGE_S, SCENE_S = 10, 60
MOST_DISK_BYTES = 1 << 30


class Trial:
    """One command, started again and again, and the intervals that it said it had stored."""

    def __init__(self, site: Path, receiver: Receiver, *flags: object) -> None:
        self.site, self.receiver, self._flags = site, receiver, (*receiver.flags, *flags)
        self.n_stored = 0
        self.monitor = Monitor(site, *self._flags, env=receiver.env)

    def kill(self) -> None:
        self.n_stored += self.monitor.n_stored()
        self.monitor.end(signal.SIGKILL)

    def restart(self) -> None:
        self.monitor = Monitor(self.site, *self._flags, env=self.receiver.env)

    def verdict(self) -> str:
        """Stop it, read every file whole, and count the intervals of one export."""
        self.n_stored += self.monitor.n_stored()
        assert self.monitor.end() == 0, self.monitor.printed
        files, n_empty = list(self.site.rglob("*.h5")), 0
        for path in files:
            with StageReader(path) as reader:
                reader.verify()
                if path.stem == "detections":
                    scans = reader.read("scans")
                    n_empty += np.sum(scans["n_detections"][scans["status"] < Status.SLIP] == 0)
        rows = exported(self.site, "detections")
        assert len({tuple(row.values()) for row in rows}) == len(rows), "a row is repeated"
        n_found = len({row["time_utc"] for row in rows})
        counts = f"{self.n_stored} reported, {n_found} exported, {n_empty} with no echo"
        assert n_found + n_empty >= self.n_stored, counts
        return f"{counts}; {len(files)} files whole"


def resume(kind: str, channels: np.ndarray, folder: Path) -> str:
    with losable(kind, channels, folder) as receiver:
        trial = Trial(folder / "site", receiver)
        with ExitStack() as cleanup:
            cleanup.callback(lambda: trial.monitor.end(signal.SIGKILL))
            trial.monitor.wait_for("tracks")
            receiver.lose()
            time.sleep(OUTAGE_S)
            assert trial.monitor.get("health")[0] == 503
            receiver.restore()
            back_s = time.monotonic()
            trial.monitor.wait(
                lambda: (now := trial.monitor.metrics())["tracks"] and now["healthy"]
            )
            after_loss_s = time.monotonic() - back_s
            trial.kill()
            back_s = time.monotonic()
            trial.restart()
            trial.monitor.wait_for("tracks")
            after_kill_s = time.monotonic() - back_s
            return f"{kind:16} {after_loss_s:6.1f} {after_kill_s:6.1f}   {trial.verdict()}"


@contextmanager
def full_disk(disk: Path | None, worker: int) -> Iterator[None]:
    if disk is None:
        usual = resource.prlimit(worker, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        yield
        with suppress(ProcessLookupError):
            resource.prlimit(worker, resource.RLIMIT_FSIZE, usual)
        return
    with tempfile.TemporaryFile(dir=disk, buffering=0) as filler:
        with suppress(OSError):
            while filler.write(bytes(1 << 16)):
                pass
        yield


def strike(trial: Trial, fault: str, lasts_s: float, disk: Path | None) -> None:
    """An outage or a full disk goes on for `lasts_s` after the monitor has met it."""
    monitor = trial.monitor
    if fault == "kill":
        trial.kill()
        trial.restart()
    elif fault == "disconnection":
        trial.receiver.lose()
        monitor.wait_for("receiver_lost")
        time.sleep(lasts_s)
        trial.receiver.restore()
    else:
        worker = monitor.wait(lambda: monitor.children()[1:])[-1]
        if fault == "kill of the worker":
            os.kill(worker, signal.SIGKILL)
        else:
            with full_disk(disk, worker):
                monitor.wait(
                    lambda: monitor.metrics()["cannot_store"] or worker not in monitor.children()
                )
                time.sleep(lasts_s)


def faults(args: argparse.Namespace, channels: np.ndarray, folder: Path) -> None:
    """Most faults wait for intervals to flow; the others strike during the recovery."""
    rng, struck = np.random.default_rng(args.seed), Counter[str]()
    with (
        losable(args.kind, channels, folder) as receiver,
        tempfile.TemporaryDirectory(dir=args.disk) as place,
        ExitStack() as cleanup,
    ):
        trial = Trial(Path(place), receiver, "--cpi", 0.25, "--rotate", 2)
        cleanup.callback(lambda: trial.monitor.end(signal.SIGKILL))
        for number, fault in enumerate([*rng.choice(FAULTS, args.count), None]):
            if rng.random() < 0.6 or not (number and fault):
                before = trial.monitor.n_stored()
                trial.monitor.wait(lambda before=before: trial.monitor.n_stored() > before + 2)
            if fault:
                time.sleep(rng.uniform(0, 2))
                strike(trial, fault, rng.uniform(0, 2), args.disk)
                struck[str(fault)] += 1
        trial.monitor.wait_for("healthy")
        log = (trial.site / "monitor.log").read_text()
        logged = {code: log.count(f"Fault {code} started") for code in CODES}
        print(
            f"Struck: {dict(struck)}\nLogged: {logged}", *re.findall("lost .* disk", log), sep="\n"
        )
        print(f"Intervals: {trial.verdict()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("trial", choices=("resume", "faults"))
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", default="heimdall", choices=KINDS)
    parser.add_argument("--disk", type=Path)
    args = parser.parse_args()
    if (
        args.disk
        and (os.statvfs(args.disk).f_blocks * os.statvfs(args.disk).f_frsize) > MOST_DISK_BYTES
    ):
        parser.error("--disk will be filled, so give a filesystem of under 1 GiB")
    channels = samples_of(default_source(SCENE_S, rate_hz=RATE_HZ))
    if args.trial == "faults":
        with tempfile.TemporaryDirectory() as folder:
            return faults(args, channels, Path(folder))
    print("Seconds until a track is continued, after the receiver's return and after a kill:")
    for kind in args.kinds:
        with tempfile.TemporaryDirectory() as folder:
            print(resume(kind, channels, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
