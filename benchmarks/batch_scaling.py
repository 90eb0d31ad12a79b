"""`commensal batch` on a local Dask cluster of one single-threaded worker, and of two."""

import argparse
import tempfile
from pathlib import Path

from distributed import LocalCluster
from workloads import repeated, run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="length of the FM recording")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run("simulate", "-o", Path(scratch, "scene"), "--aircraft", 8)
        minute = Path(scratch, "scene.sigmf-meta")
        recording, seconds = repeated(minute, args.minutes), {}
        for workers in (1, 2):
            options = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": None}
            with LocalCluster(host="127.0.0.1", **options) as cluster:
                flags = "-o", Path(scratch, str(workers)), "--scheduler", cluster.scheduler_address
                run("batch", minute, *flags, "--split", 10)  # loads the kernels in every worker
                seconds[workers] = run("batch", recording, *flags)[0]
            print(f"{workers} worker(s): {seconds[workers]:.1f} s")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast as one")
