"""GPX 1.1: points as waypoints, paths as tracks, and lines and outlines as routes."""

import itertools
import shutil
import tempfile
from collections.abc import Iterable
from typing import TextIO

from recordings.exports.features import Feature, xml_text


def write_gpx(file: TextIO, title: str, features: Iterable[Feature]) -> int:
    """Write waypoints, then routes, then tracks, which is the order that the schema demands."""
    file.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="commensal" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"<metadata><name>{xml_text(title)}</name></metadata>\n"
    )
    count = 0
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as routes,
        tempfile.TemporaryFile("w+", encoding="utf-8") as tracks,
    ):
        for feature in features:
            about = _about(feature)
            if feature.shape == "point":
                file.write(_points("wpt", feature, about))
            elif feature.shape == "path":
                tracks.write(f"<trk>{about}<trkseg>\n{_points('trkpt', feature)}</trkseg></trk>\n")
            else:
                routes.write(f"<rte>{about}\n{_points('rtept', feature)}</rte>\n")
            count += 1
        for later in (routes, tracks):
            later.seek(0)
            shutil.copyfileobj(later, file)
    file.write("</gpx>\n")
    return count


def _about(feature: Feature) -> str:
    # Some programs render a description as HTML, so users' text goes only into the name.
    figures = {name: v for name, v in feature.facts().items() if not isinstance(v, str)}
    description = ", ".join(f"{name} {value}" for name, value in figures.items())
    return (
        f"<name>{xml_text(feature.name)}</name><desc>{xml_text(description)}</desc>"
        f"<type>{feature.kind}</type>"
    )


def _points(tag: str, feature: Feature, about: str = "") -> str:
    times = [f"<time>{time}</time>" for time in feature.times_utc()] or [""]
    return "".join(
        f'<{tag} lat="{lat:.9f}" lon="{(lon + 180) % 360 - 180:.9f}">'
        + "".join(f"<ele>{height_m}</ele>" for height_m in height)
        + f"{time}{about}</{tag}>\n"
        for (lon, lat, *height), time in zip(feature.coordinates(), itertools.cycle(times))
    )
