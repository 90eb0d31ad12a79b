"""Bounds, observability, divergence and advice."""

from dataclasses import replace

import numpy as np
import pytest

from tracking.bearings_only import assess, estimate_track, scenarios
from tracking.bearings_only.assessment import Unobservability
from tracking.bearings_only.bounds import posterior_bound, steady_range_bound

RNG = np.random.default_rng


def cruise(speed_mps, turns=(), count=25):
    time_s = 20.0 * np.arange(count)
    observer = scenarios.path(time_s, np.zeros(2), speed_mps, 0, turns)
    target = scenarios.path(time_s, np.array([7e3, 7e3]), 10, 80)
    return scenarios.encounter(time_s, observer, target, 0.3)


@pytest.mark.parametrize("turn_deg", [0, 45])
def test_bound_matches_finite_differences(turn_deg):
    encounter = scenarios.peach_turning(turn_deg)
    log, truth = encounter.observe(RNG(0)), encounter.truth
    time_s = log.time_s[:, None]

    def bearings(unknown):
        place = unknown[:2] + (np.maximum(time_s, 640) - 1280) * unknown[2:4]
        place = place + np.minimum(time_s - 640, 0) * (unknown[4:] if turn_deg else unknown[2:4])
        return np.arctan2(*(place - log.observer_m).T) / log.sigma_rad

    true = np.concatenate([truth[-1], truth[0, 2:]])[: 6 if turn_deg else 4]
    slopes = np.array([bearings(true + d) - bearings(true - d) for d in 5e-4 * np.eye(len(true))])
    along = (truth[-1, :2] - log.observer_m[-1]) / np.linalg.norm(
        truth[-1, :2] - log.observer_m[-1]
    )
    expected = np.sqrt(along @ np.linalg.inv(1e6 * slopes @ slopes.T)[:2, :2] @ along)

    turns = [(640.0, truth[0, 2:])] if turn_deg else []
    bound = steady_range_bound(log, log.sigma_rad, log.time_s[-1:], truth[-1:], turns)
    assert bound[0] == pytest.approx(expected, rel=1e-4)


def test_bound_is_infinite_until_the_first_turn_and_a_vague_prior_adds_nothing():
    encounter = scenarios.peach_straight(10e3)
    log = encounter.observe(RNG(0))

    bound = steady_range_bound(log, log.sigma_rad, log.time_s, encounter.truth)
    first = np.diag([1e9, 1e9, 1e4, 1e4])
    lacking_first = replace(log, sigma_rad=np.r_[1e3, log.sigma_rad[1:]])
    last = posterior_bound(log, encounter.target, first, 0.0)[-1, :2, :2]

    assert np.isinf(bound[:13]).all() and np.isfinite(bound[13:]).all()
    expected = steady_range_bound(log, lacking_first.sigma_rad, log.time_s, encounter.truth)[-1]
    assert np.sqrt(last.sum() / 2) == pytest.approx(expected, rel=0.01)  # along 045°


@pytest.mark.parametrize("method", ["auto", "rp-ekf", "ekf"])
@pytest.mark.parametrize("jitter_m", [0, 3])
@pytest.mark.parametrize(
    ("encounter", "unobservability"),
    [
        (cruise(0), Unobservability.OBSERVER_STILL),
        (cruise(14), Unobservability.OBSERVER_STRAIGHT),
        (cruise(14, [(240, 240, 120)]), None),
    ],
)
def test_range_needs_a_turn(method, jitter_m, encounter, unobservability):
    log = encounter.observe(RNG(0))
    log = replace(log, observer_m=log.observer_m + RNG(1).normal(0, jitter_m, (len(log), 2)))

    track = estimate_track(log, method)

    assert assess(log, track).unobservability is unobservability
    if method == "auto":
        assert (track.sigma_range_m[-1] > 0.5 * track.range_m[-1]) == (unobservability is not None)


def test_a_fix_needs_movement_but_no_turn():
    for speed_mps, unobservability in ((14, None), (0, Unobservability.OBSERVER_STILL)):
        encounter = cruise(speed_mps)
        log = replace(encounter, target=encounter.target[[0] * 25]).observe(RNG(0))
        assert assess(log, estimate_track(log, "fix")).unobservability is unobservability


def test_divergence_is_dated_soon_after_an_unmodelled_turn():
    log = scenarios.peach_turning(60).observe(RNG(0))
    assert 640 < assess(log, estimate_track(log, "rp-ekf")).diverged_s < 900
    for method in ("rp-ekf-glr", "auto"):
        assert assess(log, estimate_track(log, method)).diverged_s is None


def test_auto_begins_again_when_the_target_jumps():
    log = scenarios.aidala_hammel(9000, 2).observe(RNG(0))
    log = replace(log, bearing_rad=log.bearing_rad + 2.0 * (log.time_s >= 2000))

    verdict = assess(log, estimate_track(log))

    assert verdict.diverged_s == pytest.approx(2000, abs=40) and not verdict.lost


def test_following_the_advice_gives_about_the_promised_error():
    log = cruise(14).observe(RNG(0))
    truth = cruise(14).truth
    advice = assess(log, replace(estimate_track(log, "rp-ekf"), state=truth)).advice

    def error_on(course_deg):
        encounter = cruise(14, [(480, 480, course_deg)], 25 + round(advice.hold_s / 20))
        later, end = encounter.observe(RNG(0)), encounter.truth[-1:]
        bound = steady_range_bound(later, later.sigma_rad, later.time_s[-1:], end)[0]
        return bound / np.linalg.norm(end[0, :2] - later.observer_m[-1])

    advised = error_on(np.degrees(advice.course_rad))
    assert advice.wait_s == 0
    assert advised < 1.3 * min(map(error_on, range(30, 360, 30)))
    assert 0.5 < advised / advice.range_error < 2
