"""KML 2.2, with times for Google Earth's slider."""

import html
from collections.abc import Iterable
from typing import TextIO

from recordings.exports.features import Feature, xml_text

#: Okabe and Ito's colours, in KML's order: blue, green, red.
_COLOURS = ("009fe6", "e9b456", "739e00", "42e4f0", "b27200", "005ed5", "a779cc")
_ALOFT = "<altitudeMode>absolute</altitudeMode>"


def write_kml(file: TextIO, title: str, features: Iterable[Feature]) -> int:
    """Write a document of placemarks. A timed path is a line, and a marker that moves along it."""
    file.write(
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2" '
        f'xmlns:gx="http://www.google.com/kml/ext/2.2">\n<Document><name>{xml_text(title)}</name>\n'
    )
    file.writelines(_style(number, colour) for number, colour in enumerate(_COLOURS))
    count = 0
    for feature in features:
        times = feature.times_utc()
        if len(times) > 1:
            span = f"<TimeSpan><begin>{times[0]}</begin><end>{times[-1]}</end></TimeSpan>"
            file.write(_placemark(feature, span, _geometry(feature)))
            file.write(_placemark(feature, "", _track(feature, times)))
        else:
            stamp = "".join(f"<TimeStamp><when>{time}</when></TimeStamp>" for time in times)
            file.write(_placemark(feature, stamp, _geometry(feature)))
        count += 1
    file.write("</Document>\n</kml>\n")
    return count


def _style(number: int, colour: str) -> str:
    # The default balloon would render the name and data as HTML. This one shows only our escaped
    # description.
    return (
        f'<Style id="s{number}"><IconStyle><color>ff{colour}</color></IconStyle>'
        f"<LineStyle><color>ff{colour}</color><width>2</width></LineStyle>"
        f"<PolyStyle><color>40{colour}</color></PolyStyle>"
        "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>\n"
    )


def _placemark(feature: Feature, when: str, geometry: str) -> str:
    facts = feature.facts()
    lines = [feature.name, *(f"{name}: {value}" for name, value in facts.items())]
    balloon = "<br/>".join(html.escape(line).replace("$", "&#36;") for line in lines)
    data = "".join(
        f'<Data name="{name}"><value>{xml_text(value)}</value></Data>'
        for name, value in facts.items()
    )
    return (
        f"<Placemark><name>{xml_text(feature.name)}</name>"
        f"<description>{xml_text(balloon)}</description>{when}"
        f"<styleUrl>#s{feature.group % len(_COLOURS)}</styleUrl>"
        f"<ExtendedData>{data}</ExtendedData>{geometry}</Placemark>\n"
    )


def _geometry(feature: Feature) -> str:
    points = " ".join(_position(place, ",") for place in feature.coordinates())
    coordinates = f"<coordinates>{points}</coordinates>"
    mode = "" if feature.heights_m is None else _ALOFT
    if len(feature.points) == 1:
        stalk = "<extrude>1</extrude>" if mode else ""
        return f"<Point>{stalk}{mode}{coordinates}</Point>"
    if feature.shape == "area":
        ring = f"<outerBoundaryIs><LinearRing>{coordinates}</LinearRing></outerBoundaryIs>"
        return f"<Polygon>{mode}{ring}</Polygon>"
    return f"<LineString>{mode or '<tessellate>1</tessellate>'}{coordinates}</LineString>"


def _track(feature: Feature, times: list[str]) -> str:
    whens = "".join(f"<when>{time}</when>" for time in times)
    mode, ground = ("", " 0") if feature.heights_m is None else (_ALOFT, "")
    points = "".join(
        f"<gx:coord>{_position(place, ' ')}{ground}</gx:coord>" for place in feature.coordinates()
    )
    return f"<gx:Track>{mode}{whens}{points}</gx:Track>"


def _position(place: list[float], separator: str) -> str:
    lon, lat, *height = place
    return separator.join([f"{lon:.9f}", f"{lat:.9f}", *map(str, height)])
