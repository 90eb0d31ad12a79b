import numpy as np
import pytest

from tracking.headings import fill_headings, headings_from_travel


def test_a_missing_heading_is_filled_across_north():
    heading_deg, _ = fill_headings(np.arange(3.0), np.array([350, np.nan, 10]))
    assert heading_deg.tolist() == [350, 360, 370]


def test_sigma_is_the_noise_of_the_compass_and_not_the_turn():
    time_s = np.arange(20_000.0)
    noise_deg = np.random.default_rng(0).normal(0, 2, len(time_s))
    assert fill_headings(time_s, 5 * time_s % 360)[1].max() < 1e-9
    _, sigma_deg = fill_headings(time_s, (5 * time_s + noise_deg) % 360)
    assert np.sqrt(np.mean(sigma_deg**2)) == pytest.approx(2, rel=0.1)  # the cap takes a little


def test_a_vehicle_that_stops_keeps_its_heading_less_surely():
    time_s = np.arange(20.0)
    points_m = np.outer(np.minimum(time_s, 10), [3, -3])
    heading_deg, sigma_deg = headings_from_travel(time_s, points_m, np.full(20, np.nan))
    np.testing.assert_allclose(heading_deg, 135)
    assert sigma_deg[5] < 1e-9 < sigma_deg[15]


def test_a_vehicle_that_never_moves_has_no_heading():
    assert np.isnan(headings_from_travel(np.arange(5.0), np.zeros((5, 2)), np.zeros(5))[0]).all()
