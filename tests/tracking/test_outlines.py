"""Clipped outlines against the whole ones, by Matplotlib's test of what a polygon holds."""

import numpy as np
import pytest
from matplotlib.path import Path
from pyproj import Geod

from tracking.outlines import LatLonBox, clip_lines, clip_rings, thinned_outlines


def _pieces(points):
    return [
        piece[:-1] for piece in np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)[:-1]
    ]


def _enclosed(rings, points):
    return sum((Path(ring).contains_points(points) for ring in rings), np.zeros(len(points))) % 2


def _star(rng, middle, radius_deg):
    turn = np.sort(rng.uniform(0, 2 * np.pi, 12))
    ring = middle + radius_deg * rng.uniform(0.1, 1, (12, 1)) * np.c_[np.cos(turn), np.sin(turn)]
    return np.vstack([ring, ring[:1]])


@pytest.mark.parametrize("seed", range(20))
def test_a_box_holds_its_disc_anywhere(seed):
    rng = np.random.default_rng(seed)
    lat, lon, radius_m = rng.uniform(-90, 90), rng.uniform(-400, 400), 10 ** rng.uniform(4, 6.6)
    box, each = LatLonBox.around(lat, lon, radius_m), np.ones(360)
    lons, lats, _ = Geod(ellps="WGS84").fwd(
        lon * each, lat * each, np.arange(360.0), radius_m * each
    )
    assert box.south <= lats.min() < lats.max() <= box.north
    assert ((lons - box.west) % 360 <= box.east - box.west).all()
    assert box.north - box.south < 1.02 * 2 * radius_m / 111e3


@pytest.mark.parametrize("seed", range(20))
def test_clipped_rings_enclose_the_same_points_across_the_date_line(seed):
    rng, box = np.random.default_rng(seed), LatLonBox(178.0, 10.0, 183.0, 13.0)
    rings = [
        _star(rng, rng.uniform((175, 8), (186, 15)), 10 ** rng.uniform(0, 1.3)) for _ in range(4)
    ]
    stored = [ring - (360 * (n % 2), 0) for n, ring in enumerate(rings)]
    clipped = clip_rings(np.vstack(stored), np.full(4, 13), box)
    points = rng.uniform(box.low + box.step, box.high - box.step, (2000, 2))

    np.testing.assert_array_equal(_enclosed(_pieces(clipped), points), _enclosed(rings, points))
    assert np.nanmax(np.abs(clipped - (180.5, 11.5))) < 2.6


def test_a_line_keeps_each_crossing_apart_though_it_has_no_point_inside():
    box = LatLonBox(0.0, 0.0, 1.0, 1.0)
    line = np.array([[-5, 0.25], [5, 0.25], [5, 0.75], [-5, 0.75]])
    out, back = _pieces(clip_lines(line, np.array([4]), box))
    assert (set(out[:, 1]), set(back[:, 1])) == ({0.25}, {0.75})
    assert out[0, 0] < 0 < 1 < out[-1, 0] < 1.1


def test_nothing_near_gives_nothing():
    box = LatLonBox(0.0, 0.0, 1.0, 1.0)
    for points, counts in ((np.zeros((0, 2)), []), (np.full((4, 2), 50.0), [4])):
        clipped = clip_rings(points, np.array(counts, int), box)
        assert thinned_outlines(clipped, np.ones(0)).shape == (0, 2)


def test_thinning_keeps_a_ring_closed_and_drops_a_speck():
    turn = np.linspace(0, 2 * np.pi, 5000)
    circle, gap = np.c_[np.cos(turn), np.sin(turn)], np.full((1, 2), np.nan)
    points = np.vstack([0.3 * circle, gap, 100 * circle, gap])
    (ring,) = _pieces(thinned_outlines(points, np.ones(len(points))))
    assert len(ring) == pytest.approx(2 * np.pi * 100, abs=3)
    np.testing.assert_allclose(ring[[0, -1]], [[100, 0], [100, 0]], atol=1e-9)
    assert np.hypot(*np.diff(ring, axis=0).T).max() < 1.2
