"""`track_bearings`: the filters on a caller's own arrays."""

import inspect
from dataclasses import fields, replace

import numpy as np
import pytest

from tracking.bearings_only import (
    Assessment,
    BearingLog,
    Estimate,
    FilterOptions,
    assess,
    estimate_track,
    scenarios,
    track_bearings,
)

LOG = scenarios.peach_turning(45).observe(np.random.default_rng(0))
ARRAYS = LOG.time_s, np.degrees(LOG.bearing_rad), LOG.observer_m
CORNERS = {
    "time_s": [0, 60, 120],
    "bearing_deg": [45, 0, 90],
    "observer_m": [[0, 0], [1000, 0], [0, 1000]],
}


@pytest.mark.parametrize("dtype", [list, np.int16, np.float16, np.float32, ">f8", np.longdouble])
def test_any_real_arrays_give_the_crossing_of_the_lines(dtype):
    arrays = {k: v if dtype is list else np.asfortranarray(v, dtype) for k, v in CORNERS.items()}

    track = track_bearings(**arrays, sigma_deg=0.01, filter="fix")

    np.testing.assert_allclose(track.state[-1], [1000, 1000, 0, 0], atol=1e-3)
    assert track.range_m[-1] == pytest.approx(1000)
    assert track.range_observable


def test_range_sigma_and_its_bound_follow_from_the_noise_in_degrees():
    """Two posts see the target at right angles from 1 km, so one alone gives the other's range."""
    north_post = np.arange(40) % 2 == 0
    observer_m = np.where(north_post[:, None], [0, -1000], [-1000, 0])
    bearing_deg = np.where(north_post, 0, 90)

    track = track_bearings(
        np.arange(40), bearing_deg, observer_m, sigma_deg=0.5, bias_sigma_deg=0, filter="fix"
    )

    expected_m = 1000 * np.radians(0.5) / np.sqrt(20)
    assert track.sigma_range_m[-1] == pytest.approx(expected_m, rel=0.01)
    assert track.assessment.bound_range_m[-1] == pytest.approx(expected_m, rel=0.01)


def test_range_is_unobservable_before_the_observer_turns():
    assert not track_bearings(*(array[:9] for array in ARRAYS)).range_observable
    assert track_bearings(*(array[:30] for array in ARRAYS)).range_observable


def test_results_for_each_bearing_are_in_the_order_passed():
    time_s, bearing_deg, observer_m = (array[:30].copy() for array in ARRAYS)
    bearing_deg[12] += 90
    sigma_deg = np.linspace(1, 2, 30)
    order = np.random.default_rng(1).permutation(30)

    track = track_bearings(
        time_s[order], bearing_deg[order], observer_m[order], sigma_deg=sigma_deg[order]
    )

    np.testing.assert_array_equal(track.time_s, time_s)
    assert order[track.outlier].tolist() == [12]
    np.testing.assert_allclose(np.degrees(track.noise_rad), sigma_deg[order])


def test_a_mirror_bearing_may_be_the_true_one():
    swapped = CORNERS | {"bearing_deg": [225, 0, 90], "mirror_deg": [45, np.nan, np.nan]}
    assert not track_bearings(**swapped, sigma_deg=1, filter="fix").outlier.any()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("ekf", {"range_prior_m": (8e3, 3e3), "speed_prior_mps": (9, 2), "closing": True}),
        ("rp-ekf", {"range_limits_m": (1e3, 3e4), "range_filters": 5, "plant_noise": 0.01}),
        ("rp-ekf-glr", {"glr_threshold": 2, "glr_history": 4, "accel_sigma_mps2": 0.01}),
        ("imm", {"unscented": True}),
        ("mmpf", {"particles": 50, "rao_blackwell": True, "turn_accel_mps2": 0.1}),
        ("mmpf", {"particles": 50, "speed_limits_mps": (8, 12)}),
    ],
)
def test_each_option_reaches_the_filter(method, options):
    as_numpy = {name: np.array(value)[()] for name, value in options.items()}

    track = track_bearings(*ARRAYS, sigma_deg=2, filter=method, seed=4, **as_numpy)

    told = FilterOptions(**options, bearing_sigma_rad=np.radians(2))
    np.testing.assert_allclose(track.state, estimate_track(LOG, method, told, seed=4).state, 1e-6)


def test_noise_models_are_in_degrees():
    assert track_bearings(*ARRAYS, filter="smm", noise_models_deg=[1, 3]).mode_names == ("1°", "3°")


def test_every_filter_option_is_a_keyword():
    names = {
        each.name.replace("_rad", "_deg").removeprefix("bearing_") for each in fields(FilterOptions)
    }
    assert names <= set(inspect.signature(track_bearings).parameters)


def test_an_option_that_the_filter_lacks_is_warned_of():
    with pytest.warns(UserWarning, match="noise_models_deg means nothing to fix"):
        track_bearings(**CORNERS, filter="fix", noise_models_deg=[1, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_s": []}, "at least 1"),
        ({"time_s": np.array([0, 1, 2], "datetime64[ms]")}, "must be in seconds"),
        ({"bearing_deg": [1, 2]}, r"bearing_deg must have shape \(3,\), got \(2,\)"),
        ({"bearing_deg": [1, None, 3]}, "bearing_deg is not finite"),
        ({"bearing_deg": np.ma.masked_equal([1, 2, 3], 2)}, "bearing_deg is not finite"),
        ({"bearing_deg": np.ones(3, complex)}, "bearing_deg must be an array of real"),
        ({"bearing_deg": ["N", "E", "S"]}, "bearing_deg must be an array of real"),
        ({"observer_m": [[0, 0], [1], [2, 2]]}, "observer_m must be an array of real"),
        ({"observer_m": np.zeros((2, 3))}, "observer_m must have shape"),
        ({"sigma_deg": -1}, "sigma_deg must be positive"),
        ({"mirror_deg": np.inf}, "mirror_deg must be finite"),
        ({"sensor": ["van", "post"]}, "sensor must be one label, or 3"),
        ({"filter": "kalman"}, "choose from auto"),
        ({"seed": -1}, "seed must be"),
        ({"range_prior_m": 5e3}, "range_prior_m must be two numbers"),
        ({"range_limits_m": (9, 3)}, "larger maximum"),
        ({"accel_sigma_mps2": (1, 2)}, "must be one number"),
        ({"particles": 10.5}, "whole number"),
        ({"closing": "no"}, "True or False"),
        ({"noise_models_deg": [1, 0]}, "noise_models_deg must be positive"),
    ],
)
def test_bad_input_is_refused_in_one_line(change, message):
    with pytest.raises(ValueError, match=message) as refusal:
        track_bearings(**CORNERS | change)
    assert "\n" not in str(refusal.value)


def test_a_log_made_by_hand_is_converted_or_refused():
    assert replace(LOG, observer_m=LOG.observer_m.astype("f4")).observer_m.dtype == np.float64
    with pytest.raises(ValueError, match="bearing_rad must have shape"):
        replace(LOG, bearing_rad=LOG.bearing_rad[:5])


def test_an_estimate_is_not_assessed_against_another_log():
    with pytest.raises(ValueError, match="pass the log that it was made from"):
        assess(BearingLog.from_arrays([0], [0], [0, 0]), estimate_track(LOG, "ekf"))


@pytest.mark.parametrize(
    ("kind", "alias", "name"),
    [(Estimate, "misfit", "normalised_innovation"), (Assessment, "blindness", "unobservability")],
)
def test_a_released_field_name_still_works(kind, alias, name):
    others = {each.name: None for each in fields(kind) if each.name != name}

    made = kind(**others, **{alias: 1})

    assert getattr(made, name) == getattr(made, alias) == 1
    for keyword in (alias, name):
        assert getattr(replace(made, **{keyword: 2}), alias) == 2
    with pytest.raises(TypeError, match=name):
        kind(**others)
