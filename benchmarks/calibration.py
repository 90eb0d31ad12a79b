"""Count how often a transmitter is placed, how well, and how often wrongly, on simulated tracks."""

import argparse
import math
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.console.wording import format_table
from tracking.calibration.traffic import Traffic
from tracking.calibration.transmitter import find_transmitters
from tracking.ellipses import CHI2_95

sys.path.append(str(Path(__file__).parents[1]))
from tests.standins.sky import Sky

WRONG_M = 1500


@dataclass(frozen=True)
class Case:
    """Of 60 aircraft, `seen` are tracked. All but `silent` of those are in the truth."""

    seen: int = 10
    silent: int = 2
    seconds: int = 300
    latency_s: float = 0.5
    delay_m: float = 0.0
    mountain_m: float = 0.0
    other_day: bool = False


CASES = {
    "5 minutes, 8 aircraft": Case(),
    "latencies of 2 s": Case(latency_s=2),
    "ranges 600 m long": Case(delay_m=600),
    "a mast 1500 m up": Case(mountain_m=1500),
    "5 minutes, 4 aircraft": Case(seen=6),
    "5 minutes, 2 aircraft": Case(seen=4),
    "30 s, 8 aircraft": Case(seconds=30),
    "30 s, 3 aircraft": Case(seconds=30, seen=5),
    "another day's truth": Case(other_day=True),
    "the same, 30 s": Case(other_day=True, seconds=30),
}


def trial(case: Case, seed: int) -> tuple[float, float]:
    """The miss [m] and its size in sigmas; NaN if no place was given."""
    sky = Sky.random(seed, 60 + 60 * case.other_day, case.seconds)
    distance_m, bearing, clock_s = sky.rng.uniform((5e3, 0, -20), (70e3, math.tau, 20))
    tx_m = np.array([distance_m * math.sin(bearing), distance_m * math.cos(bearing), 0])
    tx_m[2] = case.mountain_m + sky.rng.uniform(0, 500) - distance_m**2 / 12.7e6
    tracks = sky.tracks(
        tx_m,
        range(case.seen),
        n_false=case.seconds // 15,
        seconds=case.seconds,
        clock_s=clock_s,
        delay_m=case.delay_m,
    )
    heard = range(60, 120) if case.other_day else range(case.silent, 60)
    (found,) = find_transmitters(
        Traffic.of(tracks, sky.reports(heard, latency_s=case.latency_s), 30)
    )
    if found.doubt or found.fit is None:
        return math.nan, math.nan
    return math.dist(found.fit.tx_m[:2], tx_m[:2]), found.fit.sigmas_from(tx_m)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=2000, help="of the first trial")
    args, rows = parser.parse_args(), []
    for name, case in CASES.items():
        began_s = time.process_time()
        results = np.array([trial(case, args.seed + n) for n in range(args.trials)])
        miss_m, sigmas = results[np.isfinite(results[:, 0])].T
        inside = int(np.sum(sigmas**2 < CHI2_95))
        misses_m = np.percentile(miss_m, (50, 100)).tolist() if len(miss_m) else [None] * 2
        cost_s = (time.process_time() - began_s) / args.trials
        rows.append([name, len(miss_m), *misses_m, inside, int(np.sum(miss_m > WRONG_M)), cost_s])
    header = "Case", "Placed", "Median, m", "Worst, m", "Inside 95%", "Wrong", "CPU, s"
    print(format_table(f"An unlisted mast, in {args.trials} trials each", header, rows))


if __name__ == "__main__":
    main()
