import numpy as np

from numerics.elementary import arctan2, decay, sinc_and_cosine


def test_the_series_match_numpy():
    rng = np.random.default_rng(0)
    x = np.r_[0, np.pi / 2, rng.uniform(-np.pi / 2, np.pi / 2, 300)]
    expected = np.column_stack([np.sinc(x / np.pi), np.cos(x)])
    np.testing.assert_allclose(list(map(sinc_and_cosine, x)), expected, rtol=1e-12, atol=1e-14)
    points = np.r_[
        rng.normal(size=(300, 2)) * 10 ** rng.uniform(-6, 6, (300, 1)), np.eye(2), -np.eye(2)
    ]
    np.testing.assert_allclose([arctan2(*p) for p in points], np.arctan2(*points.T), rtol=1e-12)
    x = np.r_[0, -699, -(10 ** rng.uniform(-5, 2.8, 300))]
    np.testing.assert_allclose(list(map(decay, x)), np.exp(x), rtol=1e-12)
    assert [decay(x) for x in (-701.0, -np.inf, np.nan)] == [0, 0, 0]
    assert arctan2(0.0, 0.0) == 0
