"""Kill a writer before each of its write calls in turn, and look at what is left.

Kills at random moments nearly always miss the few calls that matter. `sweep` runs a function in a
child with `kill_switch.c` preloaded, and that child forks one victim per call.
"""

import ctypes
import errno
import itertools
import mmap
import os
import runpy
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

from tests.standins.programs import program


def sweep(job: Callable[[Path], int], folder: Path) -> int:
    """Run `job(folder)`, which calls `kill_at_every_write`, and return the number of kills."""
    switch = folder / "kill_switch.so"
    source = Path(__file__).with_name("kill_switch.c")
    subprocess.run([program("cc"), "-shared", "-fPIC", "-o", switch, source], check=True)
    done = subprocess.run(
        [sys.executable, "-m", __name__, job.__code__.co_filename, job.__name__, folder],
        env=os.environ | {"LD_PRELOAD": str(switch), "OPENBLAS_NUM_THREADS": "1"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    return int(done.stdout)


def kill_at_every_write(
    write: Callable[[Callable], None], check: Callable[[int], None], *, fail: bool = False
) -> int:
    """Call `check(n)` after each kill, with the last n that `write` gave to its argument.

    With `fail`, the calls fail with ENOSPC instead, and `write` must raise that error.
    """
    shared = mmap.mmap(-1, 8)
    progress = ctypes.c_int64.from_buffer(shared)
    for calls in itertools.count():
        progress.value = -1
        victim = os.fork()
        if victim == 0:
            try:
                switch = ctypes.CDLL(None)
                (switch.fail_after if fail else switch.kill_after)(ctypes.c_long(calls))
                write(lambda n: setattr(progress, "value", n))
            except BaseException as error:
                if getattr(error, "errno", None) == errno.ENOSPC:
                    ctypes.CDLL(None).exit(errno.ENOSPC)  # lets HDF5 clear up, or crash
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(victim, 0)[1])
        if code == 0:
            break
        assert code == (errno.ENOSPC if fail else -signal.SIGKILL), (calls, code)
        check(progress.value)
    return calls


if __name__ == "__main__":
    print(runpy.run_path(sys.argv[1])[sys.argv[2]](Path(sys.argv[3])))
