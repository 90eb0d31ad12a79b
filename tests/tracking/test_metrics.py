from datetime import datetime

import numpy as np
import pytest
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from tracking import metrics
from tracking.range_doppler.scenarios import flight

GATE = (2000.0, 3.0)


def paths(count):
    rng = np.random.default_rng(1)
    return [np.c_[np.arange(100.0), flight(rng, turn_deg_s=i % 2)] for i in range(count)]


def test_gospa_matches_stone_soup():
    rng, now = np.random.default_rng(2), datetime(2024, 1, 1)
    for _ in range(20):
        sets = [rng.uniform(0, 10, (rng.integers(1, 6), 2)) for _ in range(2)]
        states = [[State(point, timestamp=now) for point in points] for points in sets]
        expected = GOSPAMetric(p=2, c=3).compute_gospa_metric(*states)[0].value
        found = metrics.gospa(*sets, cutoff=3)
        assert sum(found) ** 0.5 == pytest.approx(expected["distance"])
        assert found[1:] == pytest.approx((expected["missed"], expected["false"]))
    assert metrics.gospa(np.zeros((0, 2)), np.zeros((2, 2)), cutoff=3) == (0, 9, 0)


def test_a_track_is_matched_to_the_nearer_target_or_to_none():
    (truth,) = paths(1)
    truths = [truth + np.array([0, 1500, 0]), truth]
    assert metrics.match(truth + np.array([0, 100, 0]), truths, GATE).target == 1
    stray = truth.copy()
    stray[45:, 2] += 10
    assert metrics.match(stray, truths, GATE).target == -1


@pytest.mark.parametrize("offset", [(0.0, 0.0), (0.4, -300.0), (-18.0, 6000.0)])
def test_a_steady_offset_is_found(offset):
    truths, rng = paths(12), np.random.default_rng(3)
    tracks = [
        rng.normal(truth[20:80] + np.array([*offset, 0]), (0, 50, 0.1)) for truth in truths[:6]
    ]
    rough = metrics.search_offset(tracks, truths, GATE, 30)
    found, sigma = metrics.fit_offset(tracks, truths, GATE, rough)
    assert (np.abs(np.subtract(found, offset)) < (0.1, 30)).all()
    assert (np.abs(np.subtract(found, offset)) < 3 * np.array(sigma)).all()
