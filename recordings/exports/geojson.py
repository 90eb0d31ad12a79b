"""GeoJSON (RFC 7946)."""

from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from recordings.exports.features import Feature
from recordings.exports.tables import as_json


def write_geojson(file: TextIO, title: str, features: Iterable[Feature]) -> int:
    """Write a feature collection. A path's times are in ``coordTimes``, as web maps expect."""
    file.write(f'{{"type":"FeatureCollection","name":{as_json(title)},"features":[')
    count = 0
    for count, feature in enumerate(features, 1):
        properties = {"name": feature.name, **feature.facts()}
        if feature.shape == "path" and feature.times_s is not None:
            properties["coordTimes"] = feature.times_utc()
        content = {"type": "Feature", "properties": properties, "geometry": _geometry(feature)}
        file.write(("\n" if count == 1 else ",\n") + as_json(content))
    file.write("\n]}\n")
    return count


def _geometry(feature: Feature) -> dict[str, Any]:
    points = np.array(feature.coordinates())
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0].tolist()}
    if np.ptp(points[:, 0]) > 180:  # else a line over the date line would circle the world
        points[:, 0] = np.unwrap(points[:, 0], period=360).round(9)
    if feature.shape == "area":
        return {"type": "Polygon", "coordinates": [points.tolist()]}
    return {"type": "LineString", "coordinates": points.tolist()}
