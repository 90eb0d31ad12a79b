import numpy as np
import pytest
from pyproj import Geod, Proj

from tracking.geodesy import LocalFrame

ORIGINS = [(52.0, -1.0), (-33.9, 18.4), (0.0, 179.95), (78.2, 15.6)]


def earth_centred(lat_deg, lon_deg, height_m):
    lat, lon = np.radians([lat_deg, lon_deg])
    squared = 6.69437999014e-3
    radius = 6378137.0 / np.sqrt(1 - squared * np.sin(lat) ** 2)
    across = (radius + height_m) * np.cos(lat)
    up = (radius * (1 - squared) + height_m) * np.sin(lat)
    return np.array([across * np.cos(lon), across * np.sin(lon), up])


@pytest.mark.parametrize("origin", ORIGINS)
def test_east_north_up_keeps_straight_line_distances(origin):
    frame = LocalFrame(*origin, 120.0)
    aircraft = (origin[0] + 0.9, origin[1] + 1.2, 11_000.0)

    enu = frame.to_enu(*aircraft)

    expected = np.linalg.norm(earth_centred(*aircraft) - earth_centred(*origin, 120.0))
    assert np.linalg.norm(enu) == pytest.approx(expected, abs=1e-3)
    assert enu[0] > 0
    assert enu[1] > 0
    lat, lon, height = frame.from_enu(enu)
    expected = [aircraft[0], aircraft[1] % 360, aircraft[2]]
    np.testing.assert_allclose([lat, lon % 360, height], expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("origin", ORIGINS)
def test_map_is_the_azimuthal_equidistant_projection(origin):
    points_m = np.random.default_rng(1).normal(scale=5e4, size=(50, 2))
    projection = Proj(proj="aeqd", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")
    lon, lat = projection(*points_m.T, inverse=True)
    frame = LocalFrame(*origin)

    np.testing.assert_allclose(frame.to_map(lat, lon), points_m, atol=1e-5)
    np.testing.assert_allclose(frame.from_map(*points_m.T), [lat, lon], atol=1e-9)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_true_bearing_far_from_the_origin_points_at_its_target_on_the_map(origin):
    frame = LocalFrame(*origin)
    observer_m, target_m = np.array([[60e3, -10e3], [0, 0]]), np.array([[40e3, 30e3], [-9e3, 1e3]])
    (lat, lon), (to_lat, to_lon) = frame.from_map(*observer_m.T), frame.from_map(*target_m.T)
    true_deg = Geod(ellps="WGS84").inv(lon, lat, to_lon, to_lat)[0]

    on_map_deg = true_deg + np.degrees(frame.true_north(*observer_m.T))

    expected = np.degrees(np.arctan2(*(target_m - observer_m).T))
    np.testing.assert_allclose(on_map_deg, expected, atol=2e-3)  # the map bends lines this little


def test_empty_input_and_nan_pass_through():
    frame = LocalFrame(52, -1)
    assert frame.to_map([], []).shape == (0, 2)
    assert np.isnan(frame.from_map([np.nan], [0.0])).all()


def test_an_impossible_origin_is_refused():
    with pytest.raises(ValueError, match="latitude from -90 to 90"):
        LocalFrame(152, 0)
