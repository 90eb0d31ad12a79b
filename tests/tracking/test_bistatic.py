import numpy as np
import pytest
from pyproj import Geod, Transformer

from tracking.bistatic import Site

RX, TX = (51.25, 0.0, 150.0), (51.32, 0.29, 390.0)
SITE, GEOD = Site(RX, TX), Geod(ellps="WGS84")
ECEF = Transformer.from_crs("EPSG:4979", "EPSG:4978")


def true_range(lat, lon, height):
    point = np.column_stack(ECEF.transform(*np.broadcast_arrays(lat, lon, height)))
    rx, tx = (np.array(ECEF.transform(*end)) for end in (RX, TX))
    legs = np.linalg.norm(point - rx, axis=1) + np.linalg.norm(point - tx, axis=1)
    return legs - np.linalg.norm(tx - rx)


def test_range_bearing_and_altitude_give_the_position():
    rng = np.random.default_rng(1)
    azimuth, distance = rng.uniform((0, 30e3), (360, 200e3), (200, 2)).T
    lon, lat, _ = GEOD.fwd(np.full(200, RX[1]), np.full(200, RX[0]), azimuth, distance)
    measured = np.column_stack([true_range(lat, lon, 6000.0), np.radians(azimuth)])
    fixes = SITE.locate(measured, 0 * measured, altitude_m=6000, sigma_altitude_m=0)
    found_lat, found_lon, height = SITE.frame.from_enu(fixes.position_m)
    assert GEOD.inv(lon, lat, found_lon, found_lat)[2].max() < 5
    np.testing.assert_allclose(height, 6000, atol=30)  # the Earth's curve is taken as a sphere's


def test_the_error_ellipse_holds_its_share_of_the_errors():
    rng = np.random.default_rng(2)
    lon, lat, _ = GEOD.fwd(RX[1], RX[0], 130, 60e3)
    height, sigma = rng.normal(7000, 1500, 2000), np.tile([100, 0.01], (2000, 1))
    exact = np.column_stack([true_range(lat, lon, height), np.full(2000, np.radians(130))])
    fixes = SITE.locate(rng.normal(exact, sigma), sigma, altitude_m=7000, sigma_altitude_m=1500)
    east, north, _ = (fixes.position_m - SITE.frame.to_enu(lat, lon, height)).T
    turned = (north + 1j * east) * np.exp(-1j * fixes.angle_rad)
    inside = np.hypot(turned.real / fixes.major_m, turned.imag / fixes.minor_m) < 1
    assert inside.mean() == pytest.approx(1 - np.exp(-0.5), abs=0.04)


@pytest.mark.parametrize("range_m", [-50.0, 0.0, 300.0, 4000.0])
def test_a_range_too_short_for_the_altitude_lowers_the_aircraft(range_m):
    measured = np.column_stack([np.full(36, range_m), np.radians(np.arange(0, 360, 10))])
    fixes = SITE.locate(
        measured, np.tile([50, 0.02], (36, 1)), altitude_m=9e3, sigma_altitude_m=3e3
    )
    assert all(np.isfinite(part).all() for part in fixes)
    found = true_range(*SITE.frame.from_enu(fixes.position_m))
    np.testing.assert_allclose(found, max(range_m, 0), atol=2)


@pytest.mark.parametrize("range_m", [500.0, 20e3, 200e3])
def test_the_range_ellipse_is_closed_and_has_its_range(range_m):
    ring = SITE.range_ellipse(range_m, altitude_m=7000)
    lat, lon, height = SITE.frame.from_enu(ring)
    assert (ring[0] == ring[-1]).all()
    np.testing.assert_allclose(true_range(lat, lon, height), range_m, rtol=0.01)
    assert range_m < 10e3 or np.abs(height - 7000).max() < 30


@pytest.mark.parametrize("with_velocities", [True, False])
def test_reports_every_10_s_give_range_and_its_rate(with_velocities):
    def fly(t):
        lon, lat, back = GEOD.fwd(1.5 + 0 * t, 52.0 + 0 * t, 250 + 0 * t, 220 * t)
        return lat, lon, 9000 - 5 * t, np.radians(back + 180)

    reported_s, times_s = np.arange(0, 201, 10.0), np.array([13.3, 100, 187.5, 260])
    *place, course = fly(reported_s)
    speed = 220 * (1 + place[2] / 6.38e6)
    velocities = np.c_[reported_s, speed * np.sin(course), speed * np.cos(course), -5 + 0 * speed]
    found = SITE.follow(np.c_[reported_s, *place], velocities[: 99 * with_velocities], times_s)
    before, now, after = (true_range(*fly(times_s[:3] + dt)[:3]) for dt in (-0.5, 0, 0.5))
    np.testing.assert_allclose(found[:3, 0], now, atol=1)
    np.testing.assert_allclose(found[:3, 1], after - before, atol=0.05)
    assert np.isnan(found[3]).all()
