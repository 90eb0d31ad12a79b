"""The range-Doppler tracker beside Stone Soup, and its cost as scans fill up.

Both trackers get the same simulated detections, the same coupled filter, the same elliptical gate
and global assignment. Both confirm a track at its third detection and drop it after a few misses.
Times are CPU time, after compilation.

    python benchmarks/tracker_speed.py
"""

import time
from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from tracking.range_doppler import Rules, Tracker, models
from tracking.range_doppler.scenarios import WAVELENGTH_M, Radar, flight

GATE = 16.0
COUPLED, IMM = models.coupled(WAVELENGTH_M), models.imm(WAVELENGTH_M)


def scene(n_targets, n_false, n_scans):
    rng = np.random.default_rng(1)
    flights = [flight(rng, n_scans=n_scans) for _ in range(n_targets)]
    radar = Radar(pd=0.9, false_per_scan=n_false, sigma_range_m=200.0)
    return radar.scans(rng, flights)


def ours(scans, model, rules, smooth):
    """The number of rows in each track."""
    tracker = Tracker(model, rules, wavelength_m=WAVELENGTH_M, smooth=smooth)
    segments = [s for t, z in enumerate(scans) for s in tracker.step(t, z)] + tracker.finish()
    return np.bincount([s.track_id for s in segments], [len(s.time_s) for s in segments])


def stone_soup(scans):
    """The number of rows in each track."""
    transition = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=COUPLED.transition.sum(axis=0),
        covariance_matrix=COUPLED.noise.sum(axis=0)[0],
    )
    measurement = LinearGaussian(3, (0, 1), np.diag(scans[0][0, 2:] ** 2))
    updater = KalmanUpdater(measurement)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(transition), updater, Mahalanobis(), GATE**0.5)
    )
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(3), COUPLED.start[0]),
        measurement_model=measurement,
        deleter=UpdateTimeStepsDeleter(2),
        data_associator=associator,
        updater=updater,
        min_points=3,
    )
    moments = [datetime(2024, 1, 1) + timedelta(seconds=t) for t in range(len(scans))]
    detector = [
        (now, {Detection(row[:2], timestamp=now, measurement_model=measurement) for row in z})
        for now, z in zip(moments, scans, strict=True)
    ]
    tracker = MultiTargetTracker(
        initiator, UpdateTimeStepsDeleter(4), detector, associator, updater
    )
    return np.array([len(track) for track in {t for _, tracks in tracker for t in tracks}])


def per_scan_ms(function, scans, *arguments, repeats=3):
    costs = []
    for _ in range(repeats):
        began = time.process_time()
        lengths = function(scans, *arguments)
        costs.append(time.process_time() - began)
    return 1e3 * min(costs) / len(scans), int(np.sum(lengths > len(scans) / 2))


def main():
    scans = scene(10, 20, 100)
    same = (COUPLED, Rules(gate_size=GATE, m_of_n=(3, 4)), False)
    default = (IMM, Rules(), True)
    theirs, held = per_scan_ms(stone_soup, scans, repeats=1)
    print("10 targets and 20 false detections a scan, simulated")
    print(f"  Stone Soup                {theirs:8.2f} ms a scan, {held} long tracks")
    for name, setup in (("commensal, same model", same), ("commensal, default", default)):
        cost, held = per_scan_ms(ours, scans, *setup)
        print(f"  {name:25} {cost:8.2f} ms a scan, {held} long tracks: {theirs / cost:.0f} times")
    for name, setup in (("Same model", same), ("Default", default)):
        print(f"{name}, as a map of 200 km by 300 Hz fills; a tenth of the detections are targets")
        costs = []
        for count in (100, 300, 1000):
            cost, held = per_scan_ms(ours, scene(count // 9, 0.9 * count, 100), *setup)
            costs.append(cost)
            print(f"  {count:4} detections a scan    {cost:8.2f} ms a scan, {held} long tracks")
        ratio = costs[-1] / costs[0]
        print(f"  ten times the detections cost {ratio:.1f} times: exponent {np.log10(ratio):.2f}")


if __name__ == "__main__":
    main()
