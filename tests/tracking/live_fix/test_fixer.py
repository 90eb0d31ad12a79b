import math

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from tests.standins.drives import drive
from tracking.ellipses import CHI2_95
from tracking.live_fix.fixer import LiveFixer
from tracking.live_fix.legs import Aim, next_leg
from tracking.live_fix.likelihood import POSITION_SIGMA_M, Likelihood, PointErrors
from tracking.live_fix.normal_points import CAPACITY, BearingSummary
from tracking.live_fix.posterior import posterior


def fed(route, rows=slice(None), fixer=None):
    fixer = fixer or LiveFixer()
    angles = np.radians([route.bearing_deg, route.mirror_deg]).T
    for time_s, place, (bearing, mirror) in zip(
        route.time_s[rows], route.observer_m[rows], angles[rows], strict=True
    ):
        fixer.add(time_s, tuple(place), bearing, mirror_rad=mirror)
    return fixer


def holds(fix, truth_m):
    miss = fix.position_m - truth_m
    return miss @ np.linalg.solve(fix.covariance, miss) < CHI2_95


def towards(place, fox):
    return math.atan2(fox[0] - place[0], fox[1] - place[1])


def test_the_lines_of_exact_bearings_pass_through_the_fox_however_they_are_merged():
    route, summary = drive(3, seconds=3000, noise_deg=0), BearingSummary()
    for time_s, place, bearing in zip(
        route.time_s, route.observer_m, np.radians(route.bearing_deg), strict=True
    ):
        summary.add(time_s, tuple(place), (bearing, math.nan), 0.05, gate_rad=0.4)
    points = summary.points()
    east, north, bearing = points.rays[:, 0].T
    fox = route.foxes_m[0]
    assert len(points) <= CAPACITY and points.count.max() > 20
    np.testing.assert_allclose(
        np.sin(bearing) * (fox[1] - north), np.cos(bearing) * (fox[0] - east), atol=1e-6
    )


def test_noise_from_one_place_stays_within_the_capacity():
    summary, rng = BearingSummary(), np.random.default_rng(0)
    for k in range(1500):
        summary.add(k, (0, 0), tuple(rng.uniform(0, math.tau, 2)), 0.01, gate_rad=0.03)
    assert CAPACITY / 2 < len(summary.points()) <= CAPACITY


def test_the_grid_matches_a_direct_sum_over_place_and_bias():
    rng, summary, fox = np.random.default_rng(1), BearingSummary(), (300.0, 900.0)
    places = np.array([(1000 * math.sin(a), 900 - 900 * math.cos(a)) for a in np.linspace(0, 2, 9)])
    bearings = np.array([towards(p, fox) for p in places]) + 0.03 + rng.normal(0, 0.02, 9)
    for place, bearing in zip(places, bearings, strict=True):
        summary.add(0, tuple(place), (bearing, math.nan), 0.02, gate_rad=0.06)
    errors = PointErrors(bias_rad=0.05, local_rad=0.0, outlier_share=0.05)
    grid = posterior(Likelihood(summary.points(), errors))

    cells = np.stack(np.meshgrid(*(np.linspace(c - 200, c + 200, 81) for c in fox)), -1)
    offsets, biases = cells.reshape(-1, 1, 2) - places, np.linspace(-0.2, 0.2, 81)[:, None, None]
    miss = np.angle(np.exp(1j * (bearings - biases)) / (offsets[..., 1] + 1j * offsets[..., 0]))
    sigma = np.hypot(0.02, POSITION_SIGMA_M / np.linalg.norm(offsets, axis=-1))
    joint = np.log(0.95 * norm.pdf(miss, scale=sigma) + 0.05 / math.tau).sum(axis=-1)
    weight = np.exp(logsumexp(joint + norm.logpdf(biases[:, 0], scale=0.05), axis=0))
    direct, ours = (cells.reshape(-1, 2), weight), (grid.places_m, grid.biased_weight)
    means = [np.average(p, axis=0, weights=w) for p, w in (direct, ours)]
    spreads = [np.sqrt(np.cov(p.T, aweights=w).diagonal()) for p, w in (direct, ours)]
    assert (np.abs(means[0] - means[1]) < 0.2 * spreads[0]).all()
    np.testing.assert_allclose(spreads[1], spreads[0], rtol=0.15)  # Laplace, over the bias


@pytest.mark.parametrize(
    ("troubles", "median_m"),
    [
        ({"mount_deg": 5}, 30),
        ({"mount_deg": 5, "multipath": 0.3, "line": True}, 50),
        ({"mount_deg": 5, "multipath": 0.3, "wander_deg": 3, "stops": True}, 200),
    ],
)
def test_the_ellipse_holds_the_fox_through_troubles(troubles, median_m):
    routes = [drive(seed, **troubles) for seed in range(100, 108)]
    found = [(fed(route).solve(), route.foxes_m[0]) for route in routes]
    assert all(len(fixes) == 1 for fixes, _ in found)
    assert sum(holds(fixes[0], fox) for fixes, fox in found) >= 6  # 95% gives this 99 times in 100
    assert np.median([math.dist(fixes[0].position_m, fox) for fixes, fox in found]) < median_m


@pytest.mark.parametrize(("foxes", "seed"), [(2, 100), (3, 101), (5, 102)])
def test_foxes_that_take_turns_each_get_a_fix(foxes, seed):
    route = drive(seed, foxes=foxes, seconds=900, mount_deg=3, multipath=0.1)
    fixes = fed(route).solve()
    assert len(fixes) == foxes
    assert sum(map(holds, fixes, route.foxes_m)) >= foxes - 1  # in the order first heard
    assert max(map(math.dist, (fix.position_m for fix in fixes), route.foxes_m)) < 300


def test_a_long_stop_beside_a_reflector_counts_as_one_place():
    route = drive(5, seconds=300)
    fixer = fed(route)
    (before,), place = fixer.solve(), tuple(route.observer_m[-1])
    wrong = towards(place, route.foxes_m[0]) + math.radians(6)
    for k, noise in enumerate(np.random.default_rng(0).normal(0, 0.03, 3000)):
        fixer.add(300 + k, place, wrong + noise)
    (after,) = fixer.solve()
    assert holds(after, route.foxes_m[0])
    assert np.trace(after.covariance) > 0.7 * np.trace(before.covariance)


def test_a_line_array_on_a_straight_road_keeps_both_places_and_asks_for_a_turn():
    fixer, fox, ghost = LiveFixer(), (800, 600), (-800, 600)
    for k in range(80):
        fixer.add(k, (0, 14 * k), towards((0, 14 * k), ghost), mirror_rad=towards((0, 14 * k), fox))
    (fix,) = fixer.solve()
    assert not fix.located
    assert 0.3 < fix.posterior.weight[fix.posterior.places_m[:, 0] > 0].sum() < 0.7
    leg = next_leg(fix, np.array([0.0, 1106.0]), 0.0)
    assert leg.aim is Aim.UNFOLD and abs(math.sin(leg.course_rad)) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_following_the_advice_leads_to_the_fox(seed):
    rng, fixer, place, heading, aims = np.random.default_rng(seed), LiveFixer(), np.zeros(2), 0, []
    fox = 3000 * np.array([math.sin(2 * seed), math.cos(2 * seed)])
    while len(aims) < 70 and Aim.SEARCH not in aims:  # 7 km at most
        for _ in range(7):
            place = place + 14 * np.array([math.sin(heading), math.cos(heading)])
            fixer.add(len(aims), tuple(place), towards(place, fox) + rng.normal(0.05, 0.05))
        leg = next_leg(fixer.solve()[0], place, heading)
        heading, aims = leg.course_rad, [*aims, leg.aim]
    assert aims[0] is Aim.CROSS and aims[-1] is Aim.SEARCH
    assert math.dist(place, fox) < 100


def test_a_bearing_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="finite"):
        LiveFixer().add(0, (0, math.nan), 1.0)
    assert LiveFixer().solve() == []
