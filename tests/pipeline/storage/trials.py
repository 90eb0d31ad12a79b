"""Every command against a damaged file, a busy folder and a full disk.

The tests make a few of each trial, and benchmarks/storage.py makes many. Paths are relative to a
folder that `make_runs` has filled.
"""

import hashlib
import logging
import os
import re
import resource
import shutil
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

from click.testing import CliRunner

from commensal import Run
from pipeline.cli import main
from pipeline.views.api import ROUTES
from pipeline.views.follower import Follower
from recordings.run_folder import RunFolder
from recordings.stage_file import DamagedFileError, StageReader, StageWriter
from tests.standins.damage import damaged_in_turn

SMALL = "--max-range-km 90 --max-doppler 150"
ARRAY = "fox.sigmf-meta --array ring:0.235 --navigation fox.navigation.csv"
#: By name: the run that a writing command starts from, and the command on its copy, ``out/fm``.
WRITERS = {
    "run": ("radar", f"run fm.sigmf-meta -o out/fm --force {SMALL}"),
    "live run": ("radar", "run --device sim --seconds 2 -o out/fm --force"),
    "replay": ("radar", "replay fm.sigmf-meta -o out/fm --force"),
    **{name: ("radar", f"{name} out/fm") for name in ("cancel", "caf", "detect", "centroid")},
    "track": ("radar", "track out/fm --tx 52.1 5.1 300"),
    "score": ("radar", "score out/fm --truth fm.truth.csv"),
    "batch": ("radar", f"batch fm.sigmf-meta -o out --workers 1 --pfa 2e-5 --force {SMALL}"),
    "import detections": (
        "radar",
        "import detections echoes.csv --frequency 99M -o out/fm --force",
    ),
    "bearings": ("fox", f"bearings {ARRAY} -o out/fm --force"),
    "import bearings": ("fox", "import bearings bearings.csv -o out/fm --force"),
    "tma": ("fox", "tma out/fm --filter ekf --workers 1"),
    "stations": ("sky", "run sky.sigmf-meta --stations sky.stations.csv -o out/fm --force"),
    "fuse": ("sky", "fuse out/fm"),
    "demo": ("sky", "demo -o out/fm --force"),
    "monitor": ("none", "monitor --device sim --port 0 -o out/fm"),
    "hunt": ("none", "hunt --device sim --port 0 -o out/fm --force"),
}
COPY = Path("out/fm")


def invoke(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


def make_runs(*, sky=False):
    """Make the runs ``radar`` and ``fox``; with `sky`, also one on three stations."""
    Path("none").mkdir()
    if not sky:
        Path("sky.stations.csv").write_text("name,frequency_hz\nA,98800000\n", encoding="utf-8")
    for command in (
        "simulate -o fm --seconds 8 --aircraft 2 --rate 200k --reach-km 40",
        f"run fm.sigmf-meta -o radar --keep all {SMALL}",
        "score radar --truth fm.truth.csv",
        "export radar --what detections -o echoes.csv",
        "simulate -o fox --kind emitter --seconds 12 --rate 8k",
        f"bearings {ARRAY} -o fox",
        "tma fox --filter ekf --workers 1 --no-plot",
        "export fox --what bearings -o bearings.csv",
        *(
            "simulate -o sky --stations 3 --seconds 14 --aircraft 3",
            "run sky.sigmf-meta --stations sky.stations.csv -o sky",
            "score sky --truth sky.truth.csv",
        )
        * sky,
    ):
        done = invoke(command)
        assert done.exit_code == 0, done.output


def fresh_copy(run, copy=os.link):
    """Stage files are replaced and never changed, so links to them serve as copies."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(run, COPY, copy_function=copy)


def rows_in(path):
    """A digest of a stage file's header and rows."""
    with StageReader(path) as reader:
        digest = hashlib.sha256(repr(reader.header).encode())
        for table in reader.tables:
            digest.update(reader.read(table).tobytes())
    return digest.hexdigest()


def _printed(command, output):
    done = invoke(command)
    if done.exit_code:
        assert done.exit_code == 1, done.output
        return None, done.stderr
    return Path(output).read_bytes() if output else b"", done.stderr


def _stored(command):
    before = {path: path.stat().st_ino for path in COPY.rglob("*.h5")}
    result, said = _printed(command, None)
    after = {path: path.stat().st_ino for path in COPY.rglob("*.h5")}
    assert set(before) <= set(after), f"{command} removed a file"
    made = {path: rows_in(path) for path in after if after[path] != before.get(path)}
    return None if result is None else made, said


def _called(function):
    with mock.patch.object(logging.getLogger("recordings.run_folder"), "warning") as warning:
        try:
            return function(), " ".join(str(call.args[1]) for call in warning.call_args_list)
        except ValueError as error:
            return None, str(error)


def _route(route):
    answer = ROUTES[route](Follower(RunFolder(COPY), 300.0, None), {})
    return repr({key: value for key, value in answer.items() if key != "now"})


def _page():
    page = Follower(RunFolder(COPY), 300.0, None).page_json()
    return page, page


def _python(method):
    return repr(getattr(Run(COPY), method)())


def readers(run):
    """By name, functions that read the copy of a run. Each gives its result and what it said."""
    results = "tracks", "detections", "aircraft", "bearings", "tma", "fixes"
    commands = {f"export {what}": f"export out/fm --what {what} -o out/a.csv" for what in results}
    commands |= {
        "export map": "export out/fm -o out/a.kml",
        "report": "report out/fm -o out/a.html",
    }
    found = {name: partial(_printed, each, each.split()[-1]) for name, each in commands.items()}
    for name, (start, command) in WRITERS.items():
        if command.split()[1] == "out/fm" and start == run:
            found[name] = partial(_stored, command)
    if run == "sky":
        found["score"] = partial(_stored, "score out/fm --truth sky.truth.csv")
    for method in ("scans", "detections", "tracks", "aircraft", "targets"):
        found[f"Run.{method}"] = partial(_called, partial(_python, method))
    for route in set(ROUTES) - {"/api/status"}:
        found[route] = partial(_called, partial(_route, route))
    return found | {"page": _page}


def damage_trials(run, n_damages, *, each, files="**/*.h5", only=None):
    """Cut and change each file `n_damages` times, and count the right results and the namings.

    Every damaged file is read whole. Other readers see only what that read does, so all of them
    are run on the first `each` damages of a file that show in the same way.
    """

    def outcome(read):
        fresh_copy(run)
        return read()

    chosen = {name: read for name, read in readers(run).items() if not only or name in only}
    right = {name: outcome(read)[0] for name, read in chosen.items()}
    tally = Counter()
    for seed, path in enumerate(sorted(Path(run).glob(files))):
        rows, seen = rows_in(path), Counter()
        for damage in damaged_in_turn(path, n_damages, n_damages, seed):
            try:
                assert rows_in(path) == rows, damage
                kind = "harmless"
            except DamagedFileError as error:
                kind = error.fault.split(" after ")[0]
            seen[kind] += 1
            tally["harmless" if kind == "harmless" else "noticed"] += 1
            for name in chosen if seen[kind] <= each else ():
                if right[name] is not None:
                    result, said = outcome(chosen[name])
                    is_right = result == right[name]
                    assert is_right or f"{path.name} is damaged" in said, (damage, name, said[:300])
                    tally["right" if is_right else "named"] += 1
    return tally


def _snapshot():
    """All but the state of a live receiver, which goes on changing."""
    paths = [path for path in Path("out").rglob("*") if not path.name.startswith("live.")]
    return {path: path.is_file() and path.stat().st_mtime_ns for path in paths}


def pair_trials(first, others):
    """Hold one writer in the midst of its work: all others must be refused, and change nothing."""
    run, command = WRITERS[first]
    fresh_copy(run)
    at_work, go_on, commit = threading.Event(), threading.Event(), StageWriter.commit

    def held_commit(writer):
        commit(writer)
        if threading.current_thread().name.startswith("first"):
            at_work.set()
            go_on.wait()

    with mock.patch.object(StageWriter, "commit", held_commit), ThreadPoolExecutor(1, "first") as p:
        done = p.submit(main, command.split(), standalone_mode=False)
        done.add_done_callback(lambda _: at_work.set())
        try:
            at_work.wait()
            assert not done.done(), done.result()
            before = _snapshot()
            for other in others:
                refused = invoke(WRITERS[other][1])
                assert refused.exit_code == 1, (first, other, refused.output)
                assert f"(process {os.getpid()} on " in refused.stderr, (other, refused.output)
                assert _snapshot() == before, (first, other)
        finally:
            go_on.set()
        done.result()
    assert len([rows_in(path) for path in COPY.rglob("*.h5")]) > 0
    assert not [*Path("out").rglob(".lock*"), *Path("out").rglob("*.partial")]


@contextmanager
def small_disk(size):
    """Make ``out`` a filesystem of `size` bytes. Yields False where that is not allowed."""
    shutil.rmtree("out", ignore_errors=True)
    Path("out").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", "out"]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        yield False
        return
    try:
        yield True
    finally:
        subprocess.run(["umount", "--lazy", "out"], check=True)


def fill_but_for(n_bytes):
    """Leave so much room on the small disk."""
    Path("out/ballast").unlink(missing_ok=True)
    with Path("out/ballast").open("wb") as file:
        os.posix_fallocate(file.fileno(), 0, shutil.disk_usage("out").free - n_bytes)


def started(command, size_limit=resource.RLIM_INFINITY):
    """A command in a process of its own, which alone shows a crash or a complaint at exit."""
    return subprocess.Popen(
        [sys.executable, "-m", "commensal", *command.split()],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size_limit, size_limit)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def in_a_process(command, size_limit=resource.RLIM_INFINITY):
    """A command's status and standard error."""
    with started(command, size_limit) as process:
        said = process.stderr.read()
    return process.returncode, said


def check_lack_of_room(command, status, said):
    """A command must have ended with one line, and left only whole files."""
    last = said.splitlines()[-1] if said else ""
    line = "Error: (cannot write out/.* another disk|.* more than is free.*)"
    assert status == 1 and re.fullmatch(line, last), (command, status, said)
    assert said.count("cannot write") <= 1, (command, said)
    assert not any(word in said for word in ("Traceback", "HDF5", "Exception")), (command, said)
    for path in Path("out").rglob("*.h5"):
        rows_in(path)
    assert not [*Path("out").rglob(".lock*"), *Path("out").rglob("*.partial")], command
