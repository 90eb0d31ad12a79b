"""What lies under a plan: the area that it shows, and that area's coasts, borders and places.

Everything on a page's map is in the metres of `tracking.geodesy.LocalFrame.to_map`.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pipeline.views.parts import Area, GroundView, LandmarksView
from pipeline.views.reading import Columns, Rows
from recordings import map_data
from tracking.geodesy import Floats, LocalFrame
from tracking.outlines import LatLonBox, clip_lines, clip_rings, thinned_outlines

LEAST_RADIUS_M, MOST_RADIUS_M = 16e3, 4096e3
_RADIUS_OVER_SCENE = 2.8  # so that the ground fills a wide panel, and allows a step back
_FULL_RADIUS_M = 100e3  # in a larger area, outlines' full resolution would only be thinned away
# Outlines keep a point in each such share of the radius, or of their distance from the middle if
# that is more. Both are under a pixel in the view that a page opens on.
_STEP_OF_RADIUS, _STEP_OF_DISTANCE = 1 / 2500, 1 / 400
# Places are kept from discs of these shares of the radius: the weightiest in each square of a grid
# over each. So there are villages in the middle, and cities all round.
_DISCS, _TOWN_SQUARES, _AIRPORT_SQUARES = (1, 1 / 3, 1 / 6, 1 / 16), 14, 8  # along a radius


def area_around(origin: Sequence[float], points_m: ArrayLike) -> Area:
    """The area for a scene that has these points on the map, shape (n, 2).

    It moves and grows in steps, so that a live page seldom needs new ground.
    """
    points = np.asarray(points_m, np.float64).reshape(-1, 2)
    points = points[(np.abs(points) < 2 * MOST_RADIUS_M).all(axis=1)]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    wanted_m = np.clip(_RADIUS_OVER_SCENE * max(high - low) / 2, LEAST_RADIUS_M, MOST_RADIUS_M)
    radius_m = round(1e3 * 2 ** (math.ceil(2 * math.log2(wanted_m / 1e3)) / 2))
    step_m = radius_m // 16
    east_m, north_m = (step_m * round(middle / step_m) for middle in (low + high) / 2)
    return Area(float(origin[0]), float(origin[1]), east_m, north_m, radius_m)


def on_map(origin: Sequence[float], rows: Rows | Columns) -> Columns:
    """The east and north on the map of rows that have a latitude and longitude.

    A radar's own are Cartesian, and 150 m longer for an airliner 100 km away.
    """
    east_m, north_m = LocalFrame(*origin[:2]).to_map(rows["lat_deg"], rows["lon_deg"]).T
    return {"east_m": east_m.astype("f4"), "north_m": north_m.astype("f4")}


def centre_of(area: Area) -> tuple[float, float]:
    """The latitude and longitude [deg] of an area's middle."""
    lat_deg, lon_deg = LocalFrame(area.lat_deg, area.lon_deg).from_map(area.east_m, area.north_m)
    return float(lat_deg), float(lon_deg)


@functools.lru_cache(maxsize=4)
def describe_ground(area: Area) -> GroundView:
    """An area's outlines, in the detail that suits its size, and its places."""
    frame, box = (
        LocalFrame(area.lat_deg, area.lon_deg),
        LatLonBox.around(*centre_of(area), area.radius_m),
    )
    least_step_m, full = _STEP_OF_RADIUS * area.radius_m, area.radius_m < _FULL_RADIUS_M

    def outlines(kind: str) -> NDArray[np.float32]:
        clip = clip_rings if kind == "gshhs" else clip_lines
        lon, lat = clip(*map_data.read_outlines(kind, box.south, box.north, full=full), box).T
        points = frame.to_map(lat, lon) - (area.east_m, area.north_m)
        steps_m = np.maximum(least_step_m, _STEP_OF_DISTANCE * np.hypot(*points.T))
        return thinned_outlines(points, steps_m).astype("f4").ravel()

    return GroundView(
        area=area,
        land=outlines("gshhs"),
        countries=outlines("countries"),
        states=outlines("states"),
        rivers=outlines("rivers"),
        towns=_landmarks(map_data.read_towns(box.south, box.north), area, _TOWN_SQUARES),
        airports=_landmarks(map_data.read_airports(box.south, box.north), area, _AIRPORT_SQUARES),
    )


def _landmarks(found: list[map_data.Landmark], area: Area, squares: int) -> LandmarksView:
    """Those that are kept, the weightiest first, and among equals the nearest."""
    lat, lon, weight = np.array([(p.lat_deg, p.lon_deg, p.weight) for p in found]).reshape(-1, 3).T
    frame = LocalFrame(area.lat_deg, area.lon_deg)
    points: Floats = frame.to_map(lat, lon) - (area.east_m, area.north_m)
    share = np.hypot(*points.T) / area.radius_m
    order = np.lexsort((share, -weight))
    wanted = np.zeros(len(found), bool)
    for disc in _DISCS:
        inside = order[share[order] < disc]
        square = np.floor(points[inside] * squares / (disc * area.radius_m))
        wanted[inside[np.unique(square, axis=0, return_index=True)[1]]] = True
    kept = order[wanted[order]]
    return LandmarksView(
        names=[found[i].name for i in kept],
        abouts=[found[i].about for i in kept],
        weights=[found[i].weight for i in kept],
        points=points[kept].astype("f4").ravel(),
    )
