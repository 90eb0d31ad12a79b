"""GeoJSON (RFC 7946)."""

from collections.abc import Iterable
from typing import Any, TextIO

import numpy as np

from recordings.exports.antimeridian import cut_line, cut_ring
from recordings.exports.features import Feature, utc_texts
from recordings.exports.tables import as_json


def write_geojson(file: TextIO, title: str, features: Iterable[Feature]) -> int:
    """Write a feature collection. A path's times are in ``coordTimes``, as web maps expect."""
    file.write(f'{{"type":"FeatureCollection","name":{as_json(title)},"features":[')
    count = 0
    for count, feature in enumerate(features, 1):
        properties = {"name": feature.name, **feature.facts()}
        geometry, times = _geometry(feature)
        if times:
            properties["coordTimes"] = times
        content = {"type": "Feature", "properties": properties, "geometry": geometry}
        file.write(("\n" if count == 1 else ",\n") + as_json(content))
    file.write("\n]}\n")
    return count


def _geometry(feature: Feature) -> tuple[dict[str, Any], list[Any]]:
    """The geometry, cut at longitude 180°, and any times, nested as its coordinates are."""
    points = np.array(feature.coordinates())
    times_s = [feature.times_s] if feature.shape == "path" and feature.times_s is not None else []
    width, timed = points.shape[1], bool(times_s)
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0].tolist()}, feature.times_utc() * timed
    if feature.shape == "area":
        kind, parts = "Polygon", [[ring.tolist()] for ring in cut_ring(points)]
        times = []
    else:
        lines = cut_line(np.column_stack([points, *times_s]))
        kind, parts = "LineString", [line[:, :width].tolist() for line in lines]
        times = [utc_texts(line[:, -1]) for line in lines if timed]
    if len(parts) == 1:
        return {"type": kind, "coordinates": parts[0]}, times and times[0]
    return {"type": f"Multi{kind}", "coordinates": parts}, times
