"""The whole fusion, on simulated detections of turning and climbing aircraft."""

import gc
import pickle
from dataclasses import replace

import numpy as np
import pytest

from tracking.fusion.audit import Fault
from tracking.fusion.fuser import Fuser
from tracking.fusion.judging import judge, placed_columns
from tracking.fusion.network import Feed
from tracking.fusion.scenarios import (
    MASTS,
    RECEIVER,
    FeedModel,
    Traffic,
    fm_site,
    place_at,
    simulate_scans,
)

# A seed at which no aircraft stays near zero Doppler, for the tests that have no path to spare.
CLEAR_OF_THE_NOTCH = 22


def masts(chosen, **behaviour):
    return [FeedModel(feed=feed, **behaviour) for feed in fm_site(RECEIVER, chosen)]


def scene(models, n_aircraft=6, seconds=40, seed=21, **kind):
    rng = np.random.default_rng(seed)
    traffic = Traffic(rng, RECEIVER, n_aircraft, seconds, **kind)
    return traffic, list(simulate_scans(rng, traffic, models))


def fuse(models, scans, feeds=None, **options):
    fuser = Fuser(feeds or [model.feed for model in models], **options)
    return fuser, np.concatenate([*(fuser.update(*scan) for scan in scans), fuser.finish()])


def figures(models, feeds=None, n_aircraft=6, seconds=40, seed=21, **options):
    traffic, scans = scene(models, n_aircraft, seconds, seed)
    fuser, rows = fuse(models, scans, feeds, **options)
    return judge(traffic, placed_columns(rows, fuser.frame)), fuser


def test_four_masts_place_every_aircraft_with_honest_ellipses():
    results = [figures(masts(MASTS[:4]), seed=seed, n_aircraft=8)[0] for seed in (21, 22, 23, 24)]
    for each in results:
        assert each.coverage >= 0.95 and each.n_ids == 8 and not each.ghosts
        assert each.miss_m < 200 and each.height_miss_m < 600
    assert np.mean([each.inside_95 for each in results]) >= 0.85


def test_a_recording_reaches_back_and_live_agrees_without_waiting():
    models = masts(MASTS[:3])
    traffic, scans = scene(models, seed=CLEAR_OF_THE_NOTCH)
    fuser, recorded = fuse(models, scans)
    live = Fuser([model.feed for model in models], live=True)
    batches = [(scan.time_s, live.update(*scan)) for scan in scans]
    assert all((rows["time_s"] == time_s).all() for time_s, rows in batches)
    assert not len(live.finish())
    prompt = judge(traffic, placed_columns(np.concatenate([r for _, r in batches]), live.frame))
    smoothed = judge(traffic, placed_columns(recorded, fuser.frame))
    assert prompt.coverage >= 0.9 and smoothed.coverage == 1
    assert not prompt.ghosts and not smoothed.ghosts
    assert (recorded["time_s"] < 2).sum() >= 10 and (np.diff(recorded["time_s"]) >= 0).all()


def test_the_order_in_which_feeds_arrive_changes_nothing():
    models = masts(MASTS[:3])
    _, scans = scene(models, seconds=25)
    straggling = sorted(scans, key=lambda scan: scan.time_s + (7.2, 0, 3.1)[scan.feed])
    assert fuse(models, scans)[1].tobytes() == fuse(models, straggling)[1].tobytes()


def test_range_biases_are_estimated_however_large():
    true_m = 150.0, -250.0, 0.0, 1800.0, 60.0
    models = [replace(m, biases_m=bias) for m, bias in zip(masts(MASTS[:5]), true_m, strict=True)]
    result, fuser = figures(models, n_aircraft=8)
    found_m, sigmas_m = fuser.calibrator.biases.at(fuser.calibrator.biases.paths["bias"])
    assert (np.abs(found_m - true_m) < 3 * sigmas_m).all() and sigmas_m.max() < 80
    assert result.coverage >= 0.9 and not result.ghosts


def test_two_paths_hold_an_aircraft_while_the_others_are_silent():
    models = masts(MASTS[:4])
    traffic, scans = scene(models, seconds=70)
    scans = [scan for scan in scans if scan.feed < 2 or not 20 < scan.time_s < 55]
    fuser, rows = fuse(models, scans)
    result = judge(traffic, placed_columns(rows, fuser.frame))
    assert result.coverage >= 0.9 and result.n_ids == 6 and not result.ghosts


def test_weak_peaks_are_taken_but_start_nothing():
    models = masts(MASTS[:4])
    _, scans = scene(models, seconds=30)

    def rows(n_strong):
        fuser = Fuser([model.feed for model in models])
        parts = [
            fuser.update(k, t, found) if k < n_strong else fuser.update(k, t, [], weak=found)
            for k, t, found in scans
        ]
        return np.concatenate([*parts, fuser.finish()])

    assert np.mean(rows(3)["paths"] >> 3 & 1) > 0.6  # of the 0.85 that it detected
    assert not len(rows(1))


@pytest.mark.parametrize("chosen", [MASTS[:2], [MASTS[0], MASTS[0], MASTS[2], MASTS[2]]])
def test_two_masts_give_both_mirrors_and_no_wrong_position(chosen):
    models = masts(chosen, false_per_scan=2)
    traffic, scans = scene(models, n_aircraft=1, seconds=30, manoeuvres=False)
    _, rows = fuse(models, scans, live=True)
    early = rows[rows["time_s"] == 15.5]
    misses_m = np.hypot(*(early["motion"][:, :2] - traffic.path(15.5)[0, :2]).T)
    assert early["candidate"].tolist() == [0, 1] and len(set(early["aircraft_id"])) == 1
    assert early["probability"].sum() <= 1 and misses_m.min() < 3000 and misses_m.max() > 10e3
    for seed in (31, 32):
        assert not figures(models, seconds=120, seed=seed)[0].ghosts


def test_a_second_station_on_a_mast_stands_in_for_the_first():
    models = masts([MASTS[0], *MASTS[:3]])
    traffic, scans = scene(models, seconds=60, seed=CLEAR_OF_THE_NOTCH)
    scans = [s for s in scans if s.feed > 1 or (s.time_s < 40, s.time_s > 5)[s.feed]]
    fuser, rows = fuse(models, scans)
    result = judge(traffic, placed_columns(rows, fuser.frame))
    assert result.coverage == 1 and result.n_ids == 6
    assert np.mean(rows["paths"][rows["time_s"] > 45] == 0b1110) > 0.5  # of 0.85³


def test_time_resolves_the_mirror():
    models = masts([MASTS[0], MASTS[2]], false_per_scan=2)
    traffic, scans = scene(models, n_aircraft=4, seconds=240, manoeuvres=False, radius_m=30e3)
    _, rows = fuse(models, scans, live=True, max_error_m=3000)
    placed = rows[rows["candidate"] < 0]
    apart_m = placed["motion"][:, None, :2] - traffic.path(placed["time_s"])[..., :2]
    squares = np.einsum(
        "nki,nij,nkj->nk", apart_m, np.linalg.inv(placed["covariance"][:, :2, :2]), apart_m
    )
    assert len(placed) > 60 and placed["time_s"].min() > 45 and squares.min(axis=1).max() < 16
    assert set(placed["aircraft_id"]) <= set(rows["aircraft_id"][rows["candidate"] == 1])


def test_masts_in_line_with_the_receiver_place_nothing():
    models = masts([(70, 21e3), (250, 30e3), (70, 45e3)])
    _, rows = fuse(models, scene(models)[1])
    assert (rows["candidate"] >= 0).all() and (rows["candidate"] == 1).any()


@pytest.mark.parametrize("n_masts", [3, 6])
def test_a_misplaced_mast_is_found_and_makes_no_ghost(n_masts):
    listed = fm_site(RECEIVER, [MASTS[0], (345, 22e3), *MASTS[2:n_masts]])
    result, fuser = figures(masts(MASTS[:n_masts]), listed, n_aircraft=8)
    (verdict,) = fuser.calibrator.verdicts
    assert verdict.fault is Fault.POSITION and verdict.paths.nonzero()[0].tolist() == [1]
    assert np.hypot(*(verdict.mean - [518, -1932])) < 500
    assert not result.ghosts and (result.coverage >= 0.8 or n_masts == 3)


@pytest.mark.parametrize("late_m", [(0, 13e3, 21e3), (9e3, 4e3, 0), (0, 16_040, 15_960)])
def test_a_network_shares_one_map_whatever_its_delays(late_m):
    feed = Feed(
        frequency_hz=205e6,
        rx=RECEIVER,
        transmitters=tuple(place_at(RECEIVER, *MASTS[k]) for k in (0, 2, 3)),
        arrivals_m=(*np.unique(np.round(late_m, -2)), 900.0, 2700.0),
        step_s=0.5,
        range_cell_m=146.0,
        max_doppler_hz=400.0,
        max_range_m=200e3,
    )
    models = [FeedModel(feed=feed, biases_m=late_m, sigma_range_m=15.0, false_per_scan=3)]
    result, _ = figures(models, n_aircraft=4, seconds=14)
    assert result.coverage == 1 and not result.ghosts and result.miss_m < 200


def test_a_recording_that_ends_before_the_first_audit_still_gets_one():
    models = [replace(m, biases_m=2500.0 * (k == 1)) for k, m in enumerate(masts(MASTS[:4]))]
    traffic, scans = scene(models, n_aircraft=8, seconds=8, seed=CLEAR_OF_THE_NOTCH)
    fuser, rows = fuse(models, scans)
    assert [verdict.fault for verdict in fuser.calibrator.verdicts] == [Fault.RANGE]
    result = judge(traffic, placed_columns(rows, fuser.frame))
    assert result.n_ids >= 6 and not result.ghosts


def test_receivers_with_their_own_intervals_and_clocks_far_out():
    clocks_s = 0, 6, -3, 0.5
    one = fm_site(RECEIVER, MASTS[:1])[0]
    places = [RECEIVER, *(place_at(RECEIVER, turn, 25e3, 60) for turn in (330, 150, 250))]
    models = [
        FeedModel(
            feed=replace(one, rx=places[k], clock=k, step_s=(1, 0.5, 1.3, 2)[k]),
            clock_s=clocks_s[k],
            first_s=0.5 + 0.23 * k,
        )
        for k in range(4)
    ]
    result, fuser = figures(models, n_aircraft=8, seed=CLEAR_OF_THE_NOTCH)
    biases = fuser.calibrator.biases
    np.testing.assert_allclose(biases.at(biases.paths["clock"])[0], clocks_s, atol=0.15)
    assert result.coverage >= 0.9 and not result.ghosts and result.miss_m < 200


@pytest.mark.parametrize("n_masts", [1, 2])
def test_bearings_stand_in_for_a_mast(n_masts):
    result, _ = figures(masts(MASTS[:n_masts], sigma_bearing_deg=2.0), seed=CLEAR_OF_THE_NOTCH)
    assert result.coverage >= 0.8 and result.miss_m < 1000 and result.inside_95 > 0.85


def test_doppler_alone_needs_no_range_and_takes_a_ridge_as_one_echo():
    models = masts(MASTS[:5], false_per_scan=1)
    traffic, scans = scene(models, n_aircraft=2, seconds=60)
    ridges = [scan._replace(detections=np.repeat(scan.detections, 3)) for scan in scans]
    for scan in ridges:
        scan.detections["range_m"] = 1e4 * np.arange(len(scan.detections))
    fuser, rows = fuse(models, ridges, doppler_only=True)
    result = judge(traffic, placed_columns(rows, fuser.frame))
    assert result.coverage >= 0.9 and result.n_ids == 2 and result.miss_m < 500


def test_an_aircraft_keeps_its_number_across_a_gap_in_every_feed():
    models = masts(MASTS[:4])
    traffic, scans = scene(models, n_aircraft=3, seconds=200, manoeuvres=False)
    scans = [scan for scan in scans if not (30 < scan.time_s < 60 or 90 < scan.time_s < 170)]
    fuser, rows = fuse(models, scans)
    assert not judge(traffic, placed_columns(rows, fuser.frame)).ghosts
    ids = [set(rows["aircraft_id"][rows["time_s"] == time_s]) for time_s in (20.5, 80.5, 190.5)]
    assert ids[0] == ids[1] == {1, 2, 3} and len(ids[2]) == 3
    assert len(np.unique(rows[["aircraft_id", "time_s", "candidate"]])) == len(rows)


def test_clutter_alone_gives_nothing():
    models = masts(MASTS[:4], pd=0.0, false_per_scan=60)
    assert not len(fuse(models, scene(models, n_aircraft=1, seconds=100)[1])[1])
    assert not len(fuse(models, [])[1])


def test_memory_does_not_grow_even_when_a_feed_stops():
    models = masts(MASTS[:4], false_per_scan=10)
    _, scans = scene(models, n_aircraft=2, seconds=420)
    fuser, sizes = Fuser([model.feed for model in models]), []
    for scan in scans:
        if scan.feed < 3 or scan.time_s < 30:
            fuser.update(*scan)
        if scan.feed == 0 and scan.time_s in (269.5, 419.5):
            gc.collect()
            sizes.append(len(pickle.dumps(fuser)))
    assert sizes[1] < 1.1 * sizes[0]
