import math

import numpy as np
import pytest

from tests.standins.sky import Sky
from tracking.calibration.traffic import Traffic
from tracking.calibration.transmitter import Doubt, find_transmitters

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def miss_m(search, tx_m):
    return math.dist(search.fit.tx_m[:2], tx_m[:2])


@pytest.mark.parametrize("seed", [101, 102, 103])
def test_an_unlisted_mast_is_found_among_false_tracks_and_silent_aircraft(seed):
    sky = Sky.random(seed, 24, 120)
    tx_m, clock_s = np.r_[sky.rng.uniform(-50e3, 50e3, 2), 200], sky.rng.uniform(-8, 8)
    tracks = sky.tracks(tx_m, range(10), n_false=10, seconds=120, clock_s=clock_s)

    (found,) = find_transmitters(Traffic.of(tracks, sky.reports(range(2, 24)), 10))

    assert found.doubt is None
    assert miss_m(found, tx_m) < 500
    assert found.fit.sigmas_from(tx_m) < 3.7  # 99.9% of a two-dimensional Gaussian
    assert found.fit.time_offset_s == pytest.approx(clock_s - 0.5, abs=0.7)  # less the latency


def test_a_long_cable_does_not_move_a_listed_mast():
    sky, tx_m = Sky.random(104, 8, 120), np.array([20e3, 9e3, 200])
    tracks = sky.tracks(tx_m, range(8), seconds=120, delay_m=6000)

    (found,) = find_transmitters(Traffic.of(tracks, sky.reports(range(8)), 3), listed_m=[tx_m])

    assert miss_m(found, tx_m) < 250
    assert found.fit.delay_m == pytest.approx(6000, abs=250)


@pytest.mark.parametrize("seed", [105, 106])
def test_another_days_truth_places_nothing(seed):
    sky = Sky.random(seed, 40, 120)
    tracks = sky.tracks(np.array([20e3, 9e3, 200]), range(8), seconds=120)

    (found,) = find_transmitters(Traffic.of(tracks, sky.reports(range(8, 40)), 10))

    assert found.doubt in (Doubt.NO_FIT, Doubt.FEW_AIRCRAFT, Doubt.RIVAL)


def test_one_airway_over_the_receiver_leaves_a_mirror_image():
    times_s = np.arange(-60.0, 180)[:, None]
    states = [(-40e3, 0, 9e3, 220, 0, 0), (50e3, 0, 10e3, -240, 0, 0), (9e3, 0, 6e3, 170, 0, 0)]
    flights = [np.hstack([times_s, state + times_s * (*state[3:], 0, 0, 0)]) for state in states]
    sky = Sky(flights, np.random.default_rng(0))
    tracks = sky.tracks(np.array([10e3, 25e3, 200]), range(3), seconds=120)

    (found,) = find_transmitters(Traffic.of(tracks, sky.reports(range(3)), 3))

    assert found.doubt == Doubt.RIVAL


def test_each_mast_of_a_network_is_found_with_its_delay():
    sky, masts_m = Sky.random(107, 6, 90), np.array([[20e3, 8e3, 200], [-9e3, -21e3, 150]])
    delays_m = 0.0, 1500.0
    tracks = [
        track
        for tx_m, delay_m in zip(masts_m, delays_m, strict=True)
        for track in sky.tracks(tx_m, range(6), seconds=90, delay_m=delay_m)
    ]

    found = find_transmitters(
        Traffic.of(tracks, sky.reports(range(6)), 3), delays_m=delays_m, most=2
    )

    found.sort(key=lambda search: search.fit.delay_m)
    assert [search.doubt for search in found] == [None, None]
    assert max(map(miss_m, found, masts_m)) < 500


@pytest.mark.parametrize(("n_tracked", "n_reported"), [(0, 0), (0, 3), (3, 0)])
def test_nothing_is_found_from_nothing(n_tracked, n_reported):
    sky = Sky.random(0, 3, 30)
    tracks = sky.tracks(np.array([20e3, 9e3, 200]), range(n_tracked), seconds=30)
    traffic = Traffic.of(tracks, sky.reports(range(n_reported)), 30)

    (found,) = find_transmitters(traffic, listed_m=[np.ones(3)])

    assert (found.fit, found.doubt) == (None, Doubt.NO_FIT)
