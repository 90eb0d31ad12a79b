"""How often tma finds the right number of transmitters, and how near, on simulated drives.

python benchmarks/transmitters.py [DRIVES [FIRST_SEED [PATTERN]]]

Each drive is written as a bearings file and solved by the tma stage with no settings.
"""

import math
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from commensal import Run
from pipeline.tma import run_tma
from recordings.bearing_tables import BearingMeta, Bearings, blank_bearings, write_bearings
from recordings.run_folder import RunFolder
from recordings.stage_file import Header
from tracking.ellipses import CHI2_95
from tracking.transmitters.scenarios import Drive, drive
from tracking.transmitters.separation import separate

Trial = Callable[[np.random.Generator, int], Drive]

TRIALS: dict[str, Trial] = {
    "One-minute slots": lambda rng, n: drive(rng, n),
    "Irregular turns of 30 to 90 s": lambda rng, n: drive(rng, n, irregular=True),
    "Row by row": lambda rng, n: drive(rng, n, slot_s=1),
    "Noise of 5°": lambda rng, n: drive(rng, n, sigma_deg=5),
    "30% outliers, mount up to 5° crooked": lambda rng, n: drive(
        rng, n, bias_deg=rng.uniform(-5, 5)
    ).scattered(rng, 0.3),
    "A reflector for 25% of the time": lambda rng, n: drive(rng, n).reflected(rng, 0.25, 12),
    "A line of antennas": lambda rng, n: drive(rng, n).on_a_line(),
    "Five minutes only": lambda rng, n: drive(rng, n, seconds=300),
    "One fox, 30% outliers": lambda rng, _: drive(rng, 1).scattered(rng, 0.3),
    "One fox, a reflector for 30%": lambda rng, _: drive(rng, 1).reflected(rng, 0.3, 20),
    "One moving target": lambda rng, _: drive(rng, 1).moving(rng.normal(0, 3, 2)),
}


def solve(scene: Drive, folder: Path) -> list[np.void]:
    """The last state of each target that tma finds."""
    log, rows = scene.log(), blank_bearings(len(scene.time_s))
    rows["time_s"] = log.time_s
    rows["bearing_deg"], rows["mirror_deg"] = np.degrees([log.bearing_rad, log.mirror_rad]) % 360
    rows["observer_east_m"], rows["observer_north_m"] = log.observer_m.T
    run, header = RunFolder(folder), Header(stage="bearings", source="simulated", settings={})
    write_bearings(run.file("bearings"), header, Bearings(rows, BearingMeta()))
    run_tma(run, {"plot": False, "workers": 1})
    return [target.states[-1] for target in Run(folder).targets().values()]


def score(foxes_m: np.ndarray, states: list[np.void]) -> list[tuple[float, bool]]:
    """Each fox's distance from the nearest target, and whether that one's ellipse holds it."""
    scores = []
    for fox_m in foxes_m:
        errors = [fox_m - (state["east_m"], state["north_m"]) for state in states]
        best = int(np.nanargmin([math.hypot(*error) for error in errors]))
        square = errors[best] @ np.linalg.solve(states[best]["covariance"][:2, :2], errors[best])
        scores.append((math.hypot(*errors[best]), square < CHI2_95))
    return scores


def main(drives: int, first_seed: int, pattern: str) -> None:
    print("Of the drives: the right number; and with all within 100 m. Of the foxes: the rest.")
    print(f"{'':38}Number  100 m  Median, m  In ellipse  CPU, s")
    for name, trial in TRIALS.items():
        if not re.search(pattern, name):
            continue
        started, counted, placed, scores = time.process_time(), 0, 0, []
        for seed in range(first_seed, first_seed + drives):
            scene = trial(np.random.default_rng(seed), 2 + seed % 4)
            with tempfile.TemporaryDirectory() as folder:
                states = solve(scene, Path(folder))
            if len(states) == len(scene.foxes_m):
                own = score(scene.foxes_m, states)
                counted, placed = counted + 1, placed + (max(own)[0] < 100)
                scores += own
        misses_m, inside = np.array(scores).T
        print(
            f"{name:38}{counted:6}{placed:7}{np.median(misses_m):11.0f}{inside.mean():12.0%}"
            f"{(time.process_time() - started) / drives:8.2f}",
            flush=True,
        )
    log = drive(np.random.default_rng(first_seed), 5, seconds=10_000, rate_hz=100).log()
    started, found = time.process_time(), len(separate(log).positions_m)
    print(
        f"{len(log):,} bearings gave {found} of 5 in {time.process_time() - started:.1f} s of CPU"
    )


if __name__ == "__main__":
    given = [*sys.argv[1:], *["50", "1000", ""][len(sys.argv) - 1 :]]
    main(int(given[0]), int(given[1]), given[2])
