import os
import subprocess
import sys

# Plans each size that it is given, and answers with a hash of a transform's every bit.
PLANNER = """
import hashlib, sys
import numpy as np
from dsp.fft import _plan
import pyfftw
for line in sys.stdin:
    source, target = (pyfftw.empty_aligned((3, int(line)), "complex64", n=64) for _ in range(2))
    fftw = _plan(source, target, "FFTW_FORWARD")
    source[...] = np.random.default_rng(0).normal(size=source.shape)
    fftw.execute()
    print(hashlib.sha256(target).hexdigest(), flush=True)
"""


def test_processes_that_run_together_share_their_plans(tmp_path):
    def ask(process, size):
        print(size, file=process.stdin, flush=True)
        return process.stdout.readline()

    def on_file():
        return set((tmp_path / "commensal" / "fftw-wisdom").read_text().splitlines())

    command = sys.executable, "-c", PLANNER
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    options["env"] = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    with subprocess.Popen(command, **options) as one, subprocess.Popen(command, **options) as two:
        ask(two, 64)  # it has now read the file, before the other's plan is there
        first = ask(one, 1536)
        plans = on_file()
        ask(two, 640)
        assert plans < on_file()
        assert ask(two, 1536) == first != ""
