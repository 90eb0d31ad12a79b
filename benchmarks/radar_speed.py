"""The whole of `commensal run` beside pyAPRiL's cancellation, ambiguity and CFAR.

A run's cost per interval is the difference between a long recording and a short one, so that
starting Python and drawing the picture are reported apart. Needs 3 GB of temporary disk.
"""

import argparse
import math
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from workloads import WORKLOADS, repeated, run

SHORT, TIMES, TRIES = 20, 10, 3


def pyapril_ms(recording, workload):
    """The best of a few intervals, with the cores at pyAPRiL's disposal."""
    import numpy as np
    from pyapril.caCfar import CA_CFAR
    from pyapril.clutterCancellation import Wiener_SMI_MRE
    from pyapril.detector import cc_detector_ons

    n = round(workload.cpi_s * workload.rate_hz)
    lags = round(workload.range_km * 1e3 / 299_792_458 * workload.rate_hz)
    counts = np.fromfile(recording.with_suffix(".sigmf-data"), "<i2", 4 * (n // lags * lags))
    reference, surveillance = counts.astype("f4").view("c8").reshape(-1, 2).T.copy()
    times = []
    for _ in range(TRIES):
        began = time.perf_counter()
        cancelled = Wiener_SMI_MRE(reference, surveillance, lags)[0]
        surface = cc_detector_ons(reference, cancelled, workload.rate_hz, 200, lags)
        CA_CFAR([8, 8, 2, 2], 12, surface.shape)(surface)
        times.append(time.perf_counter() - began)
    return 1e3 * min(times)


def stage_ms(recording, workload):
    """Each stage's processor time per interval on one thread, on a second pass."""
    from threadpoolctl import threadpool_limits

    from pipeline.radar.chain import Chain
    from pipeline.radar.cutter import Cutter
    from pipeline.radar.origin import lay_out, origin_of
    from pipeline.radar.stage import Workspace
    from pipeline.radar.window import SampleWindow
    from pipeline.settings.config import Config
    from pipeline.settings.stages import PROCESSING_SETTINGS
    from pipeline.sources.files import open_files
    from pipeline.tracks import track_header, track_scans

    config, workspace = Config.parse(workload.settings, PROCESSING_SETTINGS), Workspace(kept=())
    for _ in range(2):
        spent, scans = Counter(), []
        with open_files([recording], config) as source, threadpool_limits(1):
            window = SampleWindow(source)
            layout = lay_out(window, config, origin_of([recording], config))
            chain = Chain(layout, config)
            last = time.process_time()
            for interval in Cutter(layout, window).intervals():
                spent["read and align"] += time.process_time() - last
                for stage in chain.stages.values():
                    last = time.process_time()
                    stage(interval, workspace)
                    name = "convert" if stage.spec.name == "replay" else stage.spec.name
                    spent[name] += time.process_time() - last
                scans.append(interval.as_scan())
                last = time.process_time()
            list(track_scans(track_header(chain.header, config), scans))
            spent["track"] = time.process_time() - last
    return {name: 1e3 * seconds / len(scans) for name, seconds in spent.items()}


def apart(function, *args):
    """Call in a child, so that this process stays small and its children's peaks are their own."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *args).result()


def measure(name, workload, aircraft):
    with tempfile.TemporaryDirectory() as scratch:
        short = workload.record(Path(scratch, "scene"), SHORT, aircraft)
        long = repeated(short, TIMES)
        best = {}
        for recording in [short, long] * TRIES:
            result = run("run", recording, "-o", Path(scratch, "run"), "--force", *workload.flags)
            best[recording] = min(best.get(recording, (math.inf,)), result)
        ours_ms = 1e3 * (best[long][0] - best[short][0]) / (SHORT * (TIMES - 1))
        theirs_ms, stages = apart(pyapril_ms, short, workload), apart(stage_ms, short, workload)
    (short_s, short_mib), (_, long_mib), ratio = best[short], best[long], theirs_ms / ours_ms
    print(f"{name}, {aircraft} aircraft")
    print(f"  per interval: run {ours_ms:.1f} ms, pyAPRiL {theirs_ms:.0f} ms: 1/{ratio:.0f}")
    print(f"  start and finish: {short_s - SHORT * ours_ms / 1e3:.1f} s")
    print(f"  peak memory: {short_mib:.0f} MiB, and {long_mib:.0f} at {TIMES} times the length")
    print("  one thread, ms: " + ", ".join(f"{stage} {ms:.1f}" for stage, ms in stages.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=WORKLOADS, action="append")
    parser.add_argument("--aircraft", type=int, action="append")
    args = parser.parse_args()
    print(f"commensal --help: {min(run('--help')[0] for _ in range(5)):.2f} s")
    for name in args.workload or WORKLOADS:
        for aircraft in args.aircraft or (1, 8):
            measure(name, WORKLOADS[name], aircraft)
