"""Every command against damaged files, a busy folder and a full disk; and what the checks cost.

python benchmarks/storage.py damage|pairs|full|cost [--folder DIR] [--each 1]

`full` uses a size limit, and also a small filesystem if it may mount one.
"""

import argparse
import contextlib
import re
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from recordings.radar_tables import DETECTION_TABLES
from recordings.stage_file import Header, StageReader, write_stage
from tests.pipeline.storage import trials

DAY = 86_400
ENDLESS = "monitor", "hunt"
OTHER_WRITERS = {
    "live bearings": f"bearings {trials.ARRAY} --realtime -o out/fm --force",
    "simulate": "simulate -o out/a --seconds 2 --force",
    "capture": "capture --device sim --seconds 2 -o out/a --force",
    "convert": "convert fm.sigmf-meta -o out/a --force",
    "export": "export sky --what tracks -o out/a.kml",
    "report": "report radar -o out/a.html",
    "animation": "report radar -o out/a.gif",
}


def damage(each: int) -> None:
    """Each stage file, cut at 100 places and with 100 single bytes changed."""
    for run in ("radar", "fox"):
        print(run, dict(trials.damage_trials(run, 100, each=each)), flush=True)
    station = min(Path("sky/stations").iterdir()).name
    for files in ("*.h5", f"stations/{station}/*.h5"):
        print("sky", files, dict(trials.damage_trials("sky", 100, each=each, files=files)))


def pairs() -> None:
    """Each writer against each other."""
    for first in trials.WRITERS:
        with contextlib.redirect_stdout(None):
            endless(first) if first in ENDLESS else trials.pair_trials(first, trials.WRITERS)
    print(f"{len(trials.WRITERS) ** 2} pairs: each second was refused, and each first is whole")


def endless(first: str) -> None:
    """A writer that runs until Ctrl-C, against the others; also in a run within a site."""
    trials.fresh_copy("none")
    with trials.started(trials.WRITERS[first][1]) as process:
        try:
            while not (files := [*trials.COPY.rglob("*.h5")]):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.1)
            for command in [
                *(each for _, each in trials.WRITERS.values()),
                f"track {files[0].parent}",
            ]:
                refused = trials.invoke(command)
                assert refused.exit_code == 1, (first, command, refused.output)
                assert re.search("written by `commensal |is a site", refused.stderr), refused.output
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()
    for path in files:
        trials.rows_in(path)


def full(only: list[str]) -> None:
    """Each writer that ends by itself, with too little room for its first file or a later one."""
    named = trials.WRITERS | {name: ("none", each) for name, each in OTHER_WRITERS.items()}
    commands = [named[name] for name in only or named if name not in ENDLESS]
    stopped = 0
    with trials.small_disk(1 << 27) as is_mounted:
        for run, command in commands:
            for room, limited in ((4096, False), (90_000, False), (30_000, True)):
                if is_mounted or limited:
                    Path("out/ballast").unlink(missing_ok=True)
                    trials.fresh_copy(run, shutil.copy)
                    if not limited:
                        trials.fill_but_for(room)
                    status, said = trials.in_a_process(command, *[room] * limited)
                    print(f"{command[:40]:40} {room:6} {status} {said.strip()}", flush=True)
                    if status:
                        trials.check_lack_of_room(command, status, said)
                        stopped += 1
    print(f"{stopped} commands ran out of room, each with one line and status 1")


def cost() -> None:
    """A day of live commits, with ten detections in each."""
    rows = {name: np.zeros(1, table.dtype) for name, table in DETECTION_TABLES.items()}
    rows = {"scans": rows["scans"], "detections": rows["detections"].repeat(10)}
    path, started = Path("day.h5"), time.process_time()
    with write_stage(path, Header(stage="a", source="b"), DETECTION_TABLES, live=True) as writer:
        for _ in range(DAY):
            for table, new in rows.items():
                writer.append(table, new)
            writer.commit()
    written = time.process_time()
    with StageReader(path) as reader:
        reader.verify()
    size, payload = path.stat().st_size, DAY * sum(each.nbytes for each in rows.values())
    print(f"{(written - started) / DAY * 1e3:.2f} ms of CPU time for each commit")
    print(f"{size / 1e6:.1f} MB, {size / payload - 1:.2%} more than the rows")
    print(f"{time.process_time() - written:.2f} s to read and check them all")
    path.unlink()


def main() -> None:
    """Run one trial."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=("damage", "pairs", "full", "cost"))
    parser.add_argument("--folder", type=Path, help="keeps the simulated runs for the next trial")
    parser.add_argument(
        "--each", type=int, default=1, help="damages of a kind that all readers see"
    )
    parser.add_argument("--only", nargs="+", default=[], help="the writers that find the disk full")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(given.folder or scratch):
        if given.trial != "cost" and not Path("sky").exists():
            trials.make_runs(sky=True)
        options = {"damage": [given.each], "full": [given.only]}.get(given.trial, [])
        globals()[given.trial](*options)


if __name__ == "__main__":
    main()
