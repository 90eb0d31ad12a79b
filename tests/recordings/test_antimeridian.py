import io
import json

import numpy as np
import pytest

from recordings.exports.features import Feature
from recordings.exports.geojson import write_geojson


def written(shape, lat_lon, **more):
    file = io.StringIO()
    points = np.array(lat_lon, float)
    write_geojson(file, "", [Feature(shape=shape, kind="", name="", points=points, **more)])
    return json.loads(file.getvalue())["features"][0]


def area(ring):
    x, y = np.array(ring).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def test_a_path_is_cut_where_it_crosses_with_its_heights_and_times():
    there_and_back = [[10, 179], [14, -177], [14, 177]]
    more = {"heights_m": np.array([0.0, 400, 400]), "times_s": np.array([0.0, 4, 10])}
    feature = written("path", there_and_back, **more)
    assert feature["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [
            [[179, 10, 0], [180, 11, 100]],
            [[-180, 11, 100], [-177, 14, 400], [-180, 14, 400]],
            [[180, 14, 400], [177, 14, 400]],
        ],
    }
    seconds = [[int(time[17:19]) for time in part] for part in feature["properties"]["coordTimes"]]
    assert seconds == [[0, 1], [1, 4, 7], [7, 10]]


@pytest.mark.parametrize("centre", [179.5, 180, -179.2])
def test_an_area_is_cut_into_closed_parts_of_the_same_area(centre):
    turn = np.linspace(0, 2 * np.pi, 37)
    lon, lat = (centre + np.cos(turn)).round(9), np.sin(turn).round(9)
    geometry = written("area", np.column_stack([lat, (lon + 180) % 360 - 180]))["geometry"]
    rings = [ring for (ring,) in geometry["coordinates"]]
    assert geometry["type"] == "MultiPolygon"
    assert all(ring[0] == ring[-1] and np.abs(ring).max() <= 180 for ring in rings)
    assert sum(map(area, rings)) == pytest.approx(area(np.column_stack([lon, lat])))


def test_an_area_round_a_pole_is_closed_there():
    ring = [[80, lon] for lon in (10, 100, -170, -80, 10)]
    parts = written("area", ring)["geometry"]["coordinates"]
    assert sum(area(ring) for (ring,) in parts) == pytest.approx(360 * 10)
