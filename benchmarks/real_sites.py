"""Track simulated scenes with each trouble of a real site, with the remedies on and off."""

import argparse
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from radar_accuracy import Outcome, coverage_and_false, run_and_score, simulated

from pipeline.inspection.tally import map_floor_db
from recordings.radar_tables import SCAN

#: The keywords of `run` that leave every trouble as it is.
REMEDIES_OFF = {
    "follow_clock": False,
    "clean_reference": False,
    "follow_gain": False,
    "extend_clutter": False,
    "remove_interference": False,
    "blank_impulses": False,
    "search_again": False,
    "weak_pfa": 0,
}

_FM = {"seconds": 30, "direct_db": 40, "bits": "16"}
_DAB = {"waveform": "dab", "seconds": 10, "aircraft": 5}
_POOR_DAB = _DAB | {"reference_db": 18, "reference_multipath": -10, "direct_db": 33}
_MAINS_HZ = (50, 60)  # seeds take them in turn


@dataclass(frozen=True)
class Row:
    """A scene's keys, and those of `run` that it needs with the remedies on, or in any case."""

    scene: Mapping[str, Any]
    remedy: Mapping[str, Any] = field(default_factory=dict)
    always: Mapping[str, Any] = field(default_factory=dict)


ROWS = {
    "clean": Row({}),
    "hum": Row({"hum": -40}),
    "phase-noise": Row({"phase_noise": 20}),
    "gain-steps": Row({"gain_steps": 1}),
    "clock": Row({"clock_ppm": 1, "phase_noise": 20, "offset": 20_000}),
    "clock-drift": Row({"clock_ppm": 60, "clock_drift": 1}),
    "strong": Row({"strong": 55}),
    "co-channel": Row({"co_channel": 15}),
    "co-channel-array": Row({"co_channel": 20, "elements": 4}, always={"array": "ring:0.91"}),
    "multipath": Row({"reference_multipath": -10}),
    "noisy-reference": Row({"reference_db": 30}),
    "sparks": Row({"impulses": 12}),
    "turbines": Row({"turbines": 5}),
    "far-clutter": Row({"clutter_reach_km": 240}),
    "weak": Row({"snr_db": (9, 11), "seconds": 60}),
    "sensitive": Row({"snr_db": (6, 8), "seconds": 60}, remedy={"sensitive": True}),
    "dab-reference": Row(_POOR_DAB),
    "dab-clock": Row(_DAB | {"clock_ppm": 1, "phase_noise": 40}),
    "rooftop": Row({"rooftop": True}),
    "rooftop-strong": Row({"rooftop": True, "strong": 50}),
    "rooftop-empty": Row({"rooftop": True, "impulses": 12, "aircraft": 0, "seconds": 60}),
}
#: The scenes that are timed, long enough for a run's fixed costs not to count.
TIMED = {"rooftop": {"rooftop": True, "seconds": 120}, "rebuilt DAB": _POOR_DAB | {"seconds": 20}}


def _least_and_most_db(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """The least that a run's remedies won together, and the highest floor left, as medians."""
    names = [name for name in SCAN.names or () if name.endswith("_won_db")]
    won_db, floors_db = [], []
    for outcome in outcomes:
        scans = outcome.scans[np.isfinite(outcome.scans["cancellation_db"])]
        won_db.append(np.median(sum(np.nan_to_num(scans[name]) for name in names)))
        known = (floor_db := map_floor_db(scans))[np.isfinite(floor_db)]
        floors_db.append(np.median(known) if len(known) else math.nan)
    return float(np.min(won_db)), float(np.max(floors_db))


def measure(row: Row, seeds: Sequence[int], *, also_off: bool) -> str:
    """One line of the table."""
    on, off, refused = [], [], not also_off
    for seed in seeds:
        with simulated({**_FM, "mains": _MAINS_HZ[seed % 2], **row.scene}, seed) as recording:
            on.append(run_and_score(recording, **row.always, **row.remedy))
            try:
                off += [] if refused else [run_and_score(recording, **row.always, **REMEDIES_OFF)]
            except ValueError:  # the channels keep step through no interval
                refused = True
    won_db, floor_db = _least_and_most_db(on)
    without = ("refused" if refused else coverage_and_false(off)) if also_off else ""
    return f"{coverage_and_false(on)}  {won_db:6.1f} {floor_db:6.1f}    {without}"


def times_real_time(scene: Mapping[str, Any]) -> float:
    """The speed of a whole run, at the better of two tries since the first may compile."""
    with simulated({**_FM, **scene}, 0) as recording:
        return scene["seconds"] / min(run_and_score(recording).elapsed_s for _ in range(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows",
        nargs="*",
        choices=ROWS,
        default=list(ROWS),
        metavar="ROW",
        help=f"any of: {', '.join(ROWS)}",
    )
    parser.add_argument("--seeds", type=int, default=3, help="how many, for each row")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-off", action="store_true", help="skip the runs without remedies")
    parser.add_argument("--no-speed", action="store_true", help="skip the timing")
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if args.rows:
        print(f"Over {args.seeds} seeds: least coverage, false tracks, least dB won, highest floor")
        print(f"{'':<18}{'On':9}  {'Won':>6} {'Floor':>6}    {'' if args.no_off else 'Off'}")
    for name in args.rows:
        print(f"{name:<18}{measure(ROWS[name], seeds, also_off=not args.no_off)}", flush=True)
    for name, scene in ({} if args.no_speed else TIMED).items():
        print(f"Speed of {name}: {times_real_time(scene):.1f} times real time", flush=True)


if __name__ == "__main__":
    main()
