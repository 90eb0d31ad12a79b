"""The papers' results, on bearings that cross north or south."""

import numpy as np
import pytest

from tracking.bearings_only import FilterOptions, estimate_track, scenarios
from tracking.bearings_only.metrics import first_inverse_range_variance
from tracking.bearings_only.options import KNOT_MPS, TRUONG_KOKS
from tracking.bearings_only.particles import draw_start


def runs(encounter, method, count, **options):
    logs = (encounter.observe(np.random.default_rng([5, run])) for run in range(count))
    return [
        estimate_track(log, method, FilterOptions(**options), seed=run)
        for run, log in enumerate(logs)
    ]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def range_errors(encounter, tracks):
    truth = np.hypot(*(encounter.truth[:, :2] - tracks[0].observer_m).T)
    error = np.array([track.range_m - truth for track in tracks])
    return error, error / [track.sigma_range_m for track in tracks]


def rtams(encounter, tracks, first):
    errors = [track.state[first:, :2] - encounter.truth[first:, :2] for track in tracks]
    return rms(np.linalg.norm(errors, axis=-1))


def test_geometry_gives_the_papers_ranges():
    peach, turning = scenarios.peach_straight(2200), scenarios.arulampalam()
    ranges = np.hypot(*(peach.truth[:, :2] - peach.observer_m).T)
    np.testing.assert_allclose(
        ranges[[0, 6, 12, 24]], [2200, 2510, 3260, 2200], atol=5
    )  # Table 3.1
    last_m = np.linalg.norm(turning.truth[-1, :2] - turning.observer_m[-1])
    assert last_m == pytest.approx(2910, abs=5)


def test_the_bank_starts_as_in_peachs_table():
    (track,) = runs(scenarios.peach_straight(2200), "rp-ekf", 1)
    assert (track.range_m[0], track.sigma_range_m[0]) == pytest.approx((3010, 4030), abs=10)


@pytest.mark.parametrize(("range_m", "bound_m"), [(2.2e3, None), (10e3, 299), (22e3, 1423)])
def test_rp_ekf_is_consistent_and_efficient(range_m, bound_m):
    encounter = scenarios.peach_straight(range_m).rotated(np.radians(135))
    error, normalised = range_errors(encounter, runs(encounter, "rp-ekf", 200))
    assert 0.8 < rms(normalised[:, 36:]) < 1.3
    assert bound_m is None or rms(error[:, -1]) < 1.25 * bound_m


def test_glr_false_alarms():
    tracks = runs(scenarios.peach_turning(0), "rp-ekf-glr", 400)
    assert 2e-3 < np.mean([len(track.manoeuvres) for track in tracks]) / 64 < 6e-3


@pytest.mark.parametrize("turn_deg", [15, -15])
def test_glr_finds_and_corrects_a_turn(turn_deg):
    encounter = scenarios.peach_turning(turn_deg).rotated(np.radians(-45))
    tracks = runs(encounter, "rp-ekf-glr", 200)
    error, normalised = range_errors(encounter, tracks)
    firsts = [next((m for m in t.manoeuvres if m.detected_s > 640), None) for t in tracks]
    found = list(filter(None, firsts))

    assert np.median([m.detected_s if m else np.inf for m in firsts]) <= 640 + 10 * 20
    assert np.median([m.time_s for m in found]) == pytest.approx(640, abs=80)
    size_mps = np.median([m.cross_speed_change_mps for m in found])
    assert 0.7 < size_mps / (10 * np.sin(np.radians(turn_deg))) < 2  # an alarm favours large ones
    assert rms(error[:, -1]) < 650
    assert 0.75 < rms(normalised[:, -1]) < 1.35


def test_plant_noise_follows_a_turn_that_loses_the_plain_bank():
    encounter = scenarios.peach_turning(45)
    plain, noisy = (
        rms(range_errors(encounter, runs(encounter, "rp-ekf", 20, plant_noise=gamma))[0][:, -1])
        for gamma in (0, 0.005)
    )
    assert noisy < 1000 < 5000 < plain


def test_only_the_polar_filter_learns_no_range_before_the_first_turn():
    encounter = scenarios.aidala_hammel(2700, 2)
    velocity = (encounter.observer_m[1] - encounter.observer_m[0]) / 20
    kept = {}
    for method in ("mp-ekf", "ekf"):
        (track,) = runs(encounter, method, 1)
        first, later = (first_inverse_range_variance(track, row, velocity) for row in (0, 12))
        kept[method] = later / first
    assert kept["mp-ekf"] == pytest.approx(1, abs=0.2)
    assert kept["ekf"] < 0.2


def test_pseudolinear_range_is_biased_short_when_far():
    encounter = scenarios.aidala_hammel(27000, 6)
    error = range_errors(encounter, runs(encounter, "plkf", 30))[0][:, -1]
    assert error.max() < 0  # every run falls short


@pytest.mark.parametrize(
    ("method", "sigmas"), [("smm", (4.5, 4.5)), ("imm", (1.5, 2.5)), ("gpb2", (2.5, 3.5))]
)
def test_adaptive_filters_match_one_that_is_told_the_noise(method, sigmas):
    encounter = scenarios.truong_koks(*sigmas).rotated(np.radians(-90))
    prior = {"range_prior_m": TRUONG_KOKS.range_m, "speed_prior_mps": TRUONG_KOKS.speed_mps}
    told = runs(encounter, "ekf", 100, closing=True, accel_sigma_mps2=0.00707, **prior)
    adaptive = runs(encounter, method, 100)

    assert rtams(encounter, adaptive, 54) < 1.1 * rtams(encounter, told, 54)
    found_deg = np.degrees(np.mean([track.noise_rad[-1] for track in adaptive]))
    assert found_deg == pytest.approx(sigmas[1], abs=0.5)


def test_particle_filters_rank_as_in_the_paper():
    """Too few runs to test the paper's figures to the digit; `commensal study` does that."""
    one, two = (scenarios.arulampalam(second_sensor=s).rotated(-1.7) for s in (False, True))
    limits = (3.5 * KNOT_MPS, 4.5 * KNOT_MPS)
    plain = runs(one, "mmpf", 30)
    limited = runs(one, "mmpf", 10, speed_limits_mps=limits)

    assert rtams(one, plain, 18) < 0.7 * rtams(one, runs(one, "imm-ekf", 30), 18)
    assert rtams(one, runs(one, "mmpf", 30, rao_blackwell=True), 18) < rtams(one, plain, 18)
    assert rtams(two, runs(two, "mmpf", 10), 18) < 0.7 * rtams(one, plain, 18)
    assert rtams(one, limited, 18) < 0.7 * rtams(one, plain, 18)
    left, right = np.mean([track.mode_probability[23:27, 1:] for track in limited], axis=(0, 1))
    assert left > 2 * right


@pytest.mark.parametrize(
    "speed_limits", [(1.0, 2.0), (50.0, 51.0)]
)  # the second is far in the tail
def test_particles_start_within_their_limits(speed_limits):
    options = FilterOptions(range_limits_m=(900, 1200), speed_limits_mps=speed_limits)
    prior = (np.array([0, 1e3, 1, 1]), np.diag([1e2, 1e5, 1, 1]))

    x = draw_start(prior, np.zeros(2), 500, options, np.random.default_rng(0))

    for part, (low, high) in ((x[:, :2], (900, 1200)), (x[:, 2:], speed_limits)):
        length = np.hypot(*part.T)
        assert (
            len(length) == 500 and low - 1e-9 <= length.min() < length.max() + 1e-9 <= high + 1e-8
        )


def test_rao_blackwell_refuses_hard_limits():
    encounter = scenarios.arulampalam()
    with pytest.raises(ValueError, match="speed limits"):
        runs(encounter, "mmpf", 1, rao_blackwell=True, speed_limits_mps=(1, 2))
