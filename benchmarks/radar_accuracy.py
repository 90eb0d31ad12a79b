"""Track simulated scenes with the default settings, and score them against their truth."""

import argparse
import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

import pipeline

SCENES = {
    "FM with pauses": {},
    "FM, half a second apart, and a slip": {"offset": -127_000.3, "slip": (30.4, 1200)},
    "FM, weak echoes of 13 to 16 dB": {"snr_db": (13, 16), "pauses": False},
    "FM, empty sky": {"aircraft": 0},
    "OFDM at 2.048 MS/s, 20 s": {"waveform": "ofdm", "seconds": 20},
}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """One run against its truth. What an empty sky or a blind run leaves unknown is NaN."""

    coverage: float
    false_tracks: int
    fragments: int
    range_rms_m: float
    scans: NDArray[Any]
    elapsed_s: float


@contextmanager
def simulated(scene: Mapping[str, Any], seed: int) -> Iterator[Path]:
    """A recording that lasts as long as the context, with 8 aircraft unless the scene says."""
    with tempfile.TemporaryDirectory() as scratch:
        yield pipeline.simulate(Path(scratch, "s"), seed=seed, **{"aircraft": 8, **scene})


def run_and_score(recording: Path, **settings: Any) -> Outcome:
    """Run the radar on a recording from `simulated`."""
    started = time.perf_counter()
    run = pipeline.run(recording, recording.with_name("run"), **settings)
    elapsed_s, truth = time.perf_counter() - started, recording.with_suffix(".truth.csv")
    empty_sky = len(truth.read_text().splitlines()) == 1
    score = {"unmatched_tracks": len(run.tracks())} if empty_sky else run.score(truth)
    return Outcome(
        coverage=math.nan if empty_sky else score["coverage"],
        false_tracks=score["unmatched_tracks"],
        fragments=score.get("extra_fragments", 0),
        range_rms_m=score.get("range_rms_m") or math.nan,
        scans=run.scans(),
        elapsed_s=elapsed_s,
    )


def coverage_and_false(outcomes: Sequence[Outcome]) -> str:
    """The least coverage, and the false tracks of all the runs."""
    least = min(each.coverage for each in outcomes)
    shown = "" if math.isnan(least) else f"{least:.3f}"
    return f"{shown:5} {sum(each.false_tracks for each in outcomes):3}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    args = parser.parse_args()
    print(
        f"Over {args.seeds} seeds: least coverage, false tracks, extra fragments, worst range RMS"
    )
    for name, scene in SCENES.items():
        outcomes = []
        for seed in range(args.seeds):
            with simulated(scene, seed) as recording:
                outcomes.append(run_and_score(recording))
        line = f"{name:<38} {coverage_and_false(outcomes)}"
        if errors_m := [each.range_rms_m for each in outcomes if each.range_rms_m >= 0]:
            line += f" {sum(each.fragments for each in outcomes):3} {max(errors_m):5.0f} m"
        print(line)


if __name__ == "__main__":
    main()
