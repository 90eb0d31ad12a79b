"""How often the 95% ellipses of ``tma`` hold the truth, with no flags, and how far off it is.

Run ``python benchmarks/tma_coverage.py [TRIAL ...] [--seed N]``. Every case is written as a CSV and
goes through `commensal.locate`. The trials on real data need ``COMMENSAL_TEST_DATA`` to name a
folder whose ``data`` holds it; see docs/tma.md for its sources.
"""

import argparse
import csv
import itertools
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import commensal
from tracking.bearings_only import scenarios
from tracking.bearings_only.log import Floats, bearing_of, direction
from tracking.ellipses import CHI2_95

SHORE_M = np.array([[800.0, 900], [-4200, -3400], [-2900, 400]])
DRIVES = 50

#: A target's stored rows, and where it truly was at each.
Case = tuple[NDArray[Any], Floats]
Results = Iterator[tuple[str, list[Case]]]


def solve(path: Path, **settings: Any) -> dict[str, NDArray[Any]]:
    with tempfile.TemporaryDirectory() as folder:
        run = commensal.locate(path, Path(folder, "run"), plot=False, **settings)
        return {name: target.states for name, target in run.targets().items()}


def observe(
    time_s: Floats, target_m: Floats, observers: Sequence[Floats], error_deg: Floats
) -> Case:
    """Solve the bearings of some observers, whose errors have shape (observers, times)."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bearings.csv")
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(
                ["time_s", "bearing_deg", "observer_east_m", "observer_north_m", "sensor"]
            )
            for name, observer_m, error in zip("ABCD", observers, error_deg, strict=False):
                observer_m = np.broadcast_to(observer_m, (len(time_s), 2))
                bearing = (np.degrees(bearing_of(target_m - observer_m)) + error) % 360
                table = np.column_stack([time_s, bearing, observer_m])
                writer.writerows([*row, name] for row in table.tolist())
        states = max(solve(path).values(), key=len)
    truth_m = np.broadcast_to(target_m, (len(time_s), 2))
    return states, truth_m[np.searchsorted(time_s, states["time_s"] - 1e-6)]


def last(case: Case) -> Case:
    return case[0][-1:], case[1][-1:]


def table(name: str) -> list[dict[str, str]]:
    with data(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def data(name: str) -> Path:
    return Path(os.environ["COMMENSAL_TEST_DATA"], "data", name)


def ships(rng: np.random.Generator) -> Results:
    """Real paths with 1° of simulated noise, scored on the second half of each."""
    rows = table("solent_ships.csv")
    paths = [
        np.array([[row["east_m"], row["north_m"]] for row in own], float)
        for _, own in itertools.groupby(rows, lambda row: row["ship"])
    ]
    time_s = np.array([row["time_s"] for row in rows[: len(paths[0])]], float)

    def follow(path: Floats, observers: Sequence[Floats], bias_sd_deg: float = 0) -> Case:
        error = rng.normal(size=(len(observers), len(time_s)))
        error += rng.normal(0, bias_sd_deg, (len(observers), 1))
        states, truth_m = observe(time_s, path, observers, error)
        late = states["time_s"] >= time_s[-1] / 2
        return states[late], truth_m[late]

    yield "Ship to ship", [follow(a, [b]) for a, b in itertools.permutations(paths, 2)]
    pairs = list(itertools.combinations(SHORE_M, 2))
    for bias, words in ((0, ""), (3, ", each biased by an SD of 3°")):
        yield f"Ships from two stations{words}", [follow(p, s, bias) for p in paths for s in pairs]
        yield f"Ships from three{words}", [follow(p, list(SHORE_M), bias) for p in paths * 3]


def collars(_: np.random.Generator) -> Results:
    """Hand-held bearings, and the same after learning from the collars of every other day."""
    rows, bearings = table("ErrorTrials_trueLocs.csv"), data("MR_ErrorReduction.csv")
    truth = {
        f"{r['Date']} {r['Collar']}": np.array([[r["Easting"], r["Northing"]]], float) for r in rows
    }
    found = solve(bearings, crs="none")
    names = [name for name in found if name in truth]
    yield "Collars", [last((found[name], truth[name])) for name in names]
    cases = []
    for day, own in itertools.groupby(names, lambda name: name.split()[0]):
        with tempfile.TemporaryDirectory() as folder:
            known = Path(folder, "known.csv")
            with known.open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(row for row in rows if row["Date"] != day)
            found = solve(bearings, crs="none", known=str(known))
        cases += [last((found[name], truth[name])) for name in own]
    yield "Collars, --known from the other days", cases


def landmarks(_: np.random.Generator) -> Results:
    found = solve(data("mrclam_robot1_bearings.csv"))
    truth = {r["target_id"]: [[r["east_m"], r["north_m"]]] for r in table("mrclam_landmarks.csv")}
    yield "Landmarks", [last((found[k], np.array(v, float))) for k, v in truth.items()]


def drives(rng: np.random.Generator) -> Results:
    """7 to 20 minutes with 2 to 6 corners, 120 to 600 bearings, and 1° to 5° of noise."""
    crooked, true = [], []
    for _ in range(DRIVES):
        time_s = np.linspace(0, rng.uniform(400, 1200), rng.choice([120, 300, 600]))
        corners = rng.integers(2, 7)
        when_s = (np.arange(corners) + rng.uniform(0.6, 1.4, corners)) / (corners + 1) * time_s[-1]
        turns = [(t, t, rng.choice([-90, 90])) for t in when_s]
        car_m = scenarios.path(time_s, np.zeros(2), rng.uniform(7, 15), rng.uniform(0, 360), turns)
        fox_m = car_m[:, :2].mean(axis=0) + rng.uniform(500, 2500) * direction(rng.uniform(0, 6.28))
        noise = rng.normal(0, rng.choice([1, 2, 3, 5]), (1, len(time_s)))
        crooked.append(last(observe(time_s, fox_m, [car_m[:, :2]], noise + rng.uniform(-5, 5))))
        true.append(last(observe(time_s, fox_m, [car_m[:, :2]], noise)))
    yield "Drives, mount crooked by up to 5°", crooked
    yield "The same drives, true mount", true


def stations(rng: np.random.Generator) -> Results:
    """A still transmitter among stations 3 km from the origin, with 2° of noise."""
    for count in (2, 3):
        places_m, cases = list(3e3 * direction(np.radians(110 * np.arange(count)))), []
        for _ in range(DRIVES):
            error = rng.normal(0, 2, (count, 60)) + rng.normal(0, 3, (count, 1))
            cases.append(last(observe(np.arange(60.0), rng.uniform(-800, 800, 2), places_m, error)))
        yield f"A still target from {count} stations, each biased by an SD of 3°", cases


def report(title: str, cases: list[Case]) -> None:
    states, truth_m = (np.concatenate(part) for part in zip(*cases, strict=True))
    error = np.column_stack([states["east_m"], states["north_m"]]) - truth_m
    P = states["covariance"][:, :2, :2]
    inside = np.sum(error * np.linalg.solve(P, error[..., None])[..., 0], axis=1) < CHI2_95
    miss_m, radius_m = np.hypot(*error.T), np.sqrt(CHI2_95 * np.sqrt(np.linalg.det(P)))
    print(
        f"{title:62} {len(cases):5} {inside.mean():7.1%} {np.median(miss_m):9.4g} "
        f"{np.median(radius_m):10.4g}",
        flush=True,
    )


def main() -> None:
    trials = {each.__name__: each for each in (drives, stations, ships, collars, landmarks)}
    usable = list(trials) if "COMMENSAL_TEST_DATA" in os.environ else ["drives", "stations"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", help=f"any of {', '.join(usable)}")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.trials) - set(usable):
        parser.error(f"cannot run {', '.join(sorted(unknown))}; choose from {', '.join(usable)}")
    logging.disable(logging.WARNING)
    print(f"{'':62} Cases  Inside   Miss, m  Radius, m   (medians)")
    for name in arguments.trials or usable:
        for title, cases in trials[name](np.random.default_rng(arguments.seed)):
            report(title, cases)


if __name__ == "__main__":
    main()
