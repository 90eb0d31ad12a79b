"""Draw the frames of an animation of fused aircraft on the offline map."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import TextToPath
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from pipeline.views.ground import describe_ground
from pipeline.views.parts import GroundView, PathsView, SkyView
from pipeline.views.reading import Columns
from pipeline.views.rendering import ACCENT, SOFT, Canvas, plan_canvas, time_text, track_colour
from tracking.ellipses import ellipse_95
from tracking.geodesy import Floats

_SEA, _LAND, _COAST, _RIVER, _BORDER = "#0a1628", "#1b2533", "#47648a", "#22436a", "#8a7fa6"
_CREDIT = "Map: GSHHG, GeoNames (CC BY)"
_ARROW = Path([(0, 9), (6, -7), (0, -3.5), (-6, -7), (0, 9)], closed=True)
_TRAIL_S = 300.0
_LEAST_VIEW_M = [[-10e3, -10e3], [10e3, 10e3]]  # which also keeps the axes in kilometres
_MAX_TOWNS, _MAX_LABELS = 25, 60
_TOWN_SPACING = 55  # pixels
_TEXT_POINTS, _LINE_PIXELS, _SYMBOL_PIXELS = 8, 13, 8
_SIDES = np.array([(1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)])


@dataclass(frozen=True, slots=True)
class _Label:
    """Text for a symbol at `place_km`, which is east and north."""

    place_km: tuple[float, float]
    text: str
    colour: str


def render_sky(sky: SkyView, count: int) -> Iterator[Image.Image]:
    """The map at `count` of a run's times, evenly spread and ending with its last."""
    assert sky.area is not None
    (canvas, _), ground = plan_canvas(_in_view_m(sky)), describe_ground(sky.area)
    canvas.axes.set_facecolor(_SEA)
    sites, towns = _draw_sites(canvas, sky), _draw_ground(canvas, ground)
    for time_s in sky.times_s[
        np.linspace(len(sky.times_s) - 1, 0, count).round().astype(int)[::-1]
    ]:
        span_s = time_s - sky.step_s / 2, time_s + sky.step_s / 2
        labels = [_draw_aircraft(canvas, *each) for each in _under_way(sky.aircraft, *span_s)]
        for each in _under_way(sky.candidates, *span_s):
            labels += _draw_candidates(canvas, *each)
        _write(canvas, labels[:_MAX_LABELS] + sites, towns)
        yield canvas.render("Aircraft by passive radar", time_text(time_s, sky.start_unix_s))


def _in_view_m(sky: SkyView) -> Floats:
    points = [[[each.east_m, each.north_m] for each in sky.receivers + sky.masts], _LEAST_VIEW_M]
    return np.vstack(
        points + [1e3 * _places_km(each.rows) for each in (sky.aircraft, sky.candidates) if each]
    )


def _places_km(rows: Columns) -> Floats:
    return np.column_stack([rows["east_m"], rows["north_m"]]).astype(float) / 1e3


def _draw_ground(canvas: Canvas, ground: GroundView) -> list[_Label]:
    """Draw what does not move, and return the labels of the towns."""
    middle_m = ground.area.east_m, ground.area.north_m
    land, rivers, countries, towns = (
        (points.reshape(-1, 2) + middle_m) / 1e3
        for points in (ground.land, ground.rivers, ground.countries, ground.towns.points)
    )
    if len(land):
        ends = np.isnan(land[:, 0])
        rings = Path(land[~ends], np.where(np.roll(ends, 1), Path.MOVETO, Path.LINETO)[~ends])
        canvas.axes.plot(*land.T, color=_COAST, lw=1.4, zorder=0)
        canvas.axes.add_artist(PathPatch(rings, fc=_LAND, lw=0))  # over the date line's cut
    canvas.axes.plot(*rivers.T, color=_RIVER, lw=0.8)
    canvas.axes.plot(*countries.T, "--", color=_BORDER, lw=0.8)
    canvas.figure.text(0.965, 0.015, _CREDIT, color=SOFT, size=7, ha="right")
    kept: list[int] = []
    pixels = canvas.axes.transData.transform(towns)
    for i, pixel in enumerate(pixels):
        apart = np.hypot(*(pixels[kept] - pixel).T) > _TOWN_SPACING
        if len(kept) < _MAX_TOWNS and canvas.axes.bbox.contains(*pixel) and apart.all():
            kept.append(i)
    return [_Label(tuple(towns[i]), ground.towns.names[i], SOFT) for i in kept]


def _draw_sites(canvas: Canvas, sky: SkyView) -> list[_Label]:
    labels = []
    for sites, marker in ((sky.receivers, "v"), (sky.masts, "*")):
        for site in sites:
            labels.append(_Label((site.east_m / 1e3, site.north_m / 1e3), site.name, ACCENT))
            canvas.axes.plot(*labels[-1].place_km, marker, color=ACCENT, ms=8, mew=0, zorder=3)
    return labels


def _under_way(
    paths: PathsView | None, from_s: float, to_s: float
) -> Iterator[tuple[int, str, Columns]]:
    """The number, name and recent rows of each aircraft that has a row between two times."""
    if paths is None:
        return
    for item in paths.items:
        start, times_s = item.span[0], paths.rows["time_s"][slice(*item.span)]
        first, last = start + np.searchsorted(times_s, (to_s - _TRAIL_S, to_s))
        if last > first and paths.rows["time_s"][last - 1] >= from_s:
            number, rows = int(item.id or 0), paths.rows.items()
            yield (
                number,
                item.name or f"#{number}",
                {name: column[first:last] for name, column in rows},
            )


def _draw_symbol(
    canvas: Canvas, rows: Columns, i: int, colour: str, face: str
) -> tuple[float, float]:
    """Draw one row's heading and its 95% ellipse, and return its place [km]."""
    place_km, north_deg = _places_km(rows)[i], rows["north_deg"][i]
    angle_rad = np.radians(rows["ellipse_angle_deg"][i] + north_deg)
    outline_m = ellipse_95(rows["ellipse_major_m"][i], rows["ellipse_minor_m"][i], angle_rad)
    canvas.line(*(place_km + outline_m / 1e3).T, color=colour, lw=0.8)
    arrow = _ARROW.transformed(
        Affine2D().rotate_deg(-np.nan_to_num(rows["course_deg"][i] + north_deg))
    )
    canvas.line(*place_km, marker=arrow, color=colour, mfc=face, ms=10, mew=0.8)
    return place_km[0], place_km[1]


def _draw_aircraft(canvas: Canvas, number: int, name: str, rows: Columns) -> _Label:
    colour = track_colour(number)
    canvas.line(*_places_km(rows).T, color=colour, lw=1.3)
    text = f"{name}\n{rows['height_m'][-1] / 1e3:.1f} km, {rows['speed_mps'][-1]:.0f} m/s"
    return _Label(_draw_symbol(canvas, rows, -1, colour, colour), text, colour)


def _draw_candidates(canvas: Canvas, number: int, name: str, rows: Columns) -> list[_Label]:
    colour = track_colour(number)
    return [
        _Label(
            _draw_symbol(canvas, rows, i, colour, "none"),
            f"{name}? {rows['probability'][i]:.0%}",
            colour,
        )
        for i in np.flatnonzero(rows["time_s"] == rows["time_s"][-1]).tolist()
    ]


@functools.lru_cache(maxsize=1024)
def _width_points(line: str) -> float:
    font = FontProperties(size=_TEXT_POINTS)
    return float(TextToPath().get_text_width_height_descent(line, font, ismath=False)[0])


def _write(canvas: Canvas, labels: Sequence[_Label], towns: Sequence[_Label]) -> None:
    """Write the labels that have room, and then draw the towns that do."""

    def symbol(label: _Label) -> Bbox:
        at = canvas.axes.transData.transform(label.place_km)
        return Bbox([at, at]).padded(_SYMBOL_PIXELS - 1)

    taken = [symbol(each) for each in labels]
    for label in labels:
        _write_beside(canvas, label, taken)
    for town in towns:
        if not symbol(town).count_overlaps(taken) and _write_beside(canvas, town, taken):
            canvas.line(*town.place_km, "o", color=SOFT, ms=2)
            taken.append(symbol(town))


def _write_beside(canvas: Canvas, label: _Label, taken: list[Bbox]) -> bool:
    """Write on the first side of a symbol that is free, if one is, and take that room."""
    at, lines = canvas.axes.transData.transform(label.place_km), label.text.split("\n")
    width = max(map(_width_points, lines)) * canvas.figure.dpi / 72
    size = np.array([width, _LINE_PIXELS * len(lines)])
    for side in _SIDES:
        corner = at + side * _SYMBOL_PIXELS + (side - 1) * size / 2
        box = Bbox([corner, corner + size])
        if canvas.axes.bbox.count_contains(box.get_points()) == 2 and not box.count_overlaps(taken):
            taken.append(box)
            style = {"color": label.colour, "size": _TEXT_POINTS, "va": "bottom"}
            canvas.text_at(corner, label.text, ma="left" if side[0] > 0 else "right", **style)
            return True
    return False
