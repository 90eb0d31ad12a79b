"""The fusion on simulated detections: geometries, a crowded sky, and Doppler alone.

Every figure is the worst of the seeds. Times are CPU time, after compilation.

    python benchmarks/fusion.py [geometries] [mirrors] [crowd] [doppler]
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import commensal
from pipeline.console.wording import format_table
from tracking.bistatic import bistatic_rate
from tracking.fusion.fuser import Fuser
from tracking.fusion.judging import judge, placed_columns
from tracking.fusion.scenarios import (
    GUST_MPS,
    MASTS,
    RECEIVER,
    FeedModel,
    Traffic,
    fm_site,
    place_at,
    simulate_scans,
)

SEEDS = 11, 12, 13
HEADER = ["", "Coverage", "Ghosts", "Miss, m", "Height, m", "Inside 95%"]


def fused(models, traffic, rng, feeds=None, **options):
    fuser = Fuser(feeds or [model.feed for model in models], **options)
    rows = [fuser.update(*scan) for scan in simulate_scans(rng, traffic, models)]
    return placed_columns(np.concatenate([*rows, fuser.finish()]), fuser.frame)


def worst(figures):
    coverage, ghosts, _, miss_m, height_m, inside = np.array(figures).T
    with np.errstate(invalid="ignore"):
        largest = np.fmax.reduce(miss_m), np.fmax.reduce(height_m)
    return [coverage.min(), int(ghosts.max()), *largest, np.fmin.reduce(inside)]


def geometries():
    def masts(chosen, **behaviour):
        return [FeedModel(feed=feed, **behaviour) for feed in fm_site(RECEIVER, chosen)]

    one = fm_site(RECEIVER, MASTS[:1])[0]
    places = RECEIVER, place_at(RECEIVER, 330, 25e3, 50), place_at(RECEIVER, 150, 30e3, 80)
    receivers = [
        FeedModel(feed=replace(one, rx=rx, clock=k, step_s=step_s), clock_s=clock_s)
        for k, (rx, step_s, clock_s) in enumerate(
            zip(places, (1, 0.5, 1.3), (0, 0.7, -4), strict=True)
        )
    ]
    misplaced = fm_site(RECEIVER, [(68, 23e3), *MASTS[1:4]])
    cases = {
        "Four masts": (masts(MASTS[:4]), {}),
        "Four masts, live": (masts(MASTS[:4]), {"live": True}),
        "Four masts, one listed 2 km out": (masts(MASTS[:4]), {"feeds": misplaced}),
        "Three masts": (masts(MASTS[:3]), {}),
        "Two masts and bearings": (masts(MASTS[:2], sigma_bearing_deg=2.0), {}),
        "One mast and bearings": (masts(MASTS[:1], sigma_bearing_deg=2.0), {}),
        "Three receivers, clocks up to 4 s out": (receivers, {}),
    }
    table = []
    for name, (models, options) in cases.items():
        figures = []
        for rng in map(np.random.default_rng, SEEDS):
            traffic = Traffic(rng, RECEIVER, 8, 120)
            figures.append(judge(traffic, fused(models, traffic, rng, **options)))
        table.append([name, *worst(figures)])
    print(format_table("8 aircraft for 2 minutes", HEADER, table))


def mirrors():
    """Two of the masts, drawn anew for each of 30 skies."""
    figures = []
    for rng in map(np.random.default_rng, range(400, 430)):
        feeds = fm_site(RECEIVER, rng.permutation(MASTS)[:2])
        models = [FeedModel(feed=feed, false_per_scan=2) for feed in feeds]
        traffic = Traffic(rng, RECEIVER, 6, 300)
        figures.append(judge(traffic, fused(models, traffic, rng)))
    coverage, ghosts, n_ids = np.array(figures).T[:3]
    row = [coverage.mean(), int(n_ids.sum()), int(ghosts.sum())]
    header = ["Mean coverage", "Placed in all", "Ghosts in all"]
    print(format_table("Two masts: 30 skies of 6 aircraft, 5 minutes each", header, [row]))


def imported(folder, traffic, rng):
    """A run for each of six masts, as `import detections` makes it."""
    runs = []
    for number, feed in enumerate(fm_site(RECEIVER, MASTS)):
        scans = FeedModel(feed=feed).scans(rng, traffic, number)
        names, log = scans[0].detections.dtype.names[:4], folder / f"{number}.csv"
        rows = [[scan.time_s, *row[:4]] for scan in scans for row in scan.detections.tolist()]
        np.savetxt(log, rows, "%.4f", ",", header=",".join(["time_s", *names]), comments="")
        ends = {"rx": feed.rx, "tx": feed.transmitters[0], "frequency": feed.frequency_hz}
        runs.append(commensal.track(log, folder / str(number), **ends))
    return runs


def crowd():
    """The first, short scene only loads the kernels."""
    table = []
    for n_aircraft, seconds, seeds in ((4, 20, SEEDS[:1]), (30, 600, SEEDS), (100, 600, SEEDS[:1])):
        figures, speeds = [], []
        for rng in map(np.random.default_rng, seeds):
            traffic = Traffic(rng, RECEIVER, n_aircraft, seconds)
            with tempfile.TemporaryDirectory() as folder:
                runs, started = imported(Path(folder), traffic, rng), time.process_time()
                run = commensal.fuse(runs, Path(folder) / "fused")
                speeds.append(seconds / (time.process_time() - started))
                figures.append(judge(traffic, np.concatenate(list(run.aircraft().values()))))
        table.append([f"{n_aircraft} aircraft", *worst(figures), min(speeds)])
    header = [*HEADER, "Times real time"]
    print(format_table("6 paths with 20 false detections a scan, 10 minutes", header, table[1:]))


def doppler_bound_m(traffic, aircraft, models):
    """The posterior Cramér-Rao bound on the RMS error over the ground, for one straight flight.

    The unknowns are its first position, its steady climb, and its velocity in every second, which
    wanders by the gusts. Derivatives are central differences.
    """
    times_s = np.arange(models[0].first_s, traffic.seconds)
    count, steps = len(times_s), np.eye(6)[:, None]
    motion = np.hstack([traffic.path(times_s, order)[:, aircraft] for order in (0, 1)])
    velocities = np.kron(np.eye(count), np.eye(2)).reshape(count, 2, -1)
    to_motion = np.zeros((count, 6, 4 + 2 * count))
    to_motion[:, :3, :3], to_motion[:, 2, 3], to_motion[:, 5, 3] = np.eye(3), times_s, 1
    to_motion[:, 3:5, 4:] = velocities
    to_motion[1:, :2, 4:] = np.cumsum(velocities[1:] + velocities[:-1], axis=0) / 2
    gusts = np.diff(to_motion[:, 3:5], axis=0).reshape(-1, to_motion.shape[2]) / GUST_MPS
    information = gusts.T @ gusts
    for model in models:
        feed, tx_m = model.feed, traffic.frame.to_enu(*model.feed.transmitters[0])
        up, down = (
            bistatic_rate(m[..., :3], m[..., 3:], tx_m) for m in (motion + steps, motion - steps)
        )
        slopes = np.einsum("it,tin->tn", (up - down) / 2, to_motion)
        slopes *= model.pd**0.5 / (model.sigma_doppler_hz * feed.wavelength_m)
        seen = np.abs(up[0]) > feed.notch_hz * feed.wavelength_m
        information += slopes[seen].T @ slopes[seen]
    ground = to_motion[:, :2].reshape(2 * count, -1)
    return np.sqrt(np.sum(ground.T * np.linalg.solve(information, ground.T)) / count)


def doppler():
    models = [FeedModel(feed=feed, false_per_scan=1) for feed in fm_site(RECEIVER, MASTS[:5])]
    errors_m, bounds_m = [], []
    for rng in map(np.random.default_rng, range(20)):
        traffic = Traffic(rng, RECEIVER, 1, 120, manoeuvres=False)
        rows = fused(models, traffic, rng, doppler_only=True)
        apart_m = np.c_[rows["east_m"], rows["north_m"]] - traffic.path(rows["time_s"])[:, 0, :2]
        if len(apart_m):
            errors_m.append(np.sqrt(np.mean(np.sum(apart_m**2, axis=1))))
            bounds_m.append(doppler_bound_m(traffic, 0, models))
    ratios = np.divide(errors_m, bounds_m)
    row = [len(ratios), np.median(errors_m), np.median(bounds_m), np.sqrt(np.mean(ratios**2))]
    header = ["Placed", "Median RMS error, m", "Median bound, m", "RMS of their ratio"]
    print(format_table("Doppler alone on 5 paths: 20 straight flights of 2 minutes", header, [row]))
    figures = []
    for rng in map(np.random.default_rng, SEEDS):
        traffic = Traffic(rng, RECEIVER, 6, 120)
        figures.append(judge(traffic, fused(models, traffic, rng, doppler_only=True)))
    print(format_table("And with turns and climbs", HEADER, [["6 aircraft", *worst(figures)]]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (geometries, mirrors, crowd, doppler)}
    for name in sys.argv[1:] or parts:
        parts[name]()
